"""Give each factor of the right side a safe name, so that formulaic never sees a column's name.

formulaic treats some names specially, such as ``1``, ``Intercept`` and Python's keywords. Here
``C(`class`) * x`` becomes ``_factor_0 * _factor_1``. formulaic expands the operators and builds the
contrasts under those names, and `Renamer.restore` puts the user's text back in its output.
"""

import re
from collections.abc import Collection

from formulaic.parser.algos import tokenize
from formulaic.parser.types import Token

from ..expressions.parse import QUOTED, Expression, unused_prefix
from ..tables.columns import quoted
from ..tables.table import Table

_SAFE_NAME = re.compile(r"(?<![\w.\[])_factor_\d+\b")


class Renamer:
    """The safe names of one formula's factors. `known` holds the names that are not columns."""

    def __init__(self, table: Table, known: Collection[str]) -> None:
        self._table, self._known = table, known
        self._safe_names: dict[tuple[str, ...], str] = {}
        self._texts: dict[str, str] = {}
        self._expressions: dict[str, Expression] = {}
        self.numbers: list[str] = []  # the numbers that stand as terms, such as the 1 in x - 1

    def _add(self, text: str, columns: list[str]) -> str:
        # The columns are part of the key, since a column may itself be named "log(x)".
        name = self._safe_names.setdefault((text, *columns), f"_factor_{len(self._safe_names)}")
        self._texts[name] = text
        return name

    def add_column(self, column: str) -> str:
        """The safe name of a factor that is just a column."""
        return self._add(column, [column])

    def _add_expression(self, code: str) -> str:
        expression = Expression(code, self._table, self._known)
        expression.text = expression.normalised
        self._expressions[name := self._add(expression.text, expression.names)] = expression
        return name

    def rename(self, text: str) -> str:
        """The right side of a formula, with each factor replaced by its safe name."""
        # formulaic's tokenizer misreads brackets and backslashes in quotes, so those are hidden.
        prefix, hidden = unused_prefix(text), re.findall(QUOTED, text)
        masked = re.sub(QUOTED, lambda match: f"{prefix}{hidden.index(match[0])}_", text)
        words = [""]
        for token in tokenize(masked):
            word = re.sub(rf"{prefix}(\d+)_", lambda match: hidden[int(match[1])], token.token)
            if token.kind is Token.Kind.PYTHON:
                word = self._add_expression(word)
            elif token.kind is Token.Kind.NAME and word[0] not in "'\"":
                word = self.add_column(word[1:-1] if word in hidden else word)
            elif token.kind is Token.Kind.OPERATOR and word.isalpha():
                word = f"%{word}%"
            elif token.kind is Token.Kind.VALUE and word != "." and words[-1] not in ("**", "^"):
                self.numbers.append(word)
            words.append(word)
        return " ".join(words)

    def expression(self, name: str) -> Expression:
        """The expression that a safe name stands for."""
        return self._expressions.get(name) or Expression.of_column(self._texts[name], self._table)

    def restore(self, text: object) -> str:
        """A term, a coefficient's name or a message from formulaic, in the user's own words."""
        return _SAFE_NAME.sub(lambda match: self._texts.get(match[0], match[0]), str(text))

    def as_code(self, name: str) -> str:
        """A factor as it must be written inside ``I()``."""
        if name not in self._expressions:
            return quoted(self._texts[name]) if name in self._texts else name
        text = self._texts[name]
        return text if self._expressions[name].is_call else f"({text})"
