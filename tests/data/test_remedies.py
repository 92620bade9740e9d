"""The remedy that a message about a formula or an expression suggests works when it is followed."""

import re

import numpy as np
import pandas as pd
import pytest
from tables import LOWER, TRIAL, UPPER, X, Y

import jaxdt

DAY = pd.Timestamp("2000-01-01") + pd.to_timedelta(np.arange(100), "D")
TABLE = TRIAL.assign(
    day=DAY,
    site=np.arange(100) % 3,
    **{
        "dose mg": TRIAL.dose + 9,
        "lambda": np.linspace(1, 2, 100),
        "class": np.tile(["1", "2", "2", "2", "3a"], 20),
        "wait time": np.tile(["1 day", "2 days"], 50),
        "vital status": np.where(np.arange(100) % 10, 12345678, 1),
    },
)


def fit(formula="y ~ dose", table=TABLE, lower="L", upper="R", **options):
    return jaxdt.fit_formula(formula, table, lower, upper, se=None, **options)


def suggestion(message, pattern):
    found = re.search(pattern, str(message))
    assert found, message
    return found[1]


@pytest.mark.parametrize(
    ("right", "meant"),
    [
        ("`dose mg`^2", TABLE["dose mg"] ** 2),
        ("lambda*lambda", TABLE["lambda"] ** 2),
        ("{dose + lambda_}^2", (TABLE.dose + TABLE["lambda"]) ** 2),
        ("(dose:lambda)^2", (TABLE.dose * TABLE["lambda"]) ** 2),
        ("`dose mg`/lambda", TABLE["dose mg"] / TABLE["lambda"]),
        ("`dose mg` - lambda", TABLE["dose mg"] - TABLE["lambda"]),
        ("-lambda + dose", -TABLE["lambda"]),
    ],
)
def test_the_arithmetic_that_a_warning_offers(right, meant):
    table = TABLE.assign(lambda_=TABLE["lambda"])
    with pytest.warns(jaxdt.DataWarning) as caught:
        fit(f"y ~ {right}", table)
    found = fit(f"y ~ {suggestion(caught[0].message, r'rite (I[(].*[)])[.]')}", table)
    np.testing.assert_allclose(found.params, jaxdt.fit(meant, Y, LOWER, UPPER, se=None).params)


def test_no_power_is_offered_for_a_factor():
    with pytest.warns(jaxdt.DataWarning, match=r"which is just arm\.$"):
        fit("y ~ arm^2")


def test_the_factor_that_a_message_offers():
    with pytest.raises(jaxdt.DataError) as refusal:
        fit("y ~ class")
    found = fit("y ~ " + suggestion(refusal.value, r"write (C\(.*?\))"))
    assert list(found.params.index) == ["C(`class`)[T.2]", "C(`class`)[T.3a]"]
    with pytest.warns(jaxdt.DataWarning) as caught:
        expected = fit("y ~ `wait time`")
    found = fit("y ~ " + suggestion(caught[0].message, r"write (C\(.*?\))"))
    np.testing.assert_allclose(found.params, expected.params)


def test_the_missing_code_that_a_warning_offers():
    table = TABLE.assign(arm=TABLE.arm.mask(TABLE.index % 10 == 0, "?"))
    with pytest.warns(jaxdt.DataWarning) as caught:
        fit("y ~ arm", table)
    with pytest.warns(jaxdt.DataWarning, match="Dropped 10 of 100"):
        assert (
            fit("y ~ arm", table, missing=suggestion(caught[0].message, 'missing="(.*?)"')).nobs
            == 90
        )


@pytest.mark.parametrize("event", ["vital status", "`vital status` + 1"])
def test_the_status_that_a_message_offers(event):
    with pytest.raises(jaxdt.DataError) as refusal:
        fit(upper=None, event=event)
    condition = suggestion(refusal.value, 'event="(.*)"')
    found = fit(upper=None, event=condition.replace("CODE", str(12345678 + ("+" in event))))
    expected = jaxdt.fit(X[:, 1], Y, LOWER, event=TABLE["vital status"] > 1, se=None)
    np.testing.assert_allclose(found.params, expected.params)


@pytest.mark.parametrize(
    ("mistake", "advice", "followed"),
    [
        ({"formula": "y ~ log(lambda)"}, "Python keywords", {"formula": "y ~ log(`lambda`)"}),
        ({"formula": "y ~ dose mg"}, "`backticks`", {"formula": "y ~ `dose mg`"}),
        ({"formula": "y ~ I(dose^2)"}, "Write **", {"formula": "y ~ I(dose**2)"}),
        ({"formula": "y ~ tanh(dose)"}, "np.name()", {"formula": "y ~ np.tanh(dose)"}),
        ({"formula": "y ~ f(dose)"}, "context=", {"formula": "y ~ f(dose)", "context": {"f": abs}}),
        (
            {"formula": "y - f(dose) ~ arm"},
            "other columns may be passed in context=",
            {"formula": "y - f(dose) ~ arm", "context": {"f": abs}},
        ),
        (
            {"formula": "y ~ I(day > 2000)"},
            "Write dates as '2003-12-31'",
            {"formula": "y ~ I(day > '2000-02-15')"},
        ),
        ({"lower": "L - dose mg"}, "`backticks`", {"lower": "L - `dose mg`"}),
        ({"lower": "-3,5"}, "decimal point", {"lower": "-3.5"}),
        (
            {"lower": "L - day / 9"},
            "Subtract another date",
            {"lower": "L - (day - '2000-01-01') / 9"},
        ),
        ({"lower": "L - dose.abs()"}, "np.name()", {"lower": "L - np.abs(dose)"}),
        ({"where": "site = site"}, "Compare with ==", {"where": "site == site"}),
        ({"where": "site"}, "Compare it with something", {"where": "site >= 0"}),
        ({"where": "arm >= 'control'"}, "Use in", {"where": "arm in ['control', 'new']"}),
        ({"where": "site in 1"}, "[1, 2]", {"where": "site in [0, 1, 2]"}),
        ({"where": "dose is not None"}, "isna()", {"where": "not isna(dose)"}),
        (
            {"lower": "L - k", "context": {"k": [1] * 100}},
            "Make it a column",
            {"lower": "L - k", "table": TABLE.assign(k=1)},
        ),
        (
            {"lower": TABLE.L.set_axis(TABLE.index + 1)},
            "pass a NumPy array",
            {"lower": TABLE.L.to_numpy()},
        ),
    ],
)
def test_advice_in_words(mistake, advice, followed):
    with pytest.raises(jaxdt.DataError, match=re.escape(advice)):
        fit(**mistake)
    assert fit(**followed).nobs == 100


def test_a_term_that_depends_on_other_rows_predicts_as_a_column():
    result, table = fit("y ~ dose.rank()"), TABLE.assign(rank=TABLE.dose.rank())
    with pytest.raises(jaxdt.DataError, match="Compute it as a column"):
        result.predict(TABLE[:3])
    np.testing.assert_allclose(fit("y ~ rank", table).predict(table[:3]), result.predict()[:3])


@pytest.mark.parametrize("options", [{"formula": "y ~ C(code)"}, {"strata": "code"}])
def test_codes_that_were_read_as_one_number(options, tmp_path):
    TRIAL.assign(code=np.tile(["8140.1", "8140.10"], 50)).to_csv(file := tmp_path / "t.csv")
    with pytest.raises(jaxdt.DataError, match=re.escape("text=['code']")):
        fit(table=jaxdt.read(file), **options)
    expected = fit(table=TRIAL.assign(code=np.tile([0, 1], 50)), **options)
    found = fit(table=jaxdt.read(file, text=["code"]), **options)
    np.testing.assert_allclose(found.params, expected.params)
