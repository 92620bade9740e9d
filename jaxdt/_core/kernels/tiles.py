"""Visit each pair once, in square tiles on and below the diagonal.

The loops stop at the last row in use, so one compiled program serves any number of rows up to its
size. They are meant to be compiled into a single CPU kernel, where a loop has no overhead.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .dense import Term
from .pairs import Rows

# Rows along a tile's side. A float64 tile then fits the first-level cache, and a row of flags fits
# one 32-bit word. Sides of 16 and 64 were no faster.
SIDE = 32


def strip(values: Array, k: Array) -> Array:
    """The k-th run of `SIDE` rows, along the last axis."""
    return lax.dynamic_slice_in_dim(
        values, k * SIDE, SIDE, values.ndim - 1, allow_negative_indices=False
    )


def strips(used: Array | int) -> Array:
    return lax.div(jnp.int32(used + SIDE - 1), jnp.int32(SIDE))


def _add(sums: Array, k: Array, values: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(
        sums, strip(sums, k) + values, k * SIDE, 0, allow_negative_indices=False
    )


def row_sums(term: Term, rows: Rows, used: Array | int) -> Array:
    """Row sums of a term that changes sign when its two rows swap.

    XLA would compute a tile twice if it were summed both ways. So the tiles of a strip of rows are
    accumulated, and a tile's column sums are read off as the increase in the accumulated ones.
    """
    zero = jnp.int32(0)

    def along(i: Array, sums: Array) -> Array:
        left = jax.tree.map(lambda v: strip(v, i)[:, None], rows)

        def visit(j: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            tiles, before, sums = state
            tiles += term(left, jax.tree.map(lambda v: strip(v, j)[None, :], rows))
            after = tiles.sum(0)
            return tiles, after, _add(sums, j, jnp.where(j < i, before - after, 0))

        blank = jnp.zeros((SIDE, SIDE), sums.dtype)
        tiles, _, sums = lax.fori_loop(zero, i + 1, visit, (blank, blank[0], sums))
        return _add(sums, i, tiles.sum(1))

    return lax.fori_loop(zero, strips(used), along, jnp.zeros_like(rows.e))


def total(term: Term, rows: Rows, used: Array | int) -> Array:
    """The sum over unordered pairs of a symmetric term that is zero for a row with itself."""

    def visit(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, j, tiles = state
        left = jax.tree.map(lambda v: strip(v, i)[:, None], rows)
        right = jax.tree.map(lambda v: strip(v, j)[None, :], rows)
        # A tile on the diagonal meets each of its pairs twice.
        tiles += jnp.where(j < i, 1, 0.5).astype(tiles.dtype) * term(left, right)
        return jnp.where(j < i, i, i + 1), jnp.where(j < i, j + 1, 0), tiles

    start, count = (jnp.int32(0), jnp.int32(0), jnp.zeros((SIDE, SIDE), rows.e.dtype)), strips(used)
    return lax.while_loop(lambda state: state[0] < count, visit, start)[2].sum()
