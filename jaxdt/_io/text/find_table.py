"""Find the table in a grid of cells, under any title, comments or units."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import pandas as pd

from ..._data.record import WarningLog
from ..._data.tables.columns import SPREADSHEET_ERROR, fold
from ..._data.tables.table import Notes, Table
from ..._errors import DataError
from . import cell_values

# A header is looked for in this many rows, and the delimiter and decimal mark are judged from them.
HEAD = 1000
# Which columns hold numbers is judged from this many rows.
_TYPICAL = 20
_RULE = re.compile(r"[-=_:+ ]*")
# A unit stands in brackets, or is one short word.
_UNIT = re.compile(r"[\[(](.{1,20})[\])]|(\S{1,12})")


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False

    def cell(self, k: int) -> str:
        return self.cells[k] if k < len(self.cells) else ""


class Header(NamedTuple):
    """A candidate for the header row. Candidates compare as tuples, and the greatest is best."""

    rank: tuple[int, int]  # whether it is as wide as the rows, and the wanted names that it has
    agreement: float
    position: int
    is_data: bool


def _filled(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row.cells) if cell), default=0)


def _numeric_columns(rows: Sequence[Row]) -> set[int]:
    votes = Counter[int]()
    for row in rows:
        for k, cell in enumerate(row.cells):
            if not cell_values.is_missing(cell):
                votes[k] += 1 if cell_values.is_value(cell) else -1
    return {k for k, vote in votes.items() if vote > 0}


def _numbers_and_words(row: Row, numeric: Collection[int]) -> tuple[int, int]:
    """How many of each the row has in the columns that hold numbers."""
    filled = [c for k, c in enumerate(row.cells) if k in numeric and not cell_values.is_missing(c)]
    numbers = sum(map(cell_values.is_value, filled))
    return numbers, len(filled) - numbers


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> Header:
    """Of the rows as wide as the table, the one with most of the `wanted` names.

    With none of those, it is the one that has most names and is not numbers like the rest.
    """
    data = [row for row in rows[-HEAD // 2 :] if not row.comment]
    widths = Counter(len(row.cells) for row in data)
    width = max(widths, key=lambda size: (widths[size], size), default=0)
    typical = [row for row in data if len(row.cells) == width][-_TYPICAL:]
    numeric, folded = _numeric_columns(typical[1:] or typical), set(map(fold, wanted))
    scores, begun, most_found = [], 0, 0
    for k, row in enumerate(rows):
        fits = width > 0 and _filled(row) <= width <= len(row.cells) + 1
        found = len(folded & set(map(fold, row.cells))) if folded else 0
        numbers, words = _numbers_and_words(row, numeric)
        is_data = numbers > 0 and numbers >= words
        plain = {c for c in row.cells if c[:1] not in "[(" and not _RULE.fullmatch(c)}
        names = sum(not cell_values.is_number(cell) for cell in plain) if not is_data else 0
        names = names if numeric else min(names, max(width - 1, 1))  # one heading may be blank
        heads = fits and names > 0 and not (begun and row.comment)
        begun += fits and is_data and not row.comment
        # Ties go to the last of several comments, but to the first of several ordinary rows.
        order = (heads, not row.comment and 2 * names > width, names, k if row.comment else -k)
        scores.append((fits and width > 1 and found > 0, found, *order, k, is_data))
        most_found = max(most_found, fits * found)
        if begun > _TYPICAL and most_found >= min(2, len(folded)):
            break  # an adequate header has been found, and the rest is data
    matched, found, heads, *_, position, is_data = max(scores)
    tabular = matched or (heads and width > 1 and _filled(rows[position]) > 1)
    # Lines above the header do not lower the agreement, unless they make up most of the file.
    body = [row for row in rows[position:] if not row.comment]
    body = body if 2 * len(body) > len(data) else data
    agreement = (width > 1) * sum(len(row.cells) == width for row in body) / max(len(body), 1)
    return Header((2 * matched or int(tabular), found), agreement, position, is_data or not heads)


def _check_widths(rows: Sequence[Row], names: list[str], noun: str) -> None:
    width, needed = len(names), _filled(Row(0, names))
    for row in rows:
        if len(row.cells) != width and (len(row.cells) < needed or _filled(row) > width):
            raise DataError(
                f"{noun.capitalize()} {row.line} has {len(row.cells)} fields where the header "
                f"has {width} (it starts {row.cells[0][:30]!r}). Mend or remove it, quote text "
                "that holds the separator, or name the separator with delimiter=."
            )


def _is_rule(row: Row) -> bool:
    """Whether the row is a line of dashes, as under the header of a printed table."""
    return all(map(_RULE.fullmatch, row.cells)) and any(len(cell) > 2 for cell in row.cells)


def _is_units(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row has text, and no number, in the columns that hold numbers."""
    numbers, words = _numbers_and_words(row, _numeric_columns(below))
    # A row that shares a label with the rows below is data with a typing error, and not units.
    recurs = any(
        any(other.cell(k) == cell for other in below)
        for k, cell in enumerate(row.cells)
        if not cell_values.is_missing(cell)
    )
    return (
        words > 0
        and not numbers
        and not recurs
        and not any(map(SPREADSHEET_ERROR.fullmatch, row.cells))
    )


def _units(row: Row, names: list[str]) -> dict[str, str]:
    """Each column's unit. The result is empty if the row holds descriptions and not units."""
    pairs = [(name, cell) for name, cell in zip(names, row.cells, strict=False) if cell]
    found = {
        name: _UNIT.fullmatch(cell) for name, cell in pairs if not cell_values.is_missing(cell)
    }
    if not all(found.values()):
        return {}
    return {name: match[1] or match[2] for name, match in found.items() if match}


def _under_header(body: list[Row], names: list[str], noun: str) -> tuple[list[Row], Notes]:
    """The rows of data. Units above a rule are part of the format, and need no warning."""
    ruled = next((k + 1 for k, row in enumerate(body[:2]) if _is_rule(row)), 0)
    if ruled == 2 and any(map(cell_values.is_number, body[0].cells)):
        ruled = 0
    units, warning_log, start = _units(body[0], names) if ruled == 2 else {}, WarningLog(), ruled
    while start + 1 < min(len(body), _TYPICAL) and not ruled:
        if not _is_units(body[start], body[start + 1 : start + _TYPICAL]):
            break
        message = f"{noun.capitalize()} {body[start].line} holds units, not data, and was skipped."
        warning_log.add("units_row", message)
        units, start = units or _units(body[start], names), start + 1
    return body[start:], Notes(units, warnings=dict(warning_log))


def make_table(
    rows: Sequence[Row], header: Header, noun: str, decimal: str | None, usual: str, row_names: bool
) -> Table:
    """`usual` is the decimal mark to assume if no cell shows one, or empty to assume none."""
    names = list(rows[header.position].cells)
    if header.is_data and not header.rank[1]:
        raise DataError("The file has no row of column names. Add one above the data.")
    body = [row for row in rows[header.position + 1 :] if not row.comment]
    if row_names and body and _filled(body[0]) == len(names) + 1:
        head = body[:HEAD]
        firsts = {row.cells[0] for row in head}
        if len(firsts) == len(head) and all(len(row.cells) == len(names) + 1 for row in head):
            names.insert(0, "")  # R's write.table gives the row names no heading
    _check_widths(body, names, noun)
    body, notes = _under_header(body, names, noun)
    # A column with neither a name nor a value comes from a surplus separator, and is dropped.
    valued = {k for row in body for k, cell in enumerate(row.cells) if cell} if "" in names else ()
    places = [k for k, name in enumerate(names) if name or k in valued]
    marks = cell_values.decimal_marks(chain.from_iterable(row.cells for row in body[:HEAD])) or set(
        usual
    )
    return Table(
        [names[k] for k in places],
        pd.Index([row.line for row in body], dtype=int),
        cache(lambda k: pd.Series([row.cell(places[k]) for row in body], dtype=object)),
        partial(cell_values.parse, decimal=decimal, usual=marks),
        notes,
        noun,
        from_file=True,
    )
