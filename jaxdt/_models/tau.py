"""`tau_test`: is the response independent of a covariate, given the truncation?"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.floating_point import settle
from .._data.from_arrays import given_sample
from .._data.options import ALTERNATIVES, MAX_RESAMPLES, one_of, share, whole_number
from .._data.sample import Sample, unit_columns
from .._data.sampling import SamplingOptions
from .._data.seeds import Seed, Stream, check_seed
from .._errors import DataError, IdentificationWarning, warn
from .._estimation import permutation_test
from .._estimation.distribution.overlap import Ranked, rank
from .._estimation.limit_sensitivity import MATERIAL
from .._estimation.loss_surface import Profile
from .._types import Floats, Ints
from .reporting.input_report import input_entries, input_facts, input_notes, rows_fact
from .reporting.json_output import FORMAT_VERSION, jsonable
from .reporting.summary import Summary

# An interval's ends are found by bisection, with this many permutations for each test.
_INTERVAL_DRAWS = 2048
# At a smaller level there are more, so that this many are expected in the two tails.
_TAIL_DRAWS = 40
# The search for an end gives up after this many doublings, thousands of standard errors away.
_DOUBLINGS = 12
# Halvings that find a sign change of τ to rounding, and an end to within its Monte Carlo error.
_CROSSING_HALVINGS, _END_HALVINGS = 40, 7


def _boundary(holds: Callable[[float], bool], start: float, step: float, halvings: int) -> float:
    """Where `holds` first fails, in doubling steps from `start`. Infinite if it never does."""
    inner, outer = start, start + step
    for _ in range(_DOUBLINGS):
        if not holds(outer):
            for _ in range(halvings):
                middle = (inner + outer) / 2
                inner, outer = (middle, outer) if holds(middle) else (inner, middle)
            return (inner + outer) / 2
        inner, outer = outer, 2 * outer - start
    return float(np.copysign(np.inf, step))


class TauResult:
    """What `tau_test` returns."""

    def __init__(
        self, sample: Sample, alternative: str, count: int, seed: Stream, progress: bool | None
    ) -> None:
        self._sample, self._alternative = sample, alternative
        self._seed = np.random.default_rng(seed).integers(2**63)
        self._null = self._test(0.0, count, progress)
        self._comparable = permutation_test.comparable_pairs(self._ranked(0.0))
        self._warnings: dict[str, str] = {}
        if self.n_comparable == 0:
            self._warn(
                "few_pairs",
                "No pair of rows is comparable, so the test has no power. Check that the limits "
                "are on the response's scale.",
            )
        if (doubt := sample.scheme.doubt) and self._changed_by_other_limits(0.0):
            self._warn(doubt.kind, doubt.without_resolution().message("The test"))

    def _warn(self, kind: str, message: str) -> None:
        self._warnings[kind] = message
        warn(message, IdentificationWarning)

    def _changed_by_other_limits(self, slope: float) -> bool:
        """Whether the limits that the scheme's doubt suggests would move τ materially at a slope.

        At zero they do not if the responses share one grid, so the p-value is then exact.
        """
        s, x = self._sample, self._sample.X[:, 0]
        if s.scheme.other_limits is None:
            return False
        given, other = (
            permutation_test.statistic(self._ranked(slope, limits), x)
            for limits in (None, s.scheme.other_limits)
        )
        return bool(abs(other - given) > MATERIAL * self._null.values.std())

    def __repr__(self) -> str:
        return f"<TauResult: statistic={self.statistic}, pvalue={self.pvalue:.4g}>"

    def _ranked(self, slope: float, limits: Floats | None = None) -> Ranked:
        s = self._sample
        shift = slope * (s.X[:, 0] - np.median(s.X))
        lower, upper = (s.lower, s.upper) if limits is None else limits.T
        return rank(*settle(s.y - shift, lower - shift, upper - shift))

    def _test(
        self, slope: float, count: int, progress: bool | None = False
    ) -> permutation_test.NullDistribution:
        rng = np.random.default_rng(self._seed)
        return permutation_test.null_distribution(
            self._ranked(slope), self._sample.X[:, 0], count, rng, progress
        )

    @property
    def statistic(self) -> int:
        """τ: concordant less discordant pairs, among the comparable ones."""
        return self._null.observed

    @property
    def n_comparable(self) -> int:
        """The number of pairs whose responses each lie within the other's limits."""
        return self._comparable

    @property
    def exact(self) -> bool:
        """Whether every observable permutation was counted."""
        return self._null.exact

    @property
    def null_distribution(self) -> Ints:
        """τ for each permutation counted or drawn."""
        return self._null.values.copy()

    @property
    def warnings(self) -> dict[str, str]:
        """The message of each warning about the input or the test, by its kind."""
        return {**self._sample.record.warnings, **self._warnings}

    def _tail(self) -> tuple[float, int]:
        greater, less = permutation_test.tails(self._null)
        sides = {"greater": (greater, 1), "less": (less, 1), "two-sided": (min(greater, less), 2)}
        return sides[self._alternative]

    @property
    def pvalue(self) -> float:
        """The permutation p-value. The two-sided one is twice the smaller tail."""
        tail, sides = self._tail()
        return float(min(1.0, sides * tail))

    @property
    def pvalue_error(self) -> float:
        """The Monte Carlo standard error of `pvalue`: zero if it is exact."""
        tail, sides = self._tail()
        return (
            0.0
            if self.exact
            else float(sides * np.sqrt(tail * (1 - tail) / len(self._null.values)))
        )

    @cached_property
    def _crossing(self) -> tuple[float, float]:
        """The slope at which τ changes sign, and a step of the order of its standard error."""
        profile, x = Profile(self._sample), self._sample.X[:, 0]
        start = profile.minimum().item()
        step = float(profile.scale / unit_columns(self._sample.X)[1][0] / np.sqrt(len(x)))

        def value(slope: float) -> int:
            return permutation_test.statistic(self._ranked(slope), x)

        # τ may be zero over a stretch. Its middle is between the last rise and the first fall.
        ends = []
        for sign in (1, -1):
            side = 1 if sign * value(start) > 0 else -1
            stays = lambda t, sign=sign, side=side: (sign * value(t) > 0) == (side > 0)  # noqa: E731
            ends.append(_boundary(stays, start, sign * side * step / 8, _CROSSING_HALVINGS))
        if not np.isfinite(ends).all():
            warn(
                "τ does not change sign at any slope, so inverting the test gives no estimate; "
                "this is the rank estimate instead. Use fit, and read its warnings.",
                IdentificationWarning,
            )
            return start, step
        estimate, doubt = float(np.mean(ends)), self._sample.scheme.doubt
        if doubt and self._changed_by_other_limits(estimate):
            message = doubt.without_resolution().message("The slope")
            if doubt.remedy != doubt.remedy_without_resolution:
                message += f" Or use fit instead. {doubt.remedy}"
            self._warn(doubt.kind, message)
        return estimate, step

    @property
    def estimate(self) -> float:
        """The slope θ at which τ of x and ``y - θx`` crosses zero, nearest the rank estimate."""
        return self._crossing[0]

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The slopes around `estimate` that the two-sided test does not reject.

        Args:
            alpha: The level of the test.

        Returns:
            The two ends of the interval. One is infinite, with a warning, if no slope on that side
            is rejected.

        Raises:
            ValueError: `alpha` is not between 0 and 1.
        """
        count = max(_INTERVAL_DRAWS, int(_TAIL_DRAWS / share("alpha", alpha)))

        def accepted(slope: float) -> bool:
            return min(permutation_test.tails(self._test(slope, count))) > alpha / 2

        centre, step = self._crossing
        low, high = (_boundary(accepted, centre, way * 4 * step, _END_HALVINGS) for way in (-1, 1))
        if not np.isfinite([low, high]).all():
            warn(
                "The interval is unbounded: far from the estimate, too few pairs are comparable "
                "for the test to reject. A lower level may give a finite one.",
                IdentificationWarning,
            )
        return low, high

    def summary(self) -> Summary:
        """Describe the test.

        Returns:
            A table with the warnings, as a string that a notebook shows as HTML.
        """
        values, s = self._null.values, self._sample
        how = "exact, over" if self.exact else f"± {self.pvalue_error:.2g} (Monte Carlo), from"
        facts = {
            "Variables": f"{s.labels.response} and {s.names[0]}",
            **input_facts(s.record),
            "Rows": rows_fact(len(s.y), s.record),
            "Comparable pairs": f"{self.n_comparable:,}",
            "tau": f"{self.statistic:,}, with a permutation SD of {values.std():.4g}",
            "Alternative": self._alternative,
            "p-value": f"{self.pvalue:.4g} {how} {len(values):,} permutations",
        }
        title = "Efron and Petrosian's test of independence under truncation"
        return Summary.build(title, facts, (), input_notes(s.record, s.labels.noun, self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """Convert the test to plain values.

        Returns:
            The object that ``jaxdt tau --json`` prints.
        """
        names = ("statistic", "pvalue", "pvalue_error", "n_comparable", "exact")
        record = {"format_version": FORMAT_VERSION, **{name: getattr(self, name) for name in names}}
        record |= {"alternative": self._alternative, "n_permutations": len(self._null.values)}
        record |= {"nobs": len(self._sample.y), **input_entries(self._sample.record)}
        return jsonable(record | {"warnings": self.warnings})


# Each permutation visits every pair.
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
    sample: Sample, alternative: str, n_resamples: int, seed: Seed, progress: bool | None
) -> TauResult:
    n, p = sample.total, len(sample.names)
    if p != 1:
        raise DataError(f"The tau test takes one covariate, and there are {p}. Use fit for more.")
    if n > MAX_ROWS:
        raise DataError(
            f"The tau test takes at most {MAX_ROWS:,} rows, and there are {n:,}. Test a random "
            "subsample, or use fit and its p-value."
        )
    one_of("alternative", alternative, ALTERNATIVES)
    count = whole_number("n_resamples", n_resamples, 2, MAX_RESAMPLES)
    return TauResult(sample.repeated(), alternative, count, check_seed(seed), progress)


def tau_test(
    x: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    alternative: str = "two-sided",
    *,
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
    """Efron and Petrosian's permutation test that `y` is independent of `x`, before truncation.

    Args:
        x: One covariate, of shape (n,).
        y: The response, of shape (n,).
        lower, upper: Closed limits of each response: None, a number or an (n,) array.
        alternative: "two-sided", "greater" (y rises with x) or "less".
        n_resamples: Permutations to draw. With up to 12 rows they are all counted, if few enough.
        seed: An integer, a NumPy Generator or a JAX key. The rows' order changes no draw.
        progress: Whether to show a bar. By default one appears for long work on a terminal.
        counts: Frequency weights: the number of times that each row was observed.
        event, detected, cluster, strata, sample_weight, resolution: Refused. `fit` takes them.

    Returns:
        The statistic and its p-value. The result can also invert the test, to estimate a slope.

    Raises:
        DataError: The data are invalid, or have several covariates or over 20,000 rows.
        ValueError: An option is invalid.

    >>> import jaxdt
    >>> found = jaxdt.tau_test([1, 2, 3, 4], [1, 2, 3, 4], alternative="greater")
    >>> found.statistic, round(1 / found.pvalue)
    (6, 24)
    """
    sampling = SamplingOptions.among(locals())
    sampling.refuse("The tau test", REFUSED)
    return tau_of(
        given_sample(x, y, lower, upper, sampling), alternative, n_resamples, seed, progress
    )
