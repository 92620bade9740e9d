"""Check the arguments of the pure functions, and convert them without losing digits.

The loss depends only on differences. So data far from zero, such as Julian dates, are centred
before they are rounded to float32.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from .sharding import vary_together

# An argument stays a NumPy array for as long as it can, since that may hold more digits than JAX's.
CallerArray = Array | NDArray[np.float64]


class Arguments(NamedTuple):
    """The residuals are ``y - X @ beta``, plus a constant."""

    beta: Array
    X: Array
    y: Array
    upper_margin: Array
    lower_margin: Array
    w: Array

    def residuals(self) -> Array:
        return self.y - jnp.dot(self.X, self.beta, precision="highest")


@contextmanager
def default_promotion() -> Iterator[None]:
    """Our arithmetic assumes JAX's default promotion, whatever the caller has chosen."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def _as_array(values: ArrayLike) -> CallerArray:
    if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(values)):
        return jnp.asarray(values)
    if np.ma.is_masked(values):
        return np.ma.filled(np.ma.asarray(values, float), np.nan)
    return np.asarray(values)


def _split(
    values: CallerArray, dtype: np.dtype[np.generic]
) -> tuple[CallerArray, CallerArray | float]:
    """The values rounded to `dtype`, and the error of that rounding."""
    held = values.astype(dtype)
    if not isinstance(values, Array):
        error = values.astype(np.longdouble) - held
        return held, np.where(np.isfinite(np.asarray(held)), error, 0).astype(dtype)
    if jnp.issubdtype(values.dtype, jnp.integer):
        back = held.astype(values.dtype)
        return held, jnp.where(
            values < back, -(back - values).astype(dtype), (values - back).astype(dtype)
        )
    return held, 0.0


def _subtract(a: CallerArray, b: CallerArray, dtype: np.dtype[np.generic]) -> CallerArray:
    """``a - b``, as if subtracted before anything is rounded to `dtype`."""
    if not isinstance(a, Array) and not isinstance(b, Array):
        return np.asarray(a.astype(np.longdouble) - b.astype(np.longdouble), float)
    (a_held, a_lost), (b_held, b_lost) = _split(a, dtype), _split(b, dtype)
    # The barrier keeps XLA from adding the two constants first.
    return lax.optimization_barrier(jnp.subtract(a_held, b_held)) + jnp.subtract(a_lost, b_lost)


def _centred(values: CallerArray, dtype: np.dtype[np.generic]) -> CallerArray:
    """Subtract from each column the entry that is nearest to its mean, which keeps ties exact."""
    if not len(values):
        return values
    xp = jnp if isinstance(values, Array) else np
    rough = values.astype(dtype if xp is jnp else float)
    middling = xp.abs(rough - rough.mean(0, keepdims=True)).argmin(0, keepdims=True)
    centre = xp.take_along_axis(values, middling, 0)
    return _subtract(values, lax.stop_gradient(centre) if xp is jnp else centre, dtype)


def prepare(
    beta: ArrayLike,
    X: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    w: ArrayLike | None,
    first: str = "beta",
) -> tuple[Arguments, Array]:
    """The arguments in one dtype, and the caller's `beta`, which may have been moved into `y`."""
    limits = -np.inf if lower is None else lower, np.inf if upper is None else upper
    raw = beta, X, y, *limits, 0.5 if w is None else w
    given = [_as_array(v) for v in raw]
    with default_promotion(), np.errstate(invalid="ignore", over="ignore"):
        typed = (r if isinstance(r, int | float) else g for r, g in zip(raw, given, strict=True))
        dtype = np.dtype(jnp.result_type(float, *typed))
        b, x, response, low, high, weights = given
        b, x = b.reshape(-1) if b.ndim == 0 else b, x[:, None] if x.ndim == 1 else x
        if response.ndim != 1 or b.ndim != 1 or x.shape != (len(response), len(b)):
            raise ValueError(
                f"{first}, X and y have shapes {b.shape}, {x.shape} and {response.shape}. They "
                "must be (p,), (n, p) and (n,); use jax.vmap for a batch."
            )
        for name, values in (("lower", low), ("upper", high), ("perturbation", weights)):
            if values.shape not in ((), response.shape):
                raise ValueError(
                    f"{name} has shape {values.shape}. It must be a scalar or {response.shape}; "
                    "use jax.vmap for a batch."
                )
        margins = _subtract(high, response, dtype), _subtract(response, low, dtype)
        x, response, rest = _centred(x, dtype), _centred(response, dtype), b
        if not any(isinstance(v, Array) for v in (b, x, response)):
            response, rest = response - x @ b, np.zeros(b.shape)  # cancels in float64
        arrays = rest, x, response, *margins, jnp.broadcast_to(weights, response.shape)
        converted = Arguments._make(jnp.asarray(v, dtype) for v in arrays)
        return vary_together((converted, jnp.asarray(b, dtype)))


def prepare_predictions(
    predictions: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    w: ArrayLike | None,
) -> Arguments:
    """Treat a model's predictions as one covariate whose coefficient is one."""
    shape, wanted = _as_array(predictions).shape, _as_array(y).shape
    if len(wanted) != 1 or shape not in (wanted, (*wanted, 1)):
        raise ValueError(
            f"predictions and y have shapes {shape} and {wanted}. Both must be (n,); use jax.vmap "
            "for a batch."
        )
    return prepare(1.0, predictions, y, lower, upper, w)[0]
