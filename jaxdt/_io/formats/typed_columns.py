"""What the formats that store typed columns share."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._data.sample import MAX_COLUMNS
from ..._data.tables.containers import from_columns
from ..._data.tables.table import Table
from ..request import Request, pick

Columns = Iterable[tuple[str, object]]
ValueLabels = Mapping[float, str]


def _split_matrices(columns: Columns) -> Iterator[tuple[str, object]]:
    """A matrix column m becomes m.1, m.2 and so on, as R prints it.

    One too wide to fit, such as a spectrum, stays whole, and is refused if it is used.
    """
    for name, values in columns:
        if (
            isinstance(values, np.ndarray)
            and values.ndim == 2
            and 1 < values.shape[1] <= MAX_COLUMNS
        ):
            yield from ((f"{name}.{k + 1}", values[:, k]) for k in range(values.shape[1]))
        else:
            yield name, values


def typed_table(
    columns: Columns,
    units: Mapping[str, str] | None = None,
    value_labels: Mapping[str, ValueLabels] | None = None,
) -> Table:
    """A column whose values all have labels becomes a factor, in the order of its codes."""
    named, partly_labelled = list(_split_matrices(columns)), {}
    for k, (name, values) in enumerate(named):
        if labels := (value_labels or {}).get(name):
            column = pd.Series(values)
            codes = sorted(column.dropna().unique())
            if all(code in labels for code in codes):
                levels = list(dict.fromkeys(labels[code] for code in codes))
                named[k] = name, pd.Categorical(column.map(dict(labels)), levels)
            else:
                partly_labelled[name] = labels
    table = from_columns(named, units=units)
    index = pd.RangeIndex(1, len(table) + 1)
    return replace(
        table, index=index, notes=table.notes._replace(value_labels=partly_labelled), from_file=True
    )


def frame_columns(frame: pd.DataFrame) -> Columns:
    """An index that has a name is a column like the others."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return [(str(name), column) for name, column in frame.items()]


def one_of(tables: Mapping[str, Table], request: Request) -> Table:
    return tables[pick({name: table.names for name, table in tables.items()}, request)]
