"""A formula's limit: a number, a date, a column, an expression in columns, or an array."""

import ast
import datetime
from typing import NamedTuple

import numpy as np

from .._errors import DataError
from .._types import Flags, Floats
from . import dates
from .evaluate import KNOWN, Context, Scope, Value
from .expression import Expression
from .frames import beside
from .labels import name_of
from .record import UNNAMED
from .table import Table
from .units import convert


class Limit(NamedTuple):
    expression: Expression
    own: Table | None  # holds the values, if they were not given as text
    given: str | float | None  # for the record

    def names_a_date(self) -> bool:
        if self.own is not None:
            return self.own.column(self.expression.names[0]).dtype.kind == "M"
        parts = ast.walk(self.expression.tree)
        return any(isinstance(p, ast.Constant) and isinstance(p.value, str) for p in parts)

    def take(self, rows: Flags) -> "Limit":
        return self if self.own is None else self._replace(own=self.own.take(rows))

    def home(self, table: Table) -> Table:
        return table if self.own is None else self.own

    def gaps(self, table: Table) -> dict[str, Flags]:
        home = self.home(table)
        return {name: home.column(name).isna().to_numpy() for name in self.expression.names}


def _from_text(text: str, side: str, table: Table, context: Context) -> Limit:
    if table.matches(text):
        return Limit(Expression.of_column(text, table), None, text)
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
        except DataError as error:
            if "cannot be read" not in str(error):
                raise
            raise DataError(
                f"The {side} limit {text!r} is not a column, a number, a date or an expression. "
                "Write a number with a decimal point and a date as 2003-12-31, and put "
                "`backticks` around a name with spaces inside an expression."
            ) from None
    expression.text = text
    return Limit(expression, None, text)


def _from_values(values: object, side: str, table: Table) -> Limit:
    own = beside(table, values, side)
    column = own.column(side)
    if column.isna().all():
        raise DataError(f"{side} has no value. Give a column's name, numbers, dates or None.")
    given: str | float | None = name_of(values) or UNNAMED
    if not hasattr(values, "__len__") or getattr(values, "shape", None) == ():
        plain = column.dtype.kind in "iuf" and own.unit(side) is None
        given = float(column.iloc[0]) if plain else str(values)
    unbounded = isinstance(given, float) and np.isinf(given)
    return Limit(Expression.of_column(side, own), own, None if unbounded else given)


def read_limit(given: object, side: str, table: Table, context: Context) -> Limit | None:
    if given is None:
        return None
    if isinstance(given, str):
        return _from_text(given if table.matches(given) else given.strip(), side, table, context)
    return _from_values(given, side, table)


def limit_values(
    limit: Limit,
    table: Table,
    first: Value,
    response: str,
    context: Context,
    zone: datetime.tzinfo | None,
) -> tuple[Floats, Value]:
    """The limit in the unit of the left side's `first` column, and as it was."""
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
