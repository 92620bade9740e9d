"""`fit_parametric` in use: row options, units, stored results, failures and the command."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from laws import table

import jaxdt

pytestmark = pytest.mark.slow


def fit(rows, formula="y ~ x", **options):
    return jaxdt.fit_parametric(formula, rows, "L", "R", **{"se": "sandwich", **options})


def test_the_three_kinds_of_standard_error_agree_where_the_model_holds():
    rows = table(n=1000)
    resampled, *others = (fit(rows, se=se) for se in ("auto", "sandwich", "information"))
    assert resampled.replicates.shape == (500, 3) and resampled.converged.all()
    for other in others:
        np.testing.assert_allclose(other.bse, resampled.bse, rtol=0.15)


def test_a_replicate_is_the_fit_under_its_weights():
    rows, W = table(), np.random.default_rng(0).exponential(size=(40, 300))
    found = fit(rows, se="resample", perturbations=W)
    expected = fit(rows, sample_weight=W[7]).params
    assert np.abs((found.replicates[7] - expected) / found.bse).max() < 0.02


def test_counts_clusters_and_where_describe_the_rows():
    rows = table().assign(k=lambda t: 1 + t.index % 3, g=lambda t: t.index)
    repeated = rows.loc[rows.index.repeat(rows.k)]
    counted, expanded = fit(rows, counts="k"), fit(repeated)
    np.testing.assert_allclose(counted.params, expanded.params, atol=1e-6)
    np.testing.assert_allclose(counted.bse, expanded.bse, rtol=0.01)
    assert (counted.nobs, counted.bic) == pytest.approx((expanded.nobs, expanded.bic))
    weighted, clustered = fit(rows, sample_weight="k"), fit(repeated, cluster="g")
    np.testing.assert_allclose(weighted.params, counted.params, atol=1e-6)
    np.testing.assert_allclose(weighted.bse, clustered.bse, rtol=0.01)
    for each in (weighted, clustered):
        np.testing.assert_allclose(each.conf_int(method="profile"), each.conf_int(), atol=0.03)
    assert fit(rows, where="k > 1").llf == pytest.approx(fit(rows.query("k > 1")).llf)


def test_other_units_and_another_order_change_nothing():
    rows = table()
    other = (rows * [1e-6, 1e9, 1e9, 1e9] + [2.0, 3e12, 3e12, 3e12]).iloc[::-1]
    found, expected = fit(other, se="resample"), fit(rows, se="resample")
    assert found.tvalues["x"] == pytest.approx(expected.tvalues["x"], rel=1e-3)
    assert found.llf == pytest.approx(expected.llf - 300 * np.log(1e9), abs=1e-4)


def test_a_result_outlives_its_inputs_and_a_pickle():
    rows = table().assign(g=lambda t: t.x > 0)
    found = fit(rows)

    def figures(result):
        return result.population("g"), result.conf_int(method="profile"), result.predict_mean()

    before, stored = figures(fit(rows)), pickle.dumps(found)
    rows.loc[:, "g"], rows.loc[:, "x"] = True, 0.0
    for result in (found, pickle.loads(stored)):
        for after, expected in zip(figures(result), before, strict=True):
            pd.testing.assert_frame_equal(after, expected)


def test_hazard_ratios_have_the_interval_of_the_delta_method():
    found = fit(table("weibull"), distribution="weibull")
    logs = found.derived(lambda p: {"x": -p["x"] / np.exp(p["log(scale)"])})
    expected = np.exp(logs[["estimate", "low", "high"]])
    np.testing.assert_allclose(found.hazard_ratios(), expected, rtol=1e-4)
    with pytest.raises(ValueError, match="proportional only"):
        fit(table()).hazard_ratios()


def test_a_likelihood_with_no_maximum_names_its_parameter_and_has_an_infinite_end():
    rows = table().assign(rare=lambda t: t.index < 4)
    with pytest.warns(jaxdt.IdentificationWarning, match="no maximum.*along rare"):
        found = jaxdt.fit_parametric("y ~ x + rare", rows, event=~rows.rare, se="information")
    ends = found.conf_int(method="profile").to_numpy()
    assert not found.success and ends[2, 1] == np.inf and np.isfinite(ends).sum() == 7
    assert "NOT a maximum" in found.summary() and np.isfinite(found.bse["x"])


@pytest.mark.filterwarnings("ignore:So little could")
def test_a_tail_alone_gives_a_ridge_and_no_bound_on_the_population():
    y = 1 + np.random.default_rng(1).normal(size=4000)
    with pytest.warns(jaxdt.IdentificationWarning, match="ridge along Intercept"):
        found = jaxdt.fit_parametric("y ~ 1", {"y": y[y > 3]}, lower=3, se="information")
    low, high = found.conf_int(method="profile").iloc[0]
    assert low < found.conf_int().iloc[0, 0] and low < 1 < high
    with pytest.warns(jaxdt.IdentificationWarning, match="No bound"):
        assert found.population().high.item() == np.inf


def test_the_check_finds_a_wrong_shape_and_an_unequal_spread():
    rows = table("gompertz", 3000)
    assert fit(rows, distribution="gompertz").check().pvalue.min() > 0.01
    rows = rows.assign(y=-np.random.default_rng(0).gumbel(size=3000), L=-np.inf, R=np.inf)
    assert fit(rows).check().pvalue["distribution"] < 1e-6
    rows["y"] = np.exp(0.3 * rows.x) * np.random.default_rng(0).normal(size=3000)
    assert fit(rows).check().pvalue["spread"] < 1e-6
    assert fit(rows, scale="~ x").check().pvalue["spread"] > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": "g"}, "strata.*formula"),
        ({"distribution": "cauchy"}, "Choose one of normal"),
        ({"distribution": "lognormal", "formula": "v ~ x"}, "not positive in row 5"),
        ({"distribution": "pareto", "scale": "~ x"}, "does not take scale="),
        ({"formula": "y ~ x - 1"}, "intercept"),
        ({"se": "information", "cluster": "g"}, "independent rows"),
        ({"formula": "interval(R, L) ~ x"}, "row"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(options, message):
    rows = table("lognormal").assign(
        g=lambda t: t.index % 50, v=lambda t: t.y.mask(t.index == 5, -1)
    )
    with pytest.raises(ValueError, match=message):
        jaxdt.fit_parametric(**{"formula": "y ~ x", "data": rows, **options})


def test_it_stands_beside_a_rank_fit_in_tables_and_plots():
    rows = table()
    fits = {"rank": jaxdt.fit_formula("y ~ x", rows, "L", "R"), "normal": fit(rows)}
    text = jaxdt.compare(fits).to_string()
    assert "AIC" in text and f"{fits['normal'].aic:.1f}"[:-2] in text
    assert [label.get_text() for label in jaxdt.plot.forest(fits).get_yticklabels()] == ["x"]
    fitted, npmle = (line.get_xydata() for line in jaxdt.plot.distribution(fits["normal"]).lines)
    assert np.abs(np.interp(npmle[:, 0], *fitted.T) - npmle[:, 1]).max() < 0.1


def test_the_command_gives_the_same_figures(command, tmp_path):
    (rows := table("weibull")).to_csv(path := tmp_path / "rows.csv", index=False)
    start = "fit", path, "y ~ x", "--lower", "L", "--upper", "R", "--se", "information"
    flags = "--distribution", "weibull", "--hazard-ratios", "--interval", "profile", "--check"
    expected = fit(rows, distribution="weibull", se="information")
    code, out, _ = command(*start, *flags, "--json")
    found = json.loads(out)
    assert code == 0 and found["llf"] == pytest.approx(expected.llf)
    assert f"{expected.hazard_ratios().high.item():.5f}"[:-1] in json.dumps(found["hazard_ratios"])
    code, out, _ = command(*start, "--distribution", "normal", "--scale", "~ x")
    assert code == 0 and "log(scale):x" in out
    for wrong in (["--given", "3"], ["--distribution", "normal", "--weight", "logrank"]):
        code, out, error = command(*start[:-2], *wrong)
        assert (code, out) == (2, "") and wrong[-2] in error


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
@pytest.mark.filterwarnings("ignore::jaxdt.ConvergenceWarning")
@pytest.mark.parametrize("distribution", ["normal", "weibull"])
def test_a_level_whose_only_row_is_at_a_limit_leaves_the_other_parameters_alone(distribution):
    rng = np.random.default_rng(1)
    born = rng.integers(1905, 1920, 4000)
    rows = pd.DataFrame({"born": born, "died": (born + 82.5 - 10 * rng.gumbel(size=4000)) // 1})
    rows = rows.query("1988 <= died <= 2005")
    options = {"lower": 1988, "upper": 2005, "distribution": distribution, "n_resamples": 200}
    expected = jaxdt.fit_parametric("died - born ~ 1", rows, **options, resolution=1)
    for side, year in enumerate([1988, 2005]):
        table = rows.assign(rare=rows.index == rows.index[rows.died == year][0])
        found = jaxdt.fit_parametric("died - born ~ rare", table, **options, resolution=1)
        # With no maximum, rounding decides whether an odd replicate stops in time.
        assert found.converged.mean() >= 0.98
        np.testing.assert_allclose(found.bse.drop("rare"), expected.bse, rtol=0.25)
        assert list(found.table().warning != "") == [False, True, False]
        assert list(np.isinf(found.conf_int(method="profile").loc["rare"])) == [not side, side]
        if not side:
            with pytest.raises(jaxdt.DataError, match=r"without bound.*pass resolution="):
                jaxdt.fit_parametric("died - born ~ rare", table, **options)
