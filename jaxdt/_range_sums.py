"""Answer many range queries at once in NumPy, in O(n log n) time."""

import numpy as np

from ._types import Floats, Ints


def range_sums(values: Ints, weights: Floats, start: Ints, stop: Ints, bound: Ints) -> Floats:
    """For each query, the weight of the entries ``start <= j < stop`` with ``values[j] > bound``.

    This is a wavelet matrix: each bit, from the highest, partitions the entries and the ranges.
    """
    n, total = len(values), np.zeros(len(bound))
    # Each table has a first half for a bit of zero, and a second half for a bit of one.
    places, moved, passed = np.arange(n + 1), np.zeros(2 * n + 2, int), np.zeros(2 * n + 2)
    for bit in reversed(range(int(max(values.max(), bound.max())).bit_length())):
        ones, half = (values >> bit) & 1, ((bound >> bit) & 1) * (n + 1)
        count = np.cumulative_sum(ones, include_initial=True)
        np.subtract(places, count, out=moved[: n + 1])
        np.add(count, moved[n], out=moved[n + 1 :])
        np.cumsum(weights * ones, out=passed[1 : n + 1])
        start, stop = start + half, stop + half
        total += passed.take(stop) - passed.take(start)
        start, stop = moved.take(start), moved.take(stop)
        order = np.argsort(ones.astype(bool), kind="stable")
        values, weights = values.take(order), weights.take(order)
    return total
