"""From a path to the bytes of one table, through gzip, bzip2, xz or zip."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from .._errors import DataError
from .request import Request, pick

# This is enough for the largest table that can be fitted, with 100 columns of float64.
MAX_BYTES = 2**31
# A cell of text takes about 80 bytes while it is read, so this many take 4 GB.
MAX_CELLS = 50_000_000
# Larger contents are decompressed twice: once to check their size without storing them, and
# once to keep them. A small archive that expands enormously then cannot exhaust the memory.
_SINGLE_PASS_BYTES = 2**26
# A zip of a gzip is common. An archive nested deeper than this probably contains itself.
_MAX_NESTING = 3
_COMPRESSED: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    **{b"BZh%d" % level: bz2.BZ2File for level in range(1, 10)},
    b"\xfd7zXZ": lzma.LZMAFile,
}
_ARCHIVE_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    lzma.LZMAError,
    zlib.error,
    zipfile.BadZipFile,
)
# Documentation that often accompanies a table in an archive, and is skipped.
_DOCUMENT_NAMES = ("readme", "licen", "citation", "manifest", "codebook")
_DOCUMENT_SUFFIXES = (".pdf", ".md", ".doc", ".docx", ".htm", ".html", ".png", ".jpg", ".json")


class Unpacked(NamedTuple):
    raw: bytes
    request: Request  # with `sheet` cleared, if it was used to choose a file in the archive
    was_packed: bool


def check_size(size: int = 0, cells: int = 0) -> None:
    for found, limit, what in ((size, MAX_BYTES, "bytes"), (cells, MAX_CELLS, "cells")):
        if found > limit:
            raise DataError(
                f"The file unpacks to more than {limit:,} {what}, which is the limit. Save only "
                "the rows and columns that you need."
            )


def _inflate(opener: Callable[[], IO[bytes] | io.BufferedIOBase]) -> bytes:
    with opener() as stream:
        if (size := len(first := stream.read(_SINGLE_PASS_BYTES))) < _SINGLE_PASS_BYTES:
            check_size(size)
            return first
        while part := stream.read(_SINGLE_PASS_BYTES // 16):
            check_size(size := size + len(part))
    with opener() as stream:
        return stream.read()


def _member(archive: zipfile.ZipFile, request: Request) -> tuple[zipfile.ZipInfo, Request]:
    files = {
        each.filename: each
        for each in archive.infolist()
        if not each.is_dir()
        and not any(
            part.startswith((".", "__MACOSX")) for part in PurePosixPath(each.filename).parts
        )
    }
    if request.sheet in files:
        return files[request.sheet], request._replace(sheet=None)
    tables = [
        name
        for name in files
        if not PurePosixPath(name.lower()).name.startswith(_DOCUMENT_NAMES)
        and not name.lower().endswith(_DOCUMENT_SUFFIXES)
    ]
    return files[pick(dict.fromkeys(tables or files, ()), Request())], request


def _unzip(raw: bytes, request: Request) -> tuple[bytes, Request] | None:
    """The one table in a zip, or None if the zip is a workbook."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "[Content_Types].xml" in archive.namelist():
            # zipfile gives no more of a member than the size that is declared for it.
            check_size(sum(each.file_size for each in archive.infolist()))
            return None
        if {"mimetype", "content.xml"} <= set(archive.namelist()):
            raise DataError("The file is an OpenDocument spreadsheet. Save it as xlsx or CSV.")
        member, request = _member(archive, request)
        check_size(member.file_size)
        return _inflate(lambda: archive.open(member)), request


def _unpack_once(raw: bytes, request: Request) -> tuple[bytes, Request] | None:
    if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _unzip(raw, request)
    for start, opener in _COMPRESSED.items():
        if raw.startswith(start):
            return _inflate(lambda: opener(io.BytesIO(raw))), request  # noqa: B023
    return None


def unpack(path: str | os.PathLike[str], request: Request = Request()) -> Unpacked:  # noqa: B008
    """Read a file and undo any compression. The path "-" means standard input."""
    try:
        raw = sys.stdin.buffer.read() if path == "-" else Path(path).expanduser().read_bytes()
    except OSError as error:
        raise DataError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    for depth in range(_MAX_NESTING + 1):
        try:
            inner = _unpack_once(raw, request)
        except DataError:
            raise
        except _ARCHIVE_ERRORS as error:
            raise DataError(
                f"{path} is damaged, or has a password ({error}). Copy it again."
            ) from None
        if inner is None:
            return Unpacked(raw, request, depth > 0)
        raw, request = inner
    raise DataError(f"{path} is packed more than {_MAX_NESTING} times over. Unpack it yourself.")
