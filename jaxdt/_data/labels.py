"""Labels of rows and coefficients. Labelled input is matched by label, never by position."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._errors import DataError, name_rows
from .._types import Flags, Ints
from .arrays import is_pandas, named_columns
from .units import unit_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Labels:
    """What messages call the response, its limits and the rows."""

    response: str = "y"
    lower: str = "lower"
    upper: str = "upper"
    rows: "pd.Index | None" = None  # a label for each row; positions from zero if None
    noun: str = "row"
    unit: str | None = None  # the physical unit of the response
    as_date: Callable[[float], str] | None = None  # writes a response, if it is a date

    def show(self, value: float) -> str:
        """A value of the response, with its unit."""
        if self.as_date is not None:
            return self.as_date(value)
        return f"{value:.6g}" + (f" {self.unit}" if self.unit else "")

    def take(self, rows: Flags) -> "Labels":
        """The labels of a subset of the rows. Each row keeps its original label or position."""
        import pandas as pd

        return replace(self, rows=pd.Index(self.of(rows), tupleize_cols=False))

    def of(self, where: Flags | Ints) -> list[object]:
        positions = np.flatnonzero(where) if where.dtype == bool else np.asarray(where, int)
        return list((positions if self.rows is None else self.rows[positions]).tolist())

    def name(self, where: Flags | Ints) -> str:
        return name_rows(self.of(where), self.noun)


def index_of(values: object) -> "pd.Index | None":
    """The row labels of a pandas or xarray object."""
    if type(values) is np.ndarray:
        return None
    if is_pandas(values, "Series") or is_pandas(values, "DataFrame"):
        return values.index
    if hasattr(type(values), "indexes") and hasattr(values, "indexes"):
        return values.indexes.get(next(iter(getattr(values, "dims", ())), None))
    return None


def name_of(values: object) -> str | None:
    name = getattr(values, "name", None)
    return str(name) if isinstance(name, str | int) and name else None


def shared_index(inputs: Mapping[str, object]) -> "pd.Index | None":
    """The row labels that the labelled inputs share. Inputs that disagree are refused."""
    indexes = []
    for name, values in inputs.items():
        parts = values.values() if isinstance(values, Mapping) else [values]
        indexes += [(name, index) for index in map(index_of, parts) if index is not None]
    for name, index in indexes[1:]:
        first_name, first = indexes[0]
        if len(index) == len(first) and not index.equals(first):
            same = index.isin(first).all() and first.isin(index).all()
            how = "the same row labels in different orders" if same else "different row labels"
            raise DataError(
                f"{first_name} and {name} have {how}, so their rows may not belong together. "
                "Take them from one data frame, or pass NumPy arrays to pair them by position."
            )
    return indexes[0][1] if indexes else None


def labels_for(y: object, **others: object) -> Labels:
    """Name the response and the rows as the inputs do."""
    response = name_of(y) or "y"
    rows = shared_index({response: y, **others})
    fits = rows is not None and hasattr(y, "__len__") and len(rows) == len(y)
    return Labels(response, rows=rows if fits else None, unit=unit_of(y))


def columns_as_rows(weights: object, rows: "pd.Index | None") -> object:
    """If the columns of `weights` are the data's row labels, put them in the rows' order."""
    if rows is None or not is_pandas(weights, "DataFrame") or not weights.columns.is_unique:
        return weights
    return weights[rows] if rows.is_unique and rows.isin(weights.columns).all() else weights


def level_key(level: object) -> object:
    """A key under which 1, 1.0 and "1" are the same factor level, as are True and "TRUE"."""
    text = str(level).strip()
    try:
        return float(text)
    except ValueError:
        return {"true": 1.0, "false": 0.0}.get(text.casefold(), text)


def default_names(p: int) -> tuple[str, ...]:
    return tuple(f"x{k + 1}" for k in range(p))


def entries(values: object) -> list[tuple[str, object]] | None:
    """The labelled parts of a dict, a Series or a table, or None if they have only positions."""
    if is_pandas(values, "Series"):
        return [(str(label), value) for label, value in values.items()]
    return named_columns(values)


def by_name(values: object, names: Sequence[str], what: str, absent: object = ...) -> object:
    """`values` as a list in the order of the coefficients `names`, if it has labels.

    A coefficient that it does not name gets `absent`, or is an error if `absent` is not given.
    Unlabelled values are returned unchanged. A Series or a data frame is read by position if none
    of its labels is a coefficient's, and either they are 0, 1, ... or the coefficients are unnamed.
    """
    if (labelled := entries(values)) is None:
        return values
    labels, given = [label for label, _ in labelled], dict(labelled)
    numbered = labels == [str(k) for k in range(len(labels))]
    unnamed = tuple(names) == default_names(len(names))
    positional = (numbered or unnamed) and not isinstance(values, Mapping)
    if positional and given.keys().isdisjoint(names):
        return list(given.values()) if len(given) == len(labels) else values
    problems = [f"names {label} twice" for label in given if labels.count(label) > 1]
    problems += [f"names {label}, which is no coefficient" for label in given if label not in names]
    problems += [f"lacks {name}" for name in names if name not in given and absent is ...]
    if problems:
        raise DataError(
            f"{what} {problems[0]}. Label it with the coefficients: {', '.join(names)}."
        )
    return [given.get(name, absent) for name in names]
