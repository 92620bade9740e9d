"""The result of a parametric fit."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._data.arrays import numbers
from ..._data.formula.design_matrix import Design
from ..._data.labels import Labels
from ..._data.options import significance
from ..._data.record import Record
from ..._data.seeds import Seed
from ..._errors import IdentificationWarning, warn
from ..._parametric.analysis import ParametricAnalysis, analyse, profile_intervals
from ..._parametric.fitted import Distributions
from ..._parametric.goodness_of_fit import goodness_of_fit
from ..._parametric.likelihood import ParametricModel
from ..._parametric.selection import Selection
from ..._resampling.chi_squared import Test
from ..._resampling.inference import Inference
from ..._resampling.objective.analysis import Resampling
from ..._runtime.out_of_memory import guarded
from ..._types import Flags, Floats, Ints
from ..population import population_table
from ..reporting.checks import check_table
from ..reporting.coefficient_table import CoefficientTable, interval_table
from ..reporting.input_report import input_facts, rows_fact
from ..results.base import Result
from ..scan import scan, tightened
from .predictions import Figure, NewRows, delta_intervals

_PROPORTIONAL_HAZARDS = ("gompertz", "weibull")


def _quantiles(q: ArrayLike) -> tuple[Floats, Figure]:
    if not ((levels := numbers(q, "q")).ndim < 2 and ((levels >= 0) & (levels <= 1)).all()):
        raise ValueError(f"q is {q!r}. Give probabilities between 0 and 1.")
    return levels, lambda rows, given: rows.quantile(levels.reshape(-1, 1), given)


class ParametricResult(Result):
    """What `fit_parametric` returns."""

    _title = "Parametric model of a doubly truncated response"
    _closing_notes = ("Test the distribution with .check(), or --check.",)
    _inverted_method = "profile"

    def __init__(
        self,
        model: ParametricModel,
        analysis: ParametricAnalysis,
        designs: Sequence[Design],
        options: Resampling,
    ) -> None:
        self._options = deepcopy(options._replace(perturbations=None))
        self._model, self._analysis, self._designs = model, analysis, designs
        self._sample, self._family = model.rows.sample, model.family.name

    @property
    def _inference(self) -> Inference:
        return self._analysis.inference

    @property
    def _input(self) -> tuple[Record, Labels]:
        return self._sample.record, self._sample.labels

    @property
    def _slopes(self) -> Sequence[str]:
        return self._sample.names or self._inference.names

    @property
    def _criteria(self) -> dict[str, float]:
        return {"log-likelihood": self.llf, "AIC": self.aic, "BIC": self.bic}

    def _invert(self, alpha: float, columns: Ints) -> Floats:
        z = NormalDist().inv_cdf(1 - alpha / 2)
        return guarded(
            lambda: profile_intervals(self._model, self._analysis, columns, z), self.nobs
        )

    @property
    def nobs(self) -> int:
        """The number of rows used, each as often as its count."""
        return self._sample.total

    @property
    def llf(self) -> float:
        """The log-likelihood of the formula's left side, as it is written."""
        return self._analysis.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's information criterion. It compares fits of one left side to the same rows."""
        return 2 * len(self._inference.names) - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(len(self._inference.names) * np.log(self.nobs) - 2 * self.llf)

    @property
    def success(self) -> bool:
        """Whether the search converged to a single maximum. That is a test, and not a proof."""
        return self._analysis.success

    @property
    def device(self) -> str:
        """Where the fit was computed: "cpu", or the accelerator's name."""
        return self._analysis.device

    @property
    def _doubted(self) -> Flags:
        return np.isin(self._inference.names, list(self._warned_against))

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give each slope as a hazard ratio, which is exp(-slope / scale).

        Args:
            alpha: The intervals have level ``1 - alpha``.

        Returns:
            A row for each slope, with the columns `estimate`, `low` and `high`.

        Raises:
            ValueError: The model's hazards are not proportional, or it has no standard errors.
        """
        if self._family not in _PROPORTIONAL_HAZARDS or self._model.rows.scale.names:
            raise ValueError(
                'Hazards are proportional only for distribution="gompertz" or "weibull", with no '
                "scale=. Fit one of those, or report the slopes."
            )
        theta, alpha = self._inference.params, significance(alpha)
        logs, p = -theta[1:-1] / np.exp(theta[-1]), len(theta) - 2
        gradient = np.column_stack([np.zeros(p), -np.eye(p) / np.exp(theta[-1]), -logs])
        ends = delta_intervals(logs, gradient, self._covariance(), self._doubted, alpha)
        index = pd.Index(self._sample.names, name="term")
        return CoefficientTable(np.exp(ends).T, index, ["estimate", "low", "high"])

    def _new_rows(self, X: object, given: ArrayLike | None) -> NewRows:
        return NewRows(self._model, self._inference.params, self._designs, X, given)

    def _warn_without_maximum(self) -> None:
        if not self.success:
            warn(self.warnings["no_maximum"], IdentificationWarning)

    def predict(
        self, X: object = None, q: ArrayLike = 0.5, *, given: ArrayLike | None = None
    ) -> Floats:
        """Predict quantiles of the untruncated, uncensored and unrounded left side.

        Args:
            X: A table of new rows, or None for the fitted rows.
            q: A probability, or a sequence of them.
            given: A value of the left side, or one for each row. Only values above it count.

        Returns:
            An array with an entry for each row, and a column for each quantile if `q` is a
            sequence.

        Raises:
            DataError: The new rows cannot be read as the fitted ones were.
            ValueError: `q` is not between 0 and 1.
        """
        levels, figure = _quantiles(q)
        found = self._new_rows(X, given).estimates(figure).T
        self._warn_without_maximum()
        return found.reshape(len(found), *levels.shape)

    def predict_interval(
        self,
        X: object = None,
        q: ArrayLike = 0.5,
        alpha: float = 0.05,
        *,
        given: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Give confidence intervals for the quantiles that `predict` estimates.

        Args:
            X, q, given: As for `predict`.
            alpha: The intervals have level ``1 - alpha``.

        Returns:
            The same kind of data frame as `FitResult.predict_interval` returns.

        Raises:
            DataError: The new rows cannot be read as the fitted ones were.
            ValueError: The fit has no standard errors, or an argument is invalid.
        """
        (levels, figure), rest = (
            _quantiles(q),
            (self._covariance(), self._doubted, significance(alpha)),
        )
        return interval_table(self._new_rows(X, given).intervals(figure, *rest).mT, levels, X)

    def predict_mean(
        self, X: object = None, given: ArrayLike | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate the mean of the untruncated left side, with a confidence interval.

        Args:
            X: As for `predict`.
            given: Only values above this count. Life expectancy at 65 is the mean given 65, less
                65.
            alpha: The intervals have level ``1 - alpha``.

        Returns:
            A row for each row of `X`, with the columns `estimate`, `low` and `high`.

        Raises:
            DataError: The new rows cannot be read as the fitted ones were.
            ValueError: The fit has no standard errors.

        Warns:
            IdentificationWarning: The tail is too heavy to have a mean, which is given as infinite.
        """
        rest = self._covariance(), self._doubted, significance(alpha)
        rows = self._new_rows(X, given)
        found = guarded(lambda: rows.intervals(Distributions.mean, *rest), self.nobs)
        if np.isinf(found[0]).any():
            found[1] = np.where(np.isinf(found[0]), -np.inf, found[1])
            warn(
                "The fitted tail is too heavy to have a mean, so it is given as infinite. Report "
                "quantiles instead.",
                IdentificationWarning,
            )
        return interval_table(found[..., None], np.zeros(()), X)

    def selection_probabilities(self) -> Floats:
        """Estimate each fitted row's probability of being observed.

        Returns:
            P(lower <= y <= upper) for each row, given its covariates and its limits.
        """
        self._warn_without_maximum()
        return Selection(self._model, self._inference.params).probabilities()

    def population(self, by: object = None, alpha: float = 0.05, *, seed: Seed = 0) -> pd.DataFrame:
        """Estimate how many members each group of the population has, seen or not.

        Args:
            by, alpha, seed: As for `FitResult.population`.

        Returns:
            The same table. It counts the members in the model's tails that no window reaches, as
            long as some row has their covariates and limits.

        Raises:
            DataError: `by` does not give each row a label.
            ValueError: The fit has no standard errors.

        Warns:
            IdentificationWarning: A group could hardly have been seen, or has no rows. Or the
                likelihood has a ridge or no maximum, and the groups that this affects then have
                infinite upper ends.
        """
        covariance, fit = self._covariance(), self._inference
        selection, loose = Selection(self._model, fit.params), np.zeros(len(fit.names), bool)
        for kind, message, names in fit.findings:
            if kind in ("no_maximum", "ridge"):
                loose |= np.isin(fit.names, names or fit.names)
                warn(
                    f"{message} No bound is given for a group that these affect.",
                    IdentificationWarning,
                )

        def redraw(rng: np.random.Generator, draws: int, _: float) -> Iterator[Floats]:
            if fit.converged.any():
                return selection.redrawn(fit.replicates[fit.converged])
            normal = rng.multivariate_normal(0 * fit.params, covariance.correlation, draws)
            steps = np.where(loose, 0, covariance.se) * np.concatenate([normal, -normal])
            return selection.redrawn(fit.params + steps)

        rest = by, alpha, seed, selection.probabilities, redraw, selection.depends_on(loose)
        return population_table(self._sample.first, self._sample.scheme, *rest)

    def scan_limits(
        self, lower: object = None, upper: object = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Refit with one limit tightened step by step. A slope that drifts shows a wrong limit.

        Args:
            lower, upper, alpha: As for `FitResult.scan_limits`.

        Returns:
            The same table.

        Raises:
            DataError: A limit leaves too few rows, or is on a side where the response is censored.
            ValueError: Both limits or neither are given.

        Warns:
            IdentificationWarning: Some of the fits have warnings.
        """
        rows, first = self._model.rows, self._sample.first
        assert first is not None

        def refit(kept: Flags, low: Floats, high: Floats) -> ParametricResult:
            sample, scale = (tightened(each, kept, low, high) for each in (rows.sample, rows.scale))
            window = first.ends(low, high, rows.nodes).clip(*rows.window)[:, kept]
            some = replace(rows, sample=sample, scale=scale, interval=rows.interval[:, kept])
            model, given = replace(self._model, rows=some.within(window)), deepcopy(self._options)
            options = given._replace(se=given.se or "sandwich", progress=False)
            analysis = guarded(lambda: analyse(model, options), len(sample.y))
            return ParametricResult(model, analysis, self._designs, options)

        return scan(self._sample, lower, upper, alpha, refit)

    @cached_property
    def _checks(self) -> dict[str, Test]:
        return guarded(lambda: goodness_of_fit(self._model, self._analysis), self.nobs)

    def check(self) -> pd.DataFrame:
        """Test the fitted model against the data. A small `pvalue` says that it fails.

        Returns:
            A data frame like that of `FitResult.check`, with one more row. "distribution" is
            Neyman's smooth test of the errors' shape within the windows. Nothing can test the shape
            outside them.
        """
        return check_table(self._checks)

    def _facts(self) -> dict[str, str]:
        rows, criteria = self._model.rows, self._criteria
        facts = {
            **self._sample.facts(),
            "Distribution": self._family,
            **input_facts(self._sample.record),
        }
        if rows.origin:
            facts["Resolution"] += f", of {rows.origin} too"
        return facts | {
            "Rows": rows_fact(self.nobs, self._sample.record),
            "Estimate": "converged" if self.success else "NOT a maximum",
            "Log-likelihood": "{:.4f} (AIC {:.2f}, BIC {:.2f})".format(*criteria.values()),
            "Standard errors": self._errors_fact(),
        }

    def _entries(self) -> dict[str, object]:
        names = ("llf", "aic", "bic", "success", "device")
        about = {"response": self._sample.labels.response, "distribution": self._family}
        return about | {name: getattr(self, name) for name in names}
