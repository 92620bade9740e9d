"""List the kinks that pass through one point, by sorting the residuals and their limits."""

from typing import NamedTuple

import numpy as np

from ...._core.kernels.pairs import RankWeights
from ...._types import Flags, Floats, Ints
from ..batch import Batch
from ..stacked_data import distinct_rows, select

# The most pairs that are listed. Where rows seldom share their covariates, few kinks are parallel,
# and the sum of more than this is nearly smooth: the directions that `crowded_vertex` tries then
# stand for all. Among a few groups of rows, many more pairs merge into a few kinks.
_MOST_PAIRS, _FEW_GROUPS, _MOST_PAIRS_OF_FEW_GROUPS = 2**11, 64, 2**16


class TiedPairs(NamedTuple):
    """Across each kink, in the direction of its normal, the gradient gains ``jump * normal``."""

    normal: Floats  # (kinks, p)
    jump: Floats  # (problems, kinks)
    crossed: Flags  # whether the neighbouring point that was given lies beyond it


def _matches(
    values: Floats, ordered: Floats, tolerance: float, most: int
) -> tuple[Ints, Ints] | None:
    """Every pair of positions at which the two arrays agree, or None if there are over `most`."""
    first, last = (np.searchsorted(ordered, values + by) for by in (-tolerance, tolerance))
    counts = last - first
    if counts.sum() > most:
        return None
    own = np.repeat(np.arange(len(values)), counts)
    return own, np.arange(len(own)) - np.repeat(np.cumsum(counts) - last, counts)


def tied_pairs(batch: Batch, beta: Floats, beside: Floats) -> TiedPairs | None:
    """The kinks at `beta`, for problems on one data set, or None if there are too many.

    A pair's term is ``clip(d, 0, cap)``, where d is the higher row's residual less the lower's. It
    has a convex kink where d is zero, and a concave one where d meets the cap.
    """
    data, frozen = select(batch.data, int(batch.which[0])), batch.frozen
    # Equal rows make equal kinks, so each run of them is listed once.
    starts = distinct_rows(data) if batch.rising else np.arange(batch.n)
    frequency = np.ones(batch.n) if data.frequency is None else data.frequency
    sizes, totals = (np.add.reduceat(v, starts, -1) for v in (frequency, batch.w * frequency))
    order = np.argsort(data.y[starts] - beta @ data.X[:, starts])
    rows, sizes, totals = starts[order], sizes[order], totals[:, order]
    X, upper, lower = data.X.T[rows], data.upper_margin[rows], data.lower_margin[rows]
    e = data.y[rows] - X @ beta
    most = len(rows) + (_MOST_PAIRS_OF_FEW_GROUPS if data.group[-1] < _FEW_GROUPS else _MOST_PAIRS)

    found = [_matches(v, e, float(data.tolerance), most) for v in (e, e + upper, e - lower)]
    if found[0] is None or found[1] is None or found[2] is None:
        return None
    high, low = np.concatenate([found[0], found[1][::-1], found[2]], 1)
    kind = np.repeat([0, 1, 2], [len(pairs[0]) for pairs in found if pairs is not None])
    cap, by_upper = np.minimum(upper[low], lower[high]), upper[low] <= lower[high]
    kept = (cap > 0) & (data.group[rows[high]] != data.group[rows[low]])
    kept &= (kind == 0) | ((kind == 1) == by_upper)
    if data.stratum is not None:
        kept &= data.stratum[rows[high]] == data.stratum[rows[low]]
    high, low, convex, cap = high[kept], low[kept], kind[kept] == 0, cap[kept]

    weight = totals[:, high] * sizes[low] + sizes[high] * totals[:, low]
    i, j = rows[high], rows[low]
    if isinstance(frozen, RankWeights):
        first = frozen.order[:, i] < frozen.order[:, j]
        weight *= np.where(first, frozen.weight[:, i], frozen.weight[:, j])
    e = data.y[rows] - X @ beside
    crossed = e[high] - e[low] > np.where(convex, 0, cap)
    return TiedPairs(X[low] - X[high], weight * np.where(convex, 1, -1), crossed)
