"""The loss, its surrogate and the score."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .arguments import Arguments, prepare, usual_rules
from .kernels import sums
from .kernels.dense import BLOCK
from .kernels.pairs import Rows, make_rows


def _rows(given: Arguments) -> tuple[Rows, Array]:
    """The rows, padded with inert ones; and 1, or NaN if a response is outside its limits."""
    e = given.residuals()
    if len(e) > sums.CROSSOVER:  # prefix sums lose the digits that an offset takes
        e -= lax.stop_gradient(e[jnp.argmin(jnp.abs(e - e.mean()))])
    valid = (
        (given.upper_margin >= 0).all() & (given.lower_margin >= 0).all() & jnp.isfinite(e).all()
    )
    columns = e, given.upper_margin, given.lower_margin, given.w
    e, upper_margin, lower_margin, w = (
        jnp.pad(column, (0, -len(column) % BLOCK)) for column in columns
    )
    rows = make_rows(lax.optimization_barrier(e), upper_margin, lower_margin, w)
    return rows, jnp.where(valid, 1, jnp.nan).astype(e.dtype)


def _form(rows: Rows) -> sums.Form:
    return "ranked" if len(rows.e) > sums.CROSSOVER else "stream"


@jax.jit
def _loss(given: Arguments) -> Array:
    rows, valid = _rows(given)
    return 2 * valid * sums.cost(rows, _form(rows), len(rows.e))


@jax.jit
def _smooth_loss(given: Arguments, width: Array) -> Array:
    rows, valid = _rows(given)
    total = sums.rounded_cost(rows, "stream", len(rows.e), width)
    return 2 * jnp.where(width > 0, valid, jnp.nan) * total


@jax.jit
def _score(given: Arguments) -> Array:
    rows, valid = _rows(given)
    slopes = sums.slopes(rows, _form(rows), len(rows.e))[: len(given.X)]
    return 2 * valid * jnp.dot(slopes, given.X, precision="highest")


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
    with usual_rules():
        return jnp.asarray(_loss(prepare(beta, X, y, lower, upper, perturbation)[0]))


def smooth_loss(
    beta: ArrayLike,
    X: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    perturbation: ArrayLike | None = None,
    *,
    width: ArrayLike,
) -> Array:
    """`loss` with every kink rounded, so that it has two continuous derivatives.

    Each pair's term is averaged over a triangular blur of ``e_i - e_j``, out to `width` on either
    side, in the response's units. It visits all n² pairs.

    >>> import jax, jaxdt
    >>> curvature = jax.hessian(jaxdt.smooth_loss)(1.0, [0, 1], [0, 1], width=0.5)
    >>> float(curvature)
    8.0
    """
    with usual_rules():
        given = prepare(beta, X, y, lower, upper, perturbation)[0]
        blur = jnp.asarray(width, given.y.dtype)
        if blur.ndim or (isinstance(width, int | float) and not 0 < width < float("inf")):
            raise ValueError(f"width is {width}. Give one positive number, or use loss for none.")
        return jnp.asarray(_smooth_loss(given, blur))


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
    with usual_rules():
        return jnp.asarray(_score(prepare(beta, X, y, lower, upper, perturbation)[0]))
