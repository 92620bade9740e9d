"""One minimisation, as the solver sees it.

Covariates are whitened and residuals have unit scale, so a distance in the coefficients is about
as large as the change that it makes in the residuals. Pair weights average one, so a gradient is
measured in *pulls*: the slope of a typical pair.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._kernels import sums
from .._kernels.pairs import Frozen, Rows, make_rows

# The response of a padding row: beyond any real one, yet finite in float32.
PADDING = 1e30
# The name of the `vmap` axis over problems that share a data set.
LANES = "lanes"


class Penalty(NamedTuple):
    """Bounds and L1 penalties on the user's coefficients, ``axes @ beta``. Axes have length one."""

    axes: Array
    inverse: Array
    low: Array
    high: Array
    zero: Array
    strength: Array


class Problem(NamedTuple):
    """Rows are padded to a common size. Lanes differ in `w`, `frozen` and `penalty`."""

    X: Array  # (p, size)
    y: Array
    above: Array
    below: Array
    group: Array  # equal where rows of covariates are equal
    tolerance: Array  # residuals closer than this are tied
    w: Array
    frozen: Frozen
    penalty: Penalty | None
    used: Array


class Plan(NamedTuple):
    """What a compiled program is specialised to, besides the shapes."""

    form: sums.Form
    capacity: int  # kinks in the exact step's list
    lanes: int  # problems on one data set that run together under `vmap`
    groups: int  # such groups that one device takes in one call


def combine(rows: Array, factors: Array) -> Array:
    """``factors @ rows`` for a few long rows, in the form that XLA vectorises on a CPU."""
    terms = [factors[k] * rows[k] for k in range(len(rows))]
    return sum(terms[1:], terms[0])


def apply(matrix: Array, vector: Array) -> Array:
    """``matrix @ vector`` as a reduction, which XLA fuses with its neighbours."""
    return (matrix * vector[None, :]).sum(1)


def residuals(problem: Problem, beta: Array) -> Array:
    # XLA computes a reduction once. An unrolled sum it would redo for every pair, and two copies
    # that rounded differently would flip tied pairs.
    return (jnp.vstack([problem.y, problem.X]) * jnp.append(1.0, -beta)[:, None]).sum(0)


def rows_at(problem: Problem, e: Array) -> Rows:
    return make_rows(e, problem.above, problem.below, problem.w, problem.frozen)


def gradient_of(problem: Problem, pulls: Array) -> Array:
    return -apply(problem.X, pulls)


def _seldom(plan: Plan, problem: Problem) -> sums.Form:
    """The form for passes made a few times a fit. The matrix is slower, but compiles faster."""
    return "matrix" if plan.form == "stream" and len(problem.y) <= 1280 else plan.form


def loss_at(plan: Plan, problem: Problem, beta: Array) -> Array:
    """Half of G_n, without the penalty."""
    return sums.cost(
        rows_at(problem, residuals(problem, beta)), _seldom(plan, problem), problem.used
    )


def pulls_at(plan: Plan, problem: Problem, beta: Array) -> tuple[Array, Array, Array]:
    """The gradient of `loss_at`, each row's share of it, and the residuals."""
    e = residuals(problem, beta)
    pulls = sums.pulls(rows_at(problem, e), _seldom(plan, problem), problem.used)
    return gradient_of(problem, pulls), pulls, e


def comparable_at(plan: Plan, problem: Problem, beta: Array) -> Array:
    """The number of comparable pairs. Ties are broken, and pairs at their cap are left out."""
    apart = jnp.linspace(0, 0.5, len(problem.y)) * problem.tolerance
    above, below = (jnp.maximum(v - problem.tolerance, 0) for v in (problem.above, problem.below))
    rows = make_rows(residuals(problem, beta) + apart, above, below, problem.w)
    return sums.inside(rows, _seldom(plan, problem), problem.used)
