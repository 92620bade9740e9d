"""The independent units of a sample, which take the random weights and make up the sandwich.

A resampling unit is a row or a cluster. A row with a frequency weight of c is c units. A
sampling weight scales a unit's influence, and does not change the number of units.
"""

from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from .grouping import Grouping

# The shape of a Gamma distribution whose variance is four times its squared mean.
_SHAPE = 0.25
# A cluster with leverage h hides that share of its error, so the sandwich divides its influence by
# 1 - h, as the jackknife does. Refits lose more, about 8h of the variance, since the weights'
# skewness of 4 lets a heavy cluster pull the fit towards itself. Its weight's variance is raised to
# make that up. A row with a large sampling weight is treated likewise. Exponential weights have
# half that skewness.
_SKEWED = 8
# Beyond this the first-order allowance is no guide, and the fit warns of few clusters or rows.
_MOST_LEVERAGE = 0.15


class ResamplingUnits(NamedTuple):
    n: int
    member: Ints | None = None  # each row's cluster, numbered as they first appear
    draws: Floats | None = None  # the independent draws that each unit's weight averages
    share: Floats | None = None  # each row's count times its sampling weight, over their total
    damping: Floats | None = None  # of each row's weight about its mean; see `_damping`
    leverage: Floats | None = None  # each unit's leverage; see `_leverage`

    def totals(self, values: Floats) -> Floats:
        """Each column's totals, by cluster."""
        if self.member is None:
            return values
        return np.column_stack([np.bincount(self.member, column) for column in values.T])

    @property
    def effective(self) -> float:
        """Kish's number of equal units that would be as informative."""
        if self.share is None:
            return float(self.n)
        squares = self.totals(self.share[:, None])[:, 0] ** 2
        return float(1 / (squares if self.draws is None else squares / self.draws).sum())

    def gamma(self, rng: np.random.Generator, count: int, shape: float) -> Floats:
        """A (count, n) array of weights with mean `shape`, and that variance for a single unit."""
        size = count, self.n if self.member is None else int(self.member.max()) + 1
        if self.draws is None:
            drawn = rng.standard_gamma(shape, size)
        else:
            drawn = rng.standard_gamma(shape * self.draws, size) / self.draws
        return drawn if self.member is None else drawn.take(self.member, axis=1)

    def _inflated(self, power: int) -> "ResamplingUnits":
        if self.leverage is None:
            return self
        draws = 1 if self.draws is None else self.draws
        return self._replace(draws=draws * (1 - self.leverage) ** power)

    def row_weights(self, rng: np.random.Generator, count: int) -> Floats:
        """For a sum over rows: standard exponential weights, with mean and variance 1."""
        return self._inflated(_SKEWED // 2).gamma(rng, count, 1.0)

    def perturbations(self, rng: np.random.Generator, count: int) -> Floats:
        """For a sum over pairs: Gamma(shape 1/4, rate 1/2), with mean 1/2 and variance 1."""
        w = self._inflated(_SKEWED).gamma(rng, count, _SHAPE)
        w *= 2
        return w if self.damping is None else 0.5 + self.damping * (w - 0.5)

    def covariance(self, influence: Floats, *, centred: bool = True) -> Floats:
        """Of a sum to which the rows add this (n, p) influence.

        A score is not `centred`, since its mean is zero under the hypothesis.
        """
        if centred:
            share = 1 / self.n if self.share is None else self.share[:, None]
            influence = influence - share * influence.sum(0)
        totals = self.totals(
            influence if self.damping is None else self.damping[:, None] * influence
        )
        if self.leverage is not None:
            totals = totals / (1 - self.leverage[:, None])
        return totals.T @ (totals if self.draws is None else totals / self.draws[:, None])


def _damping(scheme: Grouping, units: ResamplingUnits) -> Floats | None:
    """Summing each row's pairs counts a pair's own variance twice, which matters in small strata.

    With s rows in a stratum the variance comes out 1 + 3/(s + 1) times too large, and with g
    clusters 1 + 3/g: twice for matched pairs, and four times where a stratum is one cluster.
    Minimising the loss takes away one stratum's worth of that excess.
    """
    if scheme.stratum is None or units.share is None:
        return None
    n, sizes = units.n, scheme.sizes(units.n)
    member = np.arange(n) if units.member is None else units.member
    _, first, cell = np.unique(scheme.stratum * n + member, return_index=True, return_inverse=True)
    stratum, totals = scheme.stratum[first], scheme.by_stratum(sizes)
    draws = np.ones(len(first)) if scheme.draws is None else scheme.draws[first]
    # The sums, over each stratum's units, of powers of a unit's share of the stratum's weight.
    shares = np.bincount(cell, sizes) / draws / totals[stratum]
    second, third, fourth = (np.bincount(stratum, draws * shares**k) for k in (2, 3, 4))
    if scheme.weights is not None and (scheme.cluster is None or scheme.draws is not None):
        # For independent rows, a pair's own variance is weighted by `own`, and the covariance of
        # two pairs that share a row by `shared`. With s equal weights this is 1 / (s + 1).
        own = np.maximum(second**2 - fourth, 1e-15)
        shared = np.maximum(second - 2 * third + fourth - own, 0)
        excess = own / (3 * own + shared)
    else:
        rows = scheme.by_stratum(scheme.copies(n))
        excess = np.where(second > 1 - 1e-9, 1, second * rows / (rows + 1))
    return ((1 + 3 * excess * (1 - totals / totals.sum())) ** -0.5)[scheme.stratum]


def _leverage(units: ResamplingUnits, sizes: Floats, white: Floats) -> Floats:
    """The share of a unit's error that the fit absorbs, beyond what a row of average weight would.

    `white` holds the covariates, centred and with unit covariance.
    """
    totals = units.totals(sizes[:, None])[:, 0]
    means = units.totals(sizes[:, None] * white) / totals[:, None]
    each = totals if units.draws is None else totals / units.draws
    leverage = (each - 1).clip(min=0) / sizes.sum() * (1 + (means**2).sum(1))
    return np.minimum(leverage, _MOST_LEVERAGE)


def resampling_units(scheme: Grouping, n: int, white: Floats | None = None) -> ResamplingUnits:
    """The rows' order decides the draws, so it should be a canonical one."""
    if scheme.cluster is None and not scheme.weighted and scheme.stratum is None:
        return ResamplingUnits(n)
    member, draws = None, scheme.draws
    if scheme.cluster is not None:
        _, first, cluster = np.unique(scheme.cluster, return_index=True, return_inverse=True)
        member = np.argsort(np.argsort(first))[cluster]
        draws = None if draws is None else draws[np.sort(first)]
    units = ResamplingUnits(n, member, draws, scheme.sizes(n) / scheme.sizes(n).sum())
    clustered = member is not None and draws is None
    if white is not None and (clustered or scheme.weights is not None):
        units = units._replace(leverage=_leverage(units, scheme.sizes(n), white))
    return units._replace(damping=_damping(scheme, units))
