"""Two ways to sum a term over every pair, each O(n²) in time."""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from .indexing import get
from .pairs import Rows

Term = Callable[[Rows, Rows], Array]

# Partners handled by one step of `stream`. More saves little and compiles slowly.
BLOCK = 8


def matrix(term: Term, rows: Rows) -> Array:
    """Row sums of the n × n matrix of terms, which an accelerator fuses into one kernel."""
    left = jax.tree.map(lambda v: v[:, None], rows)
    right = jax.tree.map(lambda v: v[None, :], rows)
    return term(left, right).sum(1)


def stream(term: Term, rows: Rows, used: Array | int) -> Array:
    """The same sums, a few columns at a time, which a CPU vectorises in O(n) memory.

    The length of `rows` is a multiple of `BLOCK`, and rows from `used` on are inert.
    """
    blocks = jax.tree.map(lambda v: v.reshape(-1, BLOCK), rows)

    once = jax.jit(term)  # traced once, not once a partner

    def columns(k: Array) -> Array:
        block = jax.tree.map(lambda v: get(v, k), blocks)
        pick = partial(lax.index_in_dim, keepdims=False)
        terms = [once(rows, jax.tree.map(partial(pick, index=u), block)) for u in range(BLOCK)]
        return reduce(lax.add, terms)

    if isinstance(used, int):  # then the loop can be differentiated, and must not keep n² terms
        columns = jax.checkpoint(columns)
    steps = (used + BLOCK - 1) // BLOCK
    return lax.fori_loop(0, steps, lambda k, total: total + columns(k), jnp.zeros_like(rows.e))
