"""One covariate: every replicate from one table of per-row losses, with nothing compiled.

The sorted kinks are cut into cells. A replicate's loss at every edge is its weights times the
table. It descends among the edges, and then takes the lowest kink in the cell on the downhill side
of the edge where it stopped. That cell's far edge is no lower, so this is an exact local minimum.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from .sorted_kinks import SortedKinks
from .stacked_data import times

# Cells grow with the distance from the estimate, as the replicates thin out. The kinks in the
# nearest are this share of the root of all, which balances the table's cost against the cells'.
_NEAREST = 0.25
# Every so many cells on a side, their size doubles.
_DOUBLING = 10
# Descent passes over a rise for this many standard errors, which leaves the replicates as
# widely dispersed as a simplex search's.
_LOOK_AHEAD = 0.25
# More edges, in standard errors from the estimate, each a fifth further than the last.
_FAR = 2 * 1.2 ** np.arange(40)
# Kinks times replicates that are summed at once, so that they stay in the cache.
_AT_ONCE = 2**15


class LossTable(NamedTuple):
    kinks: SortedKinks
    edges: Floats
    centre: int  # the edge that is the estimate
    starts: Ints  # for each cell, the first of the kinks strictly inside it,
    stops: Ints  # and the end of them
    loss: Floats  # (n, edges) each row's share, less its share at the estimate
    slope: Floats  # (cells, n) each row's share, just after the cell's left edge
    look_ahead: float


def _edges(kinks: SortedKinks, estimate: float, error: float, low: float, high: float) -> Floats:
    count = len(kinks.points)
    nearest = max(_NEAREST * count**0.5, 2)
    steps = np.arange(1, _DOUBLING * np.log2(2 + count / nearest / _DOUBLING) + _DOUBLING)
    away = np.cumsum(nearest * 2 ** (steps / _DOUBLING)).astype(int)
    places = np.searchsorted(kinks.points, estimate) + np.concatenate([-away, away])
    # Far out the kinks are sparse, and a cell of many would hide the nearest minimum.
    far = error * _FAR
    places = np.append(places, np.searchsorted(kinks.points, estimate + np.append(-far, far)))
    edges = np.clip(kinks.points[np.clip(places, 0, count - 1)], low, high)
    edges = np.unique(edges[np.abs(edges - estimate) > kinks.tolerance])
    # Kinks that coincide but for rounding would make a cell of no width, and a false stop.
    edges = edges[np.diff(edges, prepend=-np.inf) > kinks.tolerance]
    return np.sort(np.append(edges, estimate))


def make_table(
    kinks: SortedKinks, estimate: float, error: float, low: float, high: float
) -> LossTable:
    """`error` is a rough standard error."""
    n, edges = kinks.n, _edges(kinks, estimate, error, low, high)
    centre = int(np.searchsorted(edges, estimate))
    # Run k has the kinks above edge k - 1, up to edge k itself and those that coincide with it.
    cuts = np.searchsorted(kinks.points, edges + kinks.tolerance)
    bounds, marks = np.concatenate([[0], cuts, [len(kinks.points)]]), np.append(edges, 0)
    jumps, bends = np.zeros((2, len(marks), n))
    groups = np.flatnonzero(np.diff(bounds[:-1] // _AT_ONCE, prepend=-1)).tolist()
    for first, stop in pairwise([*groups, len(marks)]):
        own, lengths = slice(bounds[first], bounds[stop]), np.diff(bounds[first : stop + 1])
        run, jump = np.repeat(np.arange(stop - first) * n, lengths), kinks.pairs["jump"][own].copy()
        bend = (np.repeat(marks[first:stop], lengths) - kinks.points[own]) * jump
        for place in (run + kinks.pairs[end][own] for end in ("first", "second")):
            for table, values in ((jumps, jump), (bends, bend)):
                table[first:stop] += np.bincount(place, values, (stop - first) * n).reshape(-1, n)
    left, right = (np.bincount(i, v, n) + np.bincount(j, v, n) for i, j, v in kinks.open_ends)
    # Slopes are summed inward and losses outward, for the reason that `sorted_kinks` gives.
    inward = left + np.cumsum(jumps[:centre], 0), right - np.cumsum(jumps[:centre:-1], 0)[::-1]
    slope = np.concatenate(inward)[:-1]
    rises = slope * np.diff(edges)[:, None] + bends[1:-1]
    outward = (
        -np.cumsum(rises[:centre][::-1], 0)[::-1],
        np.zeros((1, n)),
        np.cumsum(rises[centre:], 0),
    )
    stops = np.searchsorted(kinks.points, edges[1:])
    loss = np.ascontiguousarray(np.concatenate(outward).T)
    return LossTable(kinks, edges, centre, cuts[:-1], stops, loss, slope, _LOOK_AHEAD * error)


def _outward(loss: Floats, distance: Floats, look_ahead: float) -> tuple[Ints, Floats]:
    """For each column, the first edge with none lower just beyond it, and its loss."""
    lanes, index = np.arange(loss.shape[1]), np.arange(len(distance), dtype=np.int16)
    falls = np.ones(loss.shape, bool)
    np.less(loss[1:], np.fmin.accumulate(loss[:-1]), out=falls[1:])
    best = np.maximum.accumulate(falls * index[:, None])
    # The furthest back that the best may be, if the search is to go past each edge.
    earliest = np.searchsorted(distance, np.append(distance[1:], np.inf) - look_ahead)
    stops = best < np.minimum(earliest, index).astype(np.int16)[:, None]
    stops[-1] = True
    found = best[stops.argmax(0), lanes]
    return found.astype(np.intp), loss[found, lanes]


def _lowest_inside(table: LossTable, w: Floats, cell: Ints) -> tuple[Floats, Floats]:
    """The lowest kink within each lane's cell, and its loss less the left edge's."""
    kinks, lengths = table.kinks, (table.stops - table.starts)[cell]
    where, rise = np.zeros(len(cell)), np.full(len(cell), np.inf)
    flat, order = w.ravel(), np.argsort(-lengths)[: np.count_nonzero(lengths > 0)]
    at_edge = np.einsum("ln,ln->l", w, table.slope[cell])
    while len(order):
        longest = lengths[order[0]]
        size = min(_AT_ONCE // longest, np.count_nonzero(2 * lengths[order] > longest))
        part, order = order[: max(size, 1)], order[max(size, 1) :]
        own, row = cell[part], part * kinks.n
        # A short cell repeats its last kink, at no distance, which changes nothing.
        kink = np.minimum(table.starts[own] + np.arange(longest)[:, None], table.stops[own] - 1)
        points, pairs = kinks.points.take(kink), kinks.pairs.take(kink[:-1])
        values = np.empty(kink.shape)
        values[0] = at_edge[part]
        weights = flat.take(row + pairs["first"]) + flat.take(row + pairs["second"])
        np.multiply(weights, pairs["jump"], out=values[1:])
        np.cumsum(values, 0, out=values)
        values[0] *= points[0] - table.edges[own]
        values[1:] *= points[1:] - points[:-1]
        best = np.cumsum(values, 0, out=values).argmin(0), np.arange(len(part))
        where[part], rise[part] = points[best], values[best]
    return where, rise


def local_minima(table: LossTable, w: Floats) -> Floats:
    """The minimum for each row of weights."""
    edges, centre, lanes = table.edges, table.centre, np.arange(len(w))
    loss = times(w, table.loss)
    (back, left), (on, right) = (
        _outward(loss.T[side], np.abs(edges[side] - edges[centre]), table.look_ahead)
        for side in (slice(centre, None, -1), slice(centre, None))
    )
    edge = np.where(left < right, centre - back, centre + on)
    if len(edges) == 1:
        return edges[edge]
    onward = np.minimum(edge, len(edges) - 2)
    cell = np.where(
        np.einsum("ln,ln->l", w, table.slope[onward]) < 0, onward, np.maximum(edge - 1, 0)
    )
    where, rise = _lowest_inside(table, w, cell)
    return np.where(rise + loss[lanes, cell] < loss[lanes, edge], where, edges[edge])
