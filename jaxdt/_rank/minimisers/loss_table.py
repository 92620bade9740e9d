"""One covariate: every replicate from one table of per-row losses, with nothing compiled.

The sorted kinks are cut into cells. A replicate's loss at every edge is its weights times the
table. It descends among the edges, and then takes the lowest kink in the cell on the downhill side
of the edge where it stopped. That cell's far edge is no lower, so this is an exact local minimum.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from .sorted_kinks import SortedKinks
from .stacked_data import times

# Cells grow with the distance from the estimate, as the replicates thin out. The kinks in the
# nearest are this share of the root of all, which balances the table's cost against the cells'.
_NEAREST = 0.25
# Every so many cells on a side, their size doubles.
_DOUBLING = 20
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
    lengths = np.diff(cuts, prepend=0, append=len(kinks.points))
    run = np.repeat(np.arange(len(lengths)) * n, lengths)
    to_edge = np.repeat(np.append(edges, 0), lengths) - kinks.points
    first, second = run + kinks.first, run + kinks.second

    def by_row(values: Floats) -> Floats:
        size = len(lengths) * n
        total = np.bincount(first, values, size) + np.bincount(second, values, size)
        return np.asarray(total, float).reshape(-1, n)

    jumps, bends = by_row(kinks.jump), by_row(kinks.jump * to_edge)[1:-1]
    left, right = (np.bincount(i, v, n) + np.bincount(j, v, n) for i, j, v in kinks.open_ends)
    # Slopes are summed inward and losses outward, for the reason that `sorted_kinks` gives.
    inward = left + np.cumsum(jumps[:centre], 0), right - np.cumsum(jumps[:centre:-1], 0)[::-1]
    slope = np.concatenate(inward)[:-1]
    rises = slope * np.diff(edges)[:, None] + bends
    outward = (
        -np.cumsum(rises[:centre][::-1], 0)[::-1],
        np.zeros((1, n)),
        np.cumsum(rises[centre:], 0),
    )
    stops = np.searchsorted(kinks.points, edges[1:])
    loss = np.ascontiguousarray(np.concatenate(outward).T)
    return LossTable(kinks, edges, centre, cuts[:-1], stops, loss, slope, _LOOK_AHEAD * error)


def _outward(loss: Floats, distance: Floats, look_ahead: float) -> tuple[Ints, Floats]:
    """For each row, the first edge with none lower just beyond it, and its loss."""
    lanes, index = np.arange(len(loss)), np.arange(len(distance), dtype=np.int16)
    lowest = np.minimum.accumulate(loss, axis=1)
    falls = np.ones(loss.shape, bool)
    falls[:, 1:] = loss[:, 1:] < lowest[:, :-1]
    best = np.maximum.accumulate(falls * index, axis=1)
    # The furthest back that the best may be, if the search is to go past each edge.
    earliest = np.searchsorted(distance, np.append(distance[1:], np.inf) - look_ahead)
    stops = best < np.minimum(earliest, index)
    stops[:, -1] = True
    found = best[lanes, stops.argmax(1)]
    return found.astype(np.intp), loss[lanes, found]


def _lowest_inside(table: LossTable, w: Floats, cell: Ints) -> tuple[Floats, Floats]:
    """The lowest kink within each lane's cell, and its loss less the left edge's."""
    kinks, lengths = table.kinks, (table.stops - table.starts)[cell]
    where, rise = np.zeros(len(cell)), np.full(len(cell), np.inf)
    flat, order = w.ravel(), np.argsort(-lengths)[: np.count_nonzero(lengths > 0)]
    while len(order):
        longest = lengths[order[0]]
        part, order = np.split(order, [max(1, _AT_ONCE // longest)])
        own, row = cell[part], part[:, None] * kinks.n
        # A short cell repeats its last kink, at no distance, which changes nothing.
        kink = np.minimum(table.starts[own, None] + np.arange(longest), table.stops[own, None] - 1)
        points = kinks.points[kink]
        slopes = np.empty((len(part), longest + 1))
        slopes[:, 0] = np.einsum("ln,ln->l", w[part], table.slope[own])
        slopes[:, 1:] = (
            flat[row + kinks.first[kink]] + flat[row + kinks.second[kink]]
        ) * kinks.jump[kink]
        gaps = np.diff(points, axis=1, prepend=table.edges[own, None])
        values = np.cumsum(np.cumsum(slopes[:, :-1], axis=1) * gaps, axis=1)
        best = np.arange(len(part)), values.argmin(1)
        where[part], rise[part] = points[best], values[best]
    return where, rise


def local_minima(table: LossTable, w: Floats) -> Floats:
    """The minimum for each row of weights."""
    edges, centre, lanes = table.edges, table.centre, np.arange(len(w))
    loss = times(w, table.loss)
    (back, left), (on, right) = (
        _outward(loss[:, side], np.abs(edges[side] - edges[centre]), table.look_ahead)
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
