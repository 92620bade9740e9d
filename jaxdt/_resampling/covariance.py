"""What a set of replicates says of an estimate's uncertainty."""

from typing import NamedTuple

import numpy as np

from .._types import Flags, Floats

# A replicate is far if it lies this many robust scales from the median, in any coefficient. A
# normal distribution would put fewer than one in a million there.
FAR = 5.0
# The interquartile range of the standard normal distribution.
_NORMAL_IQR = 1.3489795


class Covariance(NamedTuple):
    """Kept as scales and correlations, since the square of a scale such as 1e200 overflows."""

    se: Floats
    correlation: Floats
    robust: Floats | None = None
    far: Flags | None = None
    inflated: bool = False


def correlation_of(covariance: Floats) -> Floats:
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, 1)
    correlation = covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1)
    return correlation


def robust_scale(values: Floats) -> Floats:
    """Each column's standard deviation if it were normal, from its quartiles."""
    return np.subtract(*np.quantile(values, [0.75, 0.25], axis=0)) / _NORMAL_IQR


def from_replicates(replicates: Floats, certified: Flags, rough_se: Floats) -> Covariance | None:
    """The SD of the certified replicates, far ones included. None if there are under two."""
    if certified.sum() < 2:
        return None
    off = (replicates - np.median(replicates[certified], axis=0)) / rough_se
    off = np.where(np.abs(off) < 1e-9, 0, off)  # one vertex, reached from different sides
    good = off[certified]
    covariance = np.atleast_2d(np.cov(good.T))
    sd = np.sqrt(np.diag(covariance))
    robust = robust_scale(good)
    # With whole-number data most replicates can share one value, which makes no other one far.
    far = certified & (np.abs(off) > FAR * np.maximum(robust, 0.5)).any(1)
    inflated = bool(far.any() and (sd > 1.1 * off[certified & ~far].std(0)).any())
    return Covariance(sd * rough_se, correlation_of(covariance), robust * rough_se, far, inflated)
