"""Sum a term over the n × n matrix of pairs, without storing that matrix."""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from .indexing import get
from .pairs import Rows

Term = Callable[[Rows, Rows], Array]

# The columns that one iteration of the CPU's loop adds. More would save little and compile slowly.
BLOCK = 8


def row_sums(term: Term, rows: Rows, used: Array | int) -> Array:
    """The row sums of the matrix of terms.

    The length of `rows` is a multiple of `BLOCK`, and the rows from `used` on add nothing.
    """
    cpu, default = partial(_by_columns, term, used=used), partial(_at_once, term)
    return lax.platform_dependent(rows, cpu=cpu, default=default)


def _at_once(term: Term, rows: Rows) -> Array:
    """An accelerator's compiler fuses the terms and their sum into one kernel."""
    # Without the barrier, XLA would store any n × n comparison that two sums have in common.
    rows = lax.optimization_barrier(rows)
    left = jax.tree.map(lambda v: v[:, None], rows)
    right = jax.tree.map(lambda v: v[None, :], rows)
    return term(left, right).sum(1)


def _by_columns(term: Term, rows: Rows, used: Array | int) -> Array:
    """The CPU's compiler would store the whole matrix, so add a few columns at a time."""
    blocks = jax.tree.map(lambda v: v.reshape(-1, BLOCK), rows)

    once = jax.jit(term)  # so that it is traced once, and not for each column

    def columns(k: Array) -> Array:
        block = jax.tree.map(lambda v: get(v, k), blocks)
        pick = partial(lax.index_in_dim, keepdims=False)
        terms = [once(rows, jax.tree.map(partial(pick, index=u), block)) for u in range(BLOCK)]
        return reduce(lax.add, terms)

    if isinstance(used, int):  # then the loop can be differentiated, and must not keep n² terms
        columns = jax.checkpoint(columns)
    steps = (used + BLOCK - 1) // BLOCK
    return lax.fori_loop(0, steps, lambda k, total: total + columns(k), jnp.zeros_like(rows.e))
