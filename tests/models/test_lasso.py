from contextlib import nullcontext

import numpy as np
import pytest
import reference

import jaxdt
from jaxdt._rank import lasso_path

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("adaptive", [False, True])
def test_without_limits_the_path_equals_the_linear_program(adaptive):
    X, y, _, _ = reference.sample(30, 2, 1)
    X, (i, j) = X * [1, 50] + 7, np.triu_indices(30, 1)
    found = jaxdt.lasso(X, y, adaptive=adaptive, n_alphas=8)
    dx, dy = np.vstack([X[i] - X[j], np.diag(X.std(0))]), np.r_[y[i] - y[j], 0, 0]
    for alpha, beta in zip(found.alphas, found.path, strict=True):
        weights = np.r_[np.full(len(i), 1 / len(i)), alpha * found.penalty_weights]
        best, _ = reference.least_absolute(dx, dy, weights)
        np.testing.assert_allclose(beta, best, atol=1e-9)
        np.testing.assert_array_equal(beta == 0, np.abs(best) < 1e-12)
    assert not found.path[0].any() and found.path[-1].all() and found.converged.all()


def test_a_sparse_model_is_found_and_every_solution_is_stationary():
    truth = np.zeros(20)
    truth[[1, 4, 9]] = 1.5, -1, 1
    data = jaxdt.simulate(110, beta=truth, seed=1)
    found, sd = jaxdt.lasso(*data, adaptive=True, n_alphas=8), data.X.std(0)
    assert {"x2", "x5", "x10"} <= set(found.selected) and len(found.selected) <= 4
    assert found.converged.all()
    np.testing.assert_allclose(found.refit, truth, atol=0.5)
    for alpha, beta in list(zip(found.alphas, found.path, strict=True))[::2]:
        pulls = np.diag(alpha * sd * found.penalty_weights * 110 * 109 / 2)
        free = [
            (v, -np.sign(b), -np.sign(b)) if b else (v, -1, 1)
            for v, b in zip(pulls, beta, strict=True)
        ]
        assert reference.slope_left(beta, *data, free=free) < 1e-6


def test_penalties_have_no_units():
    X, *rest = reference.sample(100, 2, 0)
    plain = jaxdt.lasso(X, *rest, alphas=[0.0, 0.03, 10])
    scaled = jaxdt.lasso(X * 1e3, *(v * 1e20 for v in rest), alphas=[0.0, 0.03, 10])
    np.testing.assert_allclose(scaled.path / 1e17, plain.path, rtol=1e-6)
    assert not plain.path[2].any()
    with pytest.raises(jaxdt.DataError, match="each ≥ 0"):
        jaxdt.lasso(X, *rest, alphas=[-1])


def test_a_rounded_response_draws_a_warning_whose_remedy_works():
    rng = np.random.default_rng(0)
    X, birth = rng.normal(size=(1600, 2)), rng.uniform(0, 8, 1600)
    death = (birth + 40 + 0.8 * X[:, 0] + 3.5 * rng.normal(size=1600)) // 1
    seen = np.flatnonzero((death >= 40) & (death <= 48))[:400]
    data = X[seen], *(v - birth[seen] // 1 for v in (death[seen], 40, 48))
    with pytest.warns(jaxdt.IdentificationWarning, match=r"seems to be rounded.*resolution=1\."):
        biased = jaxdt.lasso(*data, alphas=[0, 0.01])
    mended = jaxdt.lasso(*data, alphas=[0, 0.01], resolution=1)
    assert "rounding" in biased.to_dict()["warnings"] and not mended.warnings
    expected = jaxdt.fit(*data, resolution=1, se=None).params
    np.testing.assert_allclose(mended.path[0], expected, atol=0.02)
    assert biased.path[0, 0] > 1.5 * mended.path[0, 0]


@pytest.mark.parametrize("lasting", [False, True])
def test_a_stalled_penalty_restarts_once_and_is_flagged_if_that_fails(monkeypatch, lasting):
    X, y, _, _ = reference.sample(30, 2, 1)
    expected = jaxdt.lasso(X, y, n_alphas=8)
    minimise, sizes = lasso_path.minimise, []

    def stalling(batch, start):
        """The first call is the unpenalised fit, the second the path, and the third a restart."""
        found = minimise(batch, start)
        sizes.append(len(batch))
        if len(sizes) == 2:
            found.certified[3] = False
        if len(sizes) == 3 and lasting:
            found.certified[:] = False
        return found

    monkeypatch.setattr(lasso_path, "minimise", stalling)
    with pytest.warns(jaxdt.ConvergenceWarning, match="1 of 8") if lasting else nullcontext():
        found = jaxdt.lasso(X, y, n_alphas=8)
    assert sizes[:-1] == [1, 8, 1]
    assert np.flatnonzero(~found.converged).tolist() == [3] * lasting
    np.testing.assert_allclose(found.path, expected.path, atol=1e-9)
