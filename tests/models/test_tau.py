import itertools

import jax
import numpy as np
import pytest
import reference
from scipy import stats
from tables import SEVEN

import jaxdt
from jaxdt._distribution import permutation_test


def by_hand(x, y, lower, upper):
    sees = (lower[:, None] <= y) & (y <= upper[:, None])
    return np.sum(sees * sees.T * np.sign(x[:, None] - x) * np.sign(y[:, None] - y)) / 2


def every_value(x, y, lower, upper):
    shuffles = map(np.array, itertools.permutations(y))
    return [by_hand(x, v, lower, upper) for v in shuffles if ((lower <= v) & (v <= upper)).all()]


def test_the_published_example():
    found = jaxdt.tau_test(*SEVEN, alternative="greater")
    assert (found.statistic, found.n_comparable, found.exact, found.pvalue_error) == (3, 7, True, 0)
    assert found.pvalue == pytest.approx(15 / 78)
    assert found.null_distribution.var() == pytest.approx(7.358974)
    assert jaxdt.tau_test(*SEVEN).pvalue == pytest.approx(30 / 78)


@pytest.mark.parametrize("grain", [None, 1])
def test_counting_and_sampling_both_give_the_distribution_of_brute_force(grain, monkeypatch):
    X, *rest = reference.sample(7, 1, 2, grain)
    expected = np.array(every_value(X[:, 0], *rest))
    assert sorted(jaxdt.tau_test(X, *rest).null_distribution) == sorted(expected)
    monkeypatch.setattr(permutation_test, "_EXACT_ROWS", 0)
    found = jaxdt.tau_test(X, *rest, alternative="less", n_resamples=4000)
    assert stats.ks_2samp(found.null_distribution, expected).statistic < 0.03
    assert abs(found.pvalue - np.mean(expected <= found.statistic)) < 4 * found.pvalue_error + 1e-3


@pytest.mark.parametrize("grain", [None, 2])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*snaps to a lattice")
def test_the_statistic_and_its_inversion(grain):
    X, y, lower, upper = reference.sample(100, 1, 0, grain)
    x, found = X[:, 0], jaxdt.tau_test(X, y, lower, upper, n_resamples=99)
    assert found.statistic == by_hand(x, y, lower, upper)

    def shifted(slope):
        return x, y - slope * x, lower - slope * x, upper - slope * x

    assert by_hand(*shifted(found.estimate - 0.01)) >= 0 >= by_hand(*shifted(found.estimate + 0.01))
    if grain is None:
        for end in found.conf_int(0.2):
            assert jaxdt.tau_test(*shifted(end)).pvalue == pytest.approx(0.2, abs=0.06)


@pytest.mark.slow
def test_the_level_holds_where_kendalls_test_fails():
    ours, kendall = [], []
    for seed in range(150):
        X, y, lower, upper = jaxdt.simulate(
            60, beta=(0, 0), truncation="dependent", lost=(0.15, 0.08), seed=seed
        )
        x = X[:, 0] + X[:, 1] / 2
        ours.append(jaxdt.tau_test(x, y, lower, upper, "greater", n_resamples=99, seed=seed).pvalue)
        kendall.append(stats.kendalltau(x, y, alternative="greater").pvalue)
    assert stats.binomtest(sum(p <= 0.1 for p in ours), 150, 0.1).pvalue > 0.01
    assert sum(p <= 0.1 for p in kendall) > 30


def test_what_the_test_cannot_do():
    with pytest.raises(jaxdt.DataError, match="one covariate"):
        jaxdt.tau_test(*reference.sample(20, 2, 0))
    with pytest.warns(jaxdt.IdentificationWarning, match="No pair"):
        assert jaxdt.tau_test(SEVEN[0], *[SEVEN[1]] * 3).pvalue == 1


def test_a_seed_gives_the_same_draws_whatever_the_row_order_or_jaxs_settings():
    data, order = reference.sample(100, 1, 0, grain=2), np.random.default_rng(0).permutation(100)

    def draws(data, seed=5):
        return jaxdt.tau_test(*data, n_resamples=600, seed=seed).null_distribution.tolist()

    expected, usual = draws(data), jax.config.values.copy()
    assert draws([column[order] for column in data]) == expected != draws(data, 6)
    for name, value in (
        ("jax_default_prng_impl", "rbg"),
        ("jax_threefry_partitionable", not usual["jax_threefry_partitionable"]),
        ("jax_random_seed_offset", 3),
    ):
        try:
            jax.config.update(name, value)
            assert draws(data) == expected
        finally:
            jax.config.update(name, usual[name])


@pytest.mark.parametrize("grain", [None, 2])
def test_the_normal_approximation_matches_sums_over_pairs(grain):
    X, y, lower, upper = reference.sample(100, 1, 0, grain)
    x, sees = X[:, 0], (lower[:, None] <= y) & (y <= upper[:, None])
    h = sees * sees.T * np.sign(x[:, None] - x) * np.sign(y[:, None] - y)
    z = h.sum() / 2 / np.sqrt((h.sum(1) ** 2).sum() - (h**2).sum() / 2)
    found = jaxdt.tau_test(X, y, lower, upper, "greater", method="normal")
    assert (found.statistic, found.n_comparable) == (h.sum() / 2, np.triu(sees * sees.T, 1).sum())
    assert found.pvalue == pytest.approx(stats.norm.sf(z))
    assert (found.exact, found.pvalue_error, len(found.null_distribution)) == (False, 0, 0)


def test_the_normal_approximation_agrees_with_permutations():
    x, *rest = reference.sample(100, 1, 0)
    data = x, *(v - 0.5 * x[:, 0] for v in rest)
    normal, permuted = jaxdt.tau_test(*data, method="normal"), jaxdt.tau_test(*data)
    assert (normal.method, permuted.method) == ("normal", "permutation")
    assert normal.pvalue == pytest.approx(permuted.pvalue, abs=0.04)
    assert normal.estimate == pytest.approx(permuted.estimate, abs=0.005)
    for end in normal.conf_int(0.2):
        shifted = (v - end * x[:, 0] for v in data[1:])
        assert jaxdt.tau_test(x, *shifted, method="normal").pvalue == pytest.approx(0.2, abs=0.01)


def test_above_the_row_limit_it_is_used_and_named(command, tmp_path):
    data = [np.ravel(v) for v in reference.sample(100, 1, 0, grain=2)]
    counts = np.random.default_rng(0).integers(200, 300, 100)
    found = jaxdt.tau_test(*data, counts=counts)
    assert found.to_dict() | {"counts": None} == (
        jaxdt.tau_test(*(v.repeat(counts) for v in data)).to_dict()
    )
    assert found.to_dict()["method"] == "normal" and found.to_dict()["nobs"] == counts.sum()
    assert "normal approximation, since there are over 20,000 rows" in found.summary()
    np.savetxt(tmp_path / "t.txt", np.transpose(data), header="x y L R", comments="")
    code, out, _ = command("tau", tmp_path / "t.txt", "y ~ x", "--method", "normal")
    assert code == 0 and "by the normal approximation" in out


def test_the_normal_approximation_needs_many_rows_that_matter():
    y = np.random.default_rng(0).normal(size=500)
    with pytest.warns(jaxdt.IdentificationWarning, match="too few for the normal"):
        jaxdt.tau_test(np.arange(500) < 5, y, method="normal")
    with pytest.warns(jaxdt.IdentificationWarning, match="No pair"):
        assert jaxdt.tau_test(np.arange(500), y, y, y, method="normal").pvalue == 1
    with pytest.raises(ValueError, match="method"):
        jaxdt.tau_test(*SEVEN, method="exact")


@pytest.mark.slow
def test_sharing_permutations_among_slopes_gives_the_ends_of_testing_each(monkeypatch):
    X, *rest = jaxdt.simulate(400, seed=5)
    test = jaxdt.tau_test(X[:, 1], *rest, n_resamples=256)
    shared = test.conf_int()
    monkeypatch.setattr("jaxdt._distribution.tau_inversion._REUSE_ABOVE", 400)
    np.testing.assert_allclose(shared, test.conf_int(), atol=0.02 * np.ptp(shared))
