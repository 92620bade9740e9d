"""Parse a formula, and find the columns that it uses. Cells of the table are never evaluated."""

import ast
import math
import re
from collections.abc import Collection
from typing import NamedTuple

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term, Token
from formulaic.transforms import TRANSFORMS

from ..._errors import DataError
from ..expressions.evaluate import FUNCTIONS, KNOWN, Context
from ..expressions.parse import QUOTED, Expression, UnknownFunction, UnknownName
from ..record import WarningLog
from ..sample import MAX_COLUMNS, check_columns
from ..tables.columns import quoted
from ..tables.table import Table
from .renaming import Renamer

# Expanding a*b*c*... takes exponential time, so the terms are counted first. That count includes
# duplicates, so its limit is looser than the limit on coefficients.
_MAX_TERMS = 4 * MAX_COLUMNS


class Right(NamedTuple):
    """The right side, with no intercept. Its factors have the safe names that `renamer` gave."""

    terms: list[Term]
    factors: dict[Factor, Expression]
    renamer: Renamer
    intercept: bool  # whether the formula leaves it in

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.factors.values() for name in each.names))


def first_line(error: Exception) -> str:
    return re.sub(r"\x1b\[[0-9;]*m", "", str(error)).strip().split("\n")[0]


def _unquoted(text: str) -> str:
    return re.sub(QUOTED, lambda match: "_" * len(match[0]), text)


def _unreadable(formula: str, cause: str) -> DataError:
    return DataError(
        f"The formula {formula!r} cannot be read: {cause} Write it as "
        '"response ~ x1 + x2", with `backticks` around names that are numbers or have spaces '
        "or symbols."
    )


def split(formula: object) -> tuple[str, str]:
    if not isinstance(formula, str) or "~" not in _unquoted(formula):
        raise DataError(f'The formula is {formula!r}. Write it as "response ~ x1 + x2".')
    if "|" in re.sub(r"\(.*\)|\{.*\}", "", _unquoted(formula)):
        raise DataError(f"The formula {formula!r} has parts split by |. Give one model.")
    place = _unquoted(formula).index("~")
    if not formula[:place].strip():
        raise _unreadable(formula, "it has no response.")
    return formula[:place].strip(), formula[place + 1 :].strip()


def left_side(text: str, table: Table, context: Context) -> Expression:
    """A column's name needs no backticks here, unless it also reads as arithmetic on others."""
    try:
        found = Expression(text, table, {*KNOWN, *context})
    except DataError as error:
        if table.matches(text):
            return Expression.of_column(text, table)
        if not isinstance(error, UnknownFunction):
            raise
        raise DataError(
            f"The response {text} is not a known monotone function of a column, so the limits "
            "cannot be transformed with it. Use arithmetic, powers, logarithms, exp or sqrt, and "
            "write NumPy's other functions as in np.tanh. A function of the other columns may be "
            "passed in context=. Otherwise transform the response and both limits yourself, as new "
            "columns."
        ) from None
    if not found.names and table.matches(text):
        return Expression.of_column(text, table)
    if not found.names:
        raise DataError(f"The response {text} names no column. Put a column's name on the left.")
    if name := found.column(found.tree):
        found.text = name
    return found


def response_alone(text: str, table: Table) -> Expression:
    """A response with no covariates: a column's name, or the left side of a formula."""
    if table.matches(text):
        return Expression.of_column(text, table)
    left, right = split(text if "~" in _unquoted(text) else f"{text} ~ 1")
    if right not in ("", "1"):
        raise DataError(f"{text!r} has covariates. Give the response alone, or use fit.")
    return left_side(left, table, {})


class _OperatorCheck(NamedTuple):
    """Checks the operators of the right side, before formulaic expands them."""

    table: Table
    renamer: Renamer
    available: list[str]
    warning_log: WarningLog

    def count(self, node: ASTNode | Token) -> int:
        """Estimate the number of terms, and refuse a formula that has far too many."""
        if not isinstance(node, ASTNode):
            return int(node.kind is not Token.Kind.VALUE)
        symbol, counts = node.operator.symbol, [self.count(part) for part in node.args]
        if symbol in ("**", "^") and str(node.args[1]).isdecimal():
            top = min(int(str(node.args[1])), counts[0])
            found = sum(math.comb(counts[0], k + 1) for k in range(min(top, 10)))
        elif symbol == "-":
            found = max(counts[0] - sum(counts[1:]), 1)
        else:
            product = math.prod(counts)
            by_symbol = {".": len(self.available), ":": product, "*": product + sum(counts)}
            found = by_symbol.get(symbol, sum(counts))
        if found > _MAX_TERMS and symbol not in (".", "-"):
            check_columns(found, at_least=True)
        return found

    def terms(self, node: ASTNode | Token) -> list[Term]:
        context = {
            "__formulaic_variables_available__": self.available,
            "__formulaic_variables_used_lhs__": [],
        }
        return [term for term in node.to_terms(context=context) if str(term) not in ("0", "1")]

    def is_number(self, factor: Factor) -> bool:
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return True
        expression = self.renamer.expression(factor.expr)
        if name := expression.column(expression.tree):
            return self.table.labels(name).dtype.kind in "iuf"
        return not is_declared(expression)

    def arithmetic(self, template: str, *terms: Term) -> str:
        """A sentence that shows how to compute with the terms, if they are all numbers."""
        numeric = [self.is_number(factor) for term in terms for factor in term.factors]
        if not all(numeric):
            return ""
        factors = [[self.renamer.as_code(factor.expr) for factor in t.factors] for t in terms]
        return template.format(*(f"({' * '.join(f)})" if len(f) > 1 else f[0] for f in factors))

    def warn(self, problem: str, remedy: str) -> None:
        self.warning_log.add("formula", f"In a formula, {self.renamer.restore(problem)}{remedy}")

    def warn_of_arithmetic(self, node: ASTNode | Token) -> None:
        """Warn of each operator that was probably meant as arithmetic."""
        if not isinstance(node, ASTNode):
            return
        for part in node.args:
            self.warn_of_arithmetic(part)
        symbol = node.operator.symbol
        if symbol in ("**", "^", "*", ":") and len(base := self.terms(node.args[0])) == 1:
            power = str(node.args[1]) if symbol in ("**", "^") else "2"
            if power != "1" and (symbol in ("**", "^") or base == self.terms(node.args[1])):
                written = f"{base[0]}{symbol}{power if symbol in ('**', '^') else base[0]}"
                self.warn(
                    f"{written} crosses {base[0]} with itself, which is just {base[0]}.",
                    self.arithmetic(f" For the power, write I({{}}**{power}).", base[0]),
                )
        if symbol == "/" and all(getattr(p, "kind", None) is Token.Kind.NAME for p in node.args):
            top, bottom = (self.terms(part)[0] for part in node.args)
            if ratio := self.arithmetic(" For the ratio, write I({} / {}).", top, bottom):
                self.warn(
                    f"{top}/{bottom} nests one in the other, and is {top} + {top}:{bottom}.", ratio
                )
        if symbol == "-" and (removed := self.terms(node.args[-1])):
            present = self.terms(node.args[0]) if len(node.args) > 1 else []
            for term in (term for term in removed if term not in present):
                template = " For a difference, write I({} - {})." if present else " Write I(-{})."
                self.warn(
                    f"- {term} removes that term, and the model does not have it.",
                    self.arithmetic(template, *present[-1:], term),
                )


def right_side(
    formula: str, table: Table, taken: Collection[str], context: Context, warning_log: WarningLog
) -> Right:
    """Parse the right side. A dot stands for every column that is not `taken`."""
    renamer = Renamer(table, {*TRANSFORMS, *FUNCTIONS, *context})
    places = {table.find(name) for name in taken}
    others = [name for k, name in enumerate(table.names) if name and k not in places]
    available = [renamer.add_column(name) for name in others]
    check = _OperatorCheck(table, renamer, available, warning_log)
    try:
        text = renamer.rename(split(formula)[1])
        if (tree := DefaultFormulaParser(include_intercept=False).get_ast(text)) is not None:
            check.count(tree)
            check.warn_of_arithmetic(tree)
        found = Formula(f"~ {text}", _context={"__formulaic_variables_available__": available})
        terms = [term for term in found if str(term) != "1"]
    except UnknownName as error:
        raise DataError(
            f"{error} If it is a constant, pass it in context=. If it is a parameter to estimate, "
            "use jaxdt.fit_nonlinear, since formulas are linear in their coefficients."
        ) from None
    except (FormulaicError, SyntaxError, AttributeError, TypeError, RecursionError) as error:
        raise _unreadable(formula, renamer.restore(first_line(error))) from None
    check_columns(len(terms), at_least=True)
    factors = {
        factor: renamer.expression(factor.expr)
        for term in terms
        for factor in term.factors
        if factor.eval_method is not Factor.EvalMethod.LITERAL
    }
    right = Right(terms, factors, renamer, len(terms) < len(found))
    for number in renamer.numbers:
        if number in others and number not in right.columns:
            check.warn(f"{number} is a number.", f" For the column, write {quoted(number)}.")
    return right


def is_declared(expression: Expression) -> bool:
    """Whether the expression is ``C(...)``."""
    tree = expression.tree
    return isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C"
