"""Notice a process that was forked after JAX had started. JAX's threads did not come with it."""

import os
import sys
from contextlib import suppress
from pathlib import Path

# Linux's PF_FORKNOEXEC.
_FORKED_WITHOUT_EXEC = 0x40


def _jax_has_started() -> bool:
    # JAX has no public way to ask this without starting.
    ask = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)
    return bool(ask)


def _threads_are_gone() -> bool:
    """For a child that imports us only after the fork. Linux alone can tell."""
    with suppress(OSError, ValueError, IndexError):
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        names = [(task / "comm").read_text() for task in Path("/proc/self/task").iterdir()]
        return bool(flags & _FORKED_WITHOUT_EXEC) and not any("XLA" in name for name in names)
    return False


_forked = _jax_has_started() and _threads_are_gone()


def _note_fork() -> None:
    global _forked
    _forked = _jax_has_started()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def refuse_if_forked() -> None:
    if _forked:
        raise RuntimeError(
            "This process was forked after JAX had started, so JAX would wait for ever. Use the "
            "spawn start method, as in multiprocessing.get_context('spawn').Pool(), or fit many "
            "data sets at once with jaxdt.fit_batch."
        )
