"""A distribution as users name it, traced for its likelihood and compiled for predictions."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import special
from .._core.families import FAMILIES, negative_log_likelihood, of_z, tails_at
from .._core.families import Family as Family
from .._core.families import Term as Term
from .._errors import DataError
from .._types import Floats
from . import device, threads
from .tracing import TracedObjective, trace_objective

# The values in one call, so that a distribution is compiled only once.
_AT_ONCE = 2048
_PROGRAMS_KEPT = 32
# A user's density must match the slope of the distribution function at these points, to this share.
_CHECKED, _STEP, _AGREEMENT = np.array([-1.3, -0.4, 0.3, 1.1]), 1e-5, 1e-3


def _own_family(functions: tuple[Callable[..., Any], ...]) -> Family:
    log_density, log_cdf, *log_sf = (jnp.vectorize(each) for each in functions)

    def tails(z: jax.Array) -> special.Tails:
        return log_cdf(z), log_sf[0](z) if log_sf else special.log1mexp(log_cdf(z))

    family = of_z("custom", log_density, tails)
    try:
        (before, *_), (after, *_), (*_, density) = (
            np.exp(evaluate(family, _CHECKED + step, 0.0, 0.0)) for step in (-_STEP, _STEP, 0)
        )
    except (jax.errors.JAXTypeError, TypeError) as error:
        raise DataError(
            "The distribution's functions cannot be traced by JAX. Write each as a function of one "
            "standardised value, with jax.numpy or jax.scipy.stats."
        ) from error
    slopes = (after - before) / (2 * _STEP)
    if not (density.any() and np.allclose(slopes, density, _AGREEMENT, 1e-9)):
        raise DataError(
            "The distribution's density is not the derivative of its distribution function. Give "
            "the logarithms of both, with the density first and with its normalising constant."
        )
    return family


def family_of(given: object) -> Family:
    if isinstance(given, str) and given in FAMILIES:
        return FAMILIES[given]
    if hasattr(given, "logpdf") and hasattr(given, "logcdf"):
        given = [getattr(given, k) for k in ("logpdf", "logcdf", "logsf") if hasattr(given, k)]
    if isinstance(given, tuple | list) and len(given) in (2, 3) and all(map(callable, given)):
        return _own_family(tuple(given))
    raise ValueError(
        f"distribution is {given!r}. Choose one of {', '.join(FAMILIES)}, or give a pair of JAX "
        "functions: a log density and a log distribution function."
    )


@lru_cache(_PROGRAMS_KEPT)
def traced_likelihood(
    family: Family, p: int, q: int, weights: tuple[float, ...], densities: bool
) -> TracedObjective:
    """With p covariates for the location and q for the scale. Its columns are those of `Term`."""
    ends = (len(weights),) * (len(weights) > 1)
    columns = [np.empty((0, *shape)) for shape in ((p,), (q,), ends, ends, (), (), ())]
    function = partial(negative_log_likelihood, family, weights, densities)
    return trace_objective(function, p + q + bool(family.shape), columns, 1)


@lru_cache(_PROGRAMS_KEPT)
def _compiled(family: Family) -> Callable[..., jax.Array]:
    def at(z: jax.Array, *rest: jax.Array) -> jax.Array:
        density = family.log_density(jnp.where(jnp.isinf(z), 0, z), *rest)
        return jnp.stack([*tails_at(family, z, *rest), jnp.where(jnp.isinf(z), -jnp.inf, density)])

    return jax.jit(jax.vmap(at, out_axes=1))


def evaluate(family: Family, z: Floats, log_scale: Floats | float, shape: Floats | float) -> Floats:
    """The logarithms of the lower tail, the upper tail and the density, along a first axis."""
    given = np.broadcast_arrays(z, log_scale, shape)
    count, function = given[0].size, _compiled(family)
    padded = np.zeros((3, -(-count // _AT_ONCE) * _AT_ONCE))
    padded[:, :count] = np.reshape(given, (3, -1))
    with device.on_cpu(), device.settings(), jax.default_device(device.devices()[0]):
        for first in range(0, count, _AT_ONCE):
            threads.stop_if_abandoned()
            part = padded[:, first : first + _AT_ONCE]
            part[:] = function(*part)
    return padded[:, :count].reshape(3, *given[0].shape)
