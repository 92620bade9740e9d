"""`tau_test`: is the response independent of a covariate, given the truncation?"""

from numpy.typing import ArrayLike

from .._errors import DataError, IdentificationWarning, warn
from .._input.given import given_sample
from .._input.options import MAX_RESAMPLES, one_of, whole_number
from .._input.sample import Sample
from .._input.scheme import Declared
from .._input.seeds import Seed, check_seed
from .._interrupts import heeds_ctrl_c
from .._results.fit import ALTERNATIVES
from .._results.tau import TauResult

# Each permutation visits every pair.
MAX_ROWS = 20_000
_USE_FIT = "Use fit, and its p-value."
REFUSED = {
    "event": f"A censored response cannot be permuted. {_USE_FIT}",
    "detected": f"A censored response cannot be permuted. {_USE_FIT}",
    "cluster": f"Its permutations treat every row as independent. {_USE_FIT}",
    "strata": f"Its permutations mix all the rows. {_USE_FIT}",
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
    result = TauResult(sample.repeated(), alternative, count, check_seed(seed), progress)
    if result.n_comparable == 0:
        warn(result.warnings["few_pairs"], IdentificationWarning)
    return result


@heeds_ctrl_c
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
    resolution: float | None = None,
) -> TauResult:
    """Efron and Petrosian's permutation test that `y` is independent of `x`, before truncation.

    Args:
        alternative: "two-sided", "greater" (y rises with x) or "less".
        n_resamples: Permutations to draw. With up to 12 rows they are all counted, if few enough.
        seed: An integer, a NumPy Generator or a JAX key. The rows' order changes no draw.
        counts: How many equal rows each row stands for.
        event, detected, cluster, strata, resolution: Refused. `fit` takes them.

    >>> import jaxdt
    >>> found = jaxdt.tau_test([1, 2, 3, 4], [1, 2, 3, 4], alternative="greater")
    >>> found.statistic, round(1 / found.pvalue)
    (6, 24)
    """
    declared = Declared(event, detected, cluster, strata, counts, resolution)
    declared.refuse("The tau test", REFUSED)
    return tau_of(
        given_sample(x, y, lower, upper, declared), alternative, n_resamples, seed, progress
    )
