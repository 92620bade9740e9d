"""A rounded response, and the warnings for data that the asymptotics do not reach."""

import json

import numpy as np
import pandas as pd
import pytest
import reference as ref

import jaxdt
from jaxdt import DataError, DataWarning, IdentificationWarning

pytestmark = pytest.mark.slow


def whole_years(n, seed, effect=0.4):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, 3 * n)
    y = np.round(10 + effect * x + 1.5 * rng.normal(size=3 * n))
    lower = rng.integers(5, 11, 3 * n)
    seen = np.flatnonzero((lower <= y) & (y <= lower + 6))[:n]
    return x[seen], y[seen], lower[seen], lower[seen] + 6


@pytest.mark.parametrize("se", ["resample", "sandwich", None])
def test_a_lattice_is_reported_with_its_remedy(se):
    with pytest.warns(IdentificationWarning) as caught:
        found = jaxdt.fit(*whole_years(1000, 0), se=se, n_resamples=50)
    assert found.check()["verdict"].str.contains("nothing to test.*resolution=").all()
    assert any(
        "x1 snaps to a lattice" in (m := str(w.message)) and "resolution=" in m for w in caught
    )


def test_a_fine_step_is_no_lattice():
    X, *rest = ref.sample(300, 2, 0)
    assert jaxdt.fit(X, *np.round(rest, 2), se=None).warnings == {}


def test_the_estimate_leaves_the_lattice_and_hardly_moves_with_the_seed():
    data = whole_years(3000, 1)
    fits = [jaxdt.fit(*data, resolution=1, seed=seed, se="sandwich") for seed in (0, 0, 1, 2, 3)]
    estimates, se = np.array([each.params.item() for each in fits]), fits[0].bse.item()
    assert estimates[0] == estimates[1] != estimates[2]
    assert np.ptp(estimates) < se / 4
    assert abs(estimates[0] - 0.4) < 2.5 * se < 0.25
    assert (fits[0].nobs, len(fits[0].resid), fits[0].to_dict()["resolution"]) == (3000, 3000, 1)


def test_it_is_the_minimum_for_rows_spread_evenly():
    x, y, lower, upper = whole_years(40, 2)
    spread = np.tile((np.arange(24) + 0.5) / 24 - 0.5, 40)
    X, y24, low, high = (np.repeat(v, 24) for v in (x[:, None], y, lower - 0.5, upper + 0.5))
    grid = np.arange(-1.5, 2.5, 1 / 24)
    want = grid[np.argmin([ref.loss(b, X, y24 + spread, low, high) for b in grid])]
    found = jaxdt.fit(x, y, lower, upper, resolution=1, se=None)
    assert found.params.item() == pytest.approx(want, abs=0.06)


def test_neither_order_nor_merging_nor_slack_in_the_limits_matters():
    x, y, lower, upper = whole_years(200, 3)
    want = jaxdt.fit(x, y, lower, upper, resolution=1, n_resamples=20).replicates
    rows, counts = np.unique(np.column_stack([x, y, lower, upper]), axis=0, return_counts=True)
    for data, options in [
        ((x[::-1], y[::-1], lower[::-1], upper[::-1]), {}),
        (rows.T, {"counts": counts}),
        ((x, y, lower - 0.7, upper + 0.2), {}),
    ]:
        found = jaxdt.fit(*data, resolution=1, n_resamples=20, **options)
        assert found.replicates == pytest.approx(want)


def test_limits_on_the_true_value_let_a_rounded_one_fall_just_outside():
    rng = np.random.default_rng(4)
    x, lower = rng.integers(0, 2, 2000), rng.uniform(-3, 0, 2000)
    y = 0.4 * x + rng.normal(size=2000)
    x, y, lower = (v[(lower <= y) & (y <= lower + 3)] for v in (x, y, lower))
    found = jaxdt.fit(x, y.round(), lower, lower + 3, resolution=1, se="sandwich")
    assert abs(found.params.item() - 0.4) < 2.5 * found.bse.item() < 0.3
    with pytest.raises(DataError, match="outside its limits"):
        jaxdt.fit(x, y.round(), lower + 1, lower + 3, resolution=1)


def test_the_step_follows_the_left_side(command, tmp_path):
    x, y, lower, upper = whole_years(600, 5)
    table = pd.DataFrame({"x": x, "age": y, "L": lower, "R": upper})
    plain = jaxdt.fit(x, y, lower, upper, resolution=1, se=None).params.item()
    months = jaxdt.fit_formula("-12 * age ~ x", table, "L", "R", resolution=1, se=None)
    assert months.params.item() == pytest.approx(-12 * plain, abs=0.5)
    table.to_csv(path := tmp_path / "t.csv")
    flags = "--lower", "L", "--upper", "R", "--resolution", 1, "--json"
    logged = json.loads(command("fit", path, "log(age) ~ x", *flags)[1])
    assert logged["params"]["x"] == pytest.approx(plain / y.mean(), rel=0.15)
    assert logged["warnings"] == {}
    chosen = jaxdt.lasso(x, y, lower, upper, resolution=1, alphas=0)
    assert chosen.path.item() == pytest.approx(plain, abs=0.01)


@pytest.mark.parametrize("step", [0, -1, np.nan, np.inf, "1", True, [1, 2]])
def test_a_bad_step_is_refused(step):
    with pytest.raises(DataError, match="one positive number"):
        jaxdt.fit(*whole_years(40, 6), resolution=step)


def test_a_step_on_another_scale_is_noticed():
    x, y, _, _ = whole_years(40, 7)
    with pytest.warns(DataWarning, match="does not lie on steps of 1"):
        jaxdt.fit(x, np.log(y) * 5, resolution=1, se=None)


@pytest.mark.parametrize("se", ["resample", "sandwich", None])
@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_rare_level_is_named(se, size):
    X, y, _, _ = ref.sample(70, 1, size)
    table = {"y": y, "x": X[:, 0], "flag": 1.0 * (np.arange(70) < size)}
    table["kind"] = np.where(table["flag"], "rare", np.array(["a", "b"])[np.arange(70) % 2])
    for term, name in (("flag", "flag"), ("kind", r"kind\[T.rare\]")):
        with pytest.warns(IdentificationWarning) as caught:
            found = jaxdt.fit_formula(f"y ~ {term}", table, se=se, n_resamples=20)
        assert found.warnings["few_rows"] in [str(w.message) for w in caught]
        assert pd.Series([found.warnings["few_rows"]]).str.contains(f"of {name} rests.*row").all()


def test_a_handful_of_events_is_named():
    X, y, _, _ = ref.sample(70, 1, 0)
    with pytest.warns(IdentificationWarning, match=r"uncensored rows \(row 4\)"):
        jaxdt.fit(X, y, event=np.arange(70) == 4, se=None, start=0)


def test_a_rare_reference_level_names_every_contrast_with_it():
    y, kind = ref.sample(70, 1, 0)[1], ["a", "a", *"bc" * 34]
    with pytest.warns(IdentificationWarning, match=r"kind\[T.b\], kind\[T.c\] rest .*rows 0, 1"):
        jaxdt.fit_formula("y ~ kind", {"y": y, "kind": kind}, se=None)
