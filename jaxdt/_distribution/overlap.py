"""Which responses lie in which rows' windows."""

from typing import NamedTuple

import numpy as np

from .._types import Flags, Floats, Ints


class Ranked(NamedTuple):
    """The distinct responses, and each row's place and window ``start <= j < stop`` among them."""

    support: Floats
    at: Ints
    start: Ints
    stop: Ints


def rank(y: Floats, lower: Floats, upper: Floats) -> Ranked:
    support, at = np.unique(y, return_inverse=True)
    return Ranked(
        support, at, np.searchsorted(support, lower), np.searchsorted(support, upper, "right")
    )


def _widen(start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """For each point's range, the union of the ranges of the points in it, by a sparse table."""
    levels = np.frexp(stop - start)[1] - 1
    least, most, first, last = start, stop, start.copy(), stop.copy()
    for level in range(levels.max() + 1):
        here, span = np.flatnonzero(levels == level), 1 << level
        first[here] = np.minimum(least[start[here]], least[stop[here] - span])
        last[here] = np.maximum(most[start[here]], most[stop[here] - span])
        least, most = np.minimum(least[:-span], least[span:]), np.maximum(most[:-span], most[span:])
    return first, last


def largest_component(ranked: Ranked, sizes: Floats) -> Flags:
    """The rows of the largest strong component of the graph "y_j lies in i's window".

    The estimate exists and is unique just when that is every row (Xiao and Hudgens). What a point
    can reach is a range, found by doubling; points with the same range reach each other.
    """
    size = len(ranked.support)
    start: Ints = np.arange(size)
    stop: Ints = start + 1
    np.minimum.at(start, ranked.at, ranked.start)
    np.maximum.at(stop, ranked.at, ranked.stop)
    while not np.array_equal(wider := _widen(start, stop), (start, stop)):
        start, stop = wider
    _, component = np.unique(start * (size + 1) + stop, return_inverse=True)
    return component[ranked.at] == np.bincount(component[ranked.at], sizes).argmax()
