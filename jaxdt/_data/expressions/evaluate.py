"""Evaluate arithmetic on columns, allowing for dates, units and missing values.

It serves the left side of a formula, its limits and `where`. A date is held as days since 1970,
and a condition as 1, 0, or NaN where it is unknown.
"""

import ast
import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import DataError, name_rows
from ..._types import Floats
from ..arrays import EPSILON, epsilon_of, measure, numbers
from ..tables import dates
from ..tables.columns import distinct_text, is_category, is_text, looks_numeric, plain
from ..tables.table import Table
from ..units import DAYS, Rescaled, Unit, convert, converter, rescaled, source_unit
from .parse import Expression, dotted

Context = Mapping[str, object]

FUNCTIONS: dict[str, Callable[..., Floats]] = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "exp2")},
    **{name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "minimum", "maximum")},
    "exp10": lambda values: 10.0**values,
}
_CONSTANTS = {"inf": np.inf, "pi": np.pi}
KNOWN = frozenset({*FUNCTIONS, *_CONSTANTS, "np", "I", "min", "max", "isna"})
# These return one of their arguments, so they keep its unit, and a date stays a date.
_EXTREMES = {"min": np.minimum, "max": np.maximum, "minimum": np.minimum, "maximum": np.maximum}
# These only round their argument or change its sign, so they keep its unit.
_KEEP_UNIT = (np.abs, np.fabs, np.negative, np.floor, np.ceil, np.round, np.rint, np.trunc)
_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type[ast.cmpop], np.ufunc] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


class Value(NamedTuple):
    """The value of an expression: one number, or one for each row."""

    data: Floats
    date: bool = False
    unit: Unit = None
    epsilon: float = EPSILON  # the machine epsilon of the least precise column in it


def value_of(table: Table, name: str, zone: datetime.tzinfo | None = None) -> Value:
    """A column as numbers."""
    column = table.column(name)
    if is_category(column):
        column = plain(column.astype(object))
    if column.dtype.kind in "mM":
        date = column.dtype.kind == "M"
        return Value(dates.days(column, zone), date, None if date else DAYS)
    epsilon = epsilon_of(column.dtype) if isinstance(column.dtype, np.dtype) else EPSILON
    return Value(table.numbers(column), False, table.unit(name), epsilon)


def _logical_and(first: Floats, second: Floats) -> Floats:
    """Three-valued logic, as in SQL: false and unknown is false."""
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def _logical_or(first: Floats, second: Floats) -> Floats:
    return 1 - _logical_and(1 - first, 1 - second)


@dataclass(frozen=True)
class Scope:
    """Evaluates the parts of one expression on the rows of a table."""

    expression: Expression
    table: Table
    context: Context
    zone: datetime.tzinfo | None = None  # the time zone of dates that do not state one

    def refuse(self, node: ast.expr, problem: str) -> DataError:
        part, whole = self.expression.show(node), self.expression.text
        place = whole if node is self.expression.tree else f"{part} in {whole}"
        return DataError(f"{place} {problem}")

    def __call__(self, node: ast.expr) -> Value:
        if name := self.expression.column(node):
            return value_of(self.table, name, self.zone)
        with np.errstate(all="ignore"):  # what is not finite is reported later, with its rows
            match node:
                case ast.Constant():
                    return self._constant(node, node.value)
                case ast.Name() | ast.Attribute():
                    return self._constant(node, self._look_up(node))
                case ast.BinOp(left=left, right=right):
                    return self.combine(node, self(left), self(right))
                case ast.UnaryOp(op=ast.Not(), operand=operand):
                    return Value(1 - self.condition(operand))
                case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                    value = self.number(operand, self(operand))
                    return value._replace(data=-value.data) if isinstance(op, ast.USub) else value
                case ast.BoolOp(op=op, values=values):
                    join = _logical_and if isinstance(op, ast.And) else _logical_or
                    return Value(reduce(join, map(self.condition, values)))
                case ast.Compare(left=left, ops=ops, comparators=others):
                    links = zip([left, *others], ops, others, strict=False)
                    return Value(reduce(_logical_and, (self._compare(*link) for link in links)))
                case ast.Call():
                    return self._call(node)
        raise self.refuse(node, "cannot be computed. Use columns, numbers, dates and functions.")

    @np.errstate(all="ignore")
    def reads_other_rows(self) -> bool:
        """Whether a function in the expression gives other values when half of the rows are gone.

        A summary such as a mean does not count, since it only centres or scales.
        """
        calls = (node for node in ast.walk(self.expression.tree) if isinstance(node, ast.Call))
        half = np.arange(len(self.table)) % 2 == 1
        for call in calls if half.any() else ():
            name = (dotted(call.func) or "").removeprefix("np.")
            if name in KNOWN and name not in self.context:
                continue
            function, columns = self._look_up(call.func), [self(v).data for v in call.args]
            if isinstance(function, np.ufunc) or not (every := self(call).data).ndim:
                continue
            keywords = {str(each.arg): self(each.value).data for each in call.keywords}
            try:
                some = function(  # type: ignore[operator]
                    *(v[half] if v.ndim else v[()] for v in columns),
                    **{k: v[half] if v.ndim else v[()] for k, v in keywords.items()},
                )
                if not np.allclose(numbers(some, name), every[half], 1e-9, 0, equal_nan=True):
                    return True
            except (TypeError, ValueError, ArithmeticError, LookupError):
                return True
        return False

    def number(self, node: ast.expr, value: Value) -> Value:
        if value.date:
            raise self.refuse(node, "uses a date as a number. Subtract another date from it first.")
        return value

    def condition(self, node: ast.expr) -> Floats:
        data = self(node).data
        if not np.isin(data[~np.isnan(data)], (0, 1)).all():
            raise self.refuse(node, "is not true or false. Compare it with something, as in x > 0.")
        return data

    def _look_up(self, node: ast.expr) -> object:
        root, *path = (dotted(node) or "").split(".")
        known = {**FUNCTIONS, **_CONSTANTS, "np": np, **self.context}
        try:
            return reduce(getattr, path, known[root])
        except (KeyError, AttributeError):
            raise self.refuse(
                node,
                "is not known. Columns have no methods here: a difference of dates is already in "
                "days, and NumPy's functions are written np.name().",
            ) from None

    def _constant(self, node: ast.expr, value: object) -> Value:
        if isinstance(value, str):
            try:
                value = dates.read_dates([value], self.table.date_order, self.table.orders_shown)[0]
            except dates.Unreadable as error:
                raise self.refuse(node, str(error)) from None
        if isinstance(value, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
            column = plain(pd.Series([value]))
            date = column.dtype.kind == "M"
            return Value(dates.days(column, self.zone).reshape(()), date, None if date else DAYS)
        data, unit, _ = measure(value, self.expression.show(node))
        if data.ndim or value is None:
            raise self.refuse(node, "is not one number. Make it a column of the table.")
        return Value(data, False, unit)

    def _in_common_unit(self, first: Value, second: Value) -> tuple[Floats, Value]:
        """The second value in the first's unit, and the first with their joint unit and epsilon."""
        data = convert(second.data, second.unit, first.unit, f"Part of {self.expression.text}")
        known = (unit for unit in (first.unit, second.unit) if not isinstance(unit, Rescaled))
        unit = next(filter(None, known), first.unit or second.unit)
        epsilon = max(first.epsilon, second.epsilon)
        return data, Value(first.data, first.date, unit, epsilon)

    def combine(self, node: ast.BinOp, left: Value, right: Value) -> Value:
        """Apply the node's operator to two values, and work out the unit of the result."""
        if (function := _ARITHMETIC.get(type(node.op))) is None:
            raise self.refuse(node, "has an operator that is not arithmetic. Use + - * / or **.")
        epsilon = max(left.epsilon, right.epsilon)
        if function is np.subtract and left.date and right.date:
            return Value(left.data - right.data, False, DAYS, epsilon)
        if function in (np.add, np.subtract):
            if right.date and (left.date or function is np.subtract):
                raise self.refuse(
                    node,
                    "cannot be computed, since a date can only be subtracted from another date. "
                    "Check that both columns hold dates.",
                )
            if left.date or right.date:
                one, other = (
                    convert(v.data, v.unit, DAYS, self.expression.text) for v in (left, right)
                )
                return Value(function(one, other), True, None, epsilon)
            data, common = self._in_common_unit(left, right)
            return common._replace(data=function(left.data, data))
        left, right = self.number(node, left), self.number(node, right)
        data, unit = right.data, None
        if left.unit and right.unit:
            if converter(source_unit(right.unit), source_unit(left.unit)):
                # A ratio of like quantities is a pure number, and a remainder is like them.
                data, common = self._in_common_unit(left, right)
                unit = common.unit if function is np.mod else None
        elif function is np.multiply:
            unit = rescaled(left.unit, right.data) or rescaled(right.unit, left.data)
        elif function in (np.divide, np.floor_divide):
            unit = rescaled(left.unit, 1 / right.data)
        return Value(function(left.data, data), False, unit, epsilon)

    def _call(self, node: ast.Call) -> Value:
        name = (dotted(node.func) or "").removeprefix("np.")
        if name == "isna" and len(node.args) == 1:
            column = self.expression.column(node.args[0])
            data = self.table.column(column) if column else self(node.args[0]).data
            return Value(np.asarray(pd.isna(data), float))
        values = [self(argument) for argument in node.args]
        if name == "I" and len(values) == 1:
            return values[0]
        if name in _EXTREMES and name not in self.context and len(values) > 1:
            found = values[0]
            for value in values[1:]:
                self._require_same_kind(node, found, value)
                data, common = self._in_common_unit(found, value)
                found = common._replace(data=_EXTREMES[name](found.data, data))
            return found
        function = self._look_up(node.func)
        arguments = [self.number(node, value).data[()] for value in values]
        keywords = {str(keyword.arg): self(keyword.value).data[()] for keyword in node.keywords}
        try:
            data, unit, _ = measure(function(*arguments, **keywords), self.expression.show(node))  # type: ignore[operator]
        except (TypeError, ValueError, ArithmeticError, LookupError) as error:
            raise self.refuse(node, f"cannot be computed ({error}). Check its arguments.") from None
        if data.shape not in ((), (len(self.table),)):
            raise self.refuse(node, "does not give one number for each row. Use another function.")
        epsilon = max((value.epsilon for value in values), default=EPSILON)
        keeps_unit = values and any(function is known for known in _KEEP_UNIT)
        return Value(data, False, values[0].unit if keeps_unit else unit, epsilon)

    def _require_same_kind(self, node: ast.expr, first: Value, second: Value) -> None:
        if first.date != second.date:
            raise self.refuse(node, "sets a date beside a number. Write dates as '2003-12-31'.")

    def _text(self, node: ast.expr) -> pd.Series | None:
        """The column that the node names, if it holds labels."""
        if (name := self.expression.column(node)) is None:
            return None
        column = self.table.column(name)
        cells = distinct_text(column) if is_text(column) or is_category(column) else []
        return column.astype(object) if cells else None

    def _compare_labels(self, column: pd.Series, op: ast.cmpop, other: ast.expr) -> Floats | None:
        """Compare labels with a label. None if the comparison is of numbers after all."""
        if (labels := self._text(other)) is not None:
            same, unknown = column == labels, column.isna() | labels.isna()
        elif isinstance(other, ast.Constant) and isinstance(other.value, str):
            if other.value not in (levels := distinct_text(column)):
                listed = name_rows([repr(level[:40]) for level in sorted(levels)], "level", 20)
                raise self.refuse(other, f"never occurs in {column.name}, which has {listed}.")
            same, unknown = column == other.value, column.isna()
        else:
            return None
        if not isinstance(op, ast.Eq | ast.NotEq):
            raise self.refuse(
                other, f"cannot be ordered against the text in {column.name}. Use in."
            )
        return np.where(unknown, np.nan, same == isinstance(op, ast.Eq))

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Floats:
        if isinstance(op, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set):
                raise self.refuse(right, "is not a list. Write it as [1, 2] or ['a', 'b'].")
            equal = (self._compare(left, ast.Eq(), item) for item in right.elts)
            among = reduce(_logical_or, equal, np.zeros(()))
            return among if isinstance(op, ast.In) else 1 - among
        if (function := _COMPARISONS.get(type(op))) is None:
            raise self.refuse(left, "is compared with 'is'. Use ==, or isna() for a missing value.")
        for one, other in ((left, right), (right, left)):
            if (text := self._text(one)) is not None:
                if (found := self._compare_labels(text, op, other)) is not None:
                    return found
            elif isinstance(other, ast.Constant) and looks_numeric(str(other.value)):
                other.value = float(str(other.value))  # a quoted number, as in code == "7"
        first, second = self(left), self(right)
        self._require_same_kind(left, first, second)
        data, common = self._in_common_unit(first, second)
        if common.epsilon > EPSILON:  # 0.1 must equal the 0.1 that was stored as float32
            first, data = first._replace(data=first.data.astype("f4")), data.astype("f4")
        return np.where(np.isnan(first.data) | np.isnan(data), np.nan, function(first.data, data))
