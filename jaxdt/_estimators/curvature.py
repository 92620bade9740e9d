"""The shape of the loss near a point: its Hessian, and each row's share of its gradient."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._solver.batch import Batch
from .._solver.minimise import nudged
from .._solver.problem import pulls_at
from .._types import Floats

# Above this many rows a pass is dear, and single pairs and ripples are negligible.
MANY_ROWS = 3584


def repeat(batch: Batch, times: int) -> Batch:
    """Each problem `times` over, in consecutive lanes."""
    return batch[np.repeat(np.arange(len(batch)), times)]


def losses(batch: Batch, points: Floats) -> Floats:
    """Each problem's loss at several points, of shape (problems, points, p)."""
    count, times, p = points.shape
    lanes = np.repeat(np.arange(count), times)
    return batch.loss(points.reshape(-1, p), lanes).reshape(count, times)


def hessian(
    batch: Batch, beta: Floats, gradient: Callable[[Floats], Floats] | None = None
) -> Floats:
    """Central differences of the gradient, over enough kinks to see the smooth trend.

    The step moves differences of residuals by about n^(-1/4) of their scale: a kernel estimate.
    """
    count, p = beta.shape
    # A step along one axis can leave pairs tied, with their sides left to rounding.
    beta, step = nudged(beta, 1e-7), batch.n**-0.25 / np.sqrt(2)
    points = (beta[:, None, :] + step * np.concatenate([np.eye(p), -np.eye(p)])).reshape(-1, p)
    lanes = np.repeat(np.arange(count), 2 * p)
    found = batch.gradient(points, lanes) if gradient is None else gradient(points)
    found = found.reshape(count, 2, p, p)
    return np.asarray((found[:, 0] - found[:, 1]).mT / (2 * step))


def row_gradients(batch: Batch, beta: Floats) -> Floats:
    """The (problems, n, p) array g for which weights w give the gradient ``w @ g``.

    Row i's entry is ``-sum_j sign_ij (x_i - x_j)``. A pass with a covariate in place of the
    weights gives ``sum_j sign_ij (x_i + x_j)``, and one with ones gives the rest.
    """
    # At a vertex, rounding would pick the sides of tied pairs. So step off it.
    ways = (1,) if batch.n > MANY_ROWS else (1, -1)
    return np.mean([_row_gradients(batch, nudged(beta, way * 1e-7)) for way in ways], axis=0)


def _row_gradients(batch: Batch, beta: Floats) -> Floats:
    count, p = beta.shape
    X = batch.data.X[batch.which]
    probes = np.concatenate([2 * batch.w[:, None, :], X], axis=1).reshape(count * (p + 1), -1)
    pulls = replace(repeat(batch, p + 1), w=probes).run(pulls_at, np.repeat(beta, p + 1, 0))[1]
    pulls = pulls.reshape(count, p + 1, -1)
    return np.ascontiguousarray((pulls[:, 1:] - X * pulls[:, :1]).mT[:, : batch.n])


def covariance(influence: Floats) -> Floats:
    centred = influence - influence.mean(1, keepdims=True)
    return np.asarray(centred.mT @ centred)
