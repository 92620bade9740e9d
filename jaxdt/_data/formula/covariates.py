"""Convert a table's columns for use in a formula, in the same way for fitting and predicting."""

import ast
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import DataError
from ..expressions.evaluate import value_of
from ..expressions.parse import Expression
from ..labels import level_key
from ..record import WarningLog
from ..sample import MAX_COLUMNS
from ..tables.columns import (
    DOUBTFUL,
    cells_where,
    distinct_text,
    fold,
    is_category,
    is_text,
    looks_numeric,
    quoted,
)
from ..tables.table import Table
from ..units import Unit, convert
from .terms import is_declared

# Text with more than _FEW_LEVELS distinct values is probably not meant as a factor if the values
# are amounts, such as $5, 12% or 1.5 mg, or if there are fewer than _ROWS_PER_LEVEL rows to each.
_FEW_LEVELS, _ROWS_PER_LEVEL = 10, 3
_AMOUNT = re.compile(r"[^\w]{0,3}\d[\d.,:]*+ ?\D{0,8}")


class Use(NamedTuple):
    """What the right side does with a column."""

    factor: bool  # it is only ever the whole of a C(column)
    declared: bool  # it is only ever inside C(...), where whole numbers name the levels
    summed: bool  # it is added or subtracted, so true and false are read as 1.0 and 0.0
    dated: bool  # its .dt accessor is used, so it must keep a date or duration type


class Coding(NamedTuple):
    """How a column of the fitted rows was read, so that new rows are read alike."""

    kind: str  # "number", "whole", "flag", "level", "days" (of a date), "date" or "duration"
    unit: Unit = None
    levels: pd.CategoricalDtype | None = None


def use_of(name: str, expressions: Collection[Expression]) -> Use:
    users = [each for each in expressions if name in each.names]
    nodes = [(each, node) for each in users for node in ast.walk(each.tree)]
    declared = all(map(is_declared, users))
    whole = (each.column(part) for each in users for part in getattr(each.tree, "args", [])[:1])
    operands = (
        each.column(part)
        for each, node in nodes
        if isinstance(getattr(node, "op", None), ast.Add | ast.Sub | ast.USub)
        for part in ast.iter_child_nodes(node)
    )
    dated = (
        inner
        for each, node in nodes
        if isinstance(node, ast.Attribute) and node.attr == "dt"
        for inner in each.within(node)
    )
    factor = declared and list(whole) == [name] * len(users)
    return Use(factor, declared, name in operands, name in dated)


def read(table: Table, name: str, use: Use) -> pd.Series:
    """The column, with text parsed as dates unless it is under C() or has few categories."""
    labels = table.labels(name)
    few = is_category(labels) and len(labels.cat.categories) <= _FEW_LEVELS
    return labels if use.factor or few else table.column(name)


def _warn_of_suspect_levels(
    table: Table, column: pd.Series, use: Use, warning_log: WarningLog
) -> None:
    name, counts = str(column.name), column.value_counts()
    seen: dict[str, str] = {}

    def rows(level: str) -> str:
        return table.name_rows((column == level).to_numpy())

    for level in counts.index:
        usual = seen.setdefault(fold(level) if table.from_file else level.strip(), level)
        if usual != level and not looks_numeric(level):
            warning_log.add(
                "levels",
                f"Column {name} has {level!r} in {rows(level)} and {usual!r} elsewhere. They are "
                "fitted as different levels; if they are one, spell them alike.",
            )
        if level.casefold() in DOUBTFUL and "+" not in counts.index:
            warning_log.add(
                "levels",
                f"Column {name} has {level!r} in {rows(level)}, which is fitted as a level. If "
                f'it means unknown, say so with missing="{level}".',
            )
    amounts = 2 * sum(bool(_AMOUNT.fullmatch(level)) for level in counts.index) > len(counts)
    sparse = len(counts) > len(column) / _ROWS_PER_LEVEL
    if not use.declared and len(counts) > _FEW_LEVELS and (amounts or sparse):
        warning_log.add(
            "levels",
            f"Column {name} is text, such as {counts.index[0][:40]!r}, so it is fitted as a factor "
            f"with {len(counts)} levels in {len(column):,} rows. If it is a quantity, make it "
            f"numbers. If it is a factor, write C({quoted(name)}).",
        )


def _text_levels(table: Table, column: pd.Series, use: Use, warning_log: WarningLog) -> Coding:
    """Code text as a factor, unless it looks like numbers with a data-entry error among them."""
    name, levels = str(column.name), distinct_text(column)
    if not use.declared and cells_where(column, looks_numeric).mean() >= 0.5:
        raise table.refuse_text(column, f" If it is a factor, write C({quoted(name)}).")
    if len(levels) <= MAX_COLUMNS + 1:
        _warn_of_suspect_levels(table, column, use, warning_log)
    elif not use.declared:
        raise table.refuse_text(column, f" As a factor it would have {len(levels):,} levels.")
    return Coding("level", levels=pd.CategoricalDtype(sorted(levels)))


def _spelled_levels(
    table: Table, name: str, column: pd.Series, warning_log: WarningLog
) -> Coding | None:
    """Keep codes such as 8140.1 and 8140.10 as separate levels, though they are equal numbers."""
    if clash := table.notes.spellings.get(name):
        raise DataError(
            f"The file had both {clash[0]} and {clash[1]} in {name}, which were read as one "
            f"number. To keep them as two levels, read it with text=[{name!r}]. If they are one, "
            f"convert the column with .astype('category')."
        )
    spelled = table.spelled(name)
    if spelled.nunique() == column.nunique():
        return None
    first = ~spelled.duplicated().to_numpy()
    second = np.flatnonzero(first)[column[first].duplicated().to_numpy()][0]
    one, other = spelled[(column == column.iloc[second]).to_numpy(bool)].unique()[:2]
    warning_log.add(
        "levels",
        f"Column {name} has {other!r} in {table.name_rows((spelled == other).to_numpy())} and "
        f"{one!r} elsewhere. They are fitted as different levels; if they are one, spell them "
        "alike.",
    )
    return Coding("level", levels=pd.CategoricalDtype(sorted(spelled.unique())))


def coding_of(table: Table, name: str, use: Use, warning_log: WarningLog) -> Coding:
    """Decide what a column of complete rows is."""
    column = read(table, name, use)
    kind = column.dtype.kind
    if is_category(column):
        return Coding("level", levels=column.cat.remove_unused_categories().dtype)
    if is_text(column):
        return _text_levels(table, column, use, warning_log)
    if kind == "m" and is_text(text := table.labels(name)) and text.nunique() <= _FEW_LEVELS:
        warning_log.add(
            "levels",
            f"Column {name} is text, such as {text.iloc[0]!r}, so it is fitted as a factor. For a "
            f"slope, make it numbers. For a factor, write C({quoted(name)}).",
        )
        return Coding("level", levels=pd.CategoricalDtype(sorted(text.unique())))
    if kind == "m" and use.dated:
        return Coding("duration")
    if kind == "M":
        return Coding("date" if use.factor or use.dated else "days")
    if use.factor and (spelled := _spelled_levels(table, name, column, warning_log)):
        return spelled
    if kind == "b" and not use.summed:
        return Coding("flag")
    return Coding(
        "whole" if kind in "iu" and use.declared else "number", value_of(table, name).unit
    )


def _as_levels(table: Table, name: str, known: pd.CategoricalDtype) -> pd.Categorical:
    """Match values to the fitted levels. Others are appended, since arm == "a" can use them."""
    levels = list(known.categories)
    column = table.spelled(name) if all(isinstance(v, str) for v in levels) else table.labels(name)
    codes, values = pd.factorize(column)
    exact, alike = {level: k for k, level in enumerate(levels)}, dict[object, list[int]]()
    for k, level in enumerate(levels):
        alike.setdefault(level_key(level), []).append(k)
    places = []
    for value in values:
        found = [exact[value]] if value in exact else alike.get(level_key(value), [])
        if len(found) > 1:
            raise DataError(
                f"{name} is {value}, which could be the level {levels[found[0]]!r} or "
                f"{levels[found[1]]!r}. Give the column as text."
            )
        places.append(found[0] if found else len(levels))
        levels += [] if found else [value]
    dtype = known if len(levels) == len(exact) else pd.CategoricalDtype(levels, known.ordered)
    return pd.Categorical.from_codes(np.array(places, int)[codes], dtype=dtype)


def encode(table: Table, name: str, coding: Coding) -> object:
    """The values of a column of complete rows."""
    if coding.levels is not None:
        return _as_levels(table, name, coding.levels)
    value, column = value_of(table, name), table.column(name)
    if value.date != (coding.kind in ("date", "days")):
        now, then = ("dates", "numbers") if value.date else ("numbers", "dates")
        raise DataError(
            f"Column {name} holds {now}, and the model was fitted to {then}. Convert it."
        )
    if coding.kind in ("date", "duration"):
        return column.array
    data = convert(value.data, value.unit, coding.unit, f"Column {name}")
    if coding.kind == "flag":
        if (other := ~np.isin(data, (0, 1))).any():
            raise DataError(
                f"Column {name} is not true or false in {table.name_rows(other)}. Correct it."
            )
        return data == 1
    if coding.kind == "whole" and column.dtype.kind in "iu" and value.unit == coding.unit:
        return column.to_numpy(np.int64 if data.max(initial=0) < 2**63 else np.uint64)
    return data
