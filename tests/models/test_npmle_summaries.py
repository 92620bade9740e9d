"""The NPMLE's means, intervals for its quantiles, and its test of quasi-independence."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdt


def windows(n=600, dependence=0.0):
    rng = np.random.default_rng(0)
    y = rng.gamma(3, size=4 * n)
    lower = rng.uniform(-7, 7, 4 * n) + dependence * y
    seen = np.flatnonzero((lower <= y) & (y <= lower + 8))[:n]
    return y[seen], lower[seen], lower[seen] + 8


def test_without_limits_they_are_the_textbook_intervals():
    y = np.random.default_rng(0).normal(size=2000)
    found = jaxdt.npmle(y)
    for upto, values in [(None, y), (0.5, y.clip(max=0.5))]:
        ends = stats.norm.interval(0.95, values.mean(), stats.sem(values))
        np.testing.assert_allclose(found.mean(upto), [values.mean(), *ends], atol=0.006)
    for q, row in found.quantile_interval([0.5, 0.9]).iterrows():
        ends = stats.quantile_test(y, p=q).confidence_interval()
        np.testing.assert_allclose(row[["low", "high"]], ends, atol=0.02)


def test_under_truncation_they_hold_the_truth_in_any_unit():
    data = windows()
    found, law = jaxdt.npmle(*data), stats.gamma(3)
    table = pd.concat([found.quantile_interval([0.1, 0.9]), found.mean().to_frame().T])
    truth = [*law.ppf([0.1, 0.9]), 3]
    assert ((table.low < truth) & (table.high > truth) & (table.high < 1.5 * table.low)).all()
    as_durations = jaxdt.npmle(*(pd.to_timedelta(v, "D") for v in data))
    np.testing.assert_allclose(as_durations.mean(pd.Timedelta(hours=96)), found.mean(4), rtol=1e-6)
    np.testing.assert_allclose(jaxdt.npmle(*np.multiply(data, 1e40)).mean(), 1e40 * found.mean())


def test_under_censoring_the_restricted_mean_is_the_area_under_kaplan_and_meiers_curve():
    rng = np.random.default_rng(0)
    y, end = rng.exponential(size=300), rng.uniform(0, 1.5, 300)
    seen, event = np.minimum(y, end), y <= end
    curve = stats.ecdf(stats.CensoredData.right_censored(seen, ~event)).sf
    edges = np.unique([0, *seen[seen < 1], 1])
    found = jaxdt.npmle(seen, event=event)
    assert found.mean(1).estimate == pytest.approx(np.diff(edges) @ curve.evaluate(edges[:-1]))
    with pytest.warns(jaxdt.IdentificationWarning, match="only a lower bound.*upto="):
        assert found.mean().high == np.inf


def test_an_unseen_tail_is_repeated_with_each_summary():
    y = np.random.default_rng(0).gamma(3, size=500)
    with pytest.warns(jaxdt.IdentificationWarning, match="upper tail"):
        found = jaxdt.npmle(y[y < 3], upper=3)
    for summary in (found.mean, found.quantile_interval, found.population):
        with pytest.warns(jaxdt.IdentificationWarning, match="upper tail"):
            summary()


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_the_check_finds_a_response_that_depends_on_its_limits():
    assert jaxdt.npmle(*windows()).check().pvalue.min() > 0.01
    found = jaxdt.npmle(*windows(2000, dependence=-6))
    assert found.check().pvalue.max() < 0.01 and ".check()" in found.summary()
    # Without truncation it is Kendall's test.
    y, noise = np.random.default_rng(0).normal(size=(2, 1000))
    lower = noise + 0.07 * y - 20
    pvalues = jaxdt.npmle(y, lower).check().pvalue
    assert stats.norm.isf(pvalues["lower"] / 2) == pytest.approx(
        stats.norm.isf(stats.kendalltau(y, lower).pvalue / 2), rel=0.05
    )
    assert np.isnan(pvalues["upper"])


def test_the_binned_density_is_each_bins_mass_over_its_width():
    found, edges = jaxdt.npmle(*windows()), np.array([0.1, 1, 2, 4, 8])
    axes = jaxdt.plot.npmle(found, bins=edges)
    np.testing.assert_allclose(
        axes.containers[0][0].get_ydata(), np.diff(found.cdf(edges)) / np.diff(edges)
    )
    assert jaxdt.plot.npmle(found, bins=6, logx=True).get_xscale() == "log"


def test_the_command_reports_them(command, tmp_path):
    data = windows()
    pd.DataFrame(dict(zip("yLR", data, strict=True))).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    start = "npmle", path, "y", "--lower", "L", "--upper", "R"
    flags = "--quantiles", 0.5, "--mean", 4, "--check"
    found, expected = json.loads(command(*start, *flags, "--json")[1]), jaxdt.npmle(*data)
    assert found["mean"][0]["high"] == pytest.approx(expected.mean(4).high)
    assert found["quantiles"][0]["low"] == pytest.approx(expected.quantile_interval().low.item())
    code, out, _ = command(*start, *flags, "--plot", tmp_path / "a.png", "--bins", 8, "--logx")
    assert code == 0 and "not rejected" in out and (tmp_path / "a.png").exists()
