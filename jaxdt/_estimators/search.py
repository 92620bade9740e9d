"""Look for the lowest minimum of a loss that is not convex."""

from typing import Any, NamedTuple

import numpy as np

from .._runtime.padding import padded_size
from .._solver.batch import Batch, Data
from .._solver.minimise import approach, metric_from, minimise
from .._solver.problem import PADDING
from .._types import Flags, Floats
from .curvature import MANY_ROWS, hessian, losses, repeat
from .ripples import directions, inside, lowest_near
from .sweep import sweep

_STARTS = 16
# Above `MANY_ROWS` rows, the wide search looks at a subsample of this size.
_SUBSAMPLE = 1750


class Minimum(NamedTuple):
    """One minimum for each problem."""

    beta: Floats
    certified: Flags
    reach: Floats | None
    others: Floats  # (problems, any, p) points that may be rival minima


def _thinned(batch: Batch) -> Batch:
    """The same problems on evenly spaced rows, which the canonical order makes representative."""
    rows = np.linspace(0, batch.n - 1, _SUBSAMPLE).astype(int)

    def thin(values: Any, fill: float = 0) -> Any:
        widths = [(0, 0)] * (values.ndim - 1) + [(0, padded_size(_SUBSAMPLE) - _SUBSAMPLE)]
        return np.pad(values[..., rows], widths, constant_values=fill)

    X, y, above, below, group, tolerance = batch.data
    data = Data(thin(X), thin(y, PADDING), thin(above), thin(below), thin(group), tolerance)
    return Batch(data, _SUBSAMPLE, batch.which, thin(batch.w), penalty=batch.penalty)


def _valleys(batch: Batch, zero: Floats, starts: int = _STARTS) -> Floats:
    """Descend a broad surrogate from scattered starts, and sort the ends by their loss.

    The origin is near the naive fit, which truncation tends to pull toward `zero`. So some starts
    lie along the line through the two, and the rest on shells around the origin.
    """
    count, p = zero.shape
    away = -zero / np.maximum(np.linalg.norm(zero, axis=1, keepdims=True), 1e-9)
    line = away[:, None, :] * np.array([0, 1, 3, -1.5])[:, None]
    radii = np.repeat(np.geomspace(1, 6, starts // 2 - 2), 2)
    shells = np.broadcast_to(directions(starts - 4, p, 0) * radii[:, None], (count, starts - 4, p))
    points = inside(batch, np.concatenate([line, shells], 1)).reshape(-1, p)
    guess = np.broadcast_to(np.eye(p) * batch.n**2 / 5, (len(points), p, p))
    found = approach(
        repeat(batch, starts),
        np.arange(len(points)),
        points,
        None,
        metric_from(guess, batch.n),
        step=np.full(len(points), 0.01),
        bursts=(10 + p // 2,),
        width=0.1,
    )
    ends = np.where(found.settled[:, None], found.trial, found.memory.beta).reshape(
        count, starts, p
    )
    return _by_loss(batch, ends)


def _by_loss(batch: Batch, points: Floats) -> Floats:
    order = np.argsort(losses(batch, points), axis=1, kind="stable")
    return np.take_along_axis(points, order[:, :, None], 1)


def descend(batch: Batch, start: Floats) -> Minimum:
    """The minimum that descent from `start` reaches."""
    start = inside(batch, start[:, None])[:, 0]
    found = minimise(batch, start, metric_from(hessian(batch, start), batch.n))
    return Minimum(found.beta, found.certified, found.reach, np.empty((len(batch), 0, batch.p)))


def polish(batch: Batch, start: Floats, reach: Floats | None = None) -> Minimum:
    """The lowest of the small minima that ripple the floor of the valley around `start`."""
    if batch.n > MANY_ROWS:
        return descend(batch, start)  # the ripples are thousandths of a standard error wide
    best = lowest_near(batch, start, metric_from(hessian(batch, start), batch.n), reach)
    return Minimum(best.beta, best.certified, best.reach, np.empty((len(batch), 0, batch.p)))


def sweep_all(batch: Batch) -> Minimum:
    found = [sweep(batch, lane) for lane in range(len(batch))]
    beta, others = np.array([f.best for f in found]), np.array([f.others for f in found])
    return Minimum(beta[:, None], np.ones(len(batch), bool), None, others[:, :, None])


def is_swept(batch: Batch) -> bool:
    return batch.p == 1 and batch.n <= MANY_ROWS


def search(batch: Batch, zero: Floats) -> Minimum:
    """The lowest minimum found: global for one covariate, else the best of many starts."""
    if is_swept(batch):
        return sweep_all(batch)
    small = batch if batch.n <= MANY_ROWS else _thinned(batch)
    if batch.p == 1:
        swept = sweep_all(small)
        ends = np.concatenate([swept.beta[:, None], swept.others], 1)
    else:
        ends = _valleys(small, zero)
    if small is not batch:
        ends = _contenders(small, ends)
        ends = _by_loss(batch, ends) if ends.shape[1] > 1 else ends
    return polish(batch, ends[:, 0])._replace(others=ends[:, 1:])


def _contenders(small: Batch, ends: Floats) -> Floats:
    """Up to three distinct valleys of each subsample that all the rows might rank the lowest."""
    kept = []
    for points, values in zip(ends, losses(small, ends), strict=True):
        chosen = [points[0]]
        for point in points[values < values[0] * (1 + 2 / np.sqrt(small.n))]:
            if len(chosen) < 3 and np.linalg.norm(point - chosen, axis=1).min() > 0.5:
                chosen.append(point)
        kept.append(chosen)
    longest = max(map(len, kept))
    return np.array([chosen + chosen[:1] * (longest - len(chosen)) for chosen in kept])
