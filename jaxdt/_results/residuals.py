"""The law of a fit's residuals, which gives an intercept and predictions."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import DataError, name_rows
from .._input.sample import Sample, numbers
from .._types import Floats
from .npmle import NpmleResult


def error_law(sample: Sample, params: Floats) -> NpmleResult:
    """The NPMLE of ``y - X @ params``, whose limits are shifted with it."""
    centre = np.median(sample.X, axis=0)
    e = sample.y - (sample.X - centre) @ params
    # Residuals that tie at the estimate, with each other or with a limit, must not be parted by
    # rounding.
    grain = 1e-9 * np.ptp(np.quantile(e, [0.1, 0.9])) + 1e-14 * np.abs(e).max()
    order = np.argsort(e)
    fresh = np.diff(e[order], prepend=-np.inf) > grain
    e[order] = e[order][fresh][np.cumsum(fresh) - 1] - centre @ params
    limits = e - (sample.y - sample.lower) - grain, e + (sample.upper - sample.y) + grain
    law = NpmleResult(e, *limits, replace(sample.labels, response="the residuals"))
    if tails := law._unseen_tails():
        law._warnings["unseen_tail"] = (
            f"The windows leave the {' and '.join(tails)} tail of the errors unseen, so their law, "
            f"the intercept and predictions hold only for errors from {law.support[0]:.6g} to "
            f"{law.support[-1]:.6g}. The slopes are not affected."
        )
    return law


def covariates(X: Any, names: tuple[str, ...]) -> Floats:
    """New rows of covariates, matched by name if they have names."""
    if hasattr(X, "columns") and names != tuple(f"x{k + 1}" for k in range(len(names))):
        by_name = {str(column): column for column in X.columns}
        if missing := [name for name in names if name not in by_name]:
            raise DataError(f"X has no column {missing[0]}. The model has {', '.join(names)}.")
        X = X[[by_name[name] for name in names]]
    matrix = np.atleast_1d(numbers(X, "X"))
    if matrix.ndim == 1:
        matrix = matrix[:, None] if len(names) == 1 else matrix[None, :]
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise DataError(f"X has shape {matrix.shape}. Give it {len(names)} columns, as in the fit.")
    return matrix


def require_finite(matrix: Floats) -> Floats:
    if (bad := ~np.isfinite(matrix).all(1)).any():
        rows = name_rows(list(np.flatnonzero(bad)))
        raise DataError(f"A covariate is NaN or infinite in {rows}. Correct or drop those rows.")
    return matrix
