"""New rows take the road that the fitted ones took."""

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
from jaxdt._data.formula.to_sample import Source, formula_sample

TABLE = TRIAL.assign(
    site=pd.Categorical(np.arange(100) % 3 + 1, [3, 1, 2]),
    code=np.arange(100) % 3,
    days=(TRIAL.dose * 9000).astype("int16"),
    flag=TRIAL.arm == "new",
    other=np.arange(100) % 4 == 0,
    born=REGISTRY.birth,
)
SOME = [7, 3, 50]


def built(formula, table=TABLE, **more):
    sample, design, _ = formula_sample(f"y ~ {formula}", Source(table, "L", "R", **more))
    return sample.X, pickle.loads(pickle.dumps(design))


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
def test_a_few_rows_in_any_container_get_their_fitted_covariates(formula):
    X, design = built(formula)
    few = TABLE.iloc[SOME]
    for new in (
        few,
        few.to_dict("list"),
        few.convert_dtypes(),
        few.astype({"site": int}).convert_dtypes(dtype_backend="pyarrow"),
        few.astype({"site": float, "code": "category", "flag": int, "arm": "category"}),
        few.astype({"site": str, "born": str}),
        pl.from_pandas(few.astype({"site": "int8"})),
    ):
        np.testing.assert_allclose(design(new), X[SOME], atol=1e-12)
    np.testing.assert_allclose(design(TABLE.loc[7]), X[[7]], atol=1e-12)


def test_the_terms_are_computed_as_on_floats():
    X, _ = built("I(days**2) + I(flag + other) + I(dose - dose.mean()) + exp10(dose)")
    days, flags = TABLE.days.astype(float), TABLE.flag.astype(float) + TABLE.other
    expected = [days**2, flags, TABLE.dose - TABLE.dose.mean(), 10**TABLE.dose]
    np.testing.assert_allclose(X.T, expected)


def standardise(values):
    return (values - values.mean()) / values.std()


@pytest.mark.parametrize("term", ["dose.rank()", "np.cumsum(dose)", "standardise(dose)"])
def test_a_term_that_still_looks_at_other_rows_is_refused(term):
    _, design = built(term, context={"standardise": standardise})
    with pytest.raises(jaxdt.DataError, match="depends on the other rows"):
        design(TABLE)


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
        built(formula)[1](new)


def test_new_rows_are_converted_to_the_fitted_unit():
    table = QTable(
        {name: TRIAL[name].values for name in "yLR"} | {"dose": TRIAL.dose.values * units.g}
    )
    _, design = built("dose", table)
    np.testing.assert_allclose(design({"dose": [1500] * units.mg}), [[1.5]])
    with pytest.raises(jaxdt.DataError, match="is in 's' where 'g' is needed"):
        design({"dose": [1] * units.s})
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
