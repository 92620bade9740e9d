"""R's .rda and .rds files."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.tables.table import Table
from ..._optional import require
from ..request import Request
from .typed_columns import ValueLabels, one_of, typed_table

_Attributes = Mapping[str, np.ndarray]
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


class _Frame(NamedTuple):
    columns: Mapping[str, object]


class _Annotated(NamedTuple):
    values: object
    unit: str | None = None
    labels: ValueLabels | None = None


def _floats(values: np.ndarray) -> np.ndarray:
    floats: np.ndarray = np.ma.filled(
        np.ma.asarray(getattr(values, "values", values), float), np.nan
    )
    return np.where(np.isfinite(floats), floats, np.nan)


def _duration(values: np.ndarray, seconds: int) -> np.ndarray:
    return np.round(_floats(values) * (seconds * 1e6)).astype("timedelta64[us]")


def _time(values: np.ndarray, attributes: _Attributes) -> pd.Index:
    found = pd.DatetimeIndex(np.datetime64(0, "us") + _duration(values, 1))
    zone = str(next(iter(attributes.get("tzone", ())), ""))
    return found.tz_localize("UTC").tz_convert(zone) if zone else found


def _integer64(values: np.ndarray, attributes: _Attributes) -> np.ndarray:
    """R's bit64 package stores an int64 in the bits of a double. The smallest int64 means NA."""
    whole = np.ascontiguousarray(values, np.float64).view(np.int64)
    return np.ma.masked_equal(whole, np.iinfo(np.int64).min)


def _labelled(values: np.ndarray, attributes: _Attributes) -> _Annotated:
    """haven's columns, from Stata, SAS or SPSS. Their labels are a named vector of codes."""
    codes = attributes.get("labels")
    names = next(iter(getattr(codes, "coords", {}).values()), None)
    if values.dtype.kind in "iuf":
        values = _floats(values)
        low, high = attributes.get("na_range", (np.inf, -np.inf))
        values[
            np.isin(values, attributes.get("na_values", ())) | ((low <= values) & (values <= high))
        ] = np.nan
    if names is None:
        return _Annotated(values)
    return _Annotated(
        values, None, dict(zip(np.asarray(codes).tolist(), names.values.tolist(), strict=True))
    )


def _measured(values: np.ndarray, attributes: Mapping[str, Mapping[str, np.ndarray]]) -> _Annotated:
    """Convert a column of R's units package, keeping its unit."""
    parts = attributes["units"]
    numerator, denominator = (
        " ".join(map(str, parts[side])) for side in ("numerator", "denominator")
    )
    return _Annotated(
        values, f"{numerator or 1} / ({denominator})" if denominator else numerator or None
    )


_CLASSES = {
    "data.frame": lambda columns, _: _Frame(columns),
    "integer64": _integer64,
    "Date": lambda values, _: np.datetime64(0, "us") + _duration(values, _SECONDS["days"]),
    "POSIXct": _time,
    "difftime": lambda values, attributes: _duration(values, _SECONDS[attributes["units"][0]]),
    "haven_labelled": _labelled,
    "units": _measured,
}


class _Constructors(dict[str, Callable[..., object]]):
    """Gives rdata a constructor for every class, since it warns of each one that has none."""

    def get(self, name: str, default: object = None) -> Any:
        return self._construct

    def _construct(self, values: object, attributes: _Attributes) -> object:
        """Use the first of the object's classes that is known, as R's method dispatch does."""
        known = [name for name in attributes["class"] if name in self]
        return self[known[0]](values, attributes) if known else values


def _flatten(frame: _Frame, prefix: str = "") -> dict[str, _Annotated]:
    """Expand each column that is itself a data frame, or a matrix with column names."""
    found: dict[str, _Annotated] = {}
    for key, column in frame.columns.items():
        name = f"{prefix}{key}"
        if hasattr(column, "coords") and hasattr(column, "dims") and hasattr(column, "values"):
            inner = column.coords.get(column.dims[-1]) if np.ndim(column.values) == 2 else None
            column = column.values
            if inner is not None and len(inner) > 1:
                column = _Frame(dict(zip(inner.values, column.T, strict=True)))
        if isinstance(column, _Frame):
            found |= _flatten(column, f"{name}.")
        else:
            found[name] = column if isinstance(column, _Annotated) else _Annotated(column)
    return found


def _table(frame: _Frame) -> Table:
    columns = _flatten(frame)
    return typed_table(
        [(name, column.values) for name, column in columns.items()],
        {name: column.unit for name, column in columns.items() if column.unit},
        {name: column.labels for name, column in columns.items() if column.labels},
    )


def r_data(raw: bytes, request: Request) -> Table:
    rdata, single = require("rdata", "rda", "Reading R data"), not raw.startswith(b"RD")
    parsed = rdata.parser.parse_data(raw, extension=".rds" if single else ".rda")
    classes = _Constructors({**rdata.conversion.DEFAULT_CLASS_MAP, **_CLASSES})
    encoding = request.encoding or "utf-8"  # for old files, which name none
    found = rdata.conversion.convert(parsed, classes, default_encoding=encoding)
    found = {"": found} if single else found
    return one_of({str(k): _table(v) for k, v in found.items() if isinstance(v, _Frame)}, request)
