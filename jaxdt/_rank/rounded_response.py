"""Spread a rounded response over its step, so that the estimate does not snap to a lattice.

One random point in each step would add noise of its own. So each row is replaced by several points,
which divide its frequency weight and share its random weight. They lie evenly across the step, in
pairs that are symmetric about its middle, which cancels that noise to first order. A random offset
keeps them off any finer lattice.
"""

from dataclasses import replace

import numpy as np

from .._data.sample import Sample
from .._data.seeds import Stream

# A small sample has the most noise and is cheap to fit. So its number of points is multiplied by up
# to `_MAX_MULTIPLE`, as long as the total stays within `_CHEAP_POINTS`.
_MAX_MULTIPLE, _CHEAP_POINTS = 4, 1024


def spread_out(sample: Sample, seed: Stream) -> Sample:
    """The sample that is fitted. It depends neither on the rows' order nor on their merging."""
    scheme, n = sample.scheme, len(sample.y)
    if scheme.steps is None:
        return sample
    keys = scheme.stratum, scheme.censored, scheme.cluster, scheme.weights
    labels = [key for key in keys if key is not None]
    table = np.column_stack([sample.row_keys(), scheme.steps, sample.lower, sample.upper, *labels])
    _, first, distinct = np.unique(table, axis=0, return_index=True, return_inverse=True)
    counts = np.bincount(distinct, scheme.copies(n)).astype(float)
    # The remaining noise is inversely proportional to the number of points, and a standard error to
    # the square root of the count. So this choice keeps the one a fixed share of the other.
    pairs = np.sqrt(counts).round().astype(int)
    pairs *= int(np.clip(_CHEAP_POINTS // (2 * pairs.sum()), 1, _MAX_MULTIPLE))
    pairs = np.minimum(pairs, _CHEAP_POINTS // 2)
    source = np.repeat(np.arange(len(counts)), pairs)
    nth = np.arange(len(source)) - np.repeat(np.cumsum(pairs) - pairs, pairs)
    offset = np.random.default_rng(seed).spawn(1)[0].random(len(counts))
    fraction = (nth + offset[source]) / pairs[source]

    low, middle, high = scheme.steps[first[source]].T
    y = np.concatenate([middle + fraction * (low - middle), middle + fraction * (high - middle)])
    source = np.tile(source, 2)
    points = sample.take(first[source])
    unrounded = replace(points.scheme, steps=None, other_limits=None, other_steps=None)
    expanded = replace(unrounded, counts=(counts / (2 * pairs))[source])
    if scheme.cluster is None:
        expanded = replace(expanded, cluster=source, draws=counts[source])
    return replace(points, y=np.clip(y, points.lower, points.upper), scheme=expanded)
