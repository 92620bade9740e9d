"""Run a long computation so that Ctrl-C ends it, and running out of memory is explained."""

import re
from collections.abc import Callable
from typing import TypeVar

import jax

from .fork import refuse_if_forked
from .threads import interruptibly

T = TypeVar("T")

# The size of an allocation, as the messages of NumPy and XLA give it.
_SIZE = re.compile(r"([\d.]+) ?([KMGTPE]i?B|bytes|B)\b")


def _needed(message: str) -> str:
    if not (found := _SIZE.search(message)):
        return "more than was free"
    size = float(found[1]) * 1024 ** ("KMGTPE".find(found[2][0]) + 1)
    return f"another {size / 1e9:,.1f} GB" if size >= 1e9 else f"another {size / 1e6:,.1f} MB"


def guarded(work: Callable[[], T], rows: int, progress: bool | None = None) -> T:
    """The result of `work`. The number of `rows` is for the error message."""
    refuse_if_forked()
    try:
        return interruptibly(work, progress)
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        exhausted = re.search("RESOURCE_EXHAUSTED|out of memory|bad_alloc", str(error), re.I)
        if not (isinstance(error, MemoryError) or exhausted):
            raise
        raise MemoryError(
            f"Out of memory on {rows:,} rows: one step needed {_needed(str(error))}. Free some "
            "memory, pass a smaller batch_size, set JAXDT_NUM_THREADS=1, or fit fewer rows. On a "
            "GPU, JAX_PLATFORMS=cpu uses the computer's own memory instead."
        ) from None
