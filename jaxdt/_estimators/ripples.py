"""Choose the lowest of the small minima that ripple the floor of a valley.

Concave kinks are nearly as dense as convex ones, so the slope is a noisy trend. It changes sign
many times within about `_RIPPLE` pulls a coefficient of the smooth minimum.
"""

from typing import Any

import numpy as np

from .._solver.batch import Batch, assign, select
from .._solver.minimise import Solution, minimise
from .._types import Floats, Ints

_RIPPLE = 25.0
# Ripples shallower than this share of the loss are not worth a replicate's second start.
_SHALLOW = 2.5e-5
_STARTS = 16


def directions(count: int, p: int, seed: int) -> Floats:
    """Unit vectors in opposite pairs. They are fixed, so that an estimate has no seed."""
    half = np.random.default_rng(seed).normal(size=((count + 1) // 2, p))
    half /= np.linalg.norm(half, axis=1, keepdims=True)
    return np.stack([half, -half], 1).reshape(-1, p)[:count]


def inside(batch: Batch, points: Floats) -> Floats:
    """Points of shape (problems, any, p), moved inside the bounds."""
    if batch.penalty is None:
        return points
    axes, inverse, low, high, _, _ = batch.penalty
    theta = points @ axes.mT
    return np.asarray(points + (np.clip(theta, low[:, None], high[:, None]) - theta) @ inverse.mT)


def _lowest(
    batch: Batch, centre: Floats, pulls: Floats, metric: Any, reach: Floats | None
) -> tuple[Solution, Floats]:
    """The best minimum, and its loss, from starts where the gradient would be each of `pulls`."""
    count, starts = len(batch), len(pulls)
    lanes = np.repeat(np.arange(count), starts)
    points = centre[:, None] + (metric.inverse[:, None] * pulls[:, None, :]).sum(3)
    points = inside(batch, points).reshape(len(lanes), -1)
    found = minimise(batch[lanes], points, select(metric, lanes), reach=select(reach, lanes))
    values = batch.loss(found.beta, lanes).reshape(count, starts)
    certified = found.certified.reshape(count, starts)
    values = np.where(certified | ~certified.any(1, keepdims=True), values, np.inf)
    # Among equals take the first, lest rounding choose along a flat floor.
    first = (values <= values.min(1, keepdims=True) * (1 + 1e-14)).argmax(1)
    best = select(found, np.arange(count) * starts + first)
    return best._replace(passes=(found.passes + 1).reshape(count, starts).sum(1)), values.min(1)


def lowest_near(batch: Batch, centre: Floats, metric: Any, reach: Floats | None) -> Solution:
    """Start from within a ripple out to a standard error, for the coarser ripples of tied data."""
    p = batch.p
    sizes = np.geomspace(_RIPPLE * p / 2, max(batch.n**1.5 / 8 * p**0.5, 2 * _RIPPLE * p), _STARTS)
    sizes[0] = 0
    return _lowest(batch, centre, directions(_STARTS, p, 1) * sizes[:, None], metric, reach)[0]


def hops_needed(metric: Any, loss: Floats) -> Ints:
    """How many times a replicate should restart: none unless the rows are few for the model."""
    p = metric.inverse.shape[1]
    depth = _RIPPLE**2 * p * np.trace(metric.inverse, axis1=1, axis2=2) / 2
    excess = depth / np.maximum(_SHALLOW * loss, 1e-12)
    return np.clip(np.ceil(np.log(excess) / np.log(5)), 0, 4).astype(int)


def hop(batch: Batch, found: Solution, metric: Any, hops: Ints) -> Solution:
    """Restart each problem to either side of its best minimum so far, and keep any improvement."""
    on = np.flatnonzero(hops)
    values = np.empty(len(batch))
    if len(on):
        values[on] = batch.loss(found.beta[on], on)
    for k in range(hops.max()):
        on = np.flatnonzero(hops > k)
        pulls = directions(2, batch.p, k) * _RIPPLE * batch.p * (1, 2, 0.5, 1)[k]
        other, loss = _lowest(batch[on], found.beta[on], pulls, select(metric, on), found.reach[on])
        found.passes[on] += other.passes
        better = other.certified & ((loss < values[on] * (1 - 1e-14)) | ~found.certified[on])
        assign(found, on[better], select(other._replace(passes=found.passes[on]), better))
        values[on[better]] = loss[better]
    return found
