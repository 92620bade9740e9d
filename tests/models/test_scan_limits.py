"""`scan_limits` against fits of tables that were cut beforehand."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxdt

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")]


def sources(n=3000, soft=0.0):
    """Luminosities that do not evolve, in a survey that may lose some of its faint sources."""
    rng = np.random.default_rng(0)
    z = rng.uniform(0, 1, n)
    table = pd.DataFrame({"z": z, "area": 10**z, "flux": 10 ** (rng.normal(2, 0.5, n) - z)})
    table = table.assign(k=1 + table.index % 2, g=table.index // 3, s=table.index % 2)
    return table[(table.flux >= 3) & ((table.flux > 20) | (rng.uniform(size=n) >= soft))]


@pytest.mark.parametrize("function", [jaxdt.fit_formula, jaxdt.fit_parametric])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"counts": "k"},
        {"sample_weight": "k"},
        {"cluster": "g"},
        {"resolution": 1},
        {"where": "z < 0.8"},
    ],
)
def test_each_step_is_the_fit_of_the_table_cut_there(function, options):
    table = sources(800).query("flux <= 1000").round({"flux": 0} if "resolution" in options else {})
    formula, options = "log10(flux * area) ~ z", {"se": "sandwich", **options}
    result = function(formula, table, 3, 1000, **options)
    for side, limit, limits in [("lower", 10, (10, 1000)), ("upper", 100, (3, 100))]:
        found = result.scan_limits(**{side: [limit]}).loc[limit]
        expected = function(formula, table[table.flux.between(*limits)], *limits, **options)
        assert (found.nobs == expected.nobs).all()
        np.testing.assert_allclose(found.estimate, expected.params, atol=1e-4)
        np.testing.assert_allclose(found[["low", "high"]], expected.conf_int(), atol=0.01)


def test_a_soft_limit_shows_as_a_slope_that_drifts():
    def slopes(soft):
        result = jaxdt.fit_formula("log10(flux * area) ~ z", sources(soft=soft), 3, se="sandwich")
        return result.scan_limits(lower=[3, 20]).xs("z", level="term")

    assert (slopes(0).low < 0).all() and (slopes(0).high > 0).all()
    assert list(slopes(0.7).low > 0) == [True, False]


def test_arrays_strata_and_dates_can_be_scanned():
    table = sources(800)
    result = jaxdt.fit(table.z, table.flux, 3, strata=table.s, se="sandwich")
    cut = table[table.flux >= 10]
    expected = jaxdt.fit(cut.z, cut.flux, 10, strata=cut.s, se=None)
    np.testing.assert_allclose(result.scan_limits(10).estimate, expected.params)
    birth = pd.Timestamp("2000-01-01") + pd.to_timedelta(table.index % 97, "D")
    table = table.assign(birth=birth, death=birth + pd.to_timedelta(table.flux, "D"))
    result = jaxdt.fit_formula("death - birth ~ z", table, se="sandwich")
    found = result.scan_limits(upper=["2000-06-01"])
    cut = table[table.death <= "2000-06-01"]
    expected = jaxdt.fit_formula("death - birth ~ z", cut, upper="2000-06-01", se=None)
    np.testing.assert_allclose(found.estimate, expected.params)


def test_limits_that_cannot_be_used_are_refused():
    table = sources(800)
    result = jaxdt.fit(table.z, table.flux.clip(upper=99), 3, event=table.flux < 99, se=None)
    for limits, message in [
        ({}, "one at a time"),
        ({"lower": []}, "empty"),
        ({"lower": [5, 1e6]}, "1000000.0 cannot be used.*0 rows"),
        ({"upper": [50]}, "censored on that side"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.scan_limits(**limits)


def test_the_command_reports_and_draws_the_scan(command, tmp_path):
    (table := sources(800)).to_csv(path := tmp_path / "rows.csv", index=False)
    formula, picture = "log10(flux * area) ~ z", tmp_path / "scan.png"
    flags = "--lower", 3, "--scan-lower", 5, 10, "--scan-plot", picture, "--se", "sandwich"
    code, out, error = command("fit", path, formula, *flags, "--json")
    assert code == 0 and picture.stat().st_size > 5000, error
    expected = jaxdt.fit_formula(formula, table, 3, se="sandwich").scan_limits([5, 10])
    found = pd.DataFrame(json.loads(out)["scan"])
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-6)
