"""Likely data-entry errors get a warning that names their rows, and clean data get none."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tables import LOWER, REGISTRY, SURVEY, TRIAL, UPPER, X, Y, sample

import jaxdt
from jaxdt._data.from_arrays import given_sample

EXPERIMENT = runpy.run_path(str(Path(__file__).parents[2] / "experiments" / "false_alarms.py"))
NUMBERS = TRIAL.drop(columns="arm") + 5


def both_warn(table, kind, message):
    """From a formula and from arrays."""
    for check in (
        lambda: sample("y ~ dose", table),
        lambda: given_sample(table.dose, table.y, table.L, table.R),
    ):
        with pytest.warns(jaxdt.DataWarning, match=message):
            assert list(check().record.warnings) == [kind]


def with_rows(table, *rows):
    return pd.concat([table, pd.DataFrame(rows)], ignore_index=True)


@pytest.mark.parametrize(
    ("table", "rows"),
    [
        (with_rows(NUMBERS, NUMBERS.sum()), "row 100"),
        (with_rows(NUMBERS, NUMBERS.mean().round(2)), "row 100"),
        (with_rows(NUMBERS.round(), NUMBERS.round().sum()), "row 100"),
        (with_rows(NUMBERS, NUMBERS.sum(), NUMBERS.mean(), NUMBERS.median()), "rows 100, 101, 102"),
        (with_rows(NUMBERS, NUMBERS.mean()).sort_values("y"), "row 100"),
        (with_rows(NUMBERS, NUMBERS.sum()).astype("f4")[::-1], "row 100"),
    ],
)
def test_totals_and_averages_are_known_by_their_numbers(table, rows):
    both_warn(table, "summary_row", f"totals or averages in {rows},")


@pytest.mark.parametrize(
    "title", ["Total", "GRAND TOTAL:", "Mittelwert", "North subtotal", "Median (all)"]
)
def test_they_are_known_by_their_titles_too(title):
    names = [title if k == 40 else f"patient {k}" for k in range(100)]
    for table in (pd.DataFrame({"name": names}).join(TRIAL), TRIAL.set_axis(names)):
        with pytest.warns(jaxdt.DataWarning, match=f"in row (40|{title[:5]}).*'{title[:5]}"):
            sample("y ~ dose", table)


def test_a_level_is_no_title_and_a_row_left_out_needs_no_warning():
    for levels in (["poor", "average", "good"], ["total", "partial", "none"]):
        table = pd.DataFrame({"grade": np.resize(levels, 100)}).join(TRIAL)
        assert not sample("y ~ dose + grade", table).record.warnings
    total = with_rows(NUMBERS, NUMBERS.sum())
    assert not sample("y ~ dose", total, where="y < 100").record.warnings


AGES = np.arange(100) % 60 + 20.0


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        *((X[:, 1], [code]) for code in (-99, -999.9, 99.99, 9999, -32768, 1e30)),
        *((AGES, codes) for codes in ([-9], [999], [-1, -1], [998, 999], [-99, 9999], [-4444] * 2)),
        (X[:, 0], [9]),
        (np.exp(4 * X[:, 1]), [-99]),
        (SURVEY.z.to_numpy(), [-1]),
        (SURVEY.mag.to_numpy("f4"), [99.99]),
    ],
)
def test_missing_value_codes(values, codes):
    values = values.copy()
    values[3 : 3 + len(codes)] = codes
    both_warn(TRIAL.assign(dose=values), "missing_code", r"dose is .* in rows? [34].*missing value")


def test_codes_in_the_response_the_limits_and_dates():
    marked = np.arange(100) == 3
    both_warn(
        TRIAL.assign(y=TRIAL.y.mask(marked, 99), R=np.inf), "missing_code", "y is 99 in row 3"
    )
    both_warn(TRIAL.assign(L=TRIAL.L.mask(marked, -99)), "missing_code", "-99 in row 3.*no limit")
    with pytest.warns(jaxdt.DataWarning, match="dose is 999 in row 3"):
        sample("y ~ log(dose)", TRIAL.assign(dose=np.where(marked, 999, AGES)))
    table = REGISTRY.assign(birth=REGISTRY.birth.mask(marked, pd.Timestamp("1900-01-01")))
    with pytest.warns(jaxdt.DataWarning, match='row 3.*missing="1900-01-01"'):
        sample("diagnosis - birth ~ sex", table, None, None)


def test_dates_written_as_numbers():
    compact = {c: REGISTRY[c].dt.strftime("%Y%m%d").astype(int) for c in ("birth", "diagnosis")}
    with pytest.warns(jaxdt.DataWarning, match="seems to hold dates"):
        sample("diagnosis - birth ~ sex", REGISTRY.assign(**compact), None, None)
    found = sample("diagnosis - birth ~ sex", REGISTRY.assign(**compact), "1999-01-01", None)
    np.testing.assert_array_equal(found.y, (REGISTRY.diagnosis - REGISTRY.birth).dt.days)


def test_limits_on_another_scale():
    absolute = TRIAL.assign(y=SURVEY.mag - SURVEY.DM, L=16 - SURVEY.DM, R=19.5)
    both_warn(absolute, "distant_limits", "upper limit of y is about 19.5 in rows 0, 1")
    both_warn(TRIAL.assign(L=LOWER * 1e3, R=UPPER * 1e3), "distant_limits", "limit of y is about")
    both_warn(
        TRIAL.assign(y=Y + 9, L=(LOWER + 9) / 1e3, R=UPPER + 9), "distant_limits", "lower limit"
    )
    with pytest.warns(jaxdt.DataWarning, match="truncates nothing"):
        assert "distant_limits" in jaxdt.npmle(SURVEY.mag, 1e-5).warnings


@pytest.mark.parametrize(
    ("shift", "lower", "upper"), [(170, 0, None), (0, -1e30, 1e30), (0, -9, 9)]
)
def test_loose_limits_that_are_meant(shift, lower, upper):
    assert not given_sample(X, Y + shift, lower, upper).record.warnings


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_a_batch_reports_them_by_data_set():
    covariates = np.array([X, X])
    covariates[1, 5, 1] = -99
    with pytest.warns(jaxdt.DataWarning, match="data set 1: x2 is -99 in row 5"):
        found = jaxdt.fit_batch(covariates, [Y, Y], LOWER, UPPER, se=None)
    assert found.status[0] == "ok" and found.status[1].startswith("missing_code")


@pytest.mark.filterwarnings("ignore::jaxdt.DataWarning")
@pytest.mark.slow
def test_clean_tables_rarely_warn():
    rng, families = np.random.default_rng(0), np.resize(EXPERIMENT["FAMILIES"], 100)
    found = [EXPERIMENT["clean_table"](rng, 100, family)[1] for family in families]
    assert sum(any(routes.values()) for routes in found) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("decimals", [3, 15])
def test_in_a_long_table_a_row_near_the_mean_is_no_row_of_averages(decimals):
    for seed in range(10):
        y = np.random.default_rng(seed).normal(-23, 1, 40_000).round(decimals)
        assert not jaxdt.npmle(y).warnings


def test_in_a_long_table_an_exact_mean_is_still_found_after_sorting():
    y = np.random.default_rng(0).normal(-23, 1, 40_000)
    with pytest.warns(jaxdt.DataWarning, match=f"averages in row {(y < y.mean()).sum()},"):
        jaxdt.npmle(np.sort(np.r_[y, y.mean()]))


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("name", EXPERIMENT["REAL"])
def test_the_real_tables_never_warn(real_data, name):
    formula, *limits = EXPERIMENT["REAL"][name]
    found = sample(formula, jaxdt.read(real_data / f"{name}.csv"), *limits)
    assert set(found.record.warnings) <= {"dropped"}
