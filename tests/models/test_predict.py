"""New rows are read and transformed as the fitted ones were."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from astropy import units
from astropy.table import QTable
from tables import REGISTRY, TRIAL

import jaxdt

# Most of these models are wrong on purpose. Only how their terms are computed matters here.
pytestmark = pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")

TABLE = TRIAL.assign(
    site=pd.Categorical(np.arange(100) % 3 + 1, [3, 1, 2]),
    code=np.arange(100) % 3,
    days=(TRIAL.dose * 9000).astype("int16"),
    flag=TRIAL.arm == "new",
    other=np.arange(100) % 4 == 0,
    born=REGISTRY.birth,
)
SOME = [7, 3, 50]


def fitted(formula, table=TABLE, **more):
    result = jaxdt.fit_formula(f"y ~ {formula}", table, "L", "R", se=None, **more)
    assert result.params.all()  # a zero coefficient would hide a wrong covariate
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize(
    "formula",
    [
        *("site * dose", "C(code) + arm", "C(site, contr.sum)", "I(days**2) + flag", "C(flag)"),
        *("I(dose - dose.mean())", "I(dose / np.std(dose)):arm", "I(dose > dose.median())"),
        *("bs(dose, knots=np.quantile(dose, [0.4, 0.6]))", "scale(days) + poly(dose, 2)"),
        *(
            "born + np.where(arm == 'new', dose, 0)",
            "C(born.dt.year // 5)",
            "I(born > '1995-06-01')",
            "I((born - born.min()).dt.days)",
            "I(born - born.min())",
        ),
    ],
)
@pytest.mark.slow
def test_a_few_rows_in_any_container_get_their_fitted_covariates(formula):
    result = fitted(formula)
    few, expected = TABLE.iloc[SOME], result.predict()
    for new in (
        few,
        few.to_dict("list"),
        few.convert_dtypes(),
        few.astype({"site": int}).convert_dtypes(dtype_backend="pyarrow"),
        few.astype({"site": float, "code": "category", "flag": int, "arm": "category"}),
        few.astype({"site": str, "born": str}),
        pl.from_pandas(few.astype({"site": "int8"})),
    ):
        np.testing.assert_allclose(result.predict(new), expected[SOME], atol=1e-12)
    np.testing.assert_allclose(result.predict(TABLE.loc[7]), expected[[7]], atol=1e-12)


@pytest.mark.slow
def test_the_terms_are_computed_as_on_floats():
    result = fitted("I(days**2) + I(flag + other) + I(dose - dose.mean()) + exp10(dose)")
    days, flags = TABLE.days.astype(float), TABLE.flag.astype(float) + TABLE.other
    expected = [days**2, flags, TABLE.dose - TABLE.dose.mean(), 10**TABLE.dose]
    np.testing.assert_allclose(
        result.resid, TABLE.y - result.params.to_numpy() @ np.array(expected)
    )


def standardise(values):
    return (values - values.mean()) / values.std()


@pytest.mark.parametrize("term", ["dose.rank()", "np.cumsum(dose)", "standardise(dose)"])
def test_a_term_that_still_looks_at_other_rows_is_refused(term):
    result = fitted(term, context={"standardise": standardise})
    with pytest.raises(jaxdt.DataError, match="depends on the other rows"):
        result.predict(TABLE)


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("site", {"site": [1, 4]}, "4.*Use only the levels"),
        ("C(code)", {"code": [0.5]}, "Use only the levels"),
        ("arm", {"arm": ["new", "."]}, "arm is missing in row 1"),
        ("arm", {"arm": ["#REF!"]}, "spreadsheet error"),
        ("dose", {"dose": np.ma.array([1, 2], mask=[1, 0])}, "dose is missing in row 0"),
        ("dose", {"dose": ["1", "high"]}, "not a number in row 1"),
        ("log(dose + 9)", {"dose": [-10]}, "is NaN in row 0"),
        ("flag", {"flag": [2]}, "not true or false"),
        ("born", {"born": [1990]}, "holds numbers, and the model was fitted to dates"),
    ],
)
def test_new_rows_that_cannot_be_read_alike_are_refused(formula, new, message):
    with pytest.raises(jaxdt.DataError, match=message):
        fitted(formula).predict(new)


def test_new_rows_are_converted_to_the_fitted_unit():
    table = QTable(
        {name: TRIAL[name].values for name in "yLR"} | {"dose": TRIAL.dose.values * units.g}
    )
    result = fitted("dose", table)
    np.testing.assert_allclose(
        result.predict({"dose": [1500] * units.mg}), result.intercept + 1.5 * result.params
    )
    with pytest.raises(jaxdt.DataError, match="is in 's' where 'g' is needed"):
        result.predict({"dose": [1] * units.s})
    result = jaxdt.fit(table["dose"], TRIAL.y, TRIAL.L, TRIAL.R, se=None)
    assert result.predict([1500] * units.mg) == pytest.approx(result.predict([1.5]))


def test_the_command_predicts_from_a_file_that_reads_differently(command, tmp_path):
    """In the second file every level is a number, and one row holds the stated code."""
    table = TRIAL.assign(arm=np.where(TRIAL.arm == "new", "01", "1b"))
    table.to_csv(fitted := tmp_path / "fitted.csv", index=False)
    (new := tmp_path / "new.csv").write_text("Arm;DOSE\n01;0,5\n01;1,5\n")
    call = "fit", fitted, "y ~ C(arm) + dose", "--lower", "L", "--upper", "R", "--se", "none"
    code, out, _ = command(*call, "--predict", new, "--json")
    plain = jaxdt.fit(np.c_[TRIAL.arm != "new", TRIAL.dose], TRIAL.y, TRIAL.L, TRIAL.R, se=None)
    found = json.loads(out)["predictions"]["values"]
    np.testing.assert_allclose(found, plain.predict([[0, 0.5], [0, 1.5]], [0.5]))
    new.write_text("arm,dose\n01,-99\n")
    code, _, err = command(*call, "--predict", new, "--missing", "-99")
    assert code == 2 and "dose is missing in line 2" in err
