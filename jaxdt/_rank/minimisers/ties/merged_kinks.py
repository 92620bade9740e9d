"""Every kink of a tied data set, with those that coincide merged into one.

Where a kink lies does not depend on the weights, and its jump is linear in them. So one table of
each row's share of each jump turns any weights into the complete set of kinks.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...._types import Floats, Ints
from ..stacked_data import Data, distinct_rows, times

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# This bounds the memory, and is no crossover. At 2,000 kinks the simplex method takes 7% of
# the general solver's time (experiments/crossover.py), and finer data meet the limits below first.
_MOST_KINKS = 8192
# The other limits hold the cost of finding out to a few milliseconds, or tens at worst.
_MOST_GROUPS, _MOST_MARKS, _MOST_KINDS = 128, 768, 1536


def _runs(major: Ints, minor: Floats, tolerance: float) -> tuple[Ints, Ints]:
    """Number the distinct pairs, where `minor` counts only to `tolerance`. Also one of each."""
    order = np.argsort(minor)
    order = order[np.argsort(major[order].astype(np.uint16), kind="stable")]
    new = np.ones(len(order), bool)
    new[1:] = (np.diff(major[order]) != 0) | (np.diff(minor[order]) > tolerance)
    number = np.empty(len(order), np.intp)
    number[order] = np.cumsum(new) - 1
    return number, order[new]


class Terms(NamedTuple):
    """The fields of `CompleteSet` that vary, for each row of weights."""

    jump: Floats
    gradient: Floats
    constant: Floats


@dataclass(frozen=True)
class MergedKinks:
    """A *kind* is a run of equal rows. A pair of kinds has a *hinge* at its tie and one at its cap.

    A hinge is ``size * (side * (beta @ normal - offset))+``, for one of the distinct kinks. A
    *table* has a row for each kind, with what a unit of its weight adds to each hinge. Hinge 2k is
    kink k with side 1, and the next has side -1. Then come the cost of the pairs that share their
    covariates, and a column that takes the caps that do not exist.
    """

    normal: Floats  # (p, kinks), of length one
    offset: Floats
    starts: Ints  # the first row of each kind
    frequency: Floats  # of each row
    operator: "csc_array"  # from a factor for each ordered pair of kinds to the flattened table

    def _table(self, factors: Floats) -> Floats:
        """Each kind's share of the jumps, the gradient and the constant, side by side."""
        hinges = np.asarray(self.operator @ factors.ravel()).reshape(len(self.starts), -1)
        turned = hinges[:, 1:-2:2]
        # (-t)+ is (t)+ - t.
        rest = times(turned, np.column_stack([-self.normal.T, self.offset]))
        rest[:, -1] += hinges[:, -2]
        return np.hstack([hinges[:, :-2:2] + turned, rest])

    @cached_property
    def _plain(self) -> Floats:
        return self._table(np.ones(self.operator.shape[1]))

    @cached_property
    def lines(self) -> tuple[Floats, Ints]:
        """The distinct normals, in rows, and which of them each kink has."""
        return distinct_directions(self.normal.T)[:2]

    def terms(self, w: Floats, rank_weights: Floats | None) -> Terms:
        """With `rank_weights`, a pair also takes the lesser of its two.

        Tied data's replicates fall on a lattice, so many share rank weights, and then a table.
        """
        count = len(self.offset)
        totals = np.add.reduceat(w * self.frequency, self.starts, axis=1)
        if rank_weights is None:
            found = times(totals, self._plain)
        else:
            alike: dict[bytes, list[int]] = {}
            for lane, rank_weight in enumerate(rank_weights[:, self.starts]):
                alike.setdefault(rank_weight.tobytes(), []).append(lane)
            found = np.empty((len(w), count + len(self.normal) + 1))
            for key, lanes in alike.items():
                table = self._table(np.minimum.outer(*[np.frombuffer(key)] * 2))
                found[lanes] = times(totals[lanes], table)
        return Terms(found[:, :count], found[:, count:-1], found[:, -1])


def _operator(hinges: tuple[Ints, Ints], size: Floats, counts: Floats, width: int) -> "csc_array":
    """A pair adds its `size` to its tie's hinge and takes it from its cap's, for both its kinds."""
    from scipy.sparse import csc_array  # a tenth of a second, which untied data need not pay

    kinds = len(counts)
    row = np.arange(kinds, dtype=np.int32) * width
    places, values = np.empty((kinds, kinds, 4), np.int32), np.empty((kinds, kinds, 4))
    for k, (own, other) in enumerate(((row[:, None], counts), (row, counts[:, None]))):
        places[:, :, k], places[:, :, k + 2] = hinges[0] + own, hinges[1] + own
        values[:, :, k] = load = size * other
        values[:, :, k + 2] = -load
    columns = np.arange(0, places.size + 1, 4, dtype=np.int32)
    return csc_array((values.ravel(), places.ravel(), columns), (kinds * width, kinds**2))


def distinct_directions(vectors: Floats) -> tuple[Floats, Ints, Floats]:
    """Unit vectors along the distinct lines; each vector's line; and its signed length on it."""
    length = np.linalg.norm(vectors, axis=1)
    # Two fixed probes in general position: one gives a line its sense, and one tells lines apart.
    sense, probe = _probes(vectors.shape[1])
    signed = np.where(vectors @ sense < 0, -length, length)
    unit = vectors / np.where(length > 0, signed, 1)[:, None]
    line, one = _runs(np.zeros(len(unit), int), unit @ probe, 1e-13)
    return unit[one], line, signed


@cache
def _probes(p: int) -> Floats:
    return np.random.default_rng(0).normal(size=(2, p))


def find_ties(data: Data) -> MergedKinks | None:
    """The distinct kinks of one data set, in canonical order, if they are few."""
    if data.group[-1] >= _MOST_GROUPS:
        return None
    tolerance = float(data.tolerance)
    starts = distinct_rows(data)
    # With most responses distinct, few kinks coincide, and the general solver is faster.
    frequency = np.ones(len(data.y)) if data.frequency is None else data.frequency
    distinct = np.mean((np.diff(data.group) != 0) | (np.diff(data.y) != 0))
    distinct = distinct * frequency.min() / frequency.mean()
    if len(starts) > _MOST_KINDS or distinct > 0.9:
        return None
    group = data.group[starts]
    y, upper_margin, lower_margin = (
        v[starts] for v in (data.y, data.upper_margin, data.lower_margin)
    )

    # A *mark* is a response or a limit within a group. A kink is where two marks' residuals meet.
    values = np.concatenate(
        [
            y,
            np.where(upper_margin < np.inf, y + upper_margin, y),
            np.where(lower_margin < np.inf, y - lower_margin, y),
        ]
    )
    mark, one = _runs(np.tile(group, 3), values, tolerance)
    if len(one) > _MOST_MARKS:
        return None
    (own, upper_limit, lower_limit), marks = mark.reshape(3, -1), len(one)
    by_top = upper_margin <= lower_margin[:, None]
    cap = np.where(by_top, upper_margin, lower_margin[:, None])
    points = data.X[:, np.flatnonzero(np.diff(data.group, prepend=-1))].T
    units, line, signed = distinct_directions((points - points[:, None]).reshape(-1, len(data.X)))
    line, signed = line.reshape(len(points), -1), signed.reshape(len(points), -1)
    size = np.where(cap > 0, np.abs(signed)[group][:, group], 0)
    if data.stratum is not None:
        size *= data.stratum[starts, None] == data.stratum[starts]
    at_tie = np.where(size > 0, own[:, None] * marks + own, marks**2)
    at_cap = np.where(
        by_top, own[:, None] * marks + upper_limit, lower_limit[:, None] * marks + own
    )
    at_cap[(size == 0) | (cap == np.inf)] = marks**2 + 1

    occurs = np.zeros(marks**2 + 2, bool)
    occurs[at_tie], occurs[at_cap] = True, True
    meetings = np.flatnonzero(occurs[:-2])
    if not len(meetings):
        return None
    high, low = (one[end] for end in np.divmod(meetings, marks))
    ends = group[high % len(starts)], group[low % len(starts)]
    offset = (values[low] - values[high]) / signed[ends]
    kink, first = _runs(line[ends], offset, tolerance / 100)
    if len(first) > _MOST_KINKS or len(first) <= len(data.X):
        return None
    hinge = np.full(marks**2 + 2, 2 * len(first), np.int32)
    hinge[meetings], hinge[-1] = 2 * kink + (signed[ends] < 0), 2 * len(first) + 1
    fixed = np.where(group[:, None] == group, np.clip(y[:, None] - y, 0, cap), 0)
    counts, hinges = np.add.reduceat(frequency, starts), (hinge[at_tie], hinge[at_cap])
    normal = np.ascontiguousarray(units[line[ends][first]].T)
    operator = _operator(hinges, size + fixed, counts, 2 * len(first) + 2)
    return MergedKinks(normal, offset[first], starts, frequency, operator)
