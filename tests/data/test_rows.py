"""Choosing rows, and the result's account of what was fitted."""

import json

import numpy as np
import pandas as pd
import pytest
from tables import REGISTRY, TRIAL, assert_same, sample

import jaxdt

TABLE = TRIAL.assign(
    k=np.arange(100), born=REGISTRY.birth, z=(np.arange(100) % 10 / 10).astype("f4")
)
K, NEW = TABLE.k, TABLE.arm == "new"


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("arm == 'new'", NEW),
        ("10 <= k < 60 and not arm != 'new'", K.between(10, 59) & NEW),
        ("k > 49 & k < 70 | k == 3", K.between(50, 69) | (K == 3)),
        ("!(k < 20) && arm in ['new']", (K >= 20) & NEW),
        ("k % 3 not in (0, 1)", K % 3 == 2),
        ("abs(dose) < np.sqrt(2)", TABLE.dose.abs() < 2**0.5),
        ("born >= 1995-06-01", TABLE.born >= "1995-06-01"),
        ("born < '1 June 1995'", TABLE.born < "1995-06-01"),
        ("z <= 0.1", K % 10 <= 1),
    ],
)
def test_a_condition_chooses_rows(where, rows):
    found = sample("y ~ dose", TABLE, TABLE.L.to_numpy(), where=where)
    assert_same(found, sample("y ~ dose", TABLE[rows]))
    assert found.record.dropped == (("where", where, K[~rows].tolist()),)


def test_a_row_whose_condition_is_unknown_is_dropped_as_missing():
    table = TABLE.assign(k=K.mask(K < 2))
    with pytest.warns(jaxdt.DataWarning, match=r"Dropped 2 of 99 .*k: 2"):
        assert_same(
            sample("y ~ dose", table, where="k != 50"), sample("y ~ dose", TABLE.drop([0, 1, 50]))
        )
    assert len(sample("y ~ dose", table, where="isna(k) or k > 9").y) == 92


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("arm = 'new'", "Compare with =="),
        ("arm == new", "no column 'new'"),
        ("arm != 'New'", "never occurs in arm, which has levels 'control', 'new'"),
        ("arm == 1", "arm is not a number"),
        ("arm > 'new'", "cannot be ordered"),
        ("k", "not true or false"),
        ("born > 1995", "a date beside a number"),
        ("k > 1000", "No row meets"),
        ("k.between(1, 5)", "no methods"),
    ],
)
def test_a_mistaken_condition_names_its_cause(where, message):
    with pytest.raises(jaxdt.DataError, match=message):
        sample("y ~ dose", TABLE, where=where)


def test_codes_apply_to_every_column_or_to_one():
    table = TABLE.assign(
        dose=TABLE.dose.mask(K == 3, 99.99).astype("f4"), arm=TABLE.arm.mask(K == 5, "?")
    )
    table.loc[8, "born"] = pd.Timestamp("1900-01-01")
    for missing, gone in (
        ([99.99, "?", "1900-01-01", 7], [3, 5, 7, 8]),
        ({"dose": [99.99, 7], "arm": "?", "born": "1900-01-01"}, [3, 5, 8]),
    ):
        with pytest.warns(jaxdt.DataWarning, match=f"Dropped {len(gone)} of"):
            found = sample("y ~ dose + arm + born + k", table, missing=missing)
        assert_same(found, sample("y ~ dose + arm + born + k", table.drop(gone)))
    with pytest.raises(jaxdt.DataError, match="no column 'age'"):
        sample("y ~ dose", missing="age=99")


@pytest.fixture
def untidy(tmp_path):
    table = TABLE.astype({"dose": object})
    table.loc[:4, "dose"] = ["-99", "-99.0", "unknown", None, "see notes"]
    table.to_csv(tmp_path / "untidy.csv", index=False)
    flags = (
        "--missing",
        "-99",
        "--missing",
        "dose=unknown",
        "--where",
        "k != 4",
        "--where",
        "k < 99",
    )
    return tmp_path / "untidy.csv", "--lower", "L", "--upper", "R + 1", *flags


DROPPED = [
    {"reason": "where", "rule": "(k != 4) and (k < 99)", "rows": [6, 101], "count": 2},
    {"reason": "code", "rule": "-99", "rows": [2, 3], "count": 2},
    {"reason": "code", "rule": "dose=unknown", "rows": [4], "count": 1},
    {"reason": "missing", "rule": "dose", "rows": [5], "count": 1},
]


@pytest.mark.parametrize(
    ("name", "formula", "flags"),
    [
        ("fit", "y - dose ~ arm + dose", ["--se", "none"]),
        ("lasso", "y - dose ~ arm + dose", ["--n-alphas", 2]),
        ("tau", "y - dose ~ arm", ["--n-resamples", 9]),
        ("npmle", "y - dose", []),
    ],
)
@pytest.mark.slow
def test_every_command_says_what_it_was_given(command, untidy, name, formula, flags):
    call = name, untidy[0], formula, *untidy[1:], *flags
    code, out, err = command(*call, "--json")
    found = json.loads(out)
    assert code == 0 and (found["nobs"], found["n_dropped"], found["dropped"]) == (94, 6, DROPPED)
    assert (found["formula"], found["lower"], found["upper"]) == (formula, "L", "R + 1")
    assert found["reference_levels"] == ({"arm": "control"} if "arm" in formula else {})
    assert found["warnings"]["dropped"] in err
    text = " ".join(command(*call)[1].split())
    for part in (
        formula,
        "L to R + 1",
        "94 used, 6 left out",
        "code -99: 2 (lines 2, 3)",
        "Dropped 4",
    ):
        assert part in text
    assert ("arm = control" in text) == ("arm" in formula)


def test_the_commands_fit_the_rows_that_are_left(command, untidy):
    t = TABLE[5:99]
    windows = [values - t.dose for values in (t.y, t.L, t.R + 1)]

    def run(name, model, *flags):
        return json.loads(command(name, untidy[0], model, *untidy[1:], *flags, "--json")[1])

    expected = jaxdt.fit(t.dose, *windows, se=None).params.to_dict()
    assert run("fit", "y - dose ~ dose", "--se", "none")["params"] == pytest.approx(expected)
    assert run("npmle", "y - dose")["mass"] == pytest.approx(jaxdt.npmle(*windows).mass)
    expected = jaxdt.tau_test(t.dose, *windows, n_resamples=99).pvalue
    assert run("tau", "y - dose ~ dose", "--n-resamples", 99)["pvalue"] == expected


def test_reference_levels_follow_the_contrasts():
    table = TABLE.assign(site=pd.Categorical(K % 3, [2, 0, 1]))
    formula = "y ~ site + C(arm, contr.treatment(base='new')) + C(k % 2, contr.sum)"
    assert list(sample(formula, table).record.references.values()) == ["2", "new"]


def test_a_fit_of_arrays_has_a_record_too():
    table = TRIAL.set_axis(pd.date_range("2020-01-01", periods=100))
    with pytest.warns(jaxdt.DataWarning, match="variance"):
        weights = np.random.default_rng(0).exponential(size=(50, 100))
        result = jaxdt.fit(table.dose, table.y, table.L, 5, perturbations=weights)
    found = result.to_dict()
    assert (found["formula"], found["lower"], found["upper"], found["dropped"]) == (
        None,
        "L",
        5,
        [],
    )
    assert "perturbations" in found["warnings"] and "variance" in result.summary()
    with pytest.warns(jaxdt.DataWarning, match="Dropped"):
        result = jaxdt.fit_formula("y ~ dose", table.assign(dose=table.dose.shift()), se=None)
    assert json.loads(json.dumps(result.to_dict()))["dropped"][0]["rows"] == ["2020-01-01 00:00:00"]
