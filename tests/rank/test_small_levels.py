"""Factors with many levels, some of which have too few rows for their windows."""

import numpy as np
import pandas as pd
import pytest

import jaxdt
from jaxdt._rank.minimisers.ties import fallback

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")]
SIZES = [160, 120, 90, 8, 5, 3, 2]


def deaths(seed, sizes=SIZES):
    """Ages at death within a window of 18 years. They rise with x, and the region has no effect."""
    rng, n = np.random.default_rng(seed), sum(sizes)
    x, birth = rng.normal(0, 3, 8 * n), rng.uniform(1910, 1921, 8 * n)
    table = pd.DataFrame({"x": x, "birth": birth})
    table["death"] = birth + 80 + x / 2 + 7 * rng.normal(size=8 * n)
    table = table[table.death.between(1988, 2006)][:n].reset_index(drop=True)
    return table.assign(region=np.repeat(range(len(sizes)), sizes))


def on_a_plateau(table, region):
    """The same, with one region's deaths all at the end of the window."""
    return table.assign(death=table.death.where(table.region != region, 2005.99))


def fit(table, terms="x + C(region)", **options):
    return jaxdt.fit_formula(f"death - birth ~ {terms}", table, 1988, 2006, **options)


@pytest.mark.parametrize("scale", [1, 10])
def test_the_search_ends_no_higher_than_a_plain_descent(scale):
    for seed in range(3):
        table = deaths(seed, [size * scale if size > 50 else size for size in SIZES])
        found = fit(table, se=None, naive=scale == 1)
        starts = [[0] * 7, [fit(table, "x", se=None).params.item(), *[0] * 6]]
        for start in [*starts, *([found.naive.params] if found.naive else [])]:
            assert found.loss <= fit(table, se=None, start=start).loss * (1 + 1e-5)
        assert found.certified


@pytest.mark.parametrize("weight", ["wilcoxon", "logrank"])
def test_levels_on_a_plateau_are_named_and_leave_the_other_errors_alone(weight):
    table = on_a_plateau(on_a_plateau(deaths(0), 5), 6)
    found, without = (
        fit(t, se="sandwich", weight=weight) for t in (table, table[table.region < 5])
    )
    message = found.warnings["unidentified"]
    assert "[T.5]" in message and "[T.6]" in message and "strata=" in message
    assert "[T.1]" not in message and " x," not in message
    assert np.isinf(found.bse.iloc[-2:]).all()
    np.testing.assert_allclose(found.bse.iloc[:3], without.bse.iloc[:3], rtol=0.2)
    assert not found.cov_params().isna().any(axis=None)
    assert found.wald_test("x").statistic == pytest.approx(found.tvalues["x"] ** 2)
    assert found.check().pvalue.between(0.001, 1).all()
    assert "unidentified" not in fit(table, "x", strata="region", se="sandwich").warnings


def test_a_small_reference_level_leaves_its_factor_unidentified_and_the_slope_intact():
    table = on_a_plateau(deaths(1, [3, 160, 130, 95]), 0)
    found = fit(table, se="sandwich")
    assert all(name in found.warnings["unidentified"] for name in found.params.index[1:])
    assert found.bse["x"] == pytest.approx(fit(table[3:], se="sandwich").bse["x"], rel=0.2)


def test_a_small_level_without_limits_is_identified():
    found = jaxdt.fit_formula("death ~ x + C(region)", deaths(0), se="sandwich")
    assert "unidentified" not in found.warnings and np.isfinite(found.bse).all()


def test_a_long_tail_of_tiny_levels_is_certified_without_the_fallback(monkeypatch):
    monkeypatch.setattr(fallback, "solve", None)
    table = deaths(3, [1500, 900, 500, 200, 60, 20, 9, 6, 4, 3, 2, 2, 1, 1, 1])
    table = table.assign(birth=table.birth // 1, death=table.death // 1, x=table.x.round())
    found = jaxdt.fit_formula("death - birth ~ x + C(region)", table, 1988, 2005, resolution=1)
    assert found.certified and "[T.14]" in found.warnings["unidentified"]
    assert abs(found.params["x"] - 0.5) < 3 * found.bse["x"] < 0.4
