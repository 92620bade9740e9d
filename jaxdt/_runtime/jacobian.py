"""Compile a user's model, with its Jacobian, for a batch of parameter vectors.

Nothing here is cached. A program can depend on arrays and callbacks that neither the function's
identity nor its lowered text shows, so only compiling afresh is sure to run the right model.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import checkify

from .._types import Floats
from . import device

Function = Callable[[Array], Array]
Batched = Callable[[Floats], Floats]

# Predictions in one call. More would waste time on the calls that need only one vector.
_NUMBERS = 2**13
# A finite difference should change the predictions by about this share of their range. That is far
# above the error of a solver inside the model, and its own error is about the square of it.
_CHANGE = 1e-3
# Its step is rescaled, by at most this factor at a time, until the change is within this factor.
_MOST_RESCALING, _TOLERATED, _MOST_ROUNDS = 1e3, 10.0, 12


def _compiled(
    function: Callable[[list[Array], Array], Array], constants: list[Array], p: int, width: int
) -> Batched:
    """Map the function over any number of vectors, `width` at a time."""

    def many(constants: list[Array], theta: Array) -> Array:
        one = partial(function, constants)
        return one(theta[0])[None] if width == 1 else jax.vmap(one)(theta)

    with device.settings():
        run = jax.jit(many).lower(constants, np.zeros((width, p))).compile()
    empty = np.empty((0, *run.out_info.shape[1:]))

    def evaluate(theta: Floats) -> Floats:
        blocks = np.resize(np.asarray(theta, float), (-(-len(theta) // width), width, p))
        with device.settings():
            return np.concatenate([empty, *[run(constants, v) for v in blocks]])[: len(theta)]

    return evaluate


@np.errstate(all="ignore")
def differences(predict: Batched, theta: Floats) -> Floats:
    """The predictions and their central differences, which are one-sided at the domain's edge.

    Each step is set by its effect on the predictions, so no parameter's unit or origin matters.
    """
    (count, p), centre = theta.shape, predict(theta)
    lane, k = np.divmod(np.arange(count * p), p)
    steps = _CHANGE * np.where(theta == 0, 1, np.abs(theta)).ravel()
    slopes, on = np.empty((count * p, centre.shape[1])), np.arange(count * p)
    defined = np.isfinite(centre)
    known = np.where(defined, centre, 0)
    target = _CHANGE * np.where(np.ptp(known, axis=1) > 0, np.ptp(known, axis=1), abs(known[:, 0]))
    for _ in range(_MOST_ROUNDS):
        start, middle, shift = theta[lane[on]], centre[lane[on]], np.eye(p)[k[on]] * steps[on, None]
        up, down = (predict(start + side * shift) - middle for side in (1, -1))
        change = np.where(
            np.isfinite(up + down), (up - down) / 2, np.where(np.isfinite(up), up, -down)
        )
        slopes[on] = change / steps[on, None]
        size = np.where(defined[lane[on]], np.fmax(np.abs(up), np.abs(down)), 0).max(1)
        factor = np.nan_to_num(target[lane[on]] / size).clip(1 / _MOST_RESCALING, _MOST_RESCALING)
        steps[on] *= factor
        if not len(
            on := on[(np.maximum(factor, 1 / factor) > _TOLERATED) & (target[lane[on]] > 0)]
        ):
            break
    return np.concatenate([centre[:, None], slopes.reshape(count, p, -1)], 1)


def with_jacobian(function: Function, p: int) -> Batched:
    """Map (lanes, p) parameters to (lanes, 1 + p, n): n predictions, and then their derivatives.

    Reverse mode would need a pass for each row, so a model with no forward mode is differenced.
    """
    with device.settings():
        traced = jax.make_jaxpr(function)(np.zeros(p))
        # NumPy arrays are copied, since the caller may change them after the fit.
        copies = [np.array(v) if isinstance(v, np.ndarray) else v for v in traced.consts]
        constants = jax.device_put(copies, device.devices()[0])

    def predict(constants: list[Array], theta: Array) -> Array:
        return jax.core.eval_jaxpr(traced.jaxpr, constants, theta)[0].astype(float)

    def both(constants: list[Array], theta: Array) -> Array:
        return jnp.vstack([predict(constants, theta), jax.jacfwd(predict, 1)(constants, theta).T])

    with suppress(TypeError, ValueError, NotImplementedError):
        return _compiled(both, constants, p, max(1, _NUMBERS // traced.out_avals[0].shape[0]))
    return partial(differences, _compiled(predict, constants, p, 1))


def evaluate_once(function: Function, theta: Floats) -> Floats:
    """The function's values, with no compiling of the whole."""
    with device.settings():
        return np.asarray(function(jnp.asarray(theta)), float)


def traces(function: Function, p: int) -> bool:
    """Whether JAX can trace the function."""
    with device.settings(), suppress(Exception):  # the user's code may raise anything
        jax.eval_shape(function, np.zeros(p))
        return True
    return False


def index_error(function: Function, theta: Floats) -> str | None:
    """JAX's description of an index that is out of range. It would silently take the nearest."""
    with device.settings():
        text = str(jax.make_jaxpr(lambda theta: function(theta))(theta))
        if "gather" not in text and "dynamic_slice" not in text:
            return None
        with suppress(NotImplementedError, ValueError):  # checkify does not support every loop
            error, _ = jax.jit(checkify.checkify(function, checkify.index_checks))(theta)
            return (error.get() or "").strip().rstrip(".") or None
    return None
