"""Keep compiled programs on disk. Whatever goes wrong here costs only time.

JAX's own cache finds a program by its traced form, and tracing is most of a cached start-up. It is
also a global setting. Here a program is found by its description, our source and the machine.
"""

import hashlib
import os
import pickle
import platform
import re
import stat
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import jax
import jaxlib
import numpy as np
import optax
import platformdirs
from jax.experimental import serialize_executable
from jax.stages import Compiled

from .._atomic import write_atomically
from .device import Device

T = TypeVar("T")

_FORMAT = b"jaxdt program 1\n"
# Enough for some hundreds of programs.
_MEGABYTES = 256


def capacity() -> float:
    """The most bytes to keep. Zero turns the cache off."""
    given = os.environ.get("JAXDT_CACHE_MB", "").strip() or str(_MEGABYTES)
    if not re.fullmatch(r"\d+(\.\d*)?", given):
        raise ValueError(f"JAXDT_CACHE_MB is {given!r}. Give megabytes, or 0 for no cache.")
    return float(given) * 1e6


def location() -> Path:
    home = os.environ.get("JAXDT_CACHE_DIR") or platformdirs.user_cache_dir("jaxdt")
    return Path(home).absolute() / "programs"


def _private(found: os.stat_result) -> bool:
    """Whether only this user can write to a file or folder. Windows has no such modes."""
    others = stat.S_IWGRP | stat.S_IWOTH
    return not hasattr(os, "getuid") or (found.st_uid == os.getuid() and not found.st_mode & others)


def _protects_its_entries(found: os.stat_result) -> bool:
    """Whether no other user can rename what we keep in a folder. A sticky /tmp passes."""
    closed = found.st_mode & stat.S_ISVTX or not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return not hasattr(os, "getuid") or (found.st_uid in (0, os.getuid()) and bool(closed))


def prepare() -> Path:
    """Make the cache's folder. It holds code that will be run, so it must be this user's alone.

    Raises:
        OSError: If it cannot be made, or if another user could write to it or replace it.
    """
    folder = location()
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not os.environ.get("JAXDT_CACHE_DIR") and not _private(folder.parent.stat()):
        folder.parent.chmod(0o700)  # the default folder is ours, and may date from a wide umask
    if not _protects_its_entries(folder.parent.stat()):
        raise PermissionError(f"other users can write to {folder.parent}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if not _private(folder.stat()):
        raise PermissionError(f"other users can write to {folder}")
    return folder


def _processor() -> str:
    """Machine code needs the features that it was built for, and home folders can be shared."""
    with suppress(OSError):
        if found := re.search(r"^(flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.M):
            return found[0]
    return f"{platform.machine()} {platform.node()}"


@cache
def _fingerprint(device: Device) -> bytes:
    package = Path(__file__).parents[1]
    layers = ("_core", "_runtime")
    sources = sorted(path for layer in layers for path in (package / layer).rglob("*.py"))
    facts = [
        *(path.read_bytes() for path in sources),
        *(module.__version__ for module in (jax, jaxlib, np, optax)),
        (device.id, device.device_kind, device.client.platform_version),
        os.environ.get("XLA_FLAGS"),
        _processor(),
    ]
    return hashlib.sha256(repr(facts).encode()).digest()


def load_on(device: Device, serialised: tuple[bytes, Any, Any]) -> Compiled:
    compiled: Compiled = serialize_executable.deserialize_and_load(
        *serialised, backend=device.client, execution_devices=[device]
    )
    return compiled


def _load(path: Path, device: Device) -> tuple[Compiled, T] | None:
    """None if the file is absent or in any way unusable."""
    with suppress(Exception), path.open("rb") as file:
        stored = file.read().removeprefix(_FORMAT)
        if (
            _private(os.fstat(file.fileno()))
            and stored[:32] == hashlib.sha256(stored[32:]).digest()
        ):
            serialised, extras = pickle.loads(stored[32:])
            compiled = load_on(device, serialised)
            with suppress(OSError):
                path.touch()
            return compiled, extras
    return None


def trim(folder: Path) -> None:
    """Drop the programs unused for longest. Another process may be doing the same."""
    files, free = [], capacity()
    # Earlier releases of the command had JAX write files with the second ending.
    for path in (*folder.glob("*.solver"), *folder.glob("*-cache")):
        with suppress(OSError):
            found = path.stat()
            files.append((found.st_mtime, found.st_size, path))
    for _, size, path in sorted(files, reverse=True):
        free -= size
        if free < 0:
            with suppress(OSError):
                path.unlink()


def fetch(
    description: str, device: Device, build: Callable[[str], tuple[Compiled, T]]
) -> tuple[Compiled, T]:
    """A compiled program and its extras. `build` makes them, given a suffix for its name."""
    path = None
    if capacity():
        with suppress(OSError):
            name = hashlib.sha256(_fingerprint(device) + description.encode()).hexdigest()
            path = prepare() / f"{name}.solver"
    stored: tuple[Compiled, T] | None = None if path is None else _load(path, device)
    if stored is not None:
        return stored
    # A program that came from JAX's cache loses its machine code when serialised again. A name
    # that was never used keeps it from coming from there.
    compiled, extras = build(f"_{uuid.uuid4().hex}")
    if path is not None:
        with suppress(Exception):
            body = pickle.dumps((serialize_executable.serialize(compiled), extras))
            write_atomically(path, _FORMAT + hashlib.sha256(body).digest() + body)
            path.chmod(0o600)
            trim(path.parent)
    return compiled, extras
