"""Keep every core or device busy. Compiled programs release the GIL, so threads will do.

After Ctrl-C a thread may still be inside a compiled call, which nothing can stop. It ends at its
next `stop_if_abandoned`, and Python waits for that at exit, since XLA would otherwise crash.
"""

import atexit
import contextvars
import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, as_completed, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

import jax

from . import device
from .progress import status_line

T = TypeVar("T")
Item = TypeVar("Item")

_on_a_worker = contextvars.ContextVar("on_a_worker", default=False)
_abandoned: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "abandoned", default=None
)
_exiting = threading.Event()


def stop_if_abandoned() -> None:
    """End this thread's work, if the call that it serves was interrupted."""
    if _exiting.is_set() or ((flag := _abandoned.get()) is not None and flag.is_set()):
        raise CancelledError


@cache
def _unfinished(process: int) -> set[Future[Any]]:
    """The jobs that have not ended. A forked child has none of its parent's threads."""
    return set()


@atexit.register  # this runs before JAX's own handler, which was registered earlier
def _wait_for_threads() -> None:
    _exiting.set()
    while jobs := _unfinished(os.getpid()).copy():
        with suppress(KeyboardInterrupt):
            wait(jobs, timeout=0.2)
    _exiting.clear()


def workers() -> int:
    """Calls to keep in flight: one for each core of a CPU, or for each accelerator."""
    if _on_a_worker.get():
        return 1
    return device.cores() if device.platform() == "cpu" else len(device.devices())


@contextmanager
def single_threaded(when: bool) -> Iterator[None]:
    """Keep the block's work on this thread, since small NumPy calls would only share the GIL."""
    token = _on_a_worker.set(when or _on_a_worker.get())
    try:
        yield
    finally:
        _on_a_worker.reset(token)


def _job(work: Callable[[], T]) -> tuple[Future[T], Callable[[], None]]:
    """A future, and the function that fulfils it under this thread's context and device."""
    future: Future[T] = Future()
    context, choice = contextvars.copy_context(), device.chosen()
    future.add_done_callback(_unfinished(os.getpid()).discard)

    def run() -> None:
        _unfinished(os.getpid()).add(future)
        try:
            with jax.default_device(choice):
                context.run(stop_if_abandoned)
                result = context.run(work)
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(result)

    return future, run


def in_background(work: Callable[[], T]) -> Future[T]:
    """Start the work on a new thread."""
    future, run = _job(work)
    threading.Thread(target=run, name="jaxdt", daemon=True).start()
    return future


def interruptibly(work: Callable[[], T], progress: bool | None = None) -> T:
    """Work on another thread, since Python cannot handle Ctrl-C during a compiled call.

    This one shows a status line meanwhile, unless `progress` is false.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()
    flag = threading.Event()
    token = _abandoned.set(flag)
    try:
        future = in_background(work)
        with status_line(progress) as refresh:
            # On Windows, Ctrl-C cannot interrupt a wait that has no time limit.
            while not wait([future], timeout=0.2).done:
                refresh()
        return future.result()
    finally:
        flag.set()
        _abandoned.reset(token)


@cache
def _pool(process: int, size: int) -> SimpleQueue[Callable[[], None]]:
    """One pool a process: threads do not survive a fork."""
    jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            jobs.get()()

    for _ in range(size):
        threading.Thread(target=serve, name="jaxdt-worker", daemon=True).start()
    return jobs


def _submit(work: Callable[[Item], T], items: Sequence[Item]) -> list[Future[T]]:
    """With several accelerators, each item keeps to one."""
    jobs, devices, futures = _pool(os.getpid(), workers()), device.devices(), []

    def as_worker(k: int) -> T:
        _on_a_worker.set(True)
        with jax.default_device(devices[k % len(devices)]):
            return work(items[k])

    for k in range(len(items)):
        future, run = _job(partial(as_worker, k))
        futures.append(future)
        jobs.put(run)
    return futures


def parallel_map(work: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    """``map(work, items)`` on the workers. Work that is already on one stays there."""
    if len(items) <= 1 or workers() == 1:
        return [work(item) for item in items]
    return [future.result() for future in _submit(work, items)]


def as_they_finish(work: Callable[[Item], T], items: Sequence[Item]) -> Generator[T, None, None]:
    """The same, yielding each result when it is ready. Closing it abandons the rest."""
    if len(items) < workers() or workers() == 1:
        yield from map(work, items)
        return
    flag, context = threading.Event(), contextvars.copy_context()
    context.run(_abandoned.set, flag)
    try:
        for future in as_completed(context.run(_submit, work, items)):
            yield future.result()
    finally:
        flag.set()


@contextmanager
def concurrently(work: Callable[[], T]) -> Iterator[Future[T]]:
    """Run a chain of small calls beside the block, in the gaps that the workers leave."""

    def aside() -> T:
        with single_threaded(True):
            return work()

    if workers() == 1:  # there are no gaps
        future, run = _job(work)
        run()
        future.result()
        yield future
    else:
        yield in_background(aside)
