"""Replicates of the slopes and of the error distribution, from one batch of random weights.

Both are linear in the weights, so a batch is a matrix product and needs no refit. Each replicate is
also used with its sign reversed, which removes the skewness of the weights.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._data.response import Windows
from .._data.sampling import SamplingScheme
from .._resampling.inference import Linearisation
from .._resampling.units import ResamplingUnits, resampling_units
from .._runtime import threads
from .._types import Floats, Ints
from .curve import Distribution
from .influence import influence_on

DRAWS = 500
# The draws cannot resolve a smaller alpha than this. For one, they are scaled up instead, by the
# ratio of the two normal quantiles.
_SMALLEST_ALPHA = 0.02
_CHUNK = 2**21  # weights that are held at once: 16 MB


class JointReplicates(NamedTuple):
    """One stratum's replicates, as differences from the estimates."""

    slopes: Floats  # (draws, p)
    centre: Floats  # (p,) the covariates at which the errors are measured
    log_odds: Floats  # (edges,) of the estimated distribution function, at some of its points
    by_weights: Floats  # (draws, edges) the change in those log odds, with the slopes held fixed
    by_slopes: Floats  # (draws, edges) their change with the slopes
    freedom: Floats  # (edges,) the degrees of freedom in the variance of `by_weights`


def _freedom(units: ResamplingUnits, influence: Floats) -> Floats:
    """Satterthwaite's degrees of freedom for each column's variance.

    They are few in a tail, or wherever a few clusters or heavily weighted rows decide the estimate.
    """
    draws = np.ones((1, 1)) if units.draws is None else units.draws[:, None]
    squares = units.totals(influence) ** 2
    squares /= draws
    variance = squares.sum(0)
    squares *= squares / draws
    noise = np.maximum(squares.sum(0) - variance**2 / units.effective, 1e-300)
    return np.minimum(2 * variance**2, noise * (units.effective - 1)).clip(min=noise) / noise


def joint_replicates(
    X: Floats,
    scheme: SamplingScheme,
    fit: Linearisation,
    residuals: Windows,
    strata: Sequence[tuple[Ints, Distribution]],
    rng: np.random.Generator,
    draws: int,
) -> list[JointReplicates | None]:
    """The replicates of some strata, each given by its rows and its estimated distribution.

    A stratum with one distinct residual or one cluster shows no variance, and has None. The weights
    depend on `rng` alone, and not on which strata are asked for.
    """
    position, places, influences, units = np.argsort(fit.order), [], [], []
    for rows, estimate in strata:
        places.append(np.sort(position[rows[estimate.kept]]))
        kept = fit.order[places[-1]]
        own = Windows(*(part[kept] for part in residuals))
        within = replace(scheme.take(kept), stratum=None, strata=())
        influences.append(influence_on(estimate, own, within, X[kept]))
        units.append(resampling_units(within, len(kept)))

    sums = np.empty((draws, fit.scores.shape[1]))
    changes = [np.empty((draws, len(each.log_odds))) for each in influences]
    for first in range(0, draws, count := max(1, _CHUNK // len(fit.order))):
        threads.stop_if_abandoned()
        weights = fit.units.gamma(rng, min(count, draws - first), 1.0) - 1
        sums[first : first + count] = weights @ fit.scores
        for change, each, place in zip(changes, influences, places, strict=True):
            change[first : first + count] = weights.take(place, 1) @ each.by_row

    slopes = fit.to_estimates(sums)
    found: list[JointReplicates | None] = [None] * len(strata)
    for k, (change, each, own_units) in enumerate(zip(changes, influences, units, strict=True)):
        if len(each.log_odds) and (size := own_units.effective) > 1 + 1e-9:
            change *= np.sqrt(size / (size - 1))  # Bessel's correction
            parts = change, slopes @ each.by_slope, _freedom(own_units, each.by_row)
            found[k] = JointReplicates(slopes, each.centre, each.log_odds, *parts)
    return found


def replicates_alone(
    estimate: Distribution, rng: np.random.Generator, draws: int
) -> JointReplicates | None:
    """The same for a distribution that was estimated with no covariates."""
    n = len(estimate.seen.y)
    rows, none = np.arange(n), np.empty((n, 0))
    fit = Linearisation(rows, resampling_units(estimate.scheme, n), none, lambda sums: sums)
    whole = rows, estimate._replace(kept=rows >= 0)
    return joint_replicates(none, estimate.scheme, fit, estimate.seen, [whole], rng, draws)[0]


def changes(replicates: JointReplicates, alpha: float) -> tuple[Floats, Floats]:
    """Those of the log odds and of the slopes, each with both signs.

    The first are widened as Student's t is, for an interval of this level.
    """
    from scipy.special import stdtrit

    student = stdtrit(replicates.freedom, alpha / 2) / NormalDist().inv_cdf(alpha / 2)
    change = student * replicates.by_weights + replicates.by_slopes
    return np.concatenate([change, -change]), np.concatenate(
        [replicates.slopes, -replicates.slopes]
    )


def redrawn_levels(replicates: JointReplicates, change: Floats) -> tuple[Floats, Floats]:
    """The distribution function at the edges, with 0 and 1: as estimated, and after each change."""
    from scipy.special import expit

    levels = np.sort(expit(replicates.log_odds + np.vstack([0 * change[0], change])))
    levels = np.pad(levels, ((0, 0), (1, 1)), constant_values=(0, 1))
    return levels[0], levels[1:]


def _stretch(alpha: float) -> float:
    quantile = NormalDist().inv_cdf
    return quantile(min(alpha, _SMALLEST_ALPHA) / 2) / quantile(_SMALLEST_ALPHA / 2)


def _error_quantiles(
    replicates: JointReplicates, estimate: Distribution, q: float, alpha: float, side: int
) -> Floats:
    """Replicates of a quantile for the lower (`side` -1) or the upper end, by Woodruff's method.

    A replicate that passes the outermost observation on that side is infinite.
    """
    from scipy.special import expit, logit, stdtrit

    edges, curve, (y, *_) = replicates.log_odds, estimate.curve, estimate.seen
    # A bound on a quantile that the data reach also holds for any that lies further out.
    target = max(logit(q), edges[0]) if side > 0 else min(logit(q), edges[-1])
    place = float(np.interp(target, edges, np.arange(len(edges))))
    pair = [int(place), int(np.ceil(place))]
    student = stdtrit(replicates.freedom[pair], alpha / 2) / NormalDist().inv_cdf(alpha / 2)
    before, after = (student * replicates.by_weights[:, pair] + replicates.by_slopes[:, pair]).T
    change = _stretch(alpha) * (before + place % 1 * (after - before))
    levels = expit(target - np.append(change, -change))
    found = estimate.support[(np.searchsorted(curve, levels) - 1).clip(0, len(curve) - 2)]
    end = -1 if side > 0 else 0
    ties = estimate.scheme.copies(len(y))[y == estimate.support[end]].sum()
    outermost = curve[end] - side * estimate.mass[end] / max(ties, 1)
    return np.where(side * levels > side * outermost, side * np.inf, found)


def cdf_bounds(
    replicates: JointReplicates | None, estimate: Distribution, t: Floats, alpha: float
) -> Floats:
    """The (2, points) percentile limits of the distribution function of ``y - X @ slopes``."""
    from scipy.special import expit, logit

    bounds = np.full((2, len(t)), [[0.0], [1.0]])
    if replicates is None:
        return bounds
    change, slopes = (_stretch(alpha) * each for each in changes(replicates, alpha))
    shift, edges = slopes @ replicates.centre, replicates.log_odds
    draw, tail = np.arange(len(shift))[:, None], max(alpha, _SMALLEST_ALPHA) / 2
    for first in range(0, len(t), count := max(1, _CHUNK // len(shift))):
        moved = t[first : first + count] + shift[:, None]
        log_odds = logit(estimate.curve[np.searchsorted(estimate.support, moved, "right")])
        nearest = np.interp(log_odds, edges, np.arange(len(edges))).round().astype(int)
        curves = expit(log_odds + change[draw, nearest])
        bounds[:, first : first + count] = np.quantile(curves, [tail, 1 - tail], axis=0)
    return bounds


def quantile_bounds(
    replicates: JointReplicates | None, estimate: Distribution, X: Floats, q: float, alpha: float
) -> Floats:
    """The (2, rows) percentile limits of the errors' quantile plus the change in ``X @ slopes``."""
    bounds = np.full((2, len(X)), [[-np.inf], [np.inf]])
    if replicates is None:
        return bounds
    slopes = _stretch(alpha) * np.concatenate([replicates.slopes, -replicates.slopes]).T
    rank, count = int(max(alpha, _SMALLEST_ALPHA) / 2 * len(slopes.T)), _CHUNK // len(slopes.T)
    for bound, side in zip(bounds, (-1, 1), strict=True):
        errors = _error_quantiles(replicates, estimate, q, alpha, side)
        k = rank if side < 0 else -1 - rank
        for first in range(0, len(X), count):
            drawn = (X[first : first + count] - replicates.centre) @ slopes + errors
            drawn.partition(k)
            bound[first : first + count] = drawn[:, k]
    return bounds


def mean_bounds(
    replicates: JointReplicates | None,
    estimate: Distribution,
    values: Floats,
    moving: float,
    alpha: float,
) -> Floats:
    """The percentile limits of a mean, in which the `moving` share shifts with the slopes.

    `values` has an entry for what lies below the support, for each of its points, and for the rest.
    """
    if replicates is None:
        return np.array([-np.inf, np.inf])
    change, slopes = (_stretch(alpha) * each for each in changes(replicates, alpha))
    levels, redrawn = redrawn_levels(replicates, change)
    curve = np.concatenate([[0], estimate.curve, [1]])
    totals = np.interp(
        levels, curve, np.cumulative_sum(np.diff(curve) * values, include_initial=True)
    )
    within = np.diff(totals) / np.maximum(np.diff(levels), 1e-300)
    means = np.diff(redrawn) @ within - moving * slopes @ replicates.centre
    tail = max(alpha, _SMALLEST_ALPHA) / 2
    return np.asarray(np.quantile(means, [tail, 1 - tail]))


def bin_bounds(replicates: JointReplicates, heights: Floats, alpha: float) -> Floats:
    """The (2, bins) limits of the probabilities between heights of the distribution function."""
    levels, redrawn = redrawn_levels(replicates, changes(replicates, alpha)[0])
    masses = np.diff([np.interp(heights, levels, each) for each in redrawn])
    return np.quantile(masses, [alpha / 2, 1 - alpha / 2], axis=0)
