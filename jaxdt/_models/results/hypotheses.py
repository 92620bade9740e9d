"""Hypotheses about several coefficients at once, and their Wald test."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._data.labels import entries, index_of
from ..._data.options import ByName, coefficients
from ..._resampling.chi_squared import upper_tail
from ..._resampling.covariance import Covariance
from ..._types import Floats

Hypothesis: TypeAlias = ByName | Sequence[str] | Sequence[Mapping[str, float]] | None
# Beyond this condition number, fewer than four digits of the statistic would be right.
_SINGULAR = 1e12


class WaldResult(NamedTuple):
    """The result of `FitResult.wald_test` or `FitResult.score_test`, as a named tuple.

    Attributes:
        statistic: The test statistic, which is approximately chi-squared under the hypothesis.
        df: Its degrees of freedom, which is the number of restrictions.
        pvalue: The p-value.
    """

    statistic: float
    df: int
    pvalue: float


def _columns_of(term: str, names: Sequence[str]) -> list[int]:
    """A coefficient by its name, or all of a factor's or an interaction's by the term's."""

    def bare(name: str) -> str:
        return re.sub(r"\[.*?\](?=:|$)", "", name)

    for matches in (
        lambda name: name == term,
        lambda name: bare(name) in (term, f"C({term})"),
    ):
        if found := [k for k, name in enumerate(names) if matches(name)]:
            return found
    raise ValueError(f"There is no coefficient or term {term!r}. The model has {', '.join(names)}.")


def _matrix(hypothesis: Hypothesis, names: Sequence[str]) -> tuple[Floats, list[str] | None]:
    """The rows of the hypothesis, and what they are called."""
    if hypothesis is None:
        return np.eye(len(names)), list(names)
    if isinstance(hypothesis, str):
        hypothesis = [hypothesis]
    terms = list(
        hypothesis.values()
        if isinstance(hypothesis, Mapping)
        else np.ravel(np.array(hypothesis, object))
    )
    if terms and all(isinstance(term, str) for term in terms):
        chosen = list(dict.fromkeys(k for term in terms for k in _columns_of(str(term), names)))
        return np.eye(len(names))[chosen], [names[k] for k in chosen]
    if isinstance(hypothesis, list | tuple) and any(map(entries, hypothesis)):
        matrix = np.array([coefficients(row, names, "hypothesis", 0.0) for row in hypothesis])
    else:
        matrix = np.atleast_2d(coefficients(hypothesis, names, "hypothesis", 0.0))
    if matrix.ndim != 2 or matrix.shape[1] != len(names) or not np.isfinite(matrix).all():
        raise ValueError(
            f"hypothesis has shape {matrix.shape}. Give names of coefficients, or a finite matrix "
            f"with {len(names)} columns."
        )
    rows = index_of(hypothesis) if getattr(hypothesis, "ndim", 1) == 2 else None
    return matrix, None if rows is None else [str(label) for label in rows]


def restrictions(
    hypothesis: Hypothesis, value: ByName, names: Sequence[str]
) -> tuple[Floats, Floats]:
    """The matrix and the target of ``matrix @ params = target``."""
    matrix, rows = _matrix(hypothesis, names)
    labels = {label for label, _ in entries(value) or ()}
    if labels == set(names) and not labels <= set(rows or ()):  # a whole vector of coefficients
        target = matrix @ coefficients(value, names, "value")
    else:
        target = coefficients(value, rows or [str(k) for k in range(len(matrix))], "value", 0.0)
    if target.shape not in ((), (len(matrix),)) or not np.isfinite(target).all():
        raise ValueError(f"value is {value!r}. Give one number, or {len(matrix)} of them.")
    return matrix, target


def chi_squared(statistic: float, df: int) -> WaldResult:
    return WaldResult(statistic, df, upper_tail(df, float(statistic)))


def wald(params: Floats, covariance: Covariance, matrix: Floats, target: Floats) -> WaldResult:
    with np.errstate(all="ignore"):
        scaled = np.where(matrix == 0, 0, matrix * covariance.se)
        size = np.abs(scaled).max(1)
        scaled, off = scaled / size[:, None], (matrix @ params - target) / size
    variance = scaled @ covariance.correlation @ scaled.T
    if not np.isfinite(variance).all() or np.linalg.cond(variance) > _SINGULAR:
        raise ValueError(
            "The hypotheses' covariance is singular or infinite. Remove one that the others imply, "
            "use more replicates, or use score_test, which needs no covariance."
        )
    return chi_squared(float(off @ np.linalg.solve(variance, off)), len(matrix))
