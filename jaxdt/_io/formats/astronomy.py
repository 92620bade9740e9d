"""FITS, VOTable, IPAC, ECSV and the journals' machine-readable tables, through astropy."""

import io
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..._data.tables.table import Table
from ..._errors import DataError
from ..._optional import require
from ..request import Request, pick
from .typed_columns import one_of, typed_table

if TYPE_CHECKING:
    import astropy.io.fits
    import astropy.table


def _trimmed(column: object) -> object:
    """Strip the spaces with which these formats pad text."""
    if not isinstance(column, np.ndarray) or column.dtype.kind not in "SU":
        return column
    return np.ma.array(np.char.strip(np.asarray(column)), mask=np.ma.getmaskarray(column))


def astropy_table(table: "astropy.table.Table") -> Table:
    return typed_table((name, _trimmed(table[name])) for name in table.colnames)


def _distinct(names: Iterable[str | None]) -> list[str]:
    """Give each table a distinct name, using its position if its name is absent or repeated."""
    found: list[str] = []
    for k, name in enumerate(names, 1):
        found.append(name if name and name not in found else str(k))
    return found


def _nulls(hdu: "astropy.io.fits.BinTableHDU", k: int) -> np.ndarray:
    """Find the nulls of column k in its stored values. astropy misses those of scaled columns."""
    records, null = hdu.data.view(np.ndarray), hdu.header.get(f"TNULL{k + 1}")
    stored = records[records.dtype.names[k]]
    if hdu.header["XTENSION"] == "TABLE":  # an ASCII table, whose fields are text
        return np.isin(np.char.strip(stored), [b"", str(null or "").strip().encode()])
    if str(hdu.columns[k].format).endswith("L"):
        return stored == 0
    if stored.dtype.kind not in "iu" or not isinstance(null, int):
        return np.zeros(stored.shape, bool)
    found = stored == null
    # astropy writes the null of an unsigned column as its value, and not as it is stored.
    zero, scale = (
        hdu.header.get(f"{key}{k + 1}", usual) for key, usual in (("TZERO", 0), ("TSCAL", 1))
    )
    if scale == 1 and abs(zero) == 2 ** (8 * stored.dtype.itemsize - 1) and not found.any():
        return stored == null - int(zero)
    return found


def fits(raw: bytes, request: Request) -> Table:
    module = require("astropy.io.fits", "astro", "Reading FITS")
    from astropy.table import Column, MaskedColumn
    from astropy.table import Table as AstropyTable

    with module.open(io.BytesIO(raw)) as file:
        kinds = module.BinTableHDU | module.TableHDU
        named = zip(_distinct(hdu.name for hdu in file[1:]), file[1:], strict=True)
        hdus = {name: hdu for name, hdu in named if isinstance(hdu, kinds)}
        hdu = hdus[pick({name: hdu.columns.names for name, hdu in hdus.items()}, request)]
        nulls = {name: _nulls(hdu, k) for k, name in enumerate(hdu.columns.names)}
        records = hdu.data.view(np.ndarray)
        for stored, field in zip(hdu.columns, records.dtype.names, strict=True):
            if str(stored.format).endswith("L"):  # astropy warns of a null boolean, masked below
                records[field][nulls[stored.name]] = ord("F")
            # Decode the column before its null is cleared, since a null may be a word like "NULL".
            hdu.data.field(stored.name)
            stored.null = None
        table = AstropyTable.read(hdu, unit_parse_strict="silent")
        for name in nulls.keys() & set(table.colnames):
            if isinstance(column := table[name], Column) and nulls[name].shape == column.shape:
                mask = np.ma.getmaskarray(column) | nulls[name]
                table[name] = MaskedColumn(np.asarray(column), mask=mask, unit=column.unit)
        return astropy_table(table)


def _links_to_data(raw: bytes) -> bool:
    """Whether a VOTable has a STREAM with an href, which astropy would open.

    The XML is read by astropy's own parser, so that this check sees exactly what astropy will.
    """
    from astropy.utils.xml.iterparser import get_xml_iterator

    with get_xml_iterator(io.BytesIO(raw).read) as events:
        return any(
            is_start
            and tag.rpartition(":")[2] == "STREAM"
            and any(name.rpartition(":")[2] == "href" for name in attributes)
            for is_start, tag, attributes, _ in events
        )


def votable(raw: bytes, request: Request) -> Table:
    module = require("astropy.io.votable", "astro", "Reading a VOTable")
    if _links_to_data(raw):
        raise DataError(
            "The VOTable only points to its data, which lie elsewhere. Download the table itself, "
            "as a VOTable in TABLEDATA or BINARY2 form, or as a FITS file."
        )
    found = [t for t in module.parse(io.BytesIO(raw), verify="ignore").iter_tables() if t.fields]
    names = _distinct(table.name or table.ID for table in found)
    tables = [astropy_table(table.to_table(use_names_over_ids=True)) for table in found]
    return one_of(dict(zip(names, tables, strict=True)), request)


def text_format(lines: list[str]) -> str | None:
    """astropy's name for the format of a text file that starts with these lines, if it has one."""
    filled = [line for line in lines if line.strip()]
    if filled and filled[0].startswith("# %ECSV"):
        return "ecsv"
    if any(line.lower().startswith("byte-by-byte description") for line in filled):
        return "cds"
    table = [line for line in filled if not line.startswith("\\")]
    barred = sum(line.startswith("|") for line in table)
    # IPAC has up to four lines of header between bars, and rows with none.
    if 1 <= barred <= 4 and all(line.startswith("|") for line in table[:barred]):
        return "ipac" if table[barred:] and table[barred].startswith(" ") else None
    return None


def astropy_text(lines: list[str], kind: str) -> Table:
    what = {"ecsv": "ECSV", "cds": "a machine-readable table", "ipac": "an IPAC table"}[kind]
    reader = require("astropy.io.ascii", "astro", f"Reading {what}")
    return astropy_table(
        reader.read("\n".join(lines).rstrip("\n ").split("\n"), format=kind, guess=False)
    )
