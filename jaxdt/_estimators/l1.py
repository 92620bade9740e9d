"""The paper's iterative L1 algorithm: least absolute deviations over the pairs comparable now."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.pairs import Windows
from .._solver.batch import Batch, select
from .._solver.minimise import Solution, metric_from, minimise
from .._types import Floats
from .curvature import hessian
from .frame import Frame

_MOST_ITERATIONS = 500


def _convex(frame: Frame, batch: Batch, beta: Floats) -> Batch:
    e, data = batch.residuals(beta), select(batch.data, batch.which)
    margin = data.tolerance[:, None]  # a pair at its cap is not comparable, however it rounds
    fields: Any = e, e + data.above - margin, e - data.below + margin
    return replace(batch, data=frame.untruncated().data, frozen=Windows(*fields))


def convex_metric(frame: Frame, beta: Floats) -> Any:
    """The curvature of each data set's L1 problem at `beta`."""
    return metric_from(hessian(_convex(frame, frame.batch(), beta), beta), frame.n)


def iterate_l1(frame: Frame, batch: Batch, start: Floats, metric: Any) -> Solution:
    """Iterate to a point that minimises its own L1 problem, and so is stationary for the loss."""
    beta, on = start.copy(), np.arange(len(batch))
    certified, passes, reach = np.zeros(len(batch), bool), np.zeros(len(batch), int), None
    for _ in range(_MOST_ITERATIONS):
        convex = _convex(frame, batch[on], beta[on])
        found = minimise(convex, beta[on], select(metric, on), reach=reach)
        # Keeping the old point when it is as low stops a walk along a flat floor.
        lower = convex.loss(found.beta) < convex.loss(beta[on]) * (1 - 1e-14)
        passes[on] += found.passes + 2
        certified[on] = found.certified & ~lower
        on, reach = on[lower], found.reach[lower]
        beta[on] = found.beta[lower]
        if not len(on):
            break
    return Solution(beta, certified, passes, np.empty(len(batch)))
