"""A rounded response: the step that holds each true value, and the limits on that value."""

import numpy as np

from .._errors import DataError
from .._types import Floats
from .grid import NEAR_GRID, ON_GRID, Grid, distance_to_whole
from .record import WarningLog

# Values on one grid have phases whose mean has length 1. Calendar months, counted in days, come to
# 0.99, and a step that is twice too large to about 0.
_ALIGNED = 0.8


def _whole_steps(margins: Floats, *, uneven: bool) -> Floats:
    """The number of grid values that each limit admits beyond its row's response.

    On an `uneven` grid, such as months counted in days, two steps may measure 1.94. Margins that
    all differ by nearly whole steps are then counted from the smallest of them.
    """
    if uneven and len(finite := margins[np.isfinite(margins)]):
        least = finite.min()
        if distance_to_whole(finite - least).max() <= 2 * NEAR_GRID:
            return np.round(margins - least) + np.floor(least + ON_GRID)
    return np.floor(margins + ON_GRID)


def widen(y: Floats, lower: Floats, upper: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """Move each limit to half a step beyond the last rounded value that it admits."""
    uneven = not grid.holds(y)
    below, above = (
        np.maximum(_whole_steps(margins, uneven=uneven), 0) + 0.5
        for margins in (grid.steps_between(lower, y), grid.steps_between(y, upper))
    )
    return grid.move(y, -below), grid.move(y, above)


def unround(
    y: Floats, lower: Floats, upper: Floats, grid: Grid
) -> tuple[tuple[Floats, Floats, Floats], Floats]:
    """The responses and their limits, and the (3, n) middle, start and end of each one's step.

    Usually a row was seen because its rounded value was inside, so its true value could lie half a
    step beyond the last rounded value that would have been. But if some responses were rounded to
    just outside their limits, the limits bound the true values, and stay as they are. Responses
    that are further out are left there, to be refused.
    """
    early, late = grid.steps_between(y, lower), grid.steps_between(upper, y)
    if not (np.maximum(early, late) > ON_GRID).any():
        ends = grid.move(y, -0.5), grid.move(y, 0.5)
        return (y, *widen(y, lower, upper, grid)), np.stack([y, *ends])
    middle = y
    if grid.calendar and not (late > ON_GRID).any():
        # A month or a year is written as its first day, so the true date is the same or later.
        middle = grid.move(y, 0.5)
        early, late = grid.steps_between(middle, lower), grid.steps_between(upper, middle)
    near = (np.maximum(early, late) <= 0.5 + ON_GRID) & (lower <= upper)
    y = np.where(near, np.clip(middle, lower, upper), y)
    low = np.minimum(np.maximum(grid.move(middle, -0.5), lower), y)
    high = np.maximum(np.minimum(grid.move(middle, 0.5), upper), y)
    return (y, lower, upper), np.stack([(low + high) / 2, low, high])


def as_steps(middle: Floats, low: Floats, high: Floats) -> Floats:
    """For a `SamplingScheme`. An end that a transformation sent to infinity mirrors the other."""
    down, up = middle - low, high - middle
    down, up = np.where(np.isinf(down), up, down), np.where(np.isinf(up), down, up)
    if np.isinf(down).any():
        raise DataError("resolution is so large that a step has no ends. Check its scale.")
    return np.column_stack([middle - down, middle, middle + up])


def warn_of_wrong_step(
    y: Floats, lower: Floats, upper: Floats, grid: Grid, name: str, warning_log: WarningLog
) -> None:
    """Warn unless the responses, or their distances to a limit, lie on the grid.

    A year of death less an exact date of birth lies on no grid, but its distances to the limits do.
    """
    for origin in (y[:1], lower, upper):
        steps = grid.steps_between(origin, y)
        phases = np.exp(2j * np.pi * (steps[np.isfinite(steps)] % 1))
        if 2 * len(phases) > len(y) and abs(phases.mean()) >= _ALIGNED:
            return
    warning_log.add(
        "resolution",
        f"{name} does not lie on steps of {grid}, and each value is spread over such a step "
        f"all the same. Give resolution= on the scale of {name}, before any transformation.",
    )
