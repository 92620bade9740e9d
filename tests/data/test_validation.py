import numpy as np
import pandas as pd
import pytest
import reference

import jaxdt

X, Y, LOWER, UPPER = reference.sample(30, 2, 0)


def put(values, index, value):
    values = values.copy()
    values[index] = value
    return values


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": put(Y, [4, 9], 50)}, "outside its limits in rows 4, 9"),
        ({"lower": UPPER, "upper": LOWER}, "rows 0, 1, 2, 3, 4 and 25 more.*swapped"),
        ({"y": put(Y, 7, np.nan)}, "y is NaN in row 7"),
        ({"y": np.ma.array(Y, mask=np.arange(30) == 2)}, "y is NaN in row 2"),
        (
            {"y": pd.Series(put(Y, 1, np.nan), range(10, 40), "Float64", "age")},
            "age is NaN in row 11",
        ),
        ({"X": put(X, (3, 1), np.inf)}, "x2 is infinite in row 3"),
        ({"upper": put(UPPER, 5, np.nan)}, "upper is NaN in row 5. Use inf"),
        ({"X": X[:-1]}, "X has 29 rows but y has 30"),
        ({"lower": LOWER[:3]}, "lower has 3 rows but y has 30"),
        ({"X": np.c_[X, np.ones(30)]}, "x3 is constant.*intercept"),
        ({"X": np.c_[X, 1 - X[:, 0]]}, "x3 is collinear with x1 and the intercept"),
        ({"X": X[:3], "y": Y[:3], "lower": None, "upper": None}, "Too few rows"),
        ({"X": [], "y": [], "lower": None, "upper": None}, "Too few rows"),
        ({"X": np.full(30, "a")}, "not an array of real numbers"),
        ({"y": Y + 0j}, "complex"),
        ({"y": np.zeros(30)}, "nothing to explain"),
        ({"X": pd.DataFrame(X)[::-1], "y": pd.Series(Y)}, "different orders"),
        ({"perturbations": np.ones((5, 29))}, r"shape \(replicates, 30\)"),
        ({"perturbations": put(np.ones((5, 30)), (2, 0), -1)}, "negative.* row 2"),
        ({"y": np.zeros(2_500_001)}, "limit is 2,500,000"),
        ({"X": np.zeros((30, 101))}, "limit is 100"),
    ],
)
def test_bad_data_name_the_cause(change, message):
    with pytest.raises(jaxdt.DataError, match=message):
        jaxdt.fit(**{"X": X, "y": Y, "lower": LOWER, "upper": UPPER} | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "gehan"}, "'wilcoxon', 'logrank'"),
        ({"se": "bootstrap"}, "'resample'"),
        ({"n_resamples": 1}, "at least 2"),
        ({"n_resamples": 10**9}, "limit is 1,000,000"),
        ({"batch_size": 2.5}, "whole number"),
        ({"seed": -1}, "non-negative integer"),
        ({"start": [1.0]}, "x1, x2"),
        ({"bounds": [(0, 1)] * 3}, "each of the 2"),
        ({"bounds": (1, 0)}, "low < high"),
        ({"bounds": (0, 1), "start": [2, 0]}, "outside the bounds"),
        ({"tol": 0.01}, "iterations=None"),
        ({"method": "l1", "weight": "logrank"}, "Wilcoxon"),
        ({"se": "sandwich", "perturbations": np.ones((2, 30))}, "uses no perturbations"),
    ],
)
def test_bad_options_name_the_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        jaxdt.fit(X, Y, LOWER, UPPER, **options)


@pytest.mark.parametrize("function", [jaxdt.fit_formula, jaxdt.fit_batch])
def test_an_unknown_option_is_refused_with_a_list_of_those_of_fit(function):
    with pytest.raises(TypeError, match="no option 'wieght'") as caught:
        function("y ~ x", {"y": Y, "x": X[:, 1]}, wieght="logrank")
    assert all(name in str(caught.value) for name in jaxdt.fit.__kwdefaults__)
