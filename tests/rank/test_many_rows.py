"""Many rows, and many replicates."""

import tracemalloc

import jax
import numpy as np
import pytest
import reference

import jaxdt
from jaxdt._core.kernels import sums
from jaxdt._core.kernels.parallel import Parallel
from jaxdt._core.kernels.sequential import Sequential
from jaxdt._runtime import planning

pytestmark = pytest.mark.slow

W = reference.gamma(24, 100)


@pytest.mark.parametrize("grain", [None, 3])
def test_the_public_functions_sort_above_the_crossover(grain):
    data = reference.sample(sums.CROSSOVER + 3, 2, 0, grain)
    data[2][::7], data[3][::5] = -np.inf, np.inf
    beta, w = np.array([0.5, 1.0]), reference.gamma(1, len(data[1]))[0]
    score = reference.score(beta, *data, w)
    with jax.enable_x64(True):
        value, gradient = jax.value_and_grad(jaxdt.loss)(beta, *data, w)
        assert float(value) == pytest.approx(reference.loss(beta, *data, w), 1e-12)
        np.testing.assert_allclose([jaxdt.score(beta, *data, w), -gradient], [score] * 2, 1e-10)


@pytest.mark.parametrize(
    ("grain", "weight"), [(None, "wilcoxon"), (1, "wilcoxon"), (None, "logrank")]
)
@pytest.mark.filterwarnings("ignore:y is so coarse", "ignore:y moves in steps")
def test_the_sorting_form_solves_exactly(grain, weight, monkeypatch):
    monkeypatch.setattr(sums, "CROSSOVER", 0)
    monkeypatch.setattr(planning, "SWEEP_ABOVE", 0)
    monkeypatch.setattr("jaxdt._rank.standardise.find_ties", lambda data: None)
    data, weights = reference.sample(100, 2, 0, grain), W[:6]
    first = found = jaxdt.fit(*data, perturbations=weights)
    if weight == "logrank":
        found = jaxdt.fit(*data, perturbations=weights, weight=weight, iterations=1)
    assert found.certified and found.converged.all()
    for start, beta, w in zip(first.replicates, found.replicates, weights, strict=True):
        frozen = reference.logrank_weights(start, *data[:2]) if weight == "logrank" else 1
        assert reference.slope_left(beta, *data, frozen * (w[:, None] + w)) < 1e-6


def test_memory_does_not_grow_with_the_replicates():
    def peak(count):
        tracemalloc.start()
        jaxdt.fit(*data, n_resamples=count, batch_size=64)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    data = jaxdt.simulate(400)
    jaxdt.fit(*data, n_resamples=2)
    # Half of what the added weights alone would take.
    assert peak(2560) - peak(640) < 1920 * 400 * 8 / 2


@pytest.mark.parametrize("ops", [Parallel(1024), Parallel(1500), Sequential(1024), Sequential(900)])
def test_dominance_sums_match_brute_force(ops):
    rng, used = np.random.default_rng(0), ops.used
    size = max(used, 1024)
    key, start, bound = rng.integers(0, used + 1, (3, size), np.int32)
    start[:4], bound[:4], load = [0, 0, used, used], [0, used, 0, used], rng.normal(size=(size, 2))
    counted = (np.arange(used) >= start[:used, None]) & (key[:used] < bound[:used, None])
    with jax.enable_x64(True):
        found = jax.jit(ops.dominance_sums)(key, load, start, bound)
    np.testing.assert_allclose(found[:used], counted @ load[:used], atol=1e-11)


@pytest.mark.parametrize("ops", [Parallel(1004), Sequential(1004)])
def test_keys_that_differ_in_their_last_bits_are_sorted(ops):
    rng = np.random.default_rng(0)
    near = rng.choice([-1.5, 2.0, 1e-300], 500) * (1 + rng.integers(0, 2**34, 500) * 2.0**-52)
    keys = np.concatenate([near, np.nextafter(near, 0), [np.inf, 0.0, -0.0, -np.inf]])
    major = rng.integers(0, 1004, 1004) // 100 * 100.0
    with jax.enable_x64(True):
        np.testing.assert_array_equal(keys[jax.jit(ops.argsort)(keys)], np.sort(keys))
        order = jax.jit(ops.argsort)(keys, major)
    np.testing.assert_array_equal(keys[order], keys[np.lexsort((keys, major))])


@pytest.mark.parametrize("grouped", [False, True])
def test_padded_rows_on_the_swept_form_give_the_minima_of_brute_force(grouped):
    n = planning.SWEEP_ABOVE + 70
    data, weights = reference.sample(n, 2, 1), reference.gamma(2, n)
    data[2][::7], data[3][::5] = -np.inf, np.inf
    strata = np.arange(n) % 3 if grouped else None
    found = jaxdt.fit(*data, perturbations=weights, strata=strata)
    paired = strata[:, None] == strata if grouped else np.ones((n, n))
    assert found.certified and found.converged.all()
    assert found.loss == pytest.approx(reference.loss(found.params, *data, 1.0 * paired), 1e-12)
    assert reference.slope_left(found.params, *data, 1.0 * paired) < 1e-6
    if not grouped:
        for beta, w in zip(found.replicates, weights, strict=True):
            assert reference.slope_left(beta, *data, w) < 1e-6


@pytest.mark.parametrize("p", [1, 2])
def test_many_rows_find_the_basin_on_a_subsample_and_the_minimum_on_all(p):
    data = reference.sample(3600, p, 0)
    found = jaxdt.fit(*data)
    assert found.certified and abs(found.params.iloc[-1] - 0.6) < 4 * found.bse.iloc[-1]
    lowest = reference.loss(found.params, *data)
    assert found.loss == pytest.approx(lowest, 1e-12)
    for step in 1e-5 * np.random.default_rng(0).normal(size=(2, p)):
        assert reference.loss(found.params + step, *data) > lowest


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_descent_does_not_end_on_a_plateau_above_its_start():
    """Whole years with no `resolution` leave so shallow a basin that the surrogate can leave it."""
    rng, n = np.random.default_rng(0), 60_000
    born = rng.uniform(1920, 1960, n)
    smoker, cohort = rng.random(n) < (1970 - born) / 80, born // 10 * 10
    exact = 72 * np.exp(-0.1 * smoker - 0.002 * (cohort - 1940)) * rng.weibull(7, n)
    year, age, weight = np.floor(born + exact), np.floor(exact), np.where(exact < 60, 1, 4)
    seen = (year >= 1990) & (year <= 2014) & (rng.random(n) < 1 / weight)
    X = np.column_stack([smoker, *(cohort == decade for decade in (1920, 1930, 1950))])
    ages = np.log(np.array([age, age - (year - 1990), age + (2014 - year)])[:, seen] + 0.5)
    result = jaxdt.fit(X[seen], *ages, sample_weight=weight[seen], se=None)
    assert result.certified and np.abs(result.params).max() < 1
    assert result.warnings.keys().isdisjoint({"plateau", "rival"})
