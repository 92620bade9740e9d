"""The first column of a formula's left side, with the table that it came from."""

import ast
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._types import Floats
from ..expressions.evaluate import Scope, Value
from ..first_column import FirstColumn
from ..pickling import AlwaysPicklable
from ..response import Windows
from ..tables.columns import is_category
from .left_side import image_of
from .limits import limit_values, read_limit


@dataclass(frozen=True)
class TableColumn(FirstColumn):
    source: AlwaysPicklable[tuple[Scope, Value]]
    windows: Windows  # the limits on the true values, around a value that the left side can take
    steps: Windows | None  # the middle and the ends of each one's step, if it was rounded

    def transformed(self, values: Floats) -> Floats:
        (scope, first), y = self.source.get(), self.windows.y
        if scope.expression.column(scope.expression.tree):
            return values
        around = Windows(y, np.minimum(values, y), np.maximum(values, y))
        image, rising = image_of(scope, scope.expression.tree, first, around, self.labels)
        return np.where((values < y) == rising, image.lower, image.upper)

    def limit(self, given: object, side: str) -> Floats:
        scope, first = self.source.get()
        if (limit := read_limit(given, side, scope.table, scope.context)) is None:
            return np.array(np.nan)
        rest = first, self.labels.response, scope.context, scope.zone
        return limit_values(limit, scope.table, *rest)[0]

    def column(self, name: str) -> pd.Series:
        table = self.source.get()[0].table
        cells = table.cells(table.find(name))
        return cells.rename(name) if is_category(cells) else table.column(name)

    def rounded_origin(self) -> str | None:
        """The other column, if the left side is a function of a difference of two on one grid."""
        scope, first = self.source.get()
        left, name = scope.expression, self.labels.response
        for node in ast.walk(left.tree) if self.grid else ():
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
                sides = {left.column(side): side for side in (node.left, node.right)}
                if sides.pop(name, None) is not None and sides and None not in sides:
                    ((other, operand),) = sides.items()
                    value = scope(operand)
                    alike = (value.date, value.unit) == (first.date, first.unit)
                    if alike and self.grid and self.grid.holds(np.append(self.values, value.data)):
                        return other
        return None
