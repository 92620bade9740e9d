"""τ as a function of a slope, and the estimate and the interval that inverting its test gives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from .._data.floating_point import settle
from .._data.sample import Sample
from .._types import Floats
from . import permutation_test, tau_approximation
from .overlap import Ranked, rank
from .permutation_test import NullDistribution
from .tau_approximation import NormalApproximation, normal_approximation

# An interval's ends are found by bisection, with this many permutations for each test.
_INTERVAL_DRAWS = 2048
# At a smaller level there are more, so that this many are expected in the two tails.
_TAIL_DRAWS = 40
# The search for an end gives up after this many doublings, thousands of standard errors away.
_DOUBLINGS = 12
# Halvings that find a sign change of τ to rounding, and an end to within its Monte Carlo error.
_CROSSING_HALVINGS, _END_HALVINGS = 40, 7
# Each value of τ is costly for a large sample, so there the sign change is found only to a small
# share of a standard error.
_APPROXIMATE_HALVINGS = 9
# Above this many rows, slopes near an end share one set of permutations. It is drawn again, so many
# times at most, until the end moves by less than this share of its distance from the estimate.
_REUSE_ABOVE, _MOST_REDRAWS, _SETTLED = 300, 3, 0.15
_NORMAL = NormalDist()

Null = NullDistribution | NormalApproximation


def _boundary(
    excess: Callable[[float], float], start: float, step: float, halvings: int, *, smooth: bool
) -> float:
    """Where `excess` stops being positive, in doubling steps from `start`, or else infinity.

    Brent's method needs far fewer values than bisection, if the function is nearly `smooth`.
    """
    inner, outer = start, start + step
    for _ in range(_DOUBLINGS):
        if excess(outer) <= 0:
            if smooth and excess(inner) > 0:
                from scipy.optimize import brentq

                return float(brentq(excess, inner, outer, xtol=abs(outer - inner) / 2**halvings))
            for _ in range(halvings):
                middle = (inner + outer) / 2
                inner, outer = (middle, outer) if excess(middle) > 0 else (inner, middle)
            return (inner + outer) / 2
        inner, outer = outer, 2 * outer - start
    return float(np.copysign(np.inf, step))


@dataclass(frozen=True)
class SlopeTests:
    """Tests that x and ``y - slope * x`` are independent, which all use the same random draws."""

    sample: Sample
    approximate: bool  # whether to use the normal approximation, and not permutations
    seed: int

    @property
    def counts(self) -> Floats:
        return self.sample.scheme.copies(len(self.sample.y))

    def ranked(self, slope: float, limits: Floats | None = None) -> Ranked:
        """The residuals within their limits, or within other `limits` of shape (n, 2)."""
        s = self.sample
        shift = slope * (s.X[:, 0] - np.median(s.X))
        lower, upper = (s.lower, s.upper) if limits is None else limits.T
        return rank(*settle(s.y - shift, lower - shift, upper - shift))

    def statistic(self, slope: float, limits: Floats | None = None) -> int:
        ranked, x = self.ranked(slope, limits), self.sample.X[:, 0]
        if self.approximate:
            return tau_approximation.statistic(ranked, x, self.counts)
        return permutation_test.statistic(ranked, x)

    def null(self, slope: float, count: int, progress: bool | None = False) -> Null:
        """The statistic and its null distribution, from `count` permutations if any are used."""
        ranked, x = self.ranked(slope), self.sample.X[:, 0]
        if self.approximate:
            return normal_approximation(ranked, x, self.counts)
        rng = np.random.default_rng(self.seed)
        return permutation_test.null_distribution(ranked, x, count, rng, progress)

    def crossing(self, start: float, step: float) -> float | None:
        """The slope near `start` at which τ changes sign, if there is one.

        `step` is of the order of its standard error.
        """
        value = cache(self.statistic)
        halvings = _APPROXIMATE_HALVINGS if self.approximate else _CROSSING_HALVINGS

        # τ may be zero over a stretch. Its middle is between the last rise and the first fall.
        ends = []
        for sign in (1, -1):
            side = 1 if sign * value(start) > 0 else -1

            def excess(slope: float, sign: int = sign, side: int = side) -> float:
                return side * (sign * value(slope) or -1)

            first = sign * side * step / (1 if self.approximate else 8)
            ends.append(_boundary(excess, start, first, halvings, smooth=self.approximate))
        return float(np.mean(ends)) if np.isfinite(ends).all() else None

    def _end(self, centre: float, step: float, alpha: float) -> float:
        """The first slope on one side of `centre` that the test rejects."""
        count = max(_INTERVAL_DRAWS, int(_TAIL_DRAWS / alpha))

        def search(test: Callable[[float], Null]) -> float:
            @cache
            def excess(slope: float) -> float:
                """Positive if the slope is not rejected. On this scale it is nearly linear."""
                tail = np.clip(min(test(slope).tails()), 1e-300, 1 - 1e-9)
                return _NORMAL.inv_cdf(tail) - _NORMAL.inv_cdf(alpha / 2)

            return _boundary(excess, centre, step, _END_HALVINGS, smooth=self.approximate)

        def against(null: Null) -> float:
            return search(lambda slope: null._replace(observed=self.statistic(slope)))

        if not self.approximate and self.sample.total > _REUSE_ABOVE:
            # The null distribution changes slowly with the slope, so one that is drawn near the
            # end serves every slope around it.
            ranked, x = self.ranked(centre), self.sample.X[:, 0]
            end = against(normal_approximation(ranked, x, self.counts))
            for _ in range(_MOST_REDRAWS):
                if not np.isfinite(end):
                    break
                before, end = end, against(self.null(end, count))
                if abs(end - before) < _SETTLED * abs(before - centre):
                    return end
        return search(lambda slope: self.null(slope, count))

    def interval(self, centre: float, step: float, sd: float, alpha: float) -> tuple[float, float]:
        """The range of slopes around `centre` that are not rejected. `sd` is about that of τ."""
        if self.approximate:
            # Steep limits make the standard error many steps long. The fall of τ shows how many,
            # so that the first point tried is usually just beyond the end.
            fall = abs(self.statistic(centre + 4 * step))
            step *= float(np.clip(2.5 * sd / max(fall, 1), 1, 8))
        return self._end(centre, -4 * step, alpha), self._end(centre, 4 * step, alpha)
