import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference

import jaxdt
from jaxdt._core.kernels import pairs, sums


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def awkward(seed, grain, n=37):
    """Some limits are infinite, and some responses sit on a limit."""
    X, y, lower, upper = reference.sample(n, 2, seed, grain)
    lower[::5], upper[::4] = -np.inf, np.inf
    lower[1], upper[2], lower[3], upper[3] = y[1], y[2], y[3], y[3]
    return X, y, lower, upper


@pytest.mark.parametrize("grain", [None, 2])
@pytest.mark.parametrize("perturbed", [False, True])
@pytest.mark.slow
def test_loss_score_and_gradient_match_the_paper(grain, perturbed):
    for seed in range(5):
        data, beta = awkward(seed, grain), np.array([0.5, 1.0])
        w = reference.gamma(1, 37, seed)[0] if perturbed else None
        score = reference.score(beta, *data, w)
        assert jaxdt.loss(beta, *data, w) == pytest.approx(reference.loss(beta, *data, w), 1e-13)
        np.testing.assert_allclose(jaxdt.score(beta, *data, w), score, atol=1e-10)
        np.testing.assert_allclose(jax.grad(jaxdt.loss)(beta, *data, w), -score, atol=1e-10)


def test_every_gradient_is_finite_with_infinite_limits():
    arguments = np.array([0.5, 1.0]), *awkward(0, None), np.ones(37)
    gradients = jax.grad(jaxdt.loss, range(6))(*arguments)
    assert all(np.isfinite(g).all() for g in gradients)


def test_no_limits_is_ordinary_rank_regression():
    X, y, _, _ = awkward(0, None)
    e = y - X[:, 1]
    assert jaxdt.loss(1.0, X[:, 1], y, None, None) == pytest.approx(np.abs(e - e[:, None]).sum())


def test_vmap_over_weights_under_jit():
    data, W, beta = awkward(1, None), reference.gamma(4, 37), np.array([0.0, 1.0])
    found = jax.jit(jax.vmap(lambda w: jaxdt.loss(beta, *data, w)))(W)
    np.testing.assert_allclose(found, [reference.loss(beta, *data, w) for w in W])


def test_dtype_follows_the_arguments():
    arguments = np.zeros(2), *awkward(0, None)[:2]
    for dtype in (jnp.float32, jnp.float64):
        cast = [v.astype(dtype) for v in arguments]
        assert jaxdt.loss(*cast, -9.0, 9).dtype == jaxdt.score(*cast, -9.0, 9).dtype == dtype


def test_bad_arguments_are_never_a_number():
    X, y, lower, upper = awkward(0, None)
    with pytest.raises(ValueError, match="shapes"):
        jaxdt.loss(np.zeros(3), X, y, lower, upper)
    with pytest.raises(ValueError, match="perturbation has shape"):
        jaxdt.score(np.zeros(2), X, y, lower, upper, np.ones((2, 37)))
    assert np.isnan(jaxdt.loss(np.zeros(2), X, y, upper, lower))


@pytest.mark.parametrize("form", ["matrix", "tiles", "ranked", "swept"])
@pytest.mark.parametrize(
    ("ranking", "grouped"), [(None, False), ("any", False), ("rising", False), ("any", True)]
)
@pytest.mark.slow
def test_each_reduction_matches_brute_force(form, ranking, grouped):
    @jax.jit
    def totals(*columns):
        rows = pairs.make_rows(*columns)
        return [total(rows, form, 64) for total in (sums.cost, sums.slopes, sums.inside)]

    for seed, grain in [(0, None), (1, None), (2, 1), (3, 3)]:
        X, y, lower, upper = data = awkward(seed, grain, 64)
        rng, beta = np.random.default_rng(seed), np.array([0.5, 1.0])
        w, rank_weight, e = reference.gamma(1, 64, seed)[0], rng.random(64), y - X @ beta
        rank = np.argsort(np.argsort(e + rng.normal(0, 0.5, 64)))
        rank_weight = np.sort(rank_weight)[rank] if ranking == "rising" else rank_weight
        stratum, frequency = rng.integers(0, 4, 64) * 1.0, rng.integers(1, 5, 64) * 1.0
        pair_counts = (
            (stratum[:, None] == stratum) * np.outer(frequency, frequency) if grouped else 1
        )
        weight = (w[:, None] + w) * pair_counts
        if ranking:
            weight = weight * np.where(rank[:, None] < rank, rank_weight[:, None], rank_weight)
        frozen = ranking and pairs.RankWeights(
            rank * 1.0 if ranking == "any" else None, rank_weight
        )
        with jax.numpy_dtype_promotion("standard"):
            cost, slopes, inside = totals(
                e, upper - y, y - lower, w, frozen, *[stratum, frequency] * grouped
            )
        d, _, cap = reference.matrices(beta, *data)
        assert 2 * cost == pytest.approx(reference.loss(beta, *data, weight), 1e-12)
        np.testing.assert_allclose(2 * slopes @ X, reference.score(beta, *data, weight), atol=1e-9)
        assert int(inside) == (((d > 0) & (d < cap)) * pair_counts).sum()


def test_the_surrogate_approaches_the_score_as_it_narrows():
    X, y, lower, upper = data = reference.sample(64, 2, 0)
    rows = pairs.make_rows(*map(jnp.asarray, (y, upper - y, y - lower, np.full(64, 0.5))))
    exact = reference.score(np.zeros(2), *data)
    errors = [
        np.abs(2 * sums.smooth_slopes(rows, "matrix", 64, jnp.float64(width)) @ X - exact).max()
        for width in (1.0, 0.1, 1e-6)
    ]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 1e-3


@pytest.mark.parametrize("held", ["numpy", "lists", "whole numbers", "traced beta", "float32"])
def test_dates_far_from_zero_keep_their_digits_without_x64(held):
    X, y, lower, upper = data = awkward(0, 8 if held in ("whole numbers", "float32") else None)
    beta, offset = np.array([0.37, 1.013]), 2_460_000 if held != "whole numbers" else 2**30
    far = [X + offset, y + offset, lower + offset, upper + offset]
    with jax.enable_x64(False):
        if held == "lists":
            far = [v.tolist() for v in far]
        elif held in ("whole numbers", "float32"):
            far[:2] = [
                jnp.asarray(v, np.float32 if held == "float32" else np.int32) for v in far[:2]
            ]
        wrap = jax.jit if held == "traced beta" else lambda function: function
        loss, score = wrap(lambda b: (jaxdt.loss(b, *far), jaxdt.score(b, *far)))(beta)
    assert loss.dtype == np.float32 and float(loss) == pytest.approx(
        reference.loss(beta, *data), 1e-5
    )
    np.testing.assert_allclose(score, reference.score(beta, *data), atol=1e-2)


@pytest.mark.slow
def test_the_loss_of_linear_predictions_is_the_loss_of_their_coefficients():
    X, *rest = data = awkward(0, 2)
    beta, w = np.array([0.5, 1.0]), reference.gamma(1, 37)[0]
    sharp = reference.loss(beta, *data, w)
    smooth = float(jaxdt.smooth_loss(beta, *data, w, width=0.7))
    for predictions in (X @ beta, X @ beta[:, None], jnp.asarray(X @ beta + 1e3)):
        assert jaxdt.pairwise_loss(predictions, *rest, w) == pytest.approx(sharp, 1e-12)
        assert jaxdt.pairwise_loss(predictions, *rest, w, width=0.7) == pytest.approx(smooth, 1e-12)

    def of_width(beta, width):
        return jaxdt.pairwise_loss(X @ beta, *rest, w, width=width)

    each = jax.jit(jax.vmap(jax.value_and_grad(of_width), (None, 0)))
    values, gradients = each(beta, np.array([0, 0.7, -1]))
    np.testing.assert_allclose(values, [sharp, smooth, np.nan], 1e-12)
    np.testing.assert_allclose(gradients[0], -reference.score(beta, *data, w), atol=1e-10)


def test_predictions_of_the_wrong_shape_and_a_negative_width_are_refused():
    X, y, _, _ = awkward(0, None)
    for predictions in (X, y[1:], 0.0):
        with pytest.raises(ValueError, match="predictions and y have shapes"):
            jaxdt.pairwise_loss(predictions, y)
    with pytest.raises(ValueError, match="0 for no smoothing"):
        jaxdt.pairwise_loss(y, y, width=-1)
