"""Check a formula's columns, before any transformation, for likely data-entry errors."""

import re
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from ..._errors import DataError
from ..._types import Flags, Floats
from ..labels import Labels
from ..record import WarningLog
from ..tables import dates
from ..tables.columns import cells_where, plain, quoted
from ..tables.missing_codes import Code, spell_code
from ..tables.table import Table
from . import entry_errors

_TOTALS = (
    "total|totals|totale|totaal|totaux|sum|summe|somme|suma|gesamt|insgesamt|итого|всего|合计|合計|总计"
    "|mean|average|avg|median|mittelwert|durchschnitt|moyenne|promedio|overall"
)
# "Total", "Grand total:", "Total (n = 40)", "North Total", but not "total hip replacement".
_SUMMARY = re.compile(rf"(.{{0,40}} )?(sub-?)?({_TOTALS})( ?\(.{{0,40}}\))?:?", re.IGNORECASE)
# A row's title stands in the index or in one of the first columns.
_TITLE_COLUMNS = 2
# Databases and spreadsheets write these for a date that is unknown or has not come.
_EARLY = "0001-01-01", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"
_LATE = "2099-12-31", "2999-12-31", "9999-01-01", "9999-09-09", "9999-12-31"
_NO_DATES = set(np.array([*_EARLY, *_LATE], "datetime64[D]").astype(float).tolist())


def _mentions_totals(column: pd.Series) -> bool:
    """A quick substring search, which spares most columns a regular expression on every cell."""
    if column.dtype.kind not in "OU":
        return False
    text = "\n".join(map(str, column.tolist())).casefold()
    return any(word in text for word in _TOTALS.split("|"))


def _titled_rows(table: Table) -> list[tuple[Flags, str]]:
    """The rows that call themselves totals or averages, and the first one's title."""
    columns, found = [pd.Series(table.index.get_level_values(0))], []
    for k in range(min(_TITLE_COLUMNS, len(table.names))):
        with suppress(DataError):
            columns.append(table.cells(k))
    for column in filter(_mentions_totals, columns):
        with suppress(DataError):
            column = plain(column)
            rows = cells_where(column, lambda cell: _SUMMARY.fullmatch(cell.strip()))
            others = column[~rows].dropna() if rows.any() else column[:0]
            # Among ratings, "average" is a level. Among names, or at the very end, it is a title.
            at_end = rows[-rows.sum() :].all() and rows.sum() == column[rows].nunique()
            if 0 < rows.sum() < len(rows) / 2 and (at_end or others.nunique() >= len(others) / 2):
                found.append((rows, str(column[rows].iloc[0])))
    return found


def _numbers(table: Table, names: Collection[str]) -> dict[str, Floats]:
    """The columns that hold plain numbers. Text is left alone, since its rows may be left out."""
    places = {name: table.find(name) for name in names}
    found = {
        n: table.timed(k) for n, k in places.items() if table.stored(k).values.dtype.kind in "iuf"
    }
    return {name: table.numbers(v) for name, v in found.items() if v.dtype.kind in "iuf"}


def warn_of_summary_rows(
    whole: Table, names: Collection[str], kept: Flags, warning_log: WarningLog
) -> None:
    """Totals are those of the `whole` table, and matter only in the rows that are `kept`."""
    labels, columns = Labels(rows=whole.index, noun=whole.noun), _numbers(whole, names)
    rows = (
        entry_errors.summary_rows(list(columns.values())) if columns else np.zeros(len(whole), bool)
    )
    titled = [(found, title) for found, title in _titled_rows(whole) if (found & kept).any()]
    rows = np.any([rows, *(found for found, _ in titled)], axis=0) & kept
    entry_errors.warn_of_summary_rows(rows, labels, warning_log, titled[0][1] if titled else None)


def _declare_missing(table: Table, name: str, code: float) -> str:
    """Advise `missing=`, for this column alone if the code is a value of another column too."""
    text, others = spell_code(code), table.columns_read() - {table.find(name)}
    shared = any(Code(text).find(table.stored(k).values).any() for k in others)
    return f'say so with missing="{name}={text}"' if shared else f'say so with missing="{text}"'


def warn_of_values(
    table: Table, names: Collection[str], limits: Collection[str], warning_log: WarningLog
) -> None:
    """Codes for missing values in the rows that are fitted, and numbers that are not quantities."""
    labels = Labels(rows=table.index, noun=table.noun)
    used = dict.fromkeys([*names, *limits])
    for name, values in _numbers(table, used).items():
        remedy = partial(_declare_missing, table, name)
        entry_errors.warn_of_codes(
            {name: values}, labels, warning_log, remedy, limits=name not in names
        )
        named = table.notes.value_labels.get(table.names[table.find(name)], {})
        for code in [code for code in named if (values == code).any()][:1]:
            warning_log.add(
                "value_labels",
                f"{name} is used as numbers, and its {spell_code(code)} in "
                f"{labels.name(values == code)} is labelled {named[code]!r}. If that means "
                f"unknown, {remedy(code)}. If the column is a factor, write C({quoted(name)}).",
            )
        if dates.are_compact(values):
            warning_log.add(
                "compact_dates",
                f"{name} seems to hold dates, such as {values[0]:.0f}, and is used as plain "
                "numbers, whose differences are not days. Write them as YYYY-MM-DD.",
            )
    for name in used:
        if message := table.offsets_warning(table.find(name)):
            warning_log.add("dates", message)
    for name in names:
        if (column := table.column(name)).dtype.kind == "M":
            values = dates.days(column.dt.tz_localize(None))  # codes are in local time
            for code in entry_errors.missing_codes(values, _NO_DATES.__contains__):
                warning_log.add(
                    "missing_code",
                    f"{name} is {dates.show_date(code)} in {labels.name(values == code)}, far from "
                    "its other dates. If that is a code for a missing value, say so with "
                    f'missing="{dates.show_date(code)}".',
                )
