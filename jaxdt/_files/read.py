"""Read a table from a file. Its contents, not its name, say what format it is."""

import bz2
import gzip
import lzma
import sys
import warnings
import zlib
from collections.abc import Callable, Collection
from pathlib import Path

from .._errors import DataError, DataWarning
from .._input.table import Table
from .binary import SIGNATURES
from .decode import decode
from .text import read_text

_COMPRESSED: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}


def read_bytes(path: str) -> bytes:
    try:
        raw = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise DataError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    for start, decompress in _COMPRESSED.items():
        if raw.startswith(start):
            try:
                return decompress(raw)
            except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error) as error:
                raise DataError(f"{path} is damaged ({error}). Copy it again.") from None
    return raw


def read_table(
    path: str,
    wanted: Collection[str],
    *,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """`wanted` holds names that the header is likely to have, which helps to find it."""
    raw = read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path} is an old or encrypted Excel file. Save it as plain xlsx or CSV.")
    for starts, kind, reader in SIGNATURES:
        if raw.startswith(starts):
            try:
                with warnings.catch_warnings(action="ignore"):  # of styles and units, never values
                    warnings.simplefilter("always", DataWarning)
                    return reader(raw, wanted, sheet)
            except (DataError, ImportError):
                raise
            except Exception as error:  # each library has its own kinds for a damaged file
                raise DataError(
                    f"{path} cannot be read as {kind} ({type(error).__name__}: {error}). Save it "
                    "again, or export it as CSV."
                ) from error
    return read_text(decode(raw, encoding), wanted, delimiter, decimal)
