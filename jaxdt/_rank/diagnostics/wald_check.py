"""Check each Wald interval against the score at its two ends, with no refit.

Where the loss is quadratic, the standardised score at the end of a 95% interval is 1.96.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._data.options import AUTO_ROWS, Options
from ..._resampling.covariance import Covariance
from ..._resampling.findings import Finding
from ..._types import Flags
from ..curvature import bandwidths
from ..minimisers.stacked_data import select
from ..point_estimate import Estimate
from ..score_statistic import z_scores
from ..small_levels import kurtosis
from ..standardised import Standardised

_END = 1.96
# An interval is clearly too narrow if the score at an end is under this, a p-value of 0.25.
_TOO_LOW = 1.15
# A coefficient that rests on few rows has a standard error that is too small on average, so less
# evidence will do: the threshold rises to this as its effective rows fall through this range.
_TOO_LOW_WITH_FEW_ROWS, _FEW_ROWS = 1.55, (10, 20)
_ENOUGH_REPLICATES = 200
# It is clearly too wide if the score test rejects a value in its middle half. That is looked for
# where its standard error is this many times the sandwich's, as far replicates can make it, and at
# no more than so many of the sandwich's, since the score fades far out.
_INFLATED, _FURTHEST = 1.5, 3.0


class WaldVerdict(NamedTuple):
    """For each coefficient."""

    too_narrow: Flags
    too_wide: Flags


def check_wald(
    std: Standardised,
    found: Estimate,
    options: Options,
    covariances: Sequence[Covariance | None],
    known_to_fail: Flags,
) -> list[WaldVerdict]:
    """The verdict on each set's coefficients, but for those that are already `known_to_fail`."""
    axes, length = std.axes()
    # Each row steps one standard error along a coefficient, with the others following it.
    steps, se = np.zeros((len(std), std.p, std.p)), np.zeros((len(std), std.p))
    for k, covariance in enumerate(covariances):
        if covariance is not None:
            se[k] = np.where(np.isfinite(covariance.se), covariance.se, 0)
            steps[k] = np.linalg.solve(
                axes[k], covariance.correlation * (se / length)[k, :, None]
            ).T
    asked = (se > 0) & ~known_to_fail
    if std.bounds is not None:  # on a bound the score is not zero even at the estimate
        asked &= ~(std.to_user(found.beta)[:, :, None] == std.bounds).any((1, 2))[:, None]
    if std.n > AUTO_ROWS:
        # The Hessian comes from the score at these distances, so it has checked a shorter interval.
        asked &= _END * np.linalg.norm(steps / bandwidths(std.batch())[:, None], axis=2) > 1

    narrow, wide = np.zeros((2, *se.shape), bool)
    if not asked.any():
        return [WaldVerdict(*pair) for pair in zip(narrow, wide, strict=True)]
    ratio = np.maximum(se / std.standard_errors(found.rough), 1)
    inflated = asked & (ratio > _INFLATED)
    # The outward scores on both sides: at the ends, and then inside the inflated intervals.
    distance = np.stack([np.full(se.shape, _END), np.minimum(_END / 2, _FURTHEST / ratio)])
    stage, which, column = (np.repeat(v, 2) for v in np.nonzero([asked, inflated]))
    side = np.resize([-1, 1], len(which))[:, None]
    points = found.beta[which] + side * distance[stage, which, column, None] * steps[which, column]
    inverse = std.inverse_at(points, found.metric.inverse[which])
    outward = (side * axes[which, column])[:, None] @ inverse
    z = z_scores(std, which, points, outward, options.weight, rough=True).reshape(-1, 2)
    wide[inflated] = z[asked.sum() :].max(1) > _END
    # The effective rows behind the part of each covariate that the others do not explain.
    X, frequency = std.data.X, std.data.frequency
    rows = [
        std.units[k].effective / kurtosis(axes[k, j, None] @ X[k], select(frequency, k))[0]
        for k, j in np.argwhere(asked).tolist()
    ]
    least = np.interp(rows, _FEW_ROWS, (_TOO_LOW_WITH_FEW_ROWS, _TOO_LOW))
    if options.se == "resample" and options.n_resamples < _ENOUGH_REPLICATES:
        # Allow for two Monte Carlo errors of the standard error, beyond those that enough have.
        errors = np.sqrt(2 / np.array([max(options.n_resamples - 1, 1), _ENOUGH_REPLICATES]))
        least *= 1 - errors[0] + errors[1]
    narrow[asked] = (z[: asked.sum()].min(1) < least) & ~wide[asked]
    return [WaldVerdict(*pair) for pair in zip(narrow, wide, strict=True)]


def wald_findings(verdict: WaldVerdict, names: Sequence[str], options: Options) -> list[Finding]:
    faults = [
        f"{how} for {', '.join(np.array(names)[flags])}"
        for how, flags in zip(("too narrow", "too wide"), verdict, strict=True)
        if flags.any()
    ]
    if not faults:
        return []
    remedy = (
        'Report the score intervals, which the summary shows: conf_int(method="score").'
        if isinstance(options.weight, str)
        else 'A fit with weight="logrank" or the default has score intervals, which do hold.'
    )
    message = (
        f"The score test shows that the Wald interval is {', and '.join(faults)}, on one side at "
        f"least. The loss is far from quadratic there, so no standard error describes it. {remedy}"
    )
    failing = np.array(names)[verdict.too_narrow | verdict.too_wide].tolist()
    return [Finding("wald_interval", message, failing)]
