"""The global minimum for one covariate, by visiting every breakpoint of the loss."""

from typing import NamedTuple

import numpy as np

from .._kernels.pairs import Levels
from .._solver.batch import Batch, select
from .._solver.exact import slack
from .._types import Floats


class Sweep(NamedTuple):
    best: float
    others: Floats  # the deepest dip on each side of it, or `best` again where there is none


def _breakpoints(batch: Batch, lane: int) -> tuple[Floats, Floats, list[float]]:
    """Where the slope changes, in order; by how much; and the size of the slope at either end."""
    data, w, frozen = select(batch.data, batch.which[lane]), batch.w[lane], batch.frozen
    x, y = data.X[0, : batch.n], data.y
    i, j = np.nonzero(x[:, None] > x[None, :])
    dx, dy, weight = x[i] - x[j], y[i] - y[j], w[i] + w[j]
    if isinstance(frozen, Levels):
        rank, level = np.asarray(frozen.order[lane]), np.asarray(frozen.weight[lane])
        weight *= np.where(rank[i] < rank[j], level[i], level[j])
    pull = weight * dx
    where, change, ends = [dy / dx], [2 * pull], []
    for sign, high, low in ((-1, i, j), (1, j, i)):
        cap = np.minimum(data.above[low], data.below[high])
        capped = np.isfinite(cap)
        where.append((dy + sign * cap)[capped] / dx[capped])
        change.append(-pull[capped])
        ends.append(pull[~capped].sum())
    if batch.penalty is not None:
        marks = np.array([batch.penalty.low[lane, 0], batch.penalty.high[lane, 0]])
        where.append(marks[np.isfinite(marks)])
        change.append(np.zeros_like(where[-1]))
    points = np.concatenate(where)
    order = np.argsort(points)
    return points[order], np.concatenate(change)[order], ends


def _profile(points: Floats, change: Floats, ends: list[float]) -> tuple[Floats, Floats]:
    """The slopes around the breakpoints, and the loss at them less its value near zero.

    Slopes are summed inward and values outward, so that rounding is never multiplied by the huge
    distance to a breakpoint of two nearly equal covariates.
    """
    middle = min(int(np.searchsorted(points, 0)), len(points) - 1)
    left = np.cumsum(np.concatenate([[-ends[0]], change[:middle]]))
    right = np.cumsum(np.concatenate([[ends[1]], -change[:middle:-1]]))[::-1]
    slopes = np.concatenate([left, right])
    rises = slopes[1:-1] * np.diff(points)
    values = [-np.cumsum(rises[:middle][::-1])[::-1], np.zeros(1), np.cumsum(rises[middle:])]
    return slopes, np.concatenate(values)


def _deepest_dip(points: Floats, values: Floats) -> float:
    return float(points[np.argmax(np.maximum.accumulate(values) - values)])


def sweep(batch: Batch, lane: int) -> Sweep:
    """The middle of the lowest stretch, or its finite end if it goes on for ever."""
    points, change, ends = _breakpoints(batch, lane)
    slopes, values = _profile(points, change, ends)
    low, high = -np.inf, np.inf
    if batch.penalty is not None:
        low, high = batch.penalty.low[lane, 0], batch.penalty.high[lane, 0]
    first, last = np.searchsorted(points, low), np.searchsorted(points, high, side="right")
    points, values, slopes = points[first:last], values[first:last], slopes[first : last + 1]

    lowest = np.flatnonzero(values <= values.min() + 1e-16 * batch.n**2)
    k = lowest[np.argmin(np.abs(points[lowest]))]
    edges = np.concatenate([[low], points, [high]])
    tolerance = batch.data.tolerance[batch.which[lane]]
    sloping = np.flatnonzero((np.abs(slopes) > slack(batch.n)) & (np.diff(edges) > tolerance))
    before, after = sloping[sloping <= k], sloping[sloping > k]
    stretch = [
        edges[before[-1] + 1] if len(before) else low,
        edges[after[0]] if len(after) else high,
    ]
    finite = [end for end in stretch if np.isfinite(end)] or [0.0]
    dips = _deepest_dip(points[k::-1], values[k::-1]), _deepest_dip(points[k:], values[k:])
    return Sweep(float(np.mean(finite)), np.array(dips))
