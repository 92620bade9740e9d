"""One pass over the pairs, for whichever quantity is asked."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._kernels import sums
from .plan import Plan
from .problem import Problem, gradient_of, residuals, rows_at

LOSS, COMPARABLE, GRADIENT = range(3)


class Measured(NamedTuple):
    """What was not asked for is zero."""

    total: Array  # half of G_n, or the number of comparable pairs
    gradient: Array
    slopes: Array  # the derivative in each residual


def measure(plan: Plan, problem: Problem, beta: Array, what: Array) -> Measured:
    e = residuals(problem, beta)
    blank = Measured(jnp.zeros((), e.dtype), jnp.zeros_like(beta), jnp.zeros_like(e))

    def loss() -> Measured:
        return blank._replace(total=sums.cost(rows_at(problem, e), plan.form, problem.used))

    def comparable() -> Measured:
        """Ties are broken, and pairs at their cap are left out."""
        apart = jnp.arange(len(e)) / (2 * problem.used) * problem.tolerance
        rooms = (jnp.maximum(v - problem.tolerance, 0) for v in (problem.above, problem.below))
        rows = rows_at(problem._replace(above=next(rooms), below=next(rooms)), e + apart)
        return blank._replace(total=sums.inside(rows, plan.form, problem.used))

    def gradient() -> Measured:
        slopes = sums.slopes(rows_at(problem, e), plan.form, problem.used)
        return blank._replace(gradient=gradient_of(problem, slopes), slopes=slopes)

    found: Measured = lax.switch(what, (loss, comparable, gradient))
    return found
