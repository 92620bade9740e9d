"""Descend the surrogate with the caller's own optax transformation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from ..kernels import sums
from ..sharding import vary_together
from .plan import Plan
from .problem import TYPICAL_CURVATURE, Problem, norm, residuals, rows_at

# Enough for Adam at a rate of 0.01 to cross a few residual scales and settle.
_MOST_UPDATES = 500
# In standard errors, which are about 1/√n: the surrogate's width, and a step short enough to stop.
_WIDTH, _SETTLED = 1.0, 0.1


class BestPoint(NamedTuple):
    beta: Array  # the lowest point visited
    value: Array
    gradient: Array
    passes: Array


def run_optimizer(
    plan: Plan, problem: Problem, optimizer: optax.GradientTransformation
) -> BestPoint:
    """The surrogate is scaled to a curvature near one, so that learning rates near one suit it."""
    (p, size), n = problem.X.shape, problem.used.astype(problem.y.dtype)
    curvature, error = TYPICAL_CURVATURE * n**2, n**-0.5
    stepper = optax.with_extra_args_support(optimizer)

    def surrogate(beta: Array) -> Array:
        rows = rows_at(problem, residuals(problem, beta))
        if plan.sorts:  # kinks lie so close together that the loss is its own surrogate
            real = jnp.arange(size) < problem.used
            return (
                sums.cost(rows._replace(e=jnp.where(real, rows.e, 0)), "ranked", size) / curvature
            )
        return sums.rounded_cost(rows, _WIDTH * error) / curvature

    State = tuple[Array, optax.OptState, BestPoint, Array]

    def update(state: State) -> State:
        beta, optimizer_state, best, _ = state
        value, gradient = jax.value_and_grad(surrogate)(beta)
        value = jnp.where(jnp.isfinite(beta).all(), value, jnp.nan)  # at NaN no pair has a cost
        settled = norm(gradient) <= _SETTLED * error
        here = BestPoint(beta, value, gradient * curvature, best.passes)
        best = jax.tree.map(lambda a, b: jnp.where(value <= best.value, a, b), here, best)
        step, optimizer_state = stepper.update(
            gradient, optimizer_state, beta, value=value, grad=gradient, value_fn=surrogate
        )
        goes_on = ~settled & jnp.isfinite(value) & (best.passes + 1 < _MOST_UPDATES)
        beta = jnp.asarray(optax.apply_updates(beta, step))
        return beta, optimizer_state, best._replace(passes=best.passes + 1), goes_on

    zero = jnp.zeros(p, n.dtype)
    best = BestPoint(zero, jnp.full((), jnp.inf, n.dtype), zero, jnp.int32(0))
    start: State = zero, stepper.init(zero), best, jnp.bool(True)
    return lax.while_loop(lambda state: state[3], update, vary_together((start, n))[0])[2]
