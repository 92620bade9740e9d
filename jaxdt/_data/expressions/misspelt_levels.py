"""A condition that compares text with a label misses the rows that spell it another way."""

import ast

from ..record import WarningLog
from ..tables.columns import distinct_text, fold, is_category, is_text
from ..tables.table import Table
from .parse import Expression


def warn_of_misspelt_levels(expression: Expression, table: Table, warning_log: WarningLog) -> None:
    """Warn of levels that differ from a label in the condition only by case or spacing."""
    nodes = list(ast.walk(expression.tree))
    named = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
    for name in expression.names if named else ():
        column = table.labels(name)
        levels = distinct_text(column) if is_text(column) or is_category(column) else []
        meant = {fold(level): level for level in levels if level in named}
        for level in levels:
            if level not in named and (label := meant.get(fold(level))) is not None:
                rows = table.name_rows((column == level).to_numpy())
                warning_log.add(
                    "levels",
                    f"Column {name} has {level!r} in {rows}, which {expression.text} does not take "
                    f"for {label!r}. If they are one level, spell them alike.",
                )
