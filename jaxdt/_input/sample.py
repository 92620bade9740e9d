"""The validated sample that every estimator starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._errors import DataError
from .._types import Floats
from .arrays import EPSILON, Measured, measure, named_columns, numbers
from .labels import Labels, default_names, labels_for, name_of
from .outside import require_inside
from .record import Record
from .rounding import onto_own_limits, settle
from .units import convert, require_target, unit_of

# Time and memory are measured up to these sizes.
MAX_ROWS = 2_500_000
MAX_COLUMNS = 100
# A column is collinear if the others explain all but this share of its spread: about float32's
# epsilon, so that a sum of columns is still found after it was stored in that type.
_COLLINEAR = 1e-7


class Windows(NamedTuple):
    """Responses, each within its closed limits."""

    y: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Sample:
    X: Floats
    y: Floats
    lower: Floats
    upper: Floats
    names: tuple[str, ...]
    labels: Labels
    record: Record = field(default_factory=Record)
    named: bool = False  # whether the names are the user's
    units: tuple[str | None, ...] = ()  # of the covariates

    def untruncated(self) -> "Sample":
        wide = np.full(len(self.y), np.inf)
        record = replace(self.record, lower=None, upper=None)
        return replace(self, lower=-wide, upper=wide, record=record)


def check_rows(n: int) -> None:
    if n > MAX_ROWS:
        raise DataError(
            f"There are {n:,} rows and the limit is {MAX_ROWS:,}. Analyse a random subsample."
        )


def check_columns(p: int, *, at_least: bool = False) -> None:
    if p > MAX_COLUMNS:
        raise DataError(
            f"There are {'at least ' * at_least}{p:,} coefficients and the limit is {MAX_COLUMNS}. "
            "Merge rare factor levels, leave out interactions or screen the covariates first."
        )


def _vector(array: Floats, name: str) -> Floats:
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(f"{name} has shape {array.shape}. Give one number for each row.")
    return array


def _limit(array: Floats, default: float, name: str, n: int, labels: Labels) -> Floats:
    array = np.full(n, array) if array.ndim == 0 else _vector(array, name)
    if len(array) != n:
        raise DataError(
            f"{name} has {len(array)} rows but {labels.response} has {n}. Give a limit for each "
            "row, one number for all of them, or None."
        )
    if np.isnan(array).any():
        raise DataError(
            f"{name} is NaN in {labels.name(np.isnan(array))}. Use {default} where there is no "
            "limit, and drop rows whose limit is unknown."
        )
    return array


def require_finite(values: Floats, name: str, labels: Labels) -> None:
    if np.isfinite(values).all():
        return
    for bad, what in ((np.isnan(values), "NaN"), (np.isinf(values), "infinite")):
        if bad.any():
            raise DataError(f"{name} is {what} in {labels.name(bad)}. Correct or drop those rows.")


def in_one_unit(y: object, lower: object, upper: object, labels: Labels) -> tuple[Windows, float]:
    """The three as numbers in the response's unit, and the epsilon of the coarsest of them."""
    names = labels.response, labels.lower, labels.upper
    given = y, -np.inf if lower is None else lower, np.inf if upper is None else upper
    parts: list[Measured] = [measure(*each) for each in zip(given, names, strict=True)]
    require_target(parts[0].unit, [part.unit for part in parts[1:]], labels.response)
    values = [
        convert(p.values, p.unit, parts[0].unit, n) for p, n in zip(parts, names, strict=True)
    ]
    return Windows(*values), max(part.epsilon for part in parts)


def check_response(y: object, lower: object, upper: object, labels: Labels) -> Windows:
    """The response and its closed limits, as equally long float64 arrays."""
    given, epsilon = in_one_unit(y, lower, upper, labels)
    return check_windows(given, labels, epsilon)


def check_windows(given: Windows, labels: Labels, epsilon: float = EPSILON) -> Windows:
    y = _vector(given.y, labels.response)
    check_rows(len(y))
    require_finite(y, labels.response, labels)
    lower = _limit(given.lower, -np.inf, labels.lower, len(y), labels)
    upper = _limit(given.upper, np.inf, labels.upper, len(y), labels)
    lower, upper = onto_own_limits(y, lower, upper, epsilon)
    require_inside(y, lower, upper, labels)
    return Windows(*settle(y, lower, upper, epsilon))


def unit_columns(X: Floats) -> tuple[Floats, Floats]:
    """Columns centred and scaled to unit variance, and their scales. Safe from overflow."""
    centred = X - np.median(X, axis=0)
    span = np.abs(centred).max(0)
    centred = centred / span
    centred -= centred.mean(0)
    spread = centred.std(0)
    return centred / spread, span * spread


def _check_rank(X: Floats, names: Sequence[str]) -> None:
    columns = np.array(X.T, order="C")
    least, most = columns.min(1), columns.max(1)
    # A constant that was computed row by row varies by a few epsilons.
    for k in np.flatnonzero(most - least <= 4 * EPSILON * np.maximum(-least, most))[:1]:
        raise DataError(
            f"Column {names[k]} is constant. The loss depends only on differences between rows, "
            "so an intercept is not identified: remove the column."
        )
    if len(names) == 1:
        return
    columns -= least[:, None]
    columns /= (most - least)[:, None]
    columns -= columns.sum(1, keepdims=True) / len(X)
    columns /= np.sqrt(np.einsum("ij,ij->i", columns, columns))[:, None]
    # The determinant is the product of the squared shares that are tested below, each at most 1.
    if np.linalg.det(columns @ columns.T) > _COLLINEAR:
        return
    triangle = np.asarray(np.linalg.qr(columns.T, mode="r"))
    for k in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)[:1]:
        recipe = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        others = ", ".join(np.array(names[:k])[np.abs(recipe) > 10 * _COLLINEAR])
        raise DataError(
            f"Column {names[k]} is collinear with {others} and the intercept, which is not "
            "identified. Remove one of them; a factor needs a reference level left out."
        )


def with_covariates(matrix: Floats, names: Sequence[str], seen: Windows, labels: Labels) -> Sample:
    """Check a matrix of covariates against responses that have been checked."""
    n, p = matrix.shape
    if n != len(seen.y):
        raise DataError(
            f"X has {n} rows but {labels.response} has {len(seen.y)}. Give one row of covariates "
            "for each response."
        )
    check_columns(p)
    if n < p + 2:
        raise DataError(
            f"Too few rows: {n}, where {p} coefficient{'s need' if p > 1 else ' needs'} at least "
            f"{p + 2}. Add rows or remove covariates."
        )
    if len(set(names)) < p:
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"Two columns of X are named {twice}. Rename or remove one.")
    if not np.isfinite(matrix).all():
        for name, column in zip(names, matrix.T, strict=True):
            require_finite(column, f"Column {name}", labels)
    _check_rank(matrix, names)
    if seen.y.min() == seen.y.max():
        raise DataError(
            f"{labels.response} is {seen.y[0]:g} in every row, so there is nothing to explain. "
            "Check that it is the right column."
        )
    return Sample(np.ascontiguousarray(matrix), *seen, tuple(names), labels)


def make_sample(X: object, y: object, lower: object = None, upper: object = None) -> Sample:
    """Validate a regression's inputs, or raise a `DataError` that says how to mend them."""
    shape: Sequence[int] = getattr(X, "shape", ())
    if len(shape) == 2 and shape[1] <= shape[0]:
        check_rows(shape[0])  # before anything is copied
        check_columns(shape[1])
    labels = labels_for(y, X=X, lower=lower, upper=upper)
    seen, matrix = check_response(y, lower, upper, labels), numbers(X, "X")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise DataError(f"X has shape {matrix.shape}. Give it shape (n,) or (n, p), with p ≥ 1.")
    p, name = matrix.shape[1], name_of(X)
    columns = named_columns(X) or ([(name, X)] if name and p == 1 else None)
    names = [name for name, _ in columns] if columns else default_names(p)
    units = [unit_of(column) for _, column in columns] if columns else [unit_of(X)] * p
    sample = with_covariates(matrix, names, seen, labels)
    return replace(sample, named=bool(columns), units=tuple(units))


def try_sample(*data: object) -> Sample | DataError:
    try:
        return make_sample(*data)
    except DataError as error:
        return error
