"""Every path to a minimum is held to the same independent certificate."""

import numpy as np
import pytest
import reference

import jaxdt
from jaxdt._data.from_arrays import given_sample
from jaxdt._rank import problems
from jaxdt._rank.minimisers import sorted_kinks
from jaxdt._rank.minimisers.ties import crowded_vertex, fallback
from jaxdt._runtime import dispatch

pytestmark = pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")


@pytest.fixture
def jobs(monkeypatch):
    """The names of the compiled programs that are run."""
    names, run = set(), dispatch.run
    monkeypatch.setattr(dispatch, "run", lambda job: names.add(job.work.name) or run(job))
    return names


def awkward(n, p, seed, grain):
    """Some limits are infinite, some responses sit on a limit, and some rows are repeated."""
    X, y, lower, upper = reference.sample(n - 6, p, seed, grain)
    lower[::5], upper[::4] = -np.inf, np.inf
    lower[1], upper[2], lower[3], upper[3] = y[1], y[2], y[3], y[3]
    return tuple(np.concatenate([v, v[:6]]) for v in (X, y, lower, upper))


def assert_minima(points, data, W, bounds=None):
    ways = 1e-6 * np.random.default_rng(0).normal(size=(8, data[0].shape[1]))
    low, high = (-np.inf, np.inf) if bounds is None else bounds
    for beta, w in zip(points, W, strict=True):
        walls = [(axis, 0, None) for axis in np.eye(len(beta))[beta == low]]
        walls += [(-axis, 0, None) for axis in np.eye(len(beta))[beta == high]]
        assert reference.slope_left(beta, *data, w, walls) < 1e-6
        nearby = [reference.loss(np.clip(beta + way, low, high), *data, w) for way in ways]
        assert min(nearby) >= reference.loss(beta, *data, w) * (1 - 1e-13)


@pytest.mark.parametrize(
    ("p", "grain", "programs"),
    [
        (1, None, set()),
        (1, 2, set()),
        (2, 2, {"complete_set", "measure"}),
        (2, None, {"solve", "measure"}),
    ],
)
@pytest.mark.parametrize("bounds", [None, (0.05, 0.7)])
def test_the_structure_chooses_the_path_and_each_is_exact(
    p, grain, programs, bounds, jobs, monkeypatch
):
    monkeypatch.setattr(fallback, "solve", None)
    for seed, n in enumerate((20, 45, 100)):
        data, W = awkward(n, p, seed, grain), reference.gamma(16, n, seed)
        if n == 100:
            jobs.clear()
        found = jaxdt.fit(*data, perturbations=W, bounds=bounds, naive=bounds is None)
        assert found.certified and found.converged.all()
        assert found.loss == pytest.approx(reference.loss(found.params, *data), 1e-12)
        assert_minima([found.params.to_numpy(), *found.replicates], data, [None, *W], bounds)
        if bounds is None:
            plain = *data[:2], np.full(n, -np.inf), np.full(n, np.inf)
            assert_minima(found.naive.replicates[:4], plain, W[:4])
    assert jobs == programs


@pytest.mark.parametrize("p", [1, 2])
def test_whole_number_weights_leave_flat_floors_and_still_give_minima(p):
    data = awkward(60, p, 0, 2)
    W = np.random.default_rng(0).poisson(0.25, (24, 60))
    found = jaxdt.fit(*data, perturbations=W)
    assert found.converged.all()
    assert_minima(found.replicates, data, W)


def test_kinks_that_coincide_but_for_rounding_leave_no_way_down():
    X, y, lower, upper = reference.sample(90, 1, 0)
    data = np.round(3 * X) / 10, *np.round(12 * np.array([y, lower, upper])) / 10
    W = reference.gamma(400, 90)
    for beta, w in zip(jaxdt.fit(*data, perturbations=W).replicates, W, strict=True):
        left, right = (-reference.score(beta + step, *data, w)[0] for step in (-1e-7, 1e-7))
        assert left < 1e-8 and right > -1e-8


def test_a_convex_loss_of_one_covariate_gives_the_weighted_median_slope():
    X, y, _, _ = reference.sample(150, 1, 0)
    W, (i, j) = reference.gamma(200, 150), np.triu_indices(150, 1)
    dx = X[i, 0] - X[j, 0]
    order = np.argsort((y[i] - y[j]) / dx)
    mass = np.cumsum(((W[:, i] + W[:, j]) * np.abs(dx))[:, order], axis=1)
    medians = ((y[i] - y[j]) / dx)[order][(mass < mass[:, -1:] / 2).sum(1)]
    np.testing.assert_allclose(jaxdt.fit(X, y, perturbations=W).replicates[:, 0], medians, 1e-10)


@pytest.mark.parametrize("levels", [False, True])
def test_the_merged_kinks_are_the_whole_loss(levels):
    data, W = awkward(80, 3, 1, 1), reference.gamma(3, 80)
    std = problems.standardise_one(given_sample(*data))
    (merged_kinks,), batch = std.merged_kinks, std.batch(np.zeros(3, int), W[:, std.order[0]])
    assert len(merged_kinks.offset) < 80 * 79 / 2
    level = 1 + data[1] ** 2 if levels else np.ones(80)
    table = merged_kinks.terms(batch.w, np.tile(level[std.order[0]], (3, 1)) if levels else None)
    for beta in np.random.default_rng(0).normal(size=(5, 3)):
        hinges = np.maximum(beta @ merged_kinks.normal - merged_kinks.offset, 0)
        listed = table.gradient @ beta + table.jump @ hinges + table.constant
        weights = [(w[:, None] + w) * np.minimum.outer(level, level) / (2 * w.mean()) for w in W]
        direct = [reference.loss(std.to_user(beta, 0), *data, w) for w in weights]
        np.testing.assert_allclose(2 * std.scale[0] * listed, direct, 1e-11)


def test_tied_data_reach_the_global_minimum():
    for seed in range(6):
        data = reference.sample(14, 2, seed, 1)
        lowest = reference.global_minimum(*data)[1]
        assert jaxdt.fit(*data, se=None).loss == pytest.approx(lowest, 1e-12)


def test_tied_data_reweight_without_a_pass(jobs):
    data, W = awkward(100, 2, 0, 3), reference.gamma(8, 100)
    first = jaxdt.fit(*data, perturbations=W)
    found = jaxdt.fit(*data, perturbations=W, weight="logrank", iterations=1)
    frozen = [reference.logrank_weights(beta, *data[:2]) for beta in first.replicates]
    assert_minima(
        found.replicates, data, [f * (w[:, None] + w) for f, w in zip(frozen, W, strict=True)]
    )
    assert "solve" not in jobs


@pytest.mark.parametrize("p", [1, 2])
def test_a_batch_of_tied_and_untied_sets_gives_each_its_own_fit(p):
    sets = [reference.sample(100, p, seed, grain) for seed, grain in enumerate([2, None, 1, None])]
    W = reference.gamma(20, 100)
    together = jaxdt.fit_batch(*map(np.array, zip(*sets, strict=True)), perturbations=W)
    for k, data in enumerate(sets):
        alone = jaxdt.fit(*data, perturbations=W, batch_size=7)
        np.testing.assert_array_equal(together[k].replicates, alone.replicates)


def test_a_whole_response_beside_an_idle_covariate_is_still_exact():
    X, y, lower, upper = reference.sample(100, 2, 0)
    data = X, *np.round(np.array([y, lower, upper]) - 0.6 * X[:, 1])
    W = reference.gamma(12, 100)
    found = jaxdt.fit(*data, perturbations=W)
    assert found.converged.all()
    assert (
        max(reference.slope_left(b, *data, w) for b, w in zip(found.replicates, W, strict=True))
        < 1e-6
    )


@pytest.mark.parametrize("bounds", [None, (-0.2, 1.7)])
@pytest.mark.slow
def test_a_crowded_vertex_is_certified_without_closing_in_on_it(bounds, monkeypatch):
    """Whole responses tie in thousands where a continuous covariate's coefficient is zero."""
    X, y, lower, upper = jaxdt.simulate(200, beta=[1, 0], seed=3)
    data, W = (X, np.round(y), np.floor(lower), np.ceil(upper)), reference.gamma(24, 200)
    settled, settle = [], crowded_vertex.settle
    monkeypatch.setattr(
        crowded_vertex, "settle", lambda *a: settled.append(settle(*a)) or settled[-1]
    )
    found = jaxdt.fit(*data, perturbations=W, bounds=bounds)
    assert found.certified and found.converged.all()
    assert sum(certified.sum() for _, certified, _ in settled) > len(W) / 2
    assert found.loss == pytest.approx(reference.loss(found.params, *data), 1e-12)
    assert_minima([found.params.to_numpy(), *found.replicates], data, [None, *W], bounds)
    again = jaxdt.fit(*data, perturbations=W, bounds=bounds, batch_size=5)
    assert np.array_equal(again.replicates, found.replicates)


def test_many_kinks_are_sorted_to_their_last_bits(monkeypatch):
    monkeypatch.setattr(sorted_kinks, "_AT_ONCE", 64)
    rng = np.random.default_rng(0)
    values = rng.integers(-9, 9, 5000) * (1 + 1e-15 * rng.integers(0, 9000, 5000))
    order, ordered = sorted_kinks._argsort(values)
    assert (ordered == np.sort(values)).all() and (values[order] == ordered).all()
    assert len(set(order)) == len(values)
