"""`compare`: several fits side by side."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from ..._data.arrays import numbers
from ..._data.labels import entries
from ..._data.options import significance
from ..reporting.coefficient_table import CoefficientTable, as_ratios
from .base import INVERTED, Result

# A fit, or known values such as the truth of a simulation, by the coefficients' names.
Fitted: TypeAlias = Result | Mapping[str, float] | pd.Series
Fits: TypeAlias = Result | Sequence[Fitted] | Mapping[str, Fitted]


def _table(label: str, fitted: object, alpha: float, method: str, ratios: bool) -> pd.DataFrame:
    if isinstance(fitted, Result):
        if method in INVERTED:  # so that a rank fit and a parametric one can be set side by side
            method = fitted._inverted_method or method
        return fitted.table(alpha, method, exponentiate=ratios).drop(
            columns="naive", errors="ignore"
        )
    if not (known := entries(fitted)):
        raise TypeError(
            f"{label} is a {type(fitted).__name__}. Give a fit, or a dict of values by coefficient."
        )
    values = numbers([value for _, value in known], label)
    table = CoefficientTable({"estimate": values}, [name for name, _ in known])
    return as_ratios(table) if ratios else table


def by_label(fits: Fits) -> dict[str, object]:
    """A fit on its own brings its naive fit, if it has one."""
    labelled: Mapping[str, object]
    if isinstance(fits, Result):
        labelled = {"jaxdt": fits} | ({} if fits._naive is None else {"naive": fits._naive})
    elif isinstance(fits, Mapping):
        labelled = fits
    else:
        labelled = {f"({k})": fitted for k, fitted in enumerate(fits, 1)}
    if not labelled:
        raise ValueError("There is no fit to show. Give at least one.")
    return {str(label): fitted for label, fitted in labelled.items()}


def tables_of(
    fits: Fits, alpha: float, method: str, ratios: bool = False
) -> dict[str, pd.DataFrame]:
    alpha = significance(alpha)
    return {k: _table(k, fitted, alpha, method, ratios) for k, fitted in by_label(fits).items()}


def side_by_side(tables: Mapping[str, pd.DataFrame], columns: Sequence[str]) -> CoefficientTable:
    known = dict.fromkeys(["estimate", "se", "robust_se", "z", "pvalue", "low", "high"])
    if not columns or not known.keys() >= set(columns):
        raise ValueError(f"columns is {columns!r}. Choose among {', '.join(known)}.")
    if not set(columns).isdisjoint(("z", "pvalue", "low", "high")):
        columns = [
            *columns,
            *(f"{k}_{end}" for k in INVERTED for end in ("low", "high")),
            "warning",
        ]
    parts = {label: table[[c for c in columns if c in table]] for label, table in tables.items()}
    return CoefficientTable(pd.concat(parts, axis=1, sort=False).rename_axis(index="term"))


def compare(
    fits: Fits,
    columns: Sequence[str] = ("estimate", "low", "high"),
    *,
    alpha: float = 0.05,
    method: str = "wald",
    exponentiate: bool = False,
) -> pd.DataFrame:
    """Set several fits side by side in one table.

    Args:
        fits: A dict from labels to fits, a list of fits, or one fit, which is shown beside its
            naive fit if it has one. To show known values, give a dict from the coefficients' names
            to numbers in place of a fit.
        columns: The columns of `FitResult.table` to show. A fit shows only those that it has. One
            that warned against an interval or a p-value adds `warning` and its score intervals.
        alpha, method: The level and the kind of the intervals, as for `FitResult.conf_int`. For
            "score" or "profile", each fit uses the one of them that it has.
        exponentiate: Whether to show ratios, as for `FitResult.table`. Known values are given as
            coefficients, and are exponentiated too.

    Returns:
        A data frame with a row for each coefficient, and a group of columns for each fit. The
        fits' labels are the first level of the columns. A parametric fit adds rows for its
        log-likelihood, AIC and BIC, in its first column.

    Raises:
        TypeError: An entry is neither a fit nor a dict of values.
        ValueError: There is no fit, or a column is unknown.

    Examples:
        >>> import jaxdt
        >>> result = jaxdt.fit(*jaxdt.simulate(400), se="sandwich")
        >>> fits = {"truth": {"x1": 0, "x2": 1}, "fit": result}
        >>> list(jaxdt.compare(fits, ["estimate", "se"]))
        [('truth', 'estimate'), ('fit', 'estimate'), ('fit', 'se')]
    """
    columns = [columns] if isinstance(columns, str) else columns
    tables = tables_of(fits, alpha, method, exponentiate)
    table = side_by_side(tables, columns)
    for label, fitted in by_label(fits).items():
        if isinstance(fitted, Result) and label in table:
            for name, value in fitted._criteria.items():
                table.loc[name, (label, table[label].columns[0])] = value
    return table
