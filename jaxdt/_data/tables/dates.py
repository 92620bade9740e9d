"""Dates and durations in text, and their value in days. Nothing ambiguous is guessed."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._types import Floats
from .time_zones import in_local_time

ORDERS = ("dmy", "mdy")
# No date is longer, with its weekday, time and zone. The bound keeps the patterns' cost linear.
_LONGEST = 64

# How month names start in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_MONTH = re.compile("|".join(f"({starts})" for starts in _MONTHS))
_TIME = (
    r"(?:(?:t|,? |:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap])?(?:\.?m\.?)? ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_WEEKDAY, _YEAR = r"(?:[a-z]{2,10}\.?,? )?", r"(?P<year>\d{4}|\d\d)"
_DAY, _NAME = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<name>[a-z]{3,10})\.?"
_SPELLINGS = [
    re.compile(date + _TIME)
    for date in (
        r"(?P<year>\d{4})(?:[-/年년]|\.) ?(?P<month>\d\d?)(?:[-/月월]|\.) ?(?P<day>\d\d?)[.日일]?",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<other>\d\d?)(?P=mark) ?{_YEAR}\.?",
        rf"{_WEEKDAY}{_DAY}\.?(?: de |[-/ ])?{_NAME}(?: de |, |[-/ ])?{_YEAR}",
        rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
    )
]
# As pandas and Python print a duration, and as ISO 8601 writes one with no months.
_DURATION = re.compile(
    r"(-?\d+ days?,?( \+?\d\d?:\d\d:\d\d(\.\d+)?)?|\d+:\d\d:\d\d(\.\d+)?"
    r"|-?P(?=.*\d)(\d+W)?(\d+D)?(T(\d+H)?(\d+M)?(\d+(\.\d+)?S)?)?)"
)


class Unreadable(ValueError):
    """A cell that cannot be read as a date, and the rest of a sentence that says why."""

    def __init__(self, cell: str, problem: str) -> None:
        super().__init__(problem)
        self.cell = cell


class Written(NamedTuple):
    """A date as it was written. With `either`, the day and the month may be the other way round."""

    year: str
    month: int
    day: int
    either: bool
    time: str
    zone: str


def _time(parts: dict[str, str | None]) -> str:
    if (hour := parts["hour"]) is None:
        return ""
    hours = int(hour)
    if parts["half"] and hours <= 12:
        hours = hours % 12 + 12 * (parts["half"] == "p")
    return f"T{hours:02}:{parts['minute']}:{(parts['second'] or '00').replace(',', '.')}"


def written(cell: str) -> Written | None:
    """The parts of a date, or None if the cell is not spelled as one."""
    if len(cell) > _LONGEST:
        return None
    text = " ".join(cell.casefold().split())
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text)
        text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    for spelling in _SPELLINGS:
        if not (match := spelling.fullmatch(text)):
            continue
        parts = match.groupdict()
        if "name" in parts:
            if not (name := _MONTH.match(parts["name"])):
                continue
            parts["month"] = name.lastindex
        month, day = (
            (parts["other"], parts["first"]) if "first" in parts else (parts["month"], parts["day"])
        )
        if "first" in parts and min(int(month), int(day)) > 12:  # a code, such as 21-34-56
            return None
        zone = {None: "", "z": "Z", "utc": "Z", "gmt": "Z"}.get(parts["zone"], parts["zone"])
        return Written(parts["year"], int(month), int(day), "first" in parts, _time(parts), zone)
    return None


def orders_shown(dates: Iterable[Written | None]) -> set[str]:
    """The orders of day and month that some date proves, as 31/01/2000 proves "dmy"."""
    ambiguous = [date for date in dates if date and date.either]
    shown = {"dmy" for date in ambiguous if date.month <= 12 < date.day}
    return shown | {"mdy" for date in ambiguous if date.day <= 12 < date.month}


def _order(cells: dict[str, Written], given: str | None, shown: Callable[[], set[str]]) -> str:
    doubtful = [cell for cell, date in cells.items() if date.either and date.day != date.month]
    if given or not doubtful:
        return given or ORDERS[0]
    own = orders_shown(cells.values())
    if len(own) > 1:
        cell = next(cell for cell in doubtful if cells[cell].month > 12)
        raise Unreadable(cell, "has the month first, and others the day. Write them all one way.")
    if len(found := own or shown()) != 1:
        raise Unreadable(
            doubtful[0],
            "could have the day or the month first, and no date settles which. Write dates as "
            'YYYY-MM-DD, or read the file with date_order="dmy" or date_order="mdy".',
        )
    return next(iter(found))


def read_dates(cells: list[str], order: str | None, shown: Callable[[], set[str]]) -> pd.Index:
    """Parse dates. If they leave the order of day and month open, `shown` gives the table's."""
    parts = {}
    for cell in cells:
        if (date := written(cell)) is None:
            raise Unreadable(cell, "is not a date. Correct it, or leave it empty if it is unknown.")
        if len(date.year) < 4:
            raise Unreadable(cell, "has no century. Write years with four digits.")
        parts[cell] = date
    swap, zoned = _order(parts, order, shown) == "mdy", any(d.zone for d in parts.values())
    clock = []
    for cell, date in parts.items():
        if zoned and not date.zone:
            raise Unreadable(cell, "has no time zone, and others do. Give one to all, or to none.")
        month, day = (date.day, date.month) if swap and date.either else (date.month, date.day)
        clock.append(f"{date.year}-{month:02}-{day:02}{date.time}")
    standard = [text + date.zone for text, date in zip(clock, parts.values(), strict=True)]
    found = pd.to_datetime(standard, format="ISO8601", errors="coerce", utc=zoned)
    for k in np.flatnonzero(found.isna())[:1]:
        raise Unreadable(cells[k], "is not in the calendar. Correct it, or leave it empty.")
    return in_local_time(found, pd.to_datetime(clock, format="ISO8601")) if zoned else found


def are_compact(values: Floats) -> bool:
    """Whether every value reads as a date such as 19990131, in more than one month."""
    if not len(values) or not 18000101 <= values.min() <= values.max() - 100 <= 21001231:
        return False
    month, day = values // 100 % 100, values % 100
    return bool(((day % 1 == 0) & (day >= 1) & (day <= 31) & (month >= 1) & (month <= 12)).all())


def is_duration(cell: str) -> bool:
    return len(cell) <= _LONGEST and bool(_DURATION.fullmatch(cell))


def are_durations(cells: list[str]) -> bool:
    """Whether most cells are durations. 12:30:00 alone may be a time of day, so is not enough."""
    found = [cell for cell in cells if is_duration(cell)]
    return 2 * len(found) > len(cells) and not all(
        cell[0].isdigit() and "d" not in cell for cell in found
    )


def read_durations(cells: list[str]) -> pd.Index:
    # Python prints a negative duration as "-1 day, 23:00:00", where the clock counts forward.
    usual = [re.sub(r",? \+?(?=\d+:)", " +" if c[0] == "-" else " ", c) for c in cells]
    found = pd.to_timedelta(usual, errors="coerce")
    for cell, absent in zip(cells, found.isna(), strict=True):
        if absent or not is_duration(cell):
            raise Unreadable(cell, "is not a duration. Correct it, or leave it empty.")
    return found


def days(column: pd.Series, zone: tzinfo | None = None) -> Floats:
    """A duration in days, or a date in days since 1970. One with no time zone is in `zone`."""
    if column.dtype.kind == "M":
        if column.dt.tz is None and zone is not None:
            standard = np.zeros(len(column), bool)  # of an hour that comes twice, the second
            column = column.dt.tz_localize(zone, ambiguous=standard, nonexistent="shift_forward")
        if column.dt.tz is not None:
            column = column.dt.tz_convert(None)
        return (column.to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    return column.to_numpy() / np.timedelta64(1, "D")


def show_date(value: float, zone: tzinfo | None = None) -> str:
    """Days since 1970, as a date on the clock of `zone`."""
    if not abs(value) < 3e6:  # beyond the year 9999, or no limit
        return f"{value:g}"
    moment = np.datetime64(round(value * 86400), "s")
    if zone is not None:
        with suppress(OverflowError, ValueError):  # named zones end at the years 1 and 9999
            moment += np.timedelta64(
                datetime.fromtimestamp(moment.astype(int), zone).utcoffset(), "s"
            )
    return str(moment).replace("T", " ").removesuffix(" 00:00:00")
