"""The paper's iterative L1 algorithm: least absolute deviations over the pairs comparable now."""

from dataclasses import replace

import numpy as np

from .._core.kernels.pairs import FrozenWindows
from .._types import Floats
from .curvature import metric_at
from .minimisers.batch import Batch
from .minimisers.choose import minimise
from .minimisers.interface import Metrics, Minimised, Start
from .minimisers.stacked_data import select
from .minimisers.ties.minimality import falling_directions
from .standardised import Standardised

# Each iteration lowers the loss, so it must end. Tens are usual, and this only bounds the time.
_MOST_ITERATIONS = 500


def _convex(std: Standardised, batch: Batch, beta: Floats) -> Batch:
    e, data = batch.residuals(beta), select(batch.data, batch.which)
    margin = data.tolerance[:, None]  # a pair at its cap is not comparable, however it rounds
    frozen = FrozenWindows._make(
        (e, e + data.upper_margin - margin, e - data.lower_margin + margin)
    )
    return replace(batch.compiled(), data=std.untruncated().data, frozen=frozen, merged_kinks=None)


def convex_metric(std: Standardised, beta: Floats) -> Metrics:
    """The curvature of each data set's L1 problem at `beta`."""
    return metric_at(_convex(std, std.batch(), beta), beta)


def iterate_l1(std: Standardised, batch: Batch, start: Floats, metric: Metrics) -> Minimised:
    """Iterate to a point that minimises its own L1 problem, and so is stationary for the loss."""
    beta, on = start.copy(), np.arange(len(batch))
    certified, passes, radius = np.zeros(len(batch), bool), np.zeros(len(batch), int), None
    for _ in range(_MOST_ITERATIONS):
        convex = _convex(std, batch[on], beta[on])
        found = minimise(
            convex, Start(beta[on], select(metric, on), radius=radius, wants_loss=True)
        )
        # Keeping the old point when it is as low stops the iterates drifting along a flat minimum.
        lower = found.loss < convex.loss(beta[on]) * (1 - 1e-14)
        passes[on] += found.passes + 1
        certified[on] = found.certified & ~lower
        on, radius = on[lower], found.radius[lower]
        beta[on] = found.beta[lower]
        if not len(on):
            break
    ways, complete = falling_directions(batch, beta)
    proved = certified & complete & ~ways.any(1)
    return Minimised(beta, certified, proved, passes, *np.zeros((2, len(batch))))
