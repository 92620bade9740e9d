"""Data laid out for R's survival or for lifelines, where a row is at risk only after its entry."""

import numpy as np
import pandas as pd
import pytest

import jaxdt
from jaxdt import DataWarning, IdentificationWarning

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The limits leave the")]


def cohort(n, closed=False):
    """Whole ages at death and at entry, which is later in the group where x is 1."""
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 9 * n)
    age, entry = np.ceil(6 + 2 * rng.normal(size=9 * n)), rng.integers(1, 5, 9 * n) + 3 * x
    table = pd.DataFrame({"x": x, "z": x + rng.uniform(size=9 * n), "age": age, "entry": entry})
    return table[(age >= entry) if closed else (age > entry)][:n]


def test_the_npmle_warns_and_its_remedy_gives_kaplan_and_meiers():
    life = np.ceil(6 * np.random.default_rng(0).weibull(1.5, 100))
    start = np.concatenate([np.arange(each) for each in life])
    event = start + 1 == np.repeat(life, life.astype(int))
    with pytest.warns(IdentificationWarning, match="add 0.5 to the lower limit.$"):
        jaxdt.npmle(start + 1, start, event=event)
    mended = jaxdt.npmle(start + 1, start + 0.5, event=event)
    assert mended.cdf([2, 4, 8]) == pytest.approx([np.mean(life <= t) for t in (2, 4, 8)])


def test_rows_censored_at_entry_are_named_so_that_the_remedy_works():
    age, entry, dead = np.array([[2, 3, 3, 4, 5], [0, 2, 3, 0, 2], [1, 1, 0, 1, 1]])
    with pytest.warns(IdentificationWarning, match=r"add 0.5 .* leave out .*\(row 2\)"):
        jaxdt.npmle(age, entry, event=dead)
    age, entry, dead = (np.delete(v, 2) for v in (age, entry, dead))
    assert jaxdt.npmle(age, entry + 0.5, event=dead).cdf([2, 3]) == pytest.approx([1 / 2, 2 / 3])


def test_an_event_at_its_own_entry_shows_that_limits_are_closed():
    table = cohort(300, closed=True)
    assert "entry_ties" not in jaxdt.npmle(table.age, table.entry).warnings


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
@pytest.mark.parametrize("resolution", [None, 1])
def test_a_fit_warns_and_its_remedy_removes_the_bias(resolution):
    table = cohort(400)
    given = jaxdt.fit_formula("age ~ z", table, "entry", resolution=resolution, se=None)
    message = given.warnings["entry_ties"]
    assert "add 0.5" in message and ("resolution=1" in message) == (resolution is None)
    mended = jaxdt.fit_formula("age ~ z", table, "entry + 0.5", resolution=1, se="sandwich")
    assert mended.warnings == {} and abs(mended.params.item()) < 2.5 * mended.bse.item()


def test_the_tau_test_warns_and_its_remedy_restores_the_level():
    table = cohort(400)
    with pytest.warns(IdentificationWarning, match="The test may be biased.*add 0.5"):
        assert jaxdt.tau_test(table.x, table.age, table.entry, n_resamples=199).pvalue <= 0.02
    assert jaxdt.tau_test(table.x, table.age, table.entry + 0.5, n_resamples=199).pvalue > 0.05


def start_stop(n=70):
    rng = np.random.default_rng(0)
    life, switch, x = 5 * rng.weibull(2.5, n), rng.uniform(0, 8, n), rng.normal(size=n)
    first = {"start": 0.0, "stop": np.minimum(life, switch), "dead": life <= switch, "z": 0}
    second = {"start": switch, "stop": life, "dead": True, "z": 1}
    first, second = (pd.DataFrame({"id": range(n), "x": x, **rows}) for rows in (first, second))
    return pd.concat([first, second[life > switch]], ignore_index=True)


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
@pytest.mark.parametrize("lower", ["start", "start * 1.0001"])
def test_a_covariate_that_changes_within_a_subject_is_named(lower):
    table, options = start_stop(), {"event": "dead", "cluster": "id", "se": None}
    with pytest.warns(DataWarning, match="a change of z within a subject"):
        found = jaxdt.fit_formula("log(stop) ~ x + z", table, lower, **options)
    assert "time_varying" in found.warnings
    assert (
        "time_varying" not in jaxdt.fit_formula("log(stop) ~ x", table, lower, **options).warnings
    )
    with pytest.warns(DataWarning, match="a change of z"):
        jaxdt.fit(
            table.z, table.stop, table.eval(lower), event=table.dead, cluster=table.id, se=None
        )


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_families_are_not_taken_for_subjects():
    table = cohort(300).assign(family=np.arange(300) // 3, dead=np.arange(300) % 2)
    found = jaxdt.fit_formula("age ~ z", table, "entry", event="dead", cluster="family", se=None)
    assert "time_varying" not in found.warnings
