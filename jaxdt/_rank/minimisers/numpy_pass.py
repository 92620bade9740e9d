"""The passes of `measure` in NumPy, for a fit that needs too few to repay compiling."""

import numpy as np

from ..._core.solver.single_pass import COMPARABLE, GRADIENT
from ..._types import Flags, Floats
from .stacked_data import Data

# Pairs in a block of rows, so that it stays in the cache.
_BLOCK = 2**15


def comparable(e: Floats, upper_margin: Floats, lower_margin: Floats, block: slice) -> Flags:
    """Whether each pair is comparable, with the row from the block the higher."""
    high = e[block, None]
    return (high > e) & (high < e + upper_margin) & ((e - lower_margin)[block, None] < e)


def measure(
    data: Data, beta: Floats, what: int, w: Floats, rank_weights: tuple[Floats, Floats] | None
) -> tuple[Floats, Floats]:
    """For one data set and point, and each row of weights `w`: the total, and the rows' slopes.

    `rank_weights` are the frozen weights' order and values.
    """
    e, upper_margin, lower_margin = (
        data.y - np.einsum("kn,k->n", data.X, beta),
        data.upper_margin,
        data.lower_margin,
    )
    n, step = len(e), max(1, _BLOCK // len(e))
    blocks = [slice(start, start + step) for start in range(0, n, step)]
    frequency = np.ones(n) if data.frequency is None else data.frequency
    if what == COMPARABLE:
        e = e + np.arange(n) / (2 * n) * data.tolerance
        upper_margin, lower_margin = (
            np.maximum(margin - data.tolerance, 0) for margin in (upper_margin, lower_margin)
        )
        count = 0.0
        for block in blocks:
            term = comparable(e, upper_margin, lower_margin, block)
            if data.stratum is not None:
                term &= data.stratum[block, None] == data.stratum
            count += (
                np.count_nonzero(term)
                if data.frequency is None
                else float(frequency[block] @ term @ frequency)
            )
        return np.full(len(w), count), np.zeros_like(w)

    # Each row's sums over the rows below it and above it: of one, and of each set of weights.
    loads = np.column_stack([np.ones(n), w.T]) * frequency[:, None]
    lower, higher = np.zeros((2, *loads.shape))
    for block in blocks:
        if what == GRADIENT:
            term = comparable(e, upper_margin, lower_margin, block).astype(float)
        else:
            term = np.maximum(e[block, None] - e, 0)
            np.minimum(
                np.minimum(term, upper_margin, out=term), lower_margin[block, None], out=term
            )
        if rank_weights is not None:
            order, rank_weight = rank_weights
            term *= np.where(order[block, None] < order, rank_weight[block, None], rank_weight)
        if data.stratum is not None:
            term *= data.stratum[block, None] == data.stratum
        lower[block] = term @ loads
        if what == GRADIENT:
            higher += term.T @ loads[block]
    net = lower - higher
    by_row = (w * net[:, 0] + net[:, 1:].T) * frequency
    return (np.zeros(len(w)), by_row) if what == GRADIENT else (by_row.sum(1), np.zeros_like(w))
