"""Arithmetic can change a quantity's unit, so a rescaled quantity is never converted."""

import numpy as np
import pytest
from astropy import units as u

import jaxdt

# Delayed entry hides the lower tail of the errors, which has no bearing on units.
pytestmark = pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")

rng = np.random.default_rng(0)
DOSE = rng.normal(size=100)
BIRTH = np.datetime64("1950-01-01") + rng.integers(0, 3000, 100).astype("m8[D]")
ENTRY_DAYS = rng.integers(20000, 20500, 100)
DAYS = ENTRY_DAYS + np.round(365 * np.exp(1 + 0.4 * DOSE + rng.normal(size=100) / 2)).astype(int)
PLAIN = {
    "dose": DOSE,
    "birth": BIRTH,
    "entry": BIRTH + ENTRY_DAYS.astype("m8[D]"),
    "diagnosis": BIRTH + DAYS.astype("m8[D]"),
    "age": DAYS / 365.25,
    "age0": ENTRY_DAYS / 365.25 - rng.uniform(size=100),
}
YEARS = PLAIN | {"age": PLAIN["age"] * u.yr, "age0": PLAIN["age0"] * u.yr}


def fit(formula, table, *limits, **options):
    return jaxdt.fit_formula(formula, table, *limits, se=None, **options)


def assert_same(found, expected):
    np.testing.assert_allclose(found.params, expected.params)
    np.testing.assert_allclose(found.resid, expected.resid, atol=1e-7)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("(diagnosis - birth) / 365.25 - age0 ~ dose", {}),
        ("(diagnosis - birth) / 365 - age0 ~ dose", {}),
        ("1 / 365.25 * (diagnosis - birth) / age0 ~ dose", {}),
        ("diagnosis - birth - 365.25 * age0 ~ dose", {}),
        ("age - (entry - birth) // 365.25 ~ dose", {}),
        ("age - age0 / 2 ~ dose", {}),
        ("age ~ dose", {"lower": "(entry - birth) / 365.25"}),
        ("age ~ dose", {"lower": "max(np.floor((entry - birth) / 365.25), age0)"}),
        ("diagnosis - birth ~ dose", {"lower": "birth + age0 * 365.25"}),
        ("age ~ dose", {"where": "(entry - birth) / 365.25 < age0 + 1"}),
        ("dose ~ I((entry - birth) / 365.25 - age0)", {}),
        ("dose ~ I((entry > '2000-01-01') * age0)", {}),
    ],
)
def test_a_conversion_that_is_written_out_is_not_made_twice(formula, options):
    found, expected = fit(formula, YEARS, **options), fit(formula, PLAIN, **options)
    assert_same(found, expected)
    in_days = YEARS | {"age0": YEARS["age0"].to(u.d)}
    np.testing.assert_allclose(found.predict(in_days), expected.predict())


@pytest.mark.parametrize(
    "lower", ["entry - birth", "abs(birth - entry)", "-1 * (birth - entry) * (dose < 9)"]
)
def test_a_unit_that_is_still_known_is_converted(lower):
    assert_same(fit("age ~ dose", YEARS, lower), fit("age ~ dose", PLAIN, ENTRY_DAYS / 365.25))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("(diagnosis - birth) / 30 - age0 ~ dose", {}),
        ("age / ((entry - birth) / 2) ~ dose", {}),
        ("age ~ dose", {"lower": "(entry - birth) * 0.9"}),
        ("age ~ dose", {"lower": "(entry - birth) * dose"}),
        ("diagnosis - birth ~ dose", {"lower": "birth + age0 / 2"}),
        ("age ~ dose", {"where": "(entry - birth) / 7 > age0"}),
        ("dose ~ I((entry - birth) / 7 - age0)", {}),
    ],
)
def test_a_unit_that_cannot_be_known_is_refused(formula, options):
    with pytest.raises(jaxdt.DataError, match=r"a multiple of .* Compute that part as a new col"):
        fit(formula, YEARS, **options)


def test_the_part_can_be_given_as_a_column_with_its_unit():
    found = fit("age ~ dose", YEARS | {"part": 0.9 * ENTRY_DAYS * u.d}, "part")
    assert_same(found, fit("age ~ dose", PLAIN, 0.9 * ENTRY_DAYS / 365.25))


@pytest.mark.parametrize("term", ["I(entry - birth - age0)", "scale(entry - birth - age0)"])
def test_a_covariate_does_not_subtract_years_from_days(term):
    with pytest.raises(jaxdt.DataError, match=r"mixes age0, in yr, with .* in d\. Convert one"):
        fit(f"dose ~ {term}", YEARS)
    found = fit(f"dose ~ {term}", YEARS | {"age0": YEARS["age0"].to(u.d)})
    assert_same(found, fit(f"dose ~ {term}", PLAIN | {"age0": PLAIN["age0"] * 365.25}))


def test_nor_does_it_subtract_a_constant_in_another_unit():
    formula, adult = "dose ~ I(age0 - adult)", 18 * 365.25 * u.d
    with pytest.raises(jaxdt.DataError, match="mixes age0, in yr, with adult, in d"):
        fit(formula, YEARS, context={"adult": adult})
    assert_same(fit(formula, YEARS, context={"adult": 18}), fit("dose ~ I(age0 - 18)", PLAIN))
