"""The passes of `measure` in NumPy, for a fit that needs too few to repay compiling."""

import numpy as np

from ..._core.solver.single_pass import COMPARABLE, GRADIENT, LOSS
from ..._types import Flags, Floats
from .stacked_data import Data

# Pairs in a block of rows, so that it stays in the cache.
_BLOCK = 2**15


def comparable(
    e: Floats, upper_margin: Floats, lower_margin: Floats, block: slice, below: slice = slice(None)
) -> Flags:
    """Whether each pair is comparable, with the row from the `block` the higher."""
    high, low = e[block, None], e[below]
    within = (high < low + upper_margin[below]) & (high - lower_margin[block, None] < low)
    return within & (high > low)


def measure(
    data: Data, beta: Floats, what: int, w: Floats, rank_weights: tuple[Floats, Floats] | None
) -> tuple[Floats, Floats]:
    """For one data set and point, and each row of weights `w`: the total, and the rows' slopes.

    `rank_weights` are the frozen weights' order and values.
    """
    e, n = data.y - np.einsum("kn,k->n", data.X, beta), len(data.y)
    upper_margin, lower_margin = data.upper_margin, data.lower_margin
    if what == COMPARABLE:
        e = e + np.arange(n) / (2 * n) * data.tolerance
        upper_margin, lower_margin = (
            np.maximum(margin - data.tolerance, 0) for margin in (upper_margin, lower_margin)
        )
    # In this order, a block of rows need meet only the rows up to its end.
    order = np.argsort(e)
    frequency = np.ones(n) if data.frequency is None else data.frequency[order]
    e, upper_margin, lower_margin, w = (
        e[order],
        upper_margin[order],
        lower_margin[order],
        w[:, order],
    )
    stratum = None if data.stratum is None else data.stratum[order]

    # Each row's sums over the rows below it and above it: of one, and of each set of weights.
    loads = np.column_stack([np.ones(n), w.T]) * frequency[:, None]
    lower, higher = np.zeros((2, *loads.shape))
    step = max(1, _BLOCK // n)
    for start in range(0, n, step):
        block, below = slice(start, start + step), slice(start + step)
        if what == LOSS:
            term = np.maximum(e[block, None] - e[below], 0)
            np.minimum(term, upper_margin[below], out=term)
            np.minimum(term, lower_margin[block, None], out=term)
        else:
            term = comparable(e, upper_margin, lower_margin, block, below).astype(float)
        if rank_weights is not None and what != COMPARABLE:
            (rank, weight), high, low = rank_weights, order[block, None], order[below]
            term *= np.where(rank[high] < rank[low], weight[high], weight[low])
        if stratum is not None:
            term *= stratum[block, None] == stratum[below]
        lower[block] = term @ loads[below]
        if what == GRADIENT:
            higher[below] += term.T @ loads[block]
    slopes = np.zeros_like(w)
    if what == COMPARABLE:
        return np.full(len(w), frequency @ lower[:, 0]), slopes
    net = lower - higher
    by_row = (w * net[:, 0] + net[:, 1:].T) * frequency
    if what == LOSS:
        return by_row.sum(1), slopes
    slopes[:, order] = by_row
    return np.zeros(len(w)), slopes
