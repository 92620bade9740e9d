"""Tables in xlsx, Parquet, FITS and R files."""

import io
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from .._errors import DataError
from .._input.table import Table, as_table, fold
from .._optional import require
from .grid import HEAD, Row, find_header, make_table


def _pick(names: Mapping[str, Collection[str]], wanted: Collection[str], sheet: str | None) -> str:
    """The table that `sheet` names, or else the only one with most of the `wanted` columns."""
    if not names:
        raise DataError("The file holds no table. Check that it is the right one.")
    if sheet is not None:
        best = [name for name in names if name == sheet]
    else:
        folded = set(map(fold, wanted))
        found = {name: len(folded & set(map(fold, columns))) for name, columns in names.items()}
        best = [name for name in names if found[name] == max(found.values())]
    if len(best) != 1:
        raise DataError(
            f"The file holds the tables {', '.join(map(repr, names))}. Choose one with --sheet."
        )
    return best[0]


def _from_frames(frames: Mapping[str, Any], wanted: Collection[str], sheet: str | None) -> Table:
    frame = frames[_pick({k: list(map(str, v)) for k, v in frames.items()}, wanted, sheet)]
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return replace(as_table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1))), from_file=True)


def _sheet_rows(sheet: Any, formulas: Any) -> list[Row]:
    rows = []
    for each in (sheet, formulas):
        each.reset_dimensions()  # some writers record the wrong size
    for line, (values, sources) in enumerate(zip(sheet.values, formulas.values, strict=True), 1):
        # A formula that was never calculated has no value, and must not pass for an empty cell.
        both = [
            source if value is None else value
            for value, source in zip(values, sources, strict=True)
        ]
        cells = ["" if value is None else str(value).strip() for value in both]
        if any(cells):
            rows.append(Row(line, cells, cells[0].startswith("# ")))
    width = max((len(row.cells) for row in rows), default=0)
    return [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in rows]


def xlsx(raw: bytes, wanted: Collection[str], sheet: str | None) -> Table:
    from openpyxl import load_workbook

    books = [load_workbook(io.BytesIO(raw), read_only=True, data_only=k) for k in (True, False)]
    sheets = {
        s.title: rows for s in books[0].worksheets if (rows := _sheet_rows(s, books[1][s.title]))
    }
    headers = {title: find_header(rows[:HEAD], wanted) for title, rows in sheets.items()}
    title = _pick({t: sheets[t][h.position].cells for t, h in headers.items()}, wanted, sheet)
    return make_table(sheets[title], headers[title], "row", None, ".", row_names=False)


def parquet(raw: bytes, wanted: Collection[str], sheet: str | None) -> Table:
    from pyarrow import BufferReader, parquet, types

    table = parquet.ParquetFile(BufferReader(raw)).read(use_threads=False)
    frame = table.to_pandas(use_threads=False)
    decimals = {field.name: float for field in table.schema if types.is_decimal(field.type)}
    return _from_frames({"": frame.astype(decimals)}, wanted, None)


def fits(raw: bytes, wanted: Collection[str], sheet: str | None) -> Table:
    module = require("astropy.io.fits", "fits", "Reading FITS")
    frames = {}
    with module.open(io.BytesIO(raw)) as units:
        for k, unit in enumerate(units):
            if isinstance(unit, module.BinTableHDU | module.TableHDU):
                table = require("astropy.table", "fits", "Reading FITS").Table.read(unit)
                table.convert_bytestring_to_unicode()
                frame = table[[c for c in table.colnames if table[c].ndim == 1]].to_pandas()
                for name in frame.columns[[kind.kind == "O" for kind in frame.dtypes]]:
                    frame[name] = frame[name].str.strip().replace("", None)
                frames[unit.name if unit.name and unit.name not in frames else str(k)] = frame
    return _from_frames(frames, wanted, sheet)


def r_frames(raw: bytes, *, single: bool = False) -> dict[str, pd.DataFrame]:
    rdata = require("rdata", "rda", "Reading R data")
    with warnings.catch_warnings(action="ignore"):  # old files name no encoding
        parsed = rdata.parser.parse_data(raw, extension=".rds" if single else ".rda")
        found = rdata.conversion.convert(parsed, default_encoding="utf-8")
    found = {"": found} if single else found
    return {str(name): v for name, v in found.items() if isinstance(v, pd.DataFrame)}


def r_data(raw: bytes, wanted: Collection[str], sheet: str | None) -> Table:
    return _from_frames(r_frames(raw, single=not raw.startswith(b"RD")), wanted, sheet)


Reader = Callable[[bytes, Collection[str], str | None], Table]
SIGNATURES: tuple[tuple[tuple[bytes, ...], str, Reader], ...] = (
    ((b"PK\x03\x04",), "an xlsx workbook", xlsx),
    ((b"PAR1\x15",), "Parquet", parquet),
    ((b"SIMPLE  =",), "FITS", fits),
    ((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00"), "R data", r_data),
)
