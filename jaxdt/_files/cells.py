"""From a column of text cells to numbers or labels. A cell is only ever data."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_MISSING = {"", "na", "n/a", "nan", "#n/a", "#na", "<na>", "null", "\\n", "--"}
# These mean "missing" among numbers, but could be the names of levels among labels.
_NO_NUMBER = _MISSING | {"none", "-", "–", "—", ".", "?", "n.a.", "missing", "-nan"}
_SIGNS = str.maketrans({"\u2212": "-", "∞": "inf", "D": "e", "d": "e"})  # Fortran writes 1.5D3


def _grouped(mark: str) -> re.Pattern[str]:
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} '’]\d{{3}})+([^\d{mark}]\d*)?")


_GROUPED = {",": _grouped(","), ".": _grouped(".")}
_MARKED = re.compile(r"[-+]?[\d.,]*([.,])\d+([eE][-+]?\d+)?")


def is_missing(cell: str) -> bool:
    return cell.casefold() in _NO_NUMBER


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


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell uses for decimals beyond doubt: as in 0,5 but not in 1,234."""
    found = ((_MARKED.fullmatch(cell), cell) for cell in cells)
    return {m[1] for m, cell in found if m and not _GROUPED[m[1]].fullmatch(cell)}


def parse(cells: Sequence[str], decimal: str | None, usual: set[str]) -> Any:
    """Floats if every cell is a number or missing, and else labels.

    Unless `decimal` is given, the column's own cells decide the mark, and then the file's `usual`
    marks. A column that stays ambiguous stays text, which is refused if it is used as numbers.
    """
    joined = "".join(cells)
    marks = {decimal} if decimal else decimal_marks(cells[:1000]) or usual
    if "," not in joined and "." not in joined:
        marks = {"."}
    elif len(marks) != 1:
        marks = decimal_marks(cells)
    if marks == {"."} and "_" not in joined:
        try:
            return _whole(np.array(cells, dtype=float))
        except ValueError:
            pass
    if len(marks) == 1:
        (mark,) = marks
        values = {cell: number(cell, mark) for cell in set(cells)}
        if None not in values.values() or all(map(is_missing, values)):
            return _whole(np.array([values[cell] for cell in cells], dtype=float))
    labels = {
        c: None if c.casefold() in _MISSING else unicodedata.normalize("NFC", c) for c in cells
    }
    return np.array([labels[cell] for cell in cells], dtype=object)


def _whole(values: Any) -> Any:
    """Whole numbers as integers, so that a level is named 2 and not 2.0."""
    import pandas as pd

    known = values[~np.isnan(values)]
    if (np.abs(known) < 2**53).all() and (known == np.round(known)).all():
        return pd.array(values, dtype="Int64")
    return values
