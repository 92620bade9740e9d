"""The loss near a point, as a gradient and a *working set* of the kinks nearby."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..kernels import pairs
from ..kernels.indexing import take
from ..kernels.kink_search import NearKinks
from .problem import Penalty, Problem, apply, rows_at

# The jump at a bound: beyond any slope of the loss, and finite in float32 when squared.
BOUND_JUMP = 1e17


class Kinks(NamedTuple):
    """Across each kink the gradient gains ``jump * normal``. Convex ones have a positive jump."""

    normal: Array  # (p, kinks)
    jump: Array
    past: Array  # how far beyond it the point is; a move adds ``move @ normal``
    counted: Array  # the share of the jump that the point's gradient includes


def of_pairs(problem: Problem, near: NearKinks, e: Array) -> Kinks:
    """The kinks that a search found, as a pass over the pairs at the residuals `e` counts them."""
    rows = rows_at(problem, e)
    high, low = (jax.tree.map(partial(take, index=end), rows) for end in (near.high, near.low))
    real = jnp.arange(len(near.high), dtype=jnp.int32) < near.found
    d, weight = high.e - low.e, jnp.where(real, pairs.weight(high, low), 0)
    cap = pairs.lesser(low.upper_margin, high.lower_margin)
    # A pair's cost is flat on a side whose cap is zero, which halves the jump of its convex kink.
    rises, falls = (
        (margin > 0).astype(e.dtype)
        for margin in (cap, pairs.lesser(high.upper_margin, low.lower_margin))
    )
    at_tie = jnp.where(d == 0, falls / pairs.greater(rises + falls, 1.0), 0)
    beyond = jnp.where(near.convex, d > 0, ~pairs.within(high, low))
    return Kinks(
        normal=jax.vmap(lambda x: take(x, near.low) - take(x, near.high))(problem.X),
        jump=weight * jnp.where(near.convex, rises + falls, -rises),
        past=jnp.where(real, jnp.where(near.convex, d, d - cap), -1),
        counted=jnp.where(beyond, 1, jnp.where(near.convex, at_tie, 0)),
    )


def with_penalty(kinks: Kinks, penalty: Penalty | None, beta: Array) -> Kinks:
    """Add a very steep kink at each bound, and one where each penalised coefficient is zero."""
    if penalty is None:
        return kinks
    theta, axes = apply(penalty.axes, beta), penalty.axes.T
    # A bound is never counted as crossed: a point beyond one is there by rounding alone.
    beyond = jnp.concatenate([penalty.low - theta, theta - penalty.high])
    bound_jump = jnp.where(jnp.isfinite(beyond), BOUND_JUMP, 0)
    extra = Kinks(
        normal=jnp.concatenate([-axes, axes, axes], 1),
        jump=jnp.concatenate([bound_jump, 2 * penalty.strength]),
        past=jnp.concatenate([jnp.where(bound_jump > 0, beyond, -1), theta - penalty.zero]),
        counted=jnp.concatenate([jnp.zeros_like(bound_jump), jnp.full_like(theta, 0.5)]),
    )
    joined: Kinks = jax.tree.map(lambda a, b: jnp.concatenate([a, b], -1), kinks, extra)
    return joined
