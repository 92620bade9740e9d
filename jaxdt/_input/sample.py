"""The validated sample that every estimator starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import DataError, name_rows
from .._types import Flags, Floats

MAX_ROWS = 2_500_000
MAX_COLUMNS = 100
# A column is collinear if the others explain all but this share of its spread.
_COLLINEAR = 1e-7


@dataclass(frozen=True)
class Labels:
    """What messages call the response, its limits and the rows."""

    response: str = "y"
    lower: str = "lower"
    upper: str = "upper"
    rows: Any = None  # a label for each row; positions from zero if None
    noun: str = "row"

    def name(self, where: Flags) -> str:
        positions = np.flatnonzero(where)
        found: Any = positions if self.rows is None else np.asarray(self.rows)[positions]
        return name_rows(found, self.noun)


@dataclass(frozen=True)
class Sample:
    X: Floats
    y: Floats
    lower: Floats
    upper: Floats
    names: tuple[str, ...]
    labels: Labels

    def untruncated(self) -> "Sample":
        wide = np.full(len(self.y), np.inf)
        return replace(self, lower=-wide, upper=wide)


def numbers(values: Any, name: str) -> Floats:
    """A float64 copy of `values`, with missing and masked entries as NaN."""
    if hasattr(values, "to_numpy") and hasattr(values, "isna"):
        kinds = {kind.kind for kind in np.atleast_1d(np.asarray(values.dtypes, dtype=object))}
        if kinds <= set("biuf"):
            values = values.to_numpy(dtype=float, na_value=np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mM":
            raise TypeError("it holds dates or durations")
        if array.dtype.kind == "c":
            raise TypeError("it holds complex numbers")
        array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{name} is not an array of real numbers ({error}). Convert it to numbers, or use "
            "fit_formula, which codes text and categories as factors."
        ) from None
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    return array


def _vector(values: Any, name: str) -> Floats:
    array = numbers(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(f"{name} has shape {array.shape}. Give one number for each row.")
    return array


def _limit(values: Any, default: float, name: str, n: int, labels: Labels) -> Floats:
    array = numbers(default if values is None else values, name)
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


def _require_finite(values: Floats, name: str, labels: Labels) -> None:
    for bad, what in ((np.isnan(values), "NaN"), (np.isinf(values), "infinite")):
        if bad.any():
            raise DataError(f"{name} is {what} in {labels.name(bad)}. Correct or drop those rows.")


def check_response(y: Any, lower: Any, upper: Any, labels: Labels) -> tuple[Floats, Floats, Floats]:
    """The response and its closed limits, as equally long float64 arrays."""
    y = _vector(y, labels.response)
    if len(y) > MAX_ROWS:
        raise DataError(
            f"There are {len(y):,} rows and the limit is {MAX_ROWS:,}. Analyse a random subsample."
        )
    _require_finite(y, labels.response, labels)
    lower = _limit(lower, -np.inf, labels.lower, len(y), labels)
    upper = _limit(upper, np.inf, labels.upper, len(y), labels)
    if (swapped := lower > upper).any():
        k = np.argmax(swapped)
        raise DataError(
            f"{labels.lower} exceeds {labels.upper} in {labels.name(swapped)} (first: "
            f"{lower[k]:.15g} > {upper[k]:.15g}). Check whether the two limits are swapped."
        )
    if (outside := (y < lower) | (y > upper)).any():
        k = np.argmax(outside)
        raise DataError(
            f"{labels.response} is outside its limits in {labels.name(outside)} (first: "
            f"{y[k]:.17g} is not in [{lower[k]:.17g}, {upper[k]:.17g}]). A truncated response is "
            "seen only inside its limits: put all three on one scale, or correct those rows."
        )
    return y, lower, upper


def unit_columns(X: Floats) -> tuple[Floats, Floats]:
    """Columns centred and scaled to unit variance, and their scales. Safe from overflow."""
    centred = X - np.median(X, axis=0)
    span = np.abs(centred).max(0)
    centred = centred / span
    centred -= centred.mean(0)
    spread = centred.std(0)
    return centred / spread, span * spread


def _check_rank(X: Floats, names: Sequence[str]) -> None:
    for name, column in zip(names, X.T, strict=True):
        if np.ptp(column) <= 4 * np.finfo(float).eps * np.abs(column).max():
            raise DataError(
                f"Column {name} is constant. The loss depends only on differences between rows, "
                "so an intercept is not identified: remove the column."
            )
    triangle = np.linalg.qr(unit_columns(X)[0], mode="r") / np.sqrt(len(X))
    for k in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)[:1].tolist():
        recipe = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        others = ", ".join(np.array(names[:k])[np.abs(recipe) > 1e-6])
        raise DataError(
            f"Column {names[k]} is collinear with {others} and the intercept, which is not "
            "identified. Remove one of them; a factor needs a reference level left out."
        )


def _column_names(X: Any, p: int) -> tuple[str, ...]:
    if hasattr(X, "columns"):
        return tuple(str(name) for name in X.columns)
    if p == 1 and getattr(X, "name", None):
        return (str(X.name),)
    return tuple(f"x{k + 1}" for k in range(p))


def labels_for(y: Any, *others: Any) -> Labels:
    """Name the response and the rows as pandas inputs do, once sure that they are aligned."""
    indexes = [column.index for column in (y, *others) if hasattr(column, "iloc")]
    for index in indexes[1:]:
        first = indexes[0]
        if len(index) == len(first) and not index.equals(first) and index.isin(first).all():
            raise DataError(
                "The pandas inputs have the same row labels in different orders. Rows are matched "
                "by position: align them first, or pass NumPy arrays."
            )
    rows = indexes[0] if indexes and len({len(index) for index in indexes}) == 1 else None
    fits = rows is not None and hasattr(y, "__len__") and len(rows) == len(y)
    return Labels(response=str(getattr(y, "name", None) or "y"), rows=rows if fits else None)


def make_sample(
    X: Any, y: Any, lower: Any = None, upper: Any = None, labels: Labels | None = None
) -> Sample:
    """Validate a regression's inputs, or raise a `DataError` that says how to mend them."""
    labels = labels or labels_for(y, X, lower, upper)
    y, lower, upper = check_response(y, lower, upper, labels)
    matrix = numbers(X, "X")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise DataError(f"X has shape {matrix.shape}. Give it shape (n,) or (n, p), with p ≥ 1.")
    n, p = matrix.shape
    if n != len(y):
        raise DataError(
            f"X has {n} rows but {labels.response} has {len(y)}. Give one row of covariates for "
            "each response."
        )
    if p > MAX_COLUMNS:
        raise DataError(
            f"There are {p} coefficients and the limit is {MAX_COLUMNS}. Merge rare factor levels "
            "or screen the covariates first."
        )
    if n < p + 2:
        raise DataError(
            f"Too few rows: {n}, where {p} coefficient{'s need' if p > 1 else ' needs'} at least "
            f"{p + 2}. Add rows or remove covariates."
        )
    names = _column_names(X, p)
    if len(set(names)) < p:
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"Two columns of X are named {twice}. Rename or remove one.")
    for name, column in zip(names, matrix.T, strict=True):
        _require_finite(column, f"Column {name}", labels)
    _check_rank(matrix, names)
    if np.ptp(y) == 0:
        raise DataError(
            f"{labels.response} is {y[0]:g} in every row, so there is nothing to explain. Check "
            "that it is the right column."
        )
    return Sample(matrix, y, lower, upper, names, labels)


def try_sample(*data: Any) -> Sample | DataError:
    try:
        return make_sample(*data)
    except DataError as error:
        return error
