"""Wald tests of several coefficients at once."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._estimators.spread import Spread
from .._input.sample import numbers
from .._types import Floats


class WaldResult(NamedTuple):
    """A statistic that is chi-squared on `df` degrees of freedom under the hypothesis."""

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


def contrasts(hypothesis: Any, names: Sequence[str]) -> Floats:
    if hypothesis is None:
        return np.eye(len(names))
    terms = [hypothesis] if isinstance(hypothesis, str) else list(hypothesis)
    if terms and all(isinstance(term, str) for term in terms):
        chosen = dict.fromkeys(k for term in terms for k in _columns_of(term, names))
        return np.eye(len(names))[list(chosen)]
    matrix = np.atleast_2d(numbers(hypothesis, "hypothesis"))
    if matrix.ndim != 2 or matrix.shape[1] != len(names) or not np.isfinite(matrix).all():
        raise ValueError(
            f"hypothesis has shape {matrix.shape}. Give names of coefficients, or a finite matrix "
            f"with {len(names)} columns."
        )
    return matrix


def wald(params: Floats, spread: Spread, matrix: Floats, value: Any) -> WaldResult:
    from scipy.special import chdtrc

    target = numbers(value, "value")
    if target.shape not in ((), (len(matrix),)) or not np.isfinite(target).all():
        raise ValueError(f"value is {value!r}. Give one number, or {len(matrix)} of them.")
    with np.errstate(all="ignore"):
        scaled = matrix * spread.se
        size = np.abs(scaled).max(1)
        scaled, off = scaled / size[:, None], (matrix @ params - target) / size
    covariance = scaled @ spread.correlation @ scaled.T
    if not np.isfinite(covariance).all() or np.linalg.cond(covariance) > 1e12:
        raise ValueError(
            "The hypotheses' covariance is singular or infinite. Remove one that the others imply, "
            "use more replicates, or read the fit's warnings."
        )
    statistic = float(off @ np.linalg.solve(covariance, off))
    return WaldResult(statistic, len(matrix), float(chdtrc(len(matrix), statistic)))
