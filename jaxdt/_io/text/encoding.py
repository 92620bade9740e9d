"""Detect a text file's encoding, and decode it."""

import codecs

from ..._data.record import WarningLog
from ..._errors import DataError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The encoding is judged from this many bytes, and a code page from this many lines.
_HEAD, _LINES = 2000, 200
# Text has no zero bytes, but a few may pad its end.
_MAX_ZERO_BYTES = 10
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "gb18030", "cp932", "cp949", "big5"]


def _declared(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:_HEAD]  # UTF-16 with no mark has a zero in every other byte of a table of numbers
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 3:
            return encoding
    return None


def _guess(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    lines = [(k, line) for k, line in enumerate(raw.splitlines(), 1) if not line.isascii()]
    broken = [k for k, line in lines if "\ufffd" in line.decode(errors="replace")]
    if len(broken) < len(lines) / 2:
        raise DataError(
            f"The file is UTF-8, but line {broken[0]} is in another encoding. Retype that line, "
            "or save the file again as UTF-8."
        )
    matches = from_bytes(b"\n".join(line for _, line in lines[:_LINES]), cp_isolation=_CODE_PAGES)
    best = matches.best()
    # Accented Latin letters stand alone or in twos; other scripts make longer runs of high bytes.
    latin = b"???" not in bytes(63 if b > 127 else 32 for _, line in lines[:_LINES] for b in line)
    return "cp1252" if latin or best is None else best.encoding


def decode(raw: bytes, encoding: str | None, warning_log: WarningLog) -> str:
    """Numbers are the same in every code page, so a guess at one can change only the labels."""
    encoding = encoding or _declared(raw)
    if encoding is None:
        try:
            return raw.decode()
        except UnicodeDecodeError:
            if raw[:_HEAD].count(0) > _MAX_ZERO_BYTES:
                raise DataError(
                    "The file is neither text nor a table in a known format. Export it as CSV."
                ) from None
        encoding = _guess(raw)
        warning_log.add(
            "encoding",
            f"The file's encoding is not UTF-8, and it was read as {encoding}. If names or levels "
            "look wrong, name the right one with encoding=.",
        )
    try:
        return raw.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise DataError(f"The encoding {encoding!r} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        raise DataError(
            f"The file is not valid {encoding} at byte {error.start:,}. Name its encoding with "
            "encoding=, or save it again as UTF-8."
        ) from None
