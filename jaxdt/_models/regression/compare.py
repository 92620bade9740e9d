"""`compare`: several fits side by side."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from ..._data.arrays import numbers
from ..._data.labels import entries
from ..reporting.coefficient_table import CoefficientTable
from .result import FitResult

# A fit, or known values such as the truth of a simulation, by the coefficients' names.
Fitted: TypeAlias = FitResult | Mapping[str, float] | pd.Series
Fits: TypeAlias = FitResult | Sequence[Fitted] | Mapping[str, Fitted]


def _table(label: str, fitted: object, alpha: float, method: str) -> pd.DataFrame:
    if isinstance(fitted, FitResult):
        return fitted.table(alpha, method).drop(columns="naive", errors="ignore")
    if not (known := entries(fitted)):
        raise TypeError(
            f"{label} is a {type(fitted).__name__}. Give a fit, or a dict of values by coefficient."
        )
    values = numbers([value for _, value in known], label)
    return pd.DataFrame({"estimate": values}, [name for name, _ in known])


def tables_of(fits: Fits, alpha: float, method: str) -> dict[str, pd.DataFrame]:
    """The table of each fit, by its label. A fit on its own brings its naive fit, if it has one."""
    labelled: Mapping[str, object]
    if isinstance(fits, FitResult):
        labelled = {"jaxdt": fits} | ({} if fits.naive is None else {"naive": fits.naive})
    elif isinstance(fits, Mapping):
        labelled = fits
    else:
        labelled = {f"({k})": fitted for k, fitted in enumerate(fits, 1)}
    if not labelled:
        raise ValueError("There is no fit to show. Give at least one.")
    return {str(k): _table(str(k), fitted, alpha, method) for k, fitted in labelled.items()}


def side_by_side(tables: Mapping[str, pd.DataFrame], columns: Sequence[str]) -> CoefficientTable:
    known = dict.fromkeys(["estimate", "se", "robust_se", "z", "pvalue", "low", "high"])
    if not columns or not known.keys() >= set(columns):
        raise ValueError(f"columns is {columns!r}. Choose among {', '.join(known)}.")
    parts = {label: table[[c for c in columns if c in table]] for label, table in tables.items()}
    return CoefficientTable(pd.concat(parts, axis=1, sort=False).rename_axis(index="term"))


def compare(
    fits: Fits,
    columns: Sequence[str] = ("estimate", "low", "high"),
    *,
    alpha: float = 0.05,
    method: str = "wald",
) -> pd.DataFrame:
    """A table with a row for each coefficient, and a group of columns for each fit.

    Args:
        fits: A dict from labels to fits, or a list of fits. In place of a fit, a dict from
            coefficients to numbers gives known values. One fit is shown beside its naive fit.
        columns: Those of `FitResult.table` to show. A fit shows only the ones that it has.
        alpha, method: The intervals, as in `FitResult.conf_int`.

    Returns:
        A data frame, whose columns have the fits' labels as their first level.

    Raises:
        TypeError: An entry is neither a fit nor a dict of values.
        ValueError: There is no fit, or a column is unknown.

    Examples:
        >>> import jaxdt
        >>> result = jaxdt.fit(*jaxdt.simulate(400), se="sandwich")
        >>> table = jaxdt.compare({"truth": {"x1": 0, "x2": 1}, "fit": result}, ["estimate", "se"])
        >>> list(table)
        [('truth', 'estimate'), ('fit', 'estimate'), ('fit', 'se')]
    """
    columns = [columns] if isinstance(columns, str) else columns
    return side_by_side(tables_of(fits, alpha, method), columns)
