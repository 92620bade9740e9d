"""One view of a table, whether it is a data frame or came from a file."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, name_rows
from .._types import Floats


def fold(name: str) -> str:
    """A name without the differences that people introduce: case, spaces, dots and underscores."""
    return re.sub(r"[\s_.]", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Table:
    """Columns are read on demand, so that a fault in one that is not used does no harm."""

    names: Sequence[str]
    read: Callable[[int], pd.Series]  # its index labels the rows
    noun: str = "row"
    from_file: bool = False

    def matches(self, name: str) -> list[int]:
        exact = [k for k, other in enumerate(self.names) if other == name]
        if exact or not self.from_file:
            return exact
        return [k for k, other in enumerate(self.names) if fold(other) == fold(name)]

    def find(self, name: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            places = name_rows([k + 1 for k in found], "column")
            raise DataError(f"The name {name!r} fits {places}. Rename all but one of them.")
        if not found:
            folded = {fold(other): other for other in self.names}
            close = difflib.get_close_matches(fold(name), folded, 1, 0.5)
            hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
            if close and not folded[close[0]].isidentifier():
                hint += " In a formula, put it in `backticks`."
            listed = name_rows([repr(other[:40]) for other in self.names], "column", 20)
            raise DataError(f"There is no column {name!r}.{hint} The table has {listed}.")
        return found[0]

    def column(self, name: str) -> pd.Series:
        return self.read(self.find(name)).rename(name)

    def refuse_text(self, column: pd.Series, remedy: str = "") -> DataError:
        """The error for a column that should hold numbers, naming the cells that do not."""
        text = column[column.notna() & ~looks_numeric(column)]
        if self.from_file and column.astype(str).str.fullmatch(r"[-+]?[\d.,' ]*[.,]\d{3}").any():
            remedy += (
                " If a comma or point groups thousands or marks decimals, say which is the decimal "
                "mark with --decimal . or --decimal ,"
            )
        if text.empty:
            problem = f"holds numbers as text, such as {column.dropna().iloc[0]!r}. Convert it."
        else:
            problem = (
                f"is not a number in {name_rows(text.index, self.noun)} (first: "
                f"{str(text.iloc[0])[:40]!r}). Correct it, or leave it empty if it is unknown."
            )
        return DataError(f"Column {column.name} {problem}{remedy}")

    def numbers(self, column: pd.Series) -> Floats:
        column = column.infer_objects()
        if column.isna().all():
            return np.full(len(column), np.nan)
        if column.dtype.kind not in "biuf":
            raise self.refuse_text(column)
        return column.to_numpy(dtype=float, na_value=np.nan)


def looks_numeric(column: pd.Series) -> Any:
    return column.astype(str).str.fullmatch(r"\s*[-+]?([\d.,]*\d\.?([eE][-+]?\d+)?|[iI]nf)\s*")


def _from_narwhals(column: Any) -> pd.Series:
    import narwhals

    if column.dtype in (narwhals.Categorical, narwhals.String):  # their levels have no order
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype == narwhals.Decimal:
        column = column.cast(narwhals.Float64)
    return column.to_pandas()


def as_table(data: Any) -> Table:
    if isinstance(data, Table):
        return data
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"data is not a table ({error}). Give equally long columns.") from None
    if not isinstance(data, pd.DataFrame):
        import narwhals

        frame = narwhals.from_native(data, pass_through=True)
        frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
        if isinstance(frame, narwhals.DataFrame):
            return Table(frame.columns, lambda k: _from_narwhals(frame[frame.columns[k]]))
        if not hasattr(data, "to_pandas"):
            raise DataError(
                f"data is a {type(data).__name__}. Give a pandas or polars data frame, or a "
                "dictionary of columns."
            )
        data = data.to_pandas()
    return Table([str(name) for name in data.columns], lambda k: data.iloc[:, k])
