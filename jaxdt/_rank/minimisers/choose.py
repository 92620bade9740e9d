"""Choose a minimiser, and take every problem of a batch to a certified local minimum."""

from collections.abc import Callable

import numpy as np

from ..._core.solver.main_loop import HIGHER, MINIMUM, STATIONARY, UNFINISHED
from ..._types import Floats
from . import general, one_covariate
from .batch import Batch
from .interface import Attempt, Minimised, Start
from .stacked_data import assign, select
from .ties import fallback, minimality, tied

# A stationary point that is no minimum is left by a step of this many residual scales, which the
# float32 simplex method can resolve. Few problems meet a second such point.
_ESCAPE, _MOST_ESCAPES = 1e-4, 6
# The status of a problem that the fallback gave up on.
_FAILED = -1

Minimiser = Callable[[Batch, Start], Attempt]


def minimiser_for(batch: Batch, start: Start) -> Minimiser:
    """The fastest minimiser that can take these problems. docs/architecture.md compares them."""
    if start.tables is not None and batch.frozen is None:
        return one_covariate.minimise
    return tied.minimise if batch.has_merged_kinks else general.minimise


def _fall_back(batch: Batch, start: Start, found: Attempt) -> None:
    """Finish the problems that are not yet stationary, in place."""
    status = found.status
    if len(on := np.flatnonzero((status == UNFINISHED) | (status == HIGHER))):
        lost = (status == HIGHER) | ~np.isfinite(found.beta).all(1)
        hard = batch[on].compiled()
        again = np.where(lost[:, None], start.beta, found.beta)[on]
        found.beta[on], stationary, passes = fallback.solve(hard, again, start.metric.inverse[on])
        status[on] = np.where(stationary, STATIONARY, _FAILED)
        found.passes[on] += passes
        if start.wants_loss:
            found.loss[on] = hard.loss(found.beta[on])


def minimise(batch: Batch, start: Start) -> Minimised:
    """Descend from `start`. A problem is certified only at a local minimum."""
    return batch.minimise(start, _minimise_linear)


def _minimise_linear(batch: Batch, start: Start) -> Minimised:
    minimiser = minimiser_for(batch, start)
    found, searched = minimiser(batch, start), np.zeros(len(batch), bool)
    for escapes in range(_MOST_ESCAPES + 1):
        _fall_back(batch, start, found)
        if not len(on := np.flatnonzero(found.status == STATIONARY)):
            break
        ways, complete = minimality.falling_directions(batch[on], found.beta[on])
        falls = ways.any(1)
        searched[on] = ~complete & ~falls
        found.status[on[~falls]] = MINIMUM
        if not len(on := on[falls]) or escapes == _MOST_ESCAPES:
            break
        beside = batch[on].inside((found.beta[on] + _ESCAPE * ways[falls])[:, None])[:, 0]
        if minimiser is general.minimise and escapes:
            # Its surrogate may smooth the way down away, and lead back to the same point.
            found.beta[on], found.status[on] = beside, UNFINISHED
            continue
        metric = select(start.metric, on)
        again = minimiser(batch[on], Start(beside, metric, wants_loss=start.wants_loss))
        assign(found, on, again._replace(passes=again.passes + found.passes[on]))
    beta, status, passes, radius, loss = found
    certified = status == MINIMUM
    return Minimised(beta, certified, certified & ~searched, passes.astype(int), radius, loss)


def descend_surrogate(
    batch: Batch, start: Start, width: Floats | float, shortest: Floats | float
) -> tuple[Floats, Floats, Floats]:
    """As `general.descend_surrogate`, for a nonlinear model too."""
    return batch.descend(start, general.descend_surrogate, width, shortest)


def descend_roughly(batch: Batch, start: Start, width: float) -> tuple[Floats, Floats, Floats]:
    """Where descent ends if it ignores dips of this width, the loss there, and its inverse Hessian.

    Nothing is certified.
    """
    if minimiser_for(batch, start) is tied.minimise:  # its line search steps over such dips
        found = tied.minimise(batch, start)
        return found.beta, found.loss, start.metric.inverse
    return descend_surrogate(batch, start, width, width / 10)
