"""The result of one fit."""

from copy import copy, deepcopy
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._data.arrays import numbers
from ..._data.labels import shared_index
from ..._data.options import Options, significance
from ..._data.sample import Sample
from ..._data.seeds import Seed
from ..._errors import DataError
from ..._rank.analysis import Analysis, analyse
from ..._rank.score.assumption_tests import Checks, check
from ..._types import Flags, Floats, Ints
from ..npmle.result import NpmleResult
from ..population import population_table
from ..reporting.checks import check_table
from ..reporting.coefficient_table import interval_table
from ..scan import scan, tightened
from .error_distribution import ErrorDistributions
from .estimates import RankEstimates
from .prediction_intervals import PredictionIntervals
from .selection import redrawn_selection, selection_probabilities

if TYPE_CHECKING:
    from ..._data.formula.design_matrix import Design


class FitResult(RankEstimates):
    """What `fit`, `fit_formula` and `fit_nonlinear` return. Coefficients are labelled by name."""

    _naive: "FitResult | None"

    def __init__(
        self,
        sample: Sample,
        options: Options,
        analysis: Analysis,
        naive: "FitResult | None" = None,
        design: "Design | None" = None,
    ) -> None:
        super().__init__(sample, options, analysis, naive)
        self._design = design
        self._seed = deepcopy(options.seed)  # the caller may go on drawing from a Generator

    @property
    def naive(self) -> "FitResult | None":
        """The fit that ignores the limits, if ``naive=True`` asked for it."""
        return self._naive

    @property
    def resid(self) -> Floats:
        """The residuals, which for a linear model are ``y - X @ params``.

        They include the intercept, and are truncated.
        """
        return self._sample.y - self._trend(self._sample.X, self._sample.offset)

    @cached_property
    def _errors(self) -> ErrorDistributions:
        return ErrorDistributions(self._analysis.fitted, self._analysis.params)

    def _stratum_numbers(self, labels: Any, option: str) -> Ints:
        if not (known := self._sample.scheme.strata):
            if labels is not None:
                raise ValueError(f"This fit has no strata. Leave {option}= out.")
            return np.zeros(1, int)
        if labels is None:
            raise ValueError(
                "Each stratum has its own error distribution. Say which, as in "
                f"{option}={known[0]!r}."
            )
        return self._errors.numbers_of(labels)

    def error_distribution(self, stratum: object = None) -> NpmleResult:
        """Estimate the distribution of the intercept plus the error, before truncation.

        Args:
            stratum: The label of a stratum. A fit with strata has a distribution for each.

        Returns:
            The NPMLE of `resid`, as `npmle` returns it. Its bands allow for the uncertainty of the
            slopes too.

        Raises:
            DataError: The stratum is unknown, or all its rows are censored.
            ValueError: `stratum` is missing after a fit with strata, or given after one without.

        Warns:
            IdentificationWarning: The windows miss a tail of the errors, or do not link all rows.
        """
        if np.ndim(np.asarray(stratum, object)):
            raise ValueError(f"stratum is {stratum!r}. Give one label.")
        k = self._stratum_numbers(stratum, "stratum").item()
        found = copy(self._errors[k])
        found._redraw = partial(self._intervals.at_zero, k)
        return found._announce()

    @property
    def intercept(self) -> "float | pd.Series":
        """The median of `error_distribution`, or a Series of each stratum's."""
        strata = self._sample.scheme.strata
        medians = self._errors.quantiles_with_warnings(0.5, np.arange(max(len(strata), 1)))
        return pd.Series(medians, list(strata), name="intercept") if strata else medians.item()

    def _trend(self, matrix: Floats, offset: Floats | float) -> Floats:
        return matrix @ self._analysis.params + offset

    def _covariates(self, X: object) -> tuple[Floats, Floats | float]:
        """New rows as a matrix, with the offset that a nonlinear model's linearisation needs."""
        return (self._design(X), 0.0) if self._design else self._sample.new_rows(X)

    def _new_rows(self, X: object, strata: object) -> tuple[Floats, Floats | float, Ints]:
        """The covariates, the offset and the stratum's number of each row to predict."""
        matrix, offset, own = self._sample.X, self._sample.offset, self._sample.scheme.stratum
        if X is not None:
            matrix, offset = self._covariates(X)
            shared_index({"X": X, "strata": strata})
            if strata is None and own is not None and self._design:
                strata = self._design.labels(X, str(self._sample.record.sampling["strata"]))
        if X is not None or own is None or strata is not None:
            own = self._stratum_numbers(strata, "strata")
        if len(own) not in (1, len(matrix)):
            raise DataError(
                f"strata has {len(own):,} labels for {len(matrix):,} rows. Give one each."
            )
        return matrix, offset, np.broadcast_to(own, len(matrix))

    def _predict(
        self, matrix: Floats, offset: Floats | float, strata: Ints, q: ArrayLike
    ) -> Floats:
        errors = self._errors.quantiles_with_warnings(q, strata)
        return self._trend(matrix, offset).reshape(-1, *[1] * (errors.ndim - 1)) + errors

    def predict(self, X: object = None, q: ArrayLike = 0.5, *, strata: object = None) -> Floats:
        """Predict quantiles of the untruncated, uncensored response, on the scale that was fitted.

        Args:
            X: New covariates, or None for the fitted rows. After `fit_formula` it is a table, and
                after `fit_nonlinear` it is the model's second argument.
            q: A probability, or a sequence of them.
            strata: After a fit with strata, the label of each new row or one label for all. It is
                not needed if the table has the column.

        Returns:
            An array with an entry for each row, and a column for each quantile if `q` is a
            sequence. A quantile that censoring hides is infinite.

        Raises:
            DataError: The new rows cannot be read as the fitted ones were.
            ValueError: `q` is not between 0 and 1, or `strata` is missing or not needed.

        Warns:
            IdentificationWarning: As for `error_distribution`, or censoring hides the quantile.
        """
        return self._predict(*self._new_rows(X, strata), q)

    @cached_property
    def _intervals(self) -> PredictionIntervals:
        return PredictionIntervals(self._analysis, self._options.weight, self._errors, self._seed)

    def predict_interval(
        self, X: object = None, q: ArrayLike = 0.5, alpha: float = 0.05, *, strata: object = None
    ) -> pd.DataFrame:
        """Give confidence intervals for the quantiles that `predict` estimates.

        They allow for the uncertainty of both the slopes and the error distribution. At ``X = 0``
        and ``q = 0.5`` the interval is the intercept's. It is not an interval for a new response:
        for that, `predict` two quantiles.

        Args:
            X, q, strata: As for `predict`.
            alpha: The intervals have level ``1 - alpha``.

        Returns:
            A data frame with the columns `estimate`, `low` and `high`, and a row for each row of
            `X`. If `q` is a sequence, each of the three has a column for each quantile. An end
            that the data do not bound is infinite.

        Raises:
            DataError: The new rows cannot be read as the fitted ones were.
            ValueError: The fit has no standard errors, or an argument is invalid.

        Warns:
            IdentificationWarning: As for `predict`.
        """
        self._covariance()
        alpha, intervals, levels = significance(alpha), self._intervals, numbers(q, "q")
        matrix, offset, own = self._new_rows(X, strata)
        estimate = self._predict(matrix, offset, own, q).reshape(len(matrix), levels.size)
        low, high = intervals.ends(matrix, levels.ravel(), own, alpha) + np.reshape(offset, (-1, 1))
        return interval_table(np.array([estimate, low, high]), levels, X)

    def selection_probabilities(self) -> Floats:
        """Estimate each fitted row's probability of being observed.

        A row represents ``1 / probability`` members of the population, times its count and its
        sampling weight. The sum of those estimates the population's size, and as weights they
        correct the distribution of a covariate. Neither includes members whose windows gave them
        no chance of being observed.

        Returns:
            P(lower <= y <= upper) for each row, given its covariates, limits and stratum, in the
            order of `resid`. It is zero only for a row that `error_distribution` cuts off.

        Warns:
            IdentificationWarning: A few rows dominate the sum of the inverses, rounding makes some
                probabilities unreliable, or as for `error_distribution`.
        """
        return selection_probabilities(self._sample, self._analysis.params, self._errors)

    def population(self, by: object = None, alpha: float = 0.05, *, seed: Seed = 0) -> pd.DataFrame:
        """Estimate how many members each group of the population has, seen or not.

        Each row stands for the inverse of its selection probability. So a group with no rows cannot
        be estimated, and no estimate includes members who had no chance of being observed.

        Args:
            by: A column of the fitted table, or a label for each row. None gives the total.
            alpha: The intervals have level ``1 - alpha``. They allow for the uncertainty of the
                slopes and of the distribution, and for which members happened to be seen.
            seed: For the random weights behind the intervals.

        Returns:
            A row for each group, with the columns `observed`, `estimate`, `low` and `high`. An
            empty category has an estimate of NaN.

        Raises:
            DataError: `by` does not give each row a label.
            ValueError: The fit has no standard errors.

        Warns:
            IdentificationWarning: A group could hardly have been seen or has no rows, or as for
                `selection_probabilities`.
        """
        self._covariance()
        sample, params = self._sample, self._analysis.params
        chances = partial(selection_probabilities, sample, params, self._errors, dominance=False)
        redraw = partial(redrawn_selection, sample, params, self._errors, self._intervals)
        unbounded = ~self._intervals.bounded(sample.X)
        return population_table(
            sample.first, sample.scheme, by, alpha, seed, chances, redraw, unbounded
        )

    def scan_limits(
        self, lower: object = None, upper: object = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Refit with one limit tightened step by step. A slope that drifts shows a wrong limit.

        Args:
            lower, upper: The limits to try, for one of the two. Each is given as the fit's own was,
                and applies to the rows where it is the tighter. The rows beyond it are left out.
            alpha: The intervals have level ``1 - alpha``.

        Returns:
            A row for each limit and coefficient, with the columns `nobs`, `estimate`, `low` and
            `high`. The fits share rows, so they differ by less than their intervals suggest.

        Raises:
            DataError: A limit leaves too few rows, or is on a side where the response is censored.
            ValueError: Both limits or neither are given, or the fit used a weight function.

        Warns:
            IdentificationWarning: Some of the fits have warnings.
        """
        if self._options.weight == "custom":
            raise ValueError("A result does not keep its weight function. Fit each limit yourself.")

        def refit(kept: Flags, low: Floats, high: Floats) -> RankEstimates:
            sample, given = tightened(self._sample, kept, low, high), self._options
            used = np.isin(self._sample.names, sample.names)
            options = replace(
                given,
                se=given.se or "sandwich",
                start=None if given.start is None else given.start[:, used],
                bounds=None if given.bounds is None else given.bounds[used],
                progress=False,
            )
            return RankEstimates(
                sample, options, analyse([sample], options, [deepcopy(self._seed)])[0], None
            )

        return scan(self._sample, lower, upper, alpha, refit)

    @cached_property
    def _checks(self) -> Checks:
        return check(self._analysis, bounds=self._options.bounds)

    def check(self) -> pd.DataFrame:
        """Test two assumptions that the estimate needs. A small `pvalue` says that one fails.

        Returns:
            A data frame with the columns `statistic`, `df`, `pvalue` and `verdict`. The row
            "spread" tests for heteroscedasticity, and "limits" for a dependence of the limits on
            the errors. With nothing to test, the first three columns are NaN, 0 and NaN, and the
            verdict says why.
        """
        return check_table(self._checks._asdict())
