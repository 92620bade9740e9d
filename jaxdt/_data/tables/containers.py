"""A `Table` of whatever holds columns: pandas, polars, Arrow, astropy, a dict or a record array."""

import copy
from collections import ChainMap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import DataError
from ..arrays import named_columns
from ..labels import index_of, shared_index
from ..units import unit_of
from .columns import as_column
from .table import Notes, Table


def _length(values: object) -> int | None:
    """The number of values, or None for a scalar."""
    if isinstance(values, str | bytes) or getattr(values, "shape", None) == ():
        return None
    return len(values) if hasattr(values, "__len__") else None


def from_columns(
    columns: Sequence[tuple[str, object]],
    index: pd.Index | None = None,
    units: Mapping[str, str] | None = None,
) -> Table:
    """Make a table of named columns. A scalar is repeated to fill its column."""
    lengths = {_length(values) for _, values in columns} - {None}
    if len(lengths) > 1:
        listed = " and ".join(f"{n:,}" for n in sorted(filter(None, lengths)))
        raise DataError(f"data is not a table: its columns have {listed} rows. Give equal ones.")
    rows = pd.RangeIndex(next(iter(lengths), 1) or 0) if index is None else index
    found = dict(units or {})

    def cells(k: int) -> pd.Series:
        name, values = columns[k]
        column, unit = as_column(values, name)
        if unit:
            found[name] = unit
        return column.repeat(len(rows)) if _length(values) is None else column

    names = [name for name, _ in columns]
    return Table(names, rows, cells, notes=Notes(found), labelled=index is not None)


def from_frame(frame: pd.DataFrame) -> Table:
    kept = {k: v for k, v in frame.attrs.items() if k in Notes._fields and isinstance(v, Mapping)}
    names = [str(name) for name in frame.columns]
    return Table(names, frame.index, lambda k: frame.iloc[:, k], notes=Notes(**kept), labelled=True)


def _from_mapping(data: Mapping[object, object]) -> Table:
    if data and all(isinstance(values, pd.Series | Mapping) for values in data.values()):
        try:
            return from_frame(pd.DataFrame(dict(data)))  # which aligns them by their labels
        except ValueError as error:
            raise DataError(f"data is not a table ({error}). Give columns that align.") from None
    columns = [(str(name), values) for name, values in data.items()]
    return from_columns(columns, shared_index(dict(columns)))


def _is_row(series: pd.Series, needed: Collection[str]) -> bool:
    """Whether a Series is one row, as `frame.loc[label]` gives it, rather than one column."""
    as_row = set(needed) <= set(map(str, series.index))
    as_column = set(needed) <= {"0" if series.name is None else str(series.name)}
    if needed and as_row and as_column:
        raise DataError(
            f"The Series could be the column {next(iter(needed))} or one row, since its name is "
            "also one of its labels. Give a data frame, such as frame.loc[[label]] for one row or "
            "frame[[name]] for one column."
        )
    return as_row if as_row != as_column else all(isinstance(v, str) for v in series.index)


def snapshot(data: Any) -> Any:
    """A copy that later changes to `data` do not reach. Most data frames copy only when changed."""
    if isinstance(data, Mapping):
        return {
            name: v if callable(v) or isinstance(v, Mapping) else snapshot(v)
            for name, v in data.items()
        }
    if not hasattr(data, "__len__") or isinstance(data, Table):
        return data
    try:
        return copy.copy(data)
    except Exception:  # an object's own copying code may raise anything
        return data


def as_table(data: object, needed: Collection[str] = ()) -> Table:
    """The names of the columns that are `needed` tell whether a Series is a row or a column."""
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.Series):
        is_row = _is_row(data, needed)
        data = {name: [value] for name, value in data.items()} if is_row else data.to_frame()
    elif isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        data = pd.DataFrame(data)
    elif hasattr(type(data), "to_dataframe") and hasattr(data, "to_dataframe"):  # xarray
        data = data.to_dataframe()
    if isinstance(data, pd.DataFrame):
        return from_frame(data)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if not isinstance(data, np.ndarray) and not hasattr(data, "colnames"):
        import narwhals

        frame = narwhals.from_native(data, pass_through=True)
        if isinstance(frame, narwhals.LazyFrame):
            return as_table(frame.collect().to_native())
    if columns := named_columns(data):
        return from_columns(columns)
    if hasattr(data, "to_pandas"):
        return as_table(data.to_pandas())
    raise DataError(
        f"data is a {type(data).__name__}. Give a pandas or polars data frame, or a dictionary of "
        "columns. jaxdt.read gives a data frame from a file."
    )


def beside(table: Table, values: object, name: str) -> Table:
    """A table of one column, `name`, with a value for each of `table`'s rows.

    Where both have labels, the values are matched to the rows by them.
    """
    if isinstance(values, Mapping):
        values = pd.Series(values)
    elif isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    index = index_of(values)
    if index is not None and table.labelled and not index.equals(table.index):
        if not (index.is_unique and table.index.isin(index).all()):
            raise DataError(
                f"{name} and the table have different row labels, so their rows may not belong "
                f"together. Make {name} a column, or pass a NumPy array to pair rows by position."
            )
        values = as_column(values, name)[0].set_axis(index).reindex(table.index)
    if _length(values) not in (None, len(table)):
        raise DataError(
            f"{name} has {_length(values):,} values and the table has {len(table):,} rows. Give a "
            "column's name, an expression, one value, or a value for each row."
        )
    found = from_columns([(name, values)], table.index)
    return Table(found.names, table.index, found.cells, None, found.notes, table.noun)


def with_context(table: Table, context: Mapping[str, object]) -> tuple[Table, list[str]]:
    """Make a column of whatever in `context` has a value for each row, and say which those are.

    They are then aligned, dropped and predicted as the table's own are.
    """
    added = [
        name
        for name, values in context.items()
        if name not in table.names and getattr(values, "shape", None) == (len(table),)
    ]

    def cells(k: int) -> pd.Series:
        if k < len(table.names):
            return table.cells(k)
        name = added[k - len(table.names)]
        return beside(table, context[name], name).cells(0)

    # Some containers note a column's unit only when it is read, so their mapping is not copied.
    units = {name: unit for name in added if (unit := unit_of(context[name]))}
    notes = table.notes._replace(units=ChainMap(units, table.notes.units))  # type: ignore[arg-type]
    return replace(table, names=[*table.names, *added], cells=cells, notes=notes), added
