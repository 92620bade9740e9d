"""A user's function of the coefficients, evaluated with care, and its table of intervals."""

from collections.abc import Callable, Collection
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..._data.arrays import numbers
from ..._data.labels import entries
from ..._errors import IdentificationWarning, warn
from ..._resampling.covariance import Covariance
from ..._resampling.derived import by_delta_method, by_percentiles, gradients
from ..._resampling.inference import Inference
from ..._types import Flags, Floats
from ..reporting.coefficient_table import CoefficientTable


def _by_label(returned: object) -> dict[str, float]:
    labelled = {}
    for label, value in entries(returned) or [("value", returned)]:
        values = numbers(value, f"The function's {label!r}")
        for index in np.ndindex(values.shape):
            labelled[f"{label}{list(index)}" if index else label] = float(values[index])
    return labelled


def derived_table(
    function: Callable[[pd.Series], Any],
    fit: Inference,
    covariance: Covariance,
    warned_against: Collection[str],
    alpha: float,
    method: str,
) -> CoefficientTable:
    names = pd.Index(fit.names)

    def labelled(params: Floats) -> dict[str, float]:
        try:
            with jax.enable_x64(True), np.errstate(all="ignore"):
                return _by_label(function(pd.Series(params, names, copy=True)))
        except KeyError as error:
            error.add_note(f"The coefficients are {', '.join(names)}.")
            raise

    estimates = labelled(fit.params)

    def quantities(params: Floats) -> Floats:
        try:
            found = labelled(params)
        except (ArithmeticError, ValueError):  # as the functions of `math` say NaN
            found = {}
        return np.array([found.get(label, np.nan) for label in estimates])

    def listed(chosen: Flags) -> str:
        return ", ".join(np.array(list(estimates))[chosen])

    def require_finite(values: Floats, where: str) -> None:
        if (bad := ~np.isfinite(values)).any():
            raise ValueError(
                f"The function's {listed(bad.any(0))} is not finite {where}. Define it for every "
                "value that the coefficients could plausibly have."
            )

    require_finite(np.array([list(estimates.values())]), "at the estimate")
    slopes = gradients(quantities, fit.params, covariance.se)
    if method == "delta":
        require_finite(slopes.T, "just beside the estimate")
        found = by_delta_method(quantities, fit.params, covariance, alpha)
        doubt = (
            "is far from linear over its interval, so the delta method may mislead. Derive a "
            "quantity that is nearer linear, such as its logarithm, and transform the ends. Or fit "
            'with se="resample" for a percentile interval.'
        )
    else:
        values = np.array([quantities(each) for each in fit.replicates[fit.converged]])
        require_finite(values, f"at {(~np.isfinite(values)).any(1).sum():,} of the replicates")
        found = by_percentiles(values, alpha)
        doubt = (
            "has replicates with heavy tails, so its standard error is unstable. If it is a ratio "
            "whose denominator may be zero, the data may not bound it at all."
        )
    if found.doubtful.any():
        warn(f"The function's {listed(found.doubtful)} {doubt}", IdentificationWarning)
    if (touched := (slopes[:, names.isin(warned_against)] != 0).any(1)).any():
        warn(
            f"The interval of {listed(touched)} may not hold, since it depends on coefficients "
            "whose own intervals the fit warned against. See `warnings`.",
            IdentificationWarning,
        )
    columns = {"estimate": estimates.values(), "se": found.se, "low": found.low, "high": found.high}
    return CoefficientTable(columns, pd.Index(list(estimates), name="quantity"))
