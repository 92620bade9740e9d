"""`fit`: arrays in, a result out."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ..._data.from_arrays import given_sample
from ..._data.labels import columns_as_rows
from ..._data.options import (
    Bounds,
    ByName,
    Weight,
)
from ..._data.sampling import SamplingOptions
from ..._data.seeds import Seed
from .fitting import fit_sample
from .result import FitResult


def fit(
    X: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    event: ArrayLike | None = None,
    detected: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    resolution: float | None = None,
    weight: Weight = "wilcoxon",
    iterations: int | None = 3,
    tol: float | None = None,
    method: str = "direct",
    se: str | None = "auto",
    n_resamples: int = 500,
    seed: Seed = 0,
    perturbations: ArrayLike | None = None,
    start: ByName | None = None,
    bounds: Bounds | None = None,
    naive: bool = False,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> FitResult:
    """Regress a response that is seen only inside its limits, by the rank estimator of Ying et al.

    Args:
        X: Covariates of shape (n,) or (n, p), with no intercept.
        y: The response, of shape (n,).
        lower, upper: Closed limits of each response: None, a number or an (n,) array. They may be
            infinite in any row.
        event: True or 1 where y was observed, and false or 0 where the truth is larger.
        detected: True or 1 where y was observed, and false or 0 where the truth is smaller.
        cluster: Labels of rows that are not independent.
        strata: Labels of groups that may each have their own error distribution.
        counts: Frequency weights: the number of times that each row was observed.
        sample_weight: Sampling weights, such as the inverse of each row's chance of being sampled.
            A pair weighs the product of its rows' weights. Their scale does not matter, and a zero
            leaves the row out.
        resolution: The step to which y was rounded. Give it whenever y is coarse and has limits.
        weight: "wilcoxon", "logrank", or a JAX-traceable function from the n residuals to n
            weights. A pair takes the weight of its smaller residual.
        iterations: Rounds of reweighting, for a weight other than Wilcoxon. None runs to
            convergence.
        tol: Converge when the coefficients' absolute changes sum to less than this. By default
            each change is measured in standard errors, and the sum must be under 0.001.
        method: "direct" minimises the loss. "l1" is the paper's iterative L1 algorithm.
        se: "resample", "sandwich" or None. "auto" resamples up to 3,000 rows.
        n_resamples: The number of replicates.
        seed: An integer, a NumPy Generator or a JAX key, for the replicates' weights and for
            spreading a rounded response.
        perturbations: (B, n) weights to use instead. They need variance = 4·mean².
        start: Descend from these coefficients instead of searching.
        bounds: A (low, high) pair for each coefficient, or one for all. None is no bound. Here
            and in `start`, a dict or a Series is matched to the coefficients by name.
        naive: Also fit with the limits ignored, as ``result.naive``.
        batch_size: Replicates in a chunk. It changes memory and speed, never the answer.
        progress: Show a bar. By default one appears for long work on a terminal or in a notebook.

    Returns:
        The estimate with its standard errors, and methods for tests, checks and predictions.

    Raises:
        DataError: The data cannot be fitted. The message names the rows and the remedy.
        ValueError: An option is invalid.

    Warns:
        DataWarning: The data seem to hold an error, such as a totals row or a missing-value code.
        IdentificationWarning: The data do not pin the estimate down, or rounding biases it.
        ConvergenceWarning: The estimate or a replicate could not be certified.

    >>> import jaxdt
    >>> X, y, lower, upper = jaxdt.simulate(400, seed=1)
    >>> result = jaxdt.fit(X, y, lower, upper)
    >>> bool(result.converged.all()), bool(abs(result.params["x2"] - 1) < 2 * result.bse["x2"])
    (True, True)
    """
    arguments = locals()
    sample = given_sample(X, y, lower, upper, SamplingOptions.among(arguments))
    settings = {name: arguments[name] for name in DEFAULTS}
    settings["perturbations"] = columns_as_rows(perturbations, sample.labels.rows)
    return fit_sample(sample, settings)


# The signature above is the one declaration of the options. Other functions take these from it.
DEFAULTS: dict[str, Any] = {
    name: default
    for name, default in (fit.__kwdefaults__ or {}).items()
    if name not in SamplingOptions._fields
}


def with_defaults(caller: str, given: Mapping[str, object]) -> dict[str, Any]:
    """Complete the keyword arguments that `caller` passes on to `fit`."""
    for name in given.keys() - DEFAULTS.keys():
        known = ", ".join([*DEFAULTS, *SamplingOptions._fields])
        raise TypeError(f"{caller}() has no option {name!r}. It takes {known}.")
    return {**DEFAULTS, **given}
