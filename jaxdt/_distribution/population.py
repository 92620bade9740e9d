"""The size of each group of the population, from its observed rows' selection probabilities.

A row that is seen with probability p stands for (1 - p) / p others on average. Under exponential
random weights, a Poisson count with that mean has just the variance of Horvitz and Thompson's
estimate. So a replicate is the observed count plus such a Poisson count, at probabilities that are
redrawn too. It is never below the observed count.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._data.response import Windows
from .._resampling.grouping import Grouping
from .._runtime import threads
from .._types import Floats, Ints
from .curve import Distribution
from .joint_replicates import JointReplicates, changes, redrawn_levels

# Replicates of each group's size. They reuse the fewer replicates of the probabilities.
_REPLICATES, _AT_ONCE = 8000, 2**21
# Those are each used with both signs. Their number is between these, and about this over the rows.
_FEWEST_DRAWS, _MOST_DRAWS, _ROWS_DRAWN = 120, 500, 5_000_000
# Beyond this mean a Poisson count's own noise is negligible.
_LARGE = 1e12


class Population(NamedTuple):
    observed: Floats
    estimate: Floats
    low: Floats
    high: Floats


def draws_for(rows: int) -> int:
    return int(np.clip(_ROWS_DRAWN // rows, _FEWEST_DRAWS, _MOST_DRAWS))


def redrawn_probabilities(
    replicates: JointReplicates | None,
    estimate: Distribution,
    rows: Windows,
    X: Floats,
    draws: int,
    alpha: float,
) -> Iterator[Floats]:
    """The probability of each row's window of residuals, in each of twice `draws` replicates."""
    ends = estimate.window_ends(rows.lower, rows.upper)
    if replicates is None:
        yield from [ends[1] - ends[0]] * (2 * draws)
        return
    change, slopes = changes(replicates, alpha)
    (levels, redrawn), centred = redrawn_levels(replicates, change), X - replicates.centre
    # In a refit a row's own residual moves with its window, and so keeps some mass inside it.
    own = estimate.mass[np.searchsorted(estimate.support, rows.y).clip(max=len(estimate.mass) - 1)]
    least = np.minimum(own, ends[1] - ends[0]) * bool(X.size)
    for new, slope in zip(redrawn, slopes, strict=True):
        if X.size:
            shift = centred @ slope
            ends = estimate.window_ends(rows.lower - shift, rows.upper - shift)
        below, up_to = np.interp(ends, levels, new)
        yield np.maximum(up_to - below, least)


def population(
    group: Ints,
    scheme: Grouping,
    probabilities: Floats,
    redrawn: Iterable[Floats],
    alpha: float,
    rng: np.random.Generator,
) -> Population:
    """Every group must have a row. One with a probability of zero makes its group infinite."""
    n, count = len(group), group.max() + 1
    copies, each = scheme.copies(n), scheme.weight_scale * scheme.sizes(n) / scheme.copies(n)
    seen, possible = np.minimum(each, 1), probabilities > 0

    def unseen(probabilities: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return np.where(possible, each / np.minimum(probabilities, 1) - seen, 0)

    odds, totals = unseen(probabilities), []
    for drawn in redrawn:
        threads.stop_if_abandoned()
        totals.append(np.bincount(group, copies * unseen(drawn)))
    observed, mean = np.bincount(group, copies * seen), np.bincount(group, copies * odds)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if scheme.cluster is None:
            variance = np.bincount(group, copies * odds**2)
        else:
            cells, cell = np.unique(scheme.cluster * count + group, return_inverse=True)
            variance = np.bincount(cells % count, np.bincount(cell, copies * odds) ** 2)
        typical, largest = np.nan_to_num(variance / mean, nan=0.0), np.zeros(count)
        shape = np.nan_to_num(mean / typical, nan=0.0, posinf=0.0)
        ratios = np.where(mean > 0, np.array(totals) / mean, 1).T
    np.maximum.at(largest, group, odds)

    ends = np.empty((2, count))
    for first in range(0, count, step := _AT_ONCE // _REPLICATES):
        part = slice(first, first + step)
        size = len(shape[part]), _REPLICATES
        # The sum of the weighted odds is about Gamma. Jeffreys' prior adds half a row, which for
        # the upper end is one of those that are least often seen.
        sums = typical[part, None] * rng.standard_gamma(shape[part, None], size)
        half, ratio = (
            rng.standard_gamma(0.5, size),
            ratios[part, np.arange(_REPLICATES) % len(totals)],
        )
        for end, extra, level in zip(
            ends, (typical, largest), (alpha / 2, 1 - alpha / 2), strict=True
        ):
            with np.errstate(over="ignore", invalid="ignore"):
                rate = np.nan_to_num(
                    (sums + extra[part, None] * half) * ratio, nan=np.inf, posinf=np.inf
                )
            counts = np.where(rate < _LARGE, rng.poisson(np.minimum(rate, _LARGE)), rate)
            end[part] = np.quantile(counts, level, axis=1, method="inverted_cdf")
    low, high = observed + np.minimum(ends[0], mean), observed + np.maximum(ends[1], mean)
    hidden = np.bincount(group, ~possible) > 0
    return Population(
        observed, np.where(hidden, np.inf, observed + mean), low, np.where(hidden, np.inf, high)
    )
