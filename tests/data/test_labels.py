"""Labelled input is matched by label, never by position."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from astropy.table import Table
from tables import LOWER, TRIAL, UPPER, X, Y, assert_same, sample

import jaxdt

FRAME = pd.DataFrame(X, columns=["a", "b"])


@pytest.fixture(scope="module")
def result():
    return jaxdt.fit(FRAME, Y, LOWER, UPPER, se="sandwich")


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t,
        lambda t: t.to_dict("list"),
        lambda t: t.to_records(index=False),
        pl.from_pandas,
        pa.Table.from_pandas,
        Table.from_pandas,
    ],
)
@pytest.mark.slow
def test_covariates_are_found_by_name(result, convert):
    np.testing.assert_allclose(
        result.predict(convert(FRAME.assign(c=1)[["c", "b", "a"]])), result.predict()
    )
    assert jaxdt.fit(
        convert(FRAME[["b", "a"]]), Y, LOWER, UPPER, se=None
    ).params.to_dict() == pytest.approx(result.params.to_dict())
    with pytest.raises(jaxdt.DataError, match="no column b"):
        result.predict(convert(FRAME.rename(columns={"b": "c"})))


def test_one_row_is_read_by_its_labels(result):
    for row in (FRAME.loc[4, ["b", "a"]], FRAME.loc[4, ["b", "a"]].to_dict()):
        np.testing.assert_allclose(result.predict(row), result.predict()[[4]])


def test_a_fit_of_arrays_takes_its_own_names_or_else_positions():
    result = jaxdt.fit(X, Y, LOWER, UPPER, se=None)
    for new in (FRAME, FRAME.set_axis(["x1", "x2"], axis=1)[["x2", "x1"]]):
        np.testing.assert_allclose(result.predict(new), result.predict())


@pytest.mark.parametrize("label", [dict, pd.Series])
def test_hypotheses(result, label):
    swapped = label({"b": 0.5, "a": 0.1})
    pd.testing.assert_series_equal(result.z_test(swapped), result.z_test([0.1, 0.5]))
    pd.testing.assert_series_equal(result.z_test(label({"b": 0.5})), result.z_test([0, 0.5]))
    expected = pytest.approx(result.wald_test(np.eye(2), [0.1, 0.5]))
    for hypothesis in (None, ["a", "b"], ["b", "a"], [[0, 2], [1, 1]]):
        assert result.wald_test(hypothesis, swapped) == expected
    assert result.wald_test(swapped, 1) == result.wald_test([[0.1, 0.5]], 1)
    rows = pd.DataFrame({"b": [0, 1], "a": [1, 0]}, ["first", "second"])
    assert result.wald_test(rows, label({"second": 0.5, "first": 0.1})) == expected
    for test in (result.z_test, result.wald_test):
        with pytest.raises(jaxdt.DataError, match="names c, which is no coefficient"):
            test(label({"a": 0, "c": 1}))


def params(**options):
    """Bounds that exclude the free minimum, and a start far from it, are warned of."""
    with warnings.catch_warnings(action="ignore", category=jaxdt.IdentificationWarning):
        return jaxdt.fit(FRAME, Y, LOWER, UPPER, se=None, **options).params.to_numpy()


@pytest.mark.parametrize(
    "bounds",
    [
        {"b": (2, 3), "a": (0, 1)},
        pd.Series({"b": (2, 3), "a": (0, 1)}),
        pd.DataFrame([[2, 3], [0, 1]], ["b", "a"]),
        pd.DataFrame({"b": [2, 3], "a": [0, 1]}, ["low", "high"]),
        (pd.Series({"b": 2, "a": 0}), pd.Series({"a": 1, "b": 3})),
    ],
)
@pytest.mark.slow
def test_bounds(bounds):
    found = params(bounds=bounds)
    np.testing.assert_array_equal(found, params(bounds=[(0, 1), (2, 3)]))
    assert 0 <= found[0] <= 1 and 2 <= found[1] <= 3


@pytest.mark.slow
def test_starts_and_partial_bounds():
    for start in ({"b": 1, "a": 99}, pd.Series({"b": 1, "a": 99}), pd.Series([99, 1])):
        np.testing.assert_array_equal(params(start=start), params(start=[99, 1]))
    assert not np.allclose(params(start=[99, 1]), params(start=[1, 99]))
    np.testing.assert_array_equal(
        params(bounds={"b": (2, None)}), params(bounds=[(-np.inf, np.inf), (2, np.inf)])
    )
    for given, message in (
        ({"start": {"a": 1}}, "lacks b"),
        ({"start": pd.Series({"c": 1, "d": 2})}, "names c"),
        ({"bounds": pd.Series({"a": 0, "b": 1})}, r"one \(low, high\) pair"),
    ):
        with pytest.raises(ValueError, match=message):
            params(**given)


@pytest.mark.parametrize("index", [TRIAL.index[::-1], TRIAL.index + 1, TRIAL.index + 1000])
def test_series_whose_labels_disagree_are_refused(index):
    lower = TRIAL.L.set_axis(index)
    for call in (
        lambda: jaxdt.fit(TRIAL.dose.set_axis(index), TRIAL.y),
        lambda: jaxdt.fit({"a": TRIAL.dose, "b": lower}, Y),
        lambda: jaxdt.lasso(FRAME, Y, lower),
        lambda: jaxdt.tau_test(TRIAL.dose, TRIAL.y, lower),
        lambda: jaxdt.npmle(TRIAL.y, lower.to_xarray()),
        lambda: sample("y ~ dose", {"y": TRIAL.y, "dose": X[:, 1], "L": lower}, "L", None),
    ):
        with pytest.raises(jaxdt.DataError, match="row labels"):
            call()


def test_a_formula_aligns_what_has_the_tables_labels():
    expected = sample("y ~ dose")
    assert_same(sample("y ~ dose", TRIAL, TRIAL.L[::-1], TRIAL.R[::-1].to_dict()), expected)
    assert_same(sample("y ~ dose", dict(TRIAL) | {"dose": TRIAL.dose[::-1]}), expected)
    assert_same(sample("y ~ dose", TRIAL[10:], TRIAL.L), sample("y ~ dose", TRIAL[10:]))
    with pytest.raises(jaxdt.DataError, match="different row labels"):
        sample("y ~ dose", TRIAL, TRIAL.L.set_axis(TRIAL.index + 1))


def test_a_series_in_the_context_is_aligned_and_dropped_with_the_rows():
    table = TRIAL[::-1]
    found = sample("y ~ I(dose * w)", table, context={"w": TRIAL.L}, where="dose > 0")
    np.testing.assert_array_equal(found.X[:, 0], (table.dose * table.L)[table.dose > 0])


def test_a_formula_aligns_perturbations_by_their_columns():
    weights = pd.DataFrame(np.random.default_rng(0).gamma(0.25, 2, (5, 100)))
    expected = jaxdt.fit(X, Y, LOWER, UPPER, perturbations=weights.to_numpy()).replicates
    for found in (
        jaxdt.fit_formula("y ~ arm + dose", TRIAL, "L", "R", perturbations=weights.iloc[:, ::-1]),
        jaxdt.fit(X, TRIAL.y, LOWER, UPPER, perturbations=weights.iloc[:, ::-1]),
    ):
        np.testing.assert_allclose(found.replicates, expected, atol=1e-9)
