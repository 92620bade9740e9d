"""`fit_parametric`: a formula, a table and a distribution in, a result out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ..._data.formula.design_matrix import Design
from ..._data.formula.to_intervals import interval_sample
from ..._data.formula.to_sample import Kept, Source
from ..._data.options import check_perturbations, check_resampling, require_fitting_weights
from ..._data.sampling import SamplingOptions
from ..._data.seeds import Seed
from ..._data.tables.missing_codes import Missing
from ..._parametric.analysis import analyse
from ..._parametric.likelihood import ParametricModel
from ..._resampling.findings import announce
from ..._resampling.objective.analysis import Resampling
from ..._runtime.likelihood import family_of
from ..._runtime.out_of_memory import guarded
from .result import ParametricResult


def fit_parametric(
    formula: str,
    data: object,
    lower: object = None,
    upper: object = None,
    *,
    distribution: str | Sequence[Callable[..., Any]] = "normal",
    scale: str | None = None,
    event: object = None,
    detected: object = None,
    cluster: object = None,
    strata: object = None,
    counts: object = None,
    sample_weight: object = None,
    resolution: float | str | None = None,
    context: Mapping[str, object] | None = None,
    missing: Missing = None,
    where: str | None = None,
    se: str | None = "auto",
    n_resamples: int = 500,
    seed: Seed = 0,
    perturbations: ArrayLike | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> ParametricResult:
    """Fit a parametric model to a truncated, censored or rounded response, by maximum likelihood.

    As in R's survreg, the covariates shift the response or its logarithm. No starting values are
    needed.

    Args:
        formula: As for `fit_formula`. The model has an intercept, so ``"y ~ 1"`` fits a
            distribution alone. ``interval(first, last)`` on the left is a response between two
            columns, where a missing end is open.
        data, lower, upper, context, missing, where: As for `fit_formula`.
        distribution: "normal", "logistic", "student_t" or "gompertz", which the covariates shift.
            Or "lognormal", "loglogistic", "weibull", "gamma" or "pareto", whose logarithm they
            shift. Or your own log density and log distribution function of a standardised error,
            as a pair of JAX functions.
        scale: A formula for the logarithm of the spread, such as ``"~ x"``.
        event, detected: As for `fit_formula`, but they combine with each other and with any limits.
        cluster, counts, sample_weight: As for `fit_formula`.
        strata: This is not supported, and giving it raises an error.
        resolution: As for `fit_formula`. Each row then contributes the probability of its step. If
            the left side subtracts a column that lies on the same steps, both count as rounded.
        se: As for `fit`, or "information" for the inverse of the observed information.
        n_resamples, seed, batch_size, progress: As for `fit`.
        perturbations: Your own weights, of shape (replicates, n), whose variance is their squared
            mean.

    Returns:
        The intercept, the slopes, the coefficients of the log scale and any shape, with methods for
        tables, intervals, predictions and checks.

    Raises:
        DataError: The formula or the data cannot be fitted, or a response lies outside the
            distribution's support.
        ValueError: An option is invalid.

    Warns:
        DataWarning: As for `fit_formula`.
        IdentificationWarning: The likelihood has no maximum or a long flat ridge, or the limits
            seem to mean something other than they say.
        ConvergenceWarning: Some replicates did not converge.

    Examples:
        >>> import jaxdt
        >>> X, y, L, R = jaxdt.simulate(400)
        >>> table = {"y": y, "dose": X[:, 1], "L": L, "R": R}
        >>> list(jaxdt.fit_parametric("y ~ dose", table, "L", "R").params.index)
        ['Intercept', 'dose', 'log(scale)']
    """
    arguments, family = locals(), family_of(distribution)
    source = Source(data, lower, upper, context, missing, where, SamplingOptions.among(arguments))
    rows, designs, kept = interval_sample(formula, scale, source)
    given = {name: arguments[name] for name in Resampling._fields}
    return fit_model(ParametricModel.of(family, rows), designs, kept, given)


def fit_model(
    model: ParametricModel, designs: Sequence[Design], kept: Kept, given: dict[str, Any]
) -> ParametricResult:
    sample, scheme = model.rows.sample, model.rows.sample.scheme
    given = {**given, "perturbations": kept.perturbations(given["perturbations"])}
    check_resampling(given, len(sample.y), other_kinds=["information"])
    if given["se"] == "information" and (scheme.cluster is not None or scheme.weights is not None):
        raise ValueError(
            'se="information" holds only for independent rows of equal weight. With cluster= or '
            'sample_weight=, use se="sandwich" or se="resample".'
        )
    if doubts := check_perturbations(given["perturbations"], pairs=False):
        record = replace(sample.record, warnings={**sample.record.warnings, **doubts})
        model = replace(model, rows=replace(model.rows, sample=replace(sample, record=record)))
    if given["perturbations"] is not None:
        given["perturbations"] = given["perturbations"][0]
        require_fitting_weights(given["perturbations"], replace(scheme, steps=None))
    options = Resampling(**given)
    analysis = guarded(lambda: analyse(model, options), len(sample.y), options.progress)
    announce(analysis.inference.findings)
    return ParametricResult(model, analysis, designs, options)
