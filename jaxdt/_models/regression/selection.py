"""Each row's probability of being observed, whose inverse weights it up to the population."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._data.response import Windows
from ..._data.sample import Sample
from ..._distribution.population import redrawn_probabilities
from ..._errors import IdentificationWarning, warn
from ..._types import Floats
from .error_distribution import ErrorDistributions, residual_windows
from .prediction_intervals import PredictionIntervals

# The largest `_FEW` inverse probabilities dominate if they make up `_DOMINANT_SHARE` of the total,
# and `_TIMES_EQUAL` times the share that they would have if all were equal.
_FEW, _DOMINANT_SHARE, _TIMES_EQUAL = 5, 0.2, 3
# A probability is doubted if this share of it comes from one step of a rounded response, or if
# allowing for undeclared rounding would change it by the second share.
_STEP, _CHANGE = 0.6, 0.1


def _warn_if_dominated(sample: Sample, probabilities: Floats) -> None:
    if (impossible := probabilities == 0).any():
        warn(
            f"The selection probability is zero in {sample.labels.name(impossible)}, since the "
            "estimated error distribution has no mass in the window. The data then give no bound "
            "on the population's size. Leave such rows out of any sum of inverses, and report "
            "that sum as a lower bound.",
            IdentificationWarning,
        )
    rows, n = np.flatnonzero(~impossible), len(probabilities)
    copies = sample.scheme.copies(n)[rows]
    inverses = sample.scheme.sizes(n)[rows] / copies / probabilities[rows]
    # A row with a count holds several observations, and each is one of the few.
    few = int(np.clip(copies.sum() // (2 * _TIMES_EQUAL), 1, _FEW))
    top = np.argsort(-inverses, kind="stable")[:few]
    top = np.repeat(top, np.minimum(copies[top], few).astype(int))[:few]
    share = inverses[top].sum() / (copies @ inverses)
    if share > max(_DOMINANT_SHARE, _TIMES_EQUAL * few / copies.sum()):
        warn(
            f"A few rows dominate the inverse selection probabilities: {few} of the "
            f"{sample.total:,} observations ({sample.labels.name(np.unique(rows[top]))}) make up "
            f"{share:.0%} of their sum, with probabilities down to "
            f"{probabilities[rows[top]].min():.2g}. A population size or a weighted distribution "
            "is then unreliable. Report it only for a range of covariates and limits in which the "
            "probabilities are larger.",
            IdentificationWarning,
        )


def _window_probabilities(
    sample: Sample, params: Floats, errors: ErrorDistributions, limits: Floats | None = None
) -> Floats:
    """The probability of each row's window, or of the one between other (n, 2) `limits`."""
    if limits is not None:
        sample = replace(sample, lower=limits[:, 0], upper=limits[:, 1])
    (_, lower, upper), stratum = residual_windows(sample, params), sample.scheme.stratum
    stratum = np.zeros(len(lower), int) if stratum is None else stratum
    # If a whole stratum is censored, its errors all lie on the side that has no limit.
    probabilities = np.ones(len(lower))
    for k in filter(errors.is_observed, np.unique(stratum).tolist()):
        rows = stratum == k
        below, up_to = errors[k]._estimate.window_ends(lower[rows], upper[rows])
        probabilities[rows] = up_to - below
    return probabilities


def _warn_of_rounding(
    sample: Sample, params: Floats, errors: ErrorDistributions, probabilities: Floats
) -> None:
    """Rounding hides the distribution's shape within a step, on which a probability may rest."""
    scheme, name = sample.scheme, sample.labels.response
    if (steps := scheme.step_ends) is not None:
        limits = np.column_stack([sample.lower, sample.upper])
        # A limit lies at the end of a step, so one that is within half a step is at this one's.
        last = (np.abs(steps - limits) < np.diff(steps) / 2).any(1)
        rests = last & (
            _window_probabilities(sample, params, errors, steps) > _STEP * probabilities
        )
        cause = f"most of it comes from one step of {name}, whose rounding hides the shape within"
        remedy = "Use fit_parametric, or leave the narrowest windows out of any total."
    elif scheme.doubt is not None and scheme.other_limits is not None:
        other = _window_probabilities(sample, params, errors, scheme.other_limits)
        rests = np.abs(other - probabilities) > _CHANGE * other
        cause, remedy = (
            "it depends on what the limits mean",
            f"{scheme.doubt.cause} {scheme.doubt.remedy}",
        )
    else:
        return
    if rests.any():
        warn(
            f"The selection probability may be far off in {sample.labels.name(rests)} and in rows "
            f"with the same limits, since {cause}. {remedy}",
            IdentificationWarning,
        )


def selection_probabilities(
    sample: Sample, params: Floats, errors: ErrorDistributions, *, dominance: bool = True
) -> Floats:
    """The probability of each of the user's rows, which with a resolution are not those fitted."""
    probabilities, stratum = _window_probabilities(sample, params, errors), sample.scheme.stratum
    errors.raise_warnings(np.zeros(1, int) if stratum is None else stratum)
    _warn_of_rounding(sample, params, errors, probabilities)
    if dominance:
        _warn_if_dominated(sample, probabilities)
    return probabilities


def redrawn_selection(
    sample: Sample,
    params: Floats,
    errors: ErrorDistributions,
    intervals: PredictionIntervals,
    rng: np.random.Generator,
    draws: int,
    alpha: float,
) -> Iterator[Floats]:
    """Replicates of those probabilities, with the slopes and the distributions redrawn together."""
    windows, stratum = residual_windows(sample, params), sample.scheme.stratum
    stratum = np.zeros(len(sample.y), int) if stratum is None else stratum
    strata = list(filter(errors.is_observed, np.unique(stratum).tolist()))
    rows, parts = [np.flatnonzero(stratum == k) for k in strata], []
    for k, own, replicates in zip(strata, rows, intervals.draw(strata, rng, draws), strict=True):
        rest = Windows(*(part[own] for part in windows)), sample.X[own], draws, alpha
        parts.append(redrawn_probabilities(replicates, errors[k]._estimate, *rest))
    places = np.concatenate(rows)
    for drawn in zip(*parts, strict=True):
        probabilities = np.ones(len(stratum))
        probabilities[places] = np.concatenate(drawn)
        yield probabilities
