"""From a formula and a table to a validated sample."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError
from .._types import Flags
from . import dates, slips, suspicious, terms
from .covariates import Use, read, use_of
from .design import Design, make_design
from .evaluate import Context, Scope, value_of
from .expression import Expression
from .frames import as_table, with_context
from .labels import Labels
from .limits import Limit, limit_values, read_limit
from .missing import Missing, read_codes
from .outside import require_inside
from .record import Cautions, Record
from .response import transform
from .rounding import onto_own_limits, settle
from .rows import choose, complete
from .sample import Sample, Windows, check_rows, require_finite, with_covariates
from .table import Table
from .units import require_target, unlike_pair

_NO_LIMIT = {"lower": -np.inf, "upper": np.inf}


@dataclass(frozen=True)
class Source:
    """A table, the limits of its response, and which of its rows to use."""

    data: object
    lower: object = None
    upper: object = None
    context: Context | None = None
    missing: Missing = None
    where: str | None = None


class Kept(NamedTuple):
    """Which of the source's rows are used, and the labels of all of them, if it has any."""

    rows: Flags
    labels: pd.Index | None


class Observed(NamedTuple):
    """The rows that are used."""

    windows: Windows
    labels: Labels
    record: Record
    table: Table
    kept: Kept


class _Reading:
    """One pass from a source to its rows. `cautions` gathers every warning on the way."""

    def __init__(self, source: Source) -> None:
        self.source, context = source, source.context or {}
        table, self.borrowed = with_context(as_table(source.data), context)
        self.context = {name: v for name, v in context.items() if name not in self.borrowed}
        if not len(table):
            raise DataError("The table has column names but no rows of data. Check the export.")
        if source.where is None:
            check_rows(len(table))
        self.whole = replace(table, codes=(*table.codes, *read_codes(source.missing, table)))
        self.cautions = Cautions(table.notes.warnings)  # the reader has raised these already
        given = {"lower": source.lower, "upper": source.upper}
        limits = {side: read_limit(v, side, self.whole, self.context) for side, v in given.items()}
        self.limits = {side: limit for side, limit in limits.items() if limit is not None}
        if any(limit.names_a_date() for limit in self.limits.values()):
            self.whole = replace(self.whole, compact_dates=True)

    @property
    def limit_columns(self) -> list[str]:
        in_table = [limit for limit in self.limits.values() if limit.own is None]
        return [name for limit in in_table for name in limit.expression.names]

    def _drop_empty_limits(self, table: Table, limits: dict[str, Limit]) -> None:
        for side, limit in list(limits.items()):
            name = limit.expression.column(limit.expression.tree)
            if name and limit.gaps(table)[name].all():
                rows = table.name_rows(np.ones(len(table), bool))
                self.cautions.add(
                    "empty_limit",
                    f"The {side} limit {name} is empty in every row ({rows}), so the fit has no "
                    f"{side} limit. Check the column, or leave the limit out.",
                )
                del limits[side]

    def _windows(
        self, left: Expression, table: Table, limits: Mapping[str, Limit]
    ) -> tuple[Windows, Labels]:
        """The response and its limits: checked on the first column's scale, then transformed."""
        name, context = left.names[0], self.context
        used = [table.column(each) for each in left.names]
        used += [v.home(table).column(n) for v in limits.values() for n in v.expression.names]
        zone = next(filter(None, (getattr(column.dtype, "tz", None) for column in used)), None)
        first, scope = value_of(table, name, zone), Scope(left, table, context, zone)
        texts = {side: str(limit.given or side) for side, limit in limits.items()}
        labels = Labels(name, rows=table.index, noun=table.noun, **texts)
        require_finite(first.data, name, labels)
        ends = {side: np.full(len(table), value) for side, value in _NO_LIMIT.items()}
        epsilon, units = first.epsilon, []
        for side, limit in limits.items():
            ends[side], value = limit_values(limit, table, first, name, context, zone)
            epsilon = max(epsilon, value.epsilon)
            units.append(value.unit)
            if (undefined := np.isnan(ends[side])).any():
                raise DataError(
                    f"The limit {texts[side]} is undefined in {labels.name(undefined)}. Correct "
                    "those rows, or leave them out with where=."
                )
        require_target(first.unit, units, name)
        y = first.data
        lower, upper = onto_own_limits(y, ends["lower"], ends["upper"], epsilon)
        fitted = None
        if not left.column(left.tree) and ((y < lower) | (y > upper)).any():
            with suppress(DataError):
                fitted = left.text, scope(left.tree).data
        require_inside(y, lower, upper, labels, fitted, dates.show_date if first.date else None)
        raw = Windows(*settle(y, lower, upper, epsilon))
        found = Windows(*settle(*transform(scope, first, raw, labels)))
        labels = replace(labels, response=left.text)
        floor = np.where(raw.lower == 0, -np.inf, found.lower)  # zero is never on another scale
        suspicious.caution_distant_limits(found.y, floor, found.upper, labels, self.cautions)
        return found, labels

    def _caution_noted_units(self, left: Expression) -> None:
        """A data frame's note of a unit outlives any arithmetic on the column."""
        units = {name: self.whole.unit(name) for name in (*left.names, *self.limit_columns)}
        if isinstance(self.source.data, pd.DataFrame) and (pair := unlike_pair(units)):
            self.cautions.add(
                "units",
                f'The data frame\'s attrs["units"] has {pair[0]}, and {pair[1]}, so they are '
                "converted to one unit. If you converted them already, correct that entry.",
            )

    def observe(self, left: Expression, uses: Mapping[str, Use]) -> Observed:
        whole, cautions = self.whole, self.cautions
        chosen = choose(self.source.where, whole, self.context)
        table = whole.take(chosen.rows)
        check_rows(len(table))
        limits = {side: limit.take(chosen.rows) for side, limit in self.limits.items()}
        self._drop_empty_limits(table, limits)
        in_limits = {name: gap for v in limits.values() for name, gap in v.gaps(table).items()}
        gaps = {name: table.column(name).isna().to_numpy() for name in left.names}
        gaps |= {name: read(table, name, use).isna().to_numpy() for name, use in uses.items()}
        gaps |= {name: gap | gaps.get(name, False) for name, gap in in_limits.items()}
        alone = [name for name in in_limits if name not in (*left.names, *uses)]
        present, dropped = complete(whole, chosen, table, gaps, alone, cautions)
        table, kept = table.take(present), chosen.rows.copy()
        kept[kept] = present
        limits = {side: limit.take(present) for side, limit in limits.items()}

        quantities = [*left.names, *(name for name, use in uses.items() if not use.factor)]
        slips.caution_summary_rows(whole, dict.fromkeys(quantities), kept, cautions)
        slips.caution_values(table, dict.fromkeys(quantities), self.limit_columns, cautions)
        self._caution_noted_units(left)
        windows, labels = self._windows(left, table, limits)
        lower, upper = (limits[side].given if side in limits else None for side in _NO_LIMIT)
        record = Record(None, lower, upper, {}, dropped, dict(cautions))
        return Observed(
            windows, labels, record, table, Kept(kept, whole.index if whole.labelled else None)
        )


def observe_response(response: str, source: Source) -> Observed:
    """A response with no covariates."""
    reading = _Reading(source)
    seen = reading.observe(terms.response_alone(response, reading.whole), {})
    return seen._replace(record=replace(seen.record, formula=response.strip()))


def formula_sample(formula: str, source: Source) -> tuple[Sample, Design, Kept]:
    """The sample, its design for predictions, and which of the table's rows it kept."""
    text, reading = terms.split(formula)[0], _Reading(source)
    table, context, cautions = reading.whole, reading.context, reading.cautions
    left = terms.left_side(text, table, context)
    taken = [*left.names, *reading.limit_columns, *reading.borrowed]
    right = terms.right_side(formula, table, taken, context, cautions)
    for name in right.columns:
        if table.find(name) == table.find(left.names[0]):
            raise DataError(f"{name} is the response, so it cannot be a covariate too. Remove it.")
    uses = {name: use_of(name, right.factors.values()) for name in right.columns}
    seen = reading.observe(left, uses)
    design, matrix = make_design(right, uses, seen.table, context, cautions)
    sample = with_covariates(matrix, design.names, seen.windows, seen.labels)
    record = replace(
        seen.record, formula=formula.strip(), references=design.references, warnings=dict(cautions)
    )
    return replace(sample, record=record, named=True), design, seen.kept
