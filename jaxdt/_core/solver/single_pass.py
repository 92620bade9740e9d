"""One pass over the pairs, for whichever quantity is asked."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..kernels import dense, pairs, sorted_sums, sums
from ..kernels.pairs import Rows
from .plan import Plan
from .problem import Problem, gradient_of, residuals, rows_at

# A rough gradient is exact too, except by sorting with frozen rank weights.
LOSS, COMPARABLE, GRADIENT, ROUGH_GRADIENT = range(4)


class Measured(NamedTuple):
    """Only what was asked for has a meaning."""

    total: Array  # half of the loss, or the number of comparable pairs
    gradient: Array
    slopes: Array  # the derivative in each residual


def measure(plan: Plan, problem: Problem, beta: Array, what: Array) -> Measured:
    e = residuals(problem, beta)
    blank = Measured(jnp.zeros((), e.dtype), jnp.zeros_like(beta), jnp.zeros_like(e))

    def loss() -> Measured:
        return blank._replace(total=sums.cost(rows_at(problem, e), plan.form, problem.used))

    def strict(on: Array | bool) -> Rows:
        """For counting pairs, ties are broken and pairs at their cap are left out."""
        tolerance = jnp.where(on, problem.tolerance, 0)
        apart = jnp.arange(len(e)) / (2 * problem.used) * tolerance
        margins = (
            jnp.maximum(v - tolerance, 0) for v in (problem.upper_margin, problem.lower_margin)
        )
        return rows_at(
            problem._replace(upper_margin=next(margins), lower_margin=next(margins)), e + apart
        )

    def comparable() -> Measured:
        return blank._replace(total=sums.inside(strict(True), plan.form, problem.used))

    def gradient() -> Measured:
        slopes = sums.slopes(rows_at(problem, e), plan.form, problem.used)
        return blank._replace(gradient=gradient_of(problem, slopes), slopes=slopes)

    def either() -> Measured:
        rows = strict(what == COMPARABLE)
        ops = sums.operations(rows, plan.form, problem.used)
        slopes, count, *_ = sorted_sums.slopes(ops, rows, rough=what == ROUGH_GRADIENT)
        return Measured(count, gradient_of(problem, slopes), slopes)

    def chosen_term(i: Rows, j: Rows) -> Array:
        return lax.select_n(
            jnp.minimum(what, GRADIENT), pairs.cost(i, j), pairs.inside(i, j), pairs.slope(i, j)
        )

    if plan.form == "matrix":
        # Under `vmap` a switch runs every branch, and XLA then stores the n × n arrays that they
        # share. So choose the term inside a single sum.
        by_row = dense.row_sums(chosen_term, strict(what == COMPARABLE), problem.used)
        by_row = lax.optimization_barrier(by_row)  # or XLA would sum the stored terms twice
        return Measured(by_row.sum(), gradient_of(problem, by_row), by_row)
    found: Measured = lax.switch(
        what, (loss, either) if plan.sorts else (loss, comparable, gradient)
    )
    return found
