"""Run the simplex method on a working set in float32, and refine its vertex to full precision."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..kernels.indexing import take
from ..kernels.pairs import greater
from .problem import apply, product
from .simplex import run_simplex
from .working_set import Kinks

# Each kink is pushed away by up to this share of the longest step, so that no two coincide and the
# simplex method cannot cycle. That is twenty float32 roundings. The refinement undoes it.
_JITTER = 2e-6


class Vertex(NamedTuple):
    move: Array
    basis: Array  # (p,) the kinks that meet there, or -1 for a direction in which the loss is flat
    normals: Array  # (p, p) theirs, in rows
    edges: Array  # (p, p) row k moves one unit past basis kink k, and keeps to the others
    beyond: Array  # (kinks,) the side of each on which the vertex lies; false for the basis
    reached_boundary: Array  # the step reached its longest length before any minimum
    sides: Array | None = None  # in a box: -1 or 1 along each axis on whose side it ended, else 0


def _refine_inverse(edges: Array, normals: Array) -> Array:
    """The inverse of `normals`, from the float32 one. Each of Newton's steps doubles its digits."""
    return lax.fori_loop(0, 3, lambda _, e: 2 * e - product(e, product(normals.T, e)), edges)


def find_vertex(
    kinks: Kinks, gradient: Array, longest: Array, tolerance: Array, sequential: bool
) -> Vertex:
    p, count = kinks.normal.shape
    dtype = gradient.dtype
    # Turn every kink to face the point, so that none starts out crossed. Those that pass through
    # the point all face one way, or rounding would choose the path, and with it the minimum.
    behind = (kinks.counted > 0) & (kinks.past > tolerance)
    facing = jnp.where(behind, -1, 1).astype(dtype)
    start = gradient + apply(kinks.normal, kinks.jump * (behind.astype(dtype) - kinks.counted))
    jitter = (_JITTER * (np.arange(1, count + 1) * (5**0.5 - 1) / 2 % 1)).astype(np.float32)
    found = run_simplex(
        start.astype(np.float32),
        (facing[None, :] * kinks.normal).astype(np.float32),
        greater(-facing * kinks.past / longest, 0.0).astype(np.float32) + jitter,
        kinks.jump.astype(np.float32),
        limit=40 + 15 * p,  # a few times the usual number of pivots
        sequential=sequential,
    )

    held, chosen = found.basis >= 0, jnp.maximum(found.basis, 0)
    normals = jnp.where(held[:, None], take(kinks.normal.T, chosen), jnp.eye(p, dtype=dtype))
    turned = jnp.where(held, take(facing, chosen), 1)[:, None]
    edges = _refine_inverse(turned * found.edges.astype(dtype), normals)
    rough = found.x.astype(dtype) * longest
    error = jnp.where(held, take(kinks.past, chosen) + apply(normals, rough), 0)
    move = rough - jnp.where(found.reached_boundary, 0, apply(edges.T, error))
    move = jnp.where(jnp.isfinite(move).all(), move, 0)
    beyond = (found.side != 0) & ((found.side > 0) ^ behind)
    return Vertex(move, found.basis, normals, edges, beyond, found.reached_boundary)
