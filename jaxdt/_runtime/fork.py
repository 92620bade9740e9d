"""Refuse to work in a process that was forked after JAX had started.

A fork copies no threads, so JAX would wait for ever for the ones that it started in the parent.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

import jax

# Linux's PF_FORKNOEXEC, among the flags in /proc/self/stat.
_FORKED_WITHOUT_EXEC = 0x40

# The process in which we first used JAX. A forked child inherits its parent's value.
_first_user: int | None = None


def _threads_are_missing() -> bool:
    """Whether a parent started JAX without us and then forked. Only Linux can tell."""
    with suppress(OSError, ValueError, IndexError):
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        if flags & _FORKED_WITHOUT_EXEC:
            jax.devices()  # this starts XLA's threads, unless JAX believes that they are running
            for _ in range(50):  # a new thread takes a moment to name itself
                names = (path.read_text() for path in Path("/proc/self/task").glob("*/comm"))
                if any(name.startswith("tf_") or "XLA" in name for name in names):
                    return False
                time.sleep(0.01)
            return True
    return False


def refuse_if_forked() -> None:
    """Call this before any use of JAX."""
    global _first_user
    if _first_user is None and not _threads_are_missing():
        _first_user = os.getpid()
    if _first_user != os.getpid():
        raise RuntimeError(
            "This process was forked after JAX had started, so JAX would wait for ever. Use the "
            "spawn start method, as in multiprocessing.get_context('spawn').Pool(), or fit many "
            "data sets at once with jaxdt.fit_batch."
        )
