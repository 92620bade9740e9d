"""`npmle`: the distribution of a doubly truncated response, with no covariates."""

from numpy.typing import ArrayLike

from .._input.given import given_windows
from .._input.scheme import Declared
from .._interrupts import heeds_ctrl_c
from .._results.npmle import NpmleResult

REFUSED = {
    "strata": "It estimates one law. Call it on each stratum's rows.",
    "resolution": "It estimates the law of the rounded response, so leave the option out.",
}


@heeds_ctrl_c
def npmle(
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    event: ArrayLike | None = None,
    detected: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    resolution: float | None = None,
) -> NpmleResult:
    """Efron and Petrosian's nonparametric maximum likelihood estimate of the law of `y`.

    It assumes that the limits are independent of the response. With one limit it is Lynden-Bell's
    estimate, and with none the empirical distribution. With censoring it is the product-limit
    estimate.

    Args:
        event, detected, counts: As in `fit`.
        cluster: Labels of rows that are not independent. It changes the bands alone.
        strata, resolution: Refused.

    Warns:
        IdentificationWarning: The windows do not link all the rows, so no unique estimate exists.
            The result then covers the largest linked set, and `cut_off` lists the rest.

    >>> import jaxdt
    >>> jaxdt.npmle([1, 2, 3], lower=[0, 0, 1.5]).mass.round(3).tolist()
    [0.5, 0.25, 0.25]
    """
    declared = Declared(event, detected, cluster, strata, counts, resolution)
    declared.refuse("The NPMLE", REFUSED)
    seen = given_windows(y, lower, upper, declared)
    return NpmleResult(seen.windows, seen.labels, seen.scheme, seen.record)._announce()
