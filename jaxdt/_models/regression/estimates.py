"""A fit's coefficients, with their standard errors, intervals and tests."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._data.options import ALTERNATIVES, ByName, Options, coefficients, one_of, significance
from ..._data.sample import Sample
from ..._estimation.analysis import Analysis
from ..._estimation.covariance import Covariance
from ..._estimation.diagnostics.small_samples import messages_of
from ..._estimation.score.intervals import score_intervals
from ..._estimation.score.tests import score_statistic
from ..._types import Flags, Floats, Ints
from .wald import Hypothesis, WaldResult, chi_squared, restrictions, wald

INTERVALS = ("wald", "percentile", "score")


class Estimates:
    """The part of `FitResult` that describes the coefficients. The reports are built from it."""

    def __init__(
        self, sample: Sample, options: Options, analysis: Analysis, naive: "Estimates | None"
    ) -> None:
        self._sample, self._options, self._analysis, self._naive = sample, options, analysis, naive
        self._known_intervals: dict[tuple[float, int], Floats] = {}  # by alpha and coefficient

    def _series(self, values: ArrayLike | None, name: str) -> pd.Series:
        return pd.Series(values, index=list(self._sample.names), name=name, dtype=float, copy=True)

    def _covariance(self, *, drawn: bool = False) -> Covariance:
        covariance = self._analysis.covariance
        if drawn and self._options.se != "resample":
            raise ValueError('This needs replicates. Fit again with se="resample".')
        if self._options.se is None:
            raise ValueError('This fit has no standard errors. Fit again with se="auto".')
        if covariance is None:
            raise ValueError("Standard errors need two certified replicates. Fit again with more.")
        return covariance

    @property
    def params(self) -> pd.Series:
        """The estimated coefficients."""
        return self._series(self._analysis.params, "params")

    @property
    def bse(self) -> pd.Series:
        """The standard errors, from the certified replicates or the sandwich formula."""
        return self._series(self._covariance().se, "bse")

    @property
    def robust_bse(self) -> pd.Series:
        """The replicates' interquartile range over 1.349, which far replicates do not inflate."""
        return self._series(self._covariance(drawn=True).robust, "robust_bse")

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
        """For each replicate, whether it is certified in the sense of `certified`."""
        return self._analysis.converged.copy()

    @property
    def n_far(self) -> int:
        """How many replicates lie more than five robust standard errors from the median."""
        covariance = self._analysis.covariance
        return 0 if covariance is None or covariance.far is None else int(covariance.far.sum())

    @property
    def certified(self) -> bool:
        """Whether the estimate is certified as an exact local minimum.

        After `fit_nonlinear`, it is such a minimum for the model linearised at a point that is a
        negligible step away. `proved` says whether the certificate is a proof.
        """
        return self._analysis.certified

    @property
    def proved(self) -> bool:
        """Whether the estimate is certified by a proof.

        Where too many kinks tie to try every direction, a search among them takes its place.
        """
        return self._analysis.proved

    @property
    def device(self) -> str:
        """Where the fit was computed: "cpu", or the accelerator's name."""
        return self._analysis.device

    @property
    def loss(self) -> float:
        """The Wilcoxon loss at the estimate, summed over ordered pairs."""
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
        """Other local minima that fit about as well, one in each row."""
        return pd.DataFrame(self._analysis.rivals, columns=list(self._sample.names), copy=True)

    @property
    def warnings(self) -> dict[str, str]:
        """The message of each warning about the input or the fit, by its kind."""
        return {**self._sample.record.warnings, **messages_of(self._analysis.findings)}

    @property
    def _warned_against(self) -> dict[str, list[str]]:
        """For each coefficient whose Wald interval was warned against, the kinds of warning."""
        names, found = self._sample.names, self._analysis.findings
        kinds = {
            name: [f.kind for f in found if f.coefficients is None or name in f.coefficients]
            for name in names
        }
        known = self._analysis.covariance is not None
        return {name: each for name, each in kinds.items() if each and known}

    def cov_params(self) -> pd.DataFrame:
        """Estimate the covariance of the coefficients.

        Returns:
            A data frame with a row and a column for each coefficient.

        Raises:
            ValueError: The fit has no standard errors.
        """
        covariance, names = self._covariance(), list(self._sample.names)
        with np.errstate(invalid="ignore", over="ignore"):
            scaled = np.where(
                covariance.correlation == 0, 0, np.outer(covariance.se, covariance.se)
            )
        return pd.DataFrame(scaled * covariance.correlation, index=names, columns=names)

    def _score_intervals(self, alpha: float, columns: Ints) -> Floats:
        known = self._known_intervals
        if len(new := np.array([k for k in columns if (alpha, k) not in known], int)):
            ends = score_intervals([self._analysis], self._options, alpha, new)[0]
            known.update(zip([(alpha, k) for k in new], ends, strict=True))
        return np.reshape([known[alpha, k] for k in columns], (-1, 2))

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Args:
            alpha: The intervals have level ``1 - alpha``.
            method: "wald" uses the standard errors, and "percentile" the replicates' quantiles.
                "score" inverts `score_test`. It needs neither, and holds in small or heavily
                truncated samples where they do not. An end that the data do not bound is infinite.

        Returns:
            A row for each coefficient. As in statsmodels, column 0 holds the lower ends and column
            1 the upper.

        Raises:
            ValueError: The fit has no standard errors, or no replicates, and the method needs them.
        """
        tails = np.array([significance(alpha) / 2, 1 - alpha / 2])
        if one_of("method", method, INTERVALS) == "score":
            ends = self._score_intervals(alpha, np.arange(len(self._sample.names))).T
        elif method == "wald":
            half = NormalDist().inv_cdf(tails[0]) * self._covariance().se
            ends = np.array([self._analysis.params + half, self._analysis.params - half])
        else:
            self._covariance(drawn=True)
            ends = np.quantile(self.replicates[self.converged], tails, axis=0)
        return pd.DataFrame(ends.T, index=list(self._sample.names))

    def _z(self, null: ByName) -> Floats:
        names = self._sample.names
        values = coefficients(null, names, "null", 0.0)
        if values.shape not in ((), (1,), (len(names),)) or not np.isfinite(values).all():
            raise ValueError(
                f"null is {null!r}. Give one number, or one for each of {', '.join(names)}."
            )
        off, se = self._analysis.params - values, self._covariance().se
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(off == 0, 0.0, off / se)

    def z_test(self, null: ByName = 0.0, alternative: str = "two-sided") -> pd.Series:
        """Test each coefficient by its standard error.

        Args:
            null: One value, or one for each coefficient. A dict or a Series is matched by name, and
                a coefficient that it omits is tested against 0.
            alternative: "two-sided", "greater" or "less".

        Returns:
            The p-values.

        Raises:
            ValueError: The fit has no standard errors, or `null` does not match the coefficients.
        """
        z = self._z(null)
        one_of("alternative", alternative, ALTERNATIVES)
        tail = {"two-sided": np.abs(z), "greater": z, "less": -z}[alternative]
        sides = 2 if alternative == "two-sided" else 1
        return self._series([sides * math.erfc(v / 2**0.5) / 2 for v in tail], "pvalue")

    def wald_test(self, hypothesis: Hypothesis = None, value: ByName = 0.0) -> WaldResult:
        """Test several coefficients at once, by their covariance.

        Args:
            hypothesis: Names of coefficients or of whole terms, a matrix with a column for each
                coefficient, or None for all of them. Labels are matched by name.
            value: What those coefficients, or ``hypothesis @ params``, equal under the hypothesis.

        Returns:
            The chi-squared `statistic`, its `df` and its `pvalue`.

        Raises:
            ValueError: The fit has no standard errors, or the hypothesis does not match the model.
        """
        matrix, target = restrictions(hypothesis, value, self._sample.names)
        return wald(self._analysis.params, self._covariance(), matrix, target)

    def score_test(self, hypothesis: Hypothesis = None, value: ByName = 0.0) -> WaldResult:
        """Test the same hypotheses as `wald_test`, by the score at the fit that obeys them.

        It needs no standard errors and no seed, and holds its level where the loss is far from
        quadratic. It has little power against values so far off that few pairs are comparable.

        Args:
            hypothesis, value: As for `wald_test`.

        Returns:
            The chi-squared `statistic`, its `df` and its `pvalue`.

        Raises:
            ValueError: The hypothesis does not match the model, or the fit used a weight function.

        Examples:
            >>> import jaxdt
            >>> result = jaxdt.fit(*jaxdt.simulate(400), se=None)
            >>> result.score_test("x2", 0).pvalue < 0.001 < result.score_test("x2", 1).pvalue
            True
        """
        matrix, target = restrictions(hypothesis, value, self._sample.names)
        return chi_squared(
            score_statistic(self._analysis, self._options, matrix, target), len(matrix)
        )
