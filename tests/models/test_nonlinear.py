"""`fit_nonlinear` against brute force, a simplex search, `fit` and known answers."""

import copy
import pickle
import threading

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference
from scipy.optimize import minimize

import jaxdt

N, START, TRUTH = 300, {"top": 4.0, "half": 1.0}, np.array([6.0, 2.0])
slow = pytest.mark.slow


def saturation(params, dose):
    return params["top"] * dose / (params["half"] + dose)


def curve(theta, dose):
    return theta[0] * dose / (theta[1] + dose)


def draw(n=N, seed=0):
    rng = np.random.default_rng(seed)
    dose = np.exp(rng.uniform(np.log(0.1), np.log(20), 3 * n))
    y = curve(TRUTH, dose) + rng.normal(size=3 * n)
    lower = curve(TRUTH, dose) / 2 + rng.uniform(-1.5, 0.5, 3 * n)
    seen = np.flatnonzero((lower <= y) & (y <= lower + 4.5))[:n]
    return dose[seen], y[seen], lower[seen], lower[seen] + 4.5


DATA = DOSE, Y, LOWER, UPPER = draw()


def loss(theta, data=DATA, w=None):
    return reference.loss(1.0, curve(theta, data[0]), *data[1:], w)


def simplex_fall(theta, *arguments, size=1e-3):
    """The share of the loss that a simplex search from `theta` gains."""
    options = {"initial_simplex": theta + size * np.eye(3, 2), "xatol": 1e-8, "fatol": 1e-8}
    found = minimize(loss, theta, arguments, "Nelder-Mead", options=options)
    return 1 - found.fun / loss(theta, *arguments)


def fit(data=DATA, **options):
    return jaxdt.fit_nonlinear(saturation, *data, start=START, **options)


@pytest.fixture(scope="module")
def result():
    return fit(perturbations=reference.gamma(200, N), naive=True)


@slow
def test_the_estimate_is_the_minimum(result):
    theta = result.params.to_numpy()
    assert list(result.params.index) == ["top", "half"]
    assert result.certified and result.loss == pytest.approx(loss(theta), rel=1e-12)
    assert simplex_fall(theta, size=1e-6) < 1e-11
    assert simplex_fall(theta, size=0.3) < 1e-7
    assert (np.abs(theta - TRUTH) < 2 * result.bse).all()
    assert result.naive.params["top"] < theta[0] - result.bse["top"]
    np.testing.assert_allclose(result.resid, Y - curve(theta, DOSE), atol=1e-12)


@slow
def test_each_replicate_minimises_its_own_loss(result):
    assert result.converged.all()
    for theta, w in zip(result.replicates[:8], reference.gamma(200, N), strict=False):
        assert simplex_fall(theta, DATA, w, size=1e-5) < 2e-7


@slow
def test_the_three_kinds_of_interval_agree(result):
    sandwich = fit(se="sandwich")
    np.testing.assert_allclose(sandwich.bse, result.bse, rtol=0.2)
    wald, score = sandwich.conf_int(), sandwich.conf_int(method="score")
    np.testing.assert_allclose(score[1] - score[0], wald[1] - wald[0], rtol=0.2)
    for end in score.loc["half"]:
        assert sandwich.score_test("half", end).pvalue == pytest.approx(0.05, abs=0.005)
    # The model is concave in `half`, so its interval reaches further up than down.
    assert score.loc["half"].mean() > sandwich.params["half"]


@slow
def test_a_score_interval_does_not_depend_on_the_parametrisation(result):
    def in_logs(params, dose):
        return curve(jnp.exp(params), dose)

    logs = jaxdt.fit_nonlinear(in_logs, *DATA, start=np.log([4.0, 1.0]), se=None)
    assert list(logs.params.index) == ["params[0]", "params[1]"]
    assert logs.loss == pytest.approx(result.loss, rel=1e-9)
    ends = np.exp(logs.conf_int(method="score").to_numpy())
    np.testing.assert_allclose(ends, result.conf_int(method="score"), rtol=0.01)


@slow
@pytest.mark.parametrize("start", [(1, 1), (100, 0.01), (-5, 3), (1000, 1000)])
def test_a_poor_start_reaches_the_same_minimum(result, start):
    found = jaxdt.fit_nonlinear(curve, *DATA, start=start, se=None)
    assert found.loss == pytest.approx(result.loss, rel=1e-9)


@slow
def test_units_and_row_order_change_nothing(result):
    order = np.random.default_rng(1).permutation(N)
    scaled = DOSE[order] * 1e-6, *(v[order] * 1e9 + 1e12 for v in DATA[1:])
    found = jaxdt.fit_nonlinear(curve, *scaled, start=[4e9, 1e-6], se=None)
    np.testing.assert_allclose(found.params * [1e-9, 1e6], result.params, rtol=1e-6)


@slow
def test_the_search_leaves_the_basin_of_the_start():
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 4, N)
    y = np.sin(3 * t) + rng.normal(0, 0.5, N)

    def wave(params, t):
        return params["size"] * jnp.sin(params["frequency"] * t)

    found = jaxdt.fit_nonlinear(wave, t, y, start={"size": 1.0, "frequency": 1.7}, se=None)
    assert abs(found.params["frequency"]) == pytest.approx(3, abs=0.05)


OPTIONS = {
    "plain": {},
    "logrank": {"weight": "logrank"},
    "own weight": {"weight": lambda e: jnp.exp(-((e - 1) ** 2) / 8)},
    "bounds": {"bounds": [(None, None), (None, 0.8)]},
    "cluster": {"cluster": np.arange(N) // 3},
    "strata": {"strata": np.arange(N) % 3},
    "counts": {"counts": np.arange(N) % 4},
    "sample_weight": {"sample_weight": 1.0 + np.arange(N) % 2},
    "event": {"event": np.arange(N) % 5 > 0},
    "detected": {"detected": np.arange(N) % 5 > 0},
}


@slow
@pytest.mark.filterwarnings("ignore:The estimate of .* is at a bound", "ignore:The windows leave")
@pytest.mark.parametrize("name", OPTIONS)
def test_a_linear_model_gives_what_fit_gives(name):
    X, y, lower, upper = jaxdt.simulate(N, seed=2)
    data = X, y, None if name == "detected" else lower, None if name == "event" else upper
    options = {"n_resamples": 40, **OPTIONS[name]}
    ours = jaxdt.fit_nonlinear(lambda beta, X: X @ beta, *data, start=[0.5, 0.5], **options)
    linear = jaxdt.fit(*data, **options)
    assert ours.loss == pytest.approx(linear.loss, rel=1e-9 if "weight" not in options else 1e-5)
    assert ours.converged.all() and ours.n_comparable == pytest.approx(linear.n_comparable, 1e-3)
    # The two descents take different steps, and a few end in different local minima.
    assert np.isclose(ours.replicates, linear.replicates, atol=0.01).all(1).mean() >= 0.9
    np.testing.assert_allclose(ours.check()["pvalue"], linear.check()["pvalue"], atol=0.02)
    strata = {"strata": 1} if name == "strata" else {}
    np.testing.assert_allclose(
        ours.predict_interval(X[:3], **strata), linear.predict_interval(X[:3], **strata), atol=0.03
    )
    if name != "own weight":
        ends = [each.conf_int(method="score") for each in (ours, linear)]
        np.testing.assert_allclose(*ends, atol=0.01)


@slow
def test_a_bound_holds_a_curved_model():
    with pytest.warns(jaxdt.IdentificationWarning, match="half is at a bound"):
        found = fit(bounds={"half": (0.5, 1.2)}, n_resamples=40)
    assert found.params["half"] == 1.2 and found.replicates[:, 1].max() == 1.2
    assert found.loss <= min(loss([top, 1.2]) for top in np.linspace(4, 7, 100))


@slow
def test_log_rank_ends_at_a_minimum_of_its_frozen_loss():
    found = fit(weight="logrank", iterations=1, se="sandwich")
    first, last = found.iterates.to_numpy()
    weights = reference.logrank_weights(1.0, curve(first, DOSE)[:, None], Y)
    assert simplex_fall(last, DATA, weights, size=1e-5) < 2e-7 < simplex_fall(first, DATA, weights)


@slow
def test_censoring_on_the_left_mirrors_censoring_on_the_right():
    y, observed = np.minimum(Y, 5), Y < 5
    right = fit((DOSE, y, LOWER, None), event=observed, se="sandwich")
    left = jaxdt.fit_nonlinear(
        lambda p, x: -curve(p, x), DOSE, -y, None, -LOWER, start=[4, 1], detected=observed, se=None
    )
    gehan = DOSE, y, LOWER, np.where(observed, np.inf, y)
    assert right.loss == pytest.approx(loss(right.params.to_numpy(), gehan), rel=1e-12)
    assert simplex_fall(right.params.to_numpy(), gehan, size=1e-5) < 1e-9
    np.testing.assert_allclose(left.params, right.params, rtol=1e-6)
    np.testing.assert_allclose(left.check()["pvalue"], right.check()["pvalue"], atol=1e-3)


@slow
def test_a_large_rounded_table_with_many_sites():
    rng, n, sites = np.random.default_rng(0), 12_000, 6
    dose, site = rng.choice([0.25, 0.5, 1, 2, 4, 8, 16], n), rng.integers(sites, size=n)
    effects = np.append(0, rng.normal(0, 0.5, sites - 1))
    y = np.round(curve(TRUTH, dose) + effects[site] + rng.normal(size=n))
    lower = np.round(curve(TRUTH, dose) / 2 + rng.uniform(-1.5, 0.5, n))
    seen = (lower <= y) & (y <= lower + 4)

    def model(params, x):
        return saturation(params, x["dose"]) + jnp.append(0.0, params["site"])[x["site"]]

    x, start = {"dose": dose[seen], "site": site[seen]}, {**START, "site": np.zeros(sites - 1)}
    found = jaxdt.fit_nonlinear(
        model, x, y[seen], lower[seen], lower[seen] + 4, start=start, resolution=1
    )
    assert found.certified and not found.warnings
    assert (np.abs(found.params - [*TRUTH, *effects[1:]]) < 3 * found.bse).all()
    assert found.wald_test("site").df == sites - 1


@slow
@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_the_quasars_evolution(real_data):
    table = pd.read_csv(real_data / "quasars.csv")
    data = [table[name].to_numpy() for name in ("z", "y", "lower", "upper")]

    def evolution(params, z):
        k, turn = params["k"], params.get("Zc", 3.5)
        return k * jnp.log1p(z) - jnp.log1p(((1 + z) / turn) ** k)

    fixed = jaxdt.fit_nonlinear(evolution, *data, start={"k": 3.0}, se=None)
    assert (round(fixed.params["k"], 5), round(fixed.loss, 4)) == (3.27998, 18335.5306)
    free = jaxdt.fit_nonlinear(evolution, *data, start={"k": 3.0, "Zc": 3.5}, se=None)
    assert (*free.params.round(3), round(free.loss, 4)) == (5.967, 2.011, 18069.4113)
    assert fixed.certified and free.certified


@slow
@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_a_parameter_that_runs_off_is_not_certified():
    rng = np.random.default_rng(0)
    dose = rng.uniform(0, 4, N)
    convex = dose, dose**2 / 2 + rng.normal(size=N), None, None
    with pytest.warns(jaxdt.ConvergenceWarning, match="If a parameter ran far off"):
        found = fit(convex, bounds=(0, None), se="sandwich")
    assert not found.certified and found.params["half"] > 1000
    assert np.isfinite(found.resid).all() and "NOT certified" in found.summary()


@slow
def test_a_score_interval_ends_where_the_model_does():
    rng = np.random.default_rng(0)
    x = np.append(0, rng.uniform(0, 4, N - 1))
    y = np.sqrt(x + 0.3) + rng.normal(0, 0.3, N)

    def root(params, x):
        return params["size"] * jnp.sqrt(x + params["shift"])

    found = jaxdt.fit_nonlinear(root, x, y, start={"size": 1.0, "shift": 1.0}, se=None)
    assert found.score_test("shift", -1).pvalue == 0
    # A larger size would need a negative shift, at which the model is NaN.
    with pytest.warns(jaxdt.ConvergenceWarning, match="size held far"):
        assert found.conf_int(1e-6, "score").loc["shift", 0] == pytest.approx(0, abs=0.01)


@slow
def test_predictions_follow_the_model(result):
    doses = np.array([0.5, 50.0])
    expected = curve(result.params.to_numpy(), doses) + result.intercept
    np.testing.assert_allclose(result.predict(doses), expected)
    np.testing.assert_allclose(result.predict(50.0), expected[1:])
    np.testing.assert_allclose(result.predict(), Y - result.resid + result.intercept)
    table = result.predict_interval(doses)
    assert (table["low"] < curve(TRUTH, doses)).all() and (table["high"] > expected).all()
    assert (table["high"] - table["low"]).max() < 1.5
    with pytest.raises(jaxdt.DataError, match="NaN or infinity at the estimate, in row 1"):
        result.predict(np.array([1.0, np.nan]))


@slow
def test_the_plots_draw_the_curve(result):
    ax = jaxdt.plot.data(result)
    (line,) = (line for line in ax.lines if line.get_label() == "fitted median")
    np.testing.assert_allclose(line.get_ydata(), result.predict(line.get_xdata()))
    x, heights = jaxdt.plot.loss(result)[1].lines[0].get_data()
    assert x[heights.argmin()] == result.params["half"] and x.min() > 0
    assert jaxdt.plot.residuals(result)[1].get_xlabel().startswith("derivative with respect to")
    closed = jaxdt.fit_nonlinear(lambda p, _: curve(p, DOSE), *DATA, start=[4, 1], se="sandwich")
    assert jaxdt.plot.data(closed).get_xlabel() == "fitted median"


@slow
def test_any_object_reaches_the_model_and_nothing_goes_stale(result):
    class Doses:
        def __init__(self):
            self.values, self.factor = DOSE.copy(), 1.0

    def model(params, x):
        assert isinstance(x, Doses) and list(params) == ["top", "half"]
        return saturation(params, np.asarray(x.values)) * x.factor

    given = Doses()
    first = jaxdt.fit_nonlinear(model, given, *DATA[1:], start=START, se=None)
    given.values *= 2
    given.factor = 4.0
    second = jaxdt.fit_nonlinear(model, given, *DATA[1:], start=first.params, se=None)
    np.testing.assert_allclose(second.params * [4, 0.5], first.params, rtol=1e-6)
    np.testing.assert_allclose(first.conf_int(method="score"), result.conf_int(method="score"))


@slow
def test_a_result_can_be_copied_and_pickled(result):
    for twin in (copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        np.testing.assert_array_equal(twin.predict(DOSE[:3]), result.predict(DOSE[:3]))
    x = DOSE, threading.Lock()
    locked = jaxdt.fit_nonlinear(lambda p, x: curve(p, x[0]), x, *DATA[1:], start=[4, 1], se=None)
    twin = pickle.loads(pickle.dumps(locked))
    np.testing.assert_array_equal(twin.resid, locked.resid)
    with pytest.raises(jaxdt.DataError, match="The model or its x could not be pickled"):
        twin.predict((DOSE, None))


@pytest.mark.parametrize(
    ("model", "start", "message"),
    [
        (lambda p, x: p["a"] * x + p["base"], {"a": 1, "base": 0}, "base only shifts"),
        (lambda p, x: jnp.log(p["scale"] * x), {"scale": 3}, "scale only shifts"),
        (lambda p, x: p["a"] * x, {"a": 1, "unused": 0}, "unused only shifts .* no effect"),
        (lambda p, x: p["a"] * (x - p["b"]), {"a": 2, "b": 1}, "b only shifts"),
        (lambda p, x: p["a"] * p["b"] * x, {"a": 2, "b": 1}, "b changes .* just as a can"),
        (curve, [0, 1], r"params\[1\] only shifts .* start elsewhere"),
        (lambda p, x: jnp.log(x - p), 1.0, "NaN or infinity at start, in rows"),
        (lambda p, x: jnp.sqrt(p * (x > 1)), 1.0, "derivative with respect to params is NaN"),
        (lambda p, x: (p * x)[:, None], 1.0, r"shape \(300, 1\).* shape \(300,\)"),
        (lambda p, x: (p * x).sum(), 1.0, r"returned shape \(\)"),
        (lambda p, x: p * x[1:], 1.0, r"returned shape \(299,\)"),
        (lambda p, x: p * x * 1j, 1.0, "complex"),
        (lambda p, x: np.exp(p) * x, 1.0, "Write it with jax.numpy"),
        (lambda p, x: x if p > 0 else -x, 1.0, "jnp.where"),
        (lambda p, x: p["b"] * x, {"a": 1}, "KeyError: 'b'"),
        (curve, [1, np.nan], "finite first guess"),
        (curve, {}, "finite first guess"),
        (curve, None, "finite first guess"),
        (curve, {"a": "big"}, r"start\['a'\] is not an array of real numbers"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(model, start, message):
    with pytest.raises(jaxdt.DataError, match=message):
        jaxdt.fit_nonlinear(model, *DATA, start=start)


def test_other_refusals_name_their_cause():
    with pytest.raises(ValueError, match='does not take method="l1"'):
        fit(method="l1")
    with pytest.raises(ValueError, match="outside the bounds"):
        fit(bounds={"half": (2, 3)})
    with pytest.raises(TypeError, match="has no option 'maxiter'"):
        fit(maxiter=3)
    with pytest.raises(TypeError, match="model is of type str"):
        jaxdt.fit_nonlinear("y ~ x", *DATA, start=START)
    with pytest.raises(jaxdt.DataError, match="shifts all the predictions in a stratum"):
        jaxdt.fit_nonlinear(lambda p, x: p * (x > 1), *DATA, start=1.0, strata=DOSE > 1)
