"""`npmle`: the distribution of a doubly truncated response, with no covariates."""

import numpy as np
from numpy.typing import ArrayLike

from ..._data.floating_point import settle
from ..._data.from_arrays import given_windows
from ..._data.response import Response, Windows
from ..._data.sampling import SamplingOptions
from ..._distribution.overlap import rank
from ..._resampling.findings import dominant_weights, messages_of
from ..._types import Floats
from .result import NpmleResult

# Fewer rows than this show no tail, whatever their limits.
_FEWEST_ROWS = 10
# The change in the distribution function that draws a warning, in standard errors of an untruncated
# sample's median. Tied entries have a lower bar, since users compare such curves with R's.
_MATERIAL = {"rounding": 1.0, "wide_limits": 1.0, "entry_ties": 0.1}

REFUSED = {
    "strata": "It estimates one distribution. Call it on each stratum's rows.",
    "resolution": "It estimates the distribution of the rounded values, so leave the option out.",
}


def _change_with(limits: Floats | None, result: NpmleResult, seen: Response) -> float:
    """How far other limits would move the distribution function, in a median's standard errors."""
    (y, *given), scheme = seen.windows, seen.scheme
    if limits is None:
        return 0.0
    other = Windows(*settle(y, *limits.T))
    # On one common grid, half a step admits no further response, and the estimate is exact.
    if all(map(np.array_equal, rank(y, *given)[2:], rank(*other)[2:])):
        return 0.0
    before, after = (
        each._estimate.curve[each._places(y)]
        for each in (result, NpmleResult(other, seen.labels, scheme))
    )
    return float(np.abs(after - before).max() * 2 * np.sqrt(scheme.effective(len(y))))


def _unseen_tail(tails: list[str], result: NpmleResult) -> str:
    first, last = map(result._labels.show, result.support[[0, -1]])
    which = f"{' and '.join(tails)} tail{'s' * (len(tails) > 1)}"
    return (
        f"The limits leave the {which} of {result._labels.response} unseen. So "
        f"this is its distribution among values from {first} to {last}, and its quantiles hold "
        "only if the population has none beyond. Report it as such, or use fit_parametric."
    )


def npmle_of(seen: Response) -> NpmleResult:
    result, scheme = NpmleResult(seen.windows, seen.labels, seen.scheme, seen.record), seen.scheme
    result._given = seen
    if (doubt := scheme.doubt) and (
        _change_with(scheme.other_limits, result, seen) > _MATERIAL[doubt.kind]
    ):
        result._warnings[doubt.kind] = doubt.without_resolution().message("The distribution")
    for wide in seen.wide_limits:
        if _change_with(wide.limits, result, seen) > _MATERIAL["wide_limits"]:
            result._warnings.setdefault("wide_limits", wide.message("The distribution"))
    if result.nobs >= _FEWEST_ROWS and (tails := result._unseen_tails(bounded_by_zero=True)):
        result._warnings["unseen_tail"] = _unseen_tail(tails, result)
    # The labels cover the rows that a weight of zero left out, and the scheme does not.
    used = seen.labels if seen.scheme.origin is None else seen.labels.take(seen.kept)
    result._warnings.update(messages_of(dominant_weights(seen.scheme, used.name)))
    return result._announce()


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
    sample_weight: ArrayLike | None = None,
    resolution: float | None = None,
) -> NpmleResult:
    """Estimate the distribution that a truncated response had before truncation.

    This is Efron and Petrosian's nonparametric maximum likelihood estimate (NPMLE). It assumes that
    the limits are independent of the response. With one limit it is Lynden-Bell's estimate, with
    none it is the empirical distribution, and with censoring it is the product-limit estimate.

    Args:
        y: The response, of shape (n,). Durations are counted in days.
        lower, upper: The truncation limits, as for `fit`.
        event, detected, counts, sample_weight: As for `fit`.
        cluster: As for `fit`. It affects only the confidence bands.
        strata, resolution: These are not supported, and giving one raises an error.

    Returns:
        The estimated distribution, with methods for its distribution function, its quantiles and
        confidence bands.

    Raises:
        DataError: The data are invalid. The message names the rows and a remedy.

    Warns:
        IdentificationWarning: The rows' limits overlap too little for a unique estimate to exist.
            The result then covers the largest linked set of rows, and `NpmleResult.cut_off` lists
            the rest. The warning is also given if the limits leave a tail unseen, if a few sampling
            weights dominate, or if the estimate is changed by rounding, by entry times that tie
            with events, or by limits that are wider than the data.
        ConvergenceWarning: The iteration did not converge.

    Examples:
        >>> import jaxdt
        >>> jaxdt.npmle([1, 2, 3], lower=[0, 0, 1.5]).mass.round(3).tolist()
        [0.5, 0.25, 0.25]
    """
    sampling = SamplingOptions.among(locals())
    sampling.refuse("The NPMLE", REFUSED)
    return npmle_of(given_windows(y, lower, upper, sampling))
