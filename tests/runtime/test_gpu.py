"""Every kind of fit gives the CPU's answer on a GPU. These tests are skipped without one."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference

import jaxdt

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")]


def rank(n, p, grain=None, **options):
    return jaxdt.fit(*reference.sample(n, p, 0, grain), n_resamples=100, se="resample", **options)


def censored_in_strata():
    X, y, *_ = reference.sample(300, 2, 0)
    rows = np.arange(300)
    return jaxdt.fit(X, np.minimum(y, 1), event=y < 1, strata=rows % 3, cluster=rows // 2)


def nonlinear():
    X, *rest = reference.sample(300, 2, 0)
    return jaxdt.fit_nonlinear(
        lambda b, x: b[0] * x[:, 0] + jnp.sinh(b[1] * x[:, 1]), X, *rest, start=[0.1, 0.5]
    )


def pair_objective():
    def capped(beta, i, j):
        gap = (i["y"] - i["x"] @ beta) - (j["y"] - j["x"] @ beta)
        return jnp.clip(gap, 0, jnp.minimum(i["y"] - i["lower"], j["upper"] - j["y"]))

    data = dict(zip(("x", "y", "lower", "upper"), reference.sample(400, 2, 0), strict=True))
    return jaxdt.fit_objective(capped, data, start=[0.0, 0.5], pairs=True)


def parametric(distribution, **options):
    X, *rest = reference.sample(400, 1, 0)
    y, lower, upper = np.exp(rest)
    table = pd.DataFrame({"x": X[:, 0], "y": y})
    return jaxdt.fit_parametric("y ~ x", table, lower, upper, distribution=distribution, **options)


FITS = {
    "wilcoxon": lambda: rank(400, 2),
    "logrank": lambda: rank(400, 2, weight="logrank"),
    "whole numbers": lambda: rank(400, 2, grain=3),
    "millions of pairs": lambda: rank(2000, 2),
    "many rows": lambda: rank(12_000, 3),
    "many rows, one covariate": lambda: rank(12_000, 1),
    "censored in strata": censored_in_strata,
    "nonlinear": nonlinear,
    "pair objective": pair_objective,
    "lognormal": lambda: parametric("lognormal", scale="~ x"),
    "gamma": lambda: parametric("gamma"),
}


@pytest.fixture
def on_both():
    """Call a function on the GPU and then on the CPU."""
    if jax.default_backend() != "gpu":
        pytest.skip("there is no GPU")

    def call(function):
        found = function()
        with jax.default_device(jax.devices("cpu")[0]):
            return found, function()

    return call


@pytest.mark.parametrize("name", FITS)
def test_a_fit_agrees_with_the_cpu_and_repeats_exactly(name, on_both):
    found, expected = on_both(FITS[name])
    assert (found.device, expected.device) == (jax.devices()[0].device_kind, "cpu")
    assert found.converged.mean() >= 0.99
    assert np.max(np.abs(found.params - expected.params) / expected.bse) < 0.05
    np.testing.assert_allclose(found.bse, expected.bse, rtol=0.03)
    np.testing.assert_array_equal(FITS[name]().replicates, found.replicates)


def test_the_lasso_agrees_with_the_cpu(on_both):
    found, expected = on_both(lambda: jaxdt.lasso(*reference.sample(200, 4, 0), n_alphas=8))
    np.testing.assert_allclose(found.path, expected.path, atol=0.01)


def test_the_bands_of_the_npmle_agree_with_the_cpu(on_both):
    found, expected = on_both(lambda: jaxdt.npmle(*reference.sample(500, 1, 0)[1:]).bands())
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_permutation_test_agrees_with_the_cpu(on_both):
    X, *rest = reference.sample(200, 1, 0)
    found, expected = on_both(lambda: jaxdt.tau_test(X[::-1, 0], *rest, n_resamples=999))
    assert found.pvalue == expected.pvalue
