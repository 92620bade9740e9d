"""The distributions of parametric models, and the terms of their likelihood.

Each is the distribution of z in ``y = location + scale * z``, or in the same equation for log y.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import special
from .special import LOG_ZERO, Tails


class Family(NamedTuple):
    """Its functions take z, the logarithm of the scale, and the shape."""

    name: str
    log_density: Callable[[Array, Array, Array], Array]
    tails: Callable[[Array, Array, Array], Tails]
    of_logarithm: bool = False
    shape: tuple[str, float] | None = None  # the name of its shape parameter, and a first guess
    has_scale: bool = True


def of_z(name: str, density: Callable[[Array], Array], tails: Callable[[Array], Tails]) -> Family:
    return Family(name, lambda z, *_: density(z), lambda z, *_: tails(z))


def _logistic_tails(z: Array) -> Tails:
    return jax.nn.log_sigmoid(z), jax.nn.log_sigmoid(-z)


def _pareto_hazard(z: Array, shape: Array) -> tuple[Array, Array]:
    """The cumulative hazard at exp(z), and whether that is within the support."""
    y = jnp.exp(jnp.minimum(z, 600.0))
    inside, small = shape * y > -1, jnp.abs(shape * y) < 1e-4
    u, v = jnp.where(small, shape * y, 0), jnp.where(small | ~inside, 1, shape * y)
    hazard = y * jnp.where(small, 1 - u * (1 / 2 - u * (1 / 3 - u / 4)), jnp.log1p(v) / v)
    # Where exp(z) would overflow, a heavy tail's hazard is linear in z.
    return hazard + jnp.maximum(z - 600.0, 0) / jnp.maximum(shape, 1e-100), inside


def _pareto_density(z: Array, _: Array, shape: Array) -> Array:
    hazard, inside = _pareto_hazard(z, shape)
    return jnp.where(inside, z - (1 + shape) * hazard, -jnp.inf)


def _pareto_tails(z: Array, _: Array, shape: Array) -> Tails:
    hazard, inside = _pareto_hazard(z, shape)
    above = jnp.where(inside, -hazard, LOG_ZERO)
    return special.log1mexp(above), above


_NORMAL = of_z("normal", lambda z: -(z * z + jnp.log(2 * jnp.pi)) / 2, special.normal_tails)
_LOGISTIC = of_z("logistic", lambda z: jnp.add(*_logistic_tails(z)), _logistic_tails)
_EXTREME = of_z(
    "gompertz", lambda z: z - jnp.exp(jnp.minimum(z, 600.0)), special.extreme_value_tails
)

FAMILIES = {
    family.name: family
    for family in (
        _NORMAL,
        _LOGISTIC,
        Family(
            "student_t",
            lambda z, _, log_df: special.log_t_density(z, log_df),
            lambda z, _, log_df: special.t_tails(z, log_df),
            shape=("log(df)", 1.5),
        ),
        _EXTREME,
        _NORMAL._replace(name="lognormal", of_logarithm=True),
        _LOGISTIC._replace(name="loglogistic", of_logarithm=True),
        _EXTREME._replace(name="weibull", of_logarithm=True),
        # Its location is the logarithm of the mean, and its scale the coefficient of variation.
        Family(
            "gamma",
            lambda z, s, _: s + special.log_gamma_density(z * jnp.exp(s), -2 * s),
            lambda z, s, _: special.gamma_tails(z * jnp.exp(s), -2 * s),
            of_logarithm=True,
        ),
        Family("pareto", _pareto_density, _pareto_tails, True, ("shape", 0.2), has_scale=False),
    )
}


class Term(NamedTuple):
    """A row adds its density and takes away its window's probability, or is two probabilities.

    Values are on the scale of the location. The ends have an entry for each node of a quadrature.
    """

    X: Array
    Z: Array  # the covariates of the log scale
    low: Array
    high: Array
    sign: Array  # of the interval's log probability
    value: Array  # NaN if there is no density
    # If -1 or 1, the probability is conditional on lying above `low` or below `high`. Where a row's
    # interval shares that end with its window, this keeps two huge terms from having to cancel.
    given: Array


def tails_at(family: Family, z: Array, log_scale: Array, shape: Array) -> Tails:
    """The tails, where z may be infinite."""
    below, above = family.tails(jnp.where(jnp.isinf(z), 0, z), log_scale, shape)
    return (
        jnp.where(z == -jnp.inf, LOG_ZERO, jnp.where(z == jnp.inf, 0, below)),
        jnp.where(z == jnp.inf, LOG_ZERO, jnp.where(z == -jnp.inf, 0, above)),
    )


def negative_log_likelihood(
    family: Family, weights: tuple[float, ...], densities: bool, theta: Array, columns: Term
) -> Array:
    """Of one term. `weights` are the quadrature's, and `densities` says if any term has one."""
    term, shape = Term(*columns), theta[-1]
    p, q = len(term.X), len(term.Z)
    location, log_scale = (term.X * theta[:p]).sum(), (term.Z * theta[p : p + q]).sum()

    def standardised(values: Array) -> Array:
        """What is not finite is kept out of the arithmetic, where it would spoil the gradient."""
        finite = jnp.isfinite(values)
        z = (jnp.where(finite, values, 0) - location) * jnp.exp(-log_scale)
        return jnp.where(finite, z, values)

    low, high = (tails_at(family, standardised(v), log_scale, shape) for v in (term.low, term.high))
    condition = jnp.where(term.given < 0, low[1], jnp.where(term.given > 0, high[0], 0))
    between = special.log_between(low, high, condition)
    if len(weights) > 1:
        shares = jax.nn.log_softmax(condition + jnp.log(jnp.array(weights)))
        between = jax.nn.logsumexp(between + shares)
    total = term.sign * between
    if densities:
        exact = ~jnp.isnan(term.value)
        z = jnp.where(exact, standardised(term.value), -1)
        total += jnp.where(exact, family.log_density(z, log_scale, shape) - log_scale, 0)
    return -total
