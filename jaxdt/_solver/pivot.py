"""Minimise ``g @ x + sum(jump * (x @ normal - gap)+)`` by walking along its edges.

This is the simplex method of Barrodale and Roberts, with jumps of either sign. The *basis* is the
p kinks that the walk stands on. Each pivot leaves one and lands on another, further downhill.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels.dominance import flip, take
from .._kernels.pairs import greater, lesser
from .problem import LANES, apply, combine

# How far the walk may go, in units of the list's reach. Further on, unlisted kinks dominate.
RADIUS = 1.0
# The step lengths that a line search compares, as shares of the longest.
_LADDER = np.append(0.4 ** np.arange(7), 0).astype(np.float32)
# A slope, in pulls, that float32 cannot tell from zero.
_LEVEL = 2e-5
# A kink met at a shallower angle than this is parallel to the edge, but for rounding.
_GRAZING = 1e-5


class Walk(NamedTuple):
    x: Array
    past: Array  # (kinks,) signed distance beyond each kink
    side: Array  # (kinks,) -1 short of it, 1 beyond, 0 in the basis: ties keep theirs
    basis: Array  # (p,) indices of kinks, or -1 for a direction that no kink holds yet
    own: Array  # (p,) their jumps
    edges: Array  # (p, p) row k moves off basis kink k alone
    stride: Array  # the scale of recent steps
    pivots: Array  # made by the slowest lane
    status: Array


GOING, OPTIMAL, STRAYED = 0, 1, 2


def _least(values: Array, tags: Array) -> tuple[Array, Array]:
    """The least of some float32 values and its tag, by one integer reduction, which vectorises."""
    keys = flip(lax.bitcast_convert_type(values, jnp.int32)).astype(jnp.int64) << 32 | tags
    key = keys.min()
    value = lax.bitcast_convert_type(flip((key >> 32).astype(jnp.int32)), jnp.float32)
    return value, key.astype(jnp.int32)


def _line_search(slope: Array, when: Array, change: Array, longest: Array) -> tuple[Array, Array]:
    """The step to a convex kink at which the function is lower than at the start, and the kink.

    Between convex kinks the function is concave, so going downhill from any point to the next
    one cannot climb. The point is the best of a geometric ladder, which steps over shallow dips.
    """
    rungs = longest * _LADDER
    values = slope * rungs + (change[None, :] * greater(rungs[:, None] - when[None, :], 0.0)).sum(1)
    best = lax.bitcast_convert_type(
        _least(values, lax.bitcast_convert_type(rungs, jnp.int32))[1], jnp.float32
    )
    onward = slope + jnp.where(when < best, change, 0).sum() < -_LEVEL
    downhill = (change > 0) & ((when >= best) == onward)
    order = jnp.where(downhill, jnp.where(onward, when, -when), jnp.inf)
    step, entering = _least(order, jnp.arange(len(when)))
    return jnp.abs(step), entering


def walk(g: Array, normal: Array, gap: Array, jump: Array, limit: int) -> Walk:
    """Descend from zero, where no kink is crossed, for at most `limit` pivots. All is float32."""
    p, count = normal.shape
    index, slots = jnp.arange(count, dtype=jnp.int32), jnp.arange(p, dtype=jnp.int32)

    def pivot(at: Walk) -> Walk:
        gradient = g + apply(normal, jnp.where(at.side > 0, jump, 0))
        lengths = jnp.sqrt((at.edges**2).sum(1))
        rate = apply(at.edges, gradient)
        ahead = rate + at.own < -rate
        slope, tag = _least(jnp.where(ahead, rate + at.own, -rate) / lengths, 2 * slots + ahead)
        chosen, way = slots == tag >> 1, (2 * (tag & 1) - 1).astype(g.dtype)
        direction = way * apply(at.edges.T, chosen / lengths)
        leaving = jnp.where(chosen, at.basis, -1).max()

        speed = combine(normal, direction)
        meets = at.side * speed < -_GRAZING
        when = jnp.where(meets, greater(-at.past / speed, 0.0), jnp.inf)
        change = jnp.where(meets, jump * jnp.abs(speed), 0)
        step, entering = _line_search(slope, when, change, lesser(at.stride, RADIUS))
        x = at.x + lesser(step, RADIUS) * direction
        strayed = (step > RADIUS) | ((x * x).sum() > RADIUS**2)
        status = jnp.where(slope >= -_LEVEL, OPTIMAL, jnp.where(strayed, STRAYED, GOING))
        status = jnp.where(at.status == GOING, status, at.status).astype(jnp.int32)

        # Once a walk is over, its point, sides, basis and edges stay. The rest is never read.
        moves = (at.status == GOING) & (status != OPTIMAL)
        flips = (when < step) | ((when == step) & (index < entering))
        side = jnp.where(index == leaving, way, jnp.where(flips, -at.side, at.side))
        landing = take(normal.T, entering)
        edge = direction / (direction * landing).sum()
        edges = jnp.where(
            chosen[:, None], edge, at.edges - apply(at.edges, landing)[:, None] * edge
        )
        return Walk(
            x=jnp.where(moves, x, at.x),
            past=jnp.where(at.side == 0, 0, at.past) + step * speed,
            side=jnp.where(moves, jnp.where(index == entering, 0, side), at.side),
            basis=jnp.where(moves & chosen, entering, at.basis),
            own=jnp.where(chosen, take(jump, entering), at.own),
            edges=jnp.where(moves, edges, at.edges),
            stride=greater(32 * step, at.stride / 4),
            pivots=at.pivots + 1,
            status=status,
        )

    def going(at: Walk) -> Array:
        # One verdict for all lanes spares `vmap` a masked copy of the whole state at each pivot.
        return (lax.pmin(at.status, LANES) == GOING) & (at.pivots < limit)

    zero, axes = jnp.zeros_like(g), jnp.eye(p, dtype=g.dtype)
    free, none = jnp.full(p, -1, jnp.int32), jnp.int32(0)
    start = Walk(zero, -gap, -jnp.ones_like(gap), free, zero, axes, jnp.float32(RADIUS), none, none)
    return lax.while_loop(going, pivot, start)
