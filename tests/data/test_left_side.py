"""The left side of a formula is computed, and its limits follow it row by row."""

import datetime
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from tables import REGISTRY, SURVEY, TRIAL, sample

import jaxdt

TABLE = TRIAL.assign(y=TRIAL.y + 3, L=TRIAL.L + 3, R=TRIAL.R + 3, w=np.linspace(-1, 2, 100) + 0.005)
Y, L, R, W = (TABLE[name].to_numpy() for name in ("y", "L", "R", "w"))
INF = np.full(100, np.inf)


def windows(found):
    return np.array([found.y, found.lower, found.upper])


def positive(function, outside):
    """The lower limit's image, where the function needs a positive number."""
    return np.where(L > 0, function(np.abs(L)), outside)


EXPECTED = {
    "log(y)": (np.log(Y), positive(np.log, -INF), np.log(R)),
    "np.log10(y)": (np.log10(Y), positive(np.log10, -INF), np.log10(R)),
    "sqrt(y)": (Y**0.5, positive(np.sqrt, -INF), R**0.5),
    "I(y ** 2)": (Y**2, positive(np.square, -INF), R**2),
    "y ** 3": (Y**3, L**3, R**3),
    "(-y) ** 2": (Y**2, positive(np.square, -INF), R**2),
    "-y": (-Y, -R, -L),
    "{7 - sqrt(y)}": (7 - Y**0.5, 7 - R**0.5, 7 - positive(np.sqrt, -INF)),
    "-2.5 * log10(y / 3) + 1": [
        1 - 2.5 * v
        for v in (np.log10(Y / 3), np.log10(R / 3), positive(np.log10, -INF) - np.log10(3))
    ],
    "1 / y": (1 / Y, 1 / R, positive(np.reciprocal, INF)),
    "y ** -0.5": (Y**-0.5, R**-0.5, positive(lambda v: v**-0.5, INF)),
    "10 ** (-0.4 * y)": (10 ** (-0.4 * Y), 10 ** (-0.4 * R), 10 ** (-0.4 * L)),
    "exp10(y)": (10**Y, 10**L, 10**R),
    "y - w": (Y - W, L - W, R - W),
    "y + 2 * log(w + 2)": [v + 2 * np.log(W + 2) for v in (Y, L, R)],
    "y / w": (Y / W, np.where(W > 0, L, R) / W, np.where(W > 0, R, L) / W),
    "y + log(y)": (Y + np.log(Y), L + positive(np.log, -INF), R + np.log(R)),
    "log(y / (6.5 - y))": (
        np.log(Y / (6.5 - Y)),
        positive(lambda v: np.log(v / (6.5 - v)), -INF),
        np.where(R < 6.5, np.log(R / np.abs(6.5 - R)), INF),
    ),
}


@pytest.mark.parametrize("left", EXPECTED)
def test_the_limits_are_transformed_with_the_response(left):
    assert (L < 0).any() and (R > 6.5).any()
    np.testing.assert_allclose(windows(sample(f"{left} ~ dose", TABLE)), EXPECTED[left])


@pytest.mark.parametrize("left", ["sqrt(y)", "exp(y)", "1 / y", "y ** 2", "-y"])
def test_no_limit_stays_none(left):
    found = sample(f"{left} ~ dose", TABLE, None, np.inf)
    np.testing.assert_array_equal([found.lower, found.upper], [-INF, INF])


def test_a_number_as_a_limit_is_transformed_too():
    found = sample("log(y) ~ dose", TABLE, 0, 9)
    np.testing.assert_array_equal([found.lower, found.upper], [-INF, np.full(100, np.log(9))])


@pytest.mark.parametrize(
    ("left", "message"),
    [
        *(
            (left, "monotone")
            for left in (
                *("abs(y)", "sin(y)", "scale(y)", "y - np.mean(y)", "y // 1", "y > 3", "y * y"),
                *("y - log(y)", "(y - 3) ** 2", "1 / (y - 3)", "y * (w > 0)", "maximum(y, 3)"),
            )
        ),
        ("", "no response"),
        ("2", "names no column"),
        ("y - nosuch", "no column 'nosuch'"),
        ("y ^ 2", r"Write \*\*"),
        ("log(y - 3)", "undefined or infinite in rows"),
        ("y - arm", "arm is not a number"),
    ],
)
def test_any_other_left_side_is_refused(left, message):
    with pytest.raises(jaxdt.DataError, match=message):
        sample(f"{left} ~ dose", TABLE)


def test_awkward_names_on_the_left():
    for name in ("B-V", "lambda", "Sepal.Length", "2MASS J"):
        table = TABLE.rename(columns={"y": name})
        np.testing.assert_array_equal(sample(f"{name} ~ dose", table).y, Y)
        np.testing.assert_array_equal(sample(f"log(`{name}`) ~ dose", table).y, np.log(Y))
    dotted = TABLE.rename(columns={"y": "a.b", "w": "c.d"})
    found = sample("a.b - c.d ~ exp(c.d)", dotted)
    np.testing.assert_array_equal([found.y, found.X[:, 0]], [Y - W, np.exp(W)])
    assert found.names == ("exp(c.d)",)


def test_a_survey_is_fitted_from_its_magnitudes():
    t = SURVEY.assign(M=SURVEY.mag - SURVEY.DM)
    right = jaxdt.fit(np.log10(1 + t.z), t.M, 16 - t.DM, 19.5 - t.DM, se=None).params.item()
    for formula, *limits in (
        ("mag - DM ~ log10(1+z)", 16, 19.5),
        ("M ~ log10(1+z)", "16 - DM", "19.5 - DM"),
        ("mag - modulus(z) ~ log10(1+z)", "16", "min(19.5, 30 + z)"),
    ):
        context = {"modulus": lambda z: 43.2 + 5 * np.log10(z * (1 + z / 2))}
        found = jaxdt.fit_formula(formula, t, *limits, se=None, context=context)
        assert found.params.item() == pytest.approx(right)


def test_a_dot_leaves_out_the_columns_of_the_left_side_and_the_limits():
    assert sample("mag - DM ~ .", SURVEY, 16, 19.5).names == ("z",)
    table = SURVEY.assign(mag=SURVEY.mag - SURVEY.DM)
    assert sample("mag ~ .", table, "16 - DM", None).names == ("z",)


def test_a_gap_in_any_column_of_the_left_side_or_a_limit_drops_its_row():
    table = SURVEY.assign(DM=SURVEY.DM.mask(SURVEY.index == 4), depth=19.0)
    table.loc[7, "depth"] = np.nan
    with pytest.warns(jaxdt.DataWarning, match="DM: 1, depth: 1.*rows 4, 7"):
        found = sample("mag - DM ~ z", table, 16, "depth + 0.5")
    np.testing.assert_array_equal(found.upper, (19.5 - table.DM).drop([4, 7]))


START, END = pd.Timestamp("1999-01-01"), pd.Timestamp("2003-12-31")
AGES = np.array([(day - REGISTRY.birth).dt.days for day in (REGISTRY.diagnosis, START, END)])


def dated(change):
    return REGISTRY.assign(birth=change(REGISTRY.birth), diagnosis=change(REGISTRY.diagnosis))


@pytest.mark.parametrize(
    "table",
    [
        REGISTRY,
        pl.from_pandas(REGISTRY).with_columns(pl.col("birth", "diagnosis").cast(pl.Date)),
        REGISTRY.convert_dtypes(dtype_backend="pyarrow"),
        dated(lambda c: c.dt.date),
        dated(lambda c: c.astype(str).astype("category")),
        dated(lambda c: c.dt.as_unit("s")),
        dated(lambda c: c.dt.to_period("D")),
        dated(lambda c: c.dt.tz_localize("Asia/Tokyo")),
        dated(lambda c: c.dt.strftime("%Y-%m-%d")),
        dated(lambda c: c.dt.strftime("%d.%m.%Y")),
        {name: column.to_numpy() for name, column in dated(lambda c: c.dt.as_unit("ns")).items()},
    ],
)
def test_dates_in_any_container(table):
    found = sample("diagnosis - birth ~ sex", table, "1999-01-01", "2003-12-31")
    np.testing.assert_array_equal(windows(found), AGES)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        (START, np.datetime64("2003-12-31")),
        (datetime.date(1999, 1, 1), datetime.datetime(2003, 12, 31)),
        ("1/1/1999", "12/31/2003"),
        ("1 Jan 1999", "1999-01-01 + 1825"),
        (np.full(100, START.to_datetime64()), pd.Series([END] * 100)),
    ],
)
def test_a_date_as_a_limit(lower, upper):
    found = sample("log((diagnosis - birth) / 365.25) ~ sex", REGISTRY, lower, upper)
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(windows(found), np.log(AGES.clip(0) / 365.25))


@pytest.mark.parametrize("change", [lambda v: v, lambda v: v.astype(str), lambda v: v.dt.days])
def test_a_duration_is_in_days(change):
    table = REGISTRY.assign(age=change(REGISTRY.diagnosis - REGISTRY.birth))
    found = sample("age ~ sex + birth", table, "'1999-01-01' - birth", "2003-12-31 - birth")
    np.testing.assert_array_equal(windows(found), AGES)
    np.testing.assert_array_equal(np.diff(found.X[:, 1]), -np.diff(AGES[1]))
    assert (sample("age ~ sex", table, None, pd.Timedelta(weeks=900)).upper == 6300).all()


@pytest.mark.parametrize(
    ("formula", "lower", "upper", "message"),
    [
        ("diagnosis - birth ~ sex", 1999, 2003, "is a number, and diagnosis holds dates"),
        ("diagnosis - birth ~ sex", "01/02/1999", None, "day or the month first"),
        ("diagnosis - birth ~ sex", "1999-02-30", None, "not in the calendar"),
        ("diagnosis - birth ~ sex", "2000-01-01", None, r"1999-\d\d-\d\d is not in \[2000-01-01,"),
        ("diagnosis - birth ~ sex", "2003-12-31", "1999-01-01", "swapped"),
        ("birth - diagnosis ~ sex", START, END, "first column on the left, here birth"),
        ("diagnosis - birth ~ sex", None, "diagnosis - 0.5", "add 23:59:59"),
        ("diagnosis + birth ~ sex", None, None, "only be subtracted"),
        ("log(diagnosis) ~ sex", None, None, "uses a date as a number"),
        ("(diagnosis - birth).dt.days ~ sex", None, None, "is in days"),
    ],
)
def test_mistakes_with_dates_name_their_cause(formula, lower, upper, message):
    with pytest.raises(jaxdt.DataError, match=message):
        sample(formula, REGISTRY, lower, upper)


@pytest.mark.parametrize(
    ("formula", "lower", "upper", "message"),
    [
        ("mag ~ z", 19.5, 16, "swapped"),
        ("mag ~ z", None, 16, "swapped, with the lower one given as upper"),
        ("mag ~ z", 16000, 19500, r"another unit.*mag \* 1000"),
        ("mag ~ z", np.log(16), np.log(19.5), r"another scale.*log\(mag\)"),
        ("mag - DM ~ z", "16 - DM", "19.5 - DM", "on the scale of mag - DM. Give them on .* mag,"),
        ("mag ~ z", 16, 19.4, r"\(19.4\d+ is not in \[16, 19.4\]; .*Correct those rows"),
        ("mag ~ z", 16, SURVEY.mag.max() - 0.001, "rounded"),
        ("mag ~ z", "2003-12-31", None, "is a date, and mag holds numbers"),
        ("mag ~ z", "log(z - 1)", None, "undefined in rows"),
        ("mag ~ z", "16 17", None, "not a column, a number, a date or an expression"),
        ("mag ~ z", "16,5", None, "cannot be computed"),
    ],
)
def test_limits_that_do_not_fit_suggest_the_cause(formula, lower, upper, message):
    with pytest.raises(jaxdt.DataError, match=message):
        sample(formula, SURVEY, lower, upper)


def test_the_manuals_three_lines_run_as_written():
    page = (Path(__file__).parents[2] / "docs" / "data.md").read_text("utf-8")
    lines = page.split("```python\n")[1].split("```")[0].splitlines()
    tables = {"survey": SURVEY.assign(M=SURVEY.mag - SURVEY.DM), "registry": REGISTRY}
    with warnings.catch_warnings(action="ignore", category=jaxdt.IdentificationWarning):
        moved, stated, ages = (eval(line, {"jaxdt": jaxdt, **tables}) for line in lines)
    np.testing.assert_allclose(moved.params, stated.params)
    assert ages.nobs == 100


def test_a_date_outside_its_limits_is_shown_in_its_own_zone():
    seen = pd.date_range("2003-06-01 00:30", periods=100, freq="D", tz="Asia/Tokyo")
    with pytest.raises(jaxdt.DataError, match=r"2003-06-01 00:30:00 is not in \[2003-06-02, inf\]"):
        sample("seen ~ dose", TRIAL.assign(seen=seen), "2003-06-02", None)
