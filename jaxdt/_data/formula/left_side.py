"""The left side of a formula: a monotone function of its first column, applied to the limits too.

A row is seen when L <= y <= R, which is f(L) <= f(y) <= f(R) for an increasing f. The function may
differ from row to row, as ``mag - DM`` does. Only those known to be monotone are accepted, since
any other would not turn the window into an interval.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._errors import DataError
from ..._types import Flags, Floats
from ..expressions.evaluate import FUNCTIONS, Scope, Value
from ..expressions.parse import dotted
from ..grid import ON_GRID, Grid, find_grid
from ..labels import Labels
from ..response import Windows

# The increasing functions that a left side may call. Each gives NaN outside its domain.
_INCREASING: dict[str, Callable[[Floats], Floats]] = {
    **{name: FUNCTIONS[name] for name in ("log", "log2", "log10", "log1p", "sqrt")},
    **{name: FUNCTIONS[name] for name in ("exp", "exp2", "exp10")},
    **{name: getattr(np, name) for name in ("expm1", "cbrt", "sinh", "tanh", "arctan")},
    **{name: getattr(np, name) for name in ("arcsin", "arcsinh", "arctanh")},
}
_POWERS = {"square": 2, "reciprocal": -1}


class _Image(NamedTuple):
    """A subexpression evaluated at the response, the lower limit and the upper limit, as (3, n)."""

    value: Value
    rising: Flags  # whether it increases with the first column


def _compose(inner: _Image, value: Value, rising: Flags | bool = True) -> _Image:
    """The image of `inner` under a monotone function, whose results are `value`.

    A limit outside the function's domain excludes no response, so it becomes infinite. An infinite
    limit stays infinite.
    """
    y, low, high = np.where(np.isinf(inner.value.data), np.nan, value.data)
    low, high = np.where(rising, low, high), np.where(rising, high, low)
    # Rounding inside a function must not move a response off a limit that it sat on.
    low = np.where(np.isnan(low), -np.inf, np.fmin(low, y))
    high = np.where(np.isnan(high), np.inf, np.fmax(high, y))
    y = np.where(np.isfinite(y), y, np.nan)
    return _Image(value._replace(data=np.stack([y, low, high])), inner.rising == rising)


@dataclass(frozen=True)
class _Transformer:
    """Evaluates an expression at the response and its limits, and checks that it is monotone."""

    scope: Scope
    first: _Image
    labels: Labels

    def refuse(self, problem: str = "is not a known monotone function of") -> DataError:
        return DataError(
            f"The response {self.scope.expression.text} {problem} {self.labels.response}, the "
            "first column that it names, so the limits cannot be transformed with it. Use "
            "arithmetic, powers, logarithms, exp or sqrt. Otherwise transform the response and "
            "both limits yourself, as new columns."
        )

    def depends(self, node: ast.expr) -> bool:
        return self.labels.response in self.scope.expression.within(node)

    def require(self, holds: Flags) -> None:
        if not holds.all():
            rows = self.labels.name(np.broadcast_to(~holds, self.first.value.data[0].shape))
            raise self.refuse(f"is not monotone, as {rows} show{'s' * (rows[3] == ' ')}, in")

    def __call__(self, node: ast.expr) -> _Image:
        match node:
            case ast.Name():
                return self.first
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._negative(node, self(operand))
            case ast.BinOp(left=left, right=right) if self.depends(left) and self.depends(right):
                return self._both_operands(node)
            case ast.BinOp():
                return self._arithmetic(node)
            case ast.Call(func=function, args=arguments, keywords=[]):
                return self._call(node, dotted(function) or "", arguments)
            case ast.Attribute(attr="days"):
                raise self.scope.refuse(node, "needs no .days: a difference of dates is in days.")
        raise self.refuse()

    def _negative(self, node: ast.expr, inner: _Image) -> _Image:
        value = self.scope.number(node, inner.value)
        return _compose(inner, value._replace(data=-value.data), False)

    def _call(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> _Image:
        own = self.scope.context.get(name)
        name = name.removeprefix("np.")
        if name == "power" and len(arguments) == 2:
            return self(ast.BinOp(arguments[0], ast.Pow(), arguments[1]))
        if len(arguments) != 1:
            raise self.refuse()
        if name in _POWERS and own is None:
            return self(ast.BinOp(arguments[0], ast.Pow(), ast.Constant(_POWERS[name])))
        if name == "I":
            return self(arguments[0])
        function = _INCREASING.get(name) if own is None else own
        if not any(function is known for known in _INCREASING.values()) or not callable(function):
            raise self.refuse()
        inner = self(arguments[0])
        value = self.scope.number(node, inner.value)
        return _compose(inner, value._replace(data=function(value.data), unit=None))

    def _same_sign(self, data: Floats, *, closed: bool = False) -> tuple[Flags, bool]:
        """Which values have the sign that the responses share, and whether that is positive."""
        positive = bool(np.sum(data[0] > 0) >= np.sum(data[0] < 0))
        signed = data if positive else -data
        self.require(~(signed[0] < 0))
        return (signed >= 0) if closed else (signed > 0), positive

    def _arithmetic(self, node: ast.BinOp) -> _Image:
        on_left = self.depends(node.left)
        inner = self(node.left if on_left else node.right)
        other = self.scope(node.right if on_left else node.left)
        pair = (inner.value, other) if on_left else (other, inner.value)
        value, c = self.scope.combine(node, *pair), other.data
        within: Flags | bool = True
        match node.op, on_left:
            case (ast.Add(), _) | (ast.Sub(), True):
                rising = np.array(True)
            case ast.Sub(), False:
                rising = np.array(False)
            case (ast.Mult(), _) | (ast.Div(), True):
                self.require(c != 0)
                rising = c > 0
            case ast.Div(), False:
                self.require(c != 0)
                rising, within = c < 0, self._same_sign(inner.value.data)[0]
            case ast.Pow(), True:
                self.require(c != 0)
                rising = c > 0
                if not ((c > 0) & (c % 2 == 1)).all():  # only an odd power rises through zero
                    within, positive = self._same_sign(inner.value.data, closed=bool(rising.all()))
                    rising = rising if positive else rising == (c % 2 == 1)
            case ast.Pow(), False:
                self.require((c > 0) & (c != 1))
                rising = c > 1
            case _:
                raise self.refuse()
        return _compose(inner, value._replace(data=np.where(within, value.data, np.nan)), rising)

    def _linear(self, node: ast.expr) -> tuple[Floats, Floats]:
        """The slope and the values of a part that is linear in the first column."""
        if not self.depends(node):
            return np.zeros(()), self.scope(node).data
        match node:
            case ast.Name():
                return np.ones(()), self.scope.number(node, self.first.value).data
            case ast.BinOp(left=left, op=op, right=right):
                (a, u), (b, v) = self._linear(left), self._linear(right)
                if isinstance(op, ast.Add | ast.Sub):
                    return (a + b, u + v) if isinstance(op, ast.Add) else (a - b, u - v)
                if isinstance(op, ast.Mult) and not (a.any() and b.any()):
                    return (a * v if a.any() else b * u), u * v
                if isinstance(op, ast.Div) and not b.any():
                    return a / v, u / v
        raise self.refuse()

    def _both_operands(self, node: ast.BinOp) -> _Image:
        """An operation whose operands both contain the first column.

        It is known to be monotone if it adds terms that move the same way, or if it is a ratio of
        linear terms, as odds are.
        """
        if isinstance(node.op, ast.Div):
            self._require_one_unit(node)
            (a, numerator), (b, denominator) = self._linear(node.left), self._linear(node.right)
            self.require((slope := (a * denominator - b * numerator)[0]) != 0)
            data = np.where(self._same_sign(denominator)[0], numerator / denominator, np.nan)
            return _compose(self.first, Value(data, epsilon=self.first.value.epsilon), slope > 0)
        if not isinstance(node.op, ast.Add | ast.Sub):
            raise self.refuse()
        left, right = self(node.left), self(node.right)
        right = self._negative(node, right) if isinstance(node.op, ast.Sub) else right
        if (left.rising != right.rising).any():
            raise self.refuse()
        total = ast.BinOp(node.left, ast.Add(), node.right)
        return _Image(self.scope.combine(total, left.value, right.value), left.rising)

    def _require_one_unit(self, node: ast.expr) -> None:
        units = {self.scope.table.unit(name) for name in self.scope.expression.within(node)}
        if len(units - {None}) > 1:
            raise self.scope.refuse(node, "mixes units. Convert its columns to one unit first.")


def image_of(
    scope: Scope, node: ast.expr, first: Value, raw: Windows, labels: Labels
) -> tuple[Windows, Flags]:
    """A monotone expression and its limits, from those of the `first` column, named in `labels`.

    Also whether it rises with that column, in each row or in all. It is NaN where it is undefined.
    """
    start = _Image(first._replace(data=np.stack(raw)), np.array(True))
    with np.errstate(all="ignore"):
        image = _Transformer(scope, start, labels)(node)
    return Windows(*image.value.data), image.rising


def _remedies(scope: Scope, first: Value, labels: Labels, undefined: Flags) -> str:
    """What to do about a logarithm or a root whose argument is not positive in those rows."""
    expression = scope.expression
    quote = "" if all(name.isidentifier() for name in expression.names) else "`"
    for node in reversed(list(ast.walk(expression.tree))):
        if not isinstance(node, ast.Call):
            continue
        function, argument = dotted(node.func) or "", node.args[0] if node.args else node
        if function.removeprefix("np.") not in ("log", "log2", "log10", "sqrt"):
            continue
        values = np.broadcast_to(scope(argument).data, len(undefined))[undefined]
        if not (values <= 0).all():
            continue
        inner = expression.show(argument, quote)
        text = f' To leave them out, pass where="{inner} > 0", which the limits then allow for.'
        if (values < 0).any():
            return text
        shifted = expression.show(ast.BinOp(argument, ast.Add(), ast.Constant(1)), quote)
        text = f" To shift the zeros, write {function}({shifted}).{text}"
        grid = find_grid(first.data, dates=first.date, zone=scope.zone)
        if grid and labels.response in expression.within(argument):
            text = f" If the zeros come from rounding, fit and lasso take {grid.option}.{text}"
        return text
    return ""


def transform(scope: Scope, first: Value, raw: Windows, labels: Labels) -> tuple[Windows, Flags]:
    """The `image_of` the whole left side, which must be finite at every response."""
    expression = scope.expression
    if expression.column(expression.tree):
        return raw, np.array(True)
    found, rising = image_of(scope, expression.tree, first, raw, labels)
    if (undefined := ~np.isfinite(found.y)).any():
        raise DataError(
            f"{expression.text} is undefined or infinite in {labels.name(undefined)}. Check "
            f"{' and '.join(expression.names)} there.{_remedies(scope, first, labels, undefined)}"
        )
    return found, rising


def within_domain(
    scope: Scope, first: Value, steps: Windows, grid: Grid, labels: Labels
) -> tuple[Windows, Flags]:
    """Halve the steps whose rounded value is at the edge of the left side's domain, and mark them.

    A delay that was rounded to zero is positive, so it has a logarithm. `steps` holds the middle
    and the ends of each step.
    """
    y, nudge = first.data, ON_GRID * grid.width
    around = Windows(y, y - nudge, y + nudge)
    image, rising = image_of(scope, scope.expression.tree, first, around, labels)
    below = np.isinf(np.where(rising, image.lower, image.upper))
    above = np.isinf(np.where(rising, image.upper, image.lower))
    low = np.where(below & ~above, np.clip(y, *steps[1:]), steps.lower)
    high = np.where(above & ~below, np.clip(y, *steps[1:]), steps.upper)
    return Windows(np.where(below != above, (low + high) / 2, steps.y), low, high), below != above
