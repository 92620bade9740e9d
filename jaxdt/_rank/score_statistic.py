"""The score along some directions, over its own variance.

For comparable pairs let ``h_ij = (x_i - x_j) sign(e_i - e_j)``, where x are the covariates along
those directions, and ``s_i = sum_j h_ij``. The score is ``sum(s) / 2``. Where the coefficients are
true, ``sum(s²) - sum_{i<j}(h²)`` is an unbiased estimate of its variance.
"""

from dataclasses import replace

import numpy as np

from .._core.solver.single_pass import GRADIENT
from .._data.options import Weight
from .._types import Floats, Ints
from .curvature import nudged
from .minimisers.batch import Batch
from .minimisers.numpy_pass import comparable
from .minimisers.stacked_data import select
from .reweighting import freeze
from .small_levels import kurtosis
from .standardised import Standardised

# Up to this many rows the sum of h² is subtracted. It is about 3/n of the variance, and leaving it
# out only makes the test a little conservative.
_PAIR_TERMS_UP_TO = 500
# Limits are closed, so on a grid they move out by this much, which is more than `nudged` moves.
_CLOSED = 1e-5
# Rows times passes that are made at once, which bounds the memory.
_AT_ONCE = 2**21
_PAIRS_IN_NUMPY = 2**22
_NORMAL_KURTOSIS = 3


def unbounded_batch(std: Standardised, which: Ints, points: Floats, weight: Weight) -> Batch:
    """Problems with no bounds on the coefficients, and any rank weights frozen at `points`."""
    batch = replace(std.batch(which), penalty=None)
    # With one covariate, a few passes in NumPy cost less than compiling. They read no kink.
    if std.p == 1 and len(std) * std.n**2 <= _PAIRS_IN_NUMPY:
        batch = batch.in_numpy()
    return batch if weight == "wilcoxon" else freeze(std, batch, points, weight)


def _row_sums(batch: Batch, points: Floats, x: Floats) -> Floats:
    """Each row's s, from the (problems, q, n) covariates x.

    A pass with weights z gives ``sum_j sign_ij (z_i + z_j)``, so one is made with ones and one with
    each x. On a grid, where many pairs tie, the two sides of the point are averaged.
    """
    (count, q, n), ways, data = x.shape, [1], batch.data
    if batch.coarse is not None and batch.coarse.any():
        ways, out = [1, -1], _CLOSED * batch.coarse[:, None]
        # An upper margin of zero beside infinite ones marks a censored row.
        uncensored = ~np.isinf(data.upper_margin).any(1, keepdims=True) | (data.upper_margin > 0)
        upper, lower = data.upper_margin + out * uncensored, data.lower_margin + out
        data = data._replace(upper_margin=upper, lower_margin=lower)
    w = np.tile(np.concatenate([np.ones((count, 1, n)), x], 1), (1, len(ways), 1)).reshape(-1, n)
    beside = np.repeat(np.stack([nudged(points, way) for way in ways], 1), q + 1, 1)
    many = replace(batch.repeat(len(w) // count), data=data, w=w)
    slopes = many.measure(beside.reshape(len(w), -1), np.full(len(w), GRADIENT)).slopes
    slopes = slopes.reshape(count, len(ways), q + 1, n).mean(1)
    return x * slopes[:, :1] - slopes[:, 1:]


def _pair_terms(std: Standardised, one: Batch, point: Floats, x: Floats) -> Floats:
    """The (q, q) sum of h h' over pairs of resampling units."""
    k = one.which[0]
    data, units, e = select(one.data, k), std.units[k], one.residuals(point[None])[0]
    e = np.round(e / data.tolerance) * data.tolerance if std.coarse[k] else e
    high, low = np.nonzero(comparable(e, data.upper_margin, data.lower_margin, slice(None)))
    h = x[:, high] - x[:, low]
    if data.frequency is not None:
        h *= data.frequency[high] * data.frequency[low]
    if one.frozen is not None:
        order, weight = one.frozen.order[0], one.frozen.weight[0]
        h *= weight[np.where(order[high] < order[low], high, low)]
    if units.member is not None:
        size, (high, low) = units.member.max() + 1, np.sort(units.member[[high, low]], axis=0)
        h = np.array([np.bincount(high * size + low, v * (high != low), size**2) for v in h])
        high, low = np.divmod(np.arange(size**2), size)
    shares = h if units.draws is None else h / (units.draws[high] * units.draws[low])
    return np.asarray(np.einsum("ai,bi->ab", h, shares))


def _standardised(score: Floats, variance: Floats, pair_terms: Floats, units: float) -> Floats:
    """A vector whose squares add up to the statistic. Where no pair bears on it, it is zero."""
    values, axes = np.linalg.eigh(variance)
    root = axes / np.sqrt(np.where(values > max(1e-10 * values[-1], 1e-9), values, np.inf)) @ axes.T
    shares, axes = np.linalg.eigh(root @ pair_terms @ root)
    z = axes / np.sqrt(1 - shares.clip(0, 0.5)) @ axes.T @ root @ score
    # With few units, an uncentred variance makes the test conservative and a centred one makes it
    # liberal. Going halfway between them holds the level (experiments/interval_coverage.py).
    return np.asarray(z / np.sqrt(max(1 - 2 * (z @ z - len(z) + 1) / units, 0.25)))


def z_scores(
    std: Standardised,
    which: Ints,
    points: Floats,
    directions: Floats,
    weight: Weight,
    *,
    rough: bool = False,
) -> Floats:
    """The (problems, q) standardised slopes of the loss along (problems, q, p) `directions`.

    `rough` ones are for points that lie on no kink, and leave out the sum of h². The score is
    infinite where a nonlinear model is not defined.
    """
    (count, q, _), found, defined = directions.shape, [], np.ones(len(points), bool)
    pair_terms = not rough and std.n <= _PAIR_TERMS_UP_TO and std.data.stratum is None
    directions = directions / np.linalg.norm(directions, axis=2, keepdims=True)
    for lanes in np.array_split(
        np.arange(count), min(count, count * (q + 1) * std.n // _AT_ONCE + 1)
    ):
        batch = unbounded_batch(std, which[lanes], points[lanes], weight)
        batch = replace(batch, coarse=None) if rough else batch
        x, defined[lanes] = batch.covariates_along(points[lanes], directions[lanes])
        for k, rows in enumerate(_row_sums(batch, points[lanes], x)):
            units, pairs = std.units[batch.which[k]], np.zeros((q, q))
            if pair_terms:
                pairs = _pair_terms(std, batch[k : k + 1], points[lanes[k]], x[k])
            variance = units.covariance(rows.T, centred=False)
            # A score that rests on a small level holds its level without centring.
            frequency = select(std.data.frequency, batch.which[k])
            concentration = max(kurtosis(x[k], frequency).mean() / _NORMAL_KURTOSIS, 1)
            size = units.effective * concentration
            found.append(_standardised(-rows.sum(1) / 2, variance, pairs, size))
    return np.where(defined[:, None], found, np.inf)
