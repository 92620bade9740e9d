"""BFGS with a weak Wolfe line search, as an optax transformation of one evaluation at a time.

Lewis and Overton (2013) showed that this also converges where the objective has kinks. optax's own
L-BFGS searches for the strong Wolfe conditions, which no point beside a kink meets, and does so in
a loop of its own, in which every lane of a batch would wait for the slowest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

_ARMIJO, _WOLFE = 1e-4, 0.9
# A step that was too short is lengthened by this factor.
_GROWTH = 3.0
# The rounding error of a value, as a share of it.
_ROUNDING = 1e-14
# A line search ends at this share of the step tolerance, which bounds the curvature that one kink
# can teach. Otherwise a kink that the minimum is not on could hold the search.
_SHORTEST = 0.1


class BfgsSettings(NamedTuple):
    """The coordinates are about one standard error long, and the Hessian is diagonal in them."""

    curvature: Array
    spread: Array  # the standard deviation of each entry of the gradient
    gradient_tolerance: Array  # in those standard deviations
    step_tolerance: Array
    radius: Array  # the longest first trial of a line search


class BfgsSearch(NamedTuple):
    point: Array  # the last one that was accepted
    value: Array
    gradient: Array
    inverse: Array  # of the Hessian
    direction: Array
    length: Array  # of the trial step, as a multiple of `direction`
    bracket: Array  # a length that was too short, and one that was too long
    short_steps: Array  # in a row
    done: Array  # if so, the point is the answer


def _size(vector: Array) -> Array:
    return jnp.sqrt((vector * vector).mean())


def _learn(inverse: Array, step: Array, change: Array) -> Array:
    bend, moved = step @ change, inverse @ change
    both = jnp.outer(step, moved) + jnp.outer(moved, step)
    updated = inverse + ((1 + change @ moved / bend) * jnp.outer(step, step) - both) / bend
    return jnp.where((bend > 0) & jnp.isfinite(updated).all(), updated, inverse)


def bfgs(settings: BfgsSettings) -> optax.GradientTransformationExtraArgs:
    """Each update leads to the next point to evaluate. The first point is always accepted."""

    def init(params: Array) -> BfgsSearch:
        zero, inverse = jnp.zeros_like(params), jnp.diag(1 / settings.curvature)
        one, bracket = jnp.ones(()), jnp.array([0, jnp.inf])
        return BfgsSearch(
            zero, jnp.inf * one, zero, inverse, params, one, bracket, 0 * one, one < 0
        )

    def accept(state: BfgsSearch, params: Array, value: Array, gradient: Array) -> BfgsSearch:
        step, first = params - state.point, jnp.isinf(state.value)
        inverse = _learn(state.inverse, jnp.where(first, 0, step), gradient - state.gradient)
        direction = -inverse @ gradient
        short = jnp.where(_size(step) < settings.step_tolerance, state.short_steps + 1, 0)
        level = _size(gradient / settings.spread) < settings.gradient_tolerance
        # The last step is not evaluated, so it is taken only if it is too short to do harm.
        last = level & (_size(direction) < 2 * settings.gradient_tolerance)
        return BfgsSearch(
            params + jnp.where(last, direction, 0),
            value,
            gradient,
            inverse,
            direction,
            jnp.minimum(1, jnp.maximum(settings.radius, 2 * _size(step)) / _size(direction)),
            jnp.array([0, jnp.inf]),
            short,
            level | (short > len(params) + 2),
        )

    def search(state: BfgsSearch, value: Array, too_long: Array) -> BfgsSearch:
        t, slope = state.length, state.gradient @ state.direction
        low, high = jnp.where(too_long, state.bracket.at[1].set(t), state.bracket.at[0].set(t))
        parabola = jnp.nan_to_num(slope * t / (2 * (slope * t - (value - state.value))))
        share = jnp.where(low == 0, jnp.clip(parabola, 0.1, 0.5), 0.5)
        length = jnp.where(jnp.isinf(high), _GROWTH * t, low + share * (high - low))
        return state._replace(length=length, bracket=jnp.array([low, high]))

    def update(
        gradient: Array, state: BfgsSearch, params: Array, *, value: Array
    ) -> tuple[Array, BfgsSearch]:
        slope, finite = state.gradient @ state.direction, jnp.isfinite(value + gradient.sum())
        allowed = state.value + _ARMIJO * state.length * slope + _ROUNDING * jnp.abs(state.value)
        lower = finite & (value <= allowed)
        flatter = jnp.isinf(state.value) | (gradient @ state.direction >= _WOLFE * slope)
        width = jnp.where(lower, state.bracket[1] - state.length, state.length - state.bracket[0])
        # Across so short a bracket, a higher value is a kink. A lower one is a jump or a wall.
        narrow = width * _size(state.direction) < _SHORTEST * settings.step_tolerance
        tolerable = value <= state.value + settings.step_tolerance * _size(settings.spread)
        accepted = (lower & flatter) | (narrow & finite & (lower | tolerable))
        both = accept(state, params, value, gradient), search(state, value, ~lower)
        new = jax.tree.map(lambda a, b: jnp.where(accepted, a, b), *both)
        return new.point + new.length * new.direction - params, new

    return optax.GradientTransformationExtraArgs(init, update)


def bfgs_step(
    settings: BfgsSettings, fresh: Array, states: BfgsSearch, params: Array, sums: Array
) -> tuple[Array, BfgsSearch]:
    """Each lane's next point and state, given the value and the gradient at its present one."""
    optimizer = bfgs(settings)

    def lane(state: BfgsSearch, params: Array, sums: Array) -> tuple[Array, BfgsSearch]:
        state = jax.tree.map(lambda a, b: jnp.where(fresh, a, b), optimizer.init(params), state)
        updates, state = optimizer.update(sums[1:], state, params, value=sums[0])
        return optax.apply_updates(params, updates), state

    return jax.vmap(lane)(states, params, sums)
