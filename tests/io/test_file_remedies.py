"""Doing what a message advises solves the problem that it reports."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from tables import REGISTRY, TRIAL, assert_same, sample

import jaxdt

MARKED = np.arange(100) == 3


def advice(pattern, caught):
    """The part of a warning or an error that the pattern's group matches."""
    message = caught.value if hasattr(caught, "value") else caught[0].message
    return re.search(pattern, str(message))[1]


def follow_missing(formula, table, *limits):
    """Pass the `missing=` that the warning gives. Only the marked row may be dropped."""
    with pytest.warns(jaxdt.DataWarning) as caught:
        sample(formula, table, *limits)
    with pytest.warns(jaxdt.DataWarning, match="Dropped 1 of 100"):
        found = sample(formula, table, *limits, missing=advice(r'missing="(.*?)"', caught))
    assert_same(found, sample(formula, table[~MARKED], *limits))


@pytest.mark.parametrize("code", [-99, 99.99, float(np.float32(99.99)), 9.969209968386869e36, 1e30])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_naming_a_code(code, dtype):
    follow_missing("y ~ dose", TRIAL.assign(dose=TRIAL.dose.mask(MARKED, code).astype(dtype)))


def test_naming_a_code_that_is_a_true_value_of_another_column():
    table = TRIAL.assign(dose=TRIAL.dose.mask(MARKED, 99), age=np.arange(100) + 5)
    follow_missing("y ~ dose + age", table)


@pytest.mark.parametrize(
    "store",
    [
        lambda days: days,
        lambda days: days.dt.strftime("%d/%m/%Y"),
        lambda days: days.dt.strftime("%Y-%m-%d 00:00:00+01:00"),
        lambda days: days.dt.tz_localize("Asia/Tokyo"),
        lambda days: days.dt.strftime("%Y%m%d").astype(int),
    ],
)
def test_naming_a_date_that_stands_for_unknown(store):
    birth = REGISTRY.birth.mask(MARKED, pd.Timestamp("1900-01-01"))
    table = REGISTRY.assign(birth=store(birth), diagnosis=store(REGISTRY.diagnosis))
    follow_missing("diagnosis - birth ~ sex", table, "1999-01-01", None)


def test_naming_a_labelled_code(tmp_path):
    table = TRIAL.assign(dose=np.where(MARKED, 1234567, np.arange(100.0)))
    labels = {"dose": {1234567: "refused"}}
    pyreadstat.write_sav(table, path := tmp_path / "t.sav", variable_value_labels=labels)
    follow_missing("y ~ dose", jaxdt.read(path))


@pytest.mark.parametrize("name", ["visit", "first visit"])
def test_making_unreadable_dates_a_factor(name):
    table = TRIAL.assign(**{name: np.resize(["01/02/2000", "03/04/2000"], 100)})
    with pytest.raises(jaxdt.DataError) as caught:
        sample(f"y ~ `{name}`", table)
    found = sample("y ~ " + advice(r"write (C\(.*\))", caught), table)
    assert found.X[:, 0].tolist() == [0, 1] * 50


@pytest.mark.filterwarnings("ignore:Dropped 1 of 100")
def test_a_word_among_numbers(tmp_path, command):
    table = TRIAL.assign(dose=TRIAL.dose.astype(str).mask(MARKED, "unknown"))
    table.to_csv(path := tmp_path / "t.csv", index=False)
    assert "--missing" in command("npmle", path, "dose")[2]
    assert command("npmle", path, "dose", "--missing", "unknown")[0] == 0
    with pytest.raises(jaxdt.DataError, match=r"missing=.*pandas\.to_numeric"):
        sample("y ~ dose", table)
    converted = table.assign(dose=pd.to_numeric(table.dose, errors="coerce"))
    for mended in (converted, jaxdt.read(path, missing="unknown")):
        assert_same(sample("y ~ dose", mended), sample("y ~ dose", TRIAL[~MARKED]))


@pytest.mark.parametrize(
    ("content", "message", "option", "expected"),
    [
        (b"y;g\n1.234;a\n2;b\n", "--decimal ,", {"decimal": ","}, [1234, 2]),
        ("y,g\n1,ж\n2,б\n".encode("koi8-r"), "--encoding", {"encoding": "koi8-r"}, [1, 2]),
        (b"y:g,h\n1:a,b\n2:c,d\n3:e\n", "--delimiter", {"delimiter": ":"}, [1, 2, 3]),
    ],
)
def test_an_option_of_the_reader(tmp_path, command, content, message, option, expected):
    (path := tmp_path / "t.csv").write_bytes(content)
    assert message in command("npmle", path, "y")[2]
    assert jaxdt.read(path, **option).y.tolist() == expected


def test_quoting_a_field_that_starts_with_a_hash(tmp_path):
    (path := tmp_path / "t.csv").write_text("id,y\na,1\nb,2\n#7,3\nc,4\n")
    with pytest.warns(jaxdt.DataWarning, match="put that field in quotes"):
        jaxdt.read(path)
    path.write_text(path.read_text().replace("#7", '"#7"'))
    assert jaxdt.read(path).id.tolist() == ["a", "b", "#7", "c"]


@pytest.mark.parametrize("change", [lambda v: v * 12, lambda v: v / 1000, np.log, np.exp])
def test_putting_the_response_on_the_scale_of_its_limits(change):
    y = np.random.default_rng(0).uniform(3, 6, 100)
    table = TRIAL.assign(y=y, L=change(y - 0.3), R=change(y + 0.3))
    with pytest.raises(jaxdt.DataError) as caught:
        sample("y ~ dose", table)
    rescaled = table.eval(advice(r"would fit (.*)\. Put", caught))
    np.testing.assert_allclose(sample("y ~ dose", table.assign(y=rescaled)).y, change(y))


def test_widening_limits_that_were_rounded():
    table = TRIAL.assign(L=TRIAL.y.round(2), R=TRIAL.y.round(2) + 1)
    with pytest.raises(jaxdt.DataError, match="widen them by the rounding step"):
        sample("y ~ dose", table)
    assert len(sample("y ~ dose", table, "L - 0.01", "R + 0.01").y) == 100


def test_giving_the_order_of_day_and_month(tmp_path):
    (path := tmp_path / "t.csv").write_text("day,k\n01/02/2000,1\n03/04/2000,2\n")
    with pytest.warns(jaxdt.DataWarning) as caught:
        jaxdt.read(path)
    found = jaxdt.read(path, date_order=advice(r'date_order="(\w+)"', caught))
    assert found.day.dt.month.tolist() == [2, 4]


def test_taking_in_the_whole_of_the_last_day():
    table = REGISTRY.assign(diagnosis=REGISTRY.diagnosis + pd.Timedelta(hours=9))
    last = f"{table.diagnosis.max():%Y-%m-%d}"
    with pytest.raises(jaxdt.DataError) as caught:
        sample("diagnosis - birth ~ sex", table, None, last)
    upper = last + advice(r"add( [\d:]+)", caught)
    assert len(sample("diagnosis - birth ~ sex", table, None, upper).y) == 100
