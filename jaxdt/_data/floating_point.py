"""Rounding at a limit: a response one rounding error from a limit is on it.

Limits are closed, so whether 0.3 lies within a limit of 0.1 + 0.2 must not hang on the last bit.
Nearly equal numbers are made equal once, here, and every estimator then compares them exactly.
"""

from collections.abc import Callable

import numpy as np

from .._types import Floats
from .arrays import EPSILON

# A sum, a product and a change of unit each cost up to half an epsilon, on either side of the
# comparison. This many epsilons of a number's size cover a few such steps.
_EPSILONS = 4
# A difference of large numbers, such as an age from two decimal years, keeps their error, which
# is far more than an epsilon of itself. This share of a typical response covers five lost digits,
# and is under the tolerance within which the solver ties residuals.
_CANCELLATION = 1e-11
# However coarsely numbers are stored, the tolerance never exceeds this share of their range.
_MAX_TOLERANCE = 1e-5


def _absolute_tolerance(ordered: Floats) -> float:
    """The tolerance near zero.

    It is scaled by a low quantile, so that small responses stay distinct in data that span many
    orders of magnitude.
    """
    sizes = np.sort(np.abs(ordered))
    # Values this small beside the upper quartile are zeros with rounding error, and are skipped.
    sizes = sizes[sizes > _CANCELLATION * sizes[3 * len(sizes) // 4]]
    return (
        _CANCELLATION * float(min(sizes[len(sizes) // 10], np.ptp(ordered))) if len(sizes) else 0.0
    )


def _tolerance_function(ordered: Floats) -> Callable[[Floats, float], Floats]:
    absolute, most = (
        _absolute_tolerance(ordered),
        _MAX_TOLERANCE * ordered[-1] - _MAX_TOLERANCE * ordered[0],
    )
    return lambda values, epsilon: np.minimum(_EPSILONS * epsilon * np.abs(values) + absolute, most)


def tolerance(ordered: Floats) -> Floats:
    """For each of these responses, in order, how far off a number may be and still be on it."""
    return _tolerance_function(ordered)(ordered, EPSILON)


def onto_own_limits(
    y: Floats, lower: Floats, upper: Floats, epsilon: float
) -> tuple[Floats, Floats]:
    """Limits that miss their own response by a rounding error are moved onto it."""
    if not ((lower > y).any() or (upper < y).any()):
        return lower, upper
    slack = _EPSILONS * epsilon * np.abs(y) + _absolute_tolerance(np.sort(y))
    return (
        np.where((lower > y) & (lower <= y + slack), y, lower),
        np.where((upper < y) & (upper >= y - slack), y, upper),
    )


def _merge_ties(y: Floats, ordered: Floats, slack: Floats) -> Floats:
    """Responses that differ by a rounding error all take the least one's value."""
    gaps = np.diff(ordered)
    if not ((gaps > 0) & (gaps <= slack[1:])).any():
        return y
    starts_run = np.concatenate([[True], gaps > slack[1:]])
    run = np.cumsum(starts_run) - 1
    least, greatest = ordered[starts_run][run], ordered[np.append(starts_run[1:], True)][run]
    # A run of close neighbours is merged only if its two ends are close too.
    tied = np.where(greatest - least <= slack[starts_run][run], least, ordered)
    return tied[np.searchsorted(ordered, y)]


def _widen(upper: Floats, ordered: Floats, slack: Floats) -> Floats:
    """Raise each limit to the greatest response that it misses by no more than the slack."""
    limits = np.sort(upper)  # searching in order is many times faster on large arrays
    raised = np.concatenate([[-np.inf], ordered])[np.searchsorted(ordered - slack, limits, "right")]
    if not (moves := raised > limits).any():
        return upper
    limits, raised = limits[moves], raised[moves]
    place = np.searchsorted(limits, upper).clip(max=len(limits) - 1)
    return np.where(limits[place] == upper, raised[place], upper)


def _any_close(y: Floats, lower: Floats, upper: Floats, epsilon: float) -> bool:
    """A quick test that most data pass: that no two numbers differ by the widest tolerance."""
    least, most = float(y.min()), float(y.max())
    widest = _EPSILONS * epsilon * max(-least, most) + _CANCELLATION * most - _CANCELLATION * least
    values = np.concatenate([y, lower, upper]).clip(least - 2 * widest, most + 2 * widest)
    values.sort()
    gaps = values[1:] - values[:-1]
    return bool(((gaps > 0) & (gaps <= widest)).any())


def settle(
    y: Floats, lower: Floats, upper: Floats, epsilon: float = EPSILON
) -> tuple[Floats, Floats, Floats]:
    """Make equal what differs only by rounding: two responses, or a limit and any response.

    Every response must be inside its limits. `epsilon` is that of the coarsest type in which the
    three were stored.
    """
    if not len(y) or not _any_close(y, lower, upper, epsilon):
        return y, lower, upper
    ordered = np.sort(y)
    # Neighbouring float32 responses are distinct data, so ties take float64's tolerance.
    slack = _tolerance_function(ordered)
    if (tied := _merge_ties(y, ordered, slack(ordered, EPSILON))) is not y:
        y, ordered, lower = tied, np.sort(tied), np.minimum(lower, tied)
    own, others = slack(y, epsilon), slack(ordered, epsilon)
    lower, upper = np.where(lower >= y - own, y, lower), np.where(upper <= y + own, y, upper)
    return y, -_widen(-lower, -ordered[::-1], others[::-1]), _widen(upper, ordered, others)
