"""Spread a rounded response over its step, so that the estimate does not snap to a lattice.

One random point in each step would add noise of its own. So a row becomes several lighter ones that
share its random weight. They lie evenly across the step and in mirror pairs, which cancels that
noise to first order. A random offset keeps them off any finer lattice.
"""

from dataclasses import replace

import numpy as np

from .._data.sample import Sample
from .._data.seeds import Stream

# Small samples get more points in each step, up to so many times as many, while they have no more
# than this many points in all. Those cost little, and few rows leave the most noise.
_MOST_BOOST, _CHEAP_POINTS = 4, 1024


def spread_out(sample: Sample, seed: Stream) -> Sample:
    """The sample that is fitted. It depends neither on the rows' order nor on their merging."""
    scheme, n = sample.scheme, len(sample.y)
    if scheme.steps is None:
        return sample
    labels = [v for v in (scheme.stratum, scheme.censored, scheme.cluster) if v is not None]
    table = np.column_stack([sample.X, scheme.steps, sample.lower, sample.upper, *labels])
    _, first, kind = np.unique(table, axis=0, return_index=True, return_inverse=True)
    counts = np.bincount(kind, scheme.sizes(n)).astype(float)
    # The noise left falls as the number of points, and a standard error as the root of the count.
    halves = np.sqrt(counts).round().astype(int)
    halves *= int(np.clip(_CHEAP_POINTS // (2 * halves.sum()), 1, _MOST_BOOST))
    halves = np.minimum(halves, _CHEAP_POINTS // 2)
    owner = np.repeat(np.arange(len(counts)), halves)
    nth = np.arange(len(owner)) - np.repeat(np.cumsum(halves) - halves, halves)
    offset = np.random.default_rng(seed).spawn(1)[0].random(len(counts))
    away = (nth + offset[owner]) / halves[owner]

    low, middle, high = scheme.steps[first[owner]].T
    y = np.concatenate([middle + away * (low - middle), middle + away * (high - middle)])
    owner = np.tile(owner, 2)
    rows = first[owner]
    spread = replace(
        scheme.take(rows), counts=(counts / (2 * halves))[owner], steps=None, origin=rows
    )
    if scheme.cluster is None:
        spread = replace(spread, cluster=owner, draws=counts[owner])
    lower, upper = sample.lower[rows], sample.upper[rows]
    return replace(
        sample,
        X=sample.X[rows],
        y=np.clip(y, lower, upper),
        lower=lower,
        upper=upper,
        scheme=spread,
    )
