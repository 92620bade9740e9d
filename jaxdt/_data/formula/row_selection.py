"""Choose a table's rows: those that meet a condition, and have a value in every column used."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import DataError
from ..._types import Flags
from ..expressions.evaluate import KNOWN, Context, Scope
from ..expressions.parse import Expression
from ..record import Dropped, WarningLog
from ..tables.table import Table


class Chosen(NamedTuple):
    """The rows that a condition selects. It is unknown where one of `columns` has no value."""

    text: str | None
    columns: list[str]
    rows: Flags  # those where the condition is true or unknown
    unknown: Flags
    dropped: tuple[Dropped, ...] = ()
    scope: Scope | None = None  # evaluates the condition

    def without(self, some: Flags, why: Sequence[Dropped]) -> "Chosen":
        """Drop the rows marked in `some`, which has an entry for each chosen row."""
        rows = self.rows.copy()
        rows[self.rows] = ~some
        return self._replace(rows=rows, dropped=(*self.dropped, *why))


def choose(where: object, table: Table, context: Context) -> Chosen:
    everywhere = np.ones(len(table), bool)
    if where is None:
        return Chosen(None, [], everywhere, ~everywhere)
    if not isinstance(where, str):
        raise DataError(f'where is a {type(where).__name__}. Give a condition, such as "z < 2".')
    expression = Expression(where, table, {*KNOWN, *context}, condition=True)
    zones = (getattr(table.column(name).dtype, "tz", None) for name in expression.names)
    scope = Scope(expression, table, context, next(filter(None, zones), None))
    truth = np.broadcast_to(scope.condition(expression.tree), len(table))
    if not (truth == 1).any():
        raise DataError(f"No row meets the condition {where}. Check its values and their units.")
    dropped = Dropped("where", where, table.index[truth == 0].tolist())
    return Chosen(where, expression.names, truth != 0, np.isnan(truth), (dropped,), scope)


def complete(
    chosen: Chosen,
    table: Table,
    gaps: Mapping[str, Flags],
    limits: Sequence[str],
    warning_log: WarningLog,
) -> tuple[Flags, tuple[Dropped, ...]]:
    """Which rows of `table`, the `chosen` ones, are kept, and why others are not.

    `gaps` holds the rows where each column that is used has no value.
    """
    dropped, gaps = list(chosen.dropped), dict(gaps)
    for name in chosen.columns:
        gap = chosen.unknown[chosen.rows] & table.column(name).isna().to_numpy()
        gaps[name] = gaps.get(name, gap) | gap
    left = np.any([*gaps.values(), chosen.unknown[chosen.rows]], axis=0)
    kept = ~left
    for code in table.codes:
        coded = np.zeros(len(table), bool)
        for name in filter(table.matches, gaps):
            coded |= gaps[name] & table.stored(table.find(name)).coded.get(code.rule, False)
        dropped.append(Dropped("code", code.rule, table.index[left & coded].tolist()))
        left = left & ~coded
    if left.any():
        rule = ", ".join(name for name, gap in gaps.items() if (gap & left).any())
        dropped.append(Dropped("missing", rule or str(chosen.text), table.index[left].tolist()))
    if not kept.all():
        counts = ", ".join(f"{name}: {gap.sum():,}" for name, gap in gaps.items() if gap.any())
        if not kept.any():
            raise DataError(f"Every row has a missing value ({counts}). Leave out an empty column.")
        message = (
            f"Dropped {(~kept).sum():,} of {len(table):,} rows for missing values "
            f"({counts or chosen.text}): {table.name_rows(~kept)}."
        )
        if any(gaps[name].any() for name in limits):
            message += " An empty limit is unknown; write -inf or inf where there is no limit."
        warning_log.add("dropped", message)
    return kept, tuple(dropped)
