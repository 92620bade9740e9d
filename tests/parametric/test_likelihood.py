"""Each likelihood against one written with SciPy, and five published fits."""

from functools import partial
from types import SimpleNamespace

import jax.numpy as jnp
import jax.scipy.stats as jstats
import numpy as np
import pandas as pd
import pytest
from laws import LAWS, assert_maximum, law, table
from scipy import integrate, special, stats

import jaxdt
from jaxdt._parametric.fitted import Distributions
from jaxdt._parametric.likelihood import ParametricModel
from jaxdt._runtime.likelihood import evaluate, family_of


def fit(formula, rows, *limits, **options):
    return jaxdt.fit_parametric(formula, rows, *limits, **{"se": "information", **options})


def log_between(each, low, high):
    return np.log(each.cdf(high) - each.cdf(low))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The likelihood has a long", "ignore:These intervals may")
@pytest.mark.parametrize("name", LAWS)
def test_each_distribution_agrees_with_scipy(name):
    rows = table(name)
    found = fit("y ~ x", rows, "L", "R", distribution=name)

    def log_likelihood(theta):
        each = law(name, theta, rows.x)
        return (each.logpdf(rows.y) - log_between(each, rows.L, rows.R)).sum()

    assert_maximum(found, log_likelihood)
    k = len(found.params)
    assert (found.aic, found.bic) == pytest.approx(k * np.array([2, np.log(300)]) - 2 * found.llf)
    each, new = law(name, found.params, 0.5), {"x": [0.5]}
    np.testing.assert_allclose(
        found.predict(new, [0.01, 0.5, 0.99])[0], each.ppf([0.01, 0.5, 0.99])
    )
    middle = each.median()
    np.testing.assert_allclose(found.predict(new, 0.5, given=middle), each.ppf(0.75))
    means = [found.predict_mean(new, given).estimate.item() for given in (None, middle)]
    with np.errstate(over="ignore"):
        expected = each.mean(), each.expect(lb=middle, conditional=True)
    np.testing.assert_allclose(means, expected, rtol=1e-5)
    chances = np.exp(log_between(law(name, found.params, rows.x), rows.L, rows.R))
    np.testing.assert_allclose(found.selection_probabilities(), chances)


@pytest.mark.parametrize(
    ("name", "shape", "exact"),
    [
        ("normal", 0, lambda z: special.log_ndtr([z, -z])),
        ("logistic", 0, lambda z: special.log_expit([z, -z])),
        ("gompertz", 0, lambda z: [np.log(-np.expm1(-np.exp(z))), -np.exp(z)]),
        ("student_t", np.log(3), lambda z: np.log(stats.t(3).cdf([z, -z]))),
        ("student_t", np.log(200), lambda z: np.log(stats.t(200).cdf([z, -z]))),
        ("pareto", 0.4, lambda z: [f(np.exp(z), 0.4) for f in PARETO]),
        ("gamma", 0, lambda z: np.log([f(100, 100 * np.exp(z / 10)) for f in GAMMA])),
    ],
)
def test_probabilities_are_accurate_thirty_scales_into_a_tail(name, shape, exact):
    z = np.array([-30, -8, -1, 0, 0.3, 8, 20 if name == "gamma" else 30])
    found = evaluate(family_of(name), z, np.log(0.1), shape)[:2]
    np.testing.assert_allclose(found, exact(z), rtol=1e-9, atol=1e-13)


PARETO, GAMMA = (
    (stats.genpareto.logcdf, stats.genpareto.logsf),
    (special.gammainc, special.gammaincc),
)


def test_a_window_thirty_scales_out_counts_as_it_should():
    rows = table()
    rows.loc[0, ["y", "L", "R"]] = 17.01, 17, 18
    rows.loc[1, ["y", "L", "R"]] = -13.01, -14, -13

    def log_likelihood(theta):
        mean, scale = theta[0] + theta[1] * rows.x, np.exp(theta[2])
        ends = (rows.L - mean) / scale, (rows.R - mean) / scale
        return stats.truncnorm.logpdf(rows.y, *ends, mean, scale).sum()

    assert_maximum(fit("y ~ x", rows, "L", "R"), log_likelihood)


def test_censoring_on_both_sides_or_in_an_interval_combines_with_truncation():
    rows = table()
    rows["seen"], rows["below"], rows["above"] = rows.y.clip(1.8, 2.4), rows.y < 1.8, rows.y > 2.4
    rows["first"] = rows.seen.mask(rows.below)
    rows["last"] = rows.seen.mask(rows.above)

    def log_likelihood(theta):
        each, exact = law("normal", theta, rows.x), ~(rows.below | rows.above)
        low, high = rows.L.where(~rows.above, 2.4), rows.R.where(~rows.below, 1.8)
        terms = np.where(exact, each.logpdf(rows.y), log_between(each, low, high))
        return (terms - log_between(each, rows.L, rows.R)).sum()

    found = fit("seen ~ x", rows, "L", "R", event=~rows.above, detected=~rows.below)
    assert_maximum(found, log_likelihood)
    assert_maximum(fit("interval(first, last) ~ x", rows, "L", "R"), log_likelihood)


def test_a_rounded_row_contributes_the_probability_of_its_step():
    rows = table("weibull").eval("L = L // 1\nR = R // 1 + 1").round({"y": 0})

    def log_likelihood(theta):
        each = law("weibull", theta, rows.x)
        steps = log_between(each, rows.y - 0.5, rows.y + 0.5)
        return (steps - log_between(each, rows.L - 0.5, rows.R + 0.5)).sum()

    found = fit("y ~ x", rows, "L", "R", distribution="weibull", resolution=1)
    assert_maximum(found, log_likelihood)


@pytest.mark.slow
def test_a_difference_of_two_rounded_dates_allows_for_both():
    rng = np.random.default_rng(0)
    onset = rng.uniform(0, 30, 500)
    days = pd.DataFrame({"onset": onset, "report": onset + rng.gamma(3, 1.5, 500)}) // 1
    days = days.query("report <= 29")
    dates = days.apply(lambda v: pd.Timestamp("2022-07-12") + pd.to_timedelta(v, "D"))

    def log_likelihood(theta):
        each = LAWS["gamma"](theta[0], np.exp(theta[1]), None)
        # The probability that the dates differ by less than k, whatever the time of the onset.
        less = np.array([integrate.quad(each.cdf, k - 1, k)[0] for k in range(31)])
        delay, most = (days.report - days.onset).astype(int), (29 - days.onset).astype(int)
        return np.log(np.diff(less)[delay] / less[most + 1]).sum()

    found = fit("report - onset ~ 1", dates, None, "2022-08-10", distribution="gamma", resolution=1)
    assert_maximum(found, log_likelihood, 1e-4)
    assert "of onset too" in found.summary()


def test_the_scale_can_have_its_own_formula():
    rows = table()
    found = fit("y ~ x", rows, "L", "R", scale="~ x")

    def log_likelihood(theta):
        each = stats.norm(theta[0] + theta[1] * rows.x, np.exp(theta[2] + theta[3] * rows.x))
        return (each.logpdf(rows.y) - log_between(each, rows.L, rows.R)).sum()

    assert list(found.params.index) == ["Intercept", "x", "log(scale)", "log(scale):x"]
    assert_maximum(found, log_likelihood)


def test_without_limits_a_normal_fit_is_least_squares():
    rows = table()
    found, X = fit("y ~ x", rows), np.column_stack([np.ones(300), rows.x])
    beta, (squares,), *_ = np.linalg.lstsq(X, rows.y)
    np.testing.assert_allclose(found.params, [*beta, np.log(squares / 300) / 2], atol=1e-6)
    variances = [*np.diag(np.linalg.inv(X.T @ X)) * squares / 300, 1 / 600]
    np.testing.assert_allclose(found.bse**2, variances, rtol=1e-3)
    # The profile likelihood of a slope is a known function of its Wald statistic.
    half = found.bse["x"] * np.sqrt(300 * np.expm1(stats.chi2(1).ppf(0.95) / 300))
    ends = found.conf_int(method="profile").loc["x"]
    np.testing.assert_allclose(ends, beta[1] + np.array([-half, half]), atol=1e-4)
    mean = found.predict_mean({"x": [0.0]}).iloc[0]
    np.testing.assert_allclose(mean[["low", "high"]], found.conf_int().iloc[0], rtol=1e-6)


@pytest.mark.slow
def test_a_users_own_distribution_and_a_changed_one():
    rows, stretch = table("logistic"), [1.0]
    own = (
        lambda z: jstats.logistic.logpdf(z, scale=stretch[0]),
        lambda z: jnp.log(jstats.logistic.cdf(z, scale=stretch[0])),
    )
    expected = fit("y ~ x", rows, "L", "R", distribution="logistic")
    found = fit("y ~ x", rows, "L", "R", distribution=own)
    np.testing.assert_allclose(found.params, expected.params, atol=1e-5)
    stretch[0] = 2.0
    wider = fit("y ~ x", rows, "L", "R", distribution=own)
    np.testing.assert_allclose(wider.params, expected.params - [0, 0, np.log(2)], atol=1e-5)
    for each in (found, wider):
        np.testing.assert_allclose(each.predict(q=0.9), expected.predict(q=0.9), atol=1e-4)
    with pytest.raises(jaxdt.DataError, match="not the derivative"):
        fit("y ~ x", rows, distribution=(jstats.norm.logpdf, own[1]))
    with pytest.raises(jaxdt.DataError, match="cannot be traced"):
        fit("y ~ x", rows, distribution=stats.norm)


AFFAIRS = [7.90098, -0.17760, 0.53230, -1.61634, 0.32419, -2.20701, 2.07232]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning", "ignore::jaxdt.DataWarning")
def test_five_fits_agree_with_a_simplex_search_of_scipys_likelihoods(real_data):
    def read(name):
        return pd.read_csv(real_data / f"{name}.csv")

    def agrees(found, params, llf):
        np.testing.assert_allclose(found.params, params, atol=2e-4)
        assert found.llf == pytest.approx(llf, abs=1e-3)

    quasars = "y ~ log(1 + z)", read("quasars"), "lower", "upper"
    agrees(fit(*quasars), [-2.36747, 2.35435, 0.16975], -59.8548)
    agrees(fit(*quasars, distribution="logistic"), [-1.95780, 3.16870, -0.70974], -62.7747)
    found = fit("X ~ 1", read("aids"), "U", "V", distribution="weibull")
    agrees(found, [5.4550, -0.5827], -1065.4272)
    rows = read("affairs")
    terms, y = " + ".join(rows.columns.drop("affairs")), rows.affairs.clip(upper=4)
    found = fit(f"y ~ {terms}", rows.assign(y=y), event=y < 4, detected=y > 0)
    agrees(found, AFFAIRS, -500.0428)
    rows = read("deaths").eval("L = 1988 - byear\nR = 2005 - byear\ny = age + 0.5")
    formula = "y ~ C(birthplace, contr.treatment('USA'))"
    found = fit(
        formula, rows, "L", "R", distribution="gompertz", counts="deaths", where="L < y < R"
    )
    agrees(found, [82.0260, 2.3823, 1.4448, 2.0149, 3.7941, 1.9012, 2.32261], -218398.9037)
    ratios = found.hazard_ratios().estimate
    np.testing.assert_allclose(ratios, [0.792, 0.868, 0.821, 0.689, 0.830], atol=6e-4)


@pytest.mark.parametrize(
    ("name", "theta"),
    [
        *(("pareto", [1, 0, shape]) for shape in (-0.3, 0, 0.5, 0.9, 1.2)),
        *(("loglogistic", [1, 0, np.log(scale)]) for scale in (0.9, 1.2)),
        *(("student_t", [1, 0, 0, np.log(df)]) for df in (1.2, 0.8)),
        ("lognormal", [1, 0, np.log(3)]),
        ("gamma", [1, 0, np.log(3)]),
        ("weibull", [1, 0, np.log(4)]),
    ],
)
def test_a_mean_is_right_for_a_heavy_tail_and_infinite_only_if_there_is_none(name, theta):
    model, theta = SimpleNamespace(family=family_of(name)), np.array(theta, float)
    model.linear = partial(ParametricModel.linear, model)
    Z = np.ones((1, int(model.family.has_scale)))
    found = Distributions.of(model, theta, np.ones((1, 2)), Z).mean(np.array([-np.inf]))
    expected = np.nan_to_num(law(name, theta, 0).mean(), nan=np.inf, posinf=np.inf)
    np.testing.assert_allclose(
        np.exp(found) if model.family.of_logarithm else found, expected, 1e-4
    )
