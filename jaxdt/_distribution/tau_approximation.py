"""τ and the normal approximation to its null distribution, without visiting every pair.

Let h be a pair's term in τ, and s a row's sum of them. Under independence each h has mean zero, and
two pairs with no row in common are independent. So ``sum(s²) - sum(h²)`` is an unbiased estimate of
τ's variance, whatever the limits and the ties.
"""

import math
from typing import NamedTuple

import numpy as np

from .._range_sums import range_sums
from .._types import Floats, Ints
from .overlap import Ranked


class NormalApproximation(NamedTuple):
    observed: int
    sd: float
    effective_rows: float  # Kish's number of rows that carry the variance

    def tails(self) -> tuple[float, float]:
        """The p-values for "greater" and "less"."""
        if self.sd == 0:
            return 1.0, 1.0
        z = self.observed / self.sd
        return math.erfc(z / math.sqrt(2)) / 2, math.erfc(-z / math.sqrt(2)) / 2


def _comparable_below(ranked: Ranked, counts: Floats, group: Ints, wanted: Ints) -> Floats:
    """For each row, the count of comparable rows in its `wanted` group with a lower response."""
    support, at, start, stop = ranked
    keys = group * len(support) + at
    order = np.argsort(keys)
    first, last = (np.searchsorted(keys[order], wanted * len(support) + v) for v in (start, at))
    return range_sums(stop[order], counts[order], first, last, at)


def _mirrored(ranked: Ranked) -> Ranked:
    """The ranks of the negated responses and limits."""
    support, at, start, stop = ranked
    size = len(support)
    return Ranked(-support[::-1], size - 1 - at, size - stop, size - start)


def comparable_pairs(ranked: Ranked, counts: Floats) -> int:
    """Pairs whose responses each lie in the other's closed window, as tied ones always do."""
    group, tied = np.zeros(len(counts), int), np.bincount(ranked.at, counts)
    below = _comparable_below(ranked, counts, group, group)
    return round(float(counts @ below + tied @ (tied - 1) / 2))


def _sums_below(ranked: Ranked, x: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Each row's sums of h and of h², over its pairs with a lower response, in O(n log² n) time.

    Two different ranks of x first differ in exactly one bit. So at each bit, a row is compared with
    those whose ranks share its higher bits and differ in that one.
    """
    ranks = np.unique(x, return_inverse=True)[1]
    order = np.lexsort((ranked.at, ranks))  # neighbouring rows then make neighbouring queries
    ranked = Ranked(ranked.support, *(column[order] for column in ranked[1:]))
    ranks, counts = ranks[order], counts[order]
    sums, squares = np.zeros((2, len(x)))
    for bit in range(int(ranks.max()).bit_length()):
        group = ranks >> bit
        below = _comparable_below(ranked, counts, group, group ^ 1)
        sums[order] += np.where(group & 1, below, -below)
        squares[order] += below
    return sums, squares


def statistic(ranked: Ranked, x: Floats, counts: Floats) -> int:
    """τ alone, which is half the work of `normal_approximation`."""
    return round(float(counts @ _sums_below(ranked, x, counts)[0]))


def row_sums(ranked: Ranked, x: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's s, and its sums of h and of h² over its pairs with a lower response."""
    below, squares = _sums_below(ranked, x, counts)
    return below - _sums_below(_mirrored(ranked), x, counts)[0], below, squares


def normal_approximation(ranked: Ranked, x: Floats, counts: Floats) -> NormalApproximation:
    sums, below, squares = row_sums(ranked, x, counts)
    total, pairs = float(counts @ sums**2), float(counts @ squares)
    # With few pairs the estimate can be negative, so it is kept above that of independent pairs.
    variance = max(total - pairs, pairs)
    effective = total**2 / float(counts @ sums**4) if total else 0.0
    return NormalApproximation(round(float(counts @ below)), math.sqrt(variance), effective)
