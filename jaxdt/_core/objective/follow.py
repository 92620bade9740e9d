"""Follow the caller's own optax transformation, and keep the lowest point that it visits."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from ..sharding import vary_together

# Enough for Adam at a rate of 0.01 to cross a few residual scales and settle.
_MOST_UPDATES = 500


class BestPoint(NamedTuple):
    beta: Array  # the lowest point visited
    value: Array
    gradient: Array
    passes: Array


def require_optimizer(optimizer: object) -> None:
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer is {optimizer!r}. Give one from optax, as in optax.adam(0.05).")


def follow(
    optimizer: optax.GradientTransformation,
    function: Callable[[Array], Array],
    start: Array,
    tolerance: Array,
) -> BestPoint:
    """It stops once the gradient is shorter than `tolerance`."""
    stepper = optax.with_extra_args_support(optimizer)
    State = tuple[Array, optax.OptState, BestPoint, Array]

    def update(state: State) -> State:
        beta, optimizer_state, best, _ = state
        value, gradient = jax.value_and_grad(function)(beta)
        value = jnp.where(jnp.isfinite(beta).all(), value, jnp.nan)  # a mask can hide NaN
        settled = (gradient * gradient).sum() <= tolerance**2
        here = BestPoint(beta, value, gradient, best.passes)
        best = jax.tree.map(lambda a, b: jnp.where(value <= best.value, a, b), here, best)
        step, optimizer_state = stepper.update(
            gradient, optimizer_state, beta, value=value, grad=gradient, value_fn=function
        )
        goes_on = ~settled & jnp.isfinite(value) & (best.passes + 1 < _MOST_UPDATES)
        beta = jnp.asarray(optax.apply_updates(beta, step))
        return beta, optimizer_state, best._replace(passes=best.passes + 1), goes_on

    best = BestPoint(start, jnp.full((), jnp.inf, start.dtype), jnp.zeros_like(start), jnp.int32(0))
    first: State = start, stepper.init(start), best, jnp.bool(True)
    return lax.while_loop(lambda state: state[3], update, vary_together((first, tolerance))[0])[2]
