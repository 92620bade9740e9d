"""Every kink of a tied data set, with those that coincide merged into one.

Where a kink lies does not depend on the weights, and its jump is linear in them. So one table of
each row's share of each jump turns any weights into a complete list.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from .data import Data, times

# A walk over more kinks than this costs as much as the general solver's passes on such data
# (experiments/crossover.py).
_MOST_KINKS = 8192
# The other limits hold the cost of finding out to a few milliseconds, or tens at worst.
_MOST_GROUPS, _MOST_MARKS, _MOST_KINDS = 128, 768, 1536


def _runs(major: Ints, minor: Floats, tolerance: float) -> tuple[Ints, Ints]:
    """Number the distinct pairs, where `minor` counts only to `tolerance`. Also one of each."""
    order = np.argsort(minor)
    order = order[np.argsort(major[order].astype(np.uint16), kind="stable")]
    new = np.concatenate(
        [[True], (np.diff(major[order]) != 0) | (np.diff(minor[order]) > tolerance)]
    )
    number = np.empty(len(order), np.intp)
    number[order] = np.cumsum(new) - 1
    return number, order[new]


class Table(NamedTuple):
    """For each kind of row, what a unit of its weight adds to each term of `listed.Listed`."""

    jump: Floats
    gradient: Floats
    constant: Floats


@dataclass(frozen=True)
class Ties:
    """A *kind* is a run of equal rows. A pair of kinds has a *hinge* at its tie and one at its cap.

    A hinge is ``size * (side * (beta @ normal - offset))+``, for one of the distinct kinks.
    """

    normal: Floats  # (p, kinks), of length one
    offset: Floats
    starts: Ints  # the first row of each kind
    counts: Floats  # each kind's total of `mass`
    mass: Floats  # of each row
    hinges: tuple[Ints, Ints]  # (kinds, kinds): twice the kink's number, plus one if side is -1
    size: Floats  # (kinds, kinds), of both hinges but for the sign
    fixed: Floats  # (kinds, kinds): the cost of the pairs that share their covariates

    def _table(self, pair: Floats | float) -> Table:
        kinds, kinks = len(self.starts), len(self.offset)
        width = 2 * kinks + 2  # the last two places take the hinges that do not exist
        size, row = self.size * pair, np.arange(kinds) * width
        shares = np.zeros(kinds * width)
        for place, load in ((row[:, None], size * self.counts), (row, size * self.counts[:, None])):
            tie, cap = (
                np.bincount((h + place).ravel(), load.ravel(), len(shares)) for h in self.hinges
            )
            shares += tie - cap
        shares = shares.reshape(kinds, -1, 2)[:, :kinks]
        turned, fixed = shares[:, :, 1], self.fixed * pair
        # (-t)+ is (t)+ - t.
        rest = times(turned, np.column_stack([-self.normal.T, self.offset]))
        constant = rest[:, -1] + ((fixed + fixed.T) * self.counts).sum(1)
        return Table(shares[:, :, 0] + turned, rest[:, :-1], constant)

    @cached_property
    def _plain(self) -> Table:
        return self._table(1.0)

    def terms(self, w: Floats, levels: Floats | None) -> Table:
        """For each row of weights. With `levels`, a pair also takes the lesser of its two.

        Tied data's replicates fall on a lattice, so many share their levels, and then a table.
        """
        totals = np.add.reduceat(w * self.mass, self.starts, axis=1)
        if levels is None:
            return Table._make(times(totals, v.reshape(len(v), -1)) for v in self._plain)
        alike: dict[bytes, list[int]] = {}
        for lane, level in enumerate(levels[:, self.starts]):
            alike.setdefault(level.tobytes(), []).append(lane)
        widths = len(self.offset), len(self.normal), 1
        found = Table._make(np.empty((len(w), width)) for width in widths)
        for key, lanes in alike.items():
            table = self._table(np.minimum.outer(*[np.frombuffer(key)] * 2))
            for whole, part in zip(found, table, strict=True):
                whole[lanes] = times(totals[lanes], part.reshape(len(part), -1))
        return found


def _directions(points: Floats) -> tuple[Floats, Ints, Floats]:
    """The distinct lines between points; each ordered pair's line; and its signed length on it."""
    count, p = points.shape
    apart = (points[None, :] - points[:, None]).reshape(-1, p)
    length = np.linalg.norm(apart, axis=1)
    # Two fixed probes in general position: one gives a line its sense, and one tells lines apart.
    sense, probe = np.random.default_rng(0).normal(size=(2, p))
    signed = np.where(apart @ sense < 0, -length, length)
    unit = apart / np.where(length > 0, signed, 1)[:, None]
    line, one = _runs(np.zeros(len(unit), int), unit @ probe, 1e-13)
    return unit[one], line.reshape(count, count), signed.reshape(count, count)


def find_ties(data: Data) -> Ties | None:
    """The distinct kinks of one data set, in canonical order, if they are few."""
    if data.group[-1] >= _MOST_GROUPS:
        return None
    tolerance = float(data.tolerance)
    changes = [v[1:] != v[:-1] for v in (data.group, data.y, data.above, data.below)]
    starts = np.flatnonzero(np.concatenate([[True], np.any(changes, axis=0)]))
    # With most responses distinct, few kinks coincide, and the general solver is faster.
    mass = np.ones(len(data.y)) if data.mass is None else data.mass
    distinct = np.mean(changes[0] | changes[1]) * mass.min() / mass.mean()
    if len(starts) > _MOST_KINDS or distinct > 0.9:
        return None
    group = data.group[starts]
    y, above, below = (v[starts] for v in (data.y, data.above, data.below))

    # A *mark* is a response or a limit within a group. A kink is where two marks' residuals meet.
    values = np.concatenate(
        [y, np.where(above < np.inf, y + above, y), np.where(below < np.inf, y - below, y)]
    )
    mark, one = _runs(np.tile(group, 3), values, tolerance)
    if len(one) > _MOST_MARKS:
        return None
    (own, top, bottom), marks = mark.reshape(3, -1), len(one)
    by_top = above <= below[:, None]
    cap = np.where(by_top, above, below[:, None])
    points = data.X[:, np.flatnonzero(np.diff(data.group, prepend=-1))].T
    units, line, signed = _directions(points)
    size = np.where(cap > 0, np.abs(signed)[group][:, group], 0)
    if data.stratum is not None:
        size *= data.stratum[starts, None] == data.stratum[starts]
    at_tie = np.where(size > 0, own[:, None] * marks + own, marks**2)
    at_cap = np.where(by_top, own[:, None] * marks + top, bottom[:, None] * marks + own)
    at_cap[(size == 0) | (cap == np.inf)] = marks**2

    occurs = np.zeros(marks**2 + 1, bool)
    occurs[at_tie], occurs[at_cap] = True, True
    meetings = np.flatnonzero(occurs[:-1])
    if not len(meetings):
        return None
    high, low = (one[end] for end in np.divmod(meetings, marks))
    ends = group[high % len(starts)], group[low % len(starts)]
    offset = (values[low] - values[high]) / signed[ends]
    kink, first = _runs(line[ends], offset, tolerance / 100)
    if len(first) > _MOST_KINKS or len(first) <= len(data.X):
        return None
    hinge = np.full(marks**2 + 1, 2 * len(first))
    hinge[meetings] = 2 * kink + (signed[ends] < 0)
    fixed = np.where(group[:, None] == group, np.clip(y[:, None] - y, 0, cap), 0)
    counts, hinges = np.add.reduceat(mass, starts), (hinge[at_tie], hinge[at_cap])
    normal = np.ascontiguousarray(units[line[ends][first]].T)
    return Ties(normal, offset[first], starts, counts, mass, hinges, size, fixed)
