"""Write tables that a spreadsheet cannot mistake for code."""

import pandas as pd

from .._atomic import write_atomically


def inert(text: str) -> str:
    """Text that starts as a formula does gets a leading apostrophe, which keeps it text."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def write_csv(path: str, frame: pd.DataFrame) -> None:
    def cell(value: object) -> object:
        return inert(value) if isinstance(value, str) else value

    safe = pd.DataFrame(frame).astype(object).map(cell).rename(columns=cell)
    write_atomically(path, safe.to_csv(index=False, lineterminator="\n").encode())
