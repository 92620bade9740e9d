"""Parse a formula, and find the columns that it uses. The formula is code; the table never is."""

import ast
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from .._errors import DataError
from .response import Response, refusal
from .table import Table

FUNCTIONS = {"log1p": np.log1p, "sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos}


class Terms(NamedTuple):
    response: Response
    right: Any  # a formulaic formula, always with an intercept, so that factors drop a level
    columns: tuple[str, ...]
    factors: frozenset[str]  # columns that are used only inside C()


def first_line(error: Exception) -> str:
    return re.sub(r"\x1b\[[0-9;]*m", "", str(error)).strip().split("\n")[0]


class _Code:
    """A Python expression from a formula, where `backticks` and Q("...") quote column names."""

    def __init__(self, text: str) -> None:
        self.quoted: dict[str, str] = {}

        def alias(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0]
            self.quoted[name := f"_quoted_{len(self.quoted)}"] = match[1]
            return name

        self.tree = ast.parse(
            re.sub(r"`([^`]*)`|'[^']*'|\"[^\"]*\"", alias, text), mode="eval"
        ).body

    def column(self, node: Any) -> str | None:
        if isinstance(node, ast.Name):
            return self.quoted.get(node.id, node.id)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and len(node.args) == 1:
            return str(node.args[0].value) if isinstance(node.args[0], ast.Constant) else None
        return None

    def columns(self, table: Table, known: Collection[str]) -> list[str]:
        nodes = list(ast.walk(self.tree))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        for node in called:
            if isinstance(node, ast.Name) and node.id not in known:
                raise DataError(
                    f"The formula calls {node.id}(), which is not known. Use a NumPy function as "
                    f"np.name(), or one of {', '.join(sorted(set(known) - {'np', 'contr'}))}."
                )
        names = [self.column(node) for node in nodes if node not in called]
        return [n for n in names if n is not None and (n in table.names or n not in known)]


def _sides(formula: str, available: list[str]) -> tuple[Any, list[Any]]:
    try:
        found: Any = Formula(formula, _context={"__formulaic_variables_available__": available})
        return found.lhs, list(found.rhs)
    except (FormulaicError, SyntaxError, AttributeError) as error:
        raise DataError(
            f"The formula {formula!r} cannot be read: {first_line(error)} Write it as "
            '"response ~ x1 + x2", with `backticks` around names that have spaces.'
        ) from None


def _response(left: Any) -> Response:
    factors = [factor for term in left for factor in term.factors]
    if len(factors) != 1 or factors[0].eval_method.value == "literal":
        raise refusal(str(left) or "on the left")
    text = factors[0].expr
    if factors[0].eval_method.value == "lookup":
        return Response(text, text)
    code = _Code(text)
    return Response.parse(text, code.tree, code.column)


def parse_response(text: str, table: Table) -> Response:
    """A response on its own: a column's name, or the left side of a formula."""
    if table.matches(text):
        return Response(text, text)
    left, _, right = text.partition("~")
    if right.strip() not in ("", "1"):
        raise DataError(f"{text!r} has covariates. Give the response alone, or use fit.")
    return _response(_sides(f"{left} ~ 1", [])[0])


def parse(formula: Any, table: Table, limits: Collection[str], context: Mapping[str, Any]) -> Terms:
    """A dot on the right stands for every column but the response and `limits`."""
    if not isinstance(formula, str) or "~" not in formula:
        raise DataError(f'The formula is {formula!r}. Write it as "response ~ x1 + x2".')
    if "|" in re.sub(r"`[^`]*`|\(.*\)|\{.*\}", "", formula):
        raise DataError(f"The formula {formula!r} has parts split by |. Give one model.")
    response = _response(_sides(formula, [])[0])
    taken = {table.find(name) for name in (response.column, *limits)}
    _, right = _sides(
        formula, [name for k, name in enumerate(table.names) if name and k not in taken]
    )
    terms = [term for term in right if str(term) != "1"]
    if not terms:
        raise DataError(f"The formula {formula!r} has no covariate. Add one, or use npmle.")
    columns, plain = [], set()
    for factor in (factor for term in terms for factor in term.factors):
        names = [factor.expr] if factor.eval_method.value == "lookup" else []
        if factor.eval_method.value == "python":
            names = _Code(factor.expr).columns(table, {*TRANSFORMS, *FUNCTIONS, *context})
        columns += names
        plain |= set() if factor.expr.startswith("C(") else set(names)
    for name in columns:
        if table.find(name) == table.find(response.column):
            raise DataError(f"{name} is the response, so it cannot be a covariate too. Remove it.")
    unique = tuple(dict.fromkeys(columns))
    return Terms(response, Formula(["1", *terms]), unique, frozenset(unique) - plain)
