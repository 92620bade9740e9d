"""The outcome of a check of a model, and a chi-squared test that some sums have a mean of zero."""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats

# A chi-squared test needs about this many independent units for each degree of freedom.
UNITS_EACH = 5


class Test(NamedTuple):
    statistic: float = np.nan
    df: int = 0
    pvalue: float = np.nan
    untested: str = ""  # why, if there is no test
    # The rest are for the plot of a rank fit's residuals.
    worst: int = 0  # the covariate or the limit that departs most
    # In the fitted rows' order: each one's net share of pairs won, whose mean is zero anywhere.
    scores: Floats | None = None
    against: Floats | None = None  # for the limits, what was tested of the worst one


def upper_tail(df: int, statistic: float) -> float:
    """A chi-squared p-value. Importing SciPy's would double the time of a cached first fit."""
    if not 0 < (half := statistic / 2) < math.inf:
        return math.nan if math.isnan(half) else float(half <= 0)
    powers = (df / 2 - k for k in range(1, df // 2 + 1))
    terms = (math.exp(a * math.log(half) - half - math.lgamma(a + 1)) for a in powers)
    return min(1.0, math.erfc(half**0.5) * (df % 2) + sum(terms))


def joint_test(
    sums: Floats, variance: Floats, reference: Floats, least: float, units: float
) -> Test:
    """Combinations whose variance is under the `least` share of the `reference` are left out.

    The others have that share added, which allows for error in so small a variance.
    """
    values, axes = np.linalg.eigh(reference)
    distinct = values > 1e-9 * values[-1]
    whiten = axes[:, distinct] / np.sqrt(values[distinct])
    shares, axes = np.linalg.eigh(whiten.T @ variance @ whiten)
    if not (df := int((kept := shares > least).sum())):
        return Test(untested="the model leaves it no freedom to differ")
    if units < UNITS_EACH * df:
        return Test(untested="there are too few rows or clusters")
    statistic = float(((sums @ whiten @ axes[:, kept]) ** 2 / (shares[kept] + least)).sum())
    return Test(statistic, df, upper_tail(df, statistic))
