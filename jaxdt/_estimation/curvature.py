"""The shape of the loss near a point: its Hessian, and each row's share of its gradient."""

from collections.abc import Callable

import numpy as np

from .._core.solver.single_pass import GRADIENT
from .._types import Floats
from .minimisers.batch import Batch, Measured, Query, gradient_table, run_queries
from .minimisers.interface import Metric, metric_from
from .standardise import MANY_ROWS

# Far beyond the tolerance for ties, and far short of the next kink.
_NUDGE = 1e-7


def _nudged(beta: Floats, way: int = 1) -> Floats:
    """At a vertex, rounding would pick the sides of tied pairs. No lattice follows this way off."""
    return beta + way * _NUDGE * np.cos(np.arange(1, beta.shape[1] + 1))


def hessian(
    batch: Batch, beta: Floats, at: Callable[[Batch, Floats], Batch] | None = None
) -> Query:
    """Central differences of the gradient, over enough kinks to see the smooth trend.

    The step moves differences of residuals by about n^(-1/4) of their scale: a kernel estimate.
    `at` may change each problem to suit the point where it is differenced.
    """
    count, p = beta.shape
    step, many = batch.rows[:, None, None] ** -0.25 / np.sqrt(2), batch.repeat(2 * p)
    points = _nudged(beta)[:, None, :] + step * np.concatenate([np.eye(p), -np.eye(p)])
    points = points.reshape(-1, p)

    def read(found: Measured) -> Floats:
        sides = found.gradient.reshape(count, 2, p, p)
        return np.asarray((sides[:, 0] - sides[:, 1]).mT / (2 * step))

    return Query(many if at is None else at(many, points), points, GRADIENT, read)


def metric_at(batch: Batch, beta: Floats) -> Metric:
    return metric_from(run_queries(hessian(batch, beta))[0], batch.n)


def row_gradients(batch: Batch, beta: Floats) -> Query:
    """Each row's share of the gradient, with the pairs that tie at `beta` counted both ways."""
    ways = (1,) if batch.n > MANY_ROWS else (1, -1)
    return gradient_table(batch, np.stack([_nudged(beta, way) for way in ways], 1))


def jumps(batch: Batch, beta: Floats, ways: Floats) -> Query:
    """How much the slope along each of the (problems, any, p) unit vectors jumps at `beta`."""
    count, times, p = ways.shape
    points = beta[:, None] + _NUDGE * np.concatenate([ways, -ways], 1)

    def read(found: Measured) -> Floats:
        sides = found.gradient.reshape(count, 2, times, p)
        return np.asarray(((sides[:, 0] - sides[:, 1]) * ways).sum(2))

    return Query(batch.repeat(2 * times), points.reshape(-1, p), GRADIENT, read)
