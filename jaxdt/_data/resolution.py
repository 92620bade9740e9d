"""A rounded response: the step that holds each true value, and the limits on that value."""

import numbers as abstract

import numpy as np

from .._errors import DataError
from .._types import Floats
from .record import WarningLog

# A limit within this share of a step of the lattice is on it, as after storage in float32.
_ON = 1e-4
# Responses that lie on one lattice have phases whose mean has length 1. Calendar months, in days,
# come to 0.99, and a step twice too large to about 0.
_ALIGNED = 0.8


def check_step(given: object) -> float:
    step = given.item() if getattr(given, "shape", None) == () and hasattr(given, "item") else given
    if (
        isinstance(step, bool)
        or not isinstance(step, abstract.Real)
        or not 0 < float(step) < np.inf
    ):
        raise DataError(
            f"resolution is {given!r}. Give one positive number: the step to which the response "
            "was rounded, on its column's scale, which for dates is days."
        )
    return float(step)


def unround(
    y: Floats, lower: Floats, upper: Floats, step: float
) -> tuple[tuple[Floats, Floats, Floats], Floats]:
    """The responses and their limits, and the (3, n) middle, bottom and top of each one's step.

    Usually a row was seen because its rounded value was inside, so its true value could lie half a
    step beyond the last rounded value that would have been. But if some responses were rounded to
    just outside their limits, the limits bound the true values, and stay as they are. Responses
    that are further out are left there, to be refused.
    """
    half = step / 2
    beyond = np.maximum(lower - y, y - upper)
    if (beyond > _ON * step).any():
        low, high = np.maximum(y - half, lower), np.minimum(y + half, upper)
        near = (beyond <= half * (1 + _ON)) & (lower <= upper)
        y = np.where(near, np.clip(y, lower, upper), y)
        low, high = np.minimum(low, y), np.maximum(high, y)
        return (y, lower, upper), np.stack([(low + high) / 2, low, high])
    below, above = (np.floor(room / step + _ON) * step + half for room in (y - lower, upper - y))
    return (y, y - below, y + above), np.stack([y, y - half, y + half])


def as_steps(middle: Floats, low: Floats, high: Floats) -> Floats:
    """For a `SamplingScheme`. An end that a transformation sent to infinity mirrors the other."""
    down, up = middle - low, high - middle
    down, up = np.where(np.isinf(down), up, down), np.where(np.isinf(up), down, up)
    if np.isinf(down).any():
        raise DataError("resolution is so large that a step has no ends. Check its scale.")
    return np.column_stack([middle - down, middle, middle + up])


def warn_of_wrong_step(y: Floats, step: float, name: str, warning_log: WarningLog) -> None:
    if abs(np.exp(2j * np.pi * ((y - y[0]) / step % 1)).mean()) < _ALIGNED:
        warning_log.add(
            "resolution",
            f"{name} does not lie on steps of {step:g}, and each value is spread over such a step "
            f"all the same. Give resolution= on the scale of {name}, before any transformation.",
        )
