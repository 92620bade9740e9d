"""Excel's xlsx workbooks."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import pandas as pd

from ..._data.tables.columns import UNCALCULATED, fold
from ..._data.tables.table import Table
from ..._errors import DataError
from ..decompress import check_size
from ..request import Request, pick
from ..text.find_table import HEAD, Row, find_header, make_table

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_END_OF_CELLS = re.compile(rb"</(\w+:)?sheetData>|<(\w+:)?sheetData ?/>")


def _awaits_calculation(raw: bytes) -> bool:
    """Whether the writer left its formulas for Excel to calculate. openpyxl always says so."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        flag = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""")
        return any(flag.search(archive.read(name)) for name in names)


def _with_default_style(styles: bytes) -> bytes:
    """Add the named style "Normal" to a stylesheet that has none."""
    root = ElementTree.fromstring(styles)
    needed = [root.find(f"{{*}}{part}s/{{*}}{part}") for part in ("font", "fill", "border")]
    if root.find("{*}cellStyles/{*}cellStyle") is not None or None in needed:
        return styles
    ElementTree.SubElement(ElementTree.SubElement(root, "cellStyleXfs"), "xf")
    named = ElementTree.SubElement(root, "cellStyles")
    ElementTree.SubElement(named, "cellStyle", name="Normal", xfId="0")
    return ElementTree.tostring(root)


def _simplified(raw: bytes) -> bytes:
    """A copy of the workbook without the harmless features of which openpyxl commonly warns.

    Those are a missing default style, and what follows a sheet's cells, such as data validation.
    Silencing the warnings would mean changing the filters that all threads share.
    """
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as source, zipfile.ZipFile(copy, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            part = source.read(name)
            if name == "xl/styles.xml":
                part = _with_default_style(part)
            elif name.startswith("xl/worksheets/") and (end := _END_OF_CELLS.search(part)):
                part = part[: end.end()] + b"</%sworksheet>" % (end[1] or end[2] or b"")
            target.writestr(name, part)
    return copy.getvalue()


def _cells(
    values: "ReadOnlyWorksheet", sources: "ReadOnlyWorksheet"
) -> Iterator[list[tuple[object, bool]]]:
    """Each cell's stored value, and whether a formula gave it."""
    from openpyxl.worksheet.cell_range import CellRange

    spills: dict[int, int] = {}  # the last row that an array formula fills, by column
    for sheet in (values, sources):
        sheet.reset_dimensions()  # some writers record the wrong size
    for line, pair in enumerate(zip(values.values, sources.values, strict=True), 1):
        row = []
        for column, (value, source) in enumerate(zip(*pair, strict=True), 1):
            if area := getattr(source, "ref", None):
                filled = CellRange(area)
                spills |= dict.fromkeys(range(filled.min_col, filled.max_col + 1), filled.max_row)
            row.append((value, value != source or spills.get(column, 0) >= line))
        yield row


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value))  # "0 days 09:00:00" cannot be taken for a time of day
    return "" if value is None else str(value).strip()


def _rows(values: "ReadOnlyWorksheet", sources: "ReadOnlyWorksheet", awaits: bool) -> list[Row]:
    """Read a sheet as text. Uncalculated formulas, stored as empty or zero, are marked as such."""
    rows, count, calculated = [], 0, set()
    doubtful: list[tuple[list[str], int]] = []
    for line, row in enumerate(_cells(values, sources), 1):
        check_size(cells=(count := count + len(row)))
        cells = [_text(value) for value, _ in row]
        for k, (value, formula) in enumerate(row):
            if formula and value is None and awaits:
                cells[k] = UNCALCULATED
            elif formula and (value is None or (awaits and value == 0)):
                doubtful.append((cells, k))  # accepted if other formulas in the column have values
            elif formula:
                calculated.add(k)
        if any(cells):
            rows.append(Row(line, cells, cells[0].startswith("# ")))
    for cells, k in doubtful:
        cells[k] = cells[k] if k in calculated else UNCALCULATED
    width = max((len(row.cells) for row in rows), default=0)
    check_size(cells=width * len(rows))
    return [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in rows]


def xlsx(raw: bytes, request: Request) -> Table:
    """A hidden sheet is read only when it is named."""
    from openpyxl import load_workbook

    raw = _simplified(raw)
    values, sources = (load_workbook(io.BytesIO(raw), True, data_only=k) for k in (True, False))
    awaits, titles = _awaits_calculation(raw), [sheet.title for sheet in values.worksheets]
    hidden = [title for title in titles if values[title].sheet_state != "visible"]
    if request.sheet is None:
        titles = [title for title in titles if title not in hidden]
    else:
        titles = [pick(dict.fromkeys(titles, ()), request)]
    sheets = {t: rows for t in titles if (rows := _rows(values[t], sources[t], awaits))}
    headers = {title: find_header(rows[:HEAD], request.wanted) for title, rows in sheets.items()}
    # Sheets with no recognisable header, such as a page of notes, are passed over.
    tables = {t: sheets[t][h.position].cells for t, h in headers.items() if h.rank > (0, 0)}
    names = tables or {title: sheets[title][h.position].cells for title, h in headers.items()}
    wanted = set(map(fold, request.wanted))
    useless = wanted and not any(wanted & set(map(fold, cells)) for cells in names.values())
    if hidden and request.sheet is None and (useless or not tables):
        raise DataError(
            f"No visible sheet holds the table. If it is on a hidden one "
            f"({', '.join(map(repr, hidden))}), name that with sheet=."
        )
    title = pick(names, request)
    return make_table(sheets[title], headers[title], "row", None, ".", row_names=False)
