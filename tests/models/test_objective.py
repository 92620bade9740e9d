"""`fit_objective` against closed forms, linear programs and `fit`."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from scipy.optimize import linprog

import jaxdt
from jaxdt import DataError, fit_objective
from jaxdt._runtime import objective as runtime

RNG = np.random.default_rng(5)
N = 200
X = RNG.normal(size=N)
DESIGN = np.column_stack([np.ones(N), X])
TABLE = pd.DataFrame({"x": X, "y": 1 + 2 * X + RNG.normal(size=N), "group": np.arange(N) // 4})
Y = TABLE["y"].to_numpy()
PAPER = dict(zip(("x", "y", "lower", "upper"), jaxdt.simulate(N, seed=2), strict=True))


def squared(b, row):
    return (row["y"] - b[0] - b[1] * row["x"]) ** 2


def absolute(b, row):
    return jnp.abs(row["y"] - b[0] - b[1] * row["x"])


def capped(beta, i, j):
    gap = (i["y"] - i["x"] @ beta) - (j["y"] - j["x"] @ beta)
    return jnp.clip(gap, 0, jnp.minimum(i["y"] - i["lower"], j["upper"] - j["y"]))


def least_squares(w):
    return np.linalg.solve(DESIGN.T * w @ DESIGN, DESIGN.T * w @ Y)


def test_least_squares_has_its_closed_forms():
    w = RNG.exponential(size=(20, N))
    found = fit_objective(squared, TABLE, [0, 0], perturbations=w)
    assert found.params.to_numpy() == pytest.approx(least_squares(np.ones(N)), abs=1e-7)
    assert found.replicates == pytest.approx(np.array([*map(least_squares, w)]), abs=0.002)
    residuals = Y - DESIGN @ found.params
    assert found.loss == pytest.approx(residuals @ residuals) and found.success
    influence = DESIGN * residuals[:, None] @ np.linalg.inv(DESIGN.T @ DESIGN)
    white = fit_objective(squared, TABLE, [0, 0], se="sandwich").cov_params().to_numpy()
    assert white == pytest.approx(influence.T @ influence, rel=1e-5)
    totals = influence.reshape(-1, 4, 2).sum(1)
    for se, tolerance in (("sandwich", 0.03), ("resample", 0.15)):
        clustered = fit_objective(squared, TABLE, [0, 0], cluster="group", se=se)
        assert clustered.bse.to_numpy() == pytest.approx(np.hypot.reduce(totals), rel=tolerance)


def test_median_regression_solves_the_linear_program():
    def by_lp(w):
        return -linprog(-Y, A_eq=DESIGN.T, b_eq=[0, 0], bounds=np.c_[-w, w]).eqlin.marginals

    w = RNG.exponential(size=(20, N))
    found = fit_objective(absolute, TABLE, [1e6, -1e4], perturbations=w)
    assert found.params.to_numpy() == pytest.approx(by_lp(np.ones(N)), abs=1e-4)
    assert np.median(np.abs(found.replicates - [*map(by_lp, w)]) / found.bse.to_numpy()) < 0.02
    assert found.converged.all() and not found.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"strata": np.arange(N) % 3, "sample_weight": 1 + X**2 / 9}]
)
def test_the_papers_loss_gives_the_replicates_of_fit(options):
    options = {"perturbations": RNG.gamma(0.25, 2, (40, N)), **options}
    exact = jaxdt.fit(*PAPER.values(), **options)
    found = fit_objective(capped, PAPER, [0, 0.5], pairs=True, **options)
    assert (abs(found.params.to_numpy() - exact.params) < 0.1 * exact.bse).all()  # a local minimum
    assert np.median(np.abs(found.replicates - exact.replicates) / exact.bse.to_numpy()) < 0.02


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_tiles_sum_the_pairs_within_strata_as_brute_force_does(platform, monkeypatch):
    """The function is NaN for a row and itself. A GPU's lanes run together, here on the CPU."""

    def slope(b, i, j):
        return ((i["y"] - j["y"]) / (i["x"] - j["x"]) - b[0]) ** 2 * (i["x"] - j["x"]) ** 2

    tiling = runtime.Tiling((16, 48), 240, 4, platform == "gpu")
    monkeypatch.setattr(runtime, "tiling_for", lambda *_: tiling)
    strata, w = RNG.integers(0, 4, N), RNG.gamma(0.25, 2, (5, N))
    found = fit_objective(slope, TABLE, [0], pairs=True, strata=strata, perturbations=w)
    dx, dy = (np.subtract.outer(v, v) * np.equal.outer(strata, strata) for v in (X, Y))
    assert found.params.item() == pytest.approx((dx * dy).sum() / (dx * dx).sum())
    expected = w @ (dx * dy).sum(1) / (w @ (dx * dx).sum(1))
    assert found.replicates[:, 0] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("pairs", [False, True])
def test_counts_are_repeated_rows(pairs):
    def of_pairs(b, i, j):  # a row and its copy add to this too
        return (i["y"] + j["y"] - b[0] - b[1] * i["x"]) ** 2

    counts, function = np.arange(N) % 4, of_pairs if pairs else squared
    options = {"pairs": pairs, "se": "sandwich"}
    found = fit_objective(function, TABLE, [0, 0], counts=counts, **options)
    repeated = fit_objective(function, TABLE.loc[TABLE.index.repeat(counts)], [0, 0], **options)
    pd.testing.assert_frame_equal(found.table(), repeated.table(), rtol=1e-5, atol=1e-9)
    assert (found.nobs, found.loss) == (repeated.nobs, pytest.approx(repeated.loss))


@pytest.mark.parametrize("function", [squared, absolute])
def test_no_answer_depends_on_a_unit_or_an_origin(function):
    plain = fit_objective(function, TABLE, [0, 0], n_resamples=50)
    for x_unit, y_unit, origin in ((1e-9, 1e9, 0), (1e30, 1e-30, 0), (1, 1, 2.46e6)):
        data = {"x": X * x_unit + origin, "y": Y * y_unit}
        found = fit_objective(function, data, [0, 0], n_resamples=50).table().iloc[1]
        scaled = found[["estimate", "se"]] * x_unit / y_unit
        assert scaled.tolist() == pytest.approx([plain.params.iloc[1], plain.bse.iloc[1]], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()])
def test_the_callers_optimizer_is_used(optimizer):
    calls = []

    def update(*arguments, **extras):
        jax.debug.callback(lambda: calls.append(1))
        return optimizer.update(*arguments, **extras)

    counted = optax.GradientTransformationExtraArgs(optimizer.init, update)
    found = fit_objective(squared, TABLE, [0, 0], optimizer=counted, n_resamples=10)
    plain = fit_objective(squared, TABLE, [0, 0], n_resamples=10)
    assert found.replicates == pytest.approx(plain.replicates, abs=0.002) and len(calls) > 20


@pytest.mark.slow
def test_a_changed_constant_is_never_given_another_objectives_program():
    def mean_of(function):
        return fit_objective(lambda b, y: (function(y) - b[0]) ** 2, Y, [0], se=None).params.item()

    def with_rule(factor):
        function = jax.custom_jvp(lambda b, y: (y - b[0]) ** 2)
        function.defjvp(lambda v, t: (function(*v), 2 * (v[0][0] - factor * v[1]) * t[0][0]))
        return runtime_identity(function)

    def runtime_identity(function):
        from jaxdt._runtime.tracing import trace_objective

        return trace_objective(lambda b, row: function(b, row[0]), 1, [Y], 1).identity

    table = np.zeros(2000)
    for shift in (1.0, 2.0):
        table[1000] = shift
        inner = jax.jit(lambda y, hidden=table.copy(): y + jnp.max(hidden + 0 * y))  # noqa: B008
        outside = lambda y, shift=shift: jax.pure_callback(  # noqa: E731
            lambda v: np.asarray(v + shift, np.float32),
            jnp.float32(0),
            y.astype("float32"),
            vmap_method="expand_dims",
        ).astype(float)
        for function in (lambda y: y + jnp.max(table + 0 * y), inner, outside):
            assert mean_of(function) == pytest.approx(Y.mean() + shift, abs=1e-5)
    assert with_rule(1.0) == with_rule(1.0) != with_rule(2.0)


@pytest.mark.parametrize(
    ("function", "start", "message"),
    [
        (lambda b, r: b - r["y"], [0, 0], "not a real scalar"),
        (lambda b, r: jnp.log(r["y"] - b[0]), [0], "objective is NaN at `start`, in rows"),
        (lambda b, r: jnp.sqrt(b[0] ** 2) * r["y"], [0], "derivative is NaN"),
        (squared, [0, 0, 0], r"flat in params\[2\]"),
        (lambda b, r: (r["y"] - b["u"] * b["v"]) ** 2, {"u": 1, "v": 1}, "combination of u, v"),
        (lambda b, r: -squared(b, r), [0, 0], "no minimum.*negate it"),
        (lambda b, r: b[0] * r["y"], [0], "no minimum"),
        (lambda b, r: (r["y"] - b[r["group"]]) ** 2, [0, 0], "index that is out of range"),
    ],
)
@pytest.mark.slow
def test_a_faulty_objective_is_refused_with_its_cause(function, start, message):
    with pytest.raises(DataError, match=message):
        fit_objective(function, TABLE, start)


def test_faulty_data_are_refused_with_their_cause():
    with pytest.raises(DataError, match=r"data\['y'\] is missing in row 7"):
        fit_objective(squared, TABLE.assign(y=TABLE["y"].mask(TABLE.index == 7)), [0, 0])
    with pytest.raises(DataError, match="has 5 entries"):
        fit_objective(squared, {"x": X, "y": Y[:5]}, [0, 0])
    with pytest.raises(DataError, match="needs pairs=True"):
        fit_objective(squared, TABLE, [0, 0], strata="group")
    assert not fit_objective(squared, TABLE.assign(unused=np.nan, text="a"), [0, 0]).warnings


@pytest.mark.slow
def test_what_the_data_cannot_determine_is_named():
    def logistic(b, row):
        odds = b["base"] + b["slope"] * row["x"] + b["rare"] * row["z"]
        return jax.nn.softplus(odds) - row["y"] * odds

    rare = np.arange(N) < 6
    data = {"x": X, "z": rare, "y": rare | (Y > 1)}
    with pytest.warns(jaxdt.IdentificationWarning, match="does not rise as rare moves"):
        found = fit_objective(logistic, data, dict.fromkeys(["base", "slope", "rare"], 0))
    assert np.isinf(found.bse).tolist() == [False, False, True] and not found.success
    with pytest.warns(jaxdt.IdentificationWarning, match=r"of params\[1\] rests on one or two"):
        fit_objective(squared, {"x": np.arange(N) == 0, "y": Y}, [0, 0])
    with pytest.warns(jaxdt.IdentificationWarning, match="whole-number response"):
        fit_objective(absolute, {"x": X > 0, "y": np.round(Y / 4)}, [0.3, 0.1], se="sandwich")


@pytest.mark.slow
def test_a_parameter_with_no_effect_at_the_start_and_a_while_loop_are_fitted():
    def growth(b, row):
        step = lambda state: (state[0] + 1, state[1] * jnp.exp(b[1] * row[0] / 3))  # noqa: E731
        return (row[1] - jax.lax.while_loop(lambda s: s[0] < 3, step, (0, b[0]))[1]) ** 2

    found = fit_objective(growth, (X * 1e4, 3 * np.exp(X / 2)), [0, 0], se=None)
    assert found.params.tolist() == pytest.approx([3, 0.5e-4])


def test_the_result_is_like_any_other():
    found = fit_objective(squared, TABLE, [0, 0], n_resamples=50, batch_size=7)
    again = pickle.loads(pickle.dumps(fit_objective(squared, TABLE, [0, 0], n_resamples=50)))
    assert found.replicates == pytest.approx(again.replicates, abs=1e-9)
    assert "50 converged" in found.summary() and "certif" not in found.summary()
    assert found.to_dict()["params"] == found.params.to_dict()
    assert found.wald_test("params[1]").statistic == pytest.approx(found.tvalues.iloc[1] ** 2)
    assert jaxdt.compare({"mine": found}).shape == (2, 3)
    assert jaxdt.plot.forest(found).get_yticklabels()[1].get_text() == "params[1]"
    with pytest.raises(ValueError, match="method is 'score'"):
        found.conf_int(method="score")


@pytest.mark.slow
def test_the_loss_for_censoring_on_both_sides_is_unbiased_and_covers():
    from scipy.stats import binomtest

    def censored(beta, i, j):
        gap = (i["y"] - i["x"] * beta[0]) - (j["y"] - j["x"] * beta[0])
        a, b = i["y"] + 1, 1 - j["y"]
        return jnp.where((a > 0) & (b > 0), jnp.clip(gap, 0, a + b), 0)

    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        x = rng.normal(size=200)
        data = {"x": x, "y": np.clip(2 * x + rng.logistic(size=200) / 2, -1, 1)}
        result = fit_objective(censored, data, [1], pairs=True, n_resamples=60)
        found.append((result.params.item() - 2, result.bse.item()))
    error, se = np.transpose(found)
    assert abs(np.median(error)) < 0.25 * error.std()
    assert binomtest(int((abs(error) < 1.96 * se).sum()), 150, 0.95).pvalue > 0.01
