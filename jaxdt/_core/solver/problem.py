"""One minimisation, as the solver sees it.

Covariates are whitened and residuals have unit scale, so a distance in the coefficients is about
as large as the change that it makes in the residuals. Pair weights average one, so a gradient of
one is about what a single pair contributes.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..kernels.indexing import get, loop
from ..kernels.pairs import Frozen, RankWeights, Rows, make_rows
from ..sharding import vary_together

# The response of a padding row: beyond any real one, yet finite in float32.
PADDING = 1e30
# Residuals are tied if they differ by less than both of these shares of a scale: of the response's
# standard deviation, and of the residuals' robust scale. Both are far above float64 rounding.
TIE_RESPONSE, TIE_RESIDUAL = 4e-10, 1e-8
# The loss's curvature over n², under moderate truncation. With none, and normal errors, it is 0.56.
TYPICAL_CURVATURE = 0.2
_FEW_COLUMNS = 4


class Penalty(NamedTuple):
    """Bounds and L1 penalties on the user's coefficients, ``axes @ beta``. Axes have length one."""

    axes: Array
    inverse: Array
    low: Array
    high: Array
    zero: Array
    strength: Array


class Problem(NamedTuple):
    """Rows are padded to a common size. A data set's problems differ in the last three fields."""

    X: Array  # (p, size)
    y: Array
    upper_margin: Array  # the distance from each response to its upper limit
    lower_margin: Array
    group: Array  # equal where rows of covariates are equal
    tolerance: Array  # residuals closer than this are tied
    used: Array  # the number of real rows
    stratum: Array | None  # these two are those of `Rows`
    frequency: Array | None
    w: Array
    frozen: Frozen
    penalty: Penalty | None


def inert_padding(problem: Problem) -> Problem:
    """Given rows padded with zeros, move the padding above every real row."""
    real = jnp.arange(len(problem.y), dtype=jnp.int32) < problem.used
    last = partial(jax.tree.map, lambda v: jnp.where(real, v, v.max()))
    return problem._replace(
        y=jnp.where(real, problem.y, PADDING),
        stratum=last(problem.stratum),
        frozen=last(problem.frozen) if isinstance(problem.frozen, RankWeights) else problem.frozen,
    )


def _looped_if_many(
    usual: Callable[[Array, Array], Array], start: Array, rows: Array, factors: Array
) -> Array:
    """``start + factors @ rows`` in its `usual` form, or as a loop, which a CPU compiles faster."""

    def looped(rows: Array, factors: Array) -> Array:
        first = vary_together((start, rows, factors))[0]
        return loop(len(rows), lambda k, total: total + get(factors, k) * get(rows, k), first)

    if len(rows) <= _FEW_COLUMNS:
        return usual(rows, factors)
    return lax.platform_dependent(rows, factors, cpu=looped, default=usual)


def combine(rows: Array, factors: Array) -> Array:
    """``factors @ rows`` for a few long rows, in the form that XLA vectorises on a CPU."""

    def unrolled(rows: Array, factors: Array) -> Array:
        terms = [factors[k] * rows[k] for k in range(len(rows))]
        return sum(terms[1:], terms[0])

    return _looped_if_many(unrolled, jnp.zeros_like(rows[0]), rows, factors)


def apply(matrix: Array, vector: Array) -> Array:
    """``matrix @ vector`` as a reduction, which XLA fuses with its neighbours."""
    return (matrix * vector[None, :]).sum(1)


def product(left: Array, right: Array) -> Array:
    """``left @ right`` as a reduction: a single CPU kernel cannot call a linear algebra library."""
    return (left[:, None, :] * right.T[None, :, :]).sum(2)


def norm(vector: Array) -> Array:
    return jnp.sqrt((vector * vector).sum())


def residuals(problem: Problem, beta: Array) -> Array:
    # XLA computes a reduction once. An unrolled sum it would redo for every pair, and two copies
    # that rounded differently would flip tied pairs.
    def reduced(X: Array, factors: Array) -> Array:
        return (jnp.vstack([problem.y, X]) * jnp.append(1, factors)[:, None]).sum(0)

    return _looped_if_many(reduced, problem.y, problem.X, -beta)


def rows_at(problem: Problem, e: Array) -> Rows:
    rest = problem.w, problem.frozen, problem.stratum, problem.frequency
    return make_rows(e, problem.upper_margin, problem.lower_margin, *rest)


def gradient_of(problem: Problem, slopes: Array) -> Array:
    """The gradient in the coefficients, from the derivative in each residual."""
    return -apply(problem.X, slopes)
