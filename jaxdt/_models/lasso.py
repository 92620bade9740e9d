"""`lasso`: choose covariates by an L1 penalty on the rank loss."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.arrays import numbers
from .._data.from_arrays import given_sample
from .._data.options import whole_number
from .._data.sample import Sample
from .._data.sampling import SamplingOptions
from .._data.seeds import Seed, check_seed
from .._errors import ConvergenceWarning, DataError, IdentificationWarning, warn
from .._rank.diagnostics.exponential_tail import exponential_tail
from .._rank.diagnostics.identification import few_pairs
from .._rank.diagnostics.limit_sensitivity import cut_findings, review_findings
from .._rank.diagnostics.loss_surface import LossSurface
from .._rank.lasso_path import Path, lasso_path
from .._rank.rounded_response import spread_out
from .._resampling.findings import dominant_weights
from .._types import Flags, Floats
from .reporting.certificates import certified_count
from .reporting.input_report import input_entries, input_facts, input_notes, rows_fact
from .reporting.json_output import FORMAT_VERSION, jsonable
from .reporting.summary import Summary


class LassoResult:
    """The result of `lasso`. Coefficients are in the covariates' own units."""

    def __init__(self, sample: Sample, path: Path, adaptive: bool) -> None:
        self._sample, self._path, self._adaptive = sample, path, adaptive
        self._warnings = dict(sample.record.warnings)
        criterion = np.where(path.certified | ~path.certified.any(), path.criterion, np.inf)
        # Several penalties may select the best set of covariates. The smallest biases it least.
        best = np.flatnonzero(criterion == criterion.min())
        self._chosen = int(best[path.alphas[best].argmin()])

    def __repr__(self) -> str:
        return f"<LassoResult: {len(self.selected)} of {len(self._sample.names)} selected>"

    @property
    def alphas(self) -> Floats:
        """The penalties along the path."""
        return self._path.alphas.copy()

    @property
    def path(self) -> Floats:
        """The coefficients, with a row for each penalty. Those left out are exactly zero."""
        return self._path.params.copy()

    @property
    def converged(self) -> Flags:
        """Whether each penalty's solution is certified as an exact local minimum."""
        return self._path.certified.copy()

    @property
    def criterion(self) -> Floats:
        """The extended BIC of the covariates that each penalty selects. Lower is better."""
        return self._path.criterion.copy()

    @property
    def penalty_weights(self) -> pd.Series:
        """The weight of each coefficient in the penalty, which is 1 unless it is adaptive."""
        return pd.Series(self._path.weights, list(self._sample.names), copy=True)

    @property
    def alpha(self) -> float:
        """The chosen penalty, which is the smallest of those with the best `criterion`."""
        return float(self._path.alphas[self._chosen])

    @property
    def params(self) -> pd.Series:
        """The penalised coefficients at the chosen penalty, which are shrunk towards zero."""
        return pd.Series(self.path[self._chosen], list(self._sample.names), name="params")

    @property
    def refit(self) -> pd.Series:
        """The coefficients of the selected covariates, fitted again with no penalty."""
        return pd.Series(self._path.refits[self._chosen], list(self._sample.names), copy=True)

    @property
    def selected(self) -> list[str]:
        """The names of the coefficients that are not zero at the chosen penalty."""
        return list(self.params.index[self.params != 0])

    @property
    def warnings(self) -> dict[str, str]:
        """The messages of this result's warnings, by kind."""
        return dict(self._warnings)

    def summary(self) -> Summary:
        """Describe the input, the chosen penalty and the selected covariates.

        Returns:
            A string, which a notebook shows as a table.
        """
        record, certified = self._sample.record, certified_count(self.converged, self._path.proved)
        facts = {
            "Response": self._sample.labels.response,
            **input_facts(record),
            "Rows": rows_fact(self._sample.total, record),
            "Penalties": f"{len(self.alphas)}, {certified}",
            "Chosen": f"alpha = {self.alpha:.4g}, by extended BIC",
            "Selected": f"{len(self.selected)} of {len(self.params)} coefficients",
        }
        rows = [[k, f"{self.params[k]:.6g}", f"{self.refit[k]:.6g}"] for k in self.selected]
        title = f"{'Adaptive LASSO' if self._adaptive else 'LASSO'} for a doubly truncated response"
        table = [["", "penalised", "refitted"], *rows] if rows else []
        notes = input_notes(record, self._sample.labels.noun, self._warnings)
        return Summary.build(title, facts, table, notes)

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain Python values, which can be stored as JSON.

        Returns:
            The object that ``jaxdt lasso --json`` prints.
        """
        names = ("params", "refit", "selected", "alpha", "alphas", "path", "criterion", "converged")
        record = {"format_version": FORMAT_VERSION, "nobs": self._sample.total}
        found = {name: getattr(self, name) for name in (*names, "warnings")}
        return jsonable(record | found | input_entries(self._sample.record))


# The penalties are solved as one batch, and a finer path shows nothing more.
_MOST_ALPHAS = 1000


def lasso_of(
    sample: Sample, alphas: ArrayLike | None, n_alphas: int, adaptive: bool, seed: Seed
) -> LassoResult:
    given: int | Floats = whole_number("n_alphas", n_alphas, 2, _MOST_ALPHAS)
    if alphas is not None:
        given = np.atleast_1d(numbers(alphas, "alphas"))
        valid = given.ndim == 1 and 0 < len(given) <= _MOST_ALPHAS
        if not valid or not (np.isfinite(given) & (given >= 0)).all():
            raise DataError(f"alphas is {alphas!r}. Give 1 to {_MOST_ALPHAS} penalties, each ≥ 0.")
    fitted = spread_out(sample, check_seed(seed))
    result = LassoResult(sample, lasso_path(fitted, given, adaptive), adaptive)
    if not result.converged.all():
        result._warnings["uncertified"] = (
            f"{(~result.converged).sum()} of {len(result.alphas)} penalties were not certified. "
            "They are marked False in `converged`, and none is chosen if another can be. Remove "
            "nearly collinear covariates."
        )
        warn(result._warnings["uncertified"], ConvergenceWarning)
    comparable = LossSurface(fitted).comparable(result.refit.to_numpy())
    findings = few_pairs(comparable, sample, max(len(result.selected), 1))
    # Rounding can change the selection, so it is judged on the largest model of the path.
    last = result.alphas.argmin()
    used = result.path[last] != 0
    largest = replace(sample, X=sample.X[:, used], names=tuple(result.params.index[used]))
    findings = review_findings(findings, largest, result._path.refits[last][used])
    findings = cut_findings(largest, result._path.refits[last][used]) + findings
    findings = exponential_tail(sample, findings) + findings
    for finding in dominant_weights(sample.scheme, sample.labels.name) + findings:
        result._warnings[finding.kind] = finding.message
        warn(finding.message, IdentificationWarning)
    return result


def lasso(
    X: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    alphas: ArrayLike | None = None,
    n_alphas: int = 24,
    adaptive: bool = False,
    event: ArrayLike | None = None,
    detected: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    resolution: float | None = None,
    seed: Seed = 0,
) -> LassoResult:
    """Select covariates by adding an L1 penalty to the rank loss.

    For each penalty ``alpha``, this minimises ``G / (n * (n - 1)) + alpha * sum(abs(b))``, where G
    is `loss` and b holds the standardised coefficients. It then chooses a penalty by the extended
    Bayesian information criterion (BIC).

    Args:
        X, y, lower, upper: The covariates, the response and its limits, as for `fit`.
        alphas: The penalties, which have no units. By default they fall geometrically, from the
            smallest at which the zero vector is a local minimum to a hundredth of that.
        n_alphas: The number of penalties, if `alphas` is not given.
        adaptive: Whether to use the adaptive LASSO. It divides each coefficient's penalty by the
            size of its unpenalised standardised estimate, relative to the largest.
        event, detected, cluster, strata, counts, sample_weight, resolution: As for `fit`. With
            strata, the loss is divided by the number of ordered pairs within them.
        seed: The seed of the jitter that `resolution` adds to a rounded response.

    Returns:
        The solution for every penalty, and the chosen one.

    Raises:
        DataError: The data or the penalties are invalid.
        ValueError: Another option is invalid.

    Warns:
        ConvergenceWarning: The solution for some penalty could not be certified as a minimum.
        IdentificationWarning: Few pairs are comparable at the chosen solution, rounding biases
            the path, or a few sampling weights dominate.

    Examples:
        >>> import jaxdt
        >>> jaxdt.lasso(*jaxdt.simulate(100, beta=(0, 2))).selected
        ['x2']
    """
    sampling = SamplingOptions.among(locals())
    return lasso_of(given_sample(X, y, lower, upper, sampling), alphas, n_alphas, adaptive, seed)
