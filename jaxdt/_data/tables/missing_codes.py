"""Codes that the user says stand for a missing value."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._types import Flags
from . import dates
from .columns import cells_where, is_category, is_text

Codes: TypeAlias = str | float | Iterable[str | float]
Missing: TypeAlias = Codes | Mapping[str, Codes] | None


# From here on a number is a fill value, such as netCDF's 9.97e36, or stands for no limit.
HUGE = 1e20


def _as_float32(number: float) -> float:
    """The number as float32 stores it, or unchanged if it is beyond that type's range."""
    return float(np.float32(number)) if abs(number) <= float(np.finfo(np.float32).max) else number


def _stored_forms(number: float) -> list[float]:
    """A column that was once float32 holds 99.99 as 99.98999786. Whole codes must match exactly."""
    return [number] if number % 1 == 0 and abs(number) < HUGE else [number, _as_float32(number)]


def spell_code(value: float) -> str:
    """Short text that, given as a code, matches this value."""
    short = f"{value:.0f}" if value % 1 == 0 and abs(value) < HUGE else f"{value:.7g}"
    return short if value in _stored_forms(float(short)) else repr(float(value))


def _calendar_time(text: str) -> tuple[str, int, int, str] | None:
    """The local year, month, day and time of a date whose day and month cannot be confused."""
    if (date := dates.written(text)) is None:
        return None
    month, day = sorted((date.month, date.day)) if date.either else (date.month, date.day)
    if date.either and month < day <= 12:
        return None
    return date.year, month, day, date.time if date.time.strip("T0:.") else ""


class Code(NamedTuple):
    text: str
    column: str | None = None  # or every column

    @property
    def rule(self) -> str:
        return self.text if self.column is None else f"{self.column}={self.text}"

    def find(self, column: pd.Series) -> Flags:
        """The rows that hold the code: as the same text, number or date."""
        nowhere = np.zeros(len(column), bool)
        try:
            number = float(self.text.replace("\u2212", "-"))
        except ValueError:
            number = np.nan
        date = _calendar_time(self.text)

        def matches(cell: str) -> bool:
            if cell.strip() == self.text:
                return True
            return date is not None and date[0] in cell and _calendar_time(cell) == date

        if is_text(column) or is_category(column) or column.dtype.kind in "OU":
            text = cells_where(column.astype(object), matches)
            return text if np.isnan(number) else text | column.isin([number]).to_numpy(bool)
        if column.dtype.kind == "M" and dates.written(self.text):
            day = dates.read_dates([self.text], None, set).tz_localize(None)[0]
            return (column.dt.tz_localize(None) == day).to_numpy(bool, na_value=False)
        if column.dtype.kind not in "iuf":
            return nowhere
        if date is not None and len(date[0]) == 4 and not date[3]:  # a date such as 19000101
            number = int(date[0]) * 10000 + date[1] * 100 + date[2]
        if column.dtype.kind in "iu" and self.text.removeprefix("-").isdecimal():
            return (column == int(self.text)).to_numpy(bool, na_value=False)  # exact past 2**53
        forms = [_as_float32(number)] if column.dtype == np.float32 else _stored_forms(number)
        return np.isin(column.to_numpy(dtype=float, na_value=np.nan), forms)


def _texts(codes: object) -> list[str]:
    each = list(codes) if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
    for code in each:
        if isinstance(code, bool) or not isinstance(code, str | int | float | np.number):
            raise ValueError(
                f"missing has {code!r}. Give numbers or text, or a dict of them by column."
            )
    return [str(code).strip() for code in each]


def read_codes(missing: Missing, find_column: Callable[[str], object]) -> tuple[Code, ...]:
    """Text such as ``"age=99"`` is a code for that column alone, as is a dict's entry.

    `find_column` raises an error for a name that the table lacks.
    """
    if missing is None:
        return ()
    if isinstance(missing, Mapping):
        found = [Code(text, str(name)) for name in missing for text in _texts(missing[name])]
    else:
        parts = [(text, *text.partition("=")) for text in _texts(missing)]
        found = [
            Code(code.strip(), name.strip()) if name and code else Code(text)
            for text, name, _, code in parts
        ]
    for code in found:
        if code.column is not None:
            find_column(code.column)
    return tuple(dict.fromkeys(found))
