"""From a formula and a table to a validated sample."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from ..._errors import DataError
from ..._types import Flags, Floats
from ..arrays import numbers
from ..expressions.parse import Expression
from ..labels import columns_as_rows
from ..response import Response
from ..sample import Sample, with_covariates
from . import terms
from .covariates import use_of
from .design_matrix import Design, make_design
from .reader import Reader, warn_of_other_rows
from .reader import Source as Source


class Kept(NamedTuple):
    """Which of the source's rows are used, and the labels of all of them, if it has any."""

    rows: Flags
    labels: pd.Index | None

    def perturbations(self, given: object) -> object:
        """The caller's random weights for the rows that are used. They may cover the others too."""
        weights = columns_as_rows(given, self.labels)
        if weights is None or self.rows.all():
            return weights
        matrix = numbers(weights, "perturbations")
        return matrix[..., self.rows] if matrix.shape[-1:] == self.rows.shape else weights


def observe_response(response: str, source: Source) -> Response:
    """A response with no covariates."""
    reader = Reader(source)
    seen, _ = reader.observe(terms.response_alone(response, reader.whole), {})
    return seen._replace(record=replace(seen.record, formula=response.strip()))


def right_side(reader: Reader, left: Expression, formula: str) -> terms.Right:
    table, responses = reader.whole, reader.response_columns(left)
    taken = [*left.names, *responses, *reader.limit_columns, *reader.sampling_columns.names]
    right = terms.right_side(
        formula, table, [*taken, *reader.borrowed], reader.context, reader.warning_log
    )
    for name in right.columns:
        if table.find(name) in map(table.find, responses):
            raise DataError(f"{name} is the response, so it cannot be a covariate too. Remove it.")
    return right


def samples_for(
    reader: Reader,
    left: Expression,
    rights: Sequence[terms.Right],
    formula: str,
    checked: Callable[[Floats, Sequence[str], Response], Sample] = with_covariates,
) -> tuple[list[Sample], list[Design], Kept]:
    """A sample and a design for each right side, all of the same rows."""
    table, warning_log = reader.whole, reader.warning_log
    factors = [each for right in rights for each in right.factors.values()]
    seen, rows = reader.observe(left, {k: use_of(k, factors) for v in rights for k in v.columns})
    samples, designs = [], []
    for right in rights:
        uses = {name: use_of(name, right.factors.values()) for name in right.columns}
        design, matrix = make_design(right, uses, rows, reader.context, warning_log)
        for term in () if seen.kept.all() else design.reading_other_rows():
            warn_of_other_rows(term, warning_log)
        if seen.scheme.counts is not None and design.pooled:
            warning_log.add(
                "counts",
                f"{design.pooled[0]} takes a mean, a scale or knots from the table's rows, each "
                "once, whatever its count. Its coefficients differ from those of the repeated "
                "rows. Write the constants out to choose them.",
            )
        samples.append(checked(matrix, design.names, seen))
        designs.append(design)
        for kind in samples[-1].record.warnings.keys() - seen.record.warnings.keys():
            warning_log.add(kind, samples[-1].record.warnings[kind])
    record = replace(
        seen.record,
        formula=formula.strip(),
        references={k: v for design in designs for k, v in design.references.items()},
        warnings=dict(warning_log),
    )
    kept = Kept(seen.kept, table.index if table.labelled else None)
    return [replace(sample, record=record, named=True) for sample in samples], designs, kept


def formula_sample(formula: str, source: Source) -> tuple[Sample, Design, Kept]:
    """The sample, its design for predictions, and which of the table's rows it kept."""
    text, reader = terms.split(formula)[0], Reader(source)
    if text.startswith("interval(") and not reader.whole.matches(text):
        raise DataError("A rank fit cannot take an interval. Use fit_parametric.")
    left = terms.left_side(text, reader.whole, reader.context)
    if not (right := right_side(reader, left, formula)).terms:
        raise DataError(
            f"The formula {formula!r} has no covariate. Add one, or use npmle or fit_parametric."
        )
    (sample,), (design,), kept = samples_for(reader, left, [right], formula)
    return sample, design, kept
