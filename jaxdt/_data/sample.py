"""The validated sample that every estimator starts from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._errors import DataError
from .._types import Floats, Ints
from .arrays import EPSILON, named_columns, numbers
from .first_column import FirstColumn
from .labels import Labels, default_names, labels_for, name_of
from .new_rows import new_covariates
from .record import Record
from .response import Response, check_response, check_rows, require_finite
from .sampling import NO_SAMPLING_OPTIONS, PLAIN_SCHEME, SamplingOptions, SamplingScheme
from .screening.wide_limits import WideLimit
from .units import unit_of

# Time and memory are measured up to this size.
MAX_COLUMNS = 100
# A column is collinear if the others explain all but this share of its standard deviation. That is
# about float32's epsilon, so a sum of columns is still found after it was stored in that type.
_COLLINEAR = 1e-7


class Wording(NamedTuple):
    """The parts of messages and labels that depend on the kind of model."""

    coefficient: str = "coefficient of {}"
    covariate: str = "{}"
    choosing_a_minimum: str = "start= or bounds="
    if_uncertified: str = "Pass start= or bounds=, or remove nearly collinear covariates."
    if_replicates_fail: str = "If they ran far off, pass bounds=."


@dataclass(frozen=True)
class Sample:
    """The rows of a linear model. `functions.nonlinear` has the subclass for any other."""

    X: Floats
    y: Floats
    lower: Floats
    upper: Floats
    names: tuple[str, ...]
    labels: Labels
    record: Record = field(default_factory=Record)
    named: bool = False  # whether the names are the user's
    units: tuple[str | None, ...] = ()  # of the covariates
    scheme: SamplingScheme = PLAIN_SCHEME
    offset: Floats | float = 0.0  # the predictions are ``X @ params + offset``
    wide_limits: tuple[WideLimit, ...] = ()
    first: FirstColumn | None = None  # only in the rows as the user gave them
    wording: ClassVar[Wording] = Wording()

    def at(self, params: Floats) -> Self:
        """The sample with its model linearised at `params`. A linear one stays as it is."""
        return self

    def anchor(self) -> tuple[Floats, Floats]:
        """The coefficients at which the model is linearised, and its predictions there."""
        return np.zeros(len(self.names)), np.zeros(len(self.y))

    def row_keys(self) -> Floats:
        """Columns in which two rows are equal only if the model treats them alike."""
        return self.X

    def take(self, rows: Ints) -> Self:
        X, y, lower, upper = self.X[rows], self.y[rows], self.lower[rows], self.upper[rows]
        wide = tuple(each._replace(limits=each.limits[rows]) for each in self.wide_limits)
        scheme = replace(self.scheme.take(rows), origin=rows)
        rest: dict[str, Any] = {"scheme": scheme, "wide_limits": wide, "first": None}
        return replace(self, X=X, y=y, lower=lower, upper=upper, **rest)

    def new_rows(self, X: object) -> tuple[Floats, Floats | float]:
        """The covariates and the offset of other rows."""
        return new_covariates(X, self.names, self.units, named=self.named), 0.0

    def facts(self) -> dict[str, str]:
        """The lines of a summary that say what was fitted."""
        return {"Response": self.labels.response}

    def needed_bounds(self, bounds: Floats | None) -> Floats | None:
        """Those of the user's bounds that any fit of this model must keep, even a naive one."""
        return None

    def coefficient_scale(self, k: int, residual_scale: float, se: float) -> float:
        """A change in one coefficient over which the loss shows its shape."""
        return float(residual_scale / unit_columns(self.X[:, [k]])[1][0])

    @property
    def total(self) -> int:
        """The number of observations, with each row counted by its frequency weight."""
        return self.scheme.total(len(self.y))

    def deviations(self) -> Floats:
        """The covariates' standard deviations, with the rows' counts and sampling weights."""
        Z, scale = unit_columns(self.X)
        if not self.scheme.weighted:
            return scale
        sizes = self.scheme.sizes(len(Z))
        Z = Z - np.average(Z, 0, sizes)
        return np.asarray(scale * np.sqrt(np.average(Z * Z, 0, sizes)))

    def repeated(self) -> "Sample":
        """The same sample with each row written out as many times as its count."""
        if self.scheme.counts is None:
            return self
        rows = np.repeat(np.arange(len(self.y)), self.scheme.counts.astype(int))
        found = self.take(rows)
        return replace(found, scheme=replace(found.scheme, counts=None, draws=None))

    def untruncated(self) -> "Sample":
        wide = np.full(len(self.y), np.inf)
        record = replace(self.record, lower=None, upper=None, thresholds=())
        scheme = replace(self.scheme, doubt=None, other_limits=None, other_steps=None)
        return replace(self, lower=-wide, upper=wide, record=record, scheme=scheme, wide_limits=())


def check_columns(p: int, *, at_least: bool = False) -> None:
    if p > MAX_COLUMNS:
        raise DataError(
            f"There are {'at least ' * at_least}{p:,} coefficients and the limit is {MAX_COLUMNS}. "
            "Merge rare factor levels, leave out interactions or screen the covariates first."
        )


def unit_columns(X: Floats) -> tuple[Floats, Floats]:
    """Columns centred and scaled to unit variance, and their scales. Safe from overflow."""
    centred = X - np.median(X, axis=0)
    span = np.abs(centred).max(0)
    centred = centred / span
    centred -= centred.mean(0)
    deviation = centred.std(0)
    return centred / deviation, span * deviation


class Dependence(NamedTuple):
    """A column that is a combination of earlier ones and a constant."""

    column: int
    others: Sequence[int] = ()
    by_stratum: bool = False  # whether that constant differs between strata


def first_dependent(X: Floats, scheme: SamplingScheme) -> Dependence | None:
    columns = np.array(X.T, order="C")
    least, most = columns.min(1), columns.max(1)
    # A constant that was computed row by row varies by a few epsilons.
    for k in np.flatnonzero(most - least <= 4 * EPSILON * np.maximum(-least, most)).tolist():
        return Dependence(k)
    stratified = scheme.stratum is not None
    if len(columns) == 1 and not stratified:
        return None
    columns -= least[:, None]
    columns /= (most - least)[:, None]
    columns -= columns.sum(1, keepdims=True) / len(X)
    columns /= np.sqrt(np.einsum("ij,ij->i", columns, columns))[:, None]
    if stratified:
        columns = scheme.centred(columns.T, np.ones(len(X))).T
        for k in np.flatnonzero(np.linalg.norm(columns, axis=1) < _COLLINEAR).tolist():
            return Dependence(k, (), stratified)
    # The determinant is the product of the squared shares that are tested below, each at most 1.
    if np.linalg.det(columns @ columns.T) > _COLLINEAR:
        return None
    triangle = np.asarray(np.linalg.qr(columns.T, mode="r"))
    for k in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR).tolist():
        combination = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        others = np.flatnonzero(np.abs(combination) > 10 * _COLLINEAR).tolist()
        return Dependence(k, others, stratified)
    return None


def _collinear(dependence: Dependence, names: Sequence[str]) -> DataError:
    name, others = names[dependence.column], ", ".join(names[k] for k in dependence.others)
    if others:
        level = "the strata, which are" if dependence.by_stratum else "the intercept, which is"
        return DataError(
            f"Column {name} is collinear with {others} and {level} not identified. Remove one of "
            "them; a factor needs a reference level left out."
        )
    if dependence.by_stratum:
        return DataError(
            f"Column {name} is constant within every stratum. Rows are compared only within "
            "strata, so its effect is not identified: remove it, or use other strata."
        )
    return DataError(
        f"Column {name} is constant. The loss depends only on differences between rows, so an "
        "intercept is not identified: remove the column."
    )


def _note_changing_covariates(
    matrix: Floats, names: Sequence[str], consecutive: Ints, labels: Labels, record: Record
) -> Record:
    """Add a warning to the record if a covariate changes between a subject's start-stop rows."""
    changes = np.abs(matrix[consecutive[1]] - matrix[consecutive[0]]) > 1e-9 * np.ptp(
        matrix, axis=0
    )
    if not changes.any():
        return record
    message = (
        "The clusters hold start-stop rows, and there is a change of "
        f"{', '.join(np.array(names)[changes.any(0)])} within a subject "
        f"({labels.name(np.sort(consecutive[1, changes.any(1)]))}). The model takes each covariate "
        "to have held since time zero, so the estimate is biased. Give one row for each subject, "
        "with covariates from its entry, or use a model for time-varying covariates, such as Cox's."
    )
    return replace(record, warnings={**record.warnings, "time_varying": message})


def with_covariates(
    matrix: Floats,
    names: Sequence[str],
    response: Response,
    refusal: Callable[[Dependence, Sequence[str]], DataError] = _collinear,
) -> Sample:
    """Check the covariates of responses that have been checked. `refusal` words a dependence."""
    (n, p), (seen, labels, scheme, record, _, consecutive, wide, first) = matrix.shape, response
    check_columns(p)
    levels = max(len(scheme.strata), 1)  # each stratum has an intercept of its own
    if scheme.total(n) <= p + levels or n < p + levels:
        rows = f"{n} distinct" if scheme.total(n) > p + levels else n
        strata = f" in {levels} strata" * (levels > 1)
        raise DataError(
            f"Too few rows: {rows}, where {p} coefficient{'s' * (p > 1)}{strata} "
            f"need{'s' * (p == 1)} at least {p + levels + 1}. Add rows or remove covariates."
        )
    if len(set(names)) < p:
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"Two columns of X are named {twice}. Rename or remove one.")
    if not np.isfinite(matrix).all():
        for name, column in zip(names, matrix.T, strict=True):
            require_finite(column, f"Column {name}", labels)
    if p and (dependence := first_dependent(matrix, scheme)):
        raise refusal(dependence, names)
    if seen.y.min() == seen.y.max():
        raise DataError(
            f"{labels.response} is {seen.y[0]:g} in every row, so there is nothing to explain. "
            "Check that it is the right column."
        )
    if scheme.stratum is not None:
        some = np.empty(levels)
        some[scheme.stratum] = seen.y
        if (seen.y == some[scheme.stratum]).all():
            raise DataError(
                f"{labels.response} is constant within every stratum, so there is nothing to "
                "explain. Check the strata."
            )
    if consecutive is not None:
        record = _note_changing_covariates(matrix, names, consecutive, labels, record)
    matrix = np.ascontiguousarray(matrix)
    return Sample(
        matrix, *seen, tuple(names), labels, record, scheme=scheme, wide_limits=wide, first=first
    )


def make_sample(
    X: object,
    y: object,
    lower: object = None,
    upper: object = None,
    sampling: SamplingOptions = NO_SAMPLING_OPTIONS,
) -> Sample:
    """Validate a regression's inputs, or raise a `DataError` that says how to mend them."""
    shape: Sequence[int] = getattr(X, "shape", ())
    if len(shape) == 2 and shape[1] <= shape[0]:
        check_rows(shape[0])  # before anything is copied
        check_columns(shape[1])
    labels = labels_for(y, X=X, lower=lower, upper=upper, **sampling.by_row)
    seen, matrix = check_response(y, lower, upper, labels, sampling), numbers(X, "X")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise DataError(f"X has shape {matrix.shape}. Give it shape (n,) or (n, p), with p ≥ 1.")
    if len(matrix) != len(seen.kept):
        raise DataError(
            f"X has {len(matrix)} rows but {labels.response} has {len(seen.kept)}. Give one row of "
            "covariates for each response."
        )
    p, name = matrix.shape[1], name_of(X)
    columns = named_columns(X) or ([(name, X)] if name and p == 1 else None)
    names = [name for name, _ in columns] if columns else default_names(p)
    units = [unit_of(column) for _, column in columns] if columns else [unit_of(X)] * p
    sample = with_covariates(matrix if seen.kept.all() else matrix[seen.kept], names, seen)
    return replace(sample, named=bool(columns), units=tuple(units))


def try_sample(
    X: object,
    y: object,
    lower: object = None,
    upper: object = None,
    sampling: SamplingOptions = NO_SAMPLING_OPTIONS,
) -> Sample | DataError:
    try:
        return make_sample(X, y, lower, upper, sampling)
    except DataError as error:
        return error
