"""Exactness, against brute force and linear programs."""

import jax
import numpy as np
import pytest
import reference
from scipy import optimize

import jaxdt
from jaxdt._core.solver import exact_step, main_loop
from jaxdt._core.solver.plan import Plan
from jaxdt._core.solver.problem import Problem
from jaxdt._data.from_arrays import given_sample
from jaxdt._rank import problems
from jaxdt._rank.minimisers import general
from jaxdt._rank.minimisers.ties import fallback
from jaxdt._rank.multistart import descend
from jaxdt._runtime import device

pytestmark = pytest.mark.slow

tiny = pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")


@tiny
@pytest.mark.parametrize("grain", [None, 2])
def test_one_covariate_is_the_global_minimum(grain):
    for seed in range(15):
        data = reference.sample(25, 1, seed, grain)
        found = jaxdt.fit(*data, se=None)
        assert found.loss == pytest.approx(reference.global_minimum(*data)[1], 1e-12)
        assert found.loss == pytest.approx(reference.loss(found.params, *data), 1e-12)


def test_two_covariates_find_the_lowest_of_many_simplex_searches():
    for seed in range(4):
        data = reference.sample(100, 2, seed)
        starts = np.random.default_rng(seed).normal([0, 0.6], 0.5, (8, 2))
        best = min(optimize.minimize(reference.loss, s, data, "Nelder-Mead").fun for s in starts)
        assert jaxdt.fit(*data, se=None).loss <= best * (1 + 1e-9)


def test_without_limits_replicates_equal_the_linear_program():
    X, y, _, _ = reference.sample(30, 2, 0)
    W, (i, j) = reference.gamma(6, 30), np.triu_indices(30, 1)
    for beta, w in zip(jaxdt.fit(X, y, perturbations=W).replicates, W, strict=True):
        best, _ = reference.least_absolute(X[i] - X[j], y[i] - y[j], w[i] + w[j])
        np.testing.assert_allclose(beta, best, atol=1e-8)


@tiny
@pytest.mark.parametrize(
    ("n", "p", "grain"),
    [
        (100, 1, None),
        (100, 1, 1),
        (100, 2, None),
        (100, 2, 1),
        (100, 2, 4),
        (400, 2, 1),
        (110, 20, None),
        (110, 20, 2),
    ],
)
def test_replicates_are_stationary_and_below_their_start(n, p, grain):
    data, W = reference.sample(n, p, 1, grain), reference.gamma(40 if n * p <= 200 else 8, n)
    found = jaxdt.fit(*data, perturbations=W)
    assert found.certified and found.converged.all()
    assert reference.slope_left(found.params, *data) < 1e-6
    for beta, w in zip(found.replicates, W, strict=True):
        assert reference.slope_left(beta, *data, w) < 1e-6
        assert reference.loss(beta, *data, w) <= reference.loss(found.params, *data, w) * (1 + 1e-4)


def standardised(*data):
    return problems.standardise_one(given_sample(*data))


@pytest.mark.parametrize("form", ["tiles", "matrix"])
def test_the_certificate_refuses_a_list_that_is_too_short(form):
    data, W = reference.sample(96, 2, 3), reference.gamma(64, 96)
    std, plan = standardised(*data), Plan(form, 512)
    batch = std.batch(np.zeros(64, int), W[:, std.order[0]])
    start = std.from_user(jaxdt.fit(*data, perturbations=W).replicates, 0) + 0.01

    def step(lane):
        problem = Problem(
            *jax.tree.map(lambda v: jax.numpy.asarray(v[0]), std.data), lane[0], None, None
        )
        point = exact_step.visit(plan, problem, lane[1])
        taken = exact_step.exact_step(
            plan, problem, point, exact_step.TrustRegion(0 * lane[1], 0.0125, 0.025, None)
        )
        return taken.point.beta, taken.verdict.stationary, taken.covered

    with device.settings():
        beta, passed, covered = map(np.asarray, jax.lax.map(step, (batch.w, start)))
    left = [reference.slope_left(std.to_user(b, 0), *data, w) for b, w in zip(beta, W, strict=True)]
    assert 0 < (passed & covered).sum() < passed.sum() < 64
    assert np.max(np.array(left)[passed]) < 1e-6


@pytest.mark.parametrize("grain", [None, 1])
def test_the_slow_path_alone_is_exact(grain):
    data, W = reference.sample(100, 2, 4, grain), reference.gamma(8, 100)
    std = standardised(*data)
    batch = std.batch(np.zeros(8, int), W[:, std.order[0]])
    beta, certified, _ = fallback.solve(
        batch, np.zeros((8, 2)), np.tile(np.eye(2) / 2000, (8, 1, 1))
    )
    assert certified.all()
    for point, w in zip(std.to_user(beta, 0), W, strict=True):
        assert reference.slope_left(point, *data, w) < 1e-6


def test_units_offsets_and_row_order_change_nothing():
    X, y, lower, upper = data = reference.sample(100, 2, 5)
    plain = jaxdt.fit(*data, n_resamples=50)
    order, unit = np.random.default_rng(0).permutation(100), np.array([1e-7, 1.0])
    moved = [(v[order] + 1e3) * 1e44 for v in (y, lower, upper)]
    other = jaxdt.fit(X[order] * unit + [0, 2.4e6], *moved, n_resamples=50)
    np.testing.assert_allclose(other.params * unit / 1e44, plain.params, rtol=1e-6)
    np.testing.assert_allclose(other.bse * unit / 1e44, plain.bse, rtol=1e-3)
    assert other.loss == pytest.approx(plain.loss * 1e44) and other.converged.all()
    shuffled = jaxdt.fit(*(v[order] for v in data), n_resamples=50)
    np.testing.assert_array_equal(shuffled.replicates, plain.replicates)


@pytest.mark.parametrize("trouble", ["outliers", "strong signal", "perfect fit", "leverage"])
@tiny
def test_extreme_data_stay_exact(trouble):
    X, y, _, _ = reference.sample(100, 2, 6)
    if trouble == "outliers":
        y[:3] = [1e7, -1e6, 1e5]
    elif trouble == "leverage":
        X[0, 1] = 1e3
    else:
        y = X @ [2e4, -1e4] + y * (trouble == "strong signal")
    W, (i, j) = reference.gamma(2, 100), np.triu_indices(100, 1)
    found = jaxdt.fit(X, y, perturbations=W)
    assert found.certified and found.converged.all()
    best, _ = reference.least_absolute(X[i] - X[j], y[i] - y[j], W[0, i] + W[0, j])
    np.testing.assert_allclose(found.replicates[0], best, atol=1e-6)


def test_bounds_hold_the_estimate_and_every_replicate():
    data, W = reference.sample(100, 2, 7), reference.gamma(24, 100)
    with pytest.warns(jaxdt.IdentificationWarning, match="x2 is at a bound"):
        found = jaxdt.fit(*data, bounds=[(None, None), (-1, 0.4)], perturbations=W)
    assert found.params["x2"] == 0.4 and found.converged.all()
    assert found.replicates[:, 1].max() == 0.4
    for beta, w in zip(found.replicates, W, strict=True):
        wall = [(np.array([0, -1.0]), 0, None)] * int(beta[1] == 0.4)
        assert reference.slope_left(beta, *data, w, wall) < 1e-6


@tiny
def test_bounds_on_one_covariate_give_the_lowest_point_inside():
    for seed in range(8):
        data = reference.sample(25, 1, seed)
        found = jaxdt.fit(*data, bounds=(-0.5, 0.5), se=None)
        inside = [b for b in reference.vertices(*data[:2]) if abs(b) < 0.5] + [-0.5, 0.5]
        assert found.loss == pytest.approx(min(reference.loss(b, *data) for b in inside), 1e-12)


@pytest.mark.parametrize("slope", [-2e-6, 2e-6])
@pytest.mark.parametrize("path", ["line", "general"])
def test_an_edge_too_gentle_for_float32_is_followed_to_its_end(slope, path, monkeypatch):
    X, y, _, _ = reference.sample(100, 1, 0)
    w, (i, j) = reference.gamma(1, 100)[0], np.triu_indices(100, 1)
    dx, dy = X[i, 0] - X[j, 0], y[i] - y[j]
    breaks = np.sort(dy / dx)
    k = np.searchsorted(breaks, jaxdt.fit(X, y, se=None).params.item())
    ends = breaks[k + 1 : k + 3]
    # The slope between those two is linear in the weights, so one weight can set it.
    pull = -dx * np.sign(dy - dx * ends.mean())
    rows = np.bincount(i, pull, 100) + np.bincount(j, pull, 100)
    lever = np.argmin(rows * np.sign(w @ rows))
    w[lever] += (slope - w @ rows) / rows[lever]
    monkeypatch.setattr(fallback, "solve", None)
    if path == "general":
        monkeypatch.setattr("jaxdt._rank.linear.MANY_ROWS", 0)
        monkeypatch.setattr(
            "jaxdt._rank.linear.search",
            lambda std: descend(std.batch(), np.zeros((1, 1))),
        )
    found = jaxdt.fit(X, y, perturbations=[w])
    assert found.converged.all()
    assert found.replicates.item() == pytest.approx(ends[int(slope < 0)], abs=1e-10)


@pytest.mark.parametrize("path", ["general", "slow"])
def test_a_narrow_basin_between_very_heavy_kinks_is_followed(path, monkeypatch):
    solve, given_up = general._solve, []

    def giving_up(batch, task):
        found = solve(batch, task)
        if batch.frozen is None:
            return found
        given_up.append(len(batch))
        return found._replace(
            beta=task.start.copy(), status=0 * found.status + main_loop.UNFINISHED
        )

    if path == "slow":
        monkeypatch.setattr(general, "_solve", giving_up)
    data = jaxdt.simulate(400, error="logistic", truncation="dependent", seed=[0, 400, 188])
    found = jaxdt.fit(*data, weight="logrank", n_resamples=100, seed=[0, 400, 188, 1])
    assert found.converged.all()
    assert path == "general" or sum(given_up) >= 100


def test_a_step_that_overshoots_back_and_forth_still_ends_at_a_minimum(monkeypatch):
    # One of these replicates steps past its minimum, and the next step comes back to its start.
    monkeypatch.setattr(fallback, "solve", None)
    assert jaxdt.fit(*jaxdt.simulate(400, seed=60)).converged.all()
