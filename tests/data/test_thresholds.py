"""A condition on the response is more truncation."""

import json

import numpy as np
import pandas as pd
import pytest
from tables import REGISTRY, TRIAL, assert_same, sample

import jaxdt

TABLE = TRIAL.assign(y=TRIAL.y + 3, L=TRIAL.L + 3, R=TRIAL.R + 3, w=np.linspace(0.5, 1.5, 100))
Y, W = TABLE.y, TABLE.w


@pytest.mark.parametrize(
    ("left", "where", "low", "high"),
    [
        ("y", "y >= 3", 3, np.inf),
        ("y", "4 > y", -np.inf, 4),
        ("log(y)", "2.5 < y <= 4.5", 2.5, 4.5),
        ("log(y)", "log(y) > 1 and w > 0 and y < 5", np.e, 5),
        ("y - w", "y - w >= 2", 2 + W, np.inf),
        ("y - w", "y > 2 * w", 2 * W, np.inf),
        ("-y", "-y <= -3", 3, np.inf),
        ("1 / y", "1 / y < 0.4 & y ** 2 < 25", 2.5, 5),
        ("y", "not (y < 3 or y > 5)", 3, 5),
        ("y", "y * (w - 1) < 1", 1 / (W - 1).clip(upper=-1e-9), 1 / (W - 1).clip(lower=1e-9)),
        ("log(y / (9 - y))", "y / (9 - y) > 0.5", 3, np.inf),
    ],
)
def test_a_threshold_tightens_the_limits(left, where, low, high):
    by_hand = TABLE.assign(L=np.maximum(TABLE.L, low), R=np.minimum(TABLE.R, high))
    found = sample(f"{left} ~ dose", TABLE, where=where)
    assert_same(found, sample(f"{left} ~ dose", by_hand[Y.between(low, high)]), 1e-9)
    assert found.record.thresholds and not found.record.warnings


def test_a_threshold_makes_a_limit_where_there_was_none():
    found = sample("y ~ dose", TABLE, None, None, where="3 <= y < 1e6")
    assert (found.lower == 3).all() and (found.upper == 1e6).all() and not found.record.warnings


def test_a_threshold_on_dates():
    for where, lower in [
        ("diagnosis >= 2000-01-01", "2000-01-01"),
        ("(diagnosis - birth) / 365.25 >= 2", "max('1999-01-01', birth + 730.5)"),
    ]:
        found = sample("diagnosis - birth ~ sex", REGISTRY, "1999-01-01", None, where=where)
        rows = REGISTRY.drop(found.record.dropped[0].rows)
        assert_same(found, sample("diagnosis - birth ~ sex", rows, lower, None))


WHOLE = TABLE.assign(y=(2 * Y).round(), w=(2 * W).round())
MONTHS = WHOLE.assign(
    y=(np.datetime64("2000-01") + WHOLE.y.to_numpy(int).astype("m8[M]")).astype("M8[s]")
)
MONTHS["w"] = pd.Timestamp("1999-01-01")


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize(
    ("table", "step", "where", "lower", "upper"),
    [
        (WHOLE, 1, "4 < y < 10", 5, 9),
        (WHOLE, 1, "4.2 < y <= 10", 4.2, 10),
        (WHOLE, 1, "log(y - w) > 0", "w + 2", None),
        (MONTHS, "month", "'2000-05-01' < y < '2000-11-01'", "2000-06-01", "2000-10-01"),
    ],
)
@pytest.mark.slow
def test_a_strict_inequality_excludes_its_grid_value(table, step, where, lower, upper, rounded):
    table = table[WHOLE.y > WHOLE.w]
    options = {"se": None, "resolution": step if rounded else None}
    found = jaxdt.fit_formula("y - w ~ dose", table, where=where, **options)
    rows = table.drop(found.to_dict()["dropped"][0]["rows"])
    expected = jaxdt.fit_formula("y - w ~ dose", rows, lower, upper, **options)
    assert (found.params.item(), found.loss) == pytest.approx(
        (expected.params.item(), expected.loss)
    )


@pytest.mark.parametrize(
    "where", ["y != 3", "y > 3 or w > 1", "abs(y - 3) < 1", "not 3 < y < 3.5", "y // 1 in [2, 3]"]
)
def test_any_other_condition_is_quoted(where):
    with pytest.warns(jaxdt.DataWarning, match="chooses rows by their response"):
        found = sample("y ~ dose", TABLE, where=where)
    assert where in found.record.warnings["where_on_response"] and not found.record.thresholds


def test_conditions_on_other_things_change_no_limit():
    found = sample("y - w ~ dose", TABLE, where="w > 0.7 and not isna(y)")
    assert_same(found, sample("y - w ~ dose", TABLE[W > 0.7]))


def test_a_threshold_on_the_censored_side_is_quoted():
    table = TABLE.assign(dead=np.arange(100) % 4 > 0)
    with pytest.warns(jaxdt.DataWarning, match="2.5 < y < 5.*censor them"):
        found = jaxdt.fit_formula("y ~ dose", table, event="dead", where="2.5 < y < 5", se=None)
    assert found.to_dict()["thresholds"] == ["2.5 < y"]


@pytest.mark.parametrize(
    ("name", "model", "flags"),
    [
        ("fit", "y ~ dose", ["--se", "none"]),
        ("lasso", "y ~ dose", ["--n-alphas", 2]),
        ("tau", "y ~ dose", ["--n-resamples", 9]),
        ("npmle", "y", []),
    ],
)
@pytest.mark.slow
def test_every_command_applies_and_records_it(command, tmp_path, name, model, flags):
    TABLE.rename(columns={"y": "Y"}).to_csv(tmp_path / "all.csv")
    TABLE[Y >= 3].to_csv(tmp_path / "some.csv")
    call = name, tmp_path / "all.csv", model, *flags, "--where", "Y >= 3"
    found = json.loads(command(*call, "--json")[1])
    limited = command(name, tmp_path / "some.csv", model, *flags, "--lower", 3, "--json")
    expected = json.loads(limited[1])
    for key in found.keys() & {"params", "loss", "n_comparable", "mass"}:
        assert found[key] == pytest.approx(expected[key])
    assert found["thresholds"] == ["Y >= 3"] and "tightened by" in command(*call)[1]
