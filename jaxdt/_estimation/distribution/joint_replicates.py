"""Replicates of the slopes and of the error distribution, from one batch of random weights.

Both are linear in the weights, so a batch is a matrix product and needs no refit. Each replicate is
also used with its sign reversed, which removes the skewness of the weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._data.options import Weight
from ..._data.response import Windows
from ..._runtime import threads
from ..._types import Floats, Ints
from ..analysis import Analysis
from ..covariance import Covariance
from ..curvature import row_gradients
from ..minimisers.batch import run_queries
from ..resampling_units import resampling_units
from ..reweighting import freeze
from ..standardise import Standardised, standardise_one
from .curve import Distribution
from .influence import influence_on

_DRAWS = 500
_CHUNK = 2**21  # weights that are held at once: 16 MB


class JointReplicates(NamedTuple):
    """One stratum's replicates, as differences from the estimates."""

    slopes: Floats  # (draws, p)
    centre: Floats  # (p,) the covariates at which the errors are measured
    log_odds: Floats  # (edges,) of the estimated distribution function, at some of its points
    changes: Floats  # (draws, edges) in those log odds


def _slope_scores(std: Standardised, analysis: Analysis, weight: Weight) -> Floats:
    """Each row's share of the slopes' estimating function, in canonical order."""
    batch, units, beta = std.batch(), std.units[0], std.from_user(analysis.params[None])
    if weight == "logrank":  # a result does not keep a custom weight, so that takes Wilcoxon's
        batch = freeze(std, batch, beta, weight)
    scores = -run_queries(row_gradients(batch, beta))[0][0]
    scores -= (1 / std.n if units.share is None else units.share[:, None]) * scores.sum(0)
    return scores if units.damping is None else scores * units.damping[:, None]


def _slopes(std: Standardised, scores: Floats, se: Floats, correlation: Floats) -> Floats:
    """Turn replicates of the score into replicates of the slopes, with the fit's covariance.

    The two differ by the inverse of the Hessian. Only one positive definite matrix gives the right
    covariance, and the polar decomposition finds it. So this serves both kinds of standard error.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = se[:, None] * vectors * np.sqrt(values.clip(min=0))
    (axes,), (length,) = std.axes()
    left, _, right = np.linalg.svd(scores @ np.linalg.solve(axes, root / length[:, None]), False)
    return np.sqrt(len(scores)) * left @ right @ root.T


def joint_replicates(
    analysis: Analysis,
    covariance: Covariance,
    weight: Weight,
    residuals: Windows,
    strata: Sequence[tuple[Ints, Distribution]],
    seed: int,
) -> list[JointReplicates]:
    """The replicates of some strata, each given by its rows and its estimated distribution.

    The weights depend on the seed alone, and not on which strata are asked for.
    """
    sample, std = analysis.fitted, standardise_one(analysis.fitted)
    position, places, influences, units = np.argsort(std.order[0]), [], [], []
    for rows, estimate in strata:
        places.append(np.sort(position[rows[estimate.kept]]))
        kept = std.order[0][places[-1]]
        own, scheme = Windows(*(part[kept] for part in residuals)), sample.scheme.take(kept)
        influences.append(influence_on(estimate, own, scheme, sample.X[kept]))
        units.append(resampling_units(scheme, len(kept)).effective)

    slope_scores, rng = _slope_scores(std, analysis, weight), np.random.default_rng(seed)
    sums = np.empty((_DRAWS, std.p))
    changes = [np.empty((_DRAWS, len(each.log_odds))) for each in influences]
    for first in range(0, _DRAWS, count := max(1, _CHUNK // std.n)):
        threads.stop_if_abandoned()
        weights = std.units[0].gamma(rng, min(count, _DRAWS - first), 1.0) - 1
        sums[first : first + count] = weights @ slope_scores
        for change, each, place in zip(changes, influences, places, strict=True):
            change[first : first + count] = weights.take(place, 1) @ each.scores @ each.step

    # The caller gives infinite ends to the predictions that an infinite standard error affects.
    se = np.where(np.isinf(covariance.se), analysis.rough_se, covariance.se)
    slopes, found = _slopes(std, sums, se, covariance.correlation), []
    for change, each, effective in zip(changes, influences, units, strict=True):
        # The variance is estimated from the stratum's independent units. Dividing by a chi variable
        # allows for that, as Student's t does. One unit shows no variance, and gives no bound.
        freedom = max(effective - 1, 1e-6)
        squares = np.random.default_rng([seed, 1]).chisquare(freedom, (_DRAWS, 1))
        change = change * np.sqrt(effective / np.maximum(squares, 1e-100)) + slopes @ each.by_slope
        edges = slice(None if effective > 1 + 1e-9 else 0)
        found.append(JointReplicates(slopes, each.centre, each.log_odds[edges], change[:, edges]))
    return found


def _error_quantiles(
    replicates: JointReplicates, estimate: Distribution, q: float, side: int
) -> Floats:
    """Replicates of a quantile for the lower (`side` -1) or the upper end, by Woodruff's method.

    A replicate that passes the outermost observation on that side is infinite.
    """
    from scipy.special import expit, logit

    edges, curve, (y, *_) = replicates.log_odds, estimate.curve, estimate.seen
    # A bound on a quantile that the data reach also holds for any that lies further out.
    target = max(logit(q), edges[0]) if side > 0 else min(logit(q), edges[-1])
    place = float(np.interp(target, edges, np.arange(len(edges))))
    before, after = replicates.changes[:, [int(place), int(np.ceil(place))]].T
    change = before + place % 1 * (after - before)
    levels = expit(target - np.append(change, -change))
    found = estimate.support[(np.searchsorted(curve, levels) - 1).clip(0, len(curve) - 2)]
    end = -1 if side > 0 else 0
    ties = estimate.scheme.copies(len(y))[y == estimate.support[end]].sum()
    outermost = curve[end] - side * estimate.mass[end] / max(ties, 1)
    return np.where(side * levels > side * outermost, side * np.inf, found)


def quantile_bounds(
    replicates: JointReplicates, estimate: Distribution, X: Floats, q: float, alpha: float
) -> Floats:
    """The (2, rows) percentile limits of the errors' quantile plus the change in ``X @ slopes``."""
    bounds = np.full((2, len(X)), [[-np.inf], [np.inf]])
    if not len(replicates.log_odds):
        return bounds
    slopes = np.concatenate([replicates.slopes, -replicates.slopes]).T
    rank, count = int(alpha / 2 * len(slopes.T)), _CHUNK // len(slopes.T)
    for bound, side in zip(bounds, (-1, 1), strict=True):
        errors, k = _error_quantiles(replicates, estimate, q, side), rank if side < 0 else -1 - rank
        for first in range(0, len(X), count):
            drawn = (X[first : first + count] - replicates.centre) @ slopes + errors
            drawn.partition(k)
            bound[first : first + count] = drawn[:, k]
    return bounds
