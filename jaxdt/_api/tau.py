"""`tau_test`: is the response independent of a covariate, given the truncation?"""

from typing import Any

from numpy.typing import ArrayLike

from .._errors import DataError, IdentificationWarning, warn
from .._input.options import MAX_RESAMPLES, check_seed, one_of, whole_number
from .._input.sample import Sample, make_sample
from .._results.fit import ALTERNATIVES
from .._results.tau import TauResult

# Each permutation visits every pair.
MAX_ROWS = 20_000


def tau_of(
    sample: Sample, alternative: str, n_resamples: int, seed: Any, progress: bool | None
) -> TauResult:
    n, p = sample.X.shape
    if p != 1:
        raise DataError(f"The tau test takes one covariate, and there are {p}. Use fit for more.")
    if n > MAX_ROWS:
        raise DataError(
            f"The tau test takes at most {MAX_ROWS:,} rows, and there are {n:,}. Test a random "
            "subsample, or use fit and its p-value."
        )
    one_of("alternative", alternative, ALTERNATIVES)
    count = whole_number("n_resamples", n_resamples, 2, MAX_RESAMPLES)
    result = TauResult(sample, alternative, count, check_seed(seed), progress)
    if result.n_comparable == 0:
        warn(
            "No pair of rows is comparable, so the test has no power. Check that the limits are on "
            "the response's scale.",
            IdentificationWarning,
        )
    return result


def tau_test(
    x: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    alternative: str = "two-sided",
    *,
    n_resamples: int = 9999,
    seed: Any = 0,
    progress: bool | None = None,
) -> TauResult:
    """Efron and Petrosian's permutation test that `y` is independent of `x`, before truncation.

    Args:
        alternative: "two-sided", "greater" (y rises with x) or "less".
        n_resamples: Permutations to draw. With up to 12 rows they are all counted, if few enough.

    >>> import jaxdt
    >>> found = jaxdt.tau_test([1, 2, 3, 4], [1, 2, 3, 4], alternative="greater")
    >>> found.statistic, round(1 / found.pvalue)
    (6, 24)
    """
    return tau_of(make_sample(x, y, lower, upper), alternative, n_resamples, seed, progress)
