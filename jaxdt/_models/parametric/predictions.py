"""Quantiles and means of a parametric model, with intervals by the delta method."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from ..._data.arrays import measure
from ..._data.formula.design_matrix import Design
from ..._data.units import convert
from ..._errors import DataError, IdentificationWarning, warn
from ..._parametric.fitted import Distributions
from ..._parametric.likelihood import ParametricModel, distinct_rows
from ..._resampling.covariance import Covariance
from ..._types import Flags, Floats, Ints

# From the rows' distributions and the values that they are known to exceed, to (any, rows) figures.
Figure = Callable[[Distributions, Floats], Floats]


def delta_intervals(
    estimate: Floats, gradient: Floats, covariance: Covariance, doubted: Flags, alpha: float
) -> Floats:
    """The estimates and their two ends. `doubted` marks parameters that the fit warned against."""
    known, used = np.isfinite(covariance.se), ~(gradient == 0)
    scaled = np.nan_to_num(gradient) * np.where(known, covariance.se, 0)
    se = np.sqrt((scaled @ covariance.correlation * scaled).sum(-1).clip(min=0))
    unbounded = (used & ~known).any(-1) | (~np.isfinite(gradient).all(-1) & np.isfinite(estimate))
    if (used & doubted).any():
        warn(
            "These intervals may not hold, since they depend on parameters whose Wald intervals "
            "the fit warned against. See `warnings`.",
            IdentificationWarning,
        )
    half = NormalDist().inv_cdf(1 - alpha / 2) * se
    ends = [np.where(unbounded, side * np.inf, estimate + side * half) for side in (-1, 1)]
    return np.array([estimate, *ends])


class NewRows:
    """The distinct rows to predict, each with the value that its response is known to exceed."""

    def __init__(
        self,
        model: ParametricModel,
        theta: Floats,
        designs: Sequence[Design],
        new: object,
        given: ArrayLike | None,
    ) -> None:
        X, Z = model.own_designs if new is None else model.designs(*(each(new) for each in designs))
        values, unit, _ = measure(-np.inf if given is None else given, "given")
        if values.shape not in ((), (len(X),)) or not (values < np.inf).all():
            raise DataError(
                f"given is {given!r}. Give one value of the response, or one for each row."
            )
        values = np.broadcast_to(
            convert(values, unit, model.rows.sample.labels.unit, "given"), len(X)
        )
        self._number: Ints
        kept, self._number = (
            distinct_rows([*X.T, *Z.T, values]) if len(X) else (np.zeros(0, int),) * 2
        )
        self._designs, self._given = (X[kept], Z[kept]), values[kept]
        self._rows = Distributions.of(model, theta, *self._designs)
        if (self._rows.logs(self._rows.standardised(self._given))[1] < -1e200).any():
            raise DataError("given lies beyond the end of the fitted distribution. Give less.")

    def _as_responses(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (np.exp(values) if self._rows.family.of_logarithm else values)[..., self._number]

    def estimates(self, figure: Figure) -> Floats:
        return self._as_responses(figure(self._rows, self._given))

    def intervals(
        self, figure: Figure, covariance: Covariance, doubted: Flags, alpha: float
    ) -> Floats:
        """The estimates and their two ends, which are symmetric on the scale of the location."""
        estimate = figure(self._rows, self._given)
        gradient = self._rows.gradient(lambda rows: figure(rows, self._given), *self._designs)
        return self._as_responses(delta_intervals(estimate, gradient, covariance, doubted, alpha))
