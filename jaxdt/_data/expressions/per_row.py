"""An argument with a value for each row: an expression in the columns, or a separate array."""

from typing import NamedTuple

from ..._types import Flags
from ..tables.table import Table
from .parse import Expression


class PerRow(NamedTuple):
    expression: Expression
    own: Table | None  # a table of one column, if the values were given as an array
    given: str | float | None  # how the result describes the argument

    @property
    def columns(self) -> list[str]:
        """The columns of the user's table that the argument uses."""
        return self.expression.names if self.own is None else []

    def take(self, rows: Flags) -> "PerRow":
        return self if self.own is None else self._replace(own=self.own.take(rows))

    def home(self, table: Table) -> Table:
        """The table on which to evaluate the expression."""
        return table if self.own is None else self.own

    def gaps(self, table: Table) -> dict[str, Flags]:
        """The rows with a missing value, for each column that is used."""
        home = self.home(table)
        return {name: home.column(name).isna().to_numpy() for name in self.expression.names}
