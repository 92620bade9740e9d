"""Refuse responses that lie outside their limits, and say what the likely cause is."""

from collections.abc import Callable

import numpy as np

from ..._errors import DataError
from ..._types import Flags, Floats
from ..labels import Labels

# Enough rows to see a pattern in, and few enough to read.
_SHOWN = 3
# With more than this share of rows outside, the fault is the column's and not the rows'.
_SYSTEMATIC = 0.2
# A cause explains the data if it leaves no more than this share outside.
_UNEXPLAINED = 0.02
# Limits that were rounded for print miss by less than this share of the responses' range.
_SLIGHT = 0.01
# A range of over so many interquartile ranges has a long tail.
_LONG_TAIL = 8
_FACTORS = {
    7.0: "weeks and days",
    12.0: "years and months",
    24.0: "days and hours",
    30.4375: "months and days",
    60.0: "hours and minutes",
    100.0: "fractions and per cent",
    365.25: "years and days",
    1e3: "Jy and mJy",
    1e6: "Jy and µJy",
}

Change = Callable[[Floats], Floats]


def _causes(response: str) -> dict[str, Change]:
    """Possible causes, each with the function that would put a response on the limits' scale."""
    causes: dict[str, Change] = {}
    for factor, like in _FACTORS.items():
        for sign, power in (("*", 1), ("/", -1)):
            cause = f"in another unit, as {like} are: they would fit {response} {sign} {factor:g}"
            causes[cause] = np.poly1d([factor**power, 0])
    scales: dict[str, Change] = {
        "log({})": np.log,
        "log10({})": np.log10,
        "exp({})": np.exp,
        "10 ** {}": lambda values: 10.0**values,
        "-{}": np.negative,
    }
    for text, change in scales.items():
        causes[f"on another scale: they would fit {text.format(response)}"] = change
    return causes


def _relative_margin(y: Floats, lower: Floats, upper: Floats) -> float:
    """The median margin to the nearer limit over the responses' range, or inf if many are out."""
    with np.errstate(all="ignore"):
        if np.mean(~((lower <= y) & (y <= upper) & np.isfinite(y))) > _UNEXPLAINED:
            return np.inf
        margin = np.median(np.minimum(y - lower, upper - y)) / np.ptp(y[np.isfinite(y)])
    return float(margin) if margin >= 0 else np.inf


def _likely_cause(
    y: Floats, lower: Floats, upper: Floats, outside: Flags, labels: Labels, fitted: str | None
) -> str:
    excess, size = np.maximum(lower - y, y - upper)[outside], np.abs(y.clip(lower, upper))[outside]
    # A long tail inflates the range, so amounts are also judged beside the limit that they miss.
    amounts = y.min() > 0 and np.ptp(y) > _LONG_TAIL * np.ptp(np.quantile(y, [0.25, 0.75]))
    if (excess < _SLIGHT * (np.minimum(size, np.ptp(y)) if amounts else np.ptp(y))).all():
        return "They miss by little: if the limits were rounded, widen them by the rounding step."
    if outside.mean() <= _SYSTEMATIC:
        return (
            "Correct those rows if they hold an error, a total or a missing-value code. If they "
            "were recorded under another rule, leave them out, as with where= and a formula: "
            "widening the limit would bias the fit."
        )
    if outside.all() and (np.isinf(lower).all() or np.isinf(upper).all()):
        given, other = ("upper", "lower") if np.isinf(lower).all() else ("lower", "upper")
        swapped = f"The limits may be swapped, with the {other} one given as {given}. Or else they"
    else:
        swapped = "The limits"
    if fitted:
        return (
            f"{swapped} seem to be on the scale of {fitted}. Give them on the scale of "
            f"{labels.response}, the first column on the left: they are transformed with it."
        )
    some = slice(None, None, len(y) // 1000 + 1)  # a thousand rows tell as much as a million
    with np.errstate(all="ignore"):
        margins = {
            cause: _relative_margin(change(y[some]), lower[some], upper[some])
            for cause, change in _causes(labels.response).items()
        }
    best = min(margins, key=margins.__getitem__)
    cause = best if margins[best] < 1 else "on another scale or in another unit"
    otherwise = " If they are right, leave those rows out, as with where= and a formula."
    return f"{swapped} may be {cause}. Put all three on one scale.{otherwise * (not outside.all())}"


def require_inside(
    y: Floats,
    lower: Floats,
    upper: Floats,
    labels: Labels,
    fitted: tuple[str, Floats] | None = None,
) -> None:
    """`fitted` is the name and value of a formula's left side, whose scale the limits may have."""
    if not (outside := (y < lower) | (y > upper)).any():
        return
    show = labels.as_date or "{:.15g}".format
    if (swapped := lower > upper).any():
        k = np.argmax(swapped)
        raise DataError(
            f"{labels.lower} exceeds {labels.upper} in {labels.name(swapped)} (first: "
            f"{show(lower[k])} > {show(upper[k])}). Check whether the two limits are swapped, or "
            "are in different units: the lower is the smaller number, for magnitudes too."
        )
    shown = "; ".join(
        f"{show(y[k])} is not in [{show(lower[k])}, {show(upper[k])}]"
        for k in np.flatnonzero(outside)[:_SHOWN]
    )
    scale = fitted[0] if fitted and np.isfinite(_relative_margin(fitted[1], lower, upper)) else None
    if labels.as_date is None:
        cause = _likely_cause(y, lower, upper, outside, labels, scale)
    elif np.maximum(lower - y, y - upper).max() < 1:
        cause = "A date with no time is that day's start: to take in the whole day, add 23:59:59."
    else:
        cause = (
            f"They bound the first column on the left, here {labels.response}. Check that, the "
            "order of day and month, and whether lower and upper are swapped."
        )
    raise DataError(
        f"{labels.response} is outside its limits in {labels.name(outside)} ({shown}). A truncated "
        f"response is seen only inside its limits. {cause}"
    )
