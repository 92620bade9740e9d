"""The exact step: solve the problem on the nearest kinks, then certify it on all pairs."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels import pairs, sums
from .._kernels.dominance import take
from .._kernels.near import Near, near_kinks
from .._kernels.pairs import Rows
from .pivot import STRAYED, walk
from .problem import Plan, Problem, apply, gradient_of, residuals, rows_at

# Each kink is pushed away by up to this share of the list's reach, so that no two coincide and
# the walk cannot cycle. The vertex is then solved for again without it.
_JITTER = 2e-6
# The jump at a bound: beyond any slope of the loss, and finite in float32 when squared.
_WALL = 1e17
# A slope, in pulls, that the walk is sure to see.
_VISIBLE = 1e-3


class Point(NamedTuple):
    """Coefficients, with the very residuals at which the gradient was summed. It only steers."""

    beta: Array
    e: Array
    gradient: Array


class Outcome(NamedTuple):
    certified: Array
    in_reach: Array
    strayed: Array


class _Kinks(NamedTuple):
    """Kinks as a point sees them: the gradient gains ``jump * normal`` across each."""

    past: Array  # signed distance beyond the kink
    jump: Array
    counted: Array  # the share of the jump that the point's gradient includes


def slack(used: Array | int) -> Array | float:
    """The gradient, in pulls, that counts as zero: it allows for rounding in a sum of n² terms."""
    return 1e-8 + 2e-16 * (1.0 * used) ** 2


def arrive(plan: Plan, problem: Problem, beta: Array) -> Point:
    """A point to start from. Its gradient only steers, so float32 will do."""
    e = residuals(problem, beta)
    pulls = sums.rough_pulls(rows_at(problem, e), plan.form, problem.used)
    return Point(beta, e, gradient_of(problem, pulls))


def _pair_kinks(high: Rows, low: Rows, near: Near) -> _Kinks:
    d, weight = high.e - low.e, jnp.where(near.valid, pairs.weight(high, low), 0)
    cap = jnp.minimum(low.above, high.below)
    rises, falls = (cap > 0) * 1.0, (jnp.minimum(high.above, low.below) > 0) * 1.0
    at_tie = falls / jnp.maximum(rises + falls, 1)
    return _Kinks(
        past=jnp.where(near.valid, jnp.where(near.convex, d, d - cap), -1),
        jump=weight * jnp.where(near.convex, rises + falls, -rises),
        counted=jnp.where(
            near.convex, jnp.where(d == 0, at_tie, (d > 0) * 1.0), ~pairs.within(high, low) * 1.0
        ),
    )


def _all_kinks(problem: Problem, near: Near, ends: tuple[Rows, ...], at: Point) -> _Kinks:
    high, low = (
        pairs.make_rows(take(at.e, index), end.above, end.below, end.w, end.frozen)
        for end, index in zip(ends, (near.high, near.low), strict=True)
    )
    kinks = _pair_kinks(high, low, near)
    penalty = problem.penalty
    if penalty is None:
        return kinks
    theta = apply(penalty.axes, at.beta)
    # A bound is never counted as crossed: a point beyond one is there by rounding alone.
    beyond = jnp.concatenate([penalty.low - theta, theta - penalty.high])
    wall = jnp.where(jnp.isfinite(beyond), _WALL, 0)
    extra = _Kinks(
        past=jnp.concatenate([jnp.where(wall > 0, beyond, -1), theta - penalty.zero]),
        jump=jnp.concatenate([wall, 2 * penalty.strength]),
        counted=jnp.concatenate([jnp.zeros_like(wall), jnp.full_like(theta, 0.5)]),
    )
    return jax.tree.map(lambda a, b: jnp.concatenate([a, b]), kinks, extra)


def _ends(problem: Problem, near: Near) -> tuple[Array, Array, Array]:
    """A table whose columns `low` less its columns `high` are the kinks' normals."""
    if problem.penalty is None:
        return problem.X, near.high, near.low
    p, size = problem.X.shape
    table = jnp.concatenate([problem.X, problem.penalty.axes.T, jnp.zeros((p, 1))], 1)
    axis, zero = jnp.arange(size, size + p, dtype=jnp.int32), jnp.full(p, size + p, jnp.int32)
    return (
        table,
        jnp.concatenate([near.high, axis, zero, zero]),
        jnp.concatenate([near.low, zero, axis, axis]),
    )


def _sharpen(edges: Array, normals: Array) -> Array:
    """The walk's edges in float64, by Newton's iteration for a matrix inverse."""
    return lax.fori_loop(0, 3, lambda _, e: 2 * e - e @ normals @ e, edges.astype(normals.dtype))


def refine(
    plan: Plan, problem: Problem, at: Point, aim: Array, reach: Array
) -> tuple[Point, Outcome]:
    """Move to a vertex that is optimal among the listed kinks, and check it with one full pass.

    The list is centred on ``at.beta + aim``, where the minimum is expected.

    The check trusts nothing from the walk but its choice of multipliers. It takes the float64
    gradient of all pairs, lets each listed kink that is tied at the new point take its share of
    its jump, between none and all, and passes only if the total is zero.
    """
    p = len(at.beta)
    rows = rows_at(problem, at.e - apply(problem.X.T, aim))
    near = near_kinks(rows, problem.X, problem.group, reach, plan.capacity, plan.form)
    ends = tuple(jax.tree.map(partial(take, index=end), rows) for end in (near.high, near.low))
    table, high, low = _ends(problem, near)
    kinks = _all_kinks(problem, near, ends, at)

    # Turn every kink to face the point, so that the walk starts with none crossed. Those that
    # it stands on all face one way, or rounding would choose the path, and with it the minimum.
    crossed = (kinks.counted == 1) | ((kinks.counted > 0) & (kinks.past > 0))
    behind = crossed & (jnp.abs(kinks.past) > problem.tolerance)
    gap = jnp.where(behind, kinks.past, -kinks.past)
    near_end, far_end = jnp.where(behind, low, high), jnp.where(behind, high, low)
    single = table.T.astype(jnp.float32)
    normal = (take(single, far_end) - take(single, near_end)).T
    uncounted = kinks.jump * jnp.where(behind, kinks.counted - 1, -kinks.counted)
    start = at.gradient + apply(normal, uncounted.astype(jnp.float32))
    golden = np.arange(1, len(gap) + 1) * (5**0.5 - 1) / 2 % 1
    scaled = jnp.maximum(gap / reach, 0) + _JITTER * golden
    g, scaled, jump = (v.astype(jnp.float32) for v in (start, scaled, kinks.jump))
    found = walk(g, normal, scaled, jump, limit=40 + 15 * p)

    held, chosen = found.basis >= 0, jnp.maximum(found.basis, 0)
    basis = take(table.T, take(far_end, chosen)) - take(table.T, take(near_end, chosen))
    basis = jnp.where(held[:, None], basis, np.eye(p))
    edges = _sharpen(found.edges, basis.T)
    rough = found.x * reach
    miss = jnp.where(held, take(gap, chosen) - apply(basis, rough), 0)
    strayed = found.status == STRAYED
    beta = at.beta + rough + jnp.where(strayed, 0, apply(edges.T, miss))
    beta = jnp.where(jnp.isfinite(beta).all(), beta, at.beta)

    e = residuals(problem, beta)
    pulls = sums.pulls(rows_at(problem, e), plan.form, problem.used)
    end = Point(beta, e, gradient_of(problem, pulls))
    kinks = _all_kinks(problem, near, ends, end)
    tied = jnp.abs(kinks.past) <= problem.tolerance
    # Away from a tie the pass decides a pair's side, and the position decides a penalty's.
    side = jnp.where(np.arange(len(gap)) < plan.capacity, kinks.counted, kinks.past > 0)
    extra = kinks.jump * (jnp.where(tied, (found.side > 0) ^ behind, side) - kinks.counted)
    shares = jnp.zeros(table.shape[1]).at[low].add(extra).at[high].add(-extra)
    total = end.gradient + apply(table, shares)
    most = jnp.where(held, take(jnp.where(tied, jnp.maximum(kinks.jump, 0), 0), chosen), 0)
    total += apply(basis.T, jnp.clip(-apply(edges, total), 0, most))
    left = jnp.sqrt((total * total).sum())
    certified = (left <= slack(problem.used)) & jnp.isfinite(beta).all()  # at NaN no pair pulls
    # An edge may fall too gently for float32. Steepen it, or the next walk would stop here too.
    tilt = jnp.where(~certified & (left < _VISIBLE), _VISIBLE / left * total, 0)
    return end._replace(gradient=end.gradient + tilt), Outcome(certified, near.in_reach, strayed)
