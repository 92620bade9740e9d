"""Logarithms of tail probabilities that stay accurate, and differentiable, however far out.

Each function returns the logarithms of both tails. It computes the smaller one directly, since
subtracting the other from one would leave no digits.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc, gammaln

Tails = tuple[Array, Array]
# The n-th numerator and denominator of a continued fraction, from n, a shape and an argument.
_Terms = Callable[..., tuple[Array, Array]]

# A continued fraction takes some multiple of the root of its shape in terms.
_MOST_TERMS, _TOLERANCE = 2000, 1e-14
# Beyond this Student's distribution is normal to seven digits, and its fraction loses precision.
_MOST_LOG_DF = 16.0
# Stands for the logarithm of zero. Sums and differences of it are still finite.
LOG_ZERO = -1e300


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)), for x that is not positive."""
    near = x > -0.693
    close, far = jnp.where(near, jnp.minimum(x, -1e-300), -1.0), jnp.where(near, -1.0, x)
    return jnp.where(near, jnp.log(-jnp.expm1(close)), jnp.log1p(-jnp.exp(far)))


def from_one_tail(log_tail: Array, is_upper: Array) -> Tails:
    other = log1mexp(log_tail)
    return jnp.where(is_upper, other, log_tail), jnp.where(is_upper, log_tail, other)


def log_between(low: Tails, high: Tails, unit: Array) -> Array:
    """The log probability of an interval less `unit`, from the tails at its two ends."""
    above = low[0] > low[1]
    larger, smaller = jnp.where(above, low[1], high[0]), jnp.where(above, high[1], low[0])
    return (larger - unit) + log1mexp(smaller - larger)


def normal_tails(z: Array) -> Tails:
    size = jnp.where(z > 0, z, -z)
    near, far = jnp.where(size < 30, size, 0), jnp.where(size < 30, 30, size)
    r = 1 / (far * far)
    series = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r))))
    factor = jnp.where(size < 30, erfc(near / 2**0.5) / 2, series / (far * (2 * jnp.pi) ** 0.5))
    return from_one_tail(jnp.log(factor) - jnp.where(size < 30, 0, far * far / 2), z > 0)


def extreme_value_tails(z: Array) -> Tails:
    """Of the smallest extreme value distribution, whose cumulative hazard is exp(z)."""
    hazard = jnp.exp(jnp.minimum(z, 600.0)) * jnp.maximum(z - 599, 1)  # it must never stop growing
    return jnp.where(z < -30, z, log1mexp(-jnp.maximum(hazard, 1e-14))), -hazard


def _lentz(terms: _Terms, shape: Array, x: Array, side: Array) -> tuple[Array, Array, Array]:
    """The logarithm of a continued fraction, and its derivatives in the shape and in x.

    The derivatives are carried along, since they may need more terms than the value does.
    """

    def step(n: Array, state: tuple[Array, ...], shape: Array, x: Array) -> tuple[Array, ...]:
        (c, d, value), (a, b) = state, terms(n, shape, x, side)
        c, d = b + a / c, 1 / (b + a * d)
        return c, d, value * c * d

    def first(shape: Array, x: Array) -> tuple[Array, ...]:
        b = terms(jnp.zeros_like(x), shape, x, side)[1]
        return b, 0 * b, b

    one, zero = jnp.ones_like(x), jnp.zeros_like(x)
    ways = (shape, zero), (zero, x)  # relative changes, so that one tolerance suits them

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        n, _, now, *slopes = state
        ahead = [
            jax.jvp(partial(step, n), (now, shape, x), (slope, *way))
            for slope, way in zip(slopes, ways, strict=True)
        ]
        before, after = [now, *slopes], [ahead[0][0], ahead[0][1], ahead[1][1]]
        change = sum(jnp.abs(new[2] - old[2]) for new, old in zip(after, before, strict=True))
        return n + 1, change / sum(jnp.abs(new[2]) for new in after), *after

    def unsettled(state: tuple[Any, ...]) -> Array:
        return jnp.any((state[1] > _TOLERANCE) & (state[0] < _MOST_TERMS))

    begun = [jax.jvp(first, (shape, x), way) for way in ways]
    start: tuple[Any, ...] = one, one, begun[0][0], begun[0][1], begun[1][1]
    value, by_shape, by_x = (each[2] for each in lax.while_loop(unsettled, advance, start)[2:])
    return jnp.log(value), by_shape / value, by_x / value


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_fraction(terms: _Terms, log_shape: Array, log_x: Array, side: Array) -> Array:
    return _lentz(terms, jnp.exp(log_shape), jnp.exp(log_x), side)[0]


@_log_fraction.defjvp
def _log_fraction_jvp(
    terms: _Terms, given: tuple[Array, ...], changes: tuple[Array, ...]
) -> tuple[Array, Array]:
    value, by_shape, by_x = _lentz(terms, jnp.exp(given[0]), jnp.exp(given[1]), given[2])
    return value, by_shape * changes[0] + by_x * changes[1]


def _gamma_terms(n: Array, a: Array, x: Array, upper: Array) -> tuple[Array, Array]:
    half = jnp.floor(n / 2)
    numerator = jnp.where(upper, n * (a - n), jnp.where(n == 2 * half, half, -a - half) * x)
    return numerator, jnp.where(upper, x + 1 - a + 2 * n, a + n)


def log_gamma_density(w: Array, log_shape: Array) -> Array:
    """Of w = log(G / k), where G has the gamma distribution of shape k."""
    k = jnp.exp(log_shape)
    small, large = jnp.where(k < 100, k, 100), jnp.where(k < 100, 100, k)
    constant = jnp.where(
        k < 100,
        small * (jnp.log(small) - 1) - gammaln(small),
        jnp.log(large / (2 * jnp.pi)) / 2 - (1 - 1 / (30 * large * large)) / (12 * large),
    )
    return constant + k * (w - jnp.expm1(jnp.minimum(w, 300.0)))


def gamma_tails(w: Array, log_shape: Array) -> Tails:
    """The same distribution's, by the continued fractions of the incomplete gamma function."""
    log_shape, log_x = jnp.broadcast_arrays(log_shape, log_shape + jnp.minimum(w, 300.0))
    upper = log_x > jnp.logaddexp(log_shape, 0.0)
    fraction = _log_fraction(_gamma_terms, log_shape, log_x, upper)
    return from_one_tail(log_gamma_density(w, log_shape) - fraction, upper)


def _beta_terms(n: Array, shape: Array, x: Array, far: Array) -> tuple[Array, Array]:
    a, b, m = jnp.where(far, shape, 0.5), jnp.where(far, 0.5, shape), jnp.floor(n / 2)
    top = jnp.where(n == 2 * m, m * (b - m), -(a + m) * (a + b + m))
    return top * x / ((a + n - 1) * (a + n)), jnp.ones_like(x)


def _log_gamma_ratio(a: Array) -> Array:
    """log(Γ(a + ½) / Γ(a)), by its series at a + 10. JAX's `betaln` is very slow to compile."""
    b = a + 10
    r = 1 / (b * b)
    series = 1 / 8 - r * (1 / 192 - r * (1 / 640 - r * (17 / 14336 - r * 31 / 18432)))
    return jnp.log(jnp.sqrt(b) * math.prod((a + k) / (a + k + 0.5) for k in range(10))) - series / b


def log_t_density(z: Array, log_df: Array) -> Array:
    df = jnp.exp(log_df := jnp.minimum(log_df, _MOST_LOG_DF))
    constant = _log_gamma_ratio(df / 2) - (log_df + math.log(math.pi)) / 2
    return constant - (df + 1) / 2 * jnp.log1p(z * z / df)


def t_tails(z: Array, log_df: Array) -> Tails:
    """By the continued fraction of the incomplete beta function, for the tail or for the middle."""
    z, log_df = jnp.broadcast_arrays(z, jnp.minimum(log_df, _MOST_LOG_DF))
    df = jnp.exp(log_df)
    far = z * z > 3 * df / (df + 2)
    size = jnp.where(far, jnp.abs(z), 1)
    log_x = jnp.where(far, log_df, jnp.log(z * z + 1e-300)) - jnp.log(df + z * z)
    scaled = log_t_density(z, log_df) - _log_fraction(_beta_terms, log_df - jnp.log(2), log_x, far)
    middle = 0.5 - jnp.where(z > 0, z, -z) * jnp.exp(jnp.where(far, -jnp.inf, scaled))
    return from_one_tail(jnp.where(far, scaled + jnp.log(size) - log_df, jnp.log(middle)), z > 0)
