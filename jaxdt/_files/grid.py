"""Find the table in a grid of cells, under any title, comments or units."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import pandas as pd

from .._errors import DataError, DataWarning, warn
from .._input.table import Table, fold
from . import cells

# A header is looked for in this many rows, and the file's habits are judged from them.
HEAD = 1000


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False


class Header(NamedTuple):
    """A candidate header. The greater fits better."""

    fits_rows: bool
    names_wanted: int
    agreement: float
    position: int


def _filled(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row.cells) if cell), default=0)


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> Header:
    """The row that has most of the `wanted` names, of those as wide as the table."""
    widths = Counter(len(row.cells) for row in rows[-HEAD // 2 :] if not row.comment)
    width, count = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
    folded = {fold(name) for name in wanted}

    def merit(k: int) -> tuple[bool, int, bool, int, int]:
        names = [cell for cell in rows[k].cells if cell and not cells.is_number(cell)]
        fits = width > 1 and _filled(rows[k]) <= width <= len(rows[k].cells) + 1
        found = len(folded & set(map(fold, rows[k].cells)))
        return fits and found > 0, found, not rows[k].comment, len(names), -k

    fits, found, _, _, back = max(map(merit, range(len(rows))))
    return Header(fits, found, (width > 1) * count / max(widths.total(), 1), -back)


def _body(rows: Sequence[Row], names: list[str], noun: str) -> list[Row]:
    body = [row for row in rows if not row.comment]
    width, needed = len(names), _filled(Row(0, names))
    for row in body:
        if len(row.cells) != width:
            if len(row.cells) < needed or _filled(row) > width:
                raise DataError(
                    f"{noun.capitalize()} {row.line} has {len(row.cells)} fields where the header "
                    f"has {width} (it starts {row.cells[0][:30]!r}). Mend or remove it, quote text "
                    "that holds the separator, or name the separator with --delimiter."
                )
            row.cells[:] = (row.cells + [""] * width)[:width]
    while len(body) > 1 and _is_units(body[0], body[1:20]):
        warn(
            f"{noun.capitalize()} {body[0].line} holds units, not data, and was skipped.",
            DataWarning,
        )
        body = body[1:]
    return body


def _is_units(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row has text, and no number, in the columns that hold numbers."""
    columns = zip(row.cells, *(other.cells for other in below), strict=True)
    above = [cell for cell, *rest in columns if sum(map(cells.is_number, rest)) > len(rest) / 2]
    return not any(map(cells.is_number, above)) and not all(map(cells.is_missing, above))


def make_table(
    rows: Sequence[Row], header: Header, noun: str, decimal: str | None, usual: str, row_names: bool
) -> Table:
    """`usual` is the decimal mark to assume if no cell shows one, or empty to assume none."""
    names, below = list(rows[header.position].cells), rows[header.position + 1 :]
    if not header.names_wanted and any(map(cells.is_number, names)):
        raise DataError("The file has no row of column names. Add one above the data.")
    data = [row for row in below[:HEAD] if not row.comment]
    if row_names and data and all(_filled(row) == len(names) + 1 for row in data[:1]):
        firsts = [row.cells[0] for row in data]
        if len(set(firsts)) == len(firsts) and all(len(r.cells) == len(names) + 1 for r in data):
            names.insert(0, "")  # R's write.table gives the row names no heading
    body = _body(below, names, noun)
    marks = cells.decimal_marks(chain.from_iterable(row.cells for row in body[:HEAD])) or set(usual)
    index = pd.Index([row.line for row in body])

    @cache
    def read(k: int) -> pd.Series:
        return pd.Series(cells.parse([row.cells[k] for row in body], decimal, marks), index)

    return Table(names, read, noun, from_file=True)
