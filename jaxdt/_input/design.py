"""The right side of a formula as a matrix, for the fitted rows and for new ones."""

import ast
import copy
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import TreatmentContrasts
from formulaic.utils.stateful_transforms import stateful_eval

from .._errors import DataError
from .._types import Floats
from .covariates import Coding, Use, coding_of, encode, read
from .evaluate import FUNCTIONS, Context, Scope
from .expression import Expression, dotted
from .frames import as_table
from .labels import Labels
from .missing import Code
from .record import Cautions
from .sample import check_columns, require_finite
from .table import Table
from .terms import Right, first_line
from .units import unlike_pair

# A term is tried on this many of its least rows and of its greatest, to see if it looks at others.
_PROBED = 8


@contextmanager
def _evaluating() -> Iterator[None]:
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


def _matrix(spec: ModelSpec, frame: pd.DataFrame, context: Context) -> pd.DataFrame:
    with _evaluating():
        return spec.get_model_matrix(frame, context={**FUNCTIONS, **context})


class _Probe(NamedTuple):
    """Some fitted rows, and what a term made of them among all the others."""

    term: str
    columns: list[int]
    frame: pd.DataFrame
    fitted: Floats


@dataclass(frozen=True)
class Design:
    """Builds a fitted model's covariates for other rows."""

    spec: ModelSpec
    context: Context
    codings: Mapping[str, Coding]
    uses: Mapping[str, Use]
    frame: pd.DataFrame  # the fitted rows' columns, as the formula saw them
    names: tuple[str, ...]
    references: Mapping[str, str]
    codes: tuple[Code, ...]
    probes: tuple[_Probe, ...]

    def evaluate(self, frame: pd.DataFrame) -> Floats:
        return np.asarray(_matrix(self.spec, frame, self.context), float)[:, 1:]

    def _require_row_by_row(self) -> None:
        for term, columns, frame, fitted in self.probes:
            try:
                same = np.allclose(self.evaluate(frame)[:, columns], fitted, 1e-9, 0)
            except DataError:
                same = False
            if not same:
                raise DataError(
                    f"{term} depends on the other rows, so it has no value for new ones. Compute "
                    "it as a column before fitting, or use center(), scale() or poly()."
                )

    def __call__(self, data: object) -> Floats:
        self._require_row_by_row()
        table = as_table(data)
        table = replace(table, codes=(*table.codes, *self.codes))
        for name, coding in self.codings.items():
            use = self.uses[name]._replace(factor=coding.levels is not None)
            if (missing := read(table, name, use).isna().to_numpy()).any():
                rows = table.name_rows(missing)
                raise DataError(f"{name} is missing in {rows}. Fill it in, or drop those rows.")
        if not len(table):
            return np.empty((0, len(self.names)))
        matrix = self.evaluate(_frame(table, self.codings))
        for name, column in zip(self.names, matrix.T, strict=True):
            require_finite(column, name, Labels(rows=table.index, noun=table.noun))
        return matrix


def _frame(table: Table, codings: Mapping[str, Coding]) -> pd.DataFrame:
    columns = {name: encode(table, name, coding) for name, coding in codings.items()}
    return pd.DataFrame(columns, pd.RangeIndex(len(table)))


def _shape(values: object) -> tuple[int, ...]:
    return tuple(getattr(values, "shape", ()))


class _Factor(ast.NodeTransformer):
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
        self._tree = self.visit(copy.deepcopy(expression.tree))
        self._uncover_functions()
        self.values = self._evaluate(self._tree)

    @property
    def code(self) -> str | None:
        """The text for formulaic to evaluate, if it is not the user's own."""
        return self._expression.show(self._tree, "`") if self._rewritten else None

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
        with _evaluating():
            return stateful_eval(ast.unparse(node), known, None, None, None)

    def _is_row_by_row(self, node: ast.expr) -> bool:
        name = dotted(node.func) or "" if isinstance(node, ast.Call) else ""
        if name.startswith("np."):
            return isinstance(getattr(np, name[3:], None), np.ufunc)
        return name in {*TRANSFORMS, *FUNCTIONS} - {"lag", *self._context}

    def visit(self, node: ast.AST) -> ast.AST:
        summarising = isinstance(node, ast.Call | ast.Subscript) and self._expression.within(node)
        if not summarising or not isinstance(node, ast.expr) or self._is_row_by_row(node):
            return super().visit(node)
        value = self._evaluate(node)
        numeric = isinstance(value, int | float | str | np.generic | np.ndarray | pd.Timestamp)
        if numeric and _shape(value)[:1] != (self._rows,):
            self._context[name := f"_fitted_{len(self._context)}"] = value
            self._rewritten = True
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


def _check_size(right: Right, values: Mapping[Factor, object], table: Table) -> None:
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


def _check_units(expression: Expression, codings: Mapping[str, Coding]) -> None:
    if pair := unlike_pair({name: codings[name].unit for name in expression.names}):
        raise DataError(
            f"{expression.text} mixes {pair[0]}, with {pair[1]}. Convert one to the other's unit, "
            "as a new column."
        )


def _references(spec: ModelSpec) -> dict[str, str]:
    order = [factor for term in spec.formula for factor in term.factors]
    states = sorted(spec.factor_contrasts.items(), key=lambda pair: order.index(pair[0]))
    return {
        factor.expr: str(state.contrasts.get_drop_field(state.levels, reduced_rank=False))
        for factor, state in states
        if isinstance(state.contrasts, TreatmentContrasts)
    }


def _probes(term: str, columns: list[int], frame: pd.DataFrame, matrix: Floats) -> list[_Probe]:
    order = np.argsort(matrix[:, columns[0]], kind="stable")
    chosen = order[:_PROBED][::-1], order[-_PROBED:], order[[len(order) // 2]]
    return [
        _Probe(term, columns, frame.iloc[rows].reset_index(drop=True), matrix[rows][:, columns])
        for rows in chosen
    ]


def make_design(
    right: Right, uses: Mapping[str, Use], table: Table, context: Context, cautions: Cautions
) -> tuple[Design, Floats]:
    """The design of a table of complete rows, and their covariates."""
    codings = {name: coding_of(table, name, use, cautions) for name, use in uses.items()}
    frame, known = _frame(table, codings), dict(context)
    for expression in right.factors.values():
        _check_units(expression, codings)
    factors = {
        factor: _Factor(each, table, codings, frame, known)
        for factor, each in right.factors.items()
    }
    _check_size(right, {factor: each.values for factor, each in factors.items()}, table)
    rewritten = {
        f: Factor(each.code, eval_method="python") for f, each in factors.items() if each.code
    }
    terms = [Term([rewritten.get(factor, factor) for factor in t.factors]) for t in right.terms]

    def as_written(text: str) -> str:
        for old, new in sorted(rewritten.items(), key=lambda pair: -len(pair[1].expr)):
            text = text.replace(new.expr, old.expr)
        return text

    # There is always an intercept, so that each factor drops a level.
    built = _matrix(ModelSpec(formula=Formula(["1", *terms]), na_action="ignore"), frame, known)
    spec, probes = built.model_spec, []
    with _evaluating():
        matrix = np.asarray(built, float)[:, 1:]
    for term, new in zip(right.terms, terms, strict=True):
        columns = [k - 1 for k in spec.term_indices[new]]
        if not columns:
            raise DataError(f"{term} adds nothing to the other terms. Remove it.")
        if any(factors[factor].opaque for factor in term.factors if factor in factors):
            probes += _probes(str(term), columns, frame, matrix)
    names = tuple(as_written(str(name)) for name in built.columns[1:])
    references = {as_written(factor): level for factor, level in _references(spec).items()}
    design = Design(
        spec, known, codings, uses, frame, names, references, table.codes, tuple(probes)
    )
    return design, matrix
