"""A Python expression from a formula or a flag, and the columns that it names."""

import ast
import io
import re
import tokenize
from collections.abc import Collection

from ..._errors import DataError
from ..tables.table import Table

# A name in backticks, or a string.
QUOTED = r"""`[^`]*`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_QUOTED_OR_DATE = re.compile(rf"{QUOTED}|(?<![\w.])(\d{{4}}-\d\d-\d\d)(?![\w.])")
# In a condition these operators get the low precedence of and, or and not, as in R and in pandas'
# query. Python itself would read a > 0 & b > 0 as a > (0 & b) > 0.
_LOGIC = {"&": "and", "|": "or", "~": "not", "!": "not"}
_NAMESPACES = frozenset({"np", "contr"})


class UnreadableExpression(DataError):
    """The text is not valid Python."""


class UnknownFunction(DataError):
    """The expression calls a function that is neither built in nor in `context`."""


class UnknownName(DataError):
    """The expression has an unquoted name that is neither a column nor in `context`."""


def _with_logical_keywords(text: str) -> str:
    text = re.sub(rf"({QUOTED})|([&|])\2", lambda match: match[1] or match[2], text)
    tokens = tokenize.generate_tokens(io.StringIO(text).readline)
    return " ".join(_LOGIC.get(token.string, token.string) for token in tokens).strip()


def unused_prefix(text: str) -> str:
    """A prefix for placeholders, which no name in the text can be mistaken for."""
    prefix = "_quoted"
    while prefix in text:
        prefix += "x"
    return prefix


def dotted(node: ast.expr) -> str | None:
    """A name such as ``np.log``, or None for anything else."""
    if isinstance(node, ast.Attribute):
        return (root := dotted(node.value)) and f"{root}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


class Expression(ast.NodeTransformer):
    """A parsed expression, in which every column has been renamed to a safe identifier.

    `tree` is the syntax tree, and `columns` maps its identifiers to the columns' names, in the
    order written. `Backticks` and Q("...") quote a name. Any other name must be in `known`.
    """

    def __init__(
        self, text: str, table: Table, known: Collection[str] = (), *, condition: bool = False
    ) -> None:
        self.text, self._table, self._known = text, table, known
        self.columns: dict[str, str] = {}
        self._prefix = unused_prefix(text)
        self._quoted: dict[str, str] = {}
        code = _QUOTED_OR_DATE.sub(self._unquote, text).strip()
        code = f"({code[1:-1]})" if code[:1] + code[-1:] == "{}" else code
        try:
            self._code = _with_logical_keywords(code) if condition else code
            tree = ast.parse(self._code, mode="eval").body
            # The text with standard spacing and quotes, which is how coefficients are named.
            self.normalised = re.sub(
                rf"{self._prefix}\d+",
                lambda match: f"`{self._quoted[match[0]]}`",
                ast.unparse(tree),
            )
        except (SyntaxError, ValueError, tokenize.TokenError, RecursionError) as error:
            hint = " Compare with ==." if condition and re.search("[^=<>!]=[^=]", code) else ""
            raise UnreadableExpression(
                f"{text!r} cannot be read: {str(error).partition(' (<')[0]}.{hint} Put "
                "`backticks` around names that have spaces or symbols or are Python keywords, and "
                "quotes around dates and text."
            ) from None
        self.tree: ast.expr = self.visit(tree)

    @classmethod
    def of_column(cls, name: str, table: Table) -> "Expression":
        found = cls("0", table)
        found.text, found.tree = name, found._column(name)
        return found

    @property
    def names(self) -> list[str]:
        return list(self.columns.values())

    @property
    def is_call(self) -> bool:
        return isinstance(self.tree, ast.Call)

    def column(self, node: ast.AST) -> str | None:
        """The name of the column, if the node is just a column."""
        return self.columns.get(node.id) if isinstance(node, ast.Name) else None

    def within(self, node: ast.AST) -> list[str]:
        """The columns that occur anywhere in the node."""
        return [name for part in ast.walk(node) if (name := self.column(part))]

    def show(self, node: ast.AST, quote: str = "") -> str:
        """The node as text. With `quote`, every column's name is between those marks."""
        return re.sub(
            r"\b_column_\d+\b", lambda m: quote + self.columns[m[0]] + quote, ast.unparse(node)
        )

    def _unquote(self, match: re.Match[str]) -> str:
        if match[1]:  # 2003-12-31 is a date, and not a subtraction
            return repr(match[1])
        if not match[0].startswith("`"):
            return match[0]
        self._quoted[name := f"{self._prefix}{len(self._quoted)}"] = match[0][1:-1]
        return f" {name} "

    def _column(self, name: str) -> ast.Name:
        place = self._table.find(name)
        if not name:
            raise DataError(f"Column {place + 1} has no name, so it cannot be used. Give it one.")
        for alias, other in self.columns.items():
            if self._table.find(other) == place:
                return ast.Name(alias, ast.Load())
        self.columns[alias := f"_column_{len(self.columns)}"] = name
        return ast.Name(alias, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._quoted:
            return self._column(self._quoted[node.id])
        # Python normalises Unicode in identifiers, so node.id has a Greek mu for a micro sign.
        written = ast.get_source_segment(self._code, node) or node.id
        name = written if self._table.matches(written) else node.id
        if name in self._known and name not in self._table.names:
            return node
        try:
            return self._column(name)
        except DataError as error:
            if self._table.matches(name):  # several columns have the name
                raise
            raise UnknownName(str(error)) from None

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = dotted(node)
        if name and name in self._table.names:  # as in R's Sepal.Length
            return self._column(name)
        return self._visit_owner(node)

    def _visit_owner(self, node: ast.Attribute) -> ast.Attribute:
        # np.log is NumPy's, even if a column is named np.
        if dotted(node.value) not in _NAMESPACES.intersection(self._known):
            node.value = self.visit(node.value)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        numbers = [isinstance(side, ast.Constant | ast.UnaryOp) for side in (node.left, node.right)]
        if isinstance(node.op, ast.BitXor) and any(numbers):
            raise DataError(f"{self.text} has a ^, which is no power in Python. Write ** instead.")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """What is called is never a column, so a column may have a function's name."""
        if isinstance(node.func, ast.Attribute):
            self._visit_owner(node.func)
        elif not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        elif node.func.id == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value))
        elif node.func.id not in self._known:
            listed = ", ".join(sorted(set(self._known) - {*_NAMESPACES, "inf", "pi"}))
            raise UnknownFunction(
                f"{self.text} calls {self._quoted.get(node.func.id, node.func.id)}(), which is not "
                "known. Pass your own function in context=, write a NumPy function as np.name(), "
                f"or use one of {listed}."
            )
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node
