"""The sizes of a population's groups, from each kind of result."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdt

pytestmark = pytest.mark.slow
KINDS = "rank", "parametric", "npmle"


def survey(n=1500, seed=2):
    """A whole population, and the members above a limit that rises with z."""
    rng = np.random.default_rng(seed)
    z = rng.uniform(0, 1, n)
    whole = pd.DataFrame({"z": z, "bin": z * 3 // 1, "L": 5 * z - 4, "y": rng.normal(size=n)})
    return whole, whole.query("y >= L").copy()


def fit(kind, rows, **options):
    if kind == "npmle":
        return jaxdt.npmle(rows.y, rows.L, **{k: rows[v] for k, v in options.items()})
    function = jaxdt.fit_formula if kind == "rank" else jaxdt.fit_parametric
    return function("y ~ z", rows, "L", se="sandwich", **options)


@pytest.mark.parametrize("kind", KINDS)
def test_the_intervals_hold_the_true_counts(kind):
    whole, seen = survey()
    result, truth = fit(kind, seen), whole.groupby("bin").size()
    found = result.population(seen.bin, alpha=0.01)
    np.testing.assert_array_equal(found.observed, seen.groupby("bin").size())
    assert ((found.observed <= found.low) & (found.low <= truth) & (truth <= found.high)).all()
    assert (
        found.high.iloc[-1] < 1.6 * truth.iloc[-1] and found.low.iloc[-1] > found.observed.iloc[-1]
    )
    assert result.population().estimate.item() == pytest.approx(found.estimate.sum())
    for same in (result, pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(same.population(seen.bin[::-1], alpha=0.01), found)


def test_each_row_stands_for_the_inverse_of_its_probability():
    seen = survey()[1]
    result = fit("parametric", seen)
    a, b, log_scale = result.params
    weights = pd.Series(1 / stats.norm.sf(seen.L, a + b * seen.z, np.exp(log_scale)), seen.index)
    np.testing.assert_allclose(result.population("bin").estimate, weights.groupby(seen.bin).sum())
    # With one limit, the NPMLE is Lynden-Bell's product-limit estimate.
    y = np.sort(seen.y)
    at_risk = ((seen.L.to_numpy() <= y[:, None]) & (y[:, None] <= seen.y.to_numpy())).sum(1)
    survival = np.cumprod([1, *(1 - 1 / at_risk)])[np.searchsorted(y, seen.L)]
    assert fit("npmle", seen).population().estimate.item() == pytest.approx((1 / survival).sum())


@pytest.mark.parametrize("kind", KINDS)
def test_counts_weights_and_clusters_describe_the_rows(kind):
    seen = survey(600)[1].assign(k=2, g=lambda t: t.index)
    twice = pd.concat([seen, seen], ignore_index=True)
    once, repeated = (fit(kind, rows).population() for rows in (seen, twice))
    np.testing.assert_allclose(fit(kind, seen, counts="k").population(), repeated, rtol=0.02)
    np.testing.assert_allclose(repeated.estimate, 2 * once.estimate, rtol=1e-3)
    for other in (fit(kind, twice, cluster="g"), fit(kind, seen, sample_weight="k")):
        found = other.population()
        np.testing.assert_allclose(found.estimate, repeated.estimate, rtol=1e-3)
        assert (found.high - found.low).item() > 1.2 * (repeated.high - repeated.low).item()


def test_each_stratum_has_its_own_distribution():
    (first, a), (second, b) = survey(), survey(800, 3)
    rows = pd.concat([a.assign(s="a"), b.eval("y = y + 9\nL = L + 9").assign(s="b")])
    found = fit("rank", rows.reset_index(), strata="s").population("s", alpha=0.01)
    truth = [len(first), len(second)]
    assert (found.low < truth).all() and (found.high > truth).all()
    np.testing.assert_allclose(found.estimate, truth, rtol=0.15)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_groups_that_were_hardly_seen_or_not_at_all_are_named(kind):
    seen = survey()[1].assign(bin=lambda t: t.bin.astype(int).astype(str))
    seen.loc[seen.y.idxmax(), ["L", "bin"]] = seen.y.max() - 0.01, "far"
    result = fit(kind, seen)
    with pytest.warns(jaxdt.IdentificationWarning) as caught:
        found = result.population(pd.Categorical(seen.bin, ["0", "1", "2", "far", "none"]))
    text = " ".join(str(each.message) for each in caught)
    assert "seen of group far" in text and "No row was observed in group none" in text
    assert found.high["far"] > 10 * found.low["far"]
    np.testing.assert_array_equal(found.loc["none"], [0, np.nan, 0, np.inf])


def test_labels_follow_the_rows_that_were_kept_and_bad_ones_are_refused():
    seen = survey()[1]
    result = fit("rank", seen, where="z > 0.2")
    expected = result.population("bin")
    np.testing.assert_array_equal(result.population(seen.bin.to_numpy()), expected)
    assert expected.observed.sum() == (seen.z > 0.2).sum()
    for by, message in [
        ("bim", "bin"),
        ([1, 2], "2 labels"),
        (seen.bin.where(seen.z < 0.9), "missing"),
    ]:
        with pytest.raises(jaxdt.DataError, match=message):
            result.population(by)


def test_the_command_reports_and_draws_the_population(command, tmp_path):
    (seen := survey()[1]).to_csv(path := tmp_path / "rows.csv", index=False)
    picture = tmp_path / "population.png"
    for kind, start in {
        "rank": ("fit", path, "y ~ z", "--se", "sandwich"),
        "parametric": ("fit", path, "y ~ z", "--se", "sandwich", "--distribution", "normal"),
        "npmle": ("npmle", path, "y"),
    }.items():
        flags = "--lower", "L", "--population", "bin", "--population-plot", picture
        code, out, error = command(*start, *flags, "--json")
        assert code == 0, error
        found, expected = (
            pd.DataFrame(json.loads(out)["population"]),
            fit(kind, seen).population(seen.bin),
        )
        np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-6)
        assert picture.stat().st_size > 5000
        picture.unlink()
        assert "observed" in command(*start, *flags[:3])[1]


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_a_level_with_no_maximum_leaves_the_other_groups_bounded():
    seen = survey()[1].assign(rare=lambda t: t.z > 0.99)
    result = jaxdt.fit_parametric("y ~ rare", seen, "L", detected=~seen.rare, se="sandwich")
    found = result.population("bin")
    expected = jaxdt.fit_parametric("y ~ 1", seen[~seen.rare], "L", se="sandwich").population("bin")
    np.testing.assert_allclose(found[:2], expected[:2], rtol=0.01)
    assert found.high.iloc[2] == np.inf and found.low.iloc[2] > 1.3 * found.observed.iloc[2]


def test_linear_log_odds_give_the_same_interval_for_a_large_table(monkeypatch):
    result = fit("parametric", survey(10_000)[1])
    expected = result.population("bin")
    monkeypatch.setattr("jaxdt._parametric.selection._LINEAR_ABOVE", 0)
    np.testing.assert_allclose(result.population("bin"), expected, rtol=0.005)
