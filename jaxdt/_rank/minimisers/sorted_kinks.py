"""One covariate: every kink of the loss in order, and the global minimum among them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.solver.certificate import slack
from ..._core.solver.single_pass import LOSS
from ..._types import Floats, Ints
from . import numpy_pass
from .stacked_data import Data, run_starts


@dataclass(frozen=True)
class SortedKinks:
    """One data set's kinks. They do not depend on the weights, so every loss shares them."""

    points: Floats  # rising
    first: Ints  # the pair of rows that makes each
    second: Ints
    jump: Floats  # in the slope, for a unit of the pair's weight
    open_ends: tuple[
        tuple[Ints, Ints, Floats], ...
    ]  # pairs that still slope far left, and far right
    n: int
    tolerance: float
    loss_at_zero: float

    @cached_property
    def profile(self) -> tuple[Floats, Floats]:
        """The slopes and values of the unweighted loss; see `_profile`."""
        return _profile(self.points, self.jump, [end[2].sum() for end in self.open_ends])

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


def sort_kinks(data: Data) -> SortedKinks:
    """The rows are in canonical order, so the covariate rises within each stratum."""
    x, y, upper_margin, lower_margin = data.X[0], data.y, data.upper_margin, data.lower_margin
    start = 0 if data.stratum is None else run_starts(data.stratum)
    smaller = run_starts(x, data.stratum) - start
    i = np.repeat(np.arange(len(x), dtype=np.int16), smaller)
    j = np.arange(len(i)) - np.repeat(np.cumsum(smaller) - smaller - start, smaller)
    dx, dy = np.repeat(x, smaller) - x.take(j), np.repeat(y, smaller) - y.take(j)
    caps = (
        np.minimum(upper_margin.take(j), np.repeat(lower_margin, smaller)),
        np.minimum(lower_margin.take(j), np.repeat(upper_margin, smaller)),
    )
    j = j.astype(np.int16)
    size = dx if data.frequency is None else dx * data.frequency[i] * data.frequency[j]
    kinks, ends = [(dy / dx, i, j, 2 * size)], []
    for sign, cap in zip((-1, 1), caps, strict=True):
        uncapped = np.flatnonzero(cap == np.inf)
        held = cap < np.inf if len(uncapped) else slice(None)
        kinks.append(((dy + sign * cap)[held] / dx[held], i[held], j[held], -size[held]))
        ends.append((i[uncapped], j[uncapped], sign * size[uncapped]))
    points, first, second, jump = (np.concatenate(parts) for parts in zip(*kinks, strict=True))
    del kinks, caps, dx, dy, size
    order = np.argsort(points)
    zero = numpy_pass.measure(data, np.zeros(1), LOSS, np.full((1, len(x)), 0.5), None)[0][0]
    rest = tuple(ends), len(x), float(data.tolerance), zero
    return SortedKinks(
        points.take(order), first.take(order), second.take(order), jump.take(order), *rest
    )


def _profile(points: Floats, change: Floats, ends: list[float]) -> tuple[Floats, Floats]:
    """The slopes around the kinks, and the loss at them less its value near zero.

    Slopes are summed inward and values outward, so that rounding is never multiplied by the huge
    distance to a kink of two nearly equal covariates.
    """
    middle = min(int(np.searchsorted(points, 0)), len(points) - 1)
    left = np.cumsum(np.concatenate([[ends[0]], change[:middle]]))
    right = np.cumsum(np.concatenate([[ends[1]], -change[:middle:-1]]))[::-1]
    slopes = np.concatenate([left, right])
    rises = slopes[1:-1] * np.diff(points)
    values = [-np.cumsum(rises[:middle][::-1])[::-1], np.zeros(1), np.cumsum(rises[middle:])]
    return slopes, np.concatenate(values)


def _deepest_dip(points: Floats, values: Floats) -> float:
    return float(points[np.argmax(np.maximum.accumulate(values) - values)])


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

    points, change = kinks.points, weighted(kinks.first, kinks.second, kinks.jump)
    if marks := [mark for mark in (low, high) if np.isfinite(mark)]:
        places = np.searchsorted(points, marks)
        points, change = np.insert(points, places, marks), np.insert(change, places, 0)
    ends = [float(weighted(*end).sum()) for end in kinks.open_ends]
    slopes, values = kinks.profile if change is kinks.jump else _profile(points, change, ends)
    first, last = np.searchsorted(points, low), np.searchsorted(points, high, side="right")
    points, values, slopes = points[first:last], values[first:last], slopes[first : last + 1]

    lowest = np.flatnonzero(values <= values.min() + 1e-16 * kinks.n**2)
    k = lowest[np.argmin(np.abs(points[lowest]))]
    edges = np.concatenate([[low], points, [high]])
    sloping = (np.abs(slopes) > slack(kinks.n)) & (np.diff(edges) > kinks.tolerance)
    before, after = sloping[k::-1], sloping[k + 1 :]
    stretch = [
        edges[k + 1 - before.argmax()] if before.any() else low,
        edges[k + 1 + after.argmax()] if after.any() else high,
    ]
    finite = [end for end in stretch if np.isfinite(end)] or [0.0]
    dips = _deepest_dip(points[k::-1], values[k::-1]), _deepest_dip(points[k:], values[k:])
    return Sweep(float(np.mean(finite)), np.array(dips))
