"""Score tests and intervals, and the check of the Wald interval."""

import json

import numpy as np
import pytest
import reference
from scipy import optimize, stats

import jaxdt

pytestmark = pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
DATA = reference.sample(100, 2, 0)


def direct_statistic(beta, x, X, y, lower, upper, weights=1):
    """The statistic along the covariate x, from the n × n matrix of pairs, with closed limits."""
    d, low, high = reference.matrices(beta, X, y, lower, upper)
    h = weights * (x[:, None] - x) * np.sign(d.round(9)) * ((low - 1e-9 <= d) & (d <= high + 1e-9))
    square = (h.sum() / 2) ** 2 / ((h.sum(1) ** 2).sum() - (h * h).sum() / 2)
    return square / (1 - 2 * square / len(y) * min(1, 3 / stats.kurtosis(x, fisher=False)))


@pytest.mark.parametrize("weight", ["wilcoxon", "logrank"])
def test_one_covariate_gives_the_formula(weight):
    X, y, *limits = data = reference.sample(100, 1, 0)
    found = jaxdt.fit(*data, se=None, weight=weight)
    for value in (0.0, 0.45, 1.0):
        weights = reference.logrank_weights(value, X, y) if weight == "logrank" else 1
        expected = direct_statistic(value, X[:, 0], X, y, *limits, weights)
        test = found.score_test("x1", value)
        assert test == pytest.approx((expected, 1, stats.chi2.sf(expected, 1)), rel=1e-6)


def test_on_a_grid_ties_count_for_nothing_and_limits_are_closed():
    X, y, lower, upper = data = reference.sample(600, 1, 0, 1)
    found = jaxdt.fit(*data, se=None).score_test(value=1).statistic
    assert found == pytest.approx(direct_statistic(1, X[:, 0], *data), rel=0.02)
    strict = direct_statistic(1, X[:, 0], X, y, lower + 1e-6, upper - 1e-6)
    assert found != pytest.approx(strict, rel=0.1)


def test_without_limits_it_is_the_rank_test_of_the_restricted_residuals():
    X, y, _, _ = reference.sample(400, 2, 1)
    X[:, 1] += X[:, 0]
    wide = np.full(400, -np.inf), np.full(400, np.inf)
    free = optimize.minimize_scalar(lambda b: reference.loss([b, 0.3], X, y, *wide)).x
    x = X[:, 1] - np.polyval(np.polyfit(X[:, 0], X[:, 1], 1), X[:, 0])
    expected = direct_statistic([free, 0.3], x, X, y, *wide)
    found = jaxdt.fit(X, y, se=None).score_test("x2", 0.3).statistic
    assert expected > 4 and found == pytest.approx(expected, rel=0.05)


def test_the_ends_are_where_the_test_begins_to_reject_whatever_the_units():
    found = jaxdt.fit(*DATA, se=None)
    ends = found.conf_int(0.1, "score")
    for name, pair in ends.iterrows():
        assert pair[0] < found.params[name] < pair[1]
        assert [found.score_test(name, v).pvalue for v in pair] == pytest.approx(
            [0.1] * 2, abs=0.006
        )
    X, *rest = (v[::-1] for v in DATA)
    other = jaxdt.fit(X * [1e6, 1] + 5, *(1e3 * v for v in rest), seed=5, n_resamples=20)
    np.testing.assert_allclose(
        other.conf_int(0.1, "score").mul([1e3, 1e-3], axis=0), ends, atol=0.01
    )


def test_it_takes_the_hypotheses_of_the_wald_test_and_agrees_on_regular_data():
    found = jaxdt.fit(*jaxdt.simulate(400, lost=0.05), se="sandwich")
    for given in [(["x1", "x2"], [0.2, 0.9]), ([[1, -1]], -0.7), ({"x2": 2}, 1.6)]:
        score, wald = found.score_test(*given), found.wald_test(*given)
        assert score.df == wald.df and score.statistic == pytest.approx(wald.statistic, rel=0.3)
    with pytest.raises(ValueError, match="follows from the others"):
        found.score_test([[1, 1], [2, 2]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "option", ["event", "cluster", "strata", "counts", "sample_weight", "resolution"]
)
def test_each_way_of_sampling_gives_about_the_wald_interval_on_many_rows(option):
    rng = np.random.default_rng(0)
    X, y, lower, upper = reference.sample(400, 2, 2)
    given = {
        "event": rng.random(400) < 0.8,
        "cluster": np.argsort(np.argsort(y - 0.6 * X[:, 1] + X[:, 0] * 10)) // 4,
        "strata": np.arange(400) % 50,
        "counts": rng.integers(1, 6, 400),
        "sample_weight": rng.uniform(1, 6, 400),
        "resolution": 0.5,
    }[option]
    if option == "resolution":
        y, lower, upper = np.round(2 * np.array([y, lower, upper])) / 2
    found = jaxdt.fit(
        X, y, lower, None if option == "event" else upper, se="sandwich", **{option: given}
    )
    off = (found.conf_int(method="score") - found.conf_int()).div(found.bse, axis=0)
    assert off.abs().max(axis=None) < 0.75


def with_a_small_level(rows):
    X, y, lower, upper = (v.copy() for v in DATA)
    X[:, 0] = np.arange(100) < rows
    return X, y, lower, upper


def test_an_end_that_the_data_do_not_bound_is_infinite_everywhere():
    found = jaxdt.fit(*with_a_small_level(3))
    assert found.conf_int(method="score").loc["x1"].tolist() == [-np.inf, np.inf]
    assert np.isfinite(found.conf_int(method="score").loc["x2"]).all()
    assert jaxdt.compare(found, method="score").loc["x1", ("jaxdt", "high")] == np.inf
    assert "-inf" in found.summary(method="score")
    assert json.loads(json.dumps(found.to_dict(method="score")))["conf_int"]["x1"] == [None, None]
    markers = {line.get_marker() for line in jaxdt.plot.forest(found, method="score").lines}
    assert markers >= {"<", ">"}
    bounded = jaxdt.fit(*with_a_small_level(3), se=None, bounds={"x1": (-9, 9)})
    assert bounded.table(method="score").loc["x1", ["low", "high"]].tolist() == [-9, 9]


def test_a_wald_interval_that_fails_is_named_and_replaced_in_the_summary():
    with pytest.warns(jaxdt.IdentificationWarning, match="Wald interval is too .* for x1,"):
        found = jaxdt.fit(*with_a_small_level(5), se="sandwich")
    low, high = found.conf_int(method="score").loc["x1"]
    assert high - low > 1.5 * np.ptp(found.conf_int().loc["x1"].to_numpy())
    assert "score 2.5%" in found.summary() and f"{low:.4g}" in found.summary()
    assert list(found.to_dict()["score_conf_int"]) == ["x1"]
    regular = jaxdt.fit(*jaxdt.simulate(400))
    assert not regular.warnings and "score 2.5%" not in regular.summary()


@pytest.mark.slow
def test_a_weight_function_is_refused_by_name():
    found = jaxdt.fit(*DATA, se=None, weight=lambda e: 1 + 0 * e)
    with pytest.raises(ValueError, match="weight function"):
        found.conf_int(method="score")


def test_a_batch_gives_each_fit_its_own_intervals():
    sets = [reference.sample(100, 2, seed) for seed in range(3)]
    together = jaxdt.fit_batch(*map(np.array, zip(*sets, strict=True)), se=None)
    alone = [jaxdt.fit(*data, se=None).conf_int(method="score") for data in sets]
    np.testing.assert_allclose(together.conf_int(method="score"), alone, atol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* fits failed")
def test_score_intervals_cover_in_a_small_sample_where_the_sandwich_does_not():
    table = jaxdt.study(25, estimators="wilcoxon", n_datasets=300, se="sandwich", interval="score")
    fits, truth = table.fits.query("not failed and coefficient == 'x1'"), 0
    covered = ((fits.score_low <= truth) & (truth <= fits.score_high)).sum()
    assert table.score_coverage[0] == pytest.approx(covered / len(fits))
    assert stats.binomtest(int(covered), len(fits), 0.955).pvalue > 0.01
    assert table.coverage.mean() < table.score_coverage.mean() - 0.02


def test_the_loss_plot_is_a_profile_across_the_whole_interval():
    X, *rest = DATA
    X = np.c_[X[:, 1], X[:, 1] + 0.2 * X[:, 0]]
    found = jaxdt.fit(X, *rest, se="sandwich")
    values, heights = jaxdt.plot.loss(found)[0].lines[0].get_data()
    low, high = found.conf_int().iloc[0]
    assert values[0] < low and high < values[-1]
    k = np.searchsorted(values, high)
    along = optimize.minimize_scalar(
        lambda b: reference.loss([values[k], b], X, *rest), bounds=(-values[k] - 1, -values[k] + 2)
    )
    assert heights[k] == pytest.approx(along.fun, rel=1e-3)
