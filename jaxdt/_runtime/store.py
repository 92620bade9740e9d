"""Keep compiled solver programs on disk, once `use` has named a folder.

JAX's own cache finds a program by its traced form, and tracing is most of a cached start-up. Here
a program is found by its description, the package's source and the machine.
"""

import hashlib
import os
import pickle
import platform
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import optax
from jax.experimental import serialize_executable

from .._atomic import write_atomically

_FORMAT = b"jaxdt program 1\n"

_folder: Path | None = None


def use(folder: Path | None) -> None:
    """Only its owner may be able to write to the folder, since it holds code that will be run."""
    global _folder
    _folder = folder


def _processor() -> str:
    """Machine code needs the features that it was built for, and home folders can be shared."""
    with suppress(OSError):
        if found := re.search(r"^(flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.M):
            return found[0]
    return f"{platform.machine()} {platform.node()}"


@cache
def _circumstances() -> bytes:
    package, devices = Path(__file__).parents[1], jax.local_devices()
    sources = [
        *package.glob("_kernels/*.py"),
        *package.glob("_solver/*.py"),
        *package.glob("_runtime/*.py"),
    ]
    facts = [
        *(path.read_bytes() for path in sorted(sources)),
        *(module.__version__ for module in (jax, jaxlib, optax)),
        *((device.device_kind, device.client.platform_version) for device in devices),
        os.environ.get("XLA_FLAGS"),
        _processor(),
    ]
    return hashlib.sha256(repr(facts).encode()).digest()


def _load(path: Path) -> tuple[Any, Any] | None:
    """None if the file is absent or in any way unusable."""
    with suppress(Exception):
        stored = path.read_bytes().removeprefix(_FORMAT)
        if stored[:32] == hashlib.sha256(stored[32:]).digest():
            (code, inputs, outputs), extras = pickle.loads(stored[32:])
            compiled = serialize_executable.deserialize_and_load(
                code, inputs, outputs, execution_devices=jax.local_devices()
            )
            return compiled, extras
    return None


def fetch(description: str, build: Callable[[str], tuple[Any, Any]]) -> tuple[Any, Any]:
    """A compiled program and its extras. `build` makes them, given a suffix for its name."""
    if _folder is None:
        return build("")
    path = _folder / f"{hashlib.sha256(_circumstances() + description.encode()).hexdigest()}.solver"
    if stored := _load(path):
        return stored
    # A program that came from JAX's cache loses its machine code when serialised again. A name
    # that was never used keeps it from coming from there.
    compiled, extras = build(f"_{uuid.uuid4().hex}")
    with suppress(Exception):  # a failure costs only the next start-up's time
        body = pickle.dumps((serialize_executable.serialize(compiled), extras))
        write_atomically(path, _FORMAT + hashlib.sha256(body).digest() + body)
    return compiled, extras
