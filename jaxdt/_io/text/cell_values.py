"""Convert a column of text cells to numbers or labels. No cell is ever evaluated as code."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from ..._data.tables.columns import MISSING, NO_NUMBER, exact_integers
from ..._data.tables.dates import written
from ..._types import Floats

_SIGNS = str.maketrans({"\u2212": "-", "∞": "inf", "D": "e", "d": "e"})  # Fortran writes 1.5D3


def _grouped(mark: str) -> re.Pattern[str]:
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} '’]\d{{3}})+([^\d{mark}]\d*)?")


_GROUPED = {",": _grouped(","), ".": _grouped(".")}
_MARKED = re.compile(r"[-+]?[\d.,]*([.,])\d+([eEdD][-+]?\d+)?")
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ '’]\d{3})+([.,])\d+")


def is_missing(cell: str) -> bool:
    return cell.casefold() in NO_NUMBER


def number(cell: str, decimal: str) -> float | None:
    """The cell's value, NaN if it is missing, or None if it is text."""
    cell = unicodedata.normalize("NFKC", cell)
    if is_missing(cell):
        return np.nan
    cell, group = cell.translate(_SIGNS), "," if decimal == "." else "."
    if _GROUPED[group].fullmatch(cell):
        cell = re.sub(f"[{group} '’]", "", cell)
    try:
        return None if group in cell or "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return not is_missing(cell) and any(number(cell, mark) is not None for mark in ".,")


def is_value(cell: str) -> bool:
    """Whether the cell is a number or a date, and so cannot be a column's name."""
    return is_number(cell) or written(cell) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell uses for decimals beyond doubt: as in 0,5 but not in 1,234."""
    marks = set()
    for cell in cells:
        if not cell.isascii():
            cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
        if (match := _SPACED.fullmatch(cell)) or (
            (match := _MARKED.fullmatch(cell)) and not _GROUPED[match[1]].fullmatch(cell)
        ):
            marks.add(match[1])
    return marks


# The first cells usually settle the decimal mark, which saves looking at all of them.
_SAMPLED_CELLS = 1000


def _numbers(cells: list[str], decimal: str | None, usual: set[str]) -> Floats | None:
    joined = "".join(cells)
    marks = {decimal} if decimal else decimal_marks(cells[:_SAMPLED_CELLS]) or usual
    if "," not in joined and "." not in joined:
        marks = {"."}
    elif len(marks) != 1:
        marks = decimal_marks(cells)
    if marks == {"."} and "_" not in joined:
        with suppress(ValueError):
            return np.array(cells, dtype=float)
    if len(marks) != 1:
        return np.full(len(cells), np.nan) if all(map(is_missing, cells)) else None
    (mark,), values = marks, {}
    for cell in set(cells):
        values[cell] = number(cell, mark)
        if values[cell] is None:
            return None
    return np.array([values[cell] for cell in cells], dtype=float)


def parse(column: pd.Series, decimal: str | None, usual: set[str]) -> pd.Series:
    """Numbers if every cell is a number or missing, and else labels.

    Unless `decimal` is given, the column's own cells decide the mark, and then the file's `usual`
    marks. A column that stays ambiguous stays text, which is refused if it is used as numbers.
    """
    cells = column.where(column.notna(), "").tolist()
    if (values := _numbers(cells, decimal, usual)) is None:
        labels = {
            cell: None if cell.casefold() in MISSING else unicodedata.normalize("NFC", cell)
            for cell in set(cells)
        }
        return pd.Series([labels[cell] for cell in cells], column.index, object, column.name)
    known = values[~np.isnan(values)]
    if (np.abs(known) >= 2**53).any():  # a float would round these, so they are parsed again
        with suppress(ValueError):
            exact = exact_integers([None if is_missing(cell) else int(cell) for cell in cells])
            if exact is not None:
                return pd.Series(exact, column.index, name=column.name)
    # Whole numbers are integers, so that a level is named 2 and not 2.0.
    whole = (np.abs(known) < 2**53).all() and (known == np.round(known)).all()
    return pd.Series(values, column.index, "Int64" if whole else float, column.name)
