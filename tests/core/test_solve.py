"""The pure solver, under the caller's own transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference
from scipy import stats

import jaxdt

pytestmark = pytest.mark.slow

N = 100
DATA, W = reference.sample(N, 2, 0), reference.gamma(32, N)
START = np.array([0.0, 0.6])
# One program serves every test of a batch: each lane has its own start, data and weights.
solve_each = jax.jit(jax.vmap(jaxdt.solve))


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def lanes(*arguments):
    return [np.array(np.broadcast_to(v, (len(W), *np.shape(v)))) for v in arguments]


def test_replicates_under_jit_and_vmap_are_exact_and_are_fits_own():
    fitted = jaxdt.fit(*DATA, perturbations=W)
    estimate = fitted.params.to_numpy()
    found = jax.jit(jax.vmap(lambda w: jaxdt.solve(estimate, *DATA, w)))(W)
    assert found.certified.all() and found.params.dtype == np.float64 and (found.passes > 1).all()
    for beta, w in zip(np.asarray(found.params), W, strict=True):
        assert reference.slope_left(beta, *DATA, w) < 1e-6
    assert np.median(np.abs(found.params - fitted.replicates) / fitted.bse.to_numpy()) < 0.02


def test_a_batch_of_data_sets_in_any_units_from_far_starts():
    sets = [reference.sample(N, 2, seed) for seed in range(len(W))]
    X, y = (np.array(v) for v in list(zip(*sets, strict=True))[:2])
    X, y = X * [1e-6, 1e3] + [0, 2e6], (y + 40 * X[:, :, 1]) * 1e5 + 1e9
    found = solve_each(
        *lanes(np.zeros(2)), X, y, *lanes(np.full(N, -np.inf), np.full(N, np.inf)), W
    )
    assert found.certified.all()
    i, j = np.triu_indices(N, 1)
    for k in range(3):
        dx = (X[k, i] - X[k, j]) / [1e-6, 1e3]
        best, _ = reference.least_absolute(dx, (y[k, i] - y[k, j]) / 1e5, W[k, i] + W[k, j])
        np.testing.assert_allclose(found.params[k] * np.array([1e-6, 1e3]) / 1e5, best, atol=1e-7)


def test_a_bad_lane_is_flagged_and_harms_no_other():
    start, X, y, lower, upper = arguments = lanes(START, *DATA)
    clean, w = solve_each(*arguments, W), W.copy()
    w[0], w[1, 5], w[2, 5], w[3, 5] = 0, np.nan, -1, np.inf
    y[4, 0], X[5, 0, 0], start[6, 0], lower[7, 0] = np.nan, np.inf, np.nan, upper[7, 0] + 1
    X[8, :, 0], X[9, :, 0], upper[10, 3] = 1, 2 * X[9, :, 1], np.nan
    found = solve_each(*arguments, w)
    assert not found.certified[:11].any() and np.isnan(found.params[:11]).all()
    assert found.certified[11:].all()
    np.testing.assert_array_equal(found.params[11:], clean.params[11:])


def test_a_start_on_the_far_plateau_is_not_called_a_minimum():
    X = np.column_stack([np.arange(N), np.arange(N) % 7.0])
    found = solve_each(*lanes(np.array([1e3, 0]), X, *DATA[1:]), W)
    assert not found.certified.any()


@pytest.mark.parametrize("grain", [1, 4, 30])
def test_among_ties_what_is_certified_is_a_minimum_in_every_direction(grain):
    data = reference.sample(N, 2, 1, grain)
    found = solve_each(*lanes(START * grain, *data), W)
    assert grain == 1 or found.certified.any()
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    ways = 1e-6 * np.column_stack([np.cos(angles), np.sin(angles)])
    for beta, w in zip(np.asarray(found.params)[found.certified], W[found.certified], strict=True):
        assert reference.slope_left(beta, *data, w) < 1e-6
        lowest = reference.loss(beta, *data, w) * (1 - 1e-13)
        assert min(reference.loss(beta + way, *data, w) for way in ways) >= lowest


def test_the_optimiser_drives_the_descent_and_the_exact_step_finishes():
    X, y, _, _ = DATA
    i, j = np.triu_indices(N, 1)
    best, _ = reference.least_absolute(X[i] - X[j], y[i] - y[j], W[0, i] + W[0, j])

    def run(optimizer):
        return jaxdt.solve(np.array([2.0, -2.0]), X, y, perturbation=W[0], optimizer=optimizer)

    rates = jnp.array([0.5, 0.05, 0.0, 1e9, jnp.nan])
    found = jax.lax.map(lambda rate: run(optax.sgd(rate)), rates)
    assert found.certified.all() and 2 * found.passes[0] < found.passes[1] < found.passes[2]
    np.testing.assert_allclose(found.params, np.tile(best, (5, 1)), atol=1e-8)
    np.testing.assert_allclose(run(optax.lbfgs()).params, best, atol=1e-8)


def test_float32_is_certified_to_its_own_rounding():
    with jax.enable_x64(False):
        found = solve_each(*lanes(START, *DATA), W)
    assert found.params.dtype == np.float32 and found.certified.mean() > 0.9
    kept = np.asarray(found.params, float)[found.certified]
    for beta, w in zip(kept, W[found.certified], strict=True):
        assert reference.slope_left(beta, *DATA, w, near=2e-5) < 1e-2


@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev, lambda f: jax.jacrev(jax.jit(f))])
def test_a_derivative_is_refused_in_favour_of_the_smooth_loss(derivative):
    X, y, lower, upper = DATA
    with pytest.raises(TypeError, match=r"smooth_loss.*stop_gradient"):
        derivative(lambda c: jaxdt.solve(START, X, y, lower - c, upper).params)(0.0)

    def constant(w):
        return jaxdt.solve(START, *DATA, jax.lax.stop_gradient(w)).params * w.sum()

    assert jax.eval_shape(derivative(constant), W[0]).shape == (2, N)


def test_it_lowers_for_cuda_with_no_callback():
    batched = jax.jit(jax.vmap(lambda w: jaxdt.solve(START, *DATA, w, optimizer=optax.adam(0.1))))
    text = jax.export.export(batched, platforms=["cuda"])(W).mlir_module()
    assert "32x104x104xf64" in text and "custom_call" not in text and "small_call" not in text


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"start": np.zeros(3)}, ValueError, "start, X and y have shapes"),
        ({"perturbation": W}, ValueError, "use jax.vmap"),
        ({"X": DATA[0][:2], "y": DATA[1][:2]}, ValueError, "more rows than columns"),
        ({"optimizer": optax.adam}, TypeError, r"optax.adam\(0.05\)"),
    ],
)
def test_what_tracing_can_see_is_refused(change, error, message):
    with pytest.raises(error, match=message):
        jaxdt.solve(**{"start": START, "X": DATA[0], "y": DATA[1]} | change)


def test_the_smooth_loss_is_the_loss_under_a_triangular_blur():
    data, w, width = reference.sample(30, 2, 0, 2), W[0, :30], 0.7
    data[2][::4], data[3][1] = -np.inf, data[1][1]
    d, low, high = reference.matrices(START, *data)
    shifts = np.linspace(-width, width, 2001)
    blur = (width - np.abs(shifts)) / (width - np.abs(shifts)).sum()
    costs = np.abs(np.clip(d + shifts[:, None, None], low, high))
    expected = blur @ (costs * (w[:, None] + w)).sum((1, 2))
    assert jaxdt.smooth_loss(START, *data, w, width=width) == pytest.approx(expected, 1e-6)
    sharp = jaxdt.smooth_loss(START, *data, w, width=1e-9)
    assert sharp == pytest.approx(reference.loss(START, *data, w), 1e-8)
    with pytest.raises(ValueError, match="positive"):
        jaxdt.smooth_loss(START, *data, width=0)


def test_its_derivatives_match_differences_even_on_the_kinks():
    data = reference.sample(30, 2, 0, 2)

    def smooth(beta):
        return jaxdt.smooth_loss(beta, *data, width=0.7)

    beta, steps = np.array([0.0, 1.0]), 1e-6 * np.eye(2)
    for function, derivative in (
        (smooth, jax.grad(smooth)),
        (jax.grad(smooth), jax.hessian(smooth)),
    ):
        differences = [(function(beta + h) - function(beta - h)) / 2e-6 for h in steps]
        np.testing.assert_allclose(derivative(beta), differences, 1e-4)


def test_perturbations_follow_their_gamma_distribution():
    drawn = jaxdt.perturbations(jax.random.key(0), (50, 400))
    assert drawn.shape == (50, 400) and drawn.dtype == np.float64
    assert stats.kstest(np.ravel(drawn), stats.gamma(0.25, scale=2).cdf).pvalue > 0.01
