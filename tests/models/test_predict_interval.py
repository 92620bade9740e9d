"""Intervals for predicted quantiles, and selection probabilities, against independent answers."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from scipy import stats
from tables import TRIAL

import jaxdt

pytestmark = pytest.mark.slow

Q = [0.2, 0.5, 0.8]
X, Y, LOWER, UPPER = DATA = reference.sample(400, 1, 0)
NEW = np.array([[-2.0], [0.0], [2.0]])
unseen_tails = pytest.mark.filterwarnings("ignore:The windows leave")


def fit(*data, **options):
    return jaxdt.fit(*(data or DATA), **{"se": "sandwich"} | options)


def widths(result, new=NEW, q=Q, **options):
    found = result.predict_interval(new, q, **options)
    return (found["high"] - found["low"]).to_numpy()


def test_the_estimate_is_the_prediction_and_lies_inside():
    result = jaxdt.fit_formula("y ~ dose + arm", TRIAL, "L", "R", n_resamples=60)
    found = result.predict_interval(TRIAL.iloc[[7, 3]])
    assert list(found) == ["estimate", "low", "high"] and list(found.index) == [7, 3]
    np.testing.assert_allclose(found, result.predict_interval().iloc[[7, 3]])
    every = result.predict_interval(q=Q)
    np.testing.assert_array_equal(every["estimate"], result.predict(q=Q))
    np.testing.assert_allclose(every.xs(0.5, axis=1, level="q").iloc[[7, 3]], found)
    assert ((every["low"] < every["estimate"]) & (every["estimate"] < every["high"])).all(axis=None)
    assert (widths(result, None, alpha=0.3) < widths(result, None)).all()


def test_bad_requests_are_refused():
    with pytest.raises(ValueError, match="no standard errors"):
        fit(se=None).predict_interval()
    for options, message in ({"alpha": 95}, "alpha is 95"), ({"q": 50}, "q is 50"):
        with pytest.raises(ValueError, match=message):
            fit().predict_interval(**options)


def test_with_no_limits_the_centre_has_the_interval_of_order_statistics():
    result = fit(X, Y)
    found, e = result.predict_interval([X.mean(0)], Q), np.sort(result.resid)
    for end, level in ("low", 0.025), ("high", 0.975):
        ranks = np.searchsorted(e, found[end].iloc[0] - X.mean(0) @ result.params)
        np.testing.assert_allclose(ranks, stats.binom.ppf(level, 400, Q), atol=3)


@pytest.mark.parametrize("se", ["sandwich", "resample"])
def test_far_from_the_data_the_interval_is_the_slope_s(se):
    result = fit(se=se)
    for alpha in (0.05, 1e-6):
        slope = widths(result, [[1e4]], 0.5, alpha=alpha) / 1e4
        assert slope == pytest.approx(np.ptp(result.conf_int(alpha)), rel=0.1)


@unseen_tails
@pytest.mark.parametrize("censored", [False, True])
def test_the_width_is_that_of_a_bootstrap_of_the_whole_fit(censored):
    """The limits move with x, so the slope changes the shape of the errors' distribution too."""
    rng = np.random.default_rng(1)
    x, y = rng.uniform(-1.5, 1.5, 2000), rng.normal(size=2000)
    data = {"X": x, "y": y, "lower": 1.5 * x - 2 + rng.uniform(-0.3, 0.3, 2000)}
    end = np.maximum(data["lower"], -1) + rng.uniform(0, 6, 2000)
    data |= (
        {"y": np.minimum(y, end), "event": y <= end} if censored else {"upper": data["lower"] + 4}
    )
    seen = np.flatnonzero((data["lower"] <= y) & (y <= data.get("upper", np.inf)))[:200]
    draws = rng.choice(seen, (200, 200))
    refits = jaxdt.fit_batch(**{key: values[draws] for key, values in data.items()}, se=None)
    predictions = [refits[k].predict(NEW, Q) for k in range(len(refits))]
    expected = np.ptp(np.quantile(predictions, [0.05, 0.95], axis=0), axis=0)
    result = jaxdt.fit(**{key: values[seen] for key, values in data.items()}, se="sandwich")
    np.testing.assert_allclose(widths(result, alpha=0.1), expected, rtol=0.35)


def test_the_seed_decides_the_intervals_and_the_order_of_rows_does_not():
    expected, order = widths(fit(seed=5)), np.random.default_rng(0).permutation(400)
    np.testing.assert_allclose(widths(fit(*(v[order] for v in DATA), seed=5)), expected)
    assert (widths(fit(seed=6)) != expected).any()
    result = fit(seed=(rng := np.random.default_rng(5)))
    rng.random()
    np.testing.assert_array_equal(widths(pickle.loads(pickle.dumps(result))), expected)
    unseeded = fit(seed=None)
    first = widths(unseeded)
    np.testing.assert_array_equal(widths(pickle.loads(pickle.dumps(unseeded))), first)


def test_counts_add_information_and_clustered_copies_and_weights_do_not():
    plain, twice = widths(fit()).mean(), [np.repeat(v[:200], 2, axis=0) for v in DATA]
    assert widths(fit(counts=np.full(400, 4))).mean() == pytest.approx(plain / 2, rel=0.15)
    half = widths(fit(*(v[:200] for v in DATA))).mean()
    assert widths(fit(*twice, cluster=np.arange(400) // 2)).mean() == pytest.approx(half, rel=0.1)
    weights = 1 + np.arange(400) % 2 / 10
    small, large = (widths(fit(sample_weight=scale * weights)) for scale in (1, 1000))
    np.testing.assert_allclose(small, large)
    assert small.mean() == pytest.approx(plain, rel=0.1)


@pytest.mark.parametrize("options", [{"weight": "logrank"}, {"resolution": 0.1}])
def test_other_fits_have_about_the_same_width(options):
    data = X, *np.round(DATA[1:], 1)
    assert widths(fit(*data, **options)).mean() == pytest.approx(widths(fit()).mean(), rel=0.2)


def test_left_censoring_mirrors_right_censoring():
    end = np.random.default_rng(0).uniform(-0.5, 3, 400)
    y, observed = np.minimum(Y, end), end >= Y
    right = fit(X, y, event=observed).predict_interval(NEW, 0.3)
    left = fit(X, -y, detected=observed).predict_interval(NEW, 0.7)
    np.testing.assert_allclose(-left[["high", "low"]], right[["low", "high"]], atol=0.05)


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_an_end_that_the_data_do_not_bound_is_infinite():
    found = fit().predict_interval([[0]], [0, 0.001, 0.999, 1])
    assert np.isinf(found["low"]).iloc[0].tolist() == [True, True, False, False]
    assert np.isinf(found["high"]).iloc[0].tolist() == [False, False, True, True]
    hidden = fit(X, np.minimum(Y, -0.5), event=Y < -0.5).predict_interval([[0]], 0.99).iloc[0]
    assert np.isfinite(hidden["low"]) and hidden["estimate"] == hidden["high"] == np.inf

    # Stratum 1 is one cluster, stratum 2 is wholly censored, and stratum 3 is one row.
    strata = np.repeat([0, 1, 2, 3], [359, 20, 20, 1])
    cluster = np.where(strata == 1, -1, np.arange(400))
    result = fit(X, Y, strata=strata, cluster=cluster, event=strata != 2)
    found = result.predict_interval()
    assert (found["low"][strata > 0] == -np.inf).all() and (found["high"][359:] == np.inf).all()
    assert np.isfinite(found[:359]).all(axis=None)


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_a_level_with_an_infinite_standard_error_leaves_the_other_rows_bounded():
    level = np.arange(400) < 3
    lower, upper = np.where(level, Y - 1e-6, LOWER), np.where(level, Y + 1e-6, UPPER)
    result = fit(np.c_[X, level], Y, lower, upper)
    assert np.isinf(result.bse).tolist() == [False, True]
    assert np.isinf(widths(result, [[0, 0], [0, 1]], 0.5)).tolist() == [False, True]


@unseen_tails
def test_each_stratum_has_its_own_interval_whichever_is_asked_for_first():
    strata = np.arange(400) % 2
    data = X, X[:, 0] + np.random.default_rng(0).normal(size=400) * (1 + 4 * strata)
    result, other = fit(*data, strata=strata), fit(*data, strata=strata)
    wide, narrow = (widths(result, [[0]], strata=k) for k in (1, 0))
    np.testing.assert_allclose(widths(other, [[0], [0]], strata=[0, 1]), np.r_[narrow, wide])
    assert 3 < wide.mean() / narrow.mean() < 8


def test_the_command_shows_the_intervals(command, tmp_path):
    TRIAL.to_csv(path := tmp_path / "trial.csv", index=False)
    call = "fit", path, "y ~ dose", "--lower", "L", "--upper", "R", "--predict", path, "--intercept"
    call += "--quantiles", 0.3, 0.5, "--alpha", 0.1
    record = json.loads(command(*call, "--json")[1])
    result = jaxdt.fit_formula("y ~ dose", TRIAL, "L", "R")
    expected = result.predict_interval(TRIAL, [0.3, 0.5], 0.1)
    for key, column in ("values", "estimate"), ("low", "low"), ("high", "high"):
        np.testing.assert_allclose(record["predictions"][key], expected[column])
    at_zero = result.predict_interval({"dose": [0]}, alpha=0.1).iloc[0]
    np.testing.assert_allclose([record["intercept"], *record["intercept_interval"]], at_zero)
    text = command(*call)[1]
    assert f"90% interval {at_zero['low']:.5g} to" in text
    assert " ".join(f"{v:.7g}" for v in expected.iloc[0, [0, 2, 4]]) in " ".join(text.split())
    record = json.loads(command(*call, "--se", "none", "--json")[1])
    assert record["intercept_interval"] is record["predictions"]["low"] is None


def population(kind):
    """Everyone, seen or not, with each one's true probability of being seen."""
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"x": rng.uniform(0, 2, 1500), "site": rng.integers(0, 2, 1500)})
    mean, scale = table.x / 2, 1 + table.site / 2 * (kind == "strata")
    table["y"], table["L"] = rng.normal(mean, scale), 1.5 * table.x + rng.uniform(-3, -1, 1500)
    table["R"], half = np.inf if kind == "event" else table.L + 4.5, 0.5 * (kind == "resolution")
    if half:
        table[["y", "L", "R"]] = table[["y", "L", "R"]].round()
    truth = stats.norm(mean, scale)
    table["chance"] = truth.cdf(table.R + half) - truth.cdf(table.L - half)
    table["seen"] = table.y.between(table.L, table.R)
    if kind == "event":
        end = table.L + rng.uniform(0, 8, 1500)
        table["y"], table["died"] = np.minimum(table.y, end), table.y <= end
    return table


@pytest.mark.parametrize(
    "options", [{}, {"strata": "site"}, {"event": "died"}, {"resolution": 1}], ids=str
)
@pytest.mark.filterwarnings("ignore:The selection probability may be far off.*one step")
def test_inverse_probabilities_recover_the_population(options):
    everyone = population(next(iter(options), ""))
    seen = everyone[everyone.seen]
    upper = None if "event" in options else "R"
    result = jaxdt.fit_formula("y ~ x", seen, "L", upper, se=None, **options)
    found = result.selection_probabilities()
    assert np.abs(found - seen.chance).mean() < 0.03
    assert (1 / found).sum() == pytest.approx(len(everyone), rel=0.06)
    bias = np.average(seen.x, weights=1 / found) - everyone.x.mean()
    assert abs(bias) < abs(seen.x.mean() - everyone.x.mean()) / 2


def test_probabilities_satisfy_the_likelihood_equations_with_counts_and_weights():
    """A residual's mass, times the population whose windows hold it, is its own weight."""
    counts, weights = 1 + np.arange(400) % 3, 1 + np.arange(400) % 2
    result = fit(counts=counts, sample_weight=weights, se=None)
    errors, e = result.error_distribution(), result.resid
    steps = errors.support[:, None] - e
    holds = (steps >= LOWER - Y - 1e-8) & (steps <= UPPER - Y + 1e-8)
    population = holds @ (counts * weights / result.selection_probabilities())
    own = (np.abs(steps) < 1e-8) @ (counts * weights)
    np.testing.assert_allclose(errors.mass * population, own, rtol=1e-6)
    np.testing.assert_array_equal(fit(X, Y, se=None).selection_probabilities(), 1)


def test_rows_that_dominate_or_have_no_probability_are_named():
    lower, upper = LOWER.copy(), UPPER.copy()
    lower[7], upper[7] = Y[7] - 0.01, Y[7] + 0.01
    with pytest.warns(jaxdt.IdentificationWarning, match=r"dominate.*rows .*\b7\b"):
        found = fit(X, Y, lower, upper, se=None).selection_probabilities()
    assert found.argmin() == 7
    y = np.where(np.arange(400) == 7, 50, Y)
    lower[7], upper[7] = 49, 51
    with pytest.warns(jaxdt.IdentificationWarning) as caught:
        found = fit(X, y, lower, upper, se=None).selection_probabilities()
    assert np.flatnonzero(found == 0).tolist() == [7]
    assert any("probability is zero in row 7" in str(each.message) for each in caught)
