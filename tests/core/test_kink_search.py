"""The swept search for kinks, against every pair."""

import jax
import numpy as np
import pytest
import reference

from jaxdt._core.kernels import sorted_sums
from jaxdt._core.kernels.kink_search import near_kinks
from jaxdt._core.kernels.pairs import make_rows
from jaxdt._core.kernels.sequential import Sequential

N, SIZE, CAPACITY = 230, 256, 4096


@jax.jit
def search(e, nearby, above, below, stratum, X, radius):
    def rows(e):
        return make_rows(e, above, below, 0 * e, None, stratum)

    positions = sorted_sums.slopes(Sequential(np.int32(N)), rows(nearby)).positions
    return near_kinks(rows(e), X, radius, CAPACITY, "swept", np.int32(N), positions)


@pytest.mark.parametrize("strata", [1, 4])
def test_every_kink_that_crosses_the_region_is_found_once(strata):
    X, y, lower, upper = reference.sample(N, 3, strata)
    X[:3] *= 40  # rows of a rare level reach far
    above, below, radius = upper - y, y - lower, 0.004
    above[5:9], below[7:12], above[20:40] = 0, 0, np.inf
    stratum, shift = np.arange(N) * strata // N * 1.0, X @ [0.002, -0.001, 0.001]

    def padded(values, fill=0.0):
        return np.pad(values, (0, SIZE - N), constant_values=fill)

    with jax.enable_x64(True):
        columns = padded(y, 1e30), padded(y + shift, 1e30), padded(above), padded(below)
        rest = padded(stratum, strata - 1), np.array([padded(x) for x in X.T]), radius
        found = jax.tree.map(np.asarray, search(*columns, *rest))
    listed = list(zip(*(v[: found.found].tolist() for v in found[:3]), strict=True))
    kinks = {(*sorted(pair), True) if convex else (*pair, False) for *pair, convex in listed}

    gap, cap = y[:, None] - y, np.minimum(below[:, None], above)
    reach = radius * np.linalg.norm(X[:, None] - X, axis=2) * (stratum[:, None] == stratum)
    convex = np.triu((np.abs(gap) < reach) & ((cap > 0) | (cap.T > 0)))
    concave = (np.abs(gap - cap) < reach) & (cap > 0)
    expected = {(*pair, True) for pair in np.argwhere(convex).tolist()}
    expected |= {(*pair, False) for pair in np.argwhere(concave).tolist()}
    assert found.exhaustive and len(listed) == len(kinks) > 100
    assert kinks == expected
