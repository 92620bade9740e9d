"""Delimited text: commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

from .._errors import DataError
from .._input.table import Table
from .grid import HEAD, Row, find_header, make_table

# In order of preference: a file with semicolons may hold commas too, and any may hold spaces.
_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"\s*#+(?!N/A|NA\b|[A-Z/0]+[!?])")  # a spreadsheet's #N/A or #REF! is data


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    comments: set[int] = set()

    def cleaned() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if "#" in line and (mark := _COMMENT.match(line)):
                comments.add(number)  # kept, since astronomers put the header in a comment
                line = line[mark.end() :]
                line = line.replace('"', "") if line.count('"') % 2 else line
            elif line.startswith("```"):
                line = ""
            yield (" ".join(line.split()) if delimiter == " " else line) + "\n"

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
        raise DataError(f"Line {start} cannot be read ({error}). Look for a stray quote.") from None


def _choose(lines: Sequence[str], wanted: Collection[str]) -> str:
    def merit(delimiter: str) -> tuple[float, ...]:
        rows: list[Row] = []
        with suppress(DataError):  # if this is the file's delimiter, reading with it will say so
            rows.extend(_rows(lines, delimiter))
        return find_header(rows, wanted)[:3] if rows else ()

    return max(_DELIMITERS, key=merit)


def read_text(
    text: str, wanted: Collection[str], delimiter: str | None, decimal: str | None
) -> Table:
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    if told := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):  # Excel's hint
        lines[0], delimiter = "", delimiter or told[1]
    delimiter = delimiter or _choose(lines[:HEAD], wanted)
    rows = list(_rows(lines, delimiter))
    if not rows:
        raise DataError("The file is empty. Check the export.")
    header = find_header(rows[:HEAD], wanted)
    # Beside commas or spaces 1.234 is a decimal, but beside semicolons it may be a thousand.
    usual = {";": "", "\t": "."}.get(delimiter, ".")
    table = make_table(rows, header, "line", decimal, usual, row_names=delimiter != ",")
    _refuse_hashed_data(rows[header.position + 1 :], table)
    return table


def _refuse_hashed_data(rows: Sequence[Row], table: Table) -> None:
    """Where most rows start with #, it is part of an identifier and not a comment sign."""
    hashed = [row.line for row in rows if row.comment and len(row.cells) == len(table.names)]
    if len(hashed) > len(rows) / 2:
        raise DataError(
            f"Most rows start with #, from line {hashed[0]} on, which makes them comments. Remove "
            "the # or put that field in quotes."
        )
