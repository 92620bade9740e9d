"""On tied data, whatever the solver calls a minimum is one, in every form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference

from jaxdt._core.kernels import sorted_sums, sums
from jaxdt._core.kernels.pairs import make_rows
from jaxdt._core.kernels.parallel import Parallel
from jaxdt._core.solver import main_loop
from jaxdt._core.solver.certificate import certify
from jaxdt._core.solver.descent import Metric
from jaxdt._core.solver.plan import Plan
from jaxdt._core.solver.vertex import Vertex
from jaxdt._core.solver.whitening import whiten
from jaxdt._core.solver.working_set import BOUND_JUMP, Kinks
from jaxdt._runtime import device

pytestmark = pytest.mark.slow

N = 64


def lattice(seed, repeated=False):
    """Whole numbers throughout, with narrow limits, so that many concave kinks meet convex ones."""
    rng = np.random.default_rng(seed)
    X = rng.integers(0, rng.choice([4, 12, 30]), (40 * N, 2)) * 1.0
    grain = rng.choice([3, 8, 20])
    y = np.round(grain * (X[:, 1] / X.std() * 0.5 + rng.normal(size=len(X))))
    lower = np.round(grain * rng.uniform(-2, 1, len(X)))
    upper = lower + 3 * grain
    seen = np.flatnonzero((lower <= y) & (y <= upper))[:N]
    if repeated:  # equal rows crowd the sorted order, where a search by sorting may miss a kink
        seen = seen[np.random.default_rng(seed).integers(0, 8 * (1 + seed % 3), N)]
    return X[seen], y[seen], lower[seen], upper[seen], reference.gamma(1, N, seed)[0]


def least_slope(beta, X, y, lower, upper, w):
    """The least directional derivative. In the plane it lies along one of the tied kinks."""
    d, low, high = reference.matrices(beta, X, y, lower, upper)
    dx, weight = X[:, None] - X[None, :], w[:, None] + w
    tied = (np.abs(np.stack([d, d - low, d - high])).min(0) < 1e-8) & dx.any(2)
    ways = np.unique(np.vstack([dx[tied] @ [[0, 1], [-1, 0]], np.eye(2)]), axis=0)
    ways = np.vstack([ways, -ways]) / np.tile(np.linalg.norm(ways, axis=1), 2)[:, None]
    step = 1e-6
    costs = np.abs(np.clip(d - step * np.einsum("ijk,wk->wij", dx, ways), low, high))
    return ((costs - np.abs(np.clip(d, low, high))) * weight).sum((1, 2)).min() / step


def solved(plan, sets):
    def one(data):
        X, y, lower, upper, w = data
        problem, basis, _ = whiten(X, y, upper - y, y - lower, w, 0 * y)
        metric, zero = Metric(jnp.eye(2) * N**2 / 5, jnp.eye(2) * 5 / N**2), jnp.zeros(())
        task = main_loop.Task(jnp.zeros(2), jnp.zeros(2), metric, zero, zero + jnp.inf, *[zero] * 3)
        found = main_loop.solver(plan)((problem, task))
        return basis @ found.beta, found.status

    with device.settings():
        stacked = [np.array(arrays) for arrays in zip(*sets, strict=True)]
        return map(np.asarray, jax.jit(lambda data: jax.lax.map(one, data))(stacked))


@pytest.mark.parametrize("form", ["matrix", "tiles", "swept"])
def test_no_direction_falls_from_a_certified_minimum(form):
    sets = [lattice(seed, repeated) for seed in range(400, 600) for repeated in (False, True)]
    beta, status = solved(Plan(form, 768), sets)
    certified = np.flatnonzero(status == main_loop.MINIMUM)
    assert len(certified) > 40
    assert [k for k in certified if least_slope(beta[k], *sets[k]) < -1e-4] == []


@pytest.mark.parametrize("form", ["matrix", "tiles", "ranked"])
def test_the_concave_kinks_through_a_point_are_counted(form):
    @jax.jit
    def count(e, upper_margin, lower_margin, group):
        rows = make_rows(e, upper_margin, lower_margin, jnp.ones(N))._replace(group=group)
        if form == "ranked":
            return sorted_sums.slopes(Parallel(N), rows, jnp.asarray(1e-9)).concave_ties
        return sums.concave_ties(rows, form, N, jnp.asarray(1e-9))

    rng = np.random.default_rng(0)
    for _ in range(5):
        e, (upper, lower) = rng.integers(0, 40, N) / 10, rng.integers(0, 9, (2, N)) / 10
        group, cap = rng.integers(0, 5, N), np.minimum(upper, lower[:, None])
        tied = np.isclose(e[:, None] - e, cap) & (cap > 0) & (group[:, None] != group)
        with device.settings():
            assert float(count(e, upper, lower, group)) == tied.sum() > 0


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("concave_jump", "is_minimum"), [(-0.8, False), (-0.2, True)])
def test_a_bound_adds_no_slope_to_an_edge_that_runs_along_it(dtype, concave_jump, is_minimum):
    """Rounding tilts the edge into the bound, whose jump is large enough to magnify that."""
    # A bound and two other kinks meet. Along the second edge, the slope is 0.5 + `concave_jump`.
    normals = np.eye(3) + 0.2 * np.random.default_rng(0).uniform(-1, 1, (100, 3, 3))
    edges, jumps = np.linalg.inv(normals).mT, np.array([BOUND_JUMP, 1, 1, concave_jump], dtype)

    def verdict(normals, edges):
        zero = jnp.zeros(4, dtype)
        kinks = Kinks(jnp.vstack([normals, normals[1]]).T, jnp.asarray(jumps), zero, zero)
        vertex = Vertex(zero[:3], jnp.arange(3), normals, edges, zero > 0, jnp.bool(False))
        return certify(kinks, -0.5 * normals.sum(0), vertex, 1e-9, jnp.int32(10))

    with device.settings():
        found = jax.jit(jax.vmap(verdict))(normals.astype(dtype), edges.astype(dtype))
    assert np.all(found.stationary) and np.all(np.asarray(found.minimum) == is_minimum)
    falling = edges[:, 1] / np.linalg.norm(edges[:, 1], axis=1, keepdims=True)
    np.testing.assert_allclose(found.descent_direction, falling * (not is_minimum), atol=1e-5)
