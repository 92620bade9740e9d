"""Minimise ``g @ x + sum(jump * (x @ normal - gap)+)`` by walking along its edges.

This is the simplex method of Barrodale and Roberts, with jumps of either sign. The *basis* is the
p kinks that the walk stands on. Each pivot leaves one and lands on another, further downhill.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..kernels.indexing import sortable, take
from ..kernels.pairs import greater, lesser
from .problem import apply, combine, norm

# The step lengths that a line search compares, as shares of the longest. They span the sizes of
# the dips between kinks, and eight fill one vector register.
_LADDER = np.append(0, 0.4 ** np.arange(6, -1, -1)).astype(np.float32)
# A slope that float32 cannot tell from zero.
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
    slot: Array  # the steepest edge's row,
    way: Array  # whether it crosses its kink (1) or backs off (-1),
    slope: Array  # and its slope
    stride: Array  # the scale of recent steps
    pivots: Array
    strayed: Array


def _least(values: Array) -> tuple[Array, Array]:
    """The least of some float32 values and its index, by integer reductions, which vectorise."""
    keys = sortable(lax.bitcast_convert_type(values, jnp.int32))
    key, index = keys.min(), jnp.arange(len(keys), dtype=jnp.int32)
    first = jnp.where(keys == key, index, len(keys)).min()
    return lax.bitcast_convert_type(sortable(key), jnp.float32), first


def _line_search(slope: Array, when: Array, change: Array, longest: Array) -> tuple[Array, Array]:
    """The step to a convex kink at which the function is lower than at the start, and the kink.

    Between convex kinks the function is concave, so going downhill from any point to the next
    one cannot climb. The point is the best of a geometric ladder, which steps over shallow dips.
    """
    rungs = longest * _LADDER
    values = slope * rungs + (change[None, :] * greater(rungs[:, None] - when[None, :], 0.0)).sum(1)
    best = take(rungs, _least(values)[1])
    onward = slope + jnp.where(when < best, change, 0).sum() < -_LEVEL
    downhill = (change > 0) & ((when >= best) == onward)
    order = jnp.where(downhill, jnp.where(onward, when, -when), jnp.inf)
    step, entering = _least(order)
    return jnp.abs(step), entering


def walk(g: Array, normal: Array, gap: Array, jump: Array, limit: int) -> Walk:
    """Descend from zero, where no kink is crossed. All is float32.

    The walk stops after `limit` pivots, or *strays* when it leaves the ball of radius one.
    """
    p, count = normal.shape
    index, slots = jnp.arange(count, dtype=jnp.int32), jnp.arange(p, dtype=jnp.int32)

    def look(at: Walk) -> Walk:
        """Find the steepest edge. If it does not fall, the walk is over."""
        gradient = g + apply(normal, jnp.where(at.side > 0, jump, 0))
        lengths = jnp.sqrt((at.edges**2).sum(1))
        rate = apply(at.edges, gradient)
        ahead = rate + at.own < -rate
        slope, slot = _least(jnp.where(ahead, rate + at.own, -rate) / lengths)
        way = 2 * take(ahead, slot).astype(g.dtype) - 1
        return at._replace(slope=slope, slot=slot, way=way)

    def pivot(at: Walk) -> Walk:
        chosen, edge = slots == at.slot, take(at.edges, at.slot)
        direction, leaving = at.way * edge / norm(edge), take(at.basis, at.slot)

        speed = combine(normal, direction)
        meets = at.side * speed < -_GRAZING
        when = jnp.where(meets, greater(-at.past / speed, 0.0), jnp.inf)
        change = jnp.where(meets, jump * jnp.abs(speed), 0)
        step, entering = _line_search(at.slope, when, change, lesser(at.stride, 1.0))
        x = at.x + lesser(step, 1.0) * direction

        flips = (when < step) | ((when == step) & (index < entering))
        side = jnp.where(index == leaving, at.way, jnp.where(flips, -at.side, at.side))
        landing = take(normal.T, entering)
        edge = (direction / (direction * landing).sum())[None, :]
        others = at.edges - apply(at.edges, landing)[:, None] * edge
        moved = at._replace(
            x=x,
            past=jnp.where(at.side == 0, 0, at.past) + step * speed,
            side=jnp.where(index == entering, 0, side),
            basis=jnp.where(chosen, entering, at.basis),
            own=jnp.where(chosen, take(jump, entering), at.own),
            edges=jnp.where(chosen[:, None], edge, others),
            # Steps shrink as the walk closes in, and a ladder of the last one's size sees more.
            stride=greater(32 * step, at.stride / 4),
            pivots=at.pivots + 1,
            strayed=(step > 1) | ((x * x).sum() > 1),
        )
        return look(moved)

    def going(at: Walk) -> Array:
        return (at.slope < -_LEVEL) & ~at.strayed & (at.pivots < limit)

    zero, one, none = jnp.zeros_like(g), jnp.float32(1), jnp.int32(0)
    start = Walk(
        x=zero,
        past=-gap,
        side=-jnp.ones_like(gap),
        basis=jnp.full(p, -1, jnp.int32),
        own=zero,
        edges=jnp.eye(p, dtype=g.dtype),
        slot=none,
        way=one,
        slope=one,
        stride=one,
        pivots=none,
        strayed=jnp.bool(False),
    )
    return lax.while_loop(going, pivot, look(start))
