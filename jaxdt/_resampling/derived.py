"""Intervals for functions of the coefficients, from the replicates or by the delta method."""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._types import Flags, Floats
from .covariance import Covariance, robust_scale

# From the coefficients to the derived quantities.
Quantities = Callable[[Floats], Floats]

# The step of the central differences, in standard errors.
_STEP = 1e-3
# The delta method is doubted if the function is this far from its tangent at an end of the
# interval, as a share of the interval's half width.
_CURVED = 0.3
# Replicates have heavy tails if their standard deviation is this many times their robust scale.
_HEAVY = 2.0


class Derived(NamedTuple):
    """Each array has an entry for each quantity."""

    se: Floats
    low: Floats
    high: Floats
    doubtful: Flags


def gradients(function: Quantities, params: Floats, se: Floats) -> Floats:
    """A (quantities, p) array of derivatives, times the standard errors where those are usable."""
    scale = np.where(np.isfinite(se) & (se > 0), se, np.maximum(np.abs(params), 1))
    columns = []
    for k, step in enumerate(np.diag(_STEP * scale)):
        above, below = params + step, params - step
        # Far from the origin, the step that was taken differs from the one that was meant.
        columns.append((function(above) - function(below)) * (scale[k] / (above - below)[k]))
    return np.column_stack(columns)


def by_delta_method(
    function: Quantities, params: Floats, covariance: Covariance, alpha: float
) -> Derived:
    """A quantity is doubtful if the function is far from linear over its interval."""
    estimate, z = function(params), NormalDist().inv_cdf(1 - alpha / 2)
    slopes, known = gradients(function, params, covariance.se), np.isfinite(covariance.se)
    unbounded = (slopes[:, ~known] != 0).any(1)
    slopes[:, ~known | (covariance.se == 0)] = 0
    size = np.abs(slopes).max(1, initial=np.finfo(float).tiny)  # so that squares cannot overflow
    directions = (slopes / size[:, None]) @ covariance.correlation
    length = np.sqrt((directions * slopes / size[:, None]).sum(1).clip(min=0))
    se, doubtful = np.where(unbounded, np.inf, size * length), np.zeros(len(estimate), bool)
    for k in np.flatnonzero((se > 0) & ~unbounded):
        step = z * np.where(known, covariance.se, 0) * directions[k] / length[k]
        ends = [side * (function(params + side * step)[k] - estimate[k]) for side in (-1, 1)]
        doubtful[k] = not np.abs(np.array(ends) / (z * se[k]) - 1).max() < _CURVED
    return Derived(se, estimate - z * se, estimate + z * se, doubtful)


def by_percentiles(values: Floats, alpha: float) -> Derived:
    """From the quantities at each replicate. One is doubtful if those have heavy tails."""
    low, high = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
    off = values - np.median(values, axis=0)
    size = np.abs(off).max(0, initial=np.finfo(float).tiny)
    se, robust = size * (off / size).std(0, ddof=1), robust_scale(values)
    return Derived(se, low, high, (robust > 0) & (se > _HEAVY * robust))
