"""Deliver Ctrl-C only where it is heard and does no harm.

Python raises KeyboardInterrupt in whatever code runs next. Within an import, that leaves a library
half loaded, and the next call fails or crashes. Within a callback of the garbage collector, which
JAX registers, the exception is discarded and the call goes on. In both it is put off for a moment.
"""

import _thread
import gc
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import WRAPPER_ASSIGNMENTS, wraps
from types import FrameType
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
Handler = Callable[[int, FrameType | None], object]

# Seconds between tries: too short for a person to notice.
_RETRY = 0.01
# Seconds for which an import may hold Ctrl-C back. JAX's takes about one, so this one is stuck.
_PATIENCE = 10.0


class _Relay:
    """Stands in for the program's own handler, for the length of one call."""

    def __init__(self, handler: Handler, call: FrameType) -> None:
        self.handler, self.call = handler, call
        self.deadline: float | None = None
        self.owed: list[int] = []  # whichever thread pops a signal delivers it

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.deadline = self.deadline or time.monotonic() + _PATIENCE
        self.owed[:] = [number]
        if self._delicate(frame) and time.monotonic() < self.deadline:
            _thread.start_new_thread(self._retry, ())  # threading's locks may be held just now
        else:
            self.retire(frame)

    def _delicate(self, frame: FrameType | None) -> bool:
        callbacks = [getattr(callback, "__code__", None) for callback in gc.callbacks]
        while frame is not None and frame is not self.call:
            if frame.f_code in callbacks or frame.f_code.co_name == "_find_and_load":
                return True
            frame = frame.f_back
        return False

    def _claim(self) -> bool:
        with suppress(IndexError):
            return bool(self.owed.pop())
        return False

    def _retry(self) -> None:
        time.sleep(_RETRY)
        if self._claim():
            _thread.interrupt_main()

    def retire(self, frame: FrameType | None) -> None:
        """Put the program's handler back, and give it what is owed."""
        if isinstance(signal.getsignal(signal.SIGINT), _Relay):
            signal.signal(signal.SIGINT, self.handler)
        if self._claim():
            self.handler(signal.SIGINT, frame)


def _install(call: FrameType) -> _Relay | None:
    handler = signal.getsignal(signal.SIGINT)
    if callable(handler) and not isinstance(handler, _Relay):
        with suppress(ValueError):  # only the main thread hears signals
            signal.signal(signal.SIGINT, relay := _Relay(handler, call))
            return relay
    return None


def heeds_ctrl_c(function: Callable[P, T]) -> Callable[P, T]:
    """For a function that users call, if it may import a library or take long."""

    @wraps(function, assigned=(*WRAPPER_ASSIGNMENTS, "__kwdefaults__"))
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        relay = _install(sys._getframe())
        try:
            return function(*args, **kwargs)
        finally:
            if relay is not None:
                relay.retire(None)
                del relay  # it holds this frame, which holds the caller's data

    return call
