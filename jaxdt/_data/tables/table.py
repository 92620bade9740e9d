"""One view of a table, whether it is a data frame or came from a file."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import DataError, name_rows
from ..._types import Flags, Floats
from . import dates
from .columns import (
    NO_NUMBER,
    SPREADSHEET_ERROR,
    UNCALCULATED,
    cells_where,
    distinct_text,
    fold,
    is_category,
    is_text,
    looks_numeric,
    plain,
    quoted,
)
from .missing_codes import Code

# Whether a column of text holds dates is judged from this many of its distinct cells.
_SAMPLED = 200


class Notes(NamedTuple):
    """What a file says of its columns, by their names. A data frame keeps it in `attrs`."""

    units: Mapping[str, str] = {}
    value_labels: Mapping[str, Mapping[float, str]] = {}  # where only some values have one
    spellings: Mapping[str, Sequence[str]] = {}  # two cells that were read as one number
    warnings: Mapping[str, str] = {}


class Stored(NamedTuple):
    values: pd.Series
    coded: Mapping[str, Flags]  # the rows that each missing-value code emptied


@dataclass(frozen=True)
class Table:
    """Columns are read on demand, so that a fault in one that is not used does no harm."""

    names: Sequence[str]
    index: pd.Index  # what messages call the rows
    cells: Callable[[int], pd.Series]
    parse: Callable[[pd.Series], pd.Series] | None = None  # finds the numbers in cells of text
    notes: Notes = Notes()  # noqa: RUF009
    noun: str = "row"
    from_file: bool = False
    labelled: bool = False  # whether the index is the user's, and so is matched
    date_order: str | None = None
    compact_dates: bool = False  # whether numbers such as 19990131 are dates
    codes: tuple[Code, ...] = ()
    whole: "Table | None" = None  # the table from which these rows were taken
    _stored: dict[int, Stored] = field(default_factory=dict, init=False, repr=False)
    _timed: dict[int, pd.Series] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.index)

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

    def name_rows(self, where: Flags) -> str:
        return name_rows(self.index[where], self.noun)

    def unit(self, name: str) -> str | None:
        k = self.find(name)
        self.stored(k)  # some containers give the unit only with the column
        return self.notes.units.get(self.names[k])

    def take(self, rows: Flags) -> "Table":
        """Select rows. Text is parsed again, since the cells that were not numbers may be gone."""
        if rows.all():
            return self
        table = replace(
            self, index=self.index[rows], cells=lambda k: self.cells(k)[rows], whole=self
        )
        for k, (values, coded) in self._stored.items():
            if k in self._timed or not is_text(values):
                table._stored[k] = Stored(values[rows], {c: at[rows] for c, at in coded.items()})
        table._timed.update({k: values[rows] for k, values in self._timed.items()})
        return table

    def stored(self, k: int) -> Stored:
        """The column at position `k`, with missing-value codes blanked and dates still as text."""
        if k not in self._stored:
            values = self.cells(k).set_axis(self.index).rename(self.names[k])
            codes = [
                code for code in self.codes if code.column is None or k in self.matches(code.column)
            ]
            coded = {code.rule: np.zeros(len(self), bool) for code in codes}
            # Codes are sought before parsing, since a code such as "unknown" would keep the
            # column as text, and again after it, since -99 must also match the cell "-99.0".
            for step in (self.parse or plain, plain) if codes else ():
                for code in codes:
                    if (found := code.find(values)).any():
                        coded[code.rule] |= found
                        whole = values.dtype.kind in "iu"
                        values = (values.convert_dtypes() if whole else values).mask(found)
                values = step(values)
            self._stored[k] = Stored(values if codes else (self.parse or plain)(values), coded)
        return self._stored[k]

    def columns_read(self) -> set[int]:
        """The positions of the columns that have been asked for so far."""
        return set(self._stored) | (set() if self.whole is None else self.whole.columns_read())

    def labels(self, name: str) -> pd.Series:
        """A column in which dates are left as text. A spreadsheet error in it is refused."""
        values = self.stored(self.find(name)).values.rename(name)
        if (errors := cells_where(values, SPREADSHEET_ERROR.fullmatch)).any():
            if values[errors].iloc[0] == UNCALCULATED:
                raise DataError(
                    f"Column {name} has formulas that were never calculated, in "
                    f"{self.name_rows(errors)}. Open the workbook in a spreadsheet and save it."
                )
            raise DataError(
                f"Column {name} holds the spreadsheet error {values[errors].iloc[0]} in "
                f"{self.name_rows(errors)}. Correct it, or leave it empty if it is unknown."
            )
        return values

    def spelled(self, name: str) -> pd.Series:
        """A column as its file spells it, where 8140.1 is not 8140.10."""
        values = self.labels(name)
        if self.parse is None or is_text(values):
            return values
        return self.cells(self.find(name)).set_axis(self.index).rename(name).where(values.notna())

    def orders_shown(self) -> set[str]:
        """The orders of day and month that the table's dates show."""
        return self._orders if self.whole is None else self.whole.orders_shown()

    @cached_property
    def _orders(self) -> set[str]:
        shown = set()
        for k in range(len(self.names)):
            with suppress(DataError):
                cells = distinct_text(self.stored(k).values)
                if any(map(dates.written, cells[:_SAMPLED])):
                    shown |= dates.orders_shown(map(dates.written, cells))
        return shown

    def _parse_times(self, values: pd.Series) -> pd.Series | None:
        """Text as dates or as durations, if most of it is spelled as one of them."""
        cells = [cell for cell in distinct_text(values) if cell.casefold() not in NO_NUMBER]
        some = cells[:_SAMPLED]
        try:
            if 2 * sum(dates.written(cell) is not None for cell in some) > len(some):
                found = dates.read_dates(cells, self.date_order, self.orders_shown)
            elif is_text(values) and dates.are_durations(some):
                found = dates.read_durations(cells)
            else:
                return None
        except dates.Unreadable as error:
            rows = self.name_rows(values.isin([error.cell]).to_numpy())
            raise DataError(
                f"Column {values.name} has {error.cell[:40]!r} in {rows}, which {error} If the "
                f"column is a factor, write C({quoted(values.name)})."
            ) from None
        places = pd.Index(cells, dtype=object).get_indexer(values.astype(object))
        return pd.Series(found.array.take(places, allow_fill=True), self.index)

    def timed(self, k: int) -> pd.Series:
        """The column at position `k`, with dates and durations in text read as such."""
        values = self.stored(k).values
        if self.compact_dates and values.dtype.kind in "iuf" and k not in self._timed:
            known = values.dropna().to_numpy(float)
            if dates.are_compact(known):
                text = {
                    v: f"{v // 10000:.0f}-{v // 100 % 100:02.0f}-{v % 100:02.0f}"
                    for v in set(known)
                }
                values = values.astype(float).map(text).astype(object)
        if (
            (is_text(values) or is_category(values))
            and k not in self._timed
            and (found := self._parse_times(values)) is not None
        ):
            self._timed[k] = found
        return self._timed.get(k, values)

    def offsets_warning(self, k: int) -> str | None:
        """The warning to give if the dates at position `k` had UTC offsets that were dropped."""
        column = self.timed(k)
        if column.dtype.kind != "M" or column.dt.tz is not None:
            return None
        first = map(dates.written, distinct_text(self.stored(k).values[column.notna()][:1]))
        if not any(date and date.zone for date in first):
            return None
        return (
            f"The UTC offsets in {self.names[k]} fit no single time zone. Each date keeps its "
            "local day and time, and differences between dates ignore the offsets. For elapsed "
            "time, write the dates in UTC, as pandas.to_datetime(column, utc=True) does."
        )

    def column(self, name: str) -> pd.Series:
        self.labels(name)
        return self.timed(self.find(name)).rename(name)

    def refuse_text(self, column: pd.Series, remedy: str = "") -> DataError:
        """The error for a column that should hold numbers, naming the cells that do not."""
        text = column[cells_where(column, lambda cell: not looks_numeric(cell))]
        grouped = any(looks_numeric(c) and c[-4:-3] in (".", ",") for c in distinct_text(column))
        if self.from_file and grouped:
            remedy += (
                " If a comma or point groups thousands or marks decimals, say which is the decimal "
                'mark with decimal="." or decimal=",".'
            )
        if text.empty:
            problem = f"holds numbers as text, such as {column.dropna().iloc[0]!r}. Convert it."
        else:
            problem = (
                f"is not a number in {name_rows(text.index, self.noun)} (first: "
                f"{str(text.iloc[0])[:40]!r}). Correct it, or if it means unknown, leave it empty "
                "or name it with missing=."
            )
            if not self.from_file and any(map(looks_numeric, distinct_text(column))):
                problem += (
                    " Its numbers are text too, so convert them, as "
                    "pandas.to_numeric(column, errors='coerce') does."
                )
            if self.parse is None:  # only in a text file or a workbook is text parsed as numbers
                problem += (
                    " Any numbers stored as text must be converted too, by pandas.to_numeric."
                )
        return DataError(f"Column {column.name} {problem}{remedy}")

    def numbers(self, column: pd.Series) -> Floats:
        """A column that is not dates or durations. True and false, as text too, are 1 and 0."""
        if column.isna().all():
            return np.full(len(column), np.nan)
        if is_category(column):
            column = plain(column.astype(object))
        if is_text(column):
            if not {cell.casefold() for cell in distinct_text(column)} <= {"true", "false"}:
                raise self.refuse_text(column)
            return np.where(column.isna(), np.nan, cells_where(column, lambda c: c[0] in "tT"))
        return column.to_numpy(dtype=float, na_value=np.nan)
