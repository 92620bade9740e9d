"""A folder of finished pieces. Each file stands alone, so damage to one costs only that one."""

import hashlib
import json
import os
import tempfile
from pathlib import Path
from typing import Any

from .. import __version__
from .._atomic import write_atomically
from .._errors import DataWarning, name_rows, warn
from .piece import Piece

FORMAT_VERSION = 1
# What a change means in the entries of a configuration that hold only hashes.
_HASHED = {"generator": "the generator's data differ", "definitions": "an estimator has changed"}


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _read(path: Path) -> dict[str, Any] | None:
    """What a file holds, or None if it is damaged."""
    try:
        stored = json.loads(path.read_bytes())
        newer = stored["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    if newer:
        raise ValueError(
            f"{path} has format version {stored['format_version']}, and this jaxdt reads up to "
            f"{FORMAT_VERSION}. Upgrade jaxdt, or choose another folder."
        )
    return stored if stored.pop("sha256", None) == _checksum(stored) else None


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str], configuration: dict[str, Any]) -> None:
        self.folder, self.configuration = Path(folder).expanduser().absolute(), configuration

    def _require_same(self, stored: dict[str, Any]) -> None:
        ours = self.configuration
        changes = [
            _HASHED.get(name, f"{name} was {stored.get(name)!r} and is now {ours.get(name)!r}")
            for name in ours | stored
            if stored.get(name) != ours.get(name)
        ]
        if changes:
            raise ValueError(
                f"The checkpoint {self.folder} belongs to another study: {'; '.join(changes)}. "
                "Restore those settings to resume it, or choose another folder."
            )

    def load(self) -> list[Piece]:
        pieces, damaged = [], []
        for path in sorted(self.folder.glob("piece-*.json")):
            if (stored := _read(path)) is None:
                damaged.append(path.name)
            else:
                self._require_same(stored["configuration"])
                pieces.append(Piece(stored["cell"], stored["first"], stored["fits"]))
        if damaged:
            warn(
                f"The checkpoint {self.folder} has the damaged {name_rows(damaged, 'file')}. What "
                "is missing will be computed again.",
                DataWarning,
            )
        return pieces

    def require_writable(self) -> None:
        """Check that the folder can be written, before any time is spent on computing."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise OSError(
                f"The checkpoint {self.folder} cannot be written ({error.strerror}). Name a "
                "folder that you can write to."
            ) from error

    def save(self, piece: Piece) -> None:
        content = {
            "format_version": FORMAT_VERSION,
            "jaxdt_version": __version__,
            "configuration": self.configuration,
            **piece._asdict(),
        }
        # With the configuration in the name, two studies started at once overwrite nothing.
        name = f"piece-{_checksum(self.configuration)[:8]}-{piece.cell}-{piece.first}.json"
        text = json.dumps(content | {"sha256": _checksum(content)}, allow_nan=False)
        write_atomically(self.folder / name, text.encode())
