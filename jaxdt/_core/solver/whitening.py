"""Put raw arrays into the solver's coordinates, without leaving JAX."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..kernels.dense import BLOCK
from ..sharding import vary_together
from .problem import TIE_RESIDUAL, TIE_RESPONSE, Problem, apply, inert_padding, product


class Whitened(NamedTuple):
    problem: Problem  # its origin is the start
    basis: Array  # a move in the problem is ``basis @ move`` in the caller's coefficients
    valid: Array


def _orthonormal(X: Array) -> tuple[Array, Array, Array]:
    """Columns of mean zero and square one, the matrix that makes them, and whether it exists.

    This is Gram and Schmidt's method, twice over for accuracy. It calls no library, and maps equal
    rows to equal rows.
    """
    n, p = X.shape
    centred = X.T - X.T.mean(1, keepdims=True)
    size = jnp.abs(centred).max(1)
    # The matrix is carried along as p more entries of each row.
    start = jnp.concatenate([centred, jnp.eye(p, dtype=X.dtype)], 1) / size[:, None]

    def eliminate(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, least = state
        k = turn % p
        length = jnp.sqrt((rows[k, :n] ** 2).mean())
        unit, index = rows[k] / length, jnp.arange(p)[:, None]
        rest = rows - jnp.where(index > k, apply(rows[:, :n], unit[:n])[:, None] / n, 0) * unit
        return jnp.where(index == k, unit, rest), jnp.minimum(least, length)

    rows, least = lax.fori_loop(0, 2 * p, eliminate, vary_together((start, jnp.ones((), X.dtype))))
    return rows[:, :n], rows[:, n:].T, least > 100 * jnp.finfo(X.dtype).eps


def _robust_scale(e: Array) -> Array:
    """About the standard deviation for normal data, but robust to outliers unless most are tied."""
    distance = jnp.abs(e - jnp.median(e))
    quartile = jnp.quantile(distance, 0.75) / 1.15
    return jnp.where(quartile > 1e-3 * distance.mean() / len(e), quartile, distance.mean())


def _groups(X: Array) -> Array:
    order = jnp.lexsort(tuple(X.T))
    changes = (X[order] != jnp.roll(X[order], 1, 0)).any(1)
    return jnp.zeros(len(X), jnp.int32).at[order].set(jnp.cumsum(changes, dtype=jnp.int32))


def whiten(
    X: Array, e: Array, upper_margin: Array, lower_margin: Array, w: Array, trend: Array
) -> Whitened:
    """`e` are the residuals at the start, and `trend` is what was taken from the response."""
    n, eps = len(e), jnp.finfo(e.dtype).eps
    Z, to_white, regular = _orthonormal(X)
    e = e - jnp.median(e)
    # From a poor start the residuals are mostly trend. Least squares removes it, unless outliers
    # mislead that more.
    detrended = e - product(apply(Z, e)[None, :] / n, Z)[0]
    at_start, at_fit, of_response = jax.vmap(_robust_scale)(jnp.stack([e, detrended, e + trend]))
    scale = jnp.maximum(jnp.minimum(at_start, at_fit), 1e-6 * of_response)
    scale = jnp.where(scale > 0, scale, 1)
    tolerance = jnp.minimum(TIE_RESPONSE * (e + trend).std() / scale, TIE_RESIDUAL)
    # No less than the rounding of a typical residual, which is what decides in float32.
    tolerance = jnp.maximum(tolerance, 16 * eps * (1 + at_start / scale))
    margins = upper_margin / scale, lower_margin / scale
    valid = regular & jnp.isfinite(e).all() & (jnp.minimum(*margins) >= -tolerance).all()
    valid &= (w >= 0).all() & (w.sum() > 0) & (w.sum() < jnp.inf)

    def pad(values: Array) -> Array:
        return jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -n % BLOCK)])

    upper_margin, lower_margin = (jnp.where(margin > tolerance, margin, 0) for margin in margins)
    columns = map(pad, (Z, e / scale, upper_margin, lower_margin, _groups(X)))
    fields = *columns, tolerance, jnp.int32(n), None, None, pad(w / (2 * w.mean())), None, None
    return Whitened(vary_together(inert_padding(Problem._make(fields))), to_white * scale, valid)
