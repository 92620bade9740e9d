"""A column's name never changes the fit, and conditions add up as numbers."""

import functools
import keyword
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from tables import LOWER, TRIAL, UPPER, X, Y

import jaxdt

PLAIN = TRIAL.assign(dose=TRIAL.dose - TRIAL.dose.min() + 1, keep=np.arange(100) >= 0)
NAMES = [
    *("0", "1", "2020", "1.5", "1e3", "-1", ".", "Intercept", "self", "lower", "upper", "event"),
    *("class", "lambda", "in", "None", "True", "I", "C", "Q", "np", "contr", "log", "center"),
    *("scale", "Treatment", "inf", "isna", "a b", " a", "a:b", "a+b", "a~b", "a|b", "a && b"),
    *("it's", 'a"b', "(a", "a]", "{a}", "{0}", "a\\", "a\nb", "50%", "#", "a`b", "2003-12-31"),
    *("log(y)", "a.b", "np.log", "\u00b5g", "\ufb01", "fi", "x\u00b2", "\u5e74\u9f62", "__a__"),
    *("_column_0", "_factor_0", "_factor_1", "_quoted0", "_fitted_0", "_as_count"),
]
# Each has two coefficients, so that all share one compiled program.
FORMULAS = [
    "{y} ~ {dose} + {arm}",
    "{y} ~ {dose}:{arm}",
    "2 * {y} ~ center({dose} / (1 + {dose})) + C({arm}, Treatment('new'))",
    "{y} - {dose} ~ scale(np.log({dose})) + C({arm}, contr.sum)",
    "{y} ~ I(log({dose}) - {dose}.mean()) + I(({arm} == 'new') + ({dose} > 2))",
]


def fit(formula, table=PLAIN, lower=LOWER, upper=UPPER, **options):
    return jaxdt.fit_formula(formula, table, lower, upper, se=None, **options)


@functools.cache
def plain_fit(formula):
    return fit(formula.format(y="y", dose="dose", arm="arm"))


def written(name, bare=False):
    if bare and name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


@pytest.mark.parametrize("first", range(len(NAMES)))
@pytest.mark.slow
def test_odd_names_give_the_fit_and_the_predictions_of_plain_ones(first):
    rng = np.random.default_rng(first)
    others = rng.permutation(NAMES[:first] + NAMES[first + 1 :])[:5].tolist()
    names = dict(zip(["dose", "arm", "y", "L", "R", "keep"], [NAMES[first], *others], strict=True))
    odd = PLAIN.rename(columns=names)
    for formula in rng.choice(FORMULAS, 2, replace=False):
        code = {plain: written(name, bare=rng.random() < 0.5) for plain, name in names.items()}
        expected = plain_fit(formula)
        found = fit(formula.format(**code), odd, names["L"], f"{code['R']} + 0", where=code["keep"])
        np.testing.assert_allclose(found.params, expected.params)
        np.testing.assert_allclose(found.predict(odd[:3]), expected.predict()[:3])
    used = odd[[names[plain] for plain in ("y", "dose", "arm")]]
    found = fit(f"{written(names['y'])} ~ .", used)
    assert list(found.params.index) == [names["dose"], f"{names['arm']}[T.new]"]
    np.testing.assert_allclose(found.predict(odd[:3]), plain_fit(FORMULAS[0]).predict()[:3])


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("`a b`:class", ["a b:class[control]", "a b:class[new]"]),
        ("log( `a b`*2 ) + C(`class`)", ["log(`a b` * 2)", "C(`class`)[T.new]"]),
        ('Q("a b") + {`a b`**2}', ["Q('a b')", "`a b` ** 2"]),
    ],
)
def test_coefficients_are_named_as_formulaic_names_them(right, names):
    table = PLAIN.rename(columns={"dose": "a b", "arm": "class"})
    assert list(fit(f"y ~ {right}", table).params.index) == names


def test_columns_that_are_numbered_stay_in_the_model():
    table, expected = pd.DataFrame(X).assign(y=Y), jaxdt.fit(X, Y, LOWER, UPPER, se=None)
    for formula in ("y ~ .", "y ~ `0` + `1`", "y ~ 0 + `0` + `1`"):
        np.testing.assert_allclose(fit(formula, table).params[["0", "1"]], expected.params)
    with pytest.warns(jaxdt.DataWarning, match="1 is a number. For the column, write `1`"):
        fit("y ~ `0` + 1", table)


def test_a_column_may_be_named_like_a_term():
    table = PLAIN.assign(**{"log(dose)": X[:, 0]})
    found = fit("y ~ `log(dose)` + `log(dose)`:log(dose)", table)
    expected = jaxdt.fit(
        X[:, :1] * np.c_[np.ones(100), np.log(PLAIN.dose)], Y, LOWER, UPPER, se=None
    )
    np.testing.assert_allclose(found.params, expected.params)
    with pytest.raises(jaxdt.DataError, match=re.escape("are named log(dose)")):
        fit("y ~ `log(dose)` + log(dose)", table)


def test_a_column_with_no_name_is_refused():
    with pytest.raises(jaxdt.DataError, match="Column 4 has no name"):
        fit("y ~ ``", PLAIN.rename(columns={"dose": ""}))


def test_a_level_that_formulaic_would_omit_is_refused():
    with pytest.raises(jaxdt.DataError, match="arm has the level '__other__'"):
        fit("y ~ arm", PLAIN.assign(arm=np.resize(["A", "B", "__other__"], 100)))


def test_a_transform_that_is_repeated_keeps_its_fitted_state():
    found = fit("y ~ arm + I(center(dose) * center(dose))")
    np.testing.assert_allclose(found.predict(PLAIN[:3]), found.predict()[:3])


HIGH, NEW = (PLAIN.dose > 2).astype(float), X[:, 0]


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I((dose > 2) + (arm == 'new'))", HIGH + NEW),
        ("I((dose > 2) - (arm == 'new'))", HIGH - NEW),
        ("I(-(dose > 2))", -HIGH),
        ("I((dose > 2) * (arm == 'new') + (dose > 2) + ~(dose > 2))", HIGH * NEW + 1),
        ("np.add(dose > 2, arm.isin(['new']))", HIGH + NEW),
        ("I((dose > 2).add(arm == 'new'))", HIGH + NEW),
        ("I(dose * ((dose > 2) + (arm == 'new')).mean())", PLAIN.dose * (HIGH + NEW).mean()),
        ("I((dose > 2) + (arm == 'new') == 2)", HIGH * NEW),
    ],
)
def test_a_sum_of_conditions_is_a_count(term, values):
    found, expected = fit(f"y ~ {term}"), jaxdt.fit(values, Y, LOWER, UPPER, se=None)
    np.testing.assert_allclose(found.params, expected.params)
    np.testing.assert_allclose(found.predict(PLAIN[:9]), expected.predict()[:9])


def test_it_is_a_count_on_the_left_in_limits_and_in_options():
    count, table = "((dose > 2) + (arm == 'new'))", PLAIN.assign(count=HIGH + NEW)
    found, expected = (
        fit(f"y - {c} ~ dose", table, f"L - {c}", where=f"{c} < 2", counts=f"1 + {c}")
        for c in (count, "count")
    )
    assert found.nobs == expected.nobs == (1 + table["count"])[table["count"] < 2].sum()
    np.testing.assert_allclose(found.resid, expected.resid)


def test_predicting_in_threads_leaves_the_warning_filters_alone():
    result, before = fit("y ~ C(arm) + scale(dose)"), list(warnings.filters)
    seen = []

    def noting(values):
        seen.append(list(warnings.filters))
        return values

    fit("y ~ noting(dose)", context={"noting": noting})
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(result.predict, [PLAIN] * 8):
            np.testing.assert_allclose(found, result.predict())
    assert seen and all(filters == before for filters in [*seen, warnings.filters])


def test_a_series_of_numbered_columns_is_a_row_or_a_column_as_the_model_needs():
    frame = TRIAL[["dose", "y", "L", "R"]].set_axis(range(4), axis=1)
    result = jaxdt.fit_formula("`1` ~ `0`", frame, "`2`", "`3`", se=None)
    np.testing.assert_allclose(result.predict(frame.loc[7]), result.predict()[7:8])
    np.testing.assert_allclose(result.predict(frame[0][5:]), result.predict()[5:])
    with pytest.raises(jaxdt.DataError, match=r"frame\.loc\[\[label\]\]"):
        result.predict(frame.loc[0])  # its name and its first label are both 0
    np.testing.assert_allclose(result.predict(frame.loc[[0]]), result.predict()[:1])
    np.testing.assert_allclose(result.predict(frame[[0]]), result.predict())
