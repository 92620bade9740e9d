"""Fits and distributions warn where the data cannot answer, and say so in their tables."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdt

slow = pytest.mark.slow


def registry(n, seed=0):
    rng = np.random.default_rng(seed)
    x, birth = rng.normal(0, 3, 8 * n), rng.uniform(1910, 1921, 8 * n)
    table = pd.DataFrame({"x": x, "birth": birth})
    table["death"] = birth + 80 + 0.5 * x + 10 * rng.normal(size=8 * n)
    table = table.query("1988 <= death < 2006")[:n]
    return table.assign(year=table.death // 1, age=(table.death - table.birth) // 1)


DEATHS = registry(1500)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options)


def deaths(table=DEATHS, formula="death - birth ~ x", lower=1988, upper=2006, **options):
    return quietly(jaxdt.fit_formula, formula, table, lower, upper, se=None, **options)


@slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": DEATHS.query("death < 2000")}, "death stops abruptly at 1999.9.*limit is 2006"),
        ({"where": "year >= 1994"}, "death stops abruptly at 1994.*lower limit is 1988"),
        ({"counts": "1 * (year < 2000)"}, "upper limit is 2006"),
        ({"sample_weight": "(year < 2000) * (1 + (x > 0))"}, "upper limit is 2006"),
        ({"where": "age >= 80"}, "death - birth stops abruptly at 80"),
        ({"upper": None}, "at 200[56].* no upper limit"),
        ({"formula": "year - birth ~ x", "upper": 2008, "resolution": 1}, "at 2005.* is 2008"),
        ({"formula": "-(death - birth) ~ x", "where": "year < 2000"}, "upper limit is 2006"),
    ],
)
def test_a_table_that_was_cut_is_noticed(arguments, message):
    assert pd.Series(deaths(**arguments).warnings["wide_limits"]).str.contains(message).item()


@slow
def test_the_right_limits_draw_no_warning_and_remove_the_bias():
    cut = DEATHS.query("death < 2000")
    assert not deaths().warnings and not deaths(cut, upper=2000).warnings
    assert not deaths(formula="year - birth ~ x", upper=2005, resolution=1).warnings
    assert not deaths(where="age >= 80 and death - birth >= 80").warnings
    assert deaths(cut).params.item() < 0.3 < deaths(cut, upper=2000).params.item()


@slow
def test_every_method_notices_a_cut_in_arrays():
    cut = DEATHS.query("death < 2000")
    x, rest = cut.x, (cut.death - cut.birth, 1988 - cut.birth, 2006 - cut.birth)
    for found in (
        quietly(jaxdt.fit, x, *rest, se=None),
        quietly(jaxdt.lasso, x, *rest, n_alphas=2),
        quietly(jaxdt.npmle, *rest),
        quietly(jaxdt.fit_nonlinear, lambda b, x: b * x, x, *rest, start=0.3, se=None),
    ):
        assert "upper limit of y is wider than the data" in found.warnings["wide_limits"]
    test = quietly(jaxdt.tau_test, x, *rest, method="normal")
    assert (
        quietly(lambda: test.estimate) < 0.3 and "stop abruptly 6.0" in test.warnings["wide_limits"]
    )


def test_a_cut_in_dates_is_given_as_a_date():
    dates = {k: pd.to_datetime((DEATHS[k] - 1970) * 365.25, unit="D") for k in ("birth", "death")}
    table = DEATHS.assign(**dates).query("year < 2000")
    found = deaths(table, lower="1987-12-31", upper="2006-01-02")
    assert "abruptly at 1999-12-" in found.warnings["wide_limits"]


def pareto(n, seed):
    rng = np.random.default_rng(seed)
    return rng.integers(0, 20, n) * 1.0, np.log(500) + rng.exponential(1 / 1.3, n)


@slow
@pytest.mark.parametrize("form", ["plain", "magnitudes", "two limits", "censored", "rounded"])
def test_an_exponential_tail_is_named(form):
    (x, y), limit = pareto(2200, 0), np.log(500)
    arguments, options = {
        "plain": ((x, y, limit), {}),
        "magnitudes": ((x, -2.5 * y + x, None, -2.5 * limit + x), {}),
        "two limits": ((x[y < 9], y[y < 9], limit, 9), {}),
        "censored": ((x, np.minimum(y, 8), limit), {"event": y < 8}),
        "rounded": ((x, (y - limit) // 0.25, 0), {"resolution": 1}),
    }[form]
    found = quietly(jaxdt.fit, *arguments, se="sandwich", **options)
    assert "Pareto" in found.warnings["exponential_tail"]
    assert "exponential_tail" in found.table()["warning"].item()


def test_a_tail_that_bends_identifies_the_slope():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, 2000)
    y = 0.5 * x + rng.normal(size=2000)
    assert not jaxdt.fit(x[y > 0], y[y > 0], 0, se=None).warnings


@pytest.fixture(scope="module")
def doubted():
    X, *rest = jaxdt.simulate(400, seed=1)
    rare = np.arange(400) < 3
    return quietly(jaxdt.fit, pd.DataFrame({"dose": X[:, 1], "rare": rare}), *rest, n_resamples=100)


@slow
def test_tables_mark_what_was_warned_against(doubted):
    table, score = doubted.table(), doubted.conf_int(method="score")
    assert table["warning"]["dose"] == "" and "few_rows" in table["warning"]["rare"]
    np.testing.assert_array_equal(table[["low", "high"]], doubted.conf_int())
    np.testing.assert_array_equal(table.loc["rare", ["score_low", "score_high"]], score.loc["rare"])
    assert np.isnan(table["score_low"]["dose"]) and list(doubted.to_dict()["warned_against"]) == [
        "rare"
    ]
    lines = {line.split(" ")[0]: line for line in doubted.summary().splitlines()}
    assert (lines["dose"].count("*"), lines["rare"].count("*")) == (0, 4)
    assert "few\\_rows" in table.to_latex() and "few_rows" in table.to_markdown()
    assert ("a", "score_low") in jaxdt.compare({"a": doubted})
    assert ("a", "warning") not in jaxdt.compare({"a": doubted}, ["estimate"])


@slow
def test_plots_mark_what_was_warned_against(doubted):
    def legend(ax):
        return " ".join(text.get_text() for text in ax.get_legend().get_texts())

    for ax in (jaxdt.plot.forest(doubted), jaxdt.plot.replicates(doubted)[1]):
        assert "may not hold" in legend(ax) and "score interval" in legend(ax)
    assert "may not hold" not in legend(jaxdt.plot.replicates(doubted)[0])
    assert "may not hold" in legend(jaxdt.plot.data(doubted))


def test_the_npmle_warns_once_of_a_tail_that_no_window_reaches():
    from astropy.units import day

    rng = np.random.default_rng(0)
    delay, upper = rng.lognormal(np.log(10), 0.6, 2000), rng.uniform(0, 12, 2000)
    seen = delay <= upper
    with pytest.warns(
        jaxdt.IdentificationWarning, match=r"upper tail of y .* to 11\.\d+ d"
    ) as caught:
        found = jaxdt.npmle(delay[seen] * day, 0 * day, upper[seen] * day)
        found.bands(n_resamples=20), found.quantile(0.5), found.summary()
    assert len(caught) == 1
    seen = delay <= 10 * upper
    assert not jaxdt.npmle(delay[seen], 0, 10 * upper[seen]).warnings


@slow
@pytest.mark.parametrize("se", ["sandwich", None])
def test_the_bands_of_the_errors_allow_for_the_slopes(se):
    covered = np.zeros(2)
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = rng.uniform(2, 4, 200)
        y, lower = x + rng.normal(size=200), x + rng.uniform(-4, 0, 200)
        found = quietly(jaxdt.fit, x[y >= lower], y[y >= lower], lower[y >= lower], se=se)
        band = quietly(found.error_distribution).bands(0.2, at=[0, 1], n_resamples=200)
        truth = stats.norm.cdf([0, 1])
        covered += (band["lower"] <= truth) & (truth <= band["upper"])
    assert all(stats.binomtest(int(k), 60, 0.8).pvalue > 0.01 for k in covered)


@slow
@pytest.mark.filterwarnings("ignore:The windows leave")
def test_selection_probabilities_are_right_or_warn_of_rounding():
    rng = np.random.default_rng(0)
    onset, x = rng.uniform(0, 30, 6000), rng.integers(0, 2, 6000)
    report = onset + 1.5 * np.exp(0.3 * x + 0.6 * rng.normal(size=6000))
    table = pd.DataFrame({"onset": onset // 1, "report": report // 1, "x": x}).query("report < 30")
    found = quietly(jaxdt.fit_formula, "log(report - onset) ~ x", table, upper=29, resolution=1)
    with pytest.warns(jaxdt.IdentificationWarning, match="comes from one step"):
        found.selection_probabilities()
    found = deaths(formula="year - birth ~ x", upper=2005, resolution=1)
    exact = deaths().selection_probabilities()
    np.testing.assert_allclose(found.selection_probabilities(), exact, rtol=0.1)


def test_the_tau_tests_slope_warns_of_a_lattice():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 1000)
    y = 0.3 * x + 1.5 * rng.normal(size=1000)
    with pytest.warns(jaxdt.IdentificationWarning, match="snaps to a lattice.*use fit"):
        assert jaxdt.tau_test(x, y.round(), method="normal").estimate == pytest.approx(0, abs=0.01)
    assert jaxdt.tau_test(x, y.round(2), method="normal").estimate == pytest.approx(0.3, abs=0.2)


@slow
def test_residuals_of_different_strata_make_no_lattice():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        x, strata = rng.normal(size=100), rng.integers(0, 90, 100)
        options = {"strata": strata, "sample_weight": rng.lognormal(0, 0.6, 100), "se": None}
        assert "lattice" not in quietly(jaxdt.fit, x, x + rng.normal(size=100), **options).warnings


@pytest.mark.filterwarnings("ignore:The windows leave")
def test_a_level_given_as_alpha_warns_once():
    found = quietly(jaxdt.fit, *(v[..., 1] if v.ndim > 1 else v for v in jaxdt.simulate(300)))
    for call in (
        found.conf_int,
        found.summary,
        found.to_dict,
        lambda alpha: found.predict_interval([1.0], alpha=alpha),
        lambda alpha: jaxdt.compare([found, found], alpha=alpha),
        lambda alpha: jaxdt.plot.overview(found, alpha=alpha),
    ):
        with pytest.warns(jaxdt.DataWarning, match="a 5% interval.*give 0.05") as caught:
            call(0.95)
        assert [w.category for w in caught].count(jaxdt.DataWarning) == 1


@slow
def test_the_summary_says_whether_the_minimum_was_proved():
    found = jaxdt.fit(*jaxdt.simulate(400, seed=1), n_resamples=20)
    assert found.proved and "minimum, proved" in found.summary() and "all proved" in found.summary()
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 2)), rng.integers(0, 4, 400)  # thousands of pairs tie at zero
    lower = y - rng.integers(0, 3, 400)
    found = quietly(jaxdt.fit, X, y, lower, lower + 2, se=None)
    assert found.certified and not found.proved and not found.to_dict()["proved"]
    assert "which is no proof" in found.summary()
