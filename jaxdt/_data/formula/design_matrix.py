"""The right side of a formula as a matrix, for the fitted rows and for new ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.transforms.contrasts import TreatmentContrasts

from ..._errors import DataError
from ..._types import Floats
from ..expressions.evaluate import Context
from ..labels import Labels
from ..pickling import AlwaysPicklable
from ..record import WarningLog
from ..response import require_finite
from ..tables.containers import as_table
from ..tables.missing_codes import Code
from ..tables.table import Table
from .covariates import Coding, Use, coding_of, encode, read
from .factors import FactorCode, FittedFactor, check_size, evaluating, require_levels
from .terms import Right

# To find out whether a term's value in one row depends on the other rows, it is evaluated again on
# subsets of this size: the rows with its smallest values, and those with its largest.
_PROBE_ROWS = 8


def _model_matrix(spec: ModelSpec, values: Mapping[str, object], rows: int) -> pd.DataFrame:
    """Have formulaic code the factors' values and multiply them out. The intercept comes first."""
    with evaluating("The formula"):
        return spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(rows)), context=values)


def _covariates(model_matrix: pd.DataFrame) -> Floats:
    with evaluating("The formula"):
        return np.asarray(model_matrix, float)[:, 1:]


class _Encoder(NamedTuple):
    """Computes the covariates from a frame of columns, as it did for the fitted rows."""

    spec: ModelSpec
    factors: Mapping[str, FactorCode]  # by their safe names

    def __call__(self, frame: pd.DataFrame) -> Floats:
        values = {name: code(frame) for name, code in self.factors.items()}
        for name, (_, state) in self.spec.encoder_state.items():
            if "categories" in state:
                require_levels(values[name], state["categories"], self.factors[name].text)
        return _covariates(_model_matrix(self.spec, values, len(frame)))


class _Probe(NamedTuple):
    """A subset of the fitted rows, and the values that a term had for them in the whole table."""

    term: str
    columns: list[int]
    frame: pd.DataFrame
    fitted: Floats


@dataclass(frozen=True)
class Design:
    """Builds a fitted model's covariates for other rows."""

    encoder: AlwaysPicklable[_Encoder]
    codings: Mapping[str, Coding]
    uses: Mapping[str, Use]
    frame: pd.DataFrame  # the fitted rows' columns, as the formula saw them
    names: tuple[str, ...]
    references: Mapping[str, str]
    codes: tuple[Code, ...]
    probes: tuple[_Probe, ...]
    pooled: tuple[str, ...]  # the factors whose value in one row depends on the others

    def evaluate(self, frame: pd.DataFrame) -> Floats:
        """The covariates of rows that are in the form of `frame`."""
        return self.encoder.get()(frame)

    def reading_other_rows(self) -> list[str]:
        """The terms whose value in one row depends on the others, as a lag's does."""
        encoder, found = self.encoder.get(), dict[str, bool]()
        for term, columns, frame, fitted in self.probes:
            try:
                same = np.allclose(encoder(frame)[:, columns], fitted, 1e-9, 0)
            except DataError:
                same = False
            found[term] = found.get(term, False) or not same
        return [term for term, reads in found.items() if reads]

    def labels(self, data: object, name: str) -> pd.Series | None:
        """A column of new rows, if they have it."""
        table = as_table(data, self.codings)
        return table.spelled(name) if table.matches(name) else None

    def __call__(self, data: object) -> Floats:
        if terms := self.reading_other_rows():
            raise DataError(
                f"{terms[0]} depends on the other rows, so it has no value for new ones. Compute "
                "it as a column before fitting, or use center(), scale() or poly()."
            )
        table = as_table(data, self.codings)
        table = replace(table, codes=(*table.codes, *self.codes))
        for name, coding in self.codings.items():
            use = self.uses[name]._replace(factor=coding.levels is not None)
            if (missing := read(table, name, use).isna().to_numpy()).any():
                rows = table.name_rows(missing)
                raise DataError(f"{name} is missing in {rows}. Fill it in, or drop those rows.")
        if not len(table):
            return np.empty((0, len(self.names)))
        matrix = self.evaluate(_frame(table, self.codings))
        for name, column in zip(self.names, matrix.T, strict=True):
            require_finite(column, name, Labels(rows=table.index, noun=table.noun))
        return matrix


def _frame(table: Table, codings: Mapping[str, Coding]) -> pd.DataFrame:
    columns = {name: encode(table, name, coding) for name, coding in codings.items()}
    return pd.DataFrame(columns, pd.RangeIndex(len(table)))


def _references(spec: ModelSpec) -> dict[str, str]:
    order = [factor for term in spec.formula for factor in term.factors]
    states = sorted(spec.factor_contrasts.items(), key=lambda pair: order.index(pair[0]))
    return {
        factor.expr: str(state.contrasts.get_drop_field(state.levels, reduced_rank=False))
        for factor, state in states
        if isinstance(state.contrasts, TreatmentContrasts)
    }


def _require_visible_levels(spec: ModelSpec, right: Right) -> None:
    """formulaic takes a column whose label starts with __ for its own metadata, and omits it."""
    references = _references(spec)
    for factor, state in spec.factor_contrasts.items():
        for level in state.levels:
            if str(level).startswith("__") and level != references.get(factor.expr):
                raise DataError(
                    f"{right.factors[factor].text} has the level {level!r}, and a level cannot "
                    "start with two underscores. Rename it."
                )


def _probes(term: str, columns: list[int], frame: pd.DataFrame, matrix: Floats) -> list[_Probe]:
    order = np.argsort(matrix[:, columns[0]], kind="stable")
    chosen = order[:_PROBE_ROWS][::-1], order[-_PROBE_ROWS:], order[[len(order) // 2]]
    return [
        _Probe(term, columns, frame.iloc[rows].reset_index(drop=True), matrix[rows][:, columns])
        for rows in chosen
    ]


def make_design(
    right: Right, uses: Mapping[str, Use], table: Table, context: Context, warning_log: WarningLog
) -> tuple[Design, Floats]:
    """The design of a table of complete rows, and their covariates."""
    codings = {name: coding_of(table, name, use, warning_log) for name, use in uses.items()}
    frame, restore = _frame(table, codings), right.renamer.restore
    factors = {
        factor: FittedFactor(each, table, codings, frame, context)
        for factor, each in right.factors.items()
    }
    check_size(right, {factor: each.values for factor, each in factors.items()}, table)
    # There is always an intercept, so that each factor drops a level.
    spec = ModelSpec(formula=Formula(["1", *right.terms]), na_action="ignore")
    built = _model_matrix(spec, {f.expr: each.values for f, each in factors.items()}, len(frame))
    spec, matrix, probes = built.model_spec, _covariates(built), []
    _require_visible_levels(spec, right)
    for term in right.terms:
        columns = [k - 1 for k in spec.term_indices[term]]
        if not columns:
            raise DataError(f"{restore(term)} adds nothing to the other terms. Remove it.")
        if any(factors[factor].opaque for factor in term.factors if factor in factors):
            probes += _probes(restore(term), columns, frame, matrix)
    codes = {factor.expr: each.code for factor, each in factors.items()}
    used = [name for name in context if any(name in code.constants for code in codes.values())]
    design = Design(
        encoder=AlwaysPicklable(
            _Encoder(spec, codes),
            f"Something in context ({', '.join(used)})" if used else "The formula",
            "Predict with the original result, or compute the terms that need it as columns and "
            "fit again.",
        ),
        codings=codings,
        uses=uses,
        frame=frame,
        names=tuple(map(restore, built.columns[1:])),
        references={restore(factor): level for factor, level in _references(spec).items()},
        codes=table.codes,
        probes=tuple(probes),
        pooled=tuple(each.code.text for each in factors.values() if each.pooled),
    )
    return design, matrix
