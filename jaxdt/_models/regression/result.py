"""The result of one fit."""

import math
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._data.from_arrays import new_covariates
from ..._data.labels import shared_index
from ..._data.options import ByName, Options, coefficients, one_of, share
from ..._data.sample import Sample
from ..._errors import DataError
from ..._estimation.analysis import Analysis
from ..._estimation.assumption_tests import Checks, check
from ..._estimation.covariance import Spread
from ..._types import Flags, Floats, Ints
from ..npmle import NpmleResult
from ..reporting.summary import Summary
from . import report
from .check_report import check_table
from .error_distribution import ErrorLaws
from .wald import Hypothesis, WaldResult, restrictions, wald

if TYPE_CHECKING:
    from ..._data.formula.design_matrix import Design

ALTERNATIVES = ("two-sided", "greater", "less")


class FitResult:
    """What `fit` and `fit_formula` return. Coefficients are labelled by name throughout."""

    def __init__(
        self,
        sample: Sample,
        options: Options,
        analysis: Analysis,
        naive: "FitResult | None" = None,
        design: "Design | None" = None,
    ) -> None:
        self._sample, self._options, self._analysis = sample, options, analysis
        self._naive, self._design = naive, design

    def __repr__(self) -> str:
        terms = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<FitResult of {self.nobs} rows: {terms}>"

    def _series(self, values: ArrayLike | None, name: str) -> pd.Series:
        return pd.Series(values, index=list(self._sample.names), name=name, dtype=float, copy=True)

    def _spread(self, *, drawn: bool = False) -> Spread:
        spread = self._analysis.spread
        if drawn and self._options.se != "resample":
            raise ValueError('This needs replicates. Fit again with se="resample".')
        if self._options.se is None:
            raise ValueError('This fit has no standard errors. Fit again with se="auto".')
        if spread is None:
            raise ValueError("Standard errors need two certified replicates. Fit again with more.")
        return spread

    @property
    def params(self) -> pd.Series:
        """The estimate."""
        return self._series(self._analysis.params, "params")

    @property
    def bse(self) -> pd.Series:
        """Standard errors: the SD of the certified replicates, or the sandwich's."""
        return self._series(self._spread().se, "bse")

    @property
    def robust_bse(self) -> pd.Series:
        """The replicates' interquartile range over 1.349, which far replicates do not inflate."""
        return self._series(self._spread(drawn=True).robust, "robust_bse")

    @property
    def tvalues(self) -> pd.Series:
        """The estimate over its standard error."""
        return self._series(self._z(0.0), "tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero."""
        return self.z_test().rename("pvalues")

    @property
    def replicates(self) -> Floats:
        """The (B, p) refits under random weights."""
        return self._analysis.replicates.copy()

    @property
    def converged(self) -> Flags:
        """For each replicate, whether it is certified as an exact minimum."""
        return self._analysis.converged.copy()

    @property
    def n_far(self) -> int:
        """How many replicates lie more than five robust scales from the median."""
        spread = self._analysis.spread
        return 0 if spread is None or spread.far is None else int(spread.far.sum())

    @property
    def certified(self) -> bool:
        """Whether the estimate is certified as an exact minimum."""
        return self._analysis.certified

    @property
    def loss(self) -> float:
        """The unweighted loss G_n at the estimate, over ordered pairs."""
        return self._analysis.loss

    @property
    def nobs(self) -> int:
        """The number of rows used, each as often as its count."""
        return self._sample.total

    @property
    def n_comparable(self) -> int:
        """The number of pairs of rows that are comparable at the estimate."""
        return self._analysis.comparable

    @property
    def comparable_share(self) -> float:
        """`n_comparable` as a share of all pairs, or of those within strata."""
        return self.n_comparable / self._sample.scheme.pairs(len(self._sample.y))

    @property
    def iterates(self) -> pd.DataFrame:
        """The estimate after each reweighting. Row 0 is the Wilcoxon estimate."""
        return pd.DataFrame(self._analysis.iterates, columns=list(self._sample.names), copy=True)

    @property
    def rivals(self) -> pd.DataFrame:
        """Other minima that fit about as well, one a row."""
        return pd.DataFrame(self._analysis.rivals, columns=list(self._sample.names), copy=True)

    @property
    def warnings(self) -> dict[str, str]:
        """The message of each warning about the input or the fit, by its kind."""
        return {**self._sample.record.warnings, **dict(self._analysis.findings)}

    @property
    def naive(self) -> "FitResult | None":
        """The fit that ignores the limits, if ``naive=True`` asked for it."""
        return self._naive

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimate."""
        spread, names = self._spread(), list(self._sample.names)
        scaled = np.where(spread.correlation == 0, 0, np.outer(spread.se, spread.se))
        return pd.DataFrame(scaled * spread.correlation, index=names, columns=names)

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Intervals of level ``1 - alpha``, by the normal law or the replicates' "percentile"s.

        As in statsmodels, column 0 holds the lower ends and column 1 the upper.
        """
        tails = np.array([share("alpha", alpha) / 2, 1 - alpha / 2])
        if one_of("method", method, ("wald", "percentile")) == "wald":
            half = NormalDist().inv_cdf(tails[0]) * self._spread().se
            ends = np.array([self._analysis.params + half, self._analysis.params - half])
        else:
            self._spread(drawn=True)
            ends = np.quantile(self.replicates[self.converged], tails, axis=0)
        return pd.DataFrame(ends.T, index=list(self._sample.names))

    def _z(self, null: ByName) -> Floats:
        names = self._sample.names
        values = coefficients(null, names, "null", 0.0)
        if values.shape not in ((), (1,), (len(names),)) or not np.isfinite(values).all():
            raise ValueError(
                f"null is {null!r}. Give one number, or one for each of {', '.join(names)}."
            )
        off, se = self._analysis.params - values, self._spread().se
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(off == 0, 0.0, off / se)

    def z_test(self, null: ByName = 0.0, alternative: str = "two-sided") -> pd.Series:
        """The p-value of each coefficient against `null`: "two-sided", "greater" or "less".

        A dict or a Series is matched by name, and a coefficient that it omits is tested against 0.
        """
        z = self._z(null)
        one_of("alternative", alternative, ALTERNATIVES)
        tail = {"two-sided": np.abs(z), "greater": z, "less": -z}[alternative]
        sides = 2 if alternative == "two-sided" else 1
        return self._series([sides * math.erfc(v / 2**0.5) / 2 for v in tail], "pvalue")

    def wald_test(self, hypothesis: Hypothesis = None, value: ByName = 0.0) -> WaldResult:
        """Test that several coefficients all equal `value`, or that ``hypothesis @ params`` does.

        `hypothesis` is a matrix, or names of coefficients or whole terms, or None for all of them.
        Labels, on it or on `value`, are matched by name.
        """
        matrix, target = restrictions(hypothesis, value, self._sample.names)
        return wald(self._analysis.params, self._spread(), matrix, target)

    @property
    def resid(self) -> Floats:
        """``y - X @ params``. They include the intercept, and are as truncated as y is."""
        return self._sample.y - self._sample.X @ self._analysis.params

    @cached_property
    def _errors(self) -> ErrorLaws:
        return ErrorLaws(self._analysis.fitted, self._analysis.params)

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
                strata = self._design.labels(X, str(self._sample.record.declared["strata"]))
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
