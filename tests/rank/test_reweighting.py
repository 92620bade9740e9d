"""Reweighting, the iterative L1 method, sandwich errors and Wald tests."""

from itertools import pairwise

import jax.numpy as jnp
import numpy as np
import pytest
import reference
from scipy import stats

import jaxdt

pytestmark = pytest.mark.slow

X, Y, LOWER, UPPER = DATA = reference.sample(100, 2, 0)


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
@pytest.mark.parametrize("grain", [None, 3])
def test_each_logrank_step_is_the_global_minimum_of_its_frozen_loss(grain):
    for seed in range(5):
        data = reference.sample(25, 1, seed, grain)
        path = jaxdt.fit(*data, weight="logrank", se=None).iterates.to_numpy()
        assert len(path) == 4
        for before, after in pairwise(path):
            weights = reference.logrank_weights(before, *data[:2])
            _, lowest = reference.global_minimum(*data, weights)
            assert reference.loss(after, *data, weights) == pytest.approx(lowest, 1e-11)


def test_a_replicate_reweights_from_its_own_wilcoxon_solution():
    W = reference.gamma(12, 100)
    runs = [jaxdt.fit(*DATA, weight="logrank", iterations=k, perturbations=W) for k in range(3)]
    np.testing.assert_array_equal(runs[0].replicates, jaxdt.fit(*DATA, perturbations=W).replicates)
    for earlier, later in pairwise(runs):
        assert later.converged.all()
        for before, after, w in zip(earlier.replicates, later.replicates, W, strict=True):
            weights = reference.logrank_weights(before, X, Y) * (w[:, None] + w)
            assert reference.slope_left(after, *DATA, weights) < 1e-6


def test_convergence_stops_at_the_tolerance_and_replicates_take_as_many_steps():
    found = jaxdt.fit(*DATA, weight="logrank", iterations=None, tol=0.01, n_resamples=10)
    changes = found.iterates.diff().abs().sum(axis=1).to_numpy()[1:]
    assert changes[-1] < 0.01 <= changes[:-1].min()
    fixed = jaxdt.fit(*DATA, weight="logrank", iterations=len(changes), n_resamples=10)
    np.testing.assert_allclose(found.replicates, fixed.replicates)


def test_a_cycle_is_reported():
    x, y = X[:, 1], Y
    ends = [
        jaxdt.fit(x, y, weight=lambda e, k=k: jnp.exp(k * e), iterations=1, se=None).params.item()
        for k in (3.0, -3.0)
    ]
    middle = np.mean(ends)

    def contrary(e):
        """Whichever side of the middle the fit is on, push it to the other."""
        slope = (y[0] - e[0]) / x[0]
        return jnp.exp(jnp.where((slope - middle) * (ends[0] - middle) > 0, -3.0, 3.0) * e)

    with pytest.warns(jaxdt.ConvergenceWarning, match="cycle of"):
        jaxdt.fit(x, y, weight=contrary, iterations=None, se=None)


def test_a_function_of_the_residuals_can_be_the_weight():
    def logrank(e):
        return 1 / (e[None, :] >= e[:, None]).sum(1)

    own, built_in = (jaxdt.fit(*DATA, weight=w, n_resamples=8) for w in (logrank, "logrank"))
    np.testing.assert_allclose(own.replicates, built_in.replicates, atol=1e-9)
    found = jaxdt.fit(*DATA, weight=lambda e: jnp.exp(-e * e), iterations=1, se=None)
    e = Y - X @ found.iterates.iloc[0]
    assert reference.slope_left(found.params, *DATA, np.exp(-(np.minimum.outer(e, e) ** 2))) < 1e-6


@pytest.mark.parametrize(
    ("weight", "error", "message"),
    [
        (lambda e: e, ValueError, "negative"),
        (lambda e: e.sum(), ValueError, "one weight for each"),
        (lambda e: 0 * e, ValueError, "weight of zero"),
        (lambda e: np.ones(100) * np.asarray(e), TypeError, "jax.numpy"),
    ],
)
def test_a_bad_weight_function_is_explained(weight, error, message):
    with pytest.raises(error, match=message):
        jaxdt.fit(*DATA, weight=weight, se=None)


def test_iterative_l1_follows_the_linear_programs():
    x, y, lower, upper = data = reference.sample(40, 2, 3)
    x[:, 0] += np.linspace(0, 0.5, 40)  # with a 0/1 covariate an L1 minimum can be flat
    i, j = np.triu_indices(40, 1)

    def iterate(beta, w):
        for _ in range(40):
            d, low, high = reference.matrices(beta, *data)
            weights = ((low < d) & (d < high))[i, j] * (w[i] + w[j])
            before, (beta, _) = beta, reference.least_absolute(x[i] - x[j], y[i] - y[j], weights)
            if np.allclose(before, beta, atol=1e-10):
                return beta

    W = reference.gamma(3, 40)
    found = jaxdt.fit(x, y, lower, upper, method="l1", perturbations=W, naive=True)
    naive, _ = reference.least_absolute(x[i] - x[j], y[i] - y[j], np.ones(len(i)))
    np.testing.assert_allclose(found.naive.params, naive, atol=1e-8)
    np.testing.assert_allclose(found.params, iterate(naive, np.ones(40)), atol=1e-8)
    np.testing.assert_allclose(found.replicates, [iterate(found.params, w) for w in W], atol=1e-8)
    assert found.converged.all() and "naive" in found.summary()


def test_the_sandwich_is_theorem_1_with_its_factor_of_four():
    x, *_ = data = jaxdt.simulate(400, seed=2)
    found, n = jaxdt.fit(*data, se="sandwich"), 400
    d, low, high = reference.matrices(found.params, *data)
    dx, width = x[:, None] - x[None, :], d.std() / 2**0.5 * n**-0.25
    bumps = [stats.norm.pdf(d - at, scale=width) for at in (0, low, high)]
    A = np.einsum("ij,ijk,ijl->kl", 2 * bumps[0] - bumps[1] - bumps[2], dx, dx) / n**2
    rows = np.einsum("ij,ijk->ik", np.sign(d) * ((low < d) & (d < high)), dx) / n
    expected = 4 * np.linalg.inv(A) @ np.cov(rows.T) @ np.linalg.inv(A) / n
    np.testing.assert_allclose(found.bse, np.sqrt(np.diag(expected)), rtol=0.1)


@pytest.mark.parametrize("weight", ["wilcoxon", "logrank"])
def test_the_sandwich_agrees_with_resampling(weight):
    data = jaxdt.simulate(400, error="extreme", seed=1)
    quick, slow = (jaxdt.fit(*data, weight=weight, se=se) for se in ("sandwich", "resample"))
    np.testing.assert_allclose(quick.bse, slow.bse, rtol=0.2)


def test_wald_tests():
    table = {"y": Y, "g": np.where(X[:, 0], "a", np.where(X[:, 1] > 0, "b", "c"))}
    found = jaxdt.fit_formula("y ~ C(g)", table, LOWER, UPPER, se="sandwich")
    statistic = found.params @ np.linalg.solve(found.cov_params(), found.params)
    for hypothesis in (None, "g", "C(g)", list(found.params.index), [[1, 1], [1, -2]]):
        assert found.wald_test(hypothesis) == pytest.approx(
            (statistic, 2, stats.chi2.sf(statistic, 2))
        )
    assert found.wald_test([0, 1], 0.3).pvalue == pytest.approx(found.z_test(0.3).iloc[1])
    with pytest.raises(ValueError, match="singular"):
        found.wald_test([[1, 0], [2, 0]])
    with pytest.raises(ValueError, match="no coefficient or term 'h'"):
        found.wald_test("h")
