"""Keep every core busy. Compiled programs release the GIL, so threads will do."""

import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import jax

from . import device

T = TypeVar("T")

_WORKER = "jaxdt-worker"


def workers() -> int:
    """Batches to keep in flight: one a core on a CPU, and on an accelerator one in waiting."""
    if jax.local_device_count() > 1 or threading.current_thread().name.startswith(_WORKER):
        return 1
    if device.platform() != "cpu":
        return 2
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: threads do not survive a fork."""
    return ThreadPoolExecutor(workers(), thread_name_prefix=_WORKER)


def side_by_side(work: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """``map(work, items)`` on the workers. Work that is already on one stays there."""
    if len(items) <= 1 or workers() == 1:
        return [work(item) for item in items]
    return list(_pool(os.getpid()).map(work, items))


def as_they_finish(work: Callable[[Any], T], items: Sequence[Any]) -> Generator[T, None, None]:
    """The same, yielding each result when it is ready. Closing it drops the items not begun."""
    if len(items) < workers() or workers() == 1:
        yield from map(work, items)
        return
    futures = [_pool(os.getpid()).submit(work, item) for item in items]
    try:
        for future in as_completed(futures):
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def meanwhile(work: Callable[[], T]) -> Iterator[Future[T]]:
    """Run a chain of small calls beside the block, in the gaps that the workers leave."""
    with ThreadPoolExecutor(1, thread_name_prefix=_WORKER) as aside:
        future = aside.submit(work)
        if workers() == 1:  # there are no gaps
            future.result()
        yield future
