"""Select and validate a table's rows, and read the response with its limits."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..._errors import DataError
from ..._types import Flags, Floats
from ..censoring import orient
from ..expressions.evaluate import Context, Scope, Value, value_of
from ..expressions.misspelt_levels import warn_of_misspelt_levels
from ..expressions.parse import Expression
from ..expressions.per_row import PerRow
from ..expressions.sampling_columns import Columns
from ..floating_point import onto_own_limits, settle
from ..grid import Grid, declared_grid
from ..labels import Labels
from ..pickling import AlwaysPicklable
from ..record import Record, WarningLog
from ..resolution import as_steps, unround, warn_of_wrong_step, widen
from ..response import Response, Windows, check_rows, require_finite
from ..sampling import NO_SAMPLING_OPTIONS, SamplingOptions, SamplingScheme
from ..screening import entry_errors, table_errors
from ..screening.conventions import consecutive_rows, review_limits
from ..screening.outside_limits import require_inside
from ..screening.wide_limits import WideLimit, wide_limits
from ..tables import dates
from ..tables.containers import as_table, snapshot, with_context
from ..tables.missing_codes import Missing, read_codes
from ..tables.table import Table
from ..units import require_target, unlike_pair
from .covariates import Use, read
from .left_side import transform, within_domain
from .limits import limit_values, names_a_date, read_limit
from .row_selection import choose, complete
from .table_column import TableColumn
from .thresholds import limits_from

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
    sampling: SamplingOptions = NO_SAMPLING_OPTIONS


def _tighten(windows: Windows, lower: Floats, upper: Floats) -> Windows:
    return Windows(windows.y, np.maximum(windows.lower, lower), np.minimum(windows.upper, upper))


def _transform_ends(scope: Scope, first: Value, y: Floats, ends: Floats, labels: Labels) -> Floats:
    return np.column_stack(transform(scope, first, Windows(y, *ends.T), labels)[0][1:])


def _wide_limits_of_first_column(
    scope: Scope,
    first: Value,
    raw: Windows,
    steps: Windows | None,
    scheme: SamplingScheme,
    labels: Labels,
) -> list[WideLimit]:
    """They are found on that column's scale, and then transformed as the left side is."""
    ends = None if steps is None else np.column_stack(steps[1:])
    return [
        each._replace(limits=_transform_ends(scope, first, raw.y, each.limits, labels))
        for each in wide_limits(raw, scheme, labels, ends)
    ]


def _require_inside(scope: Scope, raw: Windows, labels: Labels) -> None:
    left, fitted = scope.expression, None
    if not left.column(left.tree) and ((raw.y < raw.lower) | (raw.y > raw.upper)).any():
        with suppress(DataError):  # the limits may have been given on the left side's scale
            fitted = left.text, scope(left.tree).data
    require_inside(*raw, labels, fitted)


def warn_of_other_rows(text: str, warning_log: WarningLog) -> None:
    warning_log.add(
        "other_rows",
        f"{text} reads other rows, and is computed after some rows were left out. To compute it "
        "from the whole table, make it a column first.",
    )


class Reader:
    """Selects and validates the rows of a source. `warning_log` collects the warnings."""

    censors_both_sides = False

    def __init__(self, source: Source) -> None:
        self.source, context = source, snapshot(source.context or {})
        table, self.borrowed = with_context(as_table(snapshot(source.data)), context)
        self.context = {name: v for name, v in context.items() if name not in self.borrowed}
        if not len(table):
            raise DataError("The table has column names but no rows of data. Check the export.")
        if source.where is None:
            check_rows(len(table))
        self.whole = replace(table, codes=(*table.codes, *read_codes(source.missing, table.find)))
        self.warning_log = WarningLog(table.notes.warnings)  # these were raised on reading the file
        given = {"lower": source.lower, "upper": source.upper}
        limits = {side: read_limit(v, side, self.whole, self.context) for side, v in given.items()}
        self.limits = {side: limit for side, limit in limits.items() if limit is not None}
        if any(map(names_a_date, self.limits.values())):
            self.whole = replace(self.whole, compact_dates=True)
        self.sampling_columns = Columns.in_table(
            source.sampling, self.whole, self.context, self.censors_both_sides
        )

    @property
    def limit_columns(self) -> list[str]:
        return [name for limit in self.limits.values() for name in limit.columns]

    def response_columns(self, left: Expression) -> list[str]:
        """A row needs a value in one of these."""
        return left.names[:1]

    def _placed(self, scope: Scope, first: Value, lower: Floats, upper: Floats) -> Value:
        """The value that stands for each row's response."""
        return first

    def _censoring(self, scheme: SamplingScheme) -> SamplingScheme:
        """The scheme, with any censoring that the left side itself describes."""
        return scheme

    def _oriented(
        self, scheme: SamplingScheme, found: Windows, labels: Labels, rising: Flags
    ) -> SamplingScheme:
        return orient(scheme, found.lower, found.upper, labels, rising)

    def _drop_empty_limits(self, table: Table, limits: dict[str, PerRow]) -> None:
        for side, limit in list(limits.items()):
            name = limit.expression.column(limit.expression.tree)
            if name and limit.gaps(table)[name].all():
                rows = table.name_rows(np.ones(len(table), bool))
                self.warning_log.add(
                    "empty_limit",
                    f"The {side} limit {name} is empty in every row ({rows}), so the fit has no "
                    f"{side} limit. Check the column, or leave the limit out.",
                )
                del limits[side]

    def _first_column(
        self, left: Expression, table: Table, limits: Mapping[str, PerRow]
    ) -> tuple[Scope, Value, Windows, Labels]:
        """The first column on the left, with its limits in the same unit."""
        name, context = left.names[0], self.context
        used = [table.column(each) for each in left.names]
        used += [v.home(table).column(n) for v in limits.values() for n in v.expression.names]
        zone = next(filter(None, (getattr(column.dtype, "tz", None) for column in used)), None)
        first, scope = value_of(table, name, zone), Scope(left, table, context, zone)
        texts = {side: str(limit.given or side) for side, limit in limits.items()}
        as_date = partial(dates.show_date, zone=zone) if first.date else None
        labels = Labels(name, rows=table.index, noun=table.noun, as_date=as_date, **texts)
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
        first = self._placed(scope, first, ends["lower"], ends["upper"])
        require_finite(first.data, name, labels)
        require_target(first.unit, units, name)
        given = Windows(
            first.data, *onto_own_limits(first.data, ends["lower"], ends["upper"], epsilon)
        )
        return scope, first._replace(epsilon=epsilon), given, labels

    def _declared_grid(self, scope: Scope, first: Value) -> Grid | None:
        if (resolution := self.source.sampling.resolution) is None:
            return None
        return declared_grid(resolution, dates=first.date, zone=scope.zone)

    def _response(
        self,
        left: Expression,
        table: Table,
        limits: Mapping[str, PerRow],
        scheme: SamplingScheme,
        condition: Scope | None,
    ) -> Response:
        """The response and its limits: checked on the first column's scale, then transformed."""
        scope, first, given, labels = self._first_column(left, table, limits)
        scheme = self._censoring(scheme)
        grid, raw, steps = self._declared_grid(scope, first), given, None
        record = Record(sampling={"resolution": grid.recorded} if grid else {})
        if grid:
            warn_of_wrong_step(*given, grid, labels.response, self.warning_log)
            windows, knots = unround(*given, grid)
            raw, steps = Windows(*windows), Windows(*knots)
        _require_inside(scope, raw, labels)
        # A lower limit of zero is zero in any unit, so its distance is no sign of a wrong one.
        unscreened = [raw.lower == 0, np.zeros(len(table), bool)]
        if condition is not None:
            condition = replace(condition, table=table)
            cut, texts = limits_from(condition, first, labels, scheme, grid, self.warning_log)
            given, record = _tighten(given, *cut[1:]), replace(record, thresholds=texts)
            before, raw = raw, _tighten(raw, *(widen(*cut, grid) if grid else cut[1:]))
            unscreened = [unscreened[0] | (raw.lower > before.lower), raw.upper < before.upper]
        whole_steps = steps
        if grid and steps:
            steps, halved = within_domain(scope, first, steps, grid, labels)
            raw = raw._replace(y=np.where(halved, steps.y, raw.y))
        raw = Windows(*settle(*raw, first.epsilon))
        given = given if grid else raw
        consecutive = consecutive_rows(given.y, given.lower, scheme)
        scheme = review_limits(given, scheme, labels, grid, dates=first.date, zone=scope.zone)

        image, rising = transform(scope, first, raw, labels)
        found = Windows(*settle(*image))
        wide = _wide_limits_of_first_column(scope, first, raw, steps, scheme, labels)
        scheme = self._oriented(scheme, found, labels, rising)
        if steps:
            scheme = replace(scheme, steps=as_steps(*transform(scope, first, steps, labels)[0]))
        other_limits, other_steps = (
            None if ends is None else _transform_ends(scope, first, raw.y, ends, labels)
            for ends in (scheme.other_limits, scheme.other_steps)
        )
        scheme = replace(scheme, other_limits=other_limits, other_steps=other_steps)
        kept, use = np.ones(len(table), bool), "read its table"
        held = AlwaysPicklable((scope, first), "The table or its context", "Fit again.", use)
        column = TableColumn(first.data, first.epsilon, grid, labels, kept, held, raw, whole_steps)
        whole = scope(left.tree)
        unit, as_date = whole.unit if isinstance(whole.unit, str) else None, labels.as_date
        labels = replace(
            labels, response=left.text, unit=unit, as_date=as_date if whole.date else None
        )
        if not left.column(left.tree):  # the table may have been cut on the whole left side
            wide += wide_limits(found, scheme, labels, scheme.step_ends)
        lower = np.where(np.where(rising, *unscreened), -np.inf, found.lower)
        upper = np.where(np.where(rising, *unscreened[::-1]), np.inf, found.upper)
        entry_errors.warn_of_distant_limits(found.y, lower, upper, labels, self.warning_log)
        return Response(found, labels, scheme, record, kept, consecutive, tuple(wide), column)

    def _warn_of_recorded_units(self, left: Expression) -> None:
        """Warn before converting by ``attrs["units"]``, which pandas keeps after arithmetic."""
        units = {name: self.whole.unit(name) for name in (*left.names, *self.limit_columns)}
        recorded = any(unit for name, unit in units.items() if name not in self.borrowed)
        if recorded and isinstance(self.source.data, pd.DataFrame) and (pair := unlike_pair(units)):
            self.warning_log.add(
                "units",
                f'The data frame\'s attrs["units"] has {pair[0]}, and {pair[1]}, so they are '
                "converted to one unit. If you converted them already, correct that entry.",
            )

    def observe(self, left: Expression, uses: Mapping[str, Use]) -> tuple[Response, Table]:
        whole, warning_log = self.whole, self.warning_log
        chosen = choose(self.source.where, whole, self.context)
        if chosen.scope is not None:
            warn_of_misspelt_levels(chosen.scope.expression, whole, warning_log)
        sampling_columns = self.sampling_columns.take(chosen.rows)
        zero, empty = sampling_columns.weightless()
        if zero.any():
            chosen, sampling_columns = chosen.without(zero, empty), sampling_columns.take(~zero)
        table = sampling_columns.table
        check_rows(len(table))
        limits = {side: limit.take(chosen.rows) for side, limit in self.limits.items()}
        self._drop_empty_limits(table, limits)
        in_limits = {name: gap for v in limits.values() for name, gap in v.gaps(table).items()}
        gaps = {name: table.column(name).isna().to_numpy() for name in left.names}
        absent = [table.column(name).isna().to_numpy() for name in self.response_columns(left)]
        gaps[left.names[0]] = np.all(absent, axis=0)
        gaps |= {name: read(table, name, use).isna().to_numpy() for name, use in uses.items()}
        for more in (in_limits, sampling_columns.gaps()):
            gaps |= {name: gap | gaps.get(name, False) for name, gap in more.items()}
        alone = [name for name in in_limits if name not in (*left.names, *uses)]
        present, dropped = complete(chosen, table, gaps, alone, warning_log)
        table, kept = table.take(present), chosen.rows.copy()
        kept[kept] = present
        limits = {side: limit.take(present) for side, limit in limits.items()}

        quantities = [*left.names, *(name for name, use in uses.items() if not use.factor)]
        table_errors.warn_of_summary_rows(whole, dict.fromkeys(quantities), kept, warning_log)
        table_errors.warn_of_values(
            table, dict.fromkeys(quantities), self.limit_columns, warning_log
        )
        self._warn_of_recorded_units(left)
        sampling_columns = sampling_columns.take(present, table)
        scheme = sampling_columns.scheme()
        sampling_columns.screen_status(warning_log)
        seen = self._response(left, table, limits, scheme, chosen.scope)
        if not kept.all():
            sources = [*limits.values(), *sampling_columns.sources.values()]
            for each in (left, *(v.expression for v in sources if v.own is None)):
                if Scope(each, table, self.context).reads_other_rows():
                    warn_of_other_rows(each.text, warning_log)
        lower, upper = (limits[side].given if side in limits else None for side in _NO_LIMIT)
        record = replace(
            seen.record,
            lower=lower,
            upper=upper,
            dropped=dropped,
            warnings=dict(warning_log),
            sampling={**sampling_columns.given, **seen.record.sampling},
            tallies=seen.scheme.tallies(len(table)),
        )
        first = seen.first and replace(seen.first, kept=kept)
        return seen._replace(record=record, kept=kept, first=first), table
