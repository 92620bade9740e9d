"""The response as it was recorded, which is the scale that its limits are given on."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._errors import DataError
from .._types import Flags, Floats
from .arrays import measure
from .floating_point import onto_own_limits
from .grid import Grid
from .labels import Labels, index_of
from .resolution import widen
from .units import convert

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class FirstColumn:
    """Its values in the rows that are used. A formula has a subclass, which keeps the table."""

    values: Floats
    epsilon: float
    grid: Grid | None
    labels: Labels
    kept: Flags  # which of the given rows these are

    def transformed(self, values: Floats) -> Floats:
        """The fitted response, were this column to have other values. They may be infinite."""
        return values

    def ends(self, low: Floats, high: Floats, nodes: Iterable[float] = (0.0,)) -> Floats:
        """The (2, rows, nodes) ends of the fitted response, from those of this column.

        Each node moves the ends by that share of a step.
        """
        found = []
        for node in nodes:
            ends = np.array([low, high])
            if self.grid and node:
                finite = np.where(np.isinf(ends), self.values, ends)
                ends = np.where(np.isinf(ends), ends, [self.grid.move(v, node) for v in finite])
            first, last = map(self.transformed, ends)
            found.append([np.minimum(first, last), np.maximum(first, last)])
        return np.moveaxis(np.array(found), 0, -1)

    def limit(self, given: object, side: str) -> Floats:
        values, unit, _ = measure(given, side)
        return convert(values, unit, self.labels.unit, side)

    def column(self, name: str) -> "pd.Series":
        raise DataError(
            f"by is the text {name!r}, but there is no table to find it in. Give a label for each "
            "row, or fit a formula."
        )

    def cut(self, given: object, side: str) -> tuple[Flags, Floats, Floats]:
        """The rows that one new limit keeps, and the window that it gives their true values."""
        y, k = self.values, ("lower", "upper").index(side)
        ends = [np.full(len(y), -np.inf), np.full(len(y), np.inf)]
        if (limit := self.limit(given, side)).size not in (1, len(y)) or np.isnan(limit).any():
            raise DataError(f"The {side} limit {given!r} is not one value. Give a list of limits.")
        ends[k] = np.broadcast_to(limit, len(y))
        lower, upper = onto_own_limits(y, ends[0], ends[1], self.epsilon)
        low, high = widen(y, lower, upper, self.grid) if self.grid else (lower, upper)
        return (lower <= y) & (y <= upper), low, high

    def row_labels(self, by: object) -> "pd.Series":
        """A column, or a label for each given row or each used one, in the rows that are used."""
        import pandas as pd

        if isinstance(by, str):
            return self.column(by)
        if np.ndim(by) != 1:  # type: ignore[arg-type]
            raise DataError("by is not one label for each row. Give that, a column's name or None.")
        labels, index, own = pd.Series(by), index_of(by), self.labels.rows
        if index is not None and own is not None and index.is_unique and own.isin(index).all():
            return labels.reindex(own)
        if len(labels) not in (len(self.values), len(self.kept)):
            raise DataError(
                f"by has {len(labels):,} labels for {len(self.values):,} rows. Give one for each."
            )
        return labels if len(labels) == len(self.values) else labels[self.kept]
