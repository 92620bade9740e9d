"""The data of a user's function: an array, or any nesting of dicts, tuples and tables.

The model gets a copy in which every column is a NumPy array, and a table is a dict of them. A model
that fails on that, because it calls a method such as ``to_numpy``, gets a copy of the original.
"""

import copy
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import DataError
from ..._types import Flags, Ints
from ..arrays import is_pandas, measure, named_columns, unmask
from ..units import convert, unlike_pair

# float64 holds every integer up to this size.
_EXACT_INTEGERS = 2**53


class ColumnDict(dict[Any, Any]):
    """A table's columns, which may also be read as attributes, as a data frame's may."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"x is a dict with no column or attribute {name!r}")
        return self[name]


class InputArray(NamedTuple):
    values: NDArray[Any]  # with NaN for a missing number
    unit: str | None = None
    masked: bool = False


def _map_parts(
    x: Any,
    change: Callable[[str, Any], object],
    is_array: Callable[[str, Any], bool],
    name: str = "x",
) -> object:
    """Replace each innermost part of `x` by ``change(name, part)``. Names are like "x['dose']"."""

    def inner(key: object, part: object) -> object:
        return _map_parts(part, change, is_array, f"{name}[{key!r}]")

    if is_array(name, x):
        return change(name, x)
    if (columns := named_columns(x)) is not None:
        pairs = x.items() if isinstance(x, Mapping) or is_pandas(x, "DataFrame") else columns
        return ColumnDict({key: inner(key, part) for key, part in pairs})
    if isinstance(x, list | tuple):
        parts = [inner(k, part) for k, part in enumerate(x)]
        return getattr(x, "_make", list if isinstance(x, list) else tuple)(parts)
    return change(name, x)


def _copied(value: object) -> object:
    with suppress(Exception):  # an object's own copying code may raise anything
        return copy.deepcopy(value)
    return value


def _read_array(name: str, given: object) -> InputArray | None:
    """Numbers become float64 or int64, and labels and dates stay. None if it is no array."""
    with suppress(ValueError, TypeError):
        bare, mask = unmask(given)
        kind, masked = bare.dtype.kind, mask is not None and bool(mask.any())
        if kind in "mMUSc" or (kind == "O" and any(isinstance(v, str) for v in bare.flat)):
            return InputArray(bare.copy())
        values, unit, _ = measure(given, name)
        if kind in "biu" and not masked:
            return InputArray(bare.astype(bool if kind == "b" else np.int64), unit)
        return InputArray(values, unit, masked)
    return None


def _arrays_in(x: object, is_column: Callable[[str, Any], bool]) -> dict[str, InputArray]:
    found = {}

    def read(name: str, part: object) -> None:
        has_shape = hasattr(part, "shape") or hasattr(part, "__array__")
        if (has_shape or is_column(name, part)) and (array := _read_array(name, part)):
            found[name] = array

    _map_parts(x, read, is_column)
    return found


def _with_arrays(x: object, arrays: Mapping[str, InputArray]) -> object:
    def part(name: str, given: object) -> object:
        return arrays[name].values if name in arrays else _copied(given)

    return _map_parts(x, part, lambda name, _: name in arrays)


@dataclass(frozen=True)
class ModelInput:
    """What the model is given, with the arrays in it by name."""

    value: object
    arrays: Mapping[str, InputArray]
    converted: bool = True  # whether `value` holds those arrays, or the user's own types

    @classmethod
    def for_model(cls, x: object, n: int, accepts: Callable[["ModelInput"], bool]) -> "ModelInput":
        """The input for `n` rows, in the first form that the model `accepts`.

        Integers overflow, so they become floats unless the model needs them, as for an index.
        """
        arrays = _arrays_in(x, lambda _, part: isinstance(part, list | tuple) and len(part) == n)
        found = cls(_with_arrays(x, arrays), arrays)
        # Without their units, hours and minutes would be added as if they were alike.
        if unlike_pair({name: array.unit for name, array in arrays.items()}):
            return cls(_copied(x), arrays, converted=False)
        whole = [
            name
            for name, (values, *_) in arrays.items()
            if values.dtype.kind in "bi" and np.abs(values).max(initial=0) < _EXACT_INTEGERS
        ]
        if accepts(floats := found._as_floats(whole)):
            return floats
        if accepts(found):
            for name in whole:
                found = floats if accepts(floats := found._as_floats([name])) else found
            return found
        original = cls(_copied(x), arrays, converted=False)
        return original if accepts(original) else found

    def _replaced(self, values: Mapping[str, NDArray[Any]]) -> "ModelInput":
        arrays = {k: v._replace(values=values.get(k, v.values)) for k, v in self.arrays.items()}
        return ModelInput(_with_arrays(self.value, arrays), arrays)

    def holding(self, values: Mapping[str, Any]) -> object:
        """The same form, with other values in the place of some arrays."""
        return _map_parts(self.value, values.get, lambda name, _: name in self.arrays)

    def _as_floats(self, names: Collection[str]) -> "ModelInput":
        return self._replaced({name: self.arrays[name].values.astype(float) for name in names})

    def _like_fitted(self, name: str, new: InputArray) -> InputArray:
        if name not in self.arrays or new.values.dtype.kind not in "bif":
            return new
        old, values = self.arrays[name], new.values.astype(float)
        if old.unit and new.unit and old.unit != new.unit:
            if not self.converted:
                raise DataError(
                    f"{name} is in {new.unit!r}, and the model was fitted to {old.unit!r}. "
                    "Convert it."
                )
            values = convert(values, new.unit, old.unit, name)
        if (kind := old.values.dtype.kind) in "bi" and new.values.dtype.kind == kind:
            return new if np.array_equal(values, new.values) else new._replace(values=values)
        if kind in "bi" and np.isfinite(values).all():
            whole = values.astype(old.values.dtype)
            values = whole if np.array_equal(whole, values) else values
        return new._replace(values=values)

    def for_new_rows(self, x: object) -> "ModelInput":
        """Other rows, in the form, the types and the units of these."""
        given = _arrays_in(x, lambda name, part: name in self.arrays and not named_columns(part))
        arrays = {name: self._like_fitted(name, array) for name, array in given.items()}
        if not self.converted:
            return ModelInput(x, arrays, converted=False)
        return ModelInput(_with_arrays(x, arrays), arrays)

    def take(self, rows: Ints, n: int) -> "ModelInput | None":
        """Some of the `n` rows, or None if no array has an axis of that length."""
        taken = []

        def part(name: str, given: Any) -> object:
            shape = getattr(given, "shape", (len(given),) if hasattr(given, "colnames") else ())
            if n not in shape:
                return given
            taken.append(name)
            return getattr(given, "iloc", given)[
                (slice(None),) * shape.index(n) + (rows,) if shape.index(n) else rows
            ]

        value = _map_parts(self.value, part, lambda _, v: not isinstance(v, Mapping | list | tuple))
        return replace(self, value=value, arrays={}) if taken else None

    def columns(self, n: int) -> dict[str, NDArray[Any]]:
        """The arrays that hold one number for each of `n` rows."""
        found = {name: array.values for name, array in self.arrays.items()}
        return {k: v.astype(float) for k, v in found.items() if v.shape == (n,) and _is_number(v)}

    def gaps(self, n: int) -> dict[str, Flags]:
        """For each array with a missing number, the rows that it may concern."""
        found = {}
        for name, (values, *_) in self.arrays.items():
            if _is_number(values) and (missing := np.isnan(values)).any():
                by_row = (
                    np.moveaxis(missing, values.shape.index(n), 0) if n in values.shape else None
                )
                found[name] = np.ones(n, bool) if by_row is None else by_row.reshape(n, -1).any(1)
        return found

    def filled(self, name: str) -> list["ModelInput"]:
        """Two inputs, in which an array's missing numbers are its least and its greatest."""
        values = self.arrays[name].values
        known = values[np.isfinite(values)]
        ends = (known.min(), known.max()) if len(known) and np.ptp(known) else (0.0, 1.0)
        return [self._replaced({name: np.where(np.isnan(values), end, values)}) for end in ends]


def _is_number(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "bif"
