import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import reference

import jaxdt
from jaxdt._data.formula.to_sample import Source, formula_sample

X, Y, LOWER, UPPER = reference.sample(100, 2, 0)
TABLE = pd.DataFrame(
    {
        "y": Y + 3,
        "L": LOWER + 3,
        "R": UPPER + 3,
        "x": X[:, 1],
        "arm": np.where(X[:, 0], "new", "control"),
    }
).assign(site=np.arange(100) % 3)


def sample(formula, table=TABLE, lower="L", upper="R", **more):
    return formula_sample(formula, Source(table, lower, upper, **more))[0]


@pytest.mark.parametrize("convert", [lambda t: t, pl.from_pandas, lambda t: t.to_dict("list")])
def test_a_formula_fits_what_the_arrays_do(convert):
    found = jaxdt.fit_formula("y ~ arm + x", convert(TABLE), "L", "R", n_resamples=20)
    expected = jaxdt.fit(X, Y, LOWER, UPPER, n_resamples=20)
    assert list(found.params.index) == ["arm[T.new]", "x"]
    np.testing.assert_allclose(found.replicates, expected.replicates, atol=1e-9)
    new = convert(TABLE.iloc[[5, 2]][["x", "arm"]])
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(found)).predict(new), found.predict()[[5, 2]]
    )
    with pytest.raises(jaxdt.DataError, match="other"):
        found.predict({"x": [0.0], "arm": ["other"]})


@pytest.mark.parametrize("intercept", ["", "0 +", "-1 +", "1 +"])
def test_factors_keep_a_reference_level(intercept):
    found = sample(f"y ~ {intercept} C(site) * x")
    assert found.names == ("C(site)[T.1]", "C(site)[T.2]", "x", "C(site)[T.1]:x", "C(site)[T.2]:x")
    np.testing.assert_array_equal(found.X[:, 4], (TABLE.site == 2) * TABLE.x)


def test_a_dot_leaves_out_the_response_and_limits():
    assert sample("y ~ .").names == ("x", "arm[T.new]", "site")


def test_awkward_names_and_own_functions():
    table = TABLE.rename(columns={"x": "dose (mg)", "y": "log", "site": "C"})
    found = sample(
        "log(log) ~ twice(`dose (mg)`) + Q('C')", table, context={"twice": lambda v: 2 * v}
    )
    np.testing.assert_allclose(found.X, np.c_[2 * TABLE.x, TABLE.site])


def test_a_column_does_not_hide_the_function_of_its_name():
    found = sample("y ~ I + I(I**2) + C(C)", TABLE.rename(columns={"x": "I", "site": "C"}))
    assert found.names == ("I", "I(I ** 2)", "C(C)[T.1]", "C(C)[T.2]")
    np.testing.assert_array_equal(found.X[:, 1], TABLE.x**2)


def test_rows_with_missing_values_are_dropped_and_counted():
    table = TABLE.assign(unused=np.nan)
    table.loc[3, "x"], table.loc[[3, 8], "L"], table.loc[9, "arm"] = np.nan, np.nan, None
    with pytest.warns(jaxdt.DataWarning, match=r"3 of 100 rows.*rows 3, 8, 9\..*inf"):
        found = sample("y ~ x + arm", table)
    np.testing.assert_array_equal(found.y, TABLE.y.drop([3, 8, 9]))


@pytest.mark.parametrize("convert", [lambda t: t, pl.from_pandas])
def test_a_wholly_empty_limit_is_no_limit(convert):
    with pytest.warns(jaxdt.DataWarning, match=r"R is empty in every row \(rows 0, 1"):
        assert (sample("y ~ x", convert(TABLE.assign(R=None))).upper == np.inf).all()


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ sit", {}, "Did you mean 'site'"),
        ("y ~ lg(x)", {}, r"calls lg\(\)"),
        ("y ~ x +", {}, "cannot be read"),
        ("y ~ x - nosuch", {}, "no column .nosuch."),
        ("y ~ I(x^2)", {}, r"Write \*\*"),
        ("y ~ C(np.floor(log(x)))", {}, "has no level in rows"),
        ("y ~ 1", {}, "no covariate"),
        ("y ~ x + log(y)", {}, "is the response"),
        ("y ~ log(x)", {}, r"log\(x\) is NaN in rows"),
        ("log(y - 3) ~ x", {}, "undefined"),
        ("y ~ arm + x", {"arm": "new"}, "arm is constant"),
        ("y ~ x", {"x": [*X[:99, 1].astype(str), "1.5 mg"]}, "not a number in row 99"),
        ("y ~ x", {"x": [[1, 2]] * 100}, "several values"),
        ("y ~ I(x > 1995)", {"x": pd.date_range("1990", periods=100)}, "a date beside a number"),
        ("y ~ x", {"x": 1j}, "complex"),
        ("y ~ x", {"x": np.nan}, "Every row has a missing value"),
        ("arm ~ x", {}, "arm is not a number"),
    ],
)
def test_mistakes_name_their_cause(formula, change, message):
    with pytest.raises(jaxdt.DataError, match=message):
        sample(formula, TABLE.assign(**change))


def test_an_unknown_option_is_refused():
    with pytest.raises(TypeError, match="no option 'weights'"):
        jaxdt.fit_formula("y ~ x", TABLE, weights="logrank")


@pytest.mark.parametrize(
    ("right", "names", "message"),
    [
        ("x + x^2", ["x"], r"x\^2 crosses x with itself.*I\(x\*\*2\)"),
        ("x**3", ["x"], r"I\(x\*\*3\)"),
        ("log(x + 9)^2", ["log(x + 9)"], r"I\(log\(x \+ 9\)\*\*2\)"),
        ("x*x", ["x"], r"I\(x\*\*2\)"),
        ("site + x:x", ["site", "x"], r"I\(x\*\*2\)"),
        ("x/site", ["x", "x:site"], r"nests.*I\(x / site\)"),
        ("x - site", ["x"], r"removes that term.*I\(x - site\)"),
    ],
)
def test_an_operator_that_does_nothing_is_pointed_out(right, names, message):
    with pytest.warns(jaxdt.DataWarning, match=message):
        found = sample(f"y ~ {right}")
    assert list(found.names) == names and list(found.record.warnings) == ["formula"]


def test_operators_that_do_something_are_not():
    assert sample("y ~ (x + site)^2 - site").names == ("x", "x:site")
    assert sample("y ~ . - arm - 1").names == ("x", "site")


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        ("y ~ a*b", "2,499"),
        ("y ~ x:C(number)", "99,999"),
        ("y ~ a + b + C(number % 5)", "102"),
        ("y ~ " + "*".join(f"I(x + {k})" for k in range(40)), "511"),
    ],
    ids=["interaction", "identifier", "sum", "terms"],
)
def test_too_many_coefficients_are_refused_before_any_is_built(formula, count, monkeypatch):
    monkeypatch.setattr("formulaic.ModelSpec.get_model_matrix", None)
    rng = np.random.default_rng(0)
    a, b = np.char.add("level ", rng.integers(50, size=(2, 100_000)).astype(str))
    y, x = rng.normal(size=(2, 100_000))
    with pytest.raises(jaxdt.DataError, match=f"{count} coefficients and the limit is 100"):
        jaxdt.fit_formula(formula, {"y": y, "x": x, "a": a, "b": b, "number": range(100_000)})


def test_exactly_as_many_coefficients_as_the_limit_are_accepted():
    rng, k = np.random.default_rng(0), np.arange(990)
    table = {"y": rng.normal(size=990), "x": rng.normal(size=990), "z": k, "a": k % 9, "b": k % 11}
    assert len(sample("y ~ C(a) * C(b) + x + z", table, None, None).names) == 100
