"""A nonlinear fit runs its own model, on its own copy of x, and refuses what it cannot trust."""

import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.table import QTable
from jax.experimental.ode import odeint

import jaxdt
from jaxdt._rank.score import tests as score_tests

pytestmark = pytest.mark.slow

START = {"size": 5.0, "rate": 1.0}


def decay(params, t):
    return params["size"] * jnp.exp(-params["rate"] * t)


def draw(t, mean, seed=0):
    y = mean + np.random.default_rng(seed).normal(size=len(mean))
    seen = np.flatnonzero((y >= -1) & (y <= 9))[:300]
    return t[seen], y[seen], -1, 9


_T = np.random.default_rng(1).uniform(0, 6, 600)
T, *REST = draw(_T, 8 * np.exp(-0.5 * _T))


def fit(model=decay, x=T, rest=REST, start=START, **options):
    return jaxdt.fit_nonlinear(model, x, *rest, start=start, **{"se": "sandwich", **options})


@pytest.fixture(scope="module")
def plain():
    return fit()


def in_jit(table):
    grid = np.linspace(0, 20, len(table))
    return jax.jit(lambda p, t: p["size"] * jnp.interp(p["rate"] * t, grid, table))


def in_host_function(table):
    def model(p, t):
        grid, shape = np.linspace(0, 20, len(table)), jax.ShapeDtypeStruct(t.shape, np.float64)
        return p["size"] * jax.pure_callback(
            lambda v: np.interp(v, grid, table), shape, p["rate"] * t
        )

    return model


@pytest.mark.parametrize("hide", [in_jit, in_host_function])
def test_models_that_differ_only_in_a_hidden_table_are_told_apart(hide, plain):
    for speed in (1, 2):
        found = fit(hide(np.exp(-speed * np.linspace(0, 20, 4000))))
        np.testing.assert_allclose(found.params * [1, speed], plain.params, rtol=2e-3)
        np.testing.assert_allclose(found.bse * [1, speed], plain.bse, rtol=0.02)


def test_a_table_that_a_callback_reads_cannot_change_a_later_test():
    table = np.exp(-np.linspace(0, 20, 4000))
    found = fit(in_host_function(table))
    table **= 2
    with pytest.raises(jaxdt.DataError, match="no longer gives the fitted values"):
        found.score_test("rate", 0.5)


def test_a_result_keeps_its_own_x_and_notices_a_changed_model(plain):
    x, power = {"t": T.copy()}, [1.0]
    found = fit(lambda p, x: decay(p, x["t"] ** power[0]), x)
    x["t"] *= 2
    twin = pickle.loads(pickle.dumps(found))
    for each in (found, twin):
        np.testing.assert_allclose(each.predict({"t": [1.0]}), plain.predict([1.0]))
    power[0] = 2.0
    for call in (
        lambda r: r.predict({"t": [1.0]}),
        lambda r: pickle.loads(pickle.dumps(r)).check(),
    ):
        with pytest.raises(jaxdt.DataError, match="no longer gives the fitted values"):
            call(found)
    np.testing.assert_allclose(found.conf_int(method="score"), plain.conf_int(method="score"))


@pytest.mark.parametrize("shift", [np.mean, np.min, lambda t: 0.01 * len(t), lambda t: t[0]])
def test_a_model_that_reads_other_rows_predicts_only_its_own(shift):
    found = fit(lambda p, t: decay(p, t - shift(t)), se=None)
    assert np.isfinite(found.predict()).all()
    with pytest.raises(jaxdt.DataError, match="depends on the other rows"):
        found.predict(T[:5])


FORMS = {
    "list": (lambda t: t.tolist(), decay),
    "series": (pd.Series, decay),
    "jax": (lambda t: jax.device_put(t.astype("f4")), decay),
    "frame": (
        lambda t: pd.DataFrame({"t": t, "note": "a", "gap": np.nan}),
        lambda p, x: decay(p, x.t),
    ),
    "frame's method": (lambda t: pd.DataFrame({"t": t}), lambda p, x: decay(p, x["t"].to_numpy())),
    "table": (lambda t: QTable({"t": t * units.h}), lambda p, x: decay(p, x["t"])),
    "nested": (lambda t: ({"t": list(t)}, 1.0), lambda p, x: decay(p, x[0]["t"] * x[1])),
    "rows of a matrix": (lambda t: np.array([t, 0 * t]), lambda p, x: decay(p, x[0] + x[1])),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_container_gives_the_same_fit_and_predictions(name, plain):
    wrap, model = FORMS[name]
    found = fit(model, wrap(T))
    np.testing.assert_allclose(found.params, plain.params, rtol=1e-4)
    np.testing.assert_allclose(found.predict(wrap(T[:3])), plain.predict(T[:3]), rtol=1e-4)


def test_new_rows_are_converted_to_the_fitted_units(plain):
    found = fit(x=T * units.h)
    np.testing.assert_allclose(found.predict([120.0] * units.min), plain.predict([2.0]))
    with pytest.raises(jaxdt.DataError, match="is in 'm' where 'h' is needed"):
        found.predict([1.0] * units.m)
    mixed = {"t": (T + 1) * units.h, "start": 60 * units.min}
    found = fit(lambda p, x: decay(p, (x["t"] - x["start"]).value), mixed)
    np.testing.assert_allclose(found.params, plain.params)
    with pytest.raises(jaxdt.DataError, match="fitted to 'h'"):
        found.predict(mixed | {"t": [60.0] * units.min})


def test_missing_values_that_the_model_reads_are_named():
    with pytest.raises(jaxdt.DataError, match=r"x\['t'\] is masked in row 3\b"):
        fit(lambda p, x: decay(p, x["t"]), {"t": np.ma.array(T, mask=np.arange(300) == 3)})
    x = {"t": T, "age": np.where(np.arange(300) == 3, np.nan, np.arange(300.0))}
    with pytest.warns(jaxdt.DataWarning, match=r"x\['age'\] is NaN in row 3\b"):
        fit(lambda p, x: decay(p, x["t"]) * jnp.where(x["age"] > 150, 1.01, 1), x, se=None)


def test_integers_do_not_overflow_and_still_index():
    rng = np.random.default_rng(0)
    t, site = rng.integers(0, 20, 600), rng.integers(0, 2, 600)
    rows, *rest = draw(np.arange(600), (0.01 + 0.01 * site) * t**2)

    def model(p, x):
        return p[x["site"]] * (x["t"] * 10**10) ** 2 / 1e20

    small = {"t": t[rows].astype("u1"), "site": site[rows].astype("i1")}
    found = fit(model, small, rest, [0.01, 0.01])
    linear = jaxdt.fit(np.eye(2)[site[rows]] * t[rows, None] ** 2, *rest, se=None)
    assert found.loss == pytest.approx(linear.loss, rel=1e-9)
    assert np.diff(found.predict({"t": [0, 10], "site": [1.0, 1.0]})) == pytest.approx(2, abs=0.3)
    with pytest.raises(jaxdt.DataError, match="index 2 is out of bounds"):
        found.predict({"t": [1, 1], "site": [1, 2]})
    with pytest.warns(jaxdt.DataWarning, match="index 2 is out of bounds"):
        fit(model, small | {"site": 2 * small["site"]}, rest, [0.01, 0.01], se=None)


def test_a_derivative_that_turns_nan_does_not_stop_the_search():
    dose = np.random.default_rng(0).choice([0, 0.1, 0.3, 1, 3, 10, 30], 600)
    x, *rest = draw(dose, 8 * dose**0.7 / (2**0.7 + dose**0.7))
    safe = fit(lambda p, d: 8 * d ** p[0] / (p[1] ** p[0] + d ** p[0]), x, rest, [1.0, 1.0])
    found = fit(lambda p, d: 8 - 8 / (1 + (d / p[1]) ** p[0]), x, rest, [1.0, 1.0])
    assert found.certified and found.params.iloc[0] < 0.9
    np.testing.assert_allclose(
        found.table()[["estimate", "se"]], safe.table()[["estimate", "se"]], 0.01
    )


def test_a_model_with_only_a_reverse_mode_derivative(plain):
    def solved(p, t):
        def one(end):
            path = odeint(lambda v, _, k: -k * v, p["size"], jnp.array([0, 1.0]), p["rate"] * end)
            return path[1]

        return jax.vmap(one)(t)

    found = fit(solved)
    assert found.certified
    np.testing.assert_allclose(found.params, plain.params, rtol=1e-4)
    np.testing.assert_allclose(found.bse, plain.bse, rtol=0.01)
    np.testing.assert_allclose(found.predict([2.0]), plain.predict([2.0]), rtol=1e-4)


@pytest.mark.parametrize("se", ["sandwich", "resample"])
def test_no_origin_or_unit_of_a_parameter_changes_its_standard_error(se):
    days = np.random.default_rng(0).uniform(-7, 7, 600)
    t, *rest = draw(days, 8 * np.exp(-0.5 * days**2))

    def errors(origin, unit):
        def peak(p, t):
            return p[0] * jnp.exp(-0.5 * ((t - p[1]) / p[2]) ** 2)

        start = [6.0, origin + 9.5 * unit, 1.3 * unit]
        found = fit(
            peak, (t + 10) * unit + origin, rest, start, se=se, n_resamples=100, bounds=(0, None)
        )
        assert found.certified and found.converged.all()
        return found.bse / [1, unit, unit], np.diff(found.conf_int(method="score")).T / [
            1,
            unit,
            unit,
        ]

    for other in (errors(2_460_000, 1), errors(1.8e9, 86_400)):
        np.testing.assert_allclose(np.vstack(other), np.vstack(errors(0, 1)), rtol=0.03)


@pytest.mark.filterwarnings("ignore:The estimate of .* is at a bound")
def test_a_restricted_fit_obeys_the_bounds():
    X, y, *limits = jaxdt.simulate(400, seed=1)
    X[:, 0] += X[:, 1]  # so that each coefficient would make up for the other
    held = jaxdt.fit(X, y, *limits, bounds={"x1": (None, -0.3)}, se=None)
    shift = -0.3 * X[:, 0]
    alone = jaxdt.fit(X[:, 1], y - shift, *(v - shift for v in limits), se=None)
    assert held.score_test("x2", held.params["x2"]).statistic < 0.01
    value = held.params["x2"] - 0.2
    assert held.score_test("x2", value).statistic == pytest.approx(
        alone.score_test("x1", value).statistic, rel=0.05
    )


def test_a_restricted_fit_finds_the_models_domain():
    rng = np.random.default_rng(0)
    x = np.append(0, rng.uniform(0, 10, 249))
    y = 1.5 * np.log(x + 1) + 1.5 * rng.normal(size=250)
    found, logs = (
        fit(lambda p, x, shift=shift: p[0] * jnp.log(x + shift(p[1])), x, [y], [1, 1], se=None)
        for shift in (lambda v: v, jnp.exp)
    )
    statistics = [each.score_test("params[0]", 1.07).statistic for each in (found, logs)]
    assert statistics[0] == pytest.approx(statistics[1], rel=0.1)


def test_a_restricted_fit_that_failed_is_no_rejection(monkeypatch):
    found = fit()
    monkeypatch.setattr(score_tests, "_UNFINISHED", 0.0)
    with pytest.raises(ValueError, match="could not be fitted under this hypothesis"):
        found.score_test("rate", 0.9)
    with pytest.warns(jaxdt.ConvergenceWarning, match="left open"):
        assert np.isinf(found.conf_int(method="score").to_numpy()).all()


def test_a_fit_works_under_the_callers_mesh(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_force_host_platform_device_count=2")
    code = """if True:
        import jax, jaxdt
        X, *rest = jaxdt.simulate(100)
        jax.set_mesh(jax.make_mesh((2,), ("r",)))
        found = jaxdt.fit_nonlinear(lambda p, X: X @ p, X, *rest, start=[0.0, 1.0], se=None)
        assert abs(found.predict(X[:2]) - found.predict()[:2]).max() < 1e-9
        assert jax.sharding.get_mesh().size == 2"""
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", code]).returncode == 0
