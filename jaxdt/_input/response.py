"""The left side of a formula: a monotone function of one column, applied to its limits too.

A row is seen when L <= y <= R, which is f(L) <= f(y) <= f(R) for an increasing f. Only functions
known to be monotone are accepted, since any other would not turn the window into an interval.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._errors import DataError
from .._types import Floats
from .sample import Labels


class _Step(NamedTuple):
    function: Callable[[Floats], Floats]
    floor: float = -np.inf  # where its domain starts; a limit below that is no limit
    rising: bool = True


_FUNCTIONS = {
    "log": _Step(np.log, 0.0),
    "log2": _Step(np.log2, 0.0),
    "log10": _Step(np.log10, 0.0),
    "log1p": _Step(np.log1p, -1.0),
    "sqrt": _Step(np.sqrt, 0.0),
    "exp": _Step(np.exp),
    "I": _Step(np.positive),
}


def _constant(node: ast.expr) -> float | None:
    try:
        return float(ast.literal_eval(node))
    except (ValueError, TypeError):
        return None


def _arithmetic(node: ast.BinOp) -> tuple[ast.expr, _Step] | None:
    left, right, operator = _constant(node.left), _constant(node.right), type(node.op)
    c, inner = (right, node.left) if left is None else (left, node.right)
    if c is None:
        return None
    if operator is ast.Add:
        return inner, _Step(lambda v: v + c)
    if operator is ast.Sub:
        return inner, _Step(lambda v: v - c) if left is None else _Step(
            lambda v: c - v, rising=False
        )
    if operator is ast.Mult and c != 0:
        return inner, _Step(lambda v: v * c, rising=c > 0)
    if operator is ast.Div and left is None and c != 0:
        return inner, _Step(lambda v: v / c, rising=c > 0)
    if operator is ast.Pow and left is None and c > 0:
        return inner, _Step(lambda v: v**c, 0.0)
    return None


def _peel(node: ast.expr) -> tuple[ast.expr, _Step] | None:
    if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
        step = _FUNCTIONS.get(ast.unparse(node.func).removeprefix("np."))
        return None if step is None else (node.args[0], step)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return node.operand, _Step(np.negative, rising=False)
    return _arithmetic(node) if isinstance(node, ast.BinOp) else None


def refusal(text: str) -> DataError:
    return DataError(
        f"The response {text} is not a known monotone function of one column, so its limits "
        "cannot be transformed with it. Use a column, or log, log2, log10, log1p, sqrt, exp or "
        "arithmetic with constants inside I(). Otherwise transform the response and both limits "
        "yourself, as new columns."
    )


@dataclass(frozen=True)
class Response:
    text: str
    column: str
    steps: tuple[_Step, ...] = ()

    @classmethod
    def parse(cls, text: str, tree: ast.expr, column_of: Callable[[Any], str | None]) -> "Response":
        steps: list[_Step] = []
        while (column := column_of(tree)) is None:
            if (peeled := _peel(tree)) is None:
                raise refusal(text)
            tree = peeled[0]
            steps.insert(0, peeled[1])
        return cls(text, column, tuple(steps))

    def apply(
        self, y: Floats, lower: Floats, upper: Floats, labels: Labels
    ) -> tuple[Floats, Floats, Floats]:
        for step in self.steps:
            with np.errstate(all="ignore"):
                outside = y < step.floor
                y, lower, upper = (
                    step.function(np.maximum(v, step.floor)) for v in (y, lower, upper)
                )
            if (outside := outside | ~np.isfinite(y)).any():
                raise DataError(
                    f"{self.text} is undefined, infinite or not monotone in "
                    f"{labels.name(outside)}. Correct {self.column} there, or shift it, as in "
                    f"log({self.column} + 1)."
                )
            lower, upper = (lower, upper) if step.rising else (upper, lower)
        # Rounding inside a function must not move a response off a limit that it sat on.
        return y, np.minimum(lower, y), np.maximum(upper, y)
