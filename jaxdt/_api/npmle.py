"""`npmle`: the distribution of a doubly truncated response, with no covariates."""

from numpy.typing import ArrayLike

from .._input.given import given_windows
from .._results.npmle import NpmleResult


def npmle(
    y: ArrayLike, lower: ArrayLike | None = None, upper: ArrayLike | None = None
) -> NpmleResult:
    """Efron and Petrosian's nonparametric maximum likelihood estimate of the law of `y`.

    It assumes that the limits are independent of the response. With one limit it is Lynden-Bell's
    estimate, and with none the empirical distribution.

    Warns:
        IdentificationWarning: The windows do not link all the rows, so no unique estimate exists.
            The result then covers the largest linked set, and `cut_off` lists the rest.

    >>> import jaxdt
    >>> jaxdt.npmle([1, 2, 3], lower=[0, 0, 1.5]).mass.round(3).tolist()
    [0.5, 0.25, 0.25]
    """
    return NpmleResult(*given_windows(y, lower, upper))._announce()
