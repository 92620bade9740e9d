"""`fit`: arrays in, a result out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ..._data.from_arrays import given_sample
from ..._data.labels import columns_as_rows
from ..._data.options import (
    Bounds,
    ByName,
    Options,
    Weight,
    check_combination,
    check_perturbations,
    make_options,
)
from ..._data.sample import Sample
from ..._data.sampling import Declared
from ..._data.seeds import Seed, Stream
from ..._errors import ConvergenceWarning, IdentificationWarning, warn
from ..._estimation.analysis import UNCONVERGED, analyse
from .result import FitResult

if TYPE_CHECKING:
    from ..._data.formula.design_matrix import Design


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
        strata: Labels of groups that may each have their own error law.
        counts: How many equal rows each row stands for.
        resolution: The step to which y was rounded.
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

    Raises:
        DataError: The data cannot be fitted. The message names the rows and the remedy.

    Warns:
        DataWarning: The data look like a slip: a totals row, a missing-value code, far limits.
        IdentificationWarning: The data do not pin the estimate down.
        ConvergenceWarning: The estimate or a replicate could not be certified.

    >>> import jaxdt
    >>> X, y, lower, upper = jaxdt.simulate(400, seed=1)
    >>> result = jaxdt.fit(X, y, lower, upper)
    >>> bool(result.converged.all()), bool(abs(result.params["x2"] - 1) < 2 * result.bse["x2"])
    (True, True)
    """
    settings = {
        "weight": weight,
        "iterations": iterations,
        "tol": tol,
        "method": method,
        "se": se,
        "n_resamples": n_resamples,
        "seed": seed,
        "perturbations": perturbations,
        "start": start,
        "bounds": bounds,
        "naive": naive,
        "batch_size": batch_size,
        "progress": progress,
    }
    sample = given_sample(
        X, y, lower, upper, Declared(event, detected, cluster, strata, counts, resolution)
    )
    weights = columns_as_rows(perturbations, sample.labels.rows)
    return fit_sample(sample, settings | {"perturbations": weights})


def fit_samples(
    samples: Sequence[Sample],
    options: Options,
    seeds: Sequence[Stream],
    design: "Design | None" = None,
) -> list[FitResult]:
    """Fit samples of one shape together. Their warnings are kept, and not raised."""
    analyses = analyse(samples, options, seeds)
    naive: Sequence[FitResult | None] = [None] * len(samples)
    if options.naive:
        naive = fit_samples([s.untruncated() for s in samples], options.for_naive(), seeds, design)
    # A result keeps neither the caller's large array nor a function that may not pickle.
    weight = options.weight if isinstance(options.weight, str) else "custom"
    kept = replace(options, perturbations=None, weight=weight)
    return [
        FitResult(sample, kept, analysis, plain, design)
        for sample, analysis, plain in zip(samples, analyses, naive, strict=True)
    ]


def fit_sample(
    sample: Sample, settings: Mapping[str, Any], design: "Design | None" = None
) -> FitResult:
    options = make_options(len(sample.y), sample.names, **settings)
    check_combination(options, sample.scheme)
    if cautions := check_perturbations(options):
        record = replace(sample.record, warnings={**sample.record.warnings, **cautions})
        sample = replace(sample, record=record)
    (result,) = fit_samples([sample], options, [options.seed], design)
    for kind, message in result._analysis.findings:
        warn(message, ConvergenceWarning if kind in UNCONVERGED else IdentificationWarning)
    return result
