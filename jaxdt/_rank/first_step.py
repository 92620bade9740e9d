"""Predict each replicate's minimum from a table of row gradients, which saves it a pass or two.

Newton's step takes every replicate's Hessian to be the estimate's. On a large table that error is
several times the exact step's reach. Row gradients on both sides of the estimate, along each axis
of its covariance, give a replicate's own gradient there as a weighted sum.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.planning import SWEEP_ABOVE
from .._types import Floats
from .minimisers.batch import Batch, gradient_table, run_queries
from .point_estimate import Estimate

# A table takes 2p(p + 1) passes, and 2p² numbers for each row.
_MOST_COVARIATES, _MOST_NUMBERS = 6, 2**23
# The table's points lie so many standard errors from the estimate.
_SPACING = 1.3
_ITERATIONS = 4


class GradientTable(NamedTuple):
    axes: Floats  # (sets, p, p) each row is the step to a point
    changes: Floats  # (sets, n, 2p²) in the row gradients: at each point, and then at its opposite


def tabulate(batch: Batch, found: Estimate) -> GradientTable | None:
    """For each data set of `batch`, or None where it would not repay its cost."""
    (sets, p), n = found.wilcoxon.beta.shape, batch.n
    if n <= SWEEP_ABOVE or p > _MOST_COVARIATES or 2 * sets * n * p * p > _MOST_NUMBERS:
        return None
    variances, vectors = np.linalg.eigh(found.rough)
    axes = _SPACING * np.sqrt(variances)[:, :, None] * vectors.mT
    points = found.wilcoxon.beta[:, None] + np.concatenate([axes, -axes], 1)
    (rows,) = run_queries(gradient_table(batch.repeat(2 * p), points.reshape(-1, 1, p)))
    changes = rows.reshape(sets, 2 * p, n, p) - found.row_gradients[:, None]
    return GradientTable(axes, changes.transpose(0, 2, 1, 3).reshape(sets, n, -1))


def aimed_gradient(batch: Batch, found: Estimate, table: GradientTable | None) -> Floats:
    """For each replicate, the gradient from which Newton's step leads to its predicted minimum."""
    gradient = batch.weighted_sum(found.row_gradients)
    if table is None:
        return gradient
    changes = batch.weighted_sum(table.changes).reshape(len(batch), -1, batch.p)
    to_axes = (np.linalg.inv(table.axes.mT) @ found.metric.inverse)[batch.which]
    aimed, last = gradient, np.full((len(batch), 1), np.inf)
    for _ in range(_ITERATIONS):
        steps = -(to_axes * aimed[:, None]).sum(2)
        shares = np.maximum(np.concatenate([steps, -steps], 1), 0)
        left = gradient + (shares[:, :, None] * changes).sum(1)
        # A correction that does not shrink shows that the loss is far from quadratic.
        size = np.linalg.norm(left, axis=1, keepdims=True)
        last = np.where(size < np.minimum(last, np.linalg.norm(gradient, axis=1)[:, None]), size, 0)
        aimed = aimed + np.where(last > 0, left, 0)
    return np.asarray(aimed)
