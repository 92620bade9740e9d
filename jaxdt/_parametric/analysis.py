"""From a model to its estimate, its standard errors and its warnings."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.screening.wide_limits import SCAN_ADVICE
from .._errors import DataError
from .._resampling.covariance import Covariance
from .._resampling.findings import Finding, dominant_weights, few_clusters
from .._resampling.inference import Inference
from .._resampling.objective import checks
from .._resampling.objective.analysis import (
    Resampling,
    in_user_units,
    infer,
    influence,
    inverse_hessian,
)
from .._resampling.objective.estimate import Optimum, find_minimum
from .._resampling.objective.profile import Profile
from .._resampling.units import ResamplingUnits, resampling_units
from .._runtime import device
from .._runtime.objective import Objective
from .._types import Flags, Floats, Ints
from .likelihood import ParametricModel

_END = 1.96
# A likelihood has a ridge if, at an end of a Wald interval, the root of the deviance is under this.
_TOO_LOW = 1.45
# Where the quadratic approximation gives that root to within this, no search is made for it.
_NEARLY = 0.2
# A likelihood is surely curved, or surely level, along a parameter whose standard error is under or
# over these multiples of the data's spread. Between them, probing decides.
_CURVED, _LEVEL = 0.2, 1e3
# A density that is this many times the inverse of the data's spread has collapsed onto its row.
_SPIKE = 1e5
# The change, in standard errors, that counts when the limits may mean something else. For a limit
# that is moved in to the data it is at least the second, and the third over √n.
_MATERIAL, _LEAST_FOR_A_CUT, _BY_CHANCE = 0.5, 0.5, 10.0


class ParametricAnalysis(NamedTuple):
    inference: Inference
    log_likelihood: float
    success: bool
    profile: dict[str, Any]  # the fields of a `Profile`, but for its objective
    to_influence: Floats  # (p, p) from a row's gradient to its change in the estimate
    device: str


def _canonical_order(model: ParametricModel) -> Ints:
    """The rows in an order that depends on neither their own nor the units."""
    sample, (low, high) = model.rows.sample, model.rows.interval[..., 0]
    keys = sample.scheme.cluster, sample.scheme.weights, sample.scheme.counts
    rest = *model.rows.scale.X.T, *sample.X.T, sample.upper, sample.lower, high, low
    return np.lexsort([key for key in (*keys, *rest) if key is not None])


def _no_maximum(void: Flags, names: tuple[str, ...]) -> list[Finding]:
    listed = np.array(names)[void].tolist()
    message = (
        f"The likelihood has no maximum: it goes on rising, or stays level, along "
        f"{', '.join(listed)}. That happens when the limits show only one tail of the "
        "distribution, or when a level's rows are all censored. The values shown are only where "
        'the search stopped. Report conf_int(method="profile"), whose ends may be infinite, or '
        "choose a simpler model."
    )
    return [Finding("no_maximum", message, listed)] * bool(listed)


def _ridge(profile: Profile, found: Optimum, names: tuple[str, ...]) -> list[Finding]:
    """Compare the profile likelihood with its parabola, at the ends of each Wald interval."""
    columns = np.repeat(np.flatnonzero(~profile.void), 2)
    if not len(columns):
        return []
    points = (
        found.theta + _END * np.resize([-1, 1], len(columns))[:, None] * profile.tangents[columns]
    )
    sums = profile.objective.sums(points)
    with np.errstate(all="ignore"):
        # What Newton's step would gain from the other parameters.
        slopes = sums[:, 1:] @ found.axes.directions
        along = (sums[:, 1:] * profile.tangents[columns]).sum(1) ** 2 / profile.inflation[columns]
        gain = (slopes @ inverse_hessian(found) * slopes).sum(1) - along
        deviances = 2 * (sums[:, 0] - profile.least) - [0 * gain, gain]
        roots = np.sqrt(deviances / profile.inflation[columns])
    roots, unclear = roots[0], ~(np.abs(roots - _END) < _NEARLY).all(0)
    if unclear.any():
        roots[unclear] = profile.roots(points[unclear], columns[unclear], 1e-3)[0]
    listed = np.array(names)[np.unique(columns[roots < _TOO_LOW])].tolist()
    message = (
        f"The likelihood has a long flat ridge along {', '.join(listed)}, so values well beyond a "
        "Wald interval fit about as well. That happens when the limits hide most of the "
        "distribution, as they do early in an outbreak. Report the intervals that the summary "
        'shows for them: conf_int(method="profile"), whose ends may be infinite.'
    )
    return [Finding("ridge", message, listed)] * bool(listed)


def _moved(model: ParametricModel, limits: Floats, found: Optimum, errors: Covariance) -> Floats:
    """How many standard errors one Newton step would move each parameter, under other limits."""
    rows, own = model.rows, np.array([model.rows.sample.lower, model.rows.sample.upper])
    middles = rows.interval.mean(0) if len(rows.nodes) > 1 else np.zeros((1, 1))
    with np.errstate(invalid="ignore"):
        shifts = np.nan_to_num(middles - middles.mean(1, keepdims=True), posinf=0, neginf=0)
    window = np.where((own == limits.T)[..., None], rows.window, limits.T[..., None] + shifts)
    # The intervals stay as they are, so that the same program serves.
    objective = replace(model, rows=replace(rows, window=window)).objective(np.arange(len(limits)))
    gradient = objective.sums(found.theta[None])[0, 1:] @ found.axes.directions
    step = found.axes.directions @ inverse_hessian(found) @ gradient
    return np.nan_to_num(np.abs(step) / errors.se)


def _doubts(model: ParametricModel, found: Optimum, errors: Covariance) -> list[Finding]:
    """Findings for the limits that may mean something else, where that would change the answer."""
    sample, findings = model.rows.sample, {}
    for_a_cut = max(_LEAST_FOR_A_CUT, _BY_CHANCE / sample.scheme.effective(len(sample.y)) ** 0.5)
    cases = [("wide_limits", wide.message, wide.limits, for_a_cut) for wide in sample.wide_limits]
    if (doubt := sample.scheme.doubt) and sample.scheme.other_limits is not None:
        cases.append((doubt.kind, doubt.message, sample.scheme.other_limits, _MATERIAL))
    for kind, message, limits, material in cases:
        if (
            kind not in findings
            and (moves := _moved(model, limits, found, errors)).max() > material
        ):
            text = message(f"The estimate of {model.names[moves.argmax()]}")
            findings[kind] = Finding(kind, text + SCAN_ADVICE * (kind == "wide_limits"))
    return list(findings.values())


def _maximum(
    model: ParametricModel,
    objective: Objective,
    units: ResamplingUnits,
    starts: Floats,
    directions: Floats,
) -> tuple[Optimum, Floats]:
    objective.begin(starts[0])
    start = starts[np.nan_to_num(objective.sums(starts)[:, 0], nan=np.inf).argmin()]
    if not np.isfinite(shares := objective.shares(start)).all():
        raise DataError(
            f"The {model.family.name} likelihood is not finite near a rough fit to the data. Look "
            "for wild values, or give a distribution whose density is positive everywhere."
        )
    return find_minimum(objective, units, start, shares, directions, has_kinks=False), start


def _refuse_a_spike(model: ParametricModel, log_likelihoods: Floats, spread: float) -> None:
    """The density of an exact response on its limit grows without end as the location recedes."""
    sample = model.rows.sample
    on_a_limit = model.rows.exact & ((sample.y == sample.lower) | (sample.y == sample.upper))
    widths = np.minimum(model.linear(sample.upper) - model.linear(sample.lower), spread)
    if (spikes := on_a_limit & (np.exp(log_likelihoods.clip(max=700)) * widths > _SPIKE)).any():
        raise DataError(
            f"The likelihood grows without bound, because {sample.labels.response} lies exactly on "
            f"a limit in {sample.labels.name(spikes)}, and no other row holds the fit back, as "
            "happens with a rare level. If the response was rounded, pass resolution=. Otherwise "
            "merge that level with another."
        )


def analyse(model: ParametricModel, options: Resampling) -> ParametricAnalysis:
    sample, names = model.rows.sample, model.names
    n = len(sample.y)
    order = _canonical_order(model) if options.se == "resample" else np.arange(n)
    if options.perturbations is not None:
        options = options._replace(perturbations=options.perturbations[:, order])
    scheme, objective = sample.scheme.take(order), model.objective(order)
    units = resampling_units(scheme, n, np.zeros((n, 1)))
    starts, directions, lengths = model.beginning()
    found, start = _maximum(model, objective, units, starts, directions)
    _refuse_a_spike(model, -found.shares[np.argsort(order), 0] / model.sizes, lengths[0])

    errors, inflation = in_user_units(found, inverse_hessian(found)), np.ones(len(names))
    void = checks.unbounded(objective, found)
    if found.converged:
        spreads = errors.se / np.linalg.norm(directions, axis=1) / model.sizes.sum() ** 0.5
        void = (void & (spreads > _CURVED)) | (spreads > _LEVEL)
    if scheme.cluster is not None or scheme.weights is not None:
        robust = in_user_units(found, units.covariance(influence(found))).se
        inflation = np.where(void, scheme.total(n) / units.effective, (robust / errors.se) ** 2)
    tangents = np.where(void, 0, inflation**0.5)[:, None] * errors.correlation * errors.se
    least = found.values[-1]
    profile = Profile(
        objective, found.theta, least, tangents, inflation, void, start, directions, lengths
    )
    fit = infer(objective, units, found, void, names, options)

    findings = _no_maximum(void, names)
    if found.converged:
        findings += _doubts(
            model, found, errors._replace(se=np.where(void, np.inf, errors.se * inflation**0.5))
        )
        findings += _ridge(profile, found, names)
    findings += [each for each in fit.findings if each.kind != "lattice"]
    findings += dominant_weights(sample.scheme, sample.labels.name)
    findings += few_clusters(scheme) * (options.se is not None)
    return ParametricAnalysis(
        fit._replace(findings=tuple(findings)),
        model.log_jacobian - least,
        not void.any(),
        {name: value for name, value in vars(profile).items() if name != "objective"},
        -found.axes.directions @ inverse_hessian(found) @ found.axes.directions.T,
        device.description(),
    )


def profile_intervals(
    model: ParametricModel, analysis: ParametricAnalysis, columns: Ints, z: float
) -> Floats:
    objective = model.objective(np.arange(len(model.sizes)))
    return Profile(objective, **analysis.profile).intervals(columns, z)
