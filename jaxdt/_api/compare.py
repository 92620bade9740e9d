"""`compare`: several fits side by side."""

from collections.abc import Sequence

import pandas as pd

from .._results.compare import Fits, side_by_side, tables_of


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

    >>> import jaxdt
    >>> result = jaxdt.fit(*jaxdt.simulate(400), se="sandwich")
    >>> table = jaxdt.compare({"truth": {"x1": 0, "x2": 1}, "fit": result}, ["estimate", "se"])
    >>> list(table)
    [('truth', 'estimate'), ('fit', 'estimate'), ('fit', 'se')]
    """
    columns = [columns] if isinstance(columns, str) else columns
    return side_by_side(tables_of(fits, alpha, method), columns)
