"""Minimise ``g @ x + sum(jump * (x @ normal - gap)+)`` by moving along its edges.

This is the simplex method of Barrodale and Roberts, with jumps of either sign. The *basis* is the
p kinks that pass through the current point. Each pivot leaves one and stops at another, lower down.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..kernels.indexing import sortable, take
from ..kernels.pairs import greater, lesser
from ..sharding import vary_together
from .problem import apply, combine, norm

# The step lengths that a line search compares, as shares of the longest. They span the sizes of
# the shallow minima between kinks, and eight fill one vector register.
_STEP_SHARES = np.append(0, 0.4 ** np.arange(6, -1, -1)).astype(np.float32)
# A slope that float32 cannot tell from zero.
_FLAT = 2e-5
# A kink met at a shallower angle than this is parallel to the edge, but for rounding.
_PARALLEL = 1e-5


class SimplexState(NamedTuple):
    x: Array
    past: Array  # (kinks,) signed distance beyond each kink
    side: Array  # (kinks,) -1 short of it, 1 beyond, 0 in the basis: ties keep theirs
    basis: Array  # (p,) indices of kinks, or -1 for a direction that no kink holds yet
    basis_jump: Array  # (p,) their jumps
    edges: Array  # (p, p) row k moves off basis kink k alone
    slot: Array  # the steepest edge's row,
    sign: Array  # whether it crosses its kink (1) or backs off (-1),
    slope: Array  # and its slope
    step_scale: Array  # the scale of recent steps
    pivots: Array
    reached_boundary: Array


def _least_by_integers(values: Array) -> tuple[Array, Array]:
    """For a CPU, which vectorises two integer reductions and not one `argmin`."""
    keys = sortable(lax.bitcast_convert_type(values, jnp.int32))
    key, index = keys.min(), jnp.arange(len(keys), dtype=jnp.int32)
    first = jnp.where(keys == key, index, len(keys)).min()
    return lax.bitcast_convert_type(sortable(key), jnp.float32), first


def _least_in_one_kernel(values: Array) -> tuple[Array, Array]:
    first = lax.argmin(values, 0, jnp.int32)
    return take(values, first), first


def _least(values: Array) -> tuple[Array, Array]:
    """The least of some float32 values, and its index."""
    return lax.platform_dependent(values, cpu=_least_by_integers, default=_least_in_one_kernel)


def _line_search(slope: Array, when: Array, change: Array, longest: Array) -> tuple[Array, Array]:
    """The step to a convex kink at which the function is lower than at the start, and the kink.

    Between convex kinks the function is concave, so going downhill from any point to the next
    one cannot climb. The point is the best of a geometric grid, which skips shallow minima.
    """
    lengths = longest * _STEP_SHARES
    values = slope * lengths + (
        change[None, :] * greater(lengths[:, None] - when[None, :], 0.0)
    ).sum(1)
    best = take(lengths, _least(values)[1])
    onward = slope + jnp.where(when < best, change, 0).sum() < -_FLAT
    downhill = (change > 0) & ((when >= best) == onward)
    order = jnp.where(downhill, jnp.where(onward, when, -when), jnp.inf)
    step, entering = _least(order)
    return jnp.abs(step), entering


def run_simplex(
    g: Array, normal: Array, gap: Array, jump: Array, limit: int, sequential: bool
) -> SimplexState:
    """Descend from zero, where no kink is crossed. All is float32.

    It stops at a minimum, after `limit` pivots, or on reaching a distance of one from the start.
    `sequential` says that the program is for a CPU, which saves tracing an accelerator's loop.
    """
    p, count = normal.shape
    index, slots = jnp.arange(count, dtype=jnp.int32), jnp.arange(p, dtype=jnp.int32)

    def choose_edge(at: SimplexState) -> SimplexState:
        """Find the steepest edge. If it does not fall, this is a minimum."""
        gradient = g + apply(normal, jnp.where(at.side > 0, jump, 0))
        lengths = jnp.sqrt((at.edges**2).sum(1))
        rate = apply(at.edges, gradient)
        ahead = rate + at.basis_jump < -rate
        slope, slot = _least(jnp.where(ahead, rate + at.basis_jump, -rate) / lengths)
        sign = 2 * take(ahead, slot).astype(g.dtype) - 1
        return at._replace(slope=slope, slot=slot, sign=sign)

    def pivot(at: SimplexState) -> SimplexState:
        chosen, edge = slots == at.slot, take(at.edges, at.slot)
        direction, leaving = at.sign * edge / norm(edge), take(at.basis, at.slot)

        speed = combine(normal, direction)
        meets = at.side * speed < -_PARALLEL
        when = jnp.where(meets, greater(-at.past / speed, 0.0), jnp.inf)
        change = jnp.where(meets, jump * jnp.abs(speed), 0)
        step, entering = _line_search(at.slope, when, change, lesser(at.step_scale, 1.0))
        x = at.x + lesser(step, 1.0) * direction

        flips = (when < step) | ((when == step) & (index < entering))
        side = jnp.where(index == leaving, at.sign, jnp.where(flips, -at.side, at.side))
        landing = take(normal.T, entering)
        edge = (direction / (direction * landing).sum())[None, :]
        others = at.edges - apply(at.edges, landing)[:, None] * edge
        moved = at._replace(
            x=x,
            past=jnp.where(at.side == 0, 0, at.past) + step * speed,
            side=jnp.where(index == entering, 0, side),
            basis=jnp.where(chosen, entering, at.basis),
            basis_jump=jnp.where(chosen, take(jump, entering), at.basis_jump),
            edges=jnp.where(chosen[:, None], edge, others),
            # Steps shrink near the minimum, so the next line search uses a grid to match.
            step_scale=greater(32 * step, at.step_scale / 4),
            pivots=at.pivots + 1,
            reached_boundary=(step > 1) | ((x * x).sum() > 1),
        )
        return choose_edge(moved)

    def going(at: SimplexState) -> Array:
        return (at.slope < -_FLAT) & ~at.reached_boundary & (at.pivots < limit)

    zero, one, none = jnp.zeros_like(g), jnp.float32(1), jnp.int32(0)
    start = SimplexState(
        x=zero,
        past=-gap,
        side=-jnp.ones_like(gap),
        basis=jnp.full(p, -1, jnp.int32),
        basis_jump=zero,
        edges=jnp.eye(p, dtype=g.dtype),
        slot=none,
        sign=one,
        slope=one,
        step_scale=one,
        pivots=none,
        reached_boundary=jnp.bool(False),
    )
    start = vary_together(choose_edge(start))
    if sequential:
        return lax.while_loop(going, pivot, start)
    once = jax.jit(pivot)

    def twice(at: SimplexState) -> SimplexState:
        """The host waits for an accelerator at each test of the loop, so halve their number."""
        at = once(at)
        return jax.tree.map(partial(jnp.where, going(at)), once(at), at)

    return lax.while_loop(going, partial(lax.platform_dependent, cpu=once, default=twice), start)
