"""A formula's limit: a number, a date, a column, an expression in columns, or an array."""

import ast
import datetime

import numpy as np

from ..._errors import DataError
from ..._types import Floats
from ..expressions.evaluate import KNOWN, Context, Scope, Value
from ..expressions.parse import Expression, UnreadableExpression
from ..expressions.per_row import PerRow
from ..labels import name_of
from ..record import UNNAMED
from ..tables import dates
from ..tables.containers import beside
from ..tables.table import Table
from ..units import convert


def names_a_date(limit: PerRow) -> bool:
    """Whether the limit is an array of dates, or an expression with a date written in it."""
    if limit.own is not None:
        return limit.own.column(limit.expression.names[0]).dtype.kind == "M"
    parts = ast.walk(limit.expression.tree)
    return any(isinstance(p, ast.Constant) and isinstance(p.value, str) for p in parts)


def _unreadable(text: str, side: str) -> DataError:
    return DataError(
        f"The {side} limit {text!r} cannot be computed: it is not a column, a number, a date or an "
        "expression. Write a number with a decimal point and a date as 2003-12-31. Inside an "
        "expression, put `backticks` around a name that has spaces or symbols or is a keyword."
    )


def _from_text(text: str, side: str, table: Table, context: Context) -> PerRow:
    if table.matches(text):
        return PerRow(Expression.of_column(text, table), None, text)
    try:
        return _from_values(float(text.replace("\u2212", "-")), side, table)
    except ValueError as error:
        if isinstance(error, DataError):
            raise
    if dates.written(text):
        expression = Expression(repr(text), table)
    elif dates.is_duration(text):
        return _from_values(dates.read_durations([text])[0], side, table)._replace(given=text)
    else:
        try:
            expression = Expression(text, table, {*KNOWN, *context})
        except UnreadableExpression:
            raise _unreadable(text, side) from None
        if isinstance(expression.tree, ast.Tuple):  # a decimal comma, as in 19,5
            raise _unreadable(text, side)
    expression.text = text
    return PerRow(expression, None, text)


def _from_values(values: object, side: str, table: Table) -> PerRow:
    own = beside(table, values, side)
    column = own.column(side)
    if column.isna().all():
        raise DataError(f"{side} has no value. Give a column's name, numbers, dates or None.")
    given: str | float | None = name_of(values) or UNNAMED
    if not hasattr(values, "__len__") or getattr(values, "shape", None) == ():
        plain = column.dtype.kind in "iuf" and own.unit(side) is None
        given = float(column.iloc[0]) if plain else str(values)
    unbounded = isinstance(given, float) and np.isinf(given)
    return PerRow(Expression.of_column(side, own), own, None if unbounded else given)


def read_limit(given: object, side: str, table: Table, context: Context) -> PerRow | None:
    if given is None:
        return None
    if isinstance(given, str):
        return _from_text(given if table.matches(given) else given.strip(), side, table, context)
    return _from_values(given, side, table)


def limit_values(
    limit: PerRow,
    table: Table,
    first: Value,
    response: str,
    context: Context,
    zone: datetime.tzinfo | None,
) -> tuple[Floats, Value]:
    """The limit converted to the unit of the left side's `first` column, and its value before."""
    text = str(limit.given or limit.expression.text)
    value = Scope(limit.expression, limit.home(table), context, zone)(limit.expression.tree)
    if value.date != first.date and np.isfinite(value.data).any():
        kinds = ("a date", "numbers") if value.date else ("a number", "dates")
        raise DataError(
            f"The limit {text} is {kinds[0]}, and {response} holds {kinds[1]}. Limits are on the "
            "scale of the first column on the left. Write dates as 2003-12-31, and put a column "
            "of dates first, as in diagnosis - birth."
        )
    data = convert(value.data, value.unit, first.unit, f"The limit {text}")
    return np.broadcast_to(data, len(table)), value
