"""Compare a fitted distribution with the data, allowing for limits, censoring and rounding.

Where the model holds, the probability u of a lower value within a row's window is uniform,
whatever the covariates and the limits. So each Legendre polynomial of u has a mean of zero, as in
Neyman's smooth test. A censored or rounded row takes the polynomial's mean over its interval.
"""

from functools import partial

import numpy as np

from .._resampling.chi_squared import Test, joint_test
from .._resampling.units import resampling_units
from .._types import Floats
from .analysis import ParametricAnalysis
from .fitted import Distributions
from .likelihood import ParametricModel

_DEGREES = 4
# A combination of the moments is left out if the fit has absorbed all but this share of its
# variance, since what remains is mostly the error of that first-order allowance.
_ABSORBED = 0.02
_ROWS_AT_ONCE = 2**15
_BINS, _SELF_CONSISTENCY_STEPS = 150, 500
_MOST_DRAWN = 20_000


def _positions(rows: Distributions, interval: Floats, window: Floats) -> Floats:
    """The (2, rows) values of u at the ends of each interval."""
    whole = rows.log_probability(*window)
    return np.exp([rows.log_probability(window[0], end) - whole for end in interval]).clip(0, 1)


def _moments(rows: Distributions, interval: Floats, window: Floats) -> Floats:
    (low, high), (x, weights) = (
        _positions(rows, interval, window),
        np.polynomial.legendre.leggauss(3),
    )
    points = low + high - 1 + x[:, None] * (high - low)
    means = np.tensordot(weights / 2, np.polynomial.legendre.legvander(points, _DEGREES), 1)
    return np.asarray(means.T[1:] * np.sqrt(2 * np.arange(1, _DEGREES + 1) + 1)[:, None])


def _standardised(columns: Floats) -> Floats:
    """Centred ranks of the columns that vary, so that no outlier decides a test."""
    ranks = [
        np.searchsorted(np.sort(v), v) + np.searchsorted(np.sort(v), v, "right") for v in columns.T
    ]
    kept = [(v - v.mean()) / v.std() for v in ranks if v.std() > 0]
    return np.reshape(kept, (-1, len(columns))).T


def goodness_of_fit(model: ParametricModel, analysis: ParametricAnalysis) -> dict[str, Test]:
    """Tests of the distribution's shape, of its spread, and of its independence of the limits."""
    if not analysis.success:
        return dict.fromkeys(
            ("distribution", "spread", "limits"), Test(untested="the likelihood has no maximum")
        )
    theta, sample, (X, Z) = analysis.inference.params, model.rows.sample, model.own_designs
    n, fitted = len(X), Distributions.of(model, theta, X, Z)
    against = {
        "distribution": (slice(None), np.ones((n, 1)), ""),
        "spread": (slice(1, 2), _standardised(np.hstack([X, Z])), "there is no covariate"),
        "limits": (
            slice(1),
            _standardised(np.column_stack([sample.lower, sample.upper])),
            "the limits do not vary",
        ),
    }
    terms: dict[str, list[Floats]] = {name: [] for name in against}
    slopes: dict[str, Floats | float] = dict.fromkeys(against, 0.0)
    for first in range(0, n, _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        ends = model.rows.interval[:, part], model.rows.window[:, part]
        moments = _moments(fitted.take(part), *ends)
        changes = fitted.take(part).gradient(
            partial(_moments, interval=ends[0], window=ends[1]), X[part], Z[part]
        )
        for name, (degrees, columns, _) in against.items():
            weighted = model.sizes[part, None] * columns[part]
            terms[name].append(
                (moments[degrees].T[:, :, None] * weighted[:, None]).reshape(len(weighted), -1)
            )
            slopes[name] += np.einsum("dnp,nk->dkp", changes[degrees], weighted).reshape(
                -1, len(theta)
            )
    influence = model.objective(np.arange(n)).shares(theta)[:, 1:] @ analysis.to_influence
    units, tests = resampling_units(sample.scheme, n), {}
    for name, (_, columns, why) in against.items():
        if not columns.size:
            tests[name] = Test(untested=why)
            continue
        raw = np.concatenate(terms[name])
        before, after = (
            units.covariance(v, centred=False)
            for v in (raw, raw + influence @ np.transpose(slopes[name]))
        )
        tests[name] = joint_test(raw.sum(0), after, before, _ABSORBED, units.effective)
    return tests


def npmle_of_residuals(model: ParametricModel, theta: Floats) -> tuple[Floats, Floats]:
    """Fitted probabilities of some residuals, and the NPMLE's distribution function at them.

    It is Turnbull's estimate, on bins that hold equally many rows. The data say nothing of what
    lies beyond their range, so it takes the model's probability there.
    """
    rows = np.unique(np.linspace(0, len(model.sizes) - 1, _MOST_DRAWN).astype(int))
    sizes, fitted = model.sizes[rows], Distributions.of(model, theta, *model.own_designs).take(rows)
    value, window = (
        np.tensordot(
            np.exp(fitted.logs(fitted.standardised(ends[:, rows].transpose(2, 0, 1)))[0]).T,
            model.rows.weights,
            1,
        ).T
        for ends in (model.rows.interval, model.rows.window)
    )
    edges = np.unique(np.quantile(value, np.linspace(0, 1, _BINS + 1), method="nearest"))
    if len(edges) < 2:
        return edges, edges
    inside, seen = (
        np.diff(np.clip(edges, low[:, None], high[:, None])) for low, high in (value, window)
    )
    exact = np.flatnonzero(~inside.any(1))
    inside[exact, np.searchsorted(edges[1:-1], value[0, exact])] = 1
    seen[exact] = np.maximum(seen[exact], 1e-12 * inside[exact] * np.diff(edges))
    factors = np.ones(len(edges) - 1)  # of the fitted density, in each bin
    for _ in range(_SELF_CONSISTENCY_STEPS):
        observed, expected = ((sizes / (v @ factors)) @ v for v in (inside, seen))
        factors *= observed / np.maximum(expected, 1e-300)
        factors *= np.ptp(edges) / (factors @ np.diff(edges))
    return edges, edges[0] + np.cumulative_sum(factors * np.diff(edges), include_initial=True)
