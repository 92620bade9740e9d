"""Write files whole or not at all, and tables that a spreadsheet cannot mistake for code."""

import os
import uuid
from pathlib import Path
from typing import Any


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """A crash or a full disk leaves the old file, never part of the new one."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(
            f"{path} cannot be written ({error.strerror}). What was saved before is intact. Free "
            "some space or choose another place."
        ) from error


def _inert(value: Any) -> Any:
    starts_formula = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{value}" if starts_formula else value


def write_csv(path: str, frame: Any) -> None:
    """Text that starts as a formula does gets a leading apostrophe, which keeps it text."""
    safe = frame.astype(object).map(_inert).rename(columns=_inert)
    write_atomically(path, safe.to_csv(index=False, lineterminator="\n").encode())
