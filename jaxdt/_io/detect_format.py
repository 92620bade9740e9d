"""Read a table from a file. Its contents, not its name, say what format it is."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .._data.record import WarningLog
from .._data.tables.table import Table
from .._errors import DataError, DataWarning
from .decompress import Unpacked, check_size, unpack
from .formats import arrow, astronomy, excel, r, stata_sas_spss
from .request import Request
from .text.delimited import read_text, split_lines
from .text.encoding import decode
from .text.find_table import HEAD

_FORMATS: dict[bytes, tuple[str, Callable[[bytes, Request], Table]]] = {
    rb"PK\x03\x04": ("an xlsx workbook", excel.xlsx),
    rb"PAR1\x15": ("Parquet", arrow.parquet),
    rb"ARROW1\0|FEA1\0|\xff\xff\xff\xff": ("Feather", arrow.feather),
    rb"SIMPLE  =": ("FITS", astronomy.fits),
    rb"(\xef\xbb\xbf)?\s*<(.*<)?(\w+:)?VOTABLE\b": ("a VOTable", astronomy.votable),
    rb"RD[XA][23]\n|X\n\0\0": ("R data", r.r_data),
    rb"<stata_dta>|[f-s][\x00-\x02]\x01\0": ("Stata", stata_sas_spss.stata),
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", stata_sas_spss.sas),
    rb"HEADER RECORD\*{7}LIB": ("SAS transport", stata_sas_spss.sas_transport),
    rb"\$FL[23]": ("SPSS", stata_sas_spss.spss),
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as plain xlsx or CSV.",
    rb".{257}ustar[\0 ]": "a tar archive. Unpack it, and give the table inside.",
    rb"\s*<(!doctype|html|\?xml)": "a web page or XML, not a table. Check the download.",
    rb'\s*(\[\s*)?\{\s*"': "JSON. Export it as CSV, or read it with pandas.read_json.",
}
# A format's signature is looked for in this many bytes, which allows for a leading XML comment.
_SIGNATURE_BYTES = 4096


@contextmanager
def _reading(path: object, kind: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # readers cast NaN to dates and integers
            yield
    except (DataError, DataWarning, ImportError, MemoryError):
        raise
    except Exception as error:  # each library raises its own exception types for a damaged file
        cause = " ".join(str(error).split())[:200]
        raise DataError(
            f"{path} cannot be read as {kind} ({type(error).__name__}: {cause}). Save it again, or "
            "export it as CSV."
        ) from error


def read_table(path: str | os.PathLike[str], request: Request) -> Table:
    return parse_table(path, unpack(path, request))


def parse_table(path: str | os.PathLike[str], contents: Unpacked) -> Table:
    """Parse a file's contents. The path is used only in messages."""
    raw, request, was_packed = contents
    for signature, (kind, reader) in _FORMATS.items():
        if re.match(signature, raw[:_SIGNATURE_BYTES], re.DOTALL):
            with _reading(path, kind):
                return replace(reader(raw, request), date_order=request.date_order)
    for signature, problem in _REFUSED.items():
        if re.match(signature, raw[:_SIGNATURE_BYTES], re.DOTALL | re.IGNORECASE):
            raise DataError(f"{path} is {problem}")
    if was_packed:
        check_size(cells=sum(map(raw.count, (b"\n", b",", b";", b"\t", b"|"))))
    warning_log = WarningLog()
    lines = split_lines(decode(raw, request.encoding, warning_log))
    if name := astronomy.text_format(lines[:HEAD]):
        with _reading(path, name.upper()):
            table = astronomy.astropy_text(lines, name)
    else:
        table = read_text(lines, request)
    notes = table.notes._replace(warnings={**warning_log, **table.notes.warnings})
    return replace(table, notes=notes, date_order=request.date_order)
