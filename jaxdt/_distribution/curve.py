"""The distribution of a truncated or censored variable, from the rows whose windows overlap."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.response import Windows
from .._data.sampling import SamplingScheme
from .._resampling.units import resampling_units
from .._runtime.progress import progress_bar
from .._types import Flags, Floats, Ints
from . import efron_petrosian, product_limit
from .overlap import largest_component, rank

Draw = Callable[[int], Floats]  # draws the given number of rows of random weights


class Distribution(NamedTuple):
    support: Floats
    mass: Floats
    # The chance of lying below the support, and then at or below each point. Only censoring makes
    # it start above zero or end below one.
    curve: Floats
    converged: bool
    kept: Flags
    seen: Windows  # the rows that are kept, in order
    scheme: SamplingScheme  # likewise
    # Refits under random weights, and returns `curve` at the given indices for each that converges.
    resample: Callable[[Ints, int, Draw, bool | None], Floats]

    def window_ends(self, lower: Floats, upper: Floats) -> Floats:
        """The (2, rows) probabilities of a value below each lower limit, and up to each upper."""
        below = self.curve[np.searchsorted(self.support, lower)]
        up_to = self.curve[np.searchsorted(self.support, upper, "right")]
        return np.array([np.where(lower == -np.inf, 0, below), np.where(upper == np.inf, 1, up_to)])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """The Bayesian bootstrap's weights."""
        n = len(self.seen.y)
        return resampling_units(self.scheme, n).gamma(rng, count, 1.0) * self.scheme.sizes(n)


def _censored_curve(risk: product_limit.Risk, side: int, w: Floats) -> Floats:
    survival = risk.survival(w)
    return 1 - survival if side > 0 else survival[::-1]


def _censored_curves(
    risk: product_limit.Risk, side: int, places: Ints, total: int, draw: Draw, progress: bool | None
) -> Floats:
    curves = np.empty((total, len(places)))
    with progress_bar(total, "replicate", progress) as bar:
        for curve in curves:
            curve[:] = _censored_curve(risk, side, draw(1)[0])[places]
            bar.update(1)
    return curves


def estimate_distribution(given: Windows, scheme: SamplingScheme) -> Distribution:
    y, lower, upper = given
    side, sizes = scheme.side, scheme.sizes(len(y))
    entry = lower if side > 0 else -upper  # negating turns left censoring into right
    if scheme.censored is None:
        kept = largest_component(rank(y, lower, upper), sizes)
    else:
        kept = product_limit.linked(side * y, entry, scheme.censored, sizes)
    keys = scheme.cluster, scheme.weights, scheme.counts, scheme.censored, upper, lower, y
    rows = np.lexsort([key for key in keys if key is not None])  # so that order changes no band
    rows = rows[kept[rows]]
    seen, scheme = Windows(y[rows], lower[rows], upper[rows]), scheme.take(rows)
    if scheme.censored is None:
        ranked = rank(*seen)
        mass, converged = efron_petrosian.solve(ranked, sizes[rows])
        curves = partial(efron_petrosian.resampled_curves, ranked, mass)
        return Distribution(
            ranked.support,
            mass,
            efron_petrosian.cumulative(mass),
            converged,
            kept,
            seen,
            scheme,
            curves,
        )
    risk = product_limit.Risk.of(side * seen.y, entry[rows], scheme.censored)
    curve, curves = _censored_curve(risk, side, sizes[rows]), partial(_censored_curves, risk, side)
    return Distribution(
        side * risk.support[::side], np.diff(curve), curve, True, kept, seen, scheme, curves
    )
