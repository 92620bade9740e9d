"""Descend in many lanes at once. Each step evaluates only the lanes that are still moving."""

from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._core.objective.bfgs import BfgsSearch, BfgsSettings, bfgs, bfgs_step
from ..._runtime import device
from ..._runtime.compiling import call
from ..._runtime.objective import Objective
from ..._types import Flags, Floats
from .axes import Axes

# The lanes in one call of the optimiser's update.
_LANES = 128


class Stopping(NamedTuple):
    gradient: float  # in its own standard deviations
    step: float  # in standard errors
    evaluations: int


class Descended(NamedTuple):
    points: Floats  # in the axes' coordinates
    converged: Flags


@cache
def _state_like(p: int) -> BfgsSearch:
    vector, number = np.zeros(p), np.zeros(())
    settings = BfgsSettings._make([vector, vector, number, number, number])
    with device.settings():
        return jax.eval_shape(lambda settings: bfgs(settings).init(vector), settings)


def _update(settings: BfgsSettings, fresh: bool, *lanes: Any) -> tuple[Floats, BfgsSearch]:
    count, parts = len(lanes[1]), []
    for first in range(0, count, _LANES):
        rows = np.arange(first, first + _LANES).clip(max=count - 1)
        given = jax.tree.map(lambda v, rows=rows: v[rows], lanes)
        parts.append(call(bfgs_step, None, settings, np.bool(fresh), *given))
    return jax.tree.map(lambda *v: np.concatenate(v)[:count], *parts)


def descend(
    objective: Objective,
    origin: Floats,
    axes: Axes,
    starts: Floats,
    w: Floats | None,
    stopping: Stopping,
) -> Descended:
    """Minimise each lane's weighted sum over ``origin + axes.directions @ z``, from z = start.

    Each lane may have an origin and directions of its own.
    """
    (count, p), unit = starts.shape, axes.curvature.max()
    origins, directions = (
        np.broadcast_to(origin, (count, p)),
        np.broadcast_to(axes.directions, (count, p, p)),
    )
    radius = 0.7 * objective.n**0.5  # about as far as the rows are spread
    numbers = axes.curvature / unit, axes.spread / unit, stopping.gradient, stopping.step, radius
    settings = BfgsSettings(*jax.tree.map(lambda v: np.asarray(v, float), numbers))
    state: Any = BfgsSearch._make(np.zeros((count, *v.shape), v.dtype) for v in _state_like(p))
    found = Descended(np.zeros((count, p)), np.zeros(count, bool))
    on, trials = np.arange(count), starts
    for step in range(stopping.evaluations):
        with np.errstate(all="ignore"):
            theta = origins[on] + np.einsum("lij,lj->li", directions[on], trials)
            sums = objective.sums(theta, None if w is None else w[on])
            slopes = np.einsum("li,lij->lj", sums[:, 1:], directions[on])
            sums = np.column_stack([sums[:, 0], slopes]) / unit
        trials, state = _update(settings, step == 0, state, trials, sums)
        found.points[on] = state.point + state.bracket[:, :1] * state.direction
        found.converged[on], moving = state.done, ~state.done
        if not moving.any():
            break
        on, trials, state = on[moving], trials[moving], BfgsSearch._make(v[moving] for v in state)
    return found
