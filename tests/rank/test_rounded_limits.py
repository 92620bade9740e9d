"""A rounded response whose limits lie on its grid: it is noticed, and the remedy works."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import reference as ref
from tables import sample

import jaxdt
from jaxdt import DataError, IdentificationWarning
from jaxdt._rank.diagnostics.limit_sensitivity import net_ranks

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")]


def deaths(n=400, seed=0):
    """Deaths in a window of nine whole periods, where x adds 0.8 periods to a life."""
    rng = np.random.default_rng(seed)
    x, birth = rng.normal(size=4 * n), rng.uniform(0, 8, 4 * n)
    death = birth + 40 + 0.8 * x + 3.5 * rng.normal(size=4 * n)
    table = pd.DataFrame({"x": x, "born": birth, "a": birth // 1, "b": death // 1})
    return table[table.b.between(40, 48)][:n].reset_index(drop=True)


T = deaths()


def fit(formula, table=T, lower=40, upper=48, **options):
    return jaxdt.fit_formula(formula, table, lower, upper, **{"se": None, **options})


def advised(message):
    return json.loads(re.search(r'resolution=("[^"]+"|[\d.e-]*\d)', message)[1])


def dated(unit, size=1, change=lambda dates: dates):
    def convert(periods):
        dates = np.datetime64("1960", unit) + np.timedelta64(size, unit) * np.asarray(periods, int)
        return change(pd.Series(dates.astype("M8[s]")))

    return convert


SCALES = {
    "years": (lambda v: np.asarray(v) + 1900, 1, 1),
    "tenths in float32": (lambda v: (np.asarray(v) / 10).astype("f4"), 0.1, 0.1),
    "five years": (lambda v: 5 * np.asarray(v) + 2.5, 5, 5),
    "months as years": (lambda v: np.asarray(v) / 12, 1 / 12, 1 / 12),
    "months as years, printed": (lambda v: np.round(1990 + np.asarray(v) / 12, 2), 1 / 12, 1 / 12),
    "months as days": (
        dated("M", 1, lambda d: (d - d.iloc[0].floor("36500D")).dt.days),
        30.4,
        30.4,
    ),
    "days": (dated("D"), 1, 1),
    "weeks": (dated("D", 7), 7, 7),
    "weeks in Berlin": (
        dated("D", 7, lambda d: (d + pd.Timedelta(days=18263)).dt.tz_localize("CET")),
        7,
        7,
    ),
    "first of a month": (dated("M"), "month", 30.4),
    "middle of a month": (dated("M", 1, lambda d: d + pd.Timedelta(days=14)), "month", 30.4),
    "end of a month": (dated("M", 1, lambda d: d - pd.Timedelta(days=1)), "month", 30.4),
    "months in Tokyo": (dated("M", 1, lambda d: d.dt.tz_localize("Asia/Tokyo")), "month", 30.4),
    "quarters": (dated("M", 3), "quarter", 91.3),
    "half years": (dated("M", 6), "6 months", 182.6),
    "first of a year": (dated("Y"), "year", 365.25),
}


@pytest.fixture(scope="module")
def slope():
    return fit("b - a ~ x", resolution=1).params.item()


@pytest.mark.parametrize("name", SCALES)
def test_any_step_is_named_and_passing_it_removes_the_bias(name, slope):
    convert, step, width = SCALES[name]
    table, limits = T.assign(a=convert(T.a), b=convert(T.b)), list(convert([40, 48]))
    message = fit("b - a ~ x", table, *limits).warnings["rounding"]
    assert "is biased" in message
    assert advised(message) == (step if isinstance(step, str) else pytest.approx(step, rel=0.01))
    mended = fit("b - a ~ x", table, *limits, resolution=advised(message))
    assert mended.warnings == {} and mended.to_dict()["resolution"] == advised(message)
    assert mended.params.item() / width == pytest.approx(slope, abs=0.05)


def test_the_remedy_recovers_the_true_slope():
    table = deaths(20_000)
    given, mended = (fit("b - a ~ x", table, resolution=r, se="sandwich") for r in (None, 1))
    assert abs(mended.params.item() - 0.8) < 2.5 * mended.bse.item() < given.params.item() - 0.8


@pytest.mark.parametrize("left", ["log(b - a)", "sqrt(b - a)", "-(b - a) / 12", "b - born"])
def test_it_is_found_under_a_transform(left):
    with pytest.warns(IdentificationWarning, match=r"x is biased.*Pass resolution=1.$"):
        fit(f"{left} ~ x")


@pytest.mark.parametrize("birth", ["a", "born"])
def test_it_is_found_in_arrays_and_batches(birth):
    data = T.x, T.b - T[birth], 40 - T[birth], 48 - T[birth]
    assert advised(jaxdt.fit(*data, se=None).warnings["rounding"]) == 1
    assert jaxdt.fit(*data, se=None, resolution=1).warnings == {}
    batch = jaxdt.fit_batch(*(np.array([v, v]) for v in data), se=None)
    assert batch.status.tolist() == ["rounding"] * 2


def test_it_is_found_in_arrays_that_were_logged():
    found = jaxdt.fit(T.x, *np.log([T.b - T.a, 40 - T.a, 48 - T.a]), se=None)
    assert re.search(r"fit_formula.*log\(\).*resolution=1\.", found.warnings["rounding"])


def test_a_few_exact_values_do_not_hide_the_grid():
    table = T.assign(b=T.b.mask(T.index < 12, np.linspace(41, 47, 400)))
    assert advised(fit("b - a ~ x", table).warnings["rounding"]) == 1


def test_it_is_found_with_counts_strata_one_limit_or_too_fine_a_step():
    table = deaths(4000).assign(x=lambda t: t.x.round()).groupby(["x", "a", "b"]).size()
    table = table.reset_index(name="n")
    for options in ({}, {"strata": table.a % 2}, {"resolution": 0.25}):
        assert advised(fit("b - a ~ x", table, counts="n", **options).warnings["rounding"]) == 1
    assert "rounding" in fit("b - a ~ x", table.assign(n=9 * table.n), None, counts="n").warnings


def test_it_is_silent_where_it_would_change_little():
    assert "rounding" not in fit("b - a ~ x", T, 39.5, 48.5).warnings
    X, *rest = ref.sample(300, 1, 0)
    assert jaxdt.fit(X, *np.round(rest, 1), se=None).warnings == {}


def test_other_warnings_point_to_the_remedy():
    found = fit("b - a ~ x", bounds=(-0.3, 0.2))
    assert list(found.warnings) == ["bound"] and advised(found.warnings["bound"]) == 1


def test_options_that_refuse_the_remedy_get_another():
    weights = ref.gamma(2, 400)
    message = fit("b - a ~ x", se="auto", perturbations=weights).warnings["rounding"]
    assert "excludes perturbations" in message and "half a step (0.5)" in message
    assert (
        "rounding" not in fit("b - a ~ x", T, 39.5, 48.5, se="auto", perturbations=weights).warnings
    )


def test_dates_to_the_month_snap_as_month_numbers_do():
    rng = np.random.default_rng(6)
    x, start = rng.integers(0, 2, 500), rng.uniform(0, 36, 500)
    months = dated("M")
    table = {"x": x, "a": months(start), "b": months(start + 8 + 1.4 * x + rng.logistic(size=500))}
    assert advised(fit("b - a ~ x", table, None, None).warnings["lattice"]) == "month"


def test_a_calendar_limit_may_be_any_day_of_its_last_month():
    table = T.assign(a=dated("M")(T.a), b=dated("M")(T.b))
    first, last = (
        fit("b - a ~ x", table, "1963-05-01", end, resolution="months").params.item()
        for end in ("1964-01-01", "1964-01-31")
    )
    assert first == last


def test_a_period_needs_dates():
    with pytest.raises(DataError, match=r"needs dates.*resolution=1 if they count months"):
        fit("b - a ~ x", resolution="month")
    with pytest.raises(DataError, match="needs dates"):
        jaxdt.fit(T.x, T.b, resolution="year")


def test_the_command_names_a_flag_that_works(command, tmp_path):
    T.assign(a=dated("M")(T.a), b=dated("M")(T.b)).to_csv(path := tmp_path / "t.csv")
    call = (
        "fit",
        path,
        "b - a ~ x",
        "--lower",
        "1963-05-01",
        "--upper",
        "1964-01-01",
        "--se",
        "none",
    )
    assert "Pass --resolution month." in command(*call)[2]
    code, out, err = command(*call, "--resolution", "month", "--json")
    assert (code, err, json.loads(out)["resolution"]) == (0, "", "month")
    assert re.search("Resolution +month", command(*call, "--resolution", "month")[1])
    T.to_csv(path)
    assert "Pass --resolution 1." in command(*call[:3], "--lower", 40, "--upper", 48, *call[7:])[2]


def delays(n):
    rng = np.random.default_rng(0)
    x, onset = rng.integers(0, 2, 2 * n), rng.uniform(0, 20, 2 * n)
    seen = onset + np.exp(0.7 + 0.5 * x + 0.9 * rng.normal(size=2 * n))
    table = pd.DataFrame({"x": x, "onset": dated("D")(onset), "seen on": dated("D")(seen)})
    return table[seen < 20][:n]


def test_a_logged_delay_may_be_zero():
    table = delays(1500)
    assert (table["seen on"] == table.onset).mean() > 0.05
    for left, sign in (("log(`seen on` - onset)", 1), ("-log(`seen on` - onset)", -1)):
        found = fit(f"{left} ~ x", table, "onset", "1960-01-20", resolution=1, se="sandwich")
        assert abs(sign * found.params.item() - 0.5) < 2.5 * found.bse.item() < 0.2
        assert np.isfinite(found.resid).all() and found.warnings == {}
    with pytest.raises(DataError, match="undefined"):
        fit("log(`seen on` - onset - 1) ~ x", table, None, None, resolution=1)


@pytest.mark.parametrize("left", ["log(`seen on` - onset)", "np.log10((`seen on` - onset) / 7)"])
def test_each_remedy_for_a_zero_delay_works(left):
    table = delays(100)
    with pytest.raises(DataError) as caught:
        fit(f"{left} ~ x", table, None, "1960-01-20")
    message, days = str(caught.value), (table["seen on"] - table.onset).dt.days
    shifted, where = re.search(r'write (.*)\. To leave.*where="(.*)"', message).groups()
    assert fit(f"{left} ~ x", table, None, "1960-01-20", resolution=advised(message)).nobs == 100
    assert fit(f"{shifted} ~ x", table, None, "1960-01-20").nobs == 100
    found = sample(f"{left} ~ x", table, None, "1960-01-20", where=where)
    assert len(found.y) == (days > 0).sum() and found.lower == pytest.approx(found.y.min())


def test_the_npmle_and_tau_are_exact_on_one_grid_and_warn_off_it():
    table = deaths(3000)
    same, off = ([v - table[birth] for v in (table.b, 40, 48)] for birth in ("a", "born"))
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "The limits leave")
        jaxdt.npmle(*same)
        jaxdt.npmle(off[0], off[1] - 0.5, off[2] + 0.5)
    assert "half a step (0.5)" in jaxdt.npmle(*off).warnings["rounding"]
    test = jaxdt.tau_test(T.x, T.b - T.a, 40 - T.a, 48 - T.a, n_resamples=99)
    assert test.warnings == {}
    with pytest.warns(IdentificationWarning, match="slope is biased.*half a step.*resolution=1"):
        biased = test.estimate
    mended = jaxdt.tau_test(T.x, T.b - T.a, 39.5 - T.a, 48.5 - T.a, n_resamples=99)
    assert mended.estimate < biased and list(mended.warnings) == ["lattice"]
    trend = jaxdt.tau_test(T.born, T.b - T.born, 40 - T.born, 48 - T.born, n_resamples=99)
    assert "The test is biased" in trend.warnings["rounding"]


@pytest.mark.parametrize("n", [60, 700])
def test_the_ranks_behind_the_warning_match_a_sum_over_pairs(n):
    rng = np.random.default_rng(n)
    e, weights, stratum = rng.integers(0, 30, n) / 10, rng.uniform(1, 2, n), rng.integers(0, 3, n)
    low, high = e - rng.choice([0, 0.5, 1, np.inf], n), e + rng.choice([0, 0.3, np.inf], n)
    above = (e[:, None] > e) & (low[:, None] + 1e-9 < e) & (e[:, None] < high - 1e-9)
    above &= stratum[:, None] == stratum
    expected = above @ weights - weights @ above
    np.testing.assert_allclose(net_ranks(e, low, high, weights, stratum), expected, atol=1e-3)


def test_limits_that_were_rounded_too_get_a_remedy_that_removes_the_bias():
    X, *bounded = jaxdt.simulate(12_000, seed=3)
    y, lower, upper = np.round(2 * np.array(bounded))  # the true slope is now 2
    table = pd.DataFrame({"x": X[:, 1], "y": y, "lower": lower, "upper": upper})
    model = "y ~ x", table, "lower", "upper"
    assert "lower < y < upper" in fit(*model).warnings["rounding"]
    widened = fit(*model, resolution=1, se="sandwich")
    assert widened.params.item() < 2 - 4 * widened.bse.item()
    trimmed = fit(*model, resolution=1, where="lower < y < upper", se="sandwich")
    assert abs(trimmed.params.item() - 2) < 2.5 * trimmed.bse.item()
