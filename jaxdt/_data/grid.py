"""The evenly spaced values to which a response was rounded, as declared or as the data show."""

import numbers as abstract
import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from .._errors import DataError
from .._types import Floats

# A value within this share of a step of the grid is on it, as it is after storage in float32.
ON_GRID = 1e-4
# Calendar months, counted in days or in years with two decimals, miss an even grid by less than
# this share of a step.
NEAR_GRID = 0.12
MONTH_DAYS = 365.2425 / 12
# A year, a quarter and a month in days, and a month in years.
_UNEVEN_STEPS = (365.2425, 91.310625, 30.436875, 0.08333333)
_DAYS = {"day": 1, "week": 7}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
# A grid is found if this share of the rows lie on it, so that a few exact values do not hide it.
_MOST_ROWS = 0.9
# Fewer values than this could lie near an even grid by chance, so they must lie exactly on it.
_FEWEST_NEAR = 5
# Months counted in days, from different starts, give each point of their grid up to so many values.
_VALUES_AT_A_POINT = 8


def _month_starts(months: Floats) -> Floats:
    return months.astype(np.int64).astype("M8[M]").astype("M8[D]").astype(float)


def _to_months(days: Floats) -> Floats:
    """Months since 1970. The same day of each month has the same fraction, as has each last day."""
    months = np.floor(days).astype(np.int64).astype("M8[D]").astype("M8[M]").astype(float)
    start, end = _month_starts(months), _month_starts(months + 1)
    return months + np.where(days >= end - 1, days - end + 31, days - start) / 31


def _to_days(months: Floats) -> Floats:
    whole = np.floor(months + 1e-9)
    return np.minimum(_month_starts(whole) + (months - whole) * 31, _month_starts(whole + 1) - 1)


@dataclass(frozen=True)
class Grid:
    """Values `step` apart. Dates are held as days since 1970, in UTC."""

    step: float
    calendar: bool = False  # whether the step is a number of calendar months
    zone: tzinfo | None = None  # whose clock the dates were rounded on

    @property
    def recorded(self) -> str | float:
        """The value of ``resolution=`` that declares this grid."""
        if not self.calendar:
            return self.step
        names = [name for name, months in _MONTHS.items() if months == self.step]
        return names[0] if names else f"{self.step:g} months"

    @property
    def option(self) -> str:
        return f'resolution="{self.recorded}"' if self.calendar else f"resolution={self}"

    @property
    def width(self) -> float:
        """The mean length of a step, on the column's scale."""
        return self.step * MONTH_DAYS if self.calendar else self.step

    def __str__(self) -> str:
        if not self.calendar:
            return f"{self.step:.15g}"
        return str(self.recorded) if " " in str(self.recorded) else f"a {self.recorded}"

    def _offset(self, days: Floats) -> Floats | float:
        if self.zone is None:
            return 0.0
        import pandas as pd

        utc = pd.to_datetime(np.round(days.clip(-1e5, 1e5) * 86400), unit="s", utc=True)
        offset = utc.tz_convert(self.zone).tz_localize(None) - utc.tz_localize(None)
        return offset.total_seconds().to_numpy() / 86400

    def _local(self, days: Floats) -> Floats:
        """The dates on the local clock, where every day has 24 hours."""
        return days + self._offset(days)

    def _position(self, values: Floats) -> Floats:
        local = self._local(values)
        if not self.calendar:
            return local
        return np.where(np.isinf(local), local, _to_months(local.clip(-1e9, 1e9)))

    def steps_between(self, start: Floats, stop: Floats) -> Floats:
        return (self._position(stop) - self._position(start)) / self.step

    def holds(self, values: Floats) -> bool:
        """Whether the values are all whole steps apart."""
        return bool(distance_to_whole(self.steps_between(values[:1], values)).max() <= ON_GRID)

    def move(self, values: Floats, steps: Floats | float) -> Floats:
        """Finite values, moved by a number of steps that may be fractional or infinite."""
        if self.calendar:
            target = self._position(values) + np.clip(steps * self.step, -1e7, 1e7)
            change = np.where(np.isinf(steps), steps, _to_days(target) - self._local(values))
        else:
            change = np.asarray(steps * self.step)
        moved = values + change
        return moved + self._offset(values) - self._offset(moved)


def declared_grid(given: object, *, dates: bool = False, zone: tzinfo | None = None) -> Grid:
    """The grid that ``resolution=`` describes, for a column of numbers or of `dates`."""
    step = given.item() if getattr(given, "shape", None) == () and hasattr(given, "item") else given
    pattern = rf"(?:([1-9]\d*) *)?({'|'.join([*_DAYS, *_MONTHS])})s?"
    if isinstance(step, str) and (match := re.fullmatch(pattern, step.strip().casefold())):
        count, name = int(match[1] or 1), match[2]
        grid = Grid(float(count * (_DAYS | _MONTHS)[name]), name in _MONTHS, zone)
        if not dates:
            raise DataError(
                f"resolution is {given!r}, which needs dates in the first column on a formula's "
                f"left side. For numbers, give the step on their scale: resolution={count} if they "
                f"count {name}s, or resolution={grid.width:.10g} if they count days."
            )
        return grid
    if (
        isinstance(step, bool)
        or not isinstance(step, abstract.Real)
        or not 0 < float(step) < np.inf
    ):
        raise DataError(
            f"resolution is {given!r}. Give one positive number: the step to which the response "
            "was rounded, on its column's scale. For dates give a number of days, or 'week', "
            "'month', 'quarter' or 'year'."
        )
    return Grid(float(step), False, zone if dates else None)


def distance_to_whole(steps: Floats) -> Floats:
    return np.abs(steps - np.round(steps))


def _distinct(values: Floats) -> tuple[Floats, Floats]:
    """The distinct values and their counts. Those that differ by a rounding error are merged."""
    ordered = np.sort(values)
    noise = 1e-9 * ordered[-1] - 1e-9 * ordered[0]
    starts = np.flatnonzero(np.append(True, ordered[1:] - ordered[:-1] > noise))
    return ordered[starts], np.diff(np.append(starts, len(values))).astype(float)


def count_distinct(values: Floats) -> int:
    with np.errstate(over="ignore"):
        return len(_distinct(values)[0])


def has_ties(values: Floats) -> bool:
    """Whether values repeat. Where they hardly do, any grid is too fine to matter."""
    return len(values) > 2 and count_distinct(values) <= _MOST_ROWS * len(values)


def _fit_step(values: Floats, guess: float) -> float | None:
    """The step, near `guess`, of a grid that the sorted values lie on."""
    index = np.append(0, np.cumsum(np.round(np.diff(values) / guess)))
    centred, offsets = index - index.mean(), values - values.mean()
    step = float(centred / (centred @ centred) @ offsets)
    miss = float(np.abs(offsets / step - centred).max())
    enough = np.count_nonzero(np.diff(index)) + 1 >= _FEWEST_NEAR
    if not miss <= (NEAR_GRID if enough else 10 * ON_GRID):
        return None
    # Keep the fewest digits that do not move the far end of the grid by more than its own error.
    allowed = step * max(2 * miss, ON_GRID / 100) / index[-1]
    shortened = (float(f"{step:.{digits}g}") for digits in range(1, 18))
    return next(short for short in shortened if abs(short - step) <= allowed)


def _step_of(values: Floats) -> float | None:
    """The largest step of a grid that most of the values lie on or near."""
    distinct, counts = _distinct(values)
    # The first attempt leaves out the rarest values, which may have been recorded more finely.
    ordered = np.sort(counts)
    least = ordered[np.searchsorted(np.cumsum(ordered), (1 - _MOST_ROWS) * len(values), "right")]
    common = distinct[counts >= least]
    for points in (common, distinct) if 2 < len(common) < len(distinct) else (distinct,):
        if len(points) < 2:
            break
        # Values that are only near a grid form clusters, and the usual gap between clusters is
        # the step. On an exact grid with many empty points, the smallest gap is.
        gaps = np.sort(np.diff(points))
        inner = gaps[: len(gaps) - len(gaps) // 10]
        usual = inner[np.searchsorted(np.cumsum(inner), inner.sum() / 2)]
        for guess in dict.fromkeys((usual, gaps[0])):
            if step := _fit_step(points, guess):
                return step
    return None


def _calendar_step(values: Floats, found: float) -> float | None:
    """A calendar period that plain numbers count unevenly, if it is no finer than the step `found`.

    Its known length fits long and sparse data, where the gaps between the values do not reveal it.
    """
    offsets = values - values[0]
    for step in _UNEVEN_STEPS:
        if found > 1.1 * step or np.ptp(values) < (_FEWEST_NEAR - 1) * step:
            continue
        if found > 0.9 * step and distance_to_whole(offsets / found).max() <= ON_GRID:
            return None
        phases = offsets / step - np.round(offsets / step)
        if (
            np.ptp(phases) <= 2 * NEAR_GRID
            and len(np.unique(np.round(offsets / step))) >= _FEWEST_NEAR
        ):
            return step
    return None


def _explains_the_values(values: Floats, step: float) -> bool:
    """Whether each point of the grid stands for one value, give or take a calendar's few days.

    In a long tail, a few huge values can lie near a grid on whose first point all the rest fall.
    """
    distinct, counts = _distinct(values)
    point = np.unique(np.round((distinct - values.min()) / step), return_inverse=True)[1]
    rows = np.bincount(point, counts)
    crowded = np.bincount(point) > _VALUES_AT_A_POINT + 2 * (1 - _MOST_ROWS) * rows
    return bool(rows[crowded].sum() < len(values) / 2)


def find_grid(values: Floats, *, dates: bool = False, zone: tzinfo | None = None) -> Grid | None:
    """The coarsest grid that the values lie on, if there is one."""
    if dates:
        values = Grid(1, False, zone)._local(values)
        months = _to_months(values)
        if np.mean(distance_to_whole(months - np.median(months % 1)) < ON_GRID) >= _MOST_ROWS:
            step = _step_of(np.floor(months))
            return None if step is None else Grid(float(round(step)), True, zone)
    with np.errstate(all="ignore"):  # numbers near the ends of the floating-point range fit no grid
        even = _step_of(values)
        steps = filter(None, (_calendar_step(values, even or 0), even))
        step = next((step for step in steps if _explains_the_values(values, step)), None)
    return None if step is None else Grid(step, False, zone if dates else None)
