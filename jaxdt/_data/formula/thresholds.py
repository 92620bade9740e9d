"""A condition on the response is more truncation, so a threshold in ``where=`` becomes a limit.

A threshold is a comparison that is monotone in the first column on the left, such as
``death - birth >= 75``. In each row it holds on one side of some value of that column.
"""

import ast
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import DataError
from ..._types import Flags, Floats
from ..expressions.evaluate import Scope, Value
from ..expressions.parse import dotted
from ..grid import ON_GRID, Grid, distance_to_whole
from ..labels import Labels
from ..record import WarningLog
from ..response import Windows
from ..sampling import SamplingScheme
from ..screening.conventions import detect_grid
from .left_side import image_of

_NEGATED: dict[type[ast.cmpop], type[ast.cmpop]] = {
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
}
# A boundary beyond this was set by overflow, so there is none.
_HUGE = 1e100


class _Threshold(NamedTuple):
    text: str
    boundary: Floats  # on the first column's scale
    is_lower: Flags
    strict: bool


def _clauses(node: ast.expr, negated: bool = False) -> Iterator[ast.expr]:
    """Conditions that all hold just when the node does, or fails if it is `negated`."""
    match node:
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            yield from _clauses(operand, not negated)
        case ast.BoolOp(op=op, values=values) if isinstance(op, ast.Or) == negated:
            for value in values:
                yield from _clauses(value, negated)
        case ast.Compare(left=left, ops=ops, comparators=others) if not negated:
            for one, link, other in zip([left, *others], ops, others, strict=False):
                yield ast.Compare(one, [link], [other])
        case ast.Compare(left=left, ops=[link], comparators=others) if type(link) in _NEGATED:
            yield ast.Compare(left, [_NEGATED[type(link)]()], others)
        case _:
            yield ast.UnaryOp(ast.Not(), node) if negated else node


def _uses_value(scope: Scope, node: ast.AST, name: str) -> bool:
    """Whether the node depends on the column's value, and not only on whether it is missing."""
    if isinstance(node, ast.Call) and dotted(node.func) == "isna":
        return any(_uses_value(scope, a, name) for a in node.args if not isinstance(a, ast.Name))
    parts = ast.iter_child_nodes(node)
    return scope.expression.column(node) == name or any(_uses_value(scope, p, name) for p in parts)


def _in_order(bits: np.ndarray) -> np.ndarray:
    """Map a float's bits to an integer that sorts as the float does. It is its own inverse."""
    return np.where(bits < 0, bits ^ np.int64(2**63 - 1), bits)


def _root(excess: Callable[[Floats], Floats], y: Floats, direction: Floats) -> Floats:
    """The furthest value from y, in the direction ±1, at which a monotone `excess` is ≥ 0."""
    here, reach = excess(y), direction * 2.0 ** np.ceil(np.log2(np.ptp(y) or 1))
    drop = here - excess(y + reach)
    unbounded = np.isposinf(here)
    root = np.where(unbounded, y, y + reach * np.maximum(here / drop, 0))
    # One secant step solves a linear comparison. Others are bisected to the last bit.
    if not (unbounded | (np.isfinite(drop) & (np.abs(excess(root)) <= 1e-12 * drop))).all():
        inside, outside = (_in_order(v.view(np.int64)) for v in (y.copy(), 2 * _HUGE * direction))
        for _ in range(64):
            middle = (inside >> 1) + (outside >> 1) + (inside & outside & 1)
            holds = excess(_in_order(middle).view(float)) >= 0
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        root = _in_order(inside).view(float)
    return np.where(unbounded | (np.abs(root) > _HUGE), direction * np.inf, root)


def _as_threshold(scope: Scope, node: ast.expr, first: Value, labels: Labels) -> _Threshold | None:
    if not isinstance(node, ast.Compare) or type(op := node.ops[0]) not in _NEGATED:
        return None
    sides, y = (node.left, node.comparators[0]), first.data
    larger, smaller = sides if isinstance(op, ast.Gt | ast.GtE) else sides[::-1]
    difference = ast.BinOp(larger, ast.Sub(), smaller)
    try:
        rising = image_of(scope, difference, first, Windows(y, y, y), labels)[1]
    except DataError:
        return None
    is_lower = np.broadcast_to(rising, len(y))

    def excess(values: Floats) -> Floats:
        window = Windows(y, np.where(is_lower, values, y), np.where(is_lower, y, values))
        return image_of(scope, difference, first, window, labels)[0].lower

    with np.errstate(all="ignore"):
        boundary = _root(excess, y, np.where(is_lower, -1.0, 1.0))
    # Evaluating the condition turned its whole numbers into floats.
    text = re.sub(r"\b(\d+)\.0\b", r"\1", scope.expression.show(node))
    return _Threshold(text, boundary, is_lower, isinstance(op, ast.Lt | ast.Gt))


def _intersect(windows: Windows, threshold: _Threshold, grid: Grid | None) -> Windows:
    (y, lower, upper), (_, boundary, is_lower, strict) = windows, threshold
    if strict and grid:
        # A strict inequality excludes the grid value that it names, so the next is the limit.
        steps = grid.steps_between(y, np.where(np.isinf(boundary), y, boundary))
        excluded = (distance_to_whole(steps) <= ON_GRID) & (np.abs(steps) > 0.5)
        boundary = np.where(excluded, grid.move(y, np.round(steps) - np.sign(steps)), boundary)
    return Windows(
        y,
        np.where(is_lower, np.maximum(lower, np.minimum(boundary, y)), lower),
        np.where(is_lower, upper, np.minimum(upper, np.maximum(boundary, y))),
    )


def limits_from(
    condition: Scope,
    first: Value,
    labels: Labels,
    scheme: SamplingScheme,
    declared: Grid | None,
    warning_log: WarningLog,
) -> tuple[Windows, tuple[str, ...]]:
    """The limits that a condition sets on the `first` column, and the comparisons that set them.

    Any other part of the condition that depends on that column draws a warning.
    """
    table, expression, y = condition.table, condition.expression, first.data
    windows = Windows(y, np.full(len(y), -np.inf), np.full(len(y), np.inf))
    spellings = [n for n in expression.names if table.find(n) == table.find(labels.response)]
    if not spellings:
        return windows, ()
    labels, thresholds = replace(labels, response=spellings[0]), []
    for clause in _clauses(expression.tree):
        if not _uses_value(condition, clause, labels.response):
            continue
        threshold = _as_threshold(condition, clause, first, labels)
        if threshold is None:
            problem = (
                "Only a threshold, such as a < or a >= joined to the rest by 'and', can be made a "
                "limit. Use one, name a missing-value code with missing=, or drop the condition."
            )
        elif scheme.censored is not None and (2 * threshold.is_lower - 1 != scheme.side).any():
            problem = (
                "A limit on the censored side cannot be allowed for. Keep those rows, and censor "
                "them at the threshold instead."
            )
        else:
            thresholds.append(threshold)
            continue
        warning_log.add(
            "where_on_response",
            f"The condition {expression.text} chooses rows by their response {labels.response}, "
            f"which truncates it in a way that biases the result. {problem}",
        )
    grid = declared
    if grid is None and any(each.strict for each in thresholds):
        closed = windows
        for each in thresholds:
            closed = _intersect(closed, each, None)
        observed = np.ones(len(y), bool) if scheme.censored is None else ~scheme.censored
        grid = detect_grid(*closed, observed, dates=first.date, zone=condition.zone)
    for each in thresholds:
        windows = _intersect(windows, each, grid)
    return windows, tuple(each.text for each in thresholds)
