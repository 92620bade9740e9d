"""Write tables that a spreadsheet cannot mistake for code."""

from typing import Any

from .._atomic import write_atomically


def _inert(value: Any) -> Any:
    starts_formula = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{value}" if starts_formula else value


def write_csv(path: str, frame: Any) -> None:
    """Text that starts as a formula does gets a leading apostrophe, which keeps it text."""
    safe = frame.astype(object).map(_inert).rename(columns=_inert)
    write_atomically(path, safe.to_csv(index=False, lineterminator="\n").encode())
