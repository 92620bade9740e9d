"""`fit_nonlinear`: any differentiable JAX model in, the usual result out."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ..._data.functions.nonlinear import nonlinear_sample
from ..._data.labels import columns_as_rows
from ..._data.sampling import SamplingOptions
from .fit import with_defaults
from .fitting import fit_sample
from .result import FitResult


def fit_nonlinear(
    model: Callable[[Any, Any], ArrayLike],
    x: object,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    start: Mapping[str, ArrayLike] | ArrayLike,
    event: ArrayLike | None = None,
    detected: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    resolution: float | None = None,
    **options: object,
) -> FitResult:
    """Fit ``y = model(params, x) + error`` to a response that is seen only inside its limits.

    The distribution of the errors is free, and absorbs any constant. So the model must have no
    parameter that only shifts all its predictions.

    Args:
        model: A function of ``(params, x)`` that returns one prediction for each row. It is
            written with `jax.numpy`, and is run in float64.
        x: The model's second argument: an array, or any nesting of dicts, tuples and tables. The
            model gets a copy in which each column is a NumPy array, and a table is a dict of them.
        y, lower, upper: As in `fit`.
        start: A first guess, as a dict of numbers or arrays, or as one array. The model gets
            `params` in the same form. The search for the lowest minimum is centred here.
        event, detected, cluster, strata, counts, sample_weight, resolution: As in `fit`.
        **options: Any other option of `fit`, except ``method="l1"``. The `bounds` apply to the
            naive fit too.

    Returns:
        What `fit` returns, with the parameters as its coefficients. An entry of an array is named
        as in ``params[0]``. `FitResult.predict` takes a new `x`.

    Raises:
        DataError: The data cannot be fitted, a parameter is not identified, or at `start` the model
            fails or returns NaN or the wrong shape. The message names the cause and the remedy.
        TypeError: An option is unknown.
        ValueError: An option is invalid.

    Warns:
        DataWarning: The model uses an index that is out of range, or as for `fit`.
        IdentificationWarning: As for `fit`.
        ConvergenceWarning: The estimate or a replicate did not converge to a certified minimum.

    Examples:
        >>> import jax.numpy as jnp, jaxdt, numpy as np
        >>> def decay(params, t):
        ...     return params["size"] * jnp.exp(-params["rate"] * t)
        >>> rng = np.random.default_rng(0)
        >>> t = rng.uniform(0, 6, 500)
        >>> y = 8 * np.exp(-0.5 * t) + rng.normal(size=500)
        >>> seen = (0 <= y) & (y <= 8)
        >>> start = {"size": 5.0, "rate": 1.0}
        >>> result = jaxdt.fit_nonlinear(decay, t[seen], y[seen], 0, 8, start=start)
        >>> bool(abs(result.params["rate"] - 0.5) < 2 * result.bse["rate"])
        True
    """
    sampling, settings = SamplingOptions.among(locals()), with_defaults("fit_nonlinear", options)
    if isinstance(settings["method"], str) and settings["method"] == "l1":
        raise ValueError(
            'fit_nonlinear does not take method="l1", which is an algorithm for linear models. '
            "Leave it out."
        )
    sample = nonlinear_sample(model, x, y, lower, upper, start, sampling)
    settings["perturbations"] = columns_as_rows(settings["perturbations"], sample.labels.rows)
    return fit_sample(sample, settings)
