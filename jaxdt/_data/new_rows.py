"""The covariates of new rows, given as arrays."""

from collections.abc import Sequence

import numpy as np

from .._errors import DataError
from .._types import Floats
from .arrays import measure, named_columns
from .labels import Labels, entries, index_of, shared_index
from .response import require_finite
from .units import convert


def new_covariates(
    X: object, names: Sequence[str], units: Sequence[str | None], *, named: bool
) -> Floats:
    """Other rows of the fitted covariates, matched by name if those were `named` and these are."""
    p = len(names)
    columns, units = named_columns(X), units or (None,) * p
    if columns is None and (row := entries(X)):  # a Series: one row, or the only column
        by_position = [label for label, _ in row] == [str(k) for k in range(len(row))]
        if set(names) <= dict(row).keys() or (p > 1 and not by_position):
            columns = row
    found = [label for label, _ in columns or ()]
    if columns and (named or not set(found).isdisjoint(names)):
        for name in names:
            if found.count(name) != 1:
                how = "two columns" if name in found else "no column"
                raise DataError(f"X has {how} {name}. The model has {', '.join(names)}.")
        columns = [columns[found.index(name)] for name in names]
    if columns and len(columns) == p:
        shared_index(dict(columns))
        parts = [measure(column, name) for name, column in columns]
        values = [convert(m.values, m.unit, units[k], names[k]) for k, m in enumerate(parts)]
        if len({v.size for v in values} - {1}) > 1:
            raise DataError("The columns of X differ in length. Give equally long columns.")
        matrix = np.column_stack(np.broadcast_arrays(*map(np.ravel, values)))
    else:
        matrix, unit, _ = measure(X, "X")
        matrix = np.atleast_1d(matrix)
        if matrix.ndim == 1:
            matrix = matrix[:, None] if p == 1 else matrix[None, :]
        if matrix.ndim != 2 or matrix.shape[1] != p:
            raise DataError(f"X has shape {matrix.shape}. Give it {p} columns, as in the fit.")
        for k in range(p):
            matrix[:, k] = convert(matrix[:, k], unit, units[k], names[k])
    rows = index_of(X)
    labels = Labels(rows=rows if rows is not None and len(rows) == len(matrix) else None)
    for name, column in zip(names, matrix.T, strict=True):
        require_finite(column, f"Column {name}", labels)
    return matrix
