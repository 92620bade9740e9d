"""Descend the surrogate with the caller's own optax transformation."""

import jax.numpy as jnp
import optax
from jax import Array

from ..kernels import sums
from ..objective.follow import BestPoint, follow
from .plan import Plan
from .problem import TYPICAL_CURVATURE, Problem, residuals, rows_at

# In standard errors, which are about 1/√n: the surrogate's width, and a step short enough to stop.
_WIDTH, _SETTLED = 1.0, 0.1


def run_optimizer(
    plan: Plan, problem: Problem, optimizer: optax.GradientTransformation
) -> BestPoint:
    """The surrogate is scaled to a curvature near one, so that learning rates near one suit it."""
    (p, size), n = problem.X.shape, problem.used.astype(problem.y.dtype)
    curvature, error = TYPICAL_CURVATURE * n**2, n**-0.5

    def surrogate(beta: Array) -> Array:
        rows = rows_at(problem, residuals(problem, beta))
        if plan.sorts:  # kinks lie so close together that the loss is its own surrogate
            real = jnp.arange(size) < problem.used
            return (
                sums.cost(rows._replace(e=jnp.where(real, rows.e, 0)), "ranked", size) / curvature
            )
        return sums.rounded_cost(rows, _WIDTH * error) / curvature

    best = follow(optimizer, surrogate, jnp.zeros(p, n.dtype), _SETTLED * error)
    return best._replace(gradient=best.gradient * curvature)
