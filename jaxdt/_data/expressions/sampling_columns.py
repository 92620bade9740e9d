"""Read the columns that describe the rows: a status, cluster and stratum labels, and weights."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._errors import DataError, name_rows
from ..._types import Flags, Floats, Ints
from ..labels import Labels, name_of
from ..record import UNNAMED, Dropped, WarningLog
from ..sampling import SamplingOptions, SamplingScheme
from ..tables.columns import distinct_text, is_category, is_text, looks_numeric, quoted
from ..tables.containers import beside, from_columns
from ..tables.table import Table
from .evaluate import KNOWN, Context, Scope
from .misspelt_levels import warn_of_misspelt_levels
from .parse import Expression
from .per_row import PerRow

_GROUPING_OPTIONS = ("cluster", "strata")
_CENSORING_SIDES = {"event": 1, "detected": -1}
# As in CDISC's CNSR, and astronomers' flags for an upper limit. "uncensored" does not match.
_NAMES_CENSORING = re.compile(
    r"cnsr|(?<!un)(?<!not.)(?<!not)(?<!non.)(?<!non)(?<!li)cens(?!us)|non.?detect|upper.?lim",
    re.IGNORECASE,
)
# The number of pairs is the square of the total count, and float64 loses accuracy on larger ones.
_MAX_TOTAL_COUNT = 1e12
# A sampling weight that is this many times smaller than another is lost when the two are added.
_MAX_WEIGHT_RATIO = 1e15
# Sampling weights that differ by less than this share are equal but for rounding.
_EQUAL_WEIGHTS = 1e-12
# The options whose zeros leave a row out, with the reason that the record gives.
_ZERO_REASONS = {"counts": "count", "sample_weight": "weight"}


def _source(given: object, option: str, table: Table, context: Context) -> PerRow:
    if not isinstance(given, str):
        own = beside(table, given, option)
        return PerRow(Expression.of_column(option, own), own, name_of(given) or UNNAMED)
    if table.matches(given) or option in _GROUPING_OPTIONS:
        return PerRow(Expression.of_column(given, table), None, given)
    expression = Expression(given, table, {*KNOWN, *context}, condition=option in _CENSORING_SIDES)
    return PerRow(expression, None, given)


@dataclass(frozen=True)
class Columns:
    """The values of `event`, `cluster` and the other per-row options, for the rows of `table`."""

    table: Table
    sources: Mapping[str, PerRow]
    context: Context

    @classmethod
    def in_table(
        cls, sampling: SamplingOptions, table: Table, context: Context, both_sides: bool = False
    ) -> "Columns":
        if sampling.event is not None and sampling.detected is not None and not both_sides:
            raise DataError(
                "event= and detected= censor on both sides, which biases the estimate: whether a "
                "pair can be ordered then depends on which row has the larger error. Use one of "
                "them, or fit_parametric. If every row's two censoring limits are known, the "
                'manual\'s page "Your own estimator" has a rank loss for fit_objective.'
            )
        sources = {k: _source(v, k, table, context) for k, v in sampling.by_row.items()}
        return cls(table, sources, context)

    @classmethod
    def of_arrays(cls, sampling: SamplingOptions, labels: Labels, n: int) -> "Columns":
        for option, given in sampling.by_row.items():
            if isinstance(given, str):
                raise DataError(
                    f"{option} is the text {given!r}, but there is no table to find it in. Give a "
                    "value for each row, or use fit_formula."
                )
            if (
                hasattr(given, "__len__")
                and getattr(given, "shape", None) != ()
                and len(given) != n
            ):
                raise DataError(
                    f"{option} has {len(given):,} rows but {labels.response} has {n:,}. Give a "
                    "value for each row."
                )
        rows = pd.RangeIndex(n) if labels.rows is None else labels.rows
        return cls.in_table(sampling, replace(from_columns([], rows), labelled=False), {})

    @property
    def names(self) -> list[str]:
        """The table's columns that are used."""
        return [name for source in self.sources.values() for name in source.columns]

    @property
    def given(self) -> dict[str, str | float]:
        return {option: str(source.given) for option, source in self.sources.items()}

    def take(self, rows: Flags, table: Table | None = None) -> "Columns":
        """Select rows. A caller that has already selected them from the table passes `table`."""
        sources = {option: source.take(rows) for option, source in self.sources.items()}
        return Columns(self.table.take(rows) if table is None else table, sources, self.context)

    def gaps(self) -> dict[str, Flags]:
        """The rows where a missing value leaves an option undefined, for each column used."""
        found: dict[str, Flags] = {}
        for option, source in self.sources.items():
            names, home = source.expression.names, source.home(self.table)
            gaps = {name: home.labels(name).isna().to_numpy() for name in names}
            if option not in _GROUPING_OPTIONS and not source.expression.column(
                source.expression.tree
            ):
                # An expression such as isna(date) has a value even where its column has none.
                unknown = np.isnan(self._numbers(option))
                gaps = {name: gap & unknown for name, gap in gaps.items()}
            found |= {name: gap | found.get(name, False) for name, gap in gaps.items()}
        return found

    def require_complete(self) -> None:
        for name, gap in self.gaps().items():
            if gap.any():
                rows = self.table.name_rows(gap)
                raise DataError(f"{name} is missing in {rows}. Fill it in, or drop those rows.")

    def _numbers(self, option: str) -> Floats:
        source = self.sources[option]
        scope = Scope(source.expression, source.home(self.table), self.context)
        value = scope.number(source.expression.tree, scope(source.expression.tree))
        return np.broadcast_to(value.data, len(self.table))

    def weightless(self) -> tuple[Flags, tuple[Dropped, ...]]:
        """The rows whose count or sampling weight is zero, and the record of leaving them out."""
        found, dropped = np.zeros(len(self.table), bool), []
        for option, reason in _ZERO_REASONS.items():
            if option in self.sources and (zero := (self._numbers(option) == 0) & ~found).any():
                if (found := found | zero).all():
                    raise DataError(
                        f"{option} is zero in every row, so no row is left. Check the column."
                    )
                rows = self.table.index[zero].tolist()
                dropped.append(Dropped(reason, str(self.given[option]), rows))
        return found, tuple(dropped)

    def _counts(self) -> Floats:
        counts = self._numbers("counts")
        whole = np.round(counts)
        with np.errstate(invalid="ignore"):
            bad = ~((whole >= 1) & (np.abs(counts - whole) <= 1e-12 * whole))
        if bad.any():
            raise DataError(
                f"counts is {counts[bad][0]:.15g}{' or the like' * (len(set(counts[bad])) > 1)} "
                f"in {self.table.name_rows(bad)}. Counts are frequency weights, so give whole "
                "numbers that are not negative. "
                "Survey weights are not counts: give those as sample_weight=."
            )
        if whole.sum() > _MAX_TOTAL_COUNT:
            raise DataError(
                f"counts add up to {whole.sum():.3g}, and the limit is {_MAX_TOTAL_COUNT:g}. Check "
                "that it is the right column."
            )
        return whole

    def _sampling_weights(self, copies: Floats) -> Floats | None:
        """Scaled to average one over the observations, or None if they are all equal."""
        weights = self._numbers("sample_weight")
        if (bad := ~(np.isfinite(weights) & (weights > 0))).any():
            raise DataError(
                f"sample_weight is {weights[bad][0]:.15g} in {self.table.name_rows(bad)}. A "
                "sampling weight is the inverse of a row's chance of being sampled, so give finite "
                "positive numbers, or zero to leave a row out."
            )
        if (lost := weights < weights.max() / _MAX_WEIGHT_RATIO).any():
            raise DataError(
                f"sample_weight is {weights.max():.3g} in "
                f"{self.table.name_rows(weights == weights.max())}, which is over "
                f"{_MAX_WEIGHT_RATIO:g} times that in {self.table.name_rows(lost)}. Correct the "
                "large weights, or set the negligible ones to zero."
            )
        weights = weights / weights.max()  # so that their sum cannot overflow
        if weights.min() > 1 - _EQUAL_WEIGHTS:
            return None
        return weights / np.average(weights, weights=copies)

    def _refuse_status(self, option: str, codes: list[str]) -> DataError:
        source = self.sources[option]
        name = source.expression.text
        column = source.expression.column(source.expression.tree)
        test = f"{quoted(column) if column else f'({name})'} == CODE"
        example = f'{option}="{test}"' if source.own is None else "(status == CODE)"
        return DataError(
            f"{name} has {name_rows(codes, 'the code')}, and a status must be true or 1 where the "
            "response was observed, and false or 0 where it is censored. Check the data's "
            f"documentation for the code that means observed, and write {example}."
        )

    def _censored(self, option: str) -> Flags:
        source = self.sources[option]
        if name := source.expression.column(source.expression.tree):
            column = source.home(self.table).labels(name)
            words = distinct_text(column) if is_text(column) or is_category(column) else []
            if not all(w.casefold() in ("true", "false") or looks_numeric(w) for w in words):
                raise self._refuse_status(option, [repr(word[:40]) for word in sorted(words)])
        status = self._numbers(option)
        if not np.isin(status, (0, 1)).all():
            raise self._refuse_status(option, [f"{code:.15g}" for code in np.unique(status)])
        if not status.any():
            raise DataError(
                f"{option} is false in every row, so no response was observed. It should be true "
                "or 1 where the response is not censored."
            )
        return np.asarray(status == 0)

    def screen_status(self, warning_log: WarningLog) -> None:
        """Warn of a status that may be misspelt, or that may mark the censored rows."""
        for option in _CENSORING_SIDES.keys() & self.sources.keys():
            source = self.sources[option]
            home, names = source.home(self.table), source.expression.names
            warn_of_misspelt_levels(source.expression, home, warning_log)
            name = str(source.given) if source.own is not None else "".join(names[:1])
            if len(names) != 1 or not _NAMES_CENSORING.search(name):
                continue
            column = home.labels(names[0])
            # A comparison keeps a Series' name, so true and false under CNSR may be the right way.
            compared = source.own is not None and column.dtype.kind == "b"
            if column.dtype.kind in "biuf" and not (compared and "censored" not in name.lower()):
                status = self._numbers(option) == 1
                if (status == (home.numbers(column) != 0)).all():
                    warning_log.add(
                        "status",
                        f"The name {name} suggests that 1 marks a censored row, but {option}= "
                        "takes 1 for a row that was observed. If so, give the opposite, as in "
                        f'{option}="{quoted(name)} == 0". If not, rename the column.',
                    )

    def _groups(self, option: str) -> tuple[Ints, tuple[object, ...]]:
        """Group codes and their labels, sorted so that the order of the rows does not matter."""
        source = self.sources[option]
        home, name = source.home(self.table), source.expression.names[0]
        column, spelled = home.labels(name), home.spelled(name)
        if clash := home.notes.spellings.get(name):
            raise DataError(
                f"The file had both {clash[0]} and {clash[1]} in {name}, which were read as one "
                f"number. To keep them apart, read it with text=[{name!r}]."
            )
        column = spelled if spelled.nunique() > column.nunique() else column
        codes, labels = pd.factorize(column.astype(object), sort=True)
        return codes, tuple(labels)

    def scheme(self) -> SamplingScheme:
        """The scheme of complete rows. The censoring side refers to the untransformed response."""
        scheme = SamplingScheme()
        flags = {s: self._censored(k) for k, s in _CENSORING_SIDES.items() if k in self.sources}
        for side, censored in flags.items():
            if censored.any():
                scheme = replace(scheme, censored=censored, side=side)
        if len(flags) == 2:
            if (both := flags[1] & flags[-1]).any():
                raise DataError(
                    f"event and detected are both false in {self.table.name_rows(both)}. A row "
                    "can be censored on one side only: write interval(first, last) for a range."
                )
            scheme = replace(scheme, sides=flags[1].astype(int) - flags[-1])
            if flags[1].any() and flags[-1].any():
                scheme = replace(scheme, censored=flags[1] | flags[-1], side=0)
        if "counts" in self.sources:
            counts = self._counts()
            scheme = replace(scheme, counts=counts, draws=counts)
        if "sample_weight" in self.sources:
            weights = self._sampling_weights(scheme.copies(len(self.table)))
            scale = self._numbers("sample_weight")[0] / (1 if weights is None else weights[0])
            scheme = replace(scheme, weights=weights, weight_scale=float(scale))
        if "cluster" in self.sources:
            if not (cluster := self._groups("cluster")[0]).any():
                raise DataError(
                    "cluster puts every row in one cluster, which leaves no way to estimate "
                    "standard errors. Check the column, or leave it out."
                )
            scheme = replace(scheme, cluster=cluster, draws=None)
        if "strata" in self.sources:
            stratum, strata = self._groups("strata")
            scheme = replace(scheme, stratum=stratum, strata=strata)
        return scheme
