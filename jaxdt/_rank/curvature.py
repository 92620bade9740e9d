"""The shape of the loss near a point: its Hessian, and each row's share of its gradient."""

from collections.abc import Callable

import numpy as np

from .._core.solver.problem import TYPICAL_CURVATURE
from .._core.solver.single_pass import GRADIENT, ROUGH_GRADIENT
from .._types import Floats
from .minimisers.batch import Batch, PassResults, Query, gradient_table, run_queries
from .minimisers.interface import Metrics, metric_from
from .minimisers.stacked_data import MANY_ROWS

# Far beyond the tolerance for ties, and far short of the next kink.
_NUDGE = 1e-7
# A normal covariate has a kurtosis of 3, and a level with a share s of the rows about 1 / s.
_ORDINARY_KURTOSIS = 4.0
# The typical curvature counts for as much as the estimate from so many rows.
_PRIOR_ROWS = 10


def nudged(beta: Floats, way: int = 1) -> Floats:
    """A point just beside each, in a direction that lies in no kink.

    At a vertex itself, rounding would decide on which side of its kink each tied pair falls.
    """
    return beta + way * _NUDGE * np.cos(np.arange(1, beta.shape[1] + 1))


def _concentration(batch: Batch) -> Floats:
    """For each problem and axis, how many times fewer rows it moves than an ordinary covariate."""
    if batch.kurtosis is None:
        return np.ones((len(batch), batch.p))
    return np.maximum(batch.kurtosis[batch.which] / _ORDINARY_KURTOSIS, 1)


def bandwidths(batch: Batch) -> Floats:
    """For each problem and axis, a step over enough kinks to show the smooth trend of the loss.

    It moves differences of residuals by about m^(-1/4) of their scale, as a kernel estimate would,
    where m is the number of rows that it moves. A small level's axis moves few rows, and far.
    """
    return (batch.rows[:, None] * _concentration(batch)) ** -0.25 / np.sqrt(2)


def hessian(
    batch: Batch, beta: Floats, at: Callable[[Batch, Floats], Batch] | None = None
) -> Query:
    """Central differences of the gradient. `at` may adapt each problem to its own point."""
    count, p = beta.shape
    step, many = bandwidths(batch)[:, None], batch.repeat(2 * p)
    points = nudged(beta)[:, None, :] + step * np.concatenate([np.eye(p), -np.eye(p)])
    points = points.reshape(-1, p)

    def read(found: PassResults) -> Floats:
        sides = found.gradient.reshape(count, 2, p, p)
        return np.asarray((sides[:, 0] - sides[:, 1]).mT / (2 * step))

    return Query(many if at is None else at(many, points), points, ROUGH_GRADIENT, read)


def steering_metric(batch: Batch, curvature: Floats) -> Metrics:
    """A metric for descent, from each problem's estimated Hessian.

    Along an axis that moves few rows the estimate is mostly noise, and one that is too low would
    throw those rows onto the plateau. So there the typical curvature is added.
    """
    concentration = _concentration(batch)
    rows = batch.rows[:, None] / (_ORDINARY_KURTOSIS * concentration)
    share = (1 - 1 / concentration) * _PRIOR_ROWS / (_PRIOR_ROWS + rows)
    prior = TYPICAL_CURVATURE * batch.n**2 * share[:, None] * np.eye(batch.p)
    return metric_from(curvature + prior, batch.n)


def typical_metric(batch: Batch) -> Metrics:
    """A metric that needs no pass. It errs toward short steps, and BFGS then lengthens them."""
    eye, typical = np.tile(np.eye(batch.p), (len(batch), 1, 1)), TYPICAL_CURVATURE * batch.n**2
    return Metrics(eye * typical, eye / typical)


def metric_at(batch: Batch, beta: Floats) -> Metrics:
    return steering_metric(batch, run_queries(hessian(batch, beta))[0])


def invert(curvature: Floats, n: int, flat: Floats) -> tuple[Floats, Floats]:
    """The inverse of one Hessian, and any more directions in which it does not curve upward.

    Those, and the `flat` ones that are known, are given the typical curvature. They have little to
    do with the other directions, which then get about the inverse that they would have alone.
    """
    typical = TYPICAL_CURVATURE * n * n
    curvature = curvature + typical * np.linalg.pinv(flat, 1e-6) @ flat
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    level = values <= 1e-9 * n * n
    mended = curvature + (vectors * level * (typical - values)) @ vectors.T
    return np.asarray(np.linalg.inv(mended), float), vectors.T[level]


def row_gradients(batch: Batch, beta: Floats) -> Query:
    """Each row's share of the gradient, with the pairs that tie at `beta` counted both ways."""
    ways = (1,) if batch.n > MANY_ROWS else (1, -1)
    return gradient_table(batch, np.stack([nudged(beta, way) for way in ways], 1))


def jumps(batch: Batch, beta: Floats, ways: Floats) -> Query:
    """How much the slope along each of the (problems, any, p) unit vectors jumps at `beta`."""
    count, times, p = ways.shape
    points = beta[:, None] + _NUDGE * np.concatenate([ways, -ways], 1)

    def read(found: PassResults) -> Floats:
        sides = found.gradient.reshape(count, 2, times, p)
        return np.asarray(((sides[:, 0] - sides[:, 1]) * ways).sum(2))

    return Query(batch.repeat(2 * times), points.reshape(-1, p), GRADIENT, read)
