"""One covariate: every kink of the loss in order, and the global minimum among them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.solver.certificate import slack
from ..._core.solver.single_pass import LOSS
from ..._types import Flags, Floats, Ints
from . import numpy_pass
from .stacked_data import Data, run_starts

# A kink's fields lie together, so that putting them in order misses the cache once.
_PAIR = np.dtype([("jump", float), ("first", np.int32), ("second", np.int32)])
# Kinks that are worked on together, so that they stay in the cache.
_AT_ONCE = 2**16
# The end of a flat minimum is sought among so many kinks at a time.
_FLAT_RUN = 2**10


@dataclass(frozen=True)
class SortedKinks:
    """One data set's kinks. They do not depend on the weights, so every loss shares them."""

    points: Floats  # rising
    pairs: Any  # for each, the `first` and `second` row, and the slope's `jump` for a unit weight
    open_ends: tuple[
        tuple[Ints, Ints, Floats], ...
    ]  # pairs that still slope far left, and far right
    n: int
    tolerance: float
    loss_at_zero: float

    @cached_property
    def profile(self) -> tuple[Floats, Floats]:
        """The slopes and values of the unweighted loss; see `_profile`."""
        return _profile(self.points, self.pairs["jump"], [end[2].sum() for end in self.open_ends])

    def loss(self, beta: Floats) -> Floats:
        """Half of G_n at each of some values, unweighted."""
        (slopes, values), beta = self.profile, np.append(beta, 0)
        after = np.searchsorted(self.points, beta)
        # From the neighbouring kink that is nearer to zero, since the other may be huge.
        k = np.clip(after - (beta > 0), 0, len(values) - 1)
        found = values[k] + slopes[after] * (beta - self.points[k])
        return np.asarray(found[:-1] - found[-1] + self.loss_at_zero)


class Sweep(NamedTuple):
    best: float
    others: Floats  # the deepest dip on each side of it, or `best` again where there is none


def _argsort(values: Floats) -> tuple[Ints, Floats]:
    """The order, and the values in it. NumPy sorts several times faster than it finds an order.

    So each value carries its position in its last bits. The few that this misplaces are sorted
    again.
    """
    if len(values) <= _AT_ONCE * 8:  # while they fit the cache, that gains nothing
        order = np.argsort(values)
        return order, values.take(order)
    low = (1 << len(values).bit_length()) - 1
    order = np.empty(len(values), np.int64)
    for start in range(0, len(values), _AT_ONCE):
        bits = values[start : start + _AT_ONCE].view(np.int64)
        bits = (bits ^ (bits >> 63 & (2**63 - 1))) & ~low  # integers that sort as the values do
        order[start : start + _AT_ONCE] = bits | np.arange(start, start + len(bits))
    order.sort()
    order &= low
    ordered = values.take(order)
    if len(bits := ordered[1:][ordered[1:] < ordered[:-1]].view(np.int64)):
        least, most = np.sort(np.stack([bits & ~low, bits | low]).view(float), axis=0)
        starts, kept = np.unique(np.searchsorted(ordered, least), return_index=True)
        sizes = np.searchsorted(ordered, most[kept], "right") - starts
        places = np.arange(sizes.sum()) + np.repeat(starts - np.cumsum(sizes) + sizes, sizes)
        again = places[np.argsort(ordered[places])]
        order[places], ordered[places] = order[again], ordered[again]
    return order, ordered


def sort_kinks(data: Data) -> SortedKinks:
    """The rows are in canonical order, so the covariate rises within each stratum."""
    x, y, upper_margin, lower_margin = data.X[0], data.y, data.upper_margin, data.lower_margin
    start = np.zeros(len(x), int) if data.stratum is None else run_starts(data.stratum)
    smaller = run_starts(x, data.stratum) - start
    points, pair = np.empty(3 * smaller.sum()), np.empty(3 * smaller.sum(), _PAIR)
    ends: tuple[list[Any], list[Any]] = [], []
    count = 0
    for rows in np.array_split(np.arange(len(x)), len(points) // _AT_ONCE + 1):
        each = smaller[rows]
        i = np.repeat(rows, each)
        j = np.arange(len(i)) - np.repeat(np.cumsum(each) - each - start[rows], each)
        dx, dy = x.take(i) - x.take(j), y.take(i) - y.take(j)
        rise = np.minimum(upper_margin.take(j), lower_margin.take(i))
        fall = np.minimum(lower_margin.take(j), upper_margin.take(i))
        size = dx if data.frequency is None else dx * data.frequency[i] * data.frequency[j]
        for sign, cap in ((0, np.zeros(1)), (-1, rise), (1, fall)):
            held: slice | Flags = slice(None)
            if sign:
                uncapped = np.flatnonzero(cap == np.inf)
                ends[sign > 0].append((i[uncapped], j[uncapped], sign * size[uncapped]))
                held = cap < np.inf if len(uncapped) else held
            found = ((dy + sign * cap) / dx)[held]
            place, count = slice(count, count + len(found)), count + len(found)
            points[place] = found
            pair["first"][place], pair["second"][place] = i[held], j[held]
            pair["jump"][place] = (-1 if sign else 2) * size[held]
    order, points = _argsort(points[:count])
    zero = numpy_pass.measure(data, np.zeros(1), LOSS, np.full((1, len(x)), 0.5), None)[0][0]
    open_ends: Any = tuple(tuple(map(np.concatenate, zip(*side, strict=True))) for side in ends)
    rest = open_ends, len(x), float(data.tolerance), zero
    return SortedKinks(points, pair.take(order), *rest)


def _profile(points: Floats, change: Floats, ends: list[float]) -> tuple[Floats, Floats]:
    """The slopes around the kinks, and the loss at them less its value near zero.

    Slopes are summed inward and values outward, so that rounding is never multiplied by the huge
    distance to a kink of two nearly equal covariates.
    """
    middle = min(int(np.searchsorted(points, 0)), len(points) - 1)
    slopes, values = np.empty(len(points) + 1), np.empty(len(points))
    left, right = slopes[: middle + 1], slopes[:middle:-1]
    left[0], left[1:], right[0] = ends[0], change[:middle], ends[1]
    np.negative(change[:middle:-1], out=right[1:])
    values[middle] = 0
    np.subtract(points[:middle], points[1 : middle + 1], out=values[:middle])
    np.subtract(points[middle + 1 :], points[middle:-1], out=values[middle + 1 :])
    for side in (left, right):
        np.cumsum(side, out=side)
    values[:middle] *= slopes[1 : middle + 1]
    values[middle + 1 :] *= slopes[middle + 1 : -1]
    for side in (values[middle::-1], values[middle:]):
        np.cumsum(side, out=side)
    return slopes, values


def _deepest_dip(points: Floats, values: Floats) -> float:
    highest = np.fmax.accumulate(values)
    return float(points[np.subtract(highest, values, out=highest).argmax()])


def _end_of_flat(kinks: SortedKinks, points: Floats, slopes: Floats, bound: float) -> float:
    """The first of `points` beyond which the loss slopes, or else the `bound` that they lead to."""
    for start in range(0, len(points), _FLAT_RUN):
        edges = np.append(points[start : start + _FLAT_RUN + 1], bound)[: _FLAT_RUN + 1]
        sloping = np.abs(slopes[start : start + _FLAT_RUN]) > slack(kinks.n)
        sloping &= np.abs(np.diff(edges)) > kinks.tolerance
        if sloping.any():
            return float(edges[sloping.argmax()])
    return bound


def sweep(
    kinks: SortedKinks, rank_weights: tuple[Floats, Floats] | None, low: float, high: float
) -> Sweep:
    """The middle of the lowest stretch within the bounds, or its finite end if it has no other.

    `rank_weights` are the ranks and the values of any frozen weights.
    """

    def weighted(i: Ints, j: Ints, jump: Floats) -> Floats:
        if rank_weights is None:
            return jump
        order, rank_weight = rank_weights
        return jump * rank_weight[np.where(order[i] < order[j], i, j)]

    points, change = kinks.points, weighted(*(kinks.pairs[v] for v in ("first", "second", "jump")))
    if marks := [mark for mark in (low, high) if np.isfinite(mark)]:
        places = np.searchsorted(points, marks)
        points, change = np.insert(points, places, marks), np.insert(change, places, 0)
    ends = [float(weighted(*end).sum()) for end in kinks.open_ends]
    slopes, values = (
        kinks.profile if rank_weights is None and not marks else _profile(points, change, ends)
    )
    first, last = np.searchsorted(points, low), np.searchsorted(points, high, side="right")
    points, values, slopes = points[first:last], values[first:last], slopes[first : last + 1]

    lowest = np.flatnonzero(values <= values.min() + 1e-16 * kinks.n**2)
    k = lowest[np.argmin(np.abs(points[lowest]))]
    stretch = [
        _end_of_flat(kinks, points[k::-1], slopes[k::-1], low),
        _end_of_flat(kinks, points[k:], slopes[k + 1 :], high),
    ]
    finite = [end for end in stretch if np.isfinite(end)] or [0.0]
    dips = _deepest_dip(points[k::-1], values[k::-1]), _deepest_dip(points[k:], values[k:])
    return Sweep(float(np.mean(finite)), np.array(dips))
