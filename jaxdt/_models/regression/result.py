"""The result of one fit."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._data.from_arrays import new_covariates
from ..._data.labels import shared_index
from ..._data.options import Options, share
from ..._data.sample import Sample
from ..._errors import DataError
from ..._estimation.analysis import Analysis
from ..._estimation.assumption_tests import Checks, check
from ..._types import Floats, Ints
from ..npmle import NpmleResult
from ..reporting.summary import Summary
from . import report
from .check_report import check_table
from .error_distribution import ErrorDistributions
from .estimates import Estimates

if TYPE_CHECKING:
    from ..._data.formula.design_matrix import Design


class FitResult(Estimates):
    """What `fit` and `fit_formula` return. Coefficients are labelled by name throughout."""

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

    def __repr__(self) -> str:
        terms = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<FitResult of {self.nobs} rows: {terms}>"

    @property
    def naive(self) -> "FitResult | None":
        """The fit that ignores the limits, if ``naive=True`` asked for it."""
        return self._naive

    @property
    def resid(self) -> Floats:
        """``y - X @ params``. They include the intercept, and are as truncated as y is."""
        return self._sample.y - self._sample.X @ self._analysis.params

    @cached_property
    def _errors(self) -> ErrorDistributions:
        return ErrorDistributions(self._analysis.fitted, self._analysis.params)

    def _strata(self, labels: Any, option: str) -> Ints:
        if not (known := self._sample.scheme.strata):
            if labels is not None:
                raise ValueError(f"This fit has no strata. Leave {option}= out.")
            return np.zeros(1, int)
        if labels is None:
            raise ValueError(
                f"Each stratum has an error law of its own. Say which, as in {option}={known[0]!r}."
            )
        return self._errors.numbers_of(labels)

    def error_distribution(self, stratum: object = None) -> NpmleResult:
        """The NPMLE of `resid`: the law of the intercept plus the error, before truncation.

        A fit with strata has one for each, chosen by its label.
        """
        if np.ndim(np.asarray(stratum, object)):
            raise ValueError(f"stratum is {stratum!r}. Give one label.")
        return self._errors[self._strata(stratum, "stratum").item()]._announce()

    @property
    def intercept(self) -> "float | pd.Series":
        """The median of `error_distribution`, or a Series of each stratum's."""
        strata = self._sample.scheme.strata
        medians = self._errors.announced(0.5, np.arange(max(len(strata), 1)))
        return pd.Series(medians, list(strata), name="intercept") if strata else medians.item()

    def predict(self, X: object = None, q: ArrayLike = 0.5, *, strata: object = None) -> Floats:
        """Quantiles of the untruncated, uncensored response, on the scale that was fitted.

        `X` is new covariates (a table, after `fit_formula`), or None for the fitted rows. The
        result has a row for each, and a column for each quantile if `q` is a sequence. After a
        fit with strata, `strata` labels the new rows, unless their table has the column.
        """
        matrix, own = self._sample.X, self._sample.scheme.stratum
        if X is not None:
            matrix = self._design(X) if self._design else new_covariates(X, self._sample)
            shared_index({"X": X, "strata": strata})
            if strata is None and own is not None and self._design:
                strata = self._design.labels(X, str(self._sample.record.sampling["strata"]))
        if X is not None or own is None or strata is not None:
            own = self._strata(strata, "strata")
        if len(own) not in (1, len(matrix)):
            raise DataError(
                f"strata has {len(own):,} labels for {len(matrix):,} rows. Give one each."
            )
        errors = self._errors.announced(q, own)
        return (matrix @ self._analysis.params).reshape(-1, *[1] * (errors.ndim - 1)) + errors

    @cached_property
    def _checks(self) -> Checks:
        return check(self._analysis, bounds=self._options.bounds)

    def check(self) -> pd.DataFrame:
        """Test two assumptions that the estimate needs. A small `pvalue` says that one fails.

        The row "spread" tests that the errors' spread does not depend on the covariates, and
        "limits" that the limits do not depend on the errors. The columns are `statistic`, `df`,
        `pvalue` and `verdict`. With nothing to test, the first three are NaN, 0 and NaN, and the
        verdict says why.
        """
        return check_table(self._checks)

    def table(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """The coefficients as the summary prints them, for `to_latex`, `to_markdown` or `to_csv`.

        The columns are `estimate`, `se`, `z`, `pvalue`, `low` and `high`, with `robust_se` and
        `naive` where the summary has them. A fit with no standard errors has only its estimates.
        """
        return report.tabulate(self, share("alpha", alpha), method)

    def summary(self, alpha: float = 0.05, method: str = "wald") -> Summary:
        """A table of the fit, with its warnings. It is a string that a notebook shows as HTML."""
        return report.summarise(self, share("alpha", alpha), method)

    def to_dict(self, alpha: float = 0.05, method: str = "wald") -> dict[str, Any]:
        """The fit as plain values, as ``jaxdt fit --json`` prints it."""
        return report.as_dict(self, share("alpha", alpha), method)
