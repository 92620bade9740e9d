"""From a formula and a table to what a likelihood needs: each response's interval and window."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..._errors import DataError
from ..._types import Flags, Floats, Ints
from ..expressions.evaluate import Scope, Value, value_of
from ..expressions.parse import Expression
from ..labels import Labels
from ..response import Windows
from ..sample import Dependence, Sample, with_covariates
from ..sampling import SamplingScheme
from ..units import convert
from . import terms
from .design_matrix import Design
from .reader import Reader, Source
from .table_column import TableColumn
from .to_sample import Kept, right_side, samples_for

_COLUMN = r"\s*(`[^`]+`|[^\W\d][\w.]*)\s*"
_INTERVAL = re.compile(rf"\binterval\((?:{_COLUMN},{_COLUMN}\))?")
# Nodes of the quadrature over where a rounded origin lies within its step.
_NODES = 12


@dataclass(frozen=True)
class IntervalSample:
    """Ends have the shape (2, rows, nodes), and are on the scale of the left side.

    There is one node, unless the response is measured from an origin that was rounded too.
    """

    sample: Sample
    scale: Sample  # the same rows, with the covariates of the spread
    interval: Floats  # the ends of what holds each true response, which are equal if it is exact
    window: Floats
    nodes: Floats  # how far the origin lies from its recorded value, in steps
    weights: Floats
    origin: str | None  # the column of that origin

    @property
    def exact(self) -> Flags:
        return np.asarray((self.interval[0] == self.interval[1]).all(1))

    def within(self, window: Floats) -> Self:
        """With other limits, which cut any interval that crosses them."""
        cut = np.where(self.exact[:, None], self.interval, self.interval.clip(*window))
        return replace(self, interval=cut, window=window)


def _quadrature() -> tuple[Floats, Floats]:
    """Gauss–Legendre's, drawn toward the ends of the step, where a distribution may begin."""
    x, weights = np.polynomial.legendre.leggauss(_NODES)
    return (3 * x - x**3) / 4, weights * 3 * (1 - x**2) / 4


class _IntervalReader(Reader):
    """It takes any censoring, with any limits. `last` is the column of an interval's other end."""

    censors_both_sides = True
    last: str | None = None
    ends: Floats | None = None
    sides: Ints | None = None  # on which each row's first column is censored

    def left_side(self, text: str) -> Expression:
        found = None if self.whole.matches(text) else _INTERVAL.search(text)
        if found is None:
            return terms.left_side(text, self.whole, self.context)
        left = (
            terms.left_side(_INTERVAL.sub(lambda m: m[1] or "", text, 1), self.whole, self.context)
            if found[1]
            else None
        )
        if left is None or self.whole.find(left.names[0]) != self.whole.find(found[1].strip("`")):
            raise DataError(
                f"{text} cannot be read. interval() takes two columns, before any other column. "
                "Transform them together, as in log(interval(first, last) - start)."
            )
        self.source.sampling.refuse(
            "An interval",
            dict.fromkeys(("event", "detected"), "Leave an end missing where it is open."),
        )
        self.last, left.text = found[2].strip("`"), text
        return left

    def response_columns(self, left: Expression) -> list[str]:
        return [*left.names[:1], *filter(None, [self.last])]

    def _placed(self, scope: Scope, first: Value, lower: Floats, upper: Floats) -> Value:
        if self.last is None:
            return first
        last, name = value_of(scope.table, self.last, scope.zone), scope.expression.names[0]
        if last.date != first.date:
            raise DataError(f"One of {name} and {self.last} holds dates. Give two of one kind.")
        low = np.where(np.isnan(first.data), -np.inf, first.data)
        high = convert(last.data, last.unit, first.unit, self.last)
        high = np.where(np.isnan(high), np.inf, high)
        if (backward := low > high).any():
            rows = scope.table.name_rows(backward)
            raise DataError(f"{name} is after {self.last} in {rows}. Correct or swap them.")
        self.ends = np.array([low, high])
        # An end that lies in the window stands for the response, or else a limit that it covers.
        choices = np.array([high, low, upper.clip(low, high), lower.clip(low, high)])
        merit = np.isfinite(choices) * (1 + ((lower <= choices) & (choices <= upper)))
        return first._replace(data=choices[merit.argmax(0), np.arange(len(low))])

    def _censoring(self, scheme: SamplingScheme) -> SamplingScheme:
        if self.ends is None or not (censored := self.ends[0] < self.ends[1]).any():
            return scheme
        return replace(scheme, censored=censored, side=0)

    def _oriented(
        self, scheme: SamplingScheme, found: Windows, labels: Labels, rising: Flags
    ) -> SamplingScheme:
        self.sides = scheme.sides
        if scheme.censored is not None and scheme.side:
            self.sides = scheme.side * scheme.censored
        return replace(scheme, side=scheme.side * (int(rising.all()) - int(not rising.any())))


def _collinear(dependence: Dependence, names: Sequence[str]) -> DataError:
    others = "".join(f"{names[k]}, " for k in dependence.others).removesuffix(", ")
    return DataError(
        f"Column {names[dependence.column]} is collinear with {others}{' and ' * bool(others)}the "
        "intercept, which the model always has. Remove a column, or leave out a reference level."
    )


def _true_values(reader: _IntervalReader, first: TableColumn) -> Floats:
    """The (2, rows) ends of what holds each true value of the first column."""
    y, low, high = first.steps or (first.windows.y,) * 3
    if (ends := reader.ends) is not None and first.grid:
        finite = np.where(np.isinf(ends), first.values, ends)
        ends = np.where(np.isinf(ends), ends, [*map(first.grid.move, finite, (-0.5, 0.5))])
    if ends is not None:
        return np.where(ends[0] == ends[1], y, ends)
    if (sides := reader.sides) is not None:
        low = np.select([sides > 0, sides < 0], [y, -np.inf], low)
        high = np.select([sides > 0, sides < 0], [np.inf, y], high)
    return np.array([low, high])


def _require_possible(rows: IntervalSample, exact: Flags) -> None:
    labels, (lower, upper) = rows.sample.labels, rows.window
    if (closed := ~(lower < upper).any(1)).any():
        raise DataError(
            f"The two limits are equal in {labels.name(closed)}, so a continuous response had no "
            "chance of being seen. If it was rounded, pass resolution=. Otherwise drop those rows."
        )
    if (empty := ~exact & ~(rows.interval[0] < rows.interval[1]).any(1)).any():
        raise DataError(
            f"{labels.response} is censored at its limit in {labels.name(empty)}, so it lies where "
            "it could not have been seen. If the limit is just where censoring begins, and rows "
            "beyond it are still in the table, leave the limit out."
        )


def interval_sample(
    formula: str, scale: str | None, source: Source
) -> tuple[IntervalSample, list[Design], Kept]:
    """The rows, the designs of the location and of the scale, and which rows were kept."""
    source.sampling.refuse(
        "A parametric model",
        {"strata": 'Add the factor to the formula, and to scale="~ ..." if its spread differs.'},
    )
    if not isinstance(scale, str | None) or (
        (scale or "").partition("~")[0].strip() and "~" in (scale or "")
    ):
        raise DataError(f'scale is {scale!r}. Give a formula with no left side, such as "~ x".')
    reader = _IntervalReader(source)
    left = reader.left_side(text := terms.split(formula)[0])
    formulas = formula, f"{text} ~ {(scale or '1').strip().removeprefix('~')}"
    rights = [right_side(reader, left, each) for each in formulas]
    if not all(right.intercept for right in rights):
        raise DataError("A parametric model always has an intercept. Remove the 0 or the - 1.")
    checked = partial(with_covariates, refusal=_collinear)
    (sample, spread), designs, kept = samples_for(reader, left, rights, formula, checked)
    first = sample.first
    assert isinstance(first, TableColumn)
    nodes, weights = _quadrature() if (origin := first.rounded_origin()) else ([0.0], [1.0])
    nodes, true = np.array(nodes), _true_values(reader, first)
    interval, window = (first.ends(low, high, nodes) for low, high in (true, first.windows[1:]))
    if (exact := true[0] == true[1]).any():  # as they were settled onto their limits
        interval[:, exact] = sample.y[exact, None]
    rows = IntervalSample(sample, spread, interval, window, nodes, np.array(weights), origin)
    _require_possible(cut := rows.within(window), rows.exact)
    return cut, designs, kept
