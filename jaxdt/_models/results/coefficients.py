"""Any estimator's coefficients, with their standard errors, intervals and tests."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._data.options import ALTERNATIVES, ByName, coefficients, one_of, significance
from ..._resampling.covariance import Covariance
from ..._resampling.inference import Inference
from ..._types import Flags, Floats, Ints
from .derived import derived_table
from .hypotheses import Hypothesis, WaldResult, restrictions, wald


class Coefficients(ABC):
    """The statistics of a result. `Result` adds the reports."""

    # The `method` of the interval that inverts a test, and so needs no standard errors.
    _inverted_method: ClassVar[str | None] = None
    _converged_as: ClassVar[str] = "converged"

    @property
    @abstractmethod
    def _inference(self) -> Inference: ...

    def _invert(self, alpha: float, columns: Ints) -> Floats:
        """The (columns, 2) ends of the intervals of `_inverted_method`."""
        raise NotImplementedError

    @property
    def _can_invert(self) -> bool:
        return self._inverted_method is not None

    def _series(self, values: ArrayLike | None, name: str) -> pd.Series:
        return pd.Series(values, list(self._inference.names), name=name, dtype=float, copy=True)

    def _covariance(self, *, drawn: bool = False) -> Covariance:
        fit = self._inference
        if drawn and fit.se != "resample":
            raise ValueError('This needs replicates. Fit again with se="resample".')
        if fit.se is None:
            raise ValueError('This fit has no standard errors. Fit again with se="auto".')
        if fit.covariance is None:
            raise ValueError(
                f"Standard errors need two {self._converged_as} replicates. Fit again with more."
            )
        return fit.covariance

    @property
    def params(self) -> pd.Series:
        """The estimated coefficients."""
        return self._series(self._inference.params, "params")

    @property
    def bse(self) -> pd.Series:
        """The standard errors, from the converged replicates or from a formula."""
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
        return self._inference.replicates.copy()

    @property
    def converged(self) -> Flags:
        """For each replicate, whether it converged. In a rank fit, that means it is certified."""
        return self._inference.converged.copy()

    @property
    def n_far(self) -> int:
        """How many replicates lie more than five robust standard errors from the median."""
        covariance = self._inference.covariance
        return 0 if covariance is None or covariance.far is None else int(covariance.far.sum())

    @property
    def _warned_against(self) -> dict[str, list[str]]:
        """For each coefficient whose Wald interval was warned against, the kinds of warning."""
        fit = self._inference
        kinds = {
            name: [f.kind for f in fit.findings if f.coefficients is None or name in f.coefficients]
            for name in fit.names
        }
        return {name: each for name, each in kinds.items() if each and fit.covariance is not None}

    def cov_params(self) -> pd.DataFrame:
        """Estimate the covariance of the coefficients.

        Returns:
            A data frame with a row and a column for each coefficient.

        Raises:
            ValueError: The fit has no standard errors.
        """
        covariance, names = self._covariance(), list(self._inference.names)
        with np.errstate(invalid="ignore", over="ignore"):
            scaled = np.where(
                covariance.correlation == 0, 0, np.outer(covariance.se, covariance.se)
            )
        return pd.DataFrame(scaled * covariance.correlation, index=names, columns=names)

    @cached_property
    def _known_intervals(self) -> dict[tuple[float, int], Floats]:
        """By alpha and coefficient."""
        return {}

    def _inverted_intervals(self, alpha: float, columns: Ints) -> Floats:
        known = self._known_intervals
        if len(new := np.array([k for k in columns if (alpha, k) not in known], int)):
            known.update(zip([(alpha, k) for k in new], self._invert(alpha, new), strict=True))
        return np.reshape([known[alpha, k] for k in columns], (-1, 2))

    def _in_place_of_wald(self, alpha: float, method: str) -> dict[str, Floats]:
        """Better intervals for the coefficients whose Wald intervals were warned against."""
        if method == self._inverted_method or not (self._can_invert and self._warned_against):
            return {}
        names, warned = self._inference.names, self._warned_against
        columns = np.flatnonzero([name in warned for name in names])
        ends = self._inverted_intervals(alpha, columns)
        return {names[k]: pair for k, pair in zip(columns, ends, strict=True)}

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Args:
            alpha: The intervals have level ``1 - alpha``.
            method: "wald" uses the standard errors, and "percentile" the replicates' quantiles.
                A rank fit also has "score", which inverts `score_test`. It needs neither, and
                holds in small or heavily truncated samples where they do not. A parametric fit
                has "profile" instead, from the profile likelihood. An end that the data do not
                bound is infinite.

        Returns:
            A row for each coefficient. As in statsmodels, column 0 holds the lower ends and column
            1 the upper.

        Raises:
            ValueError: The fit has no standard errors, or no replicates, and the method needs them.
        """
        fit, alpha = self._inference, significance(alpha)
        one_of("method", method, ["wald", "percentile", *filter(None, [self._inverted_method])])
        if method == "wald":
            half = NormalDist().inv_cdf(alpha / 2) * self._covariance().se
            ends = np.array([fit.params + half, fit.params - half]).T
        elif method == "percentile":
            self._covariance(drawn=True)
            ends = np.quantile(fit.replicates[fit.converged], [alpha / 2, 1 - alpha / 2], axis=0).T
        else:
            ends = self._inverted_intervals(alpha, np.arange(len(fit.names)))
        return pd.DataFrame(ends, index=list(fit.names))

    def _z(self, null: ByName) -> Floats:
        names = self._inference.names
        values = coefficients(null, names, "null", 0.0)
        if values.shape not in ((), (1,), (len(names),)) or not np.isfinite(values).all():
            raise ValueError(
                f"null is {null!r}. Give one number, or one for each of {', '.join(names)}."
            )
        off, se = self._inference.params - values, self._covariance().se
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
        matrix, target = restrictions(hypothesis, value, self._inference.names)
        return wald(self._inference.params, self._covariance(), matrix, target)

    def derived(
        self, function: Callable[[pd.Series], Any], alpha: float = 0.05, method: str = "auto"
    ) -> pd.DataFrame:
        """Estimate functions of the coefficients, with standard errors and intervals.

        Args:
            function: It takes a Series like `params`, and returns a number, an array or a dict of
                them. It may use NumPy, JAX or plain Python.
            alpha: The intervals have level ``1 - alpha``.
            method: "percentile" applies the function to each replicate, and "delta" linearises it
                at the estimate. "auto" is the first if the fit has replicates.

        Returns:
            A row for each quantity, with the columns `estimate`, `se`, `low` and `high`.

        Raises:
            ValueError: The fit lacks what `method` needs, or the function is not finite.

        Warns:
            IdentificationWarning: The function is too curved for the delta method, its replicates
                have heavy tails, or the fit warned against a coefficient that it uses.

        Examples:
            >>> import jaxdt
            >>> result = jaxdt.fit(*jaxdt.simulate(400))
            >>> list(result.derived(lambda p: {"ratio": p["x1"] / p["x2"]}).loc["ratio"].index)
            ['estimate', 'se', 'low', 'high']
        """
        fit, alpha = self._inference, significance(alpha)
        if not callable(function):
            raise TypeError(f"function is {function!r}. Give a function of the coefficients.")
        if one_of("method", method, ("auto", "percentile", "delta")) == "auto":
            method = "percentile" if fit.se == "resample" else "delta"
        covariance = self._covariance(drawn=method == "percentile")
        return derived_table(function, fit, covariance, self._warned_against, alpha, method)
