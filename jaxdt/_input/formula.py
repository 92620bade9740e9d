"""From a formula and a table to a validated sample."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError

from .._errors import DataError, DataWarning, name_rows, warn
from .._types import Flags, Floats
from .response import Response
from .sample import MAX_COLUMNS, Labels, Sample, check_response, make_sample, numbers
from .table import Table, as_table, fold, looks_numeric
from .terms import FUNCTIONS, first_line, parse


class Observed(NamedTuple):
    """The complete rows of a table."""

    y: Floats
    lower: Floats
    upper: Floats
    covariates: pd.DataFrame
    labels: Labels
    kept: Flags


@dataclass(frozen=True)
class Design:
    """Builds a fitted model's covariates for other rows."""

    spec: Any
    columns: tuple[str, ...]
    context: Mapping[str, Any]

    def __call__(self, data: Any) -> Floats:
        table = as_table(data)
        frame = pd.DataFrame({name: table.column(name).array for name in self.columns})
        if (missing := frame.isna().any(axis=1)).any():
            rows = name_rows(table.column(self.columns[0]).index[missing], table.noun)
            raise DataError(f"A covariate is missing in {rows}. Fill it in, or drop those rows.")
        return np.asarray(_evaluate(self.spec, frame, self.context), float)[:, 1:]


def _evaluate(spec: Any, frame: pd.DataFrame, context: Mapping[str, Any]) -> Any:
    try:
        # What is not finite is reported later, with its rows.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            return spec.get_model_matrix(frame, context={**FUNCTIONS, **context})
    except DataMismatchWarning as error:
        cause = str(error).split(". They")[0]
        raise DataError(f"{cause}. Use only the levels that the model has.") from None
    except (FormulaicError, TypeError, KeyError, ValueError) as error:
        raise DataError(f"The formula cannot be evaluated: {first_line(error)}") from None


def _limit(table: Table, given: Any, default: float, name: str, n: int) -> Floats:
    if isinstance(given, str):
        values = table.numbers(table.column(given))
        return np.full(n, default) if np.isnan(values).all() else values
    values = numbers(default if given is None else given, name)
    if values.shape not in ((), (n,)) or np.isnan(values).all():
        raise DataError(f"{name} must be a column's name, a number, {n} numbers or None.")
    return np.broadcast_to(values, n)


def observe(
    table: Table, response: Response, columns: Sequence[str], lower: Any, upper: Any
) -> Observed:
    """Drop the rows with a missing value in a used column, and transform the response."""
    raw = table.column(response.column)
    if raw.empty:
        raise DataError("The table has column names but no rows of data. Check the export.")
    names = [v if isinstance(v, str) else side for v, side in ((lower, "lower"), (upper, "upper"))]
    y = table.numbers(raw)
    low = _limit(table, lower, -np.inf, "lower", len(y))
    high = _limit(table, upper, np.inf, "upper", len(y))
    covariates = pd.DataFrame({name: table.column(name).array for name in columns}, range(len(y)))
    gaps = [(response.column, np.isnan(y)), (names[0], np.isnan(low)), (names[1], np.isnan(high))]
    gaps += [(name, covariates[name].isna().to_numpy()) for name in columns]
    labels = Labels(response.column, names[0], names[1], raw.index, table.noun)
    kept = ~np.any([missing for _, missing in gaps], axis=0)
    if not kept.all():
        counts = ", ".join(
            f"{name}: {gap.sum():,}" for name, gap in dict(gaps).items() if gap.any()
        )
        if not kept.any():
            raise DataError(f"Every row has a missing value ({counts}). Leave out an empty column.")
        message = (
            f"Dropped {(~kept).sum():,} of {len(y):,} rows for missing values ({counts}): "
            f"{labels.name(~kept)}."
        )
        if np.isnan([low, high]).any():
            message += " An empty limit is unknown; write -inf or inf where there is no limit."
        warn(message, DataWarning)
    labels = replace(labels, rows=raw.index[kept])
    checked = response.apply(*check_response(y[kept], low[kept], high[kept], labels), labels)
    labels = replace(labels, response=response.text)
    return Observed(*checked, covariates[kept].reset_index(drop=True), labels, kept)


def _covariate(table: Table, column: pd.Series, *, declared: bool) -> Any:
    """The column as formulaic should see it. A slip of the pen must not make numbers a factor."""
    column = column.infer_objects()
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=column.dtype.kind + "8" if declared else float)
    if column.dtype.kind == "b":
        return column.to_numpy(dtype=bool)
    if column.dtype.kind != "O":
        raise DataError(f"Column {column.name} has the type {column.dtype}. Convert it to numbers.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().array
    if not declared and looks_numeric(column).mean() >= 0.5:
        raise table.refuse_text(column, f" If it is a factor, write C({column.name}).")
    counts = column.astype(str).value_counts()
    if len(counts) > MAX_COLUMNS + 1:
        raise table.refuse_text(column, f" As a factor it would have {len(counts):,} levels.")
    seen: dict[str, str] = {}
    for level in counts.index:
        if (usual := seen.setdefault(fold(level), level)) != level and table.from_file:
            warn(
                f"Column {column.name} has {level!r} in "
                f"{name_rows(column.index[column == level], table.noun)} and {usual!r} elsewhere. "
                "They are fitted as different levels; if they are one, spell them alike.",
                DataWarning,
            )
    return pd.Categorical(column.astype(str))


def formula_sample(
    formula: Any, data: Any, lower: Any, upper: Any, context: Mapping[str, Any] | None = None
) -> tuple[Sample, Design, Flags]:
    """The sample, its design for predictions, and which of the table's rows it kept."""
    table, context = as_table(data), dict(context or {})
    terms = parse(formula, table, [v for v in (lower, upper) if isinstance(v, str)], context)
    seen = observe(table, terms.response, terms.columns, lower, upper)
    frame = pd.DataFrame(
        {
            name: _covariate(
                table, column.set_axis(seen.labels.rows), declared=name in terms.factors
            )
            for name, column in seen.covariates.items()
        },
        index=seen.covariates.index,
    )
    matrix = _evaluate(ModelSpec(formula=terms.right, na_action="ignore"), frame, context)
    for term, indices in matrix.model_spec.term_indices.items():
        if not indices:
            raise DataError(f"{term} is constant: it has one level in the rows used. Remove it.")
    sample = make_sample(
        pd.DataFrame(matrix).iloc[:, 1:], seen.y, seen.lower, seen.upper, seen.labels
    )
    return sample, Design(matrix.model_spec, terms.columns, context), seen.kept
