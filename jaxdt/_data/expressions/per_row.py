"""Values for each row of a table: an expression in its columns, or an array beside it."""

from typing import NamedTuple

from ..._types import Flags
from ..tables.table import Table
from .parse import Expression


class PerRow(NamedTuple):
    expression: Expression
    own: Table | None  # holds the values, if they were not given as text
    given: str | float | None  # for the record

    @property
    def columns(self) -> list[str]:
        """Those that it takes from the table."""
        return self.expression.names if self.own is None else []

    def take(self, rows: Flags) -> "PerRow":
        return self if self.own is None else self._replace(own=self.own.take(rows))

    def home(self, table: Table) -> Table:
        return table if self.own is None else self.own

    def gaps(self, table: Table) -> dict[str, Flags]:
        home = self.home(table)
        return {name: home.column(name).isna().to_numpy() for name in self.expression.names}
