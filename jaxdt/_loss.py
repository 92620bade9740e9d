"""The loss and the score as pure JAX functions."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ._kernels import sums
from ._kernels.dense import BLOCK
from ._kernels.pairs import Rows, make_rows


def _rows(beta: Any, X: Any, y: Any, lower: Any, upper: Any, w: Any) -> tuple[Rows, Array, Array]:
    """The rows, padded with inert ones; X; and 1, or NaN if a response is outside its limits."""
    lower, upper = -jnp.inf if lower is None else lower, jnp.inf if upper is None else upper
    given = [jnp.asarray(v) for v in (beta, X, y, lower, upper, 0.5 if w is None else w)]
    with jax.numpy_dtype_promotion("standard"):
        dtype = jnp.result_type(float, *given)
    beta, X, y, lower, upper, w = (v.astype(dtype) for v in given)
    beta, X = jnp.atleast_1d(beta), X[:, None] if X.ndim == 1 else X
    if y.ndim != 1 or X.shape != (len(y), *beta.shape) or beta.ndim != 1:
        raise ValueError(
            f"beta, X and y have shapes {beta.shape}, {X.shape} and {y.shape}. They must be (p,), "
            "(n, p) and (n,); use jax.vmap for a batch."
        )
    for name, values in (("lower", lower), ("upper", upper), ("perturbation", w)):
        if values.shape not in ((), y.shape):
            raise ValueError(
                f"{name} has shape {values.shape}. It must be a scalar or {y.shape}; use jax.vmap "
                "for a batch."
            )
    e = y - jnp.dot(X, beta, precision="highest")
    if len(y) > sums.CROSSOVER:  # prefix sums lose the digits that an offset takes
        e -= lax.stop_gradient(e[jnp.argmin(jnp.abs(e - e.mean()))])
    above, below = upper - y, y - lower
    valid = jnp.where((above >= 0).all() & (below >= 0).all() & jnp.isfinite(e).all(), 1, jnp.nan)
    columns = (e, above, below, jnp.broadcast_to(w, y.shape))
    e, above, below, w = (jnp.pad(column, (0, -len(y) % BLOCK)) for column in columns)
    return make_rows(lax.optimization_barrier(e), above, below, w), X, valid.astype(dtype)


def _by_platform(total: Any, rows: Rows) -> Any:
    size = len(rows.e)
    if size > sums.CROSSOVER:
        return total(rows, "ranked", size)
    return lax.platform_dependent(
        rows, cpu=lambda r: total(r, "stream", size), default=lambda r: total(r, "matrix", size)
    )


@jax.jit
def _loss(*arguments: Any) -> Array:
    rows, _, valid = _rows(*arguments)
    return jnp.asarray(2 * valid * _by_platform(sums.cost, rows))


@jax.jit
def _score(*arguments: Any) -> Array:
    rows, X, valid = _rows(*arguments)
    return 2 * valid * jnp.dot(_by_platform(sums.pulls, rows)[: len(X)], X, precision="highest")


def _arrays(*arguments: Any) -> list[Any]:
    return [v if v is None or jnp.isscalar(v) else jnp.asarray(v) for v in arguments]


def loss(
    beta: ArrayLike,
    X: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    perturbation: ArrayLike | None = None,
) -> Array:
    """G_n: the sum over ordered pairs of ``|e_i - e_j|``, capped where the limits would hide it.

    With a `perturbation` W, each pair is weighted by ``W_i + W_j``. The function works under
    `jax.jit`, `jax.grad` and `jax.vmap`, and follows the dtype of its arguments. Traced code
    cannot raise, so a response outside its limits gives NaN; `fit` names such rows.

    >>> import jaxdt
    >>> float(jaxdt.loss([0.0], [0, 1, 2], [0, 1, 3], lower=-1, upper=4))
    12.0
    """
    return jnp.asarray(_loss(*_arrays(beta, X, y, lower, upper, perturbation)))


def score(
    beta: ArrayLike,
    X: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    perturbation: ArrayLike | None = None,
) -> Array:
    """U_n: the sum of ``(x_i - x_j) sign(e_i - e_j)`` over comparable ordered pairs.

    It is minus the gradient of `loss`, and takes the same arguments.

    >>> import jaxdt
    >>> jaxdt.score([0.0], [0, 1, 2], [0, 1, 3]).tolist()
    [8.0]
    """
    return jnp.asarray(_score(*_arrays(beta, X, y, lower, upper, perturbation)))
