"""Terms that read other rows, statuses that may be misread, and messages that would mislead."""

import warnings

import numpy as np
import pandas as pd
import pytest
from tables import LOWER, TRIAL, X, Y, sample

import jaxdt
from jaxdt._data.from_arrays import given_sample
from jaxdt._data.grid import find_grid
from jaxdt._data.sampling import SamplingOptions

DIED = np.arange(100) % 3 > 0


@pytest.mark.parametrize(
    "given",
    [
        {"formula": "y ~ I(dose.shift(1, fill_value=0))"},
        {"formula": "y ~ np.cumsum(dose)"},
        {"formula": "y ~ I(dose.rank())"},
        {"formula": "y - np.cumsum(dose) ~ arm"},
        {"formula": "y ~ dose", "lower": "L - np.cumsum(dose) / 100"},
    ],
)
@pytest.mark.filterwarnings("ignore:The .* limit of .* truncates nothing")
def test_a_term_that_reads_other_rows_warns_once_rows_are_gone(given):
    assert "other_rows" not in sample(**given).record.warnings
    zeros = SamplingOptions(counts=np.arange(100) % 5)
    for leaving in ({"where": "dose > 0.2"}, {"sampling": zeros}):
        with pytest.warns(jaxdt.DataWarning, match="reads other rows"):
            sample(**given, **leaving)


@pytest.mark.parametrize(
    "term", ["scale(dose)", "center(dose)", "I(dose - dose.mean())", "f(dose)"]
)
def test_centring_and_functions_of_one_row_stay_silent(term):
    found = sample(f"y - f(dose) ~ {term}", where="dose > 0.2", context={"f": lambda v: v * v})
    assert not found.record.warnings


def test_a_condition_that_misses_a_spelling_warns():
    table = TRIAL.assign(status=np.where(DIED, np.where(TRIAL.dose > 1.8, "dead", "Dead"), "Alive"))
    for given in (
        {"sampling": SamplingOptions(event="status == 'Dead'"), "upper": None},
        {"sampling": SamplingOptions(detected="status in ['Dead']"), "lower": None},
        {"where": "status != 'Dead'"},
    ):
        with pytest.warns(
            jaxdt.DataWarning, match="has 'dead' in rows .* does not take for 'Dead'"
        ):
            sample("y ~ dose", table, **given)
    assert not sample("y ~ dose", table, where="status in ['Dead', 'dead']").record.warnings


@pytest.mark.parametrize(
    ("name", "event", "warns"),
    [
        ("CNSR", "CNSR", True),
        ("CNSR", "CNSR == 1", True),
        ("is_censored", "is_censored", True),
        ("CNSR", "CNSR == 0", False),
        ("CNSR", "1 - CNSR", False),
        ("uncensored", "uncensored", False),
        ("licensed", "licensed", False),
    ],
)
def test_a_status_named_for_censoring_warns(name, event, warns):
    table = TRIAL.assign(**{name: 1 - DIED})
    with warnings.catch_warnings(action="ignore"):
        found = sample("y ~ dose", table, upper=None, sampling=SamplingOptions(event=event))
    assert ("status" in found.record.warnings) == warns


def test_a_series_named_for_censoring_warns_unless_it_was_compared():
    flag = pd.Series(1 - DIED, name="CNSR")
    with pytest.warns(jaxdt.DataWarning, match="1 marks a censored row"):
        given_sample(X, Y, LOWER, None, SamplingOptions(event=flag))
    assert not given_sample(X, Y, LOWER, None, SamplingOptions(event=flag == 0)).record.warnings


def test_the_refusal_of_status_codes_does_not_guess():
    with pytest.raises(jaxdt.DataError, match=r'codes 0, 1, 2.*event="CNSR == CODE"'):
        table = TRIAL.assign(CNSR=np.arange(100) % 3)
        sample("y ~ dose", table, upper=None, sampling=SamplingOptions(event="CNSR"))


def test_a_long_tail_shows_no_grid_that_is_not_there():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        values = np.append(rng.uniform(5, 60, 150).round(1), [94, 95])
        doubt = given_sample(rng.normal(size=152), values, 5, None).scheme.doubt
        assert doubt is None or "steps of 0.1," in doubt.cause
    years = 365.2425 * np.array([1, 2, 5, 9, 30])
    assert find_grid(np.append(rng.uniform(5, 40, 150), years + 7)) is None
    assert find_grid(np.repeat(years, 30).round()).step == 365.2425


@pytest.mark.parametrize("least", [50, 4500])
@pytest.mark.parametrize("count", [30, 900])
def test_claims_below_the_deductible_are_to_be_left_out(least, count):
    rng = np.random.default_rng(0)
    loss = np.append(rng.uniform(least, 5000, count), 5000 * (1 + rng.pareto(0.9, 1700)))
    with pytest.raises(jaxdt.DataError, match="where=") as refusal:
        sample("log(loss) ~ x", {"loss": loss, "x": rng.normal(size=len(loss))}, 5000, None)
    assert "little" not in str(refusal.value)
