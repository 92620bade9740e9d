"""`tau_test`: is the response independent of a covariate, given the truncation?"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.from_arrays import given_sample
from .._data.grid import has_ties
from .._data.options import ALTERNATIVES, MAX_RESAMPLES, one_of, significance, whole_number
from .._data.sample import Sample
from .._data.sampling import SamplingOptions
from .._data.seeds import Seed, Stream, check_seed
from .._distribution.permutation_test import NullDistribution
from .._distribution.tau_approximation import NormalApproximation, comparable_pairs
from .._distribution.tau_inversion import SlopeTests
from .._errors import DataError, IdentificationWarning, warn
from .._rank.diagnostics.exponential_tail import exponential_tail
from .._rank.diagnostics.limit_sensitivity import MATERIAL, material_for_a_cut
from .._rank.diagnostics.loss_surface import LossSurface
from .._rank.diagnostics.small_samples import lattice
from .._resampling.findings import Finding
from .._types import Floats, Ints
from .reporting.input_report import input_entries, input_facts, input_notes, rows_fact
from .reporting.json_output import FORMAT_VERSION, jsonable
from .reporting.summary import Summary

# The normal approximation needs about this many rows to share τ's variance.
_FEWEST_ROWS = 30


class TauResult:
    """The result of `tau_test`."""

    def __init__(
        self,
        sample: Sample,
        alternative: str,
        count: int | None,
        seed: Stream,
        progress: bool | None,
    ) -> None:
        """`count` is the number of permutations, or None for the normal approximation."""
        self._approximate, self._alternative = count is None, alternative
        self._sample = sample = sample if self._approximate else sample.repeated()
        draws = int(np.random.default_rng(seed).integers(2**63))
        self._tests = tests = SlopeTests(sample, self._approximate, draws)
        self._null = tests.null(0.0, count or 0, progress)
        self._comparable = comparable_pairs(tests.ranked(0.0), tests.counts)
        self._warnings: dict[str, str] = {}
        self._found: tuple[float, float] | None = None
        if self.n_comparable == 0:
            self._warn(
                "few_pairs",
                "No pair of rows is comparable, so the test has no power. Check that the limits "
                "are on the response's scale.",
            )
        elif isinstance(self._null, NormalApproximation) and (
            self._null.effective_rows < _FEWEST_ROWS
        ):
            self._warn(
                "few_rows",
                f"τ rests on about {self._null.effective_rows:.0f} rows, which is too few for the "
                f"normal approximation. Use the permutation test, on at most {MAX_ROWS:,} rows. "
                f"Choosing those by {sample.names[0]} or at random keeps the test valid.",
            )
        if (doubt := sample.scheme.doubt) and self._change(
            0.0, sample.scheme.other_limits
        ) > MATERIAL:
            self._warn(doubt.kind, doubt.without_resolution().message("The test"))
        self._warn_of_a_cut(0.0, "The test")

    def _warn(self, kind: str, message: str) -> None:
        self._warnings[kind] = message
        warn(message, IdentificationWarning)

    def _change(self, slope: float, limits: Floats | None) -> float:
        """How far other limits would move τ at a slope, in its standard deviations.

        At zero, those for rounding do not move it if the responses share one grid.
        """
        if limits is None or not self._null.sd:
            return 0.0
        given = self.statistic if slope == 0 else self._tests.statistic(slope)
        return abs(self._tests.statistic(slope, limits) - given) / self._null.sd

    def _warn_of_a_cut(self, slope: float, subject: str) -> None:
        material = material_for_a_cut(self._sample.total)
        for wide in self._sample.wide_limits:
            if "wide_limits" not in self._warnings and self._change(slope, wide.limits) > material:
                self._warn("wide_limits", wide.message(subject))

    def _lattice(self, slope: float, step: float) -> list[Finding]:
        """On a lattice, τ jumps by more than its standard deviation at the estimate."""
        y, x = self._sample.y, self._sample.X[:, 0]
        exact_fit = np.ptp(y - slope * x) < 1e-6 * np.ptp(y)
        if exact_fit or not self._null.sd or not (has_ties(y) or self._tests.counts.max() > 1):
            return []
        jump = self._tests.statistic(slope - step / 16) - self._tests.statistic(slope + step / 16)
        return lattice(np.array([jump / self._null.sd]), self._sample, "use fit and ")

    def __repr__(self) -> str:
        return f"<TauResult: statistic={self.statistic}, pvalue={self.pvalue:.4g}>"

    @property
    def statistic(self) -> int:
        """The number of concordant comparable pairs, less the number of discordant ones."""
        return self._null.observed

    @property
    def n_comparable(self) -> int:
        """The number of pairs whose responses each lie within the other's limits."""
        return self._comparable

    @property
    def exact(self) -> bool:
        """Whether the p-value counts every permutation that the limits allow."""
        return isinstance(self._null, NullDistribution) and self._null.exact

    @property
    def method(self) -> str:
        """How the p-value was found: "permutation", or "normal" for the normal approximation."""
        return "normal" if self._approximate else "permutation"

    @property
    def null_distribution(self) -> Ints:
        """The statistic of each permutation. It is empty for the normal approximation."""
        if isinstance(self._null, NormalApproximation):
            return np.empty(0, int)
        return self._null.values.copy()

    @property
    def warnings(self) -> dict[str, str]:
        """The messages of this result's warnings, by kind."""
        return {**self._sample.record.warnings, **self._warnings}

    def _tail(self) -> tuple[float, int]:
        greater, less = self._null.tails()
        sides = {"greater": (greater, 1), "less": (less, 1), "two-sided": (min(greater, less), 2)}
        return sides[self._alternative]

    @property
    def pvalue(self) -> float:
        """The p-value. The two-sided one is twice the smaller tail."""
        tail, sides = self._tail()
        return float(min(1.0, sides * tail))

    @property
    def pvalue_error(self) -> float:
        """The Monte Carlo standard error of `pvalue`, or zero if no permutations were drawn."""
        if self.exact or self._approximate:
            return 0.0
        tail, sides = self._tail()
        return float(sides * np.sqrt(tail * (1 - tail) / len(self.null_distribution)))

    @property
    def _crossing(self) -> tuple[float, float]:
        # With `cached_property`, the warnings would point at functools and not at the caller.
        self._found = self._found or self._find_crossing()
        return self._found

    def _find_crossing(self) -> tuple[float, float]:
        """The slope at which τ changes sign, and a step of the order of its standard error."""
        sample, profile = self._sample, LossSurface(self._sample)
        start = profile.minimum().item()
        step = float(profile.scale / sample.deviations()[0] / np.sqrt(sample.total))
        if (estimate := self._tests.crossing(start, step)) is None:
            warn(
                "τ does not change sign at any slope, so inverting the test gives no estimate; "
                "this is the rank estimate instead. Use fit, and read its warnings.",
                IdentificationWarning,
            )
            return start, step
        doubt = sample.scheme.doubt
        if doubt and self._change(estimate, sample.scheme.other_limits) > MATERIAL:
            message = doubt.without_resolution().message("The slope")
            if doubt.remedy != doubt.remedy_without_resolution:
                message += f" Or use fit instead. {doubt.remedy}"
            self._warn(doubt.kind, message)
        self._warn_of_a_cut(estimate, "The slope")
        for kind, message, _ in self._lattice(estimate, step) + exponential_tail(sample):
            self._warn(kind, message)
        return estimate, step

    @property
    def estimate(self) -> float:
        """The slope b at which the statistic of x and ``y - b * x`` crosses zero.

        If there are several, it is the one nearest the estimate of `fit`. If there is none, it is
        that estimate, and a warning says so.
        """
        return self._crossing[0]

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Compute a confidence interval for the slope, by inverting the two-sided test.

        Args:
            alpha: The interval has level ``1 - alpha``.

        Returns:
            The lower and upper ends of the range of slopes around `estimate` that are not rejected.

        Raises:
            ValueError: `alpha` is not between 0 and 1.

        Warns:
            IdentificationWarning: No slope on one side is rejected, so that end is infinite.
        """
        alpha = significance(alpha)
        low, high = self._tests.interval(*self._crossing, self._null.sd, alpha)
        if not np.isfinite([low, high]).all():
            warn(
                "The interval is unbounded: far from the estimate, too few pairs are comparable "
                "for the test to reject. A lower level may give a finite one.",
                IdentificationWarning,
            )
        return low, high

    def summary(self) -> Summary:
        """Describe the input, the test and any warnings.

        Returns:
            A string, which a notebook shows as a table.
        """
        s, sd = self._sample, "an estimated" if self._approximate else "a permutation"
        how = "exact, over" if self.exact else f"± {self.pvalue_error:.2g} (Monte Carlo), from"
        how += f" {len(self.null_distribution):,} permutations"
        if self._approximate:
            how = "by the normal approximation"
            how += f", since there are over {MAX_ROWS:,} rows" * (s.total > MAX_ROWS)
        facts = {
            "Variables": f"{s.labels.response} and {s.names[0]}",
            **input_facts(s.record),
            "Rows": rows_fact(s.total, s.record),
            "Comparable pairs": f"{self.n_comparable:,}",
            "tau": f"{self.statistic:,}, with {sd} SD of {self._null.sd:.4g}",
            "Alternative": self._alternative,
            "p-value": f"{self.pvalue:.4g} {how}",
        }
        title = "Efron and Petrosian's test of independence under truncation"
        return Summary.build(title, facts, (), input_notes(s.record, s.labels.noun, self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain Python values, which can be stored as JSON.

        Returns:
            The object that ``jaxdt tau --json`` prints.
        """
        names = ("statistic", "pvalue", "pvalue_error", "n_comparable", "exact", "method")
        record = {"format_version": FORMAT_VERSION, **{name: getattr(self, name) for name in names}}
        record |= {"alternative": self._alternative, "n_permutations": len(self.null_distribution)}
        record |= {"nobs": self._sample.total, **input_entries(self._sample.record)}
        return jsonable(record | {"warnings": self.warnings})


# Each permutation visits every pair, so above this many rows the normal approximation is used.
MAX_ROWS = 20_000
_USE_FIT = "Use fit, and its p-value."
REFUSED = {
    "event": f"A censored response cannot be permuted. {_USE_FIT}",
    "detected": f"A censored response cannot be permuted. {_USE_FIT}",
    "cluster": f"Its permutations treat every row as independent. {_USE_FIT}",
    "strata": f"Its permutations mix all the rows. {_USE_FIT}",
    "sample_weight": f"Its permutations give every row the same weight. {_USE_FIT}",
    "resolution": "It allows for ties as they are, so leave the option out.",
}


def tau_of(
    sample: Sample,
    alternative: str,
    n_resamples: int,
    seed: Seed,
    progress: bool | None,
    method: str,
) -> TauResult:
    if (p := len(sample.names)) != 1:
        raise DataError(f"The tau test takes one covariate, and there are {p}. Use fit for more.")
    one_of("method", method, ("auto", "normal"))
    one_of("alternative", alternative, ALTERNATIVES)
    count = whole_number("n_resamples", n_resamples, 2, MAX_RESAMPLES)
    approximate = method == "normal" or sample.total > MAX_ROWS
    return TauResult(
        sample, alternative, None if approximate else count, check_seed(seed), progress
    )


def tau_test(
    x: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    alternative: str = "two-sided",
    *,
    method: str = "auto",
    n_resamples: int = 9999,
    seed: Seed = 0,
    progress: bool | None = None,
    event: ArrayLike | None = None,
    detected: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    resolution: float | None = None,
) -> TauResult:
    """Test whether a truncated response is independent of one covariate.

    This is Efron and Petrosian's test. Its statistic τ is Kendall's, counted over the comparable
    pairs of rows, whose responses each lie within the other's limits. The null distribution comes
    from the permutations that keep every response within its new limits.

    Args:
        x: The covariate, of shape (n,).
        y: The response, of shape (n,).
        lower, upper: The truncation limits, as for `fit`.
        alternative: "two-sided", "greater" if `y` rises with `x`, or "less" if it falls.
        method: "auto" uses permutations up to 20,000 rows, and a normal approximation above that.
            "normal" uses the approximation at any size, which is far quicker for thousands of rows.
        n_resamples: The number of permutations to draw. With up to 12 rows they are all counted
            instead, unless there are more than 400,000.
        seed: An integer, a NumPy Generator or a JAX key. The draws do not depend on the order of
            the rows.
        progress: Whether to show a progress bar, as for `fit`.
        counts: Frequency weights, as for `fit`.
        event, detected, cluster, strata, sample_weight, resolution: These are not supported, and
            giving one raises an error. Use `fit` for such data.

    Returns:
        The statistic and its p-value. The result can also invert the test to estimate a slope.

    Raises:
        DataError: The data are invalid, or have several covariates.
        ValueError: An option is invalid.

    Warns:
        IdentificationWarning: No pair is comparable, too few rows carry the normal approximation,
            or rounding or tied entry times bias the test.

    Examples:
        >>> import jaxdt
        >>> test = jaxdt.tau_test([1, 2, 3, 4], [1, 2, 3, 4], alternative="greater")
        >>> test.statistic, round(test.pvalue, 3)  # one of the 24 permutations
        (6, 0.042)
    """
    sampling = SamplingOptions.among(locals())
    sampling.refuse("The tau test", REFUSED)
    sample = given_sample(x, y, lower, upper, sampling)
    return tau_of(sample, alternative, n_resamples, seed, progress, method)
