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
        if is_text(column) or is_category(column) or column.dtype.kind in "OU":
            text = cells_where(column.astype(object), lambda cell: cell.strip() == self.text)
            return text if np.isnan(number) else text | column.isin([number]).to_numpy(bool)
        if column.dtype.kind == "M" and dates.written(self.text):
            day = dates.read_dates([self.text], None, set).tz_localize(None)[0]
            return (column.dt.tz_localize(None) == day).to_numpy(bool, na_value=False)
        if column.dtype.kind not in "iuf":
            return nowhere
        if column.dtype == np.float32 and abs(number) <= np.finfo(np.float32).max:
            number = float(np.float32(number))  # as 99.99 was rounded when it was stored
        return column.to_numpy(dtype=float, na_value=np.nan) == number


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
