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
    """Fit a linear regression to a response that is observed only between its limits.

    This is the rank estimator of Ying, Yu, Zhao and Zheng. It leaves the errors' distribution
    unspecified, and assumes that the errors are independent of the covariates and of the limits.
    For a data frame, `fit_formula` is usually more convenient.

    Args:
        X: The covariates, of shape (n,) or (n, p), with no column for an intercept.
        y: The response, of shape (n,).
        lower, upper: The truncation limits. Each is an array of shape (n,), one number for all
            rows, or None for no limit. A limit may be infinite, and may equal the response.
        event: For right-censored data, true or 1 where `y` was observed, and false or 0 where the
            true value is larger than `y`.
        detected: For left-censored data, true or 1 where `y` was observed, and false or 0 where the
            true value is smaller than `y`.
        cluster: A label for each row. Standard errors allow for dependence within each cluster.
        strata: A label for each row. Rows are compared only within a stratum, so each stratum may
            have its own error distribution.
        counts: Frequency weights, which give the number of times that each row was observed.
        sample_weight: Sampling weights, such as the inverse of each row's probability of being
            sampled. Their scale does not matter, and a zero leaves the row out.
        resolution: The step to which `y` was rounded, such as 1 for whole years. Give it whenever a
            truncated response is coarsely rounded, since the estimate may otherwise be biased. The
            limits must be exact. If they were rounded too, first move them one step inward and
            drop the rows that then lie outside.
        weight: The rank weight: "wilcoxon", "logrank", or a JAX function from the n residuals to n
            non-negative weights. A pair of rows takes the weight of its smaller residual.
        iterations: The number of rounds of reweighting, for a weight other than "wilcoxon". None
            iterates until the estimate converges.
        tol: With ``iterations=None``, stop when the coefficients' absolute changes sum to less than
            this. By default the changes are measured in standard errors, and must sum to less than
            0.001.
        method: "direct" minimises the loss. "l1" runs the paper's slower iterative L1 algorithm.
        se: How to compute standard errors. "resample" refits the model under random weights,
            "sandwich" uses a formula, and None skips them. "auto" resamples up to 3,000 rows, and
            uses the sandwich above that.
        n_resamples: The number of refits under random weights, which are called replicates.
        seed: An integer, a NumPy Generator or a JAX key. It seeds the replicates' weights, and the
            jitter that `resolution` adds. The draws do not depend on the order of the rows.
        perturbations: Your own weights for the replicates, of shape (replicates, n). They must be
            non-negative, with a variance of four times their squared mean.
        start: Coefficients from which to descend to a local minimum. By default the fit searches
            for the lowest minimum. A dict or a Series is matched to the coefficients by name.
        bounds: A (low, high) pair for each coefficient, one pair for all, or a dict of pairs by
            name. None leaves a side open.
        naive: Whether also to fit the model with the limits ignored, as `FitResult.naive`.
        batch_size: The most replicates in one chunk of work. It affects memory and speed, but not
            the answer. By default the chunks in progress take about 40 MB.
        progress: Whether to show a progress bar. By default one appears after two seconds, on a
            terminal or in a notebook.

    Returns:
        The estimate and its standard errors, with methods for tests, checks and predictions.

    Raises:
        DataError: The data cannot be fitted. The message names the rows and a remedy.
        ValueError: An option is invalid.

    Warns:
        DataWarning: The data seem to hold an error, such as a totals row or a missing-value code.
        IdentificationWarning: The data identify the estimate weakly, or rounding biases it.
        ConvergenceWarning: The estimate or a replicate could not be certified as a minimum.

    Examples:
        >>> import jaxdt
        >>> X, y, lower, upper = jaxdt.simulate(400, seed=1)  # the true slope of x2 is 1
        >>> result = jaxdt.fit(X, y, lower, upper)
        >>> low, high = result.conf_int().loc["x2"]
        >>> low < 1 < high
        True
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
