"""Convert any array-like to float64, and keep its mask, its unit and its precision.

Containers are recognised by duck typing, so neither pandas nor astropy is imported here.
"""

import sys
from collections.abc import Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, NamedTuple, TypeGuard, cast

import numpy as np
from numpy.typing import NDArray

from .._errors import DataError
from .._types import Floats
from .units import DAYS, convert, unit_of

if TYPE_CHECKING:
    import pandas as pd

EPSILON = float(np.finfo(np.float64).eps)
_PLAIN_NUMBERS = {float, int, bool, np.float64, np.int64}


class Measurement(NamedTuple):
    """Numbers, with NaN for those that are missing."""

    values: Floats
    unit: str | None = None
    epsilon: float = EPSILON  # the machine epsilon of the type that they were stored in


def epsilon_of(dtype: np.dtype[np.generic]) -> float:
    if dtype.kind == "f":
        return max(float(np.finfo(dtype.str).eps), EPSILON)
    return 2.0**-7 if dtype.name == "bfloat16" else EPSILON


def unmask(values: object) -> tuple[NDArray[np.generic], NDArray[np.bool_] | None]:
    """The bare array, and its mask if it has one, as NumPy's and astropy's masked arrays do."""
    if isinstance(values, np.ma.MaskedArray):
        return np.asarray(values.data), np.ma.getmaskarray(values)
    if hasattr(type(values), "unmasked") and hasattr(values, "unmasked"):
        return np.asarray(values.unmasked), np.asarray(getattr(values, "mask", False))
    if hasattr(type(values), "magnitude") and hasattr(values, "magnitude"):  # pint
        return unmask(values.magnitude)
    if hasattr(type(values), "toarray") and hasattr(values, "toarray"):  # SciPy's sparse arrays
        return values.toarray(), None
    return np.asarray(values), None


def is_pandas(values: object, kind: str) -> "TypeGuard[pd.Series | pd.DataFrame]":
    """Test for a pandas class without importing pandas: if it is not loaded, nothing is one."""
    return "pandas" in sys.modules and isinstance(values, getattr(sys.modules["pandas"], kind, ()))


def named_columns(table: object) -> list[tuple[str, object]] | None:
    """The columns of anything that names them, or None for a bare array."""
    if isinstance(table, np.ndarray):
        return [(name, table[name]) for name in table.dtype.names or ()] or None
    if isinstance(table, Mapping):
        return [(str(name), column) for name, column in table.items()]
    if is_pandas(table, "DataFrame"):
        return [(str(name), column) for name, column in table.items()]
    if is_pandas(table, "Series") or not hasattr(table, "__getitem__"):
        return None
    for listing in ("colnames", "column_names", "columns"):  # astropy, Arrow, polars
        if hasattr(table, listing):
            return [(str(name), table[name]) for name in getattr(table, listing)]
    return None


def _stack(parts: list[Measurement], name: str, axis: int) -> Measurement:
    """Stack the parts, converted to the unit of the first part that has one."""
    unit = next((part.unit for part in parts if part.unit), None)
    if len({part.values.shape for part in parts}) > 1:
        raise ValueError("its parts differ in length")
    values = [convert(part.values, part.unit, unit, name) for part in parts]
    return Measurement(np.stack(values, axis), unit, max(part.epsilon for part in parts))


def _has_only_plain_numbers(items: list[object] | tuple[object, ...]) -> bool:
    kinds = set(map(type, items))
    if kinds and kinds <= {list, tuple}:
        return all(
            _has_only_plain_numbers(item) for item in items if isinstance(item, list | tuple)
        )
    return kinds <= _PLAIN_NUMBERS


def _measure(values: object, name: str) -> Measurement:
    if isinstance(values, list | tuple) and not _has_only_plain_numbers(values):
        return _stack([_measure(item, name) for item in values], name, 0)
    if columns := named_columns(values):
        parts = [_measure(column, name)._replace(unit=None) for _, column in columns]
        return _stack(parts, name, -1)
    array, mask = unmask(values)
    if array.dtype.kind == "O" and array.size and isinstance(array.flat[0], timedelta):
        array = array.astype("m8[us]")
    if array.dtype.kind == "m":
        days = np.asarray(cast(NDArray[np.timedelta64], array) / np.timedelta64(1, "D"))
        return Measurement(days if mask is None else np.where(mask, np.nan, days), DAYS)
    if array.dtype.kind == "M":
        raise TypeError("it holds dates")
    if array.dtype.kind == "c":
        raise TypeError("it holds complex numbers")
    if array.dtype.kind == "O":
        absent = [type(v).__name__ in ("NAType", "MaskedConstant") for v in array.flat]
        array = np.where(np.reshape(absent, array.shape), np.nan, array)
    floats = array.astype(np.float64)
    if mask is not None:
        floats[mask] = np.nan
    return Measurement(floats, unit_of(values), epsilon_of(array.dtype))


def measure(values: object, name: str) -> Measurement:
    """A float64 copy of `values`, with its unit and the precision that it had."""
    if isinstance(values, Measurement):
        return values
    if type(values) is np.ndarray and values.dtype == np.float64:
        return Measurement(values.copy())
    try:
        return _measure(values, name)
    except DataError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"{name} is not an array of real numbers ({error}). Convert it to numbers, or use "
            "fit_formula, which reads dates, and codes text and categories as factors."
        ) from None


def numbers(values: object, name: str) -> Floats:
    """A float64 copy of `values`, with missing and masked entries as NaN."""
    return measure(values, name).values
