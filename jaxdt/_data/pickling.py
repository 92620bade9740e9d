"""Keep a result copyable and picklable, whatever objects of the user's its model refers to."""

import pickle
from typing import Generic, Self, TypeVar, cast

import cloudpickle  # type: ignore[import-untyped]

from .._errors import DataError

T = TypeVar("T")


class AlwaysPicklable(Generic[T]):
    """Holds a value that refers to the user's objects. `subject` and `remedy` are for the error.

    The value is pickled with cloudpickle, which handles modules, lambdas and local functions, and
    is unpickled only when it is first needed. If either step fails, only `get` raises, so
    everything in the result except that one `use` still works.
    """

    def __init__(self, value: T, subject: str, remedy: str, use: str = "predict new rows") -> None:
        self._value: T | None = value
        self._subject, self._remedy, self._use = subject, remedy, use
        self._pickled: bytes | None = None
        self._failure = ""

    def __deepcopy__(self, memo: object) -> Self:
        return self  # the value never changes, and may hold something that cannot be copied

    def __getstate__(self) -> dict[str, object]:
        state = {**vars(self), "_value": None}
        if self._pickled is None and self._value is not None:
            try:
                state["_pickled"] = cloudpickle.dumps(self._value)
            except Exception as error:  # an object's own pickling code may raise anything
                state["_failure"] = f"could not be pickled with the result ({error})"
        return state

    def get(self) -> T:
        if self._value is None and self._pickled is not None:
            try:
                self._value = cast(T, pickle.loads(self._pickled))
            except Exception as error:
                raise self._refusal(f"cannot be unpickled here ({error})") from error
        if self._value is None:
            raise self._refusal(self._failure)
        return self._value

    def _refusal(self, problem: str) -> DataError:
        return DataError(
            f"{self._subject} {problem}, so this copy cannot {self._use}. {self._remedy}"
        )
