"""Each factor of the right side on its own, before formulaic builds any column."""

import ast
import copy
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from ..._errors import DataError
from ..expressions.evaluate import FUNCTIONS, Scope
from ..expressions.parse import Expression, dotted
from ..sample import check_columns
from ..tables.table import Table
from ..units import DAYS, UnitError, unlike_pair
from .covariates import Coding
from .terms import Right, first_line

_POOLING = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")


@contextmanager
def evaluating() -> Iterator[None]:
    try:
        # What is not finite is reported later, with its rows.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except DataMismatchWarning as error:
        cause = str(error).split(". They")[0]
        raise DataError(f"{cause}. Use only the levels that the model has.") from None
    except DataError:
        raise
    except (FormulaicError, TypeError, LookupError, ValueError, AttributeError) as error:
        raise DataError(f"The formula cannot be evaluated: {first_line(error)}") from None


def _shape(values: object) -> tuple[int, ...]:
    return tuple(getattr(values, "shape", ()))


class FittedFactor(ast.NodeTransformer):
    """One factor on the fitted rows. A summary of them, such as ``x.mean()``, is made a constant,
    so that new rows are centred where the fitted ones were."""

    def __init__(
        self,
        expression: Expression,
        table: Table,
        codings: Mapping[str, Coding],
        frame: pd.DataFrame,
        context: dict[str, object],
    ) -> None:
        self._expression, self._rows, self._context = expression, len(frame), context
        self._scope = Scope(expression, table, {})
        self._dated = {name for name, coding in codings.items() if coding.kind == "days"}
        self._columns = {alias: frame[name] for alias, name in expression.columns.items()}
        self._rewritten, self._taken = expression.requoted, set(frame)
        self.opaque = False  # whether it calls what may still look at other rows
        self.pooled = False  # whether it takes a summary of the rows
        self._check_units(codings)
        self._tree = self.visit(copy.deepcopy(expression.tree))
        self._uncover_functions()
        self.values = self._evaluate(self._tree)

    @property
    def code(self) -> str | None:
        """The text for formulaic to evaluate, if it is not the user's own."""
        return self._expression.show(self._tree, "`") if self._rewritten else None

    def _check_units(self, codings: Mapping[str, Coding]) -> None:
        """Covariates are computed from bare numbers, so refuse what would need a conversion."""
        expression = self._expression
        units = {name: codings[name].unit for name in expression.names}
        pair = unlike_pair(units)
        # Dates are held as days. A term may use them beside a column in years if it converts the
        # days itself, so each operation on both is compared with its result when units are heeded.
        units |= dict.fromkeys(self._dated, DAYS)
        for node in ast.walk(expression.tree):
            if not pair and isinstance(node, ast.BinOp | ast.Compare):
                found = unlike_pair({name: units[name] for name in expression.within(node)})
                pair = found if found and self._needs_conversion(node) else None
        if pair:
            raise UnitError(
                f"{expression.text} mixes {pair[0]}, with {pair[1]}. Convert one to the other's "
                "unit, as a new column."
            )

    def _needs_conversion(self, node: ast.expr) -> bool:
        try:
            converted, bare = self._scope(node).data, np.asarray(self._evaluate(node), float)
        except UnitError:
            raise
        except DataError:  # it calls a method or a transform, whose effect on units is unknown
            return False
        return not np.allclose(converted, bare, equal_nan=True)

    def _uncover_functions(self) -> None:
        """A column named I or C would hide the function of that name."""
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Name) and node.id in self._taken:
                known = {**TRANSFORMS, **FUNCTIONS, **self._context}
                if node.id in known:
                    self._context[name := f"_function_{node.id}"] = known[node.id]
                    node.id, self._rewritten = name, True

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """A date that a column of days is compared with becomes days too."""
        parts = [node.left, *node.comparators]
        if any(self._expression.column(part) in self._dated for part in parts):
            for part in parts:
                if isinstance(part, ast.Constant):
                    if not isinstance(part.value, str):
                        raise DataError(
                            f"{self._expression.text} sets a date beside a number. Write dates as "
                            "'2003-12-31'."
                        )
                    part.value, self._rewritten = float(self._scope(part).data), True
        return self.generic_visit(node)

    def _evaluate(self, node: ast.AST) -> object:
        known = {**TRANSFORMS, **FUNCTIONS, **self._context, **self._columns}
        with evaluating():
            return stateful_eval(ast.unparse(node), known, None, None, None)

    def _is_row_by_row(self, node: ast.expr) -> bool:
        name = dotted(node.func) or "" if isinstance(node, ast.Call) else ""
        if name.startswith("np."):
            return isinstance(getattr(np, name[3:], None), np.ufunc)
        return name in {*TRANSFORMS, *FUNCTIONS} - {"lag", *self._context}

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Call) and dotted(node.func) in _POOLING:
            self.pooled |= not any(keyword.arg in ("raw", "knots") for keyword in node.keywords)
        summarising = isinstance(node, ast.Call | ast.Subscript) and self._expression.within(node)
        if not summarising or not isinstance(node, ast.expr) or self._is_row_by_row(node):
            return super().visit(node)
        value = self._evaluate(node)
        numeric = isinstance(value, int | float | str | np.generic | np.ndarray | pd.Timestamp)
        if numeric and _shape(value)[:1] != (self._rows,):
            self._context[name := f"_fitted_{len(self._context)}"] = value
            self._rewritten = self.pooled = True
            return ast.Name(name, ast.Load())
        self.opaque = True
        return self.generic_visit(node)


def _levels(values: object, text: str, table: Table) -> int | None:
    """How many levels the values have, or None if they are numbers."""
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    values = getattr(values, "__wrapped__", values)
    if (
        kind is not Factor.Kind.CATEGORICAL
        and getattr(getattr(values, "dtype", None), "kind", "") != "O"
    ):
        return None
    column = pd.Series(values)
    if (absent := column.isna().to_numpy()).any():  # formulaic would take it for the reference
        raise DataError(f"{text} has no level in {table.name_rows(absent)}. Give every row one.")
    return int(column.nunique())


def check_size(right: Right, values: Mapping[Factor, object], table: Table) -> None:
    """Count the coefficients before a single column is built."""
    levels = {factor: _levels(found, factor.expr, table) for factor, found in values.items()}
    widths = {
        factor: len(found) if isinstance(found, dict) else math.prod(_shape(found)[1:])
        for factor, found in values.items()
    } | {factor: count - 1 for factor, count in levels.items() if count is not None}
    blocks = set()
    for term in right.terms:
        factors = [factor for factor in term.factors if factor in values]
        if any(widths[factor] == 0 for factor in factors):
            constant = next(factor for factor in factors if widths[factor] == 0)
            raise DataError(
                f"{constant} is constant: it has one level in the rows used. Remove it."
            )
        categorical = [factor for factor in factors if levels[factor] is not None]
        check_columns(math.prod(widths[f] + (f in categorical) for f in factors) - 1, at_least=True)
        # An interaction spans those of its factors that no other term does.
        for size in range(len(categorical) + 1):
            for absent in itertools.combinations(categorical, size):
                blocks.add(frozenset(factors) - set(absent))
    check_columns(sum(math.prod(widths[f] for f in block) for block in blocks if block))
