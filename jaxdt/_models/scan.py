"""`scan_limits`: the same fit under a limit that is tightened step by step."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from .._data.arrays import numbers
from .._data.options import significance
from .._data.sample import Sample, first_dependent
from .._data.units import unit_of
from .._errors import DataError, IdentificationWarning, warn
from .._runtime.progress import progress_bar
from .._types import Flags, Floats
from .reporting.coefficient_table import CoefficientTable
from .results.base import Result

S = TypeVar("S", bound=Sample)
# From the rows to keep, and their new window on the first column's scale, to a fit.
Refit = Callable[[Flags, Floats, Floats], Result]


def tightened(sample: S, kept: Flags, low: Floats, high: Floats) -> S:
    """The rows that are kept, within a new window. A level with no rows left loses its column."""
    assert sample.first is not None
    lower, upper = sample.first.ends(low, high)[:, kept, 0]
    found = sample.take(np.flatnonzero(kept))
    scheme, (n, p) = found.scheme, found.X.shape
    if sample.scheme.censored is not None and (
        (scheme.side >= 0 and np.isfinite(upper).any())
        or (scheme.side <= 0 and np.isfinite(lower).any())
    ):
        raise DataError(
            "The response is censored on that side, so nobody can tell which rows lie beyond the "
            "limit. Scan a limit only on a side with no censoring."
        )
    if n < p + len(scheme.strata) + 3:
        raise DataError(f"It leaves only {n:,} rows. Stop at a wider limit.")
    labels = {"cluster": scheme.cluster, "stratum": scheme.stratum}
    codes = {k: np.unique(v, return_inverse=True) for k, v in labels.items() if v is not None}
    scheme = replace(
        scheme,
        cluster=codes["cluster"][1] if "cluster" in codes else None,
        stratum=codes["stratum"][1] if "stratum" in codes else None,
        strata=tuple(scheme.strata[k] for k in codes["stratum"][0]) if scheme.strata else (),
        weights=None
        if scheme.weights is None
        else scheme.weights * scheme.total(n) / scheme.sizes(n).sum(),
        origin=None,
        doubt=None,
        other_limits=None,
        other_steps=None,
    )
    if type(sample) is Sample and (used := found.X.any(0)).any():
        found = replace(
            found, X=found.X[:, used], names=tuple(np.array(found.names)[used].tolist())
        )
    if p and (dependence := first_dependent(found.X, scheme)):
        raise DataError(
            f"It leaves {found.names[dependence.column]} constant, or collinear with other "
            "columns. Stop at a wider limit, or merge small levels."
        )
    lower, upper = np.clip(lower, found.lower, found.y), np.clip(upper, found.y, found.upper)
    rest = {"scheme": scheme, "wide_limits": (), "labels": found.labels.take(kept)}
    return replace(found, lower=lower, upper=upper, **rest)  # type: ignore[arg-type]


def scan(sample: Sample, lower: object, upper: object, alpha: float, refit: Refit) -> pd.DataFrame:
    if (lower is None) == (upper is None):
        raise ValueError("Give a list of limits as lower= or as upper=, and scan one at a time.")
    side, given = ("lower", lower) if upper is None else ("upper", upper)
    several = (
        isinstance(given, Iterable)
        and not isinstance(given, str)
        and getattr(given, "shape", 1) != ()
    )
    if not (limits := list(given) if several else [given]):  # type: ignore[call-overload]
        raise ValueError(f"{side} is empty. Give the limits to try.")
    assert sample.first is not None
    alpha, tables, kinds = significance(alpha), [], dict[str, list[str]]()
    cuts = [sample.first.cut(limit, side) for limit in limits]
    with progress_bar(len(limits), "limit", None) as bar:
        for limit, cut in zip(limits, cuts, strict=True):
            try:
                fit = refit(*cut)
            except DataError as error:
                raise DataError(f"The {side} limit {limit} cannot be used. {error}") from None
            ends = fit.conf_int(alpha)
            columns = {"nobs": fit.nobs, "estimate": fit.params, "low": ends[0], "high": ends[1]}
            tables.append(pd.DataFrame(columns))
            for finding in fit._inference.findings:
                kinds.setdefault(finding.kind, []).append(str(limit))
            bar.update(1)
    if kinds:
        listed = "; ".join(f"{kind} at {', '.join(where)}" for kind, where in kinds.items())
        warn(
            f"Some of these fits have warnings, so their intervals may not hold: {listed}. Fit at "
            "such a limit to read them.",
            IdentificationWarning,
        )
    keys = [limit if unit_of(limit) is None else float(numbers(limit, side)) for limit in limits]
    return CoefficientTable(pd.concat(tables, keys=keys, names=[side, "term"]))
