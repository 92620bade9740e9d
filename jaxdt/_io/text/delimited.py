"""Delimited text: commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from ..._data.record import WarningLog
from ..._data.tables.columns import SPREADSHEET_ERROR
from ..._data.tables.table import Table
from ..._errors import DataError, name_rows
from ..request import Request, pick
from .cell_values import is_number
from .find_table import HEAD, Row, find_header, make_table

# In order of preference: a file with semicolons may hold commas too, and any may hold spaces.
_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"\s*+#+")
_QUOTED_OR_BLANK = re.compile(r'((?<!\S)"(?:[^"]|"")*+"?)|\s+')
_FIRST_CELL = re.compile(r"\s*+([^\s,;|]*)")


def _comment(line: str) -> re.Match[str] | None:
    """Match the # that starts a comment. A spreadsheet's #N/A or #REF! is data, not a comment."""
    first = _FIRST_CELL.match(line)
    is_error = first and first[1].strip("#") and SPREADSHEET_ERROR.fullmatch(first[1])
    return None if is_error else _COMMENT.match(line)


def _single_spaced(line: str) -> str:
    """Any run of blanks is one separator, unless it is inside quotes."""
    if '"' not in line:
        return " ".join(line.split())
    return _QUOTED_OR_BLANK.sub(lambda match: match[1] or " ", line.strip())


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    comments: set[int] = set()

    def cleaned() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if "#" in line and (mark := _comment(line)):
                comments.add(number)  # kept, since astronomers put the header in a comment
                line = line[mark.end() :]
                line = line.replace('"', "") if line.count('"') % 2 else line
            elif line.startswith("```"):
                line = ""
            yield (_single_spaced(line) if delimiter == " " else line) + "\n"

    reader, start = csv.reader(cleaned(), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for fields in reader:
            cells = [field.strip().strip("\0\u200b\ufeff") for field in fields]
            if any(cells):
                yield Row(start, cells, start in comments)
            if reader.line_num > start and any(
                cell.count(delimiter) >= len(cells) for cell in cells
            ):
                raise csv.Error("a quote swallows the lines after it")
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {start} cannot be read ({error}). Look for an unmatched quote."
        ) from None


def _choose(lines: Sequence[str], wanted: Collection[str]) -> str:
    def score(delimiter: str) -> tuple[tuple[int, int], float]:
        rows: list[Row] = []
        with suppress(DataError):  # if this is the file's delimiter, reading with it will say so
            rows.extend(_rows(lines, delimiter))
        return find_header(rows, wanted)[:2] if rows else ((-1, 0), 0)

    text = "".join(lines)
    return max([mark for mark in _DELIMITERS if mark in text or mark == "\t"], key=score)


def split_lines(text: str) -> list[str]:
    return re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))


def _vizier_table(lines: list[str], request: Request) -> list[str]:
    """One table of a VizieR export. The other lines are emptied, to keep the line numbers."""
    starts = [k for k, line in enumerate(lines) if line.startswith("#Table\t")]
    if not starts or not any(line.startswith("#Column\t") for line in lines):
        return lines
    blocks = {}
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        block = lines[start:stop]
        names = (line[6:].strip() for line in block if line.startswith("#Name:"))
        if columns := [line.split("\t")[1] for line in block if line.startswith("#Column\t")]:
            blocks[next(names, block[0][7:].strip(": "))] = start, block, columns
    start, block, _ = blocks[pick({name: each[2] for name, each in blocks.items()}, request)]
    return [""] * start + ["" if line.startswith("#") else line for line in block]


def read_text(lines: list[str], request: Request) -> Table:
    lines, delimiter = _vizier_table(lines, request), request.delimiter
    if told := re.fullmatch(r'"?sep=([^"])"?', lines[0], re.IGNORECASE):  # Excel's hint
        lines, delimiter = ["", *lines[1:]], delimiter or told[1]
    filled = list(islice(filter(str.strip, lines), HEAD))
    delimiter = delimiter or _choose(filled, request.wanted)
    rows = list(_rows(lines, delimiter))
    if not rows:
        raise DataError("The file is empty. Check the export.")
    header = find_header(rows[:HEAD], request.wanted)
    # Beside commas or spaces 1.234 is a decimal, but beside semicolons it may be a thousand.
    usual = {";": "", "\t": "."}.get(delimiter, ".")
    table = make_table(rows, header, "line", request.decimal, usual, row_names=delimiter != ",")
    return _check_hashed_rows(rows[header.position + 1 :], table)


def _check_hashed_rows(rows: Sequence[Row], table: Table) -> Table:
    """Warn or refuse if rows skipped as comments look like data, such as an identifier "#12"."""
    hashed = [row for row in rows if row.comment and len(row.cells) == len(table.names)]
    if len(hashed) > len(rows) / 2:
        raise DataError(
            f"Most rows start with #, from line {hashed[0].line} on, which makes them comments. "
            "Remove the # or put that field in quotes."
        )
    lines = [row.line for row in hashed if any(map(is_number, row.cells[1:]))]
    if not lines or any(map(is_number, table.cells(0)[:HEAD])):
        return table
    warning_log = WarningLog(table.notes.warnings)
    warning_log.add(
        "comments",
        f"What starts with # was skipped as a comment, though it looks like data in "
        f"{name_rows(lines, 'line')}. If the # is part of a name, put that field in quotes.",
    )
    return replace(table, notes=table.notes._replace(warnings=dict(warning_log)))
