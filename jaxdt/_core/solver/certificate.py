"""Decide whether a vertex is a minimum.

The simplex method only suggests multipliers, which are checked here. Each kink that is tied at the
point may add any share of its jump to the gradient, from none to all. The point is *stationary*
if the chosen shares bring the gradient to zero. Where only convex kinks are tied, that makes it a
local minimum. The verdict covers the working set; `exact_step` checks that it lacks no concave tie.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..kernels.indexing import take
from ..kernels.pairs import greater
from .problem import apply, combine, norm
from .vertex import Vertex
from .working_set import Kinks


class Verdict(NamedTuple):
    stationary: Array
    minimum: Array  # no direction falls, whichever side of the tied concave kinks it takes
    remaining: Array  # the gradient that remains
    descent_direction: Array  # a direction that falls although the point is stationary, or zero


def slack(used: Array | int) -> Array | float:
    """The float64 gradient that counts as zero: it allows for rounding in a sum of n² terms."""
    return 1e-8 + 2e-16 * (1.0 * used) ** 2


def _slack(used: Array, like: Array) -> Array | float:
    n = used.astype(like.dtype)
    # In float32 each row's sum of n terms is off by a few roundings, and n such errors add up.
    return slack(n) if like.dtype == jnp.float64 else 1e-4 + 5e-7 * n**1.5


def _concave_ties(
    kinks: Kinks, vertex: Vertex, tied: Array, total: Array, allowed: Array | float
) -> tuple[Array, Array]:
    """Whether the loss provably rises in every direction, and else an edge that falls, if any.

    Write a direction as a sum of edges. A tied kink adds at least this to its slope: its own term
    if it lies along a basis kink; else nothing if it is convex, and if it is concave the sum of
    what it adds to each edge's.
    """
    p = len(total)
    edges = jnp.concatenate([vertex.edges, -vertex.edges])
    speeds = (edges[:, :, None] * kinks.normal[None, :, :]).sum(1)
    sizes, rounding = jnp.abs(speeds[:p]), 1e3 * jnp.finfo(total.dtype).eps
    along = sizes.max(0) >= (1 - rounding) * sizes.sum(0)
    # An edge that lies in a convex kink may seem to cross it, by rounding. A bound's jump is so
    # large that it would turn that into a rise, and hide a fall. So every speed that `along`
    # overlooks is set to zero.
    negligible = jnp.where(kinks.jump > 0, 2 * rounding * sizes.sum(0), 0)
    speeds = jnp.where(jnp.abs(speeds) <= negligible[None, :], 0, speeds)
    added = jnp.where(tied, kinks.jump, 0)[None, :] * greater(
        jnp.where(vertex.beyond[None, :], -speeds, speeds), 0.0
    )
    lengths = jnp.sqrt((edges * edges).sum(1))
    exact = (apply(edges, total) + added.sum(1)) / lengths
    certain = jnp.where((along | (kinks.jump < 0))[None, :], added, 0)
    bound = (apply(edges, total) + certain.sum(1)) / lengths
    steepest = exact == exact.min()
    first = jnp.where(steepest, jnp.arange(2 * p, dtype=jnp.int32), 2 * p - 1).min()
    descent_direction = jnp.where(
        exact.min() < -allowed, take(edges, first) / take(lengths, first), 0
    )
    return bound.min() >= -allowed, descent_direction


def certify(
    kinks: Kinks, gradient: Array, vertex: Vertex, tolerance: Array, used: Array
) -> Verdict:
    """`kinks` and `gradient` are as they are at the vertex."""
    tied = (jnp.abs(kinks.past) <= tolerance) & (kinks.jump != 0)
    side = jnp.where(tied, vertex.beyond, kinks.past > 0).astype(gradient.dtype)
    total = gradient + apply(kinks.normal, kinks.jump * (side - kinks.counted))

    chosen = jnp.maximum(vertex.basis, 0)
    free = (vertex.basis >= 0) & take(tied & ~vertex.beyond, chosen)
    most = jnp.where(free, greater(take(kinks.jump, chosen), 0.0), 0)
    remaining = total + combine(vertex.normals, jnp.clip(-apply(vertex.edges, total), 0, most))
    allowed = _slack(used, gradient)
    stationary = norm(remaining) <= allowed

    minimum, descent_direction = lax.cond(
        stationary & (jnp.where(tied, kinks.jump, 0).min() < 0),
        lambda: _concave_ties(kinks, vertex, tied, total, allowed),
        lambda: (stationary, jnp.zeros_like(total)),
    )
    return Verdict(stationary, minimum, remaining, descent_direction)
