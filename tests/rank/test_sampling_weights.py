"""Sampling weights change the estimate as counts do, and add no information."""

import json

import numpy as np
import pandas as pd
import pytest
import reference as ref

import jaxdt
from jaxdt import DataError, DataWarning, IdentificationWarning

# So few rows sometimes fail the check of the Wald interval, which is tested elsewhere.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The score test shows")]

N = 70
DATA = X, Y, LOWER, UPPER = ref.sample(N, 2, 0)
ONE = ref.sample(N, 1, 0)
W = np.random.default_rng(1).uniform(0.5, 4, N)
COUNTS = np.arange(N) % 3 + 1
TABLE = pd.DataFrame({"x": ONE[0][:, 0], "y": ONE[1], "L": ONE[2], "R": ONE[3], "w": W, "p": 1 / W})
OPTIONS = {
    "alone": {},
    "cluster": {"cluster": np.arange(N) % 35},
    "strata": {"strata": np.arange(N) % 3},
    "counts": {"counts": COUNTS},
    "event": {"event": np.arange(N) % 5 > 0},
    "logrank": {"weight": "logrank"},
    "resolution": {"resolution": 1},
}


def data_for(name):
    if name == "resolution":
        return ONE[0], *(np.round(4 * v) for v in ONE[1:])
    return ONE[:3] if name == "event" else ONE


def assert_same(found, expected):
    for name in ("params", "bse", "loss", "nobs", "n_comparable"):
        np.testing.assert_allclose(
            getattr(found, name), getattr(expected, name), 1e-7, 0, True, name
        )
    assert found.warnings == expected.warnings


def test_a_pair_weighs_the_product_of_its_weights():
    best, least = ref.global_minimum(*ONE, np.outer(W, W) / W.mean() ** 2)
    found = jaxdt.fit(*ONE, sample_weight=W, se=None)
    assert (found.params.item(), found.loss, found.nobs) == pytest.approx((best.item(), least, N))


def test_their_scale_changes_no_score_interval():
    found, scaled = (jaxdt.fit(*ONE, sample_weight=w, se="sandwich") for w in (W, 1e5 * W))
    interval = found.conf_int(method="score")
    np.testing.assert_allclose(scaled.conf_int(method="score"), interval, 1e-6)
    assert np.ptp(interval.values) == pytest.approx(np.ptp(found.conf_int().values), rel=0.35)


def test_the_replicates_are_weighted_minima():
    draws = ref.gamma(8, N)
    found = jaxdt.fit(*DATA, sample_weight=W, perturbations=draws)
    for w, beta in zip([np.ones(N), *draws], [found.params.values, *found.replicates], strict=True):
        assert ref.slope_left(beta, *DATA, np.outer(W, W) * (w[:, None] + w)) < 1e-6


@pytest.mark.parametrize("se", ["resample", "sandwich"])
@pytest.mark.parametrize("name", OPTIONS)
def test_neither_their_scale_nor_the_order_of_rows_matters(name, se):
    data, options = data_for(name), OPTIONS[name] | {"se": se, "n_resamples": 20}
    expected = jaxdt.fit(*data, sample_weight=W, **options)
    backward = {k: v[::-1] if np.ndim(v) else v for k, v in options.items()}
    for scale in (1e-200, 3e307):
        found = jaxdt.fit(*(v[::-1] for v in data), sample_weight=scale * W[::-1], **backward)
        assert_same(found, expected)
    if se == "sandwich":
        pd.testing.assert_frame_equal(found.check(), expected.check())


@pytest.mark.parametrize("name", OPTIONS)
def test_equal_weights_are_no_weights_and_nearly_equal_ones_nearly_so(name):
    data, options = data_for(name), OPTIONS[name] | {"se": "sandwich"}
    plain = jaxdt.fit(*data, **options)
    assert_same(jaxdt.fit(*data, sample_weight=np.full(N, 0.3), **options), plain)
    near = jaxdt.fit(*data, sample_weight=1 + 1e-6 * W, **options)
    assert near.params.item() == pytest.approx(plain.params.item(), abs=0.1 * plain.bse.item())
    assert near.bse.item() == pytest.approx(plain.bse.item(), rel=0.05)


@pytest.mark.parametrize("name", ["alone", "strata", "event", "logrank"])
def test_whole_weights_give_the_estimate_of_counts_but_not_their_precision(name):
    data, options = data_for(name), OPTIONS[name] | {"se": "sandwich"}
    weighted = jaxdt.fit(*data, sample_weight=9 * COUNTS, **options)
    counted = jaxdt.fit(*data, counts=9 * COUNTS, **options)
    assert weighted.params.item() == pytest.approx(counted.params.item())
    assert weighted.bse.item() > 3 * counted.bse.item()


def test_with_counts_they_give_the_fit_of_the_repeated_rows():
    found = jaxdt.fit(*ONE, counts=COUNTS, sample_weight=W, se="sandwich")
    *data, w = (v.repeat(COUNTS, axis=0) for v in (*ONE, W))
    expected = jaxdt.fit(*data, sample_weight=w, se="sandwich")
    for name in ("params", "bse", "loss", "nobs"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-5)


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")  # every data set counts
@pytest.mark.parametrize("se", ["resample", "sandwich"])
def test_standard_errors_match_the_estimates_under_informative_sampling(se):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 200, 500))
    chance = np.where(x * y > 0, 0.8, 0.2)
    rows = np.argsort(rng.random(x.shape) > chance, axis=1, kind="stable")[:, :N]
    x, y, chance = (np.take_along_axis(v, rows, 1) for v in (x, y, chance))
    found = jaxdt.fit_batch(x, y, sample_weight=1 / chance, se=se, n_resamples=50)
    assert abs(found.params.mean()) < 0.05 < 0.3 < jaxdt.fit_batch(x, y, se=None).params.mean()
    assert found.bse.mean() == pytest.approx(found.params.std(), rel=0.15)


def test_a_formula_a_batch_and_the_command_take_them(command, tmp_path):
    expected = jaxdt.fit(*ONE, sample_weight=W, se="sandwich")
    for given in ("w", "1 / p", TABLE.w[::-1]):
        found = jaxdt.fit_formula("y ~ x", TABLE, "L", "R", sample_weight=given, se="sandwich")
        assert_same(found, expected)
    sets = [np.array([v, v]) for v in ONE]
    batch = jaxdt.fit_batch(*sets, sample_weight=[W, np.ones(N)], se="sandwich")
    assert_same(batch[0], expected)
    assert_same(batch[1], jaxdt.fit(*ONE, se="sandwich"))
    TABLE.to_csv(file := tmp_path / "t.csv")
    flags = file, "y ~ x", "--lower", "L", "--upper", "R", "--sample-weight", "1 / p"
    record, size = json.loads(command("fit", *flags, "--json")[1]), round(W.sum() ** 2 / (W @ W))
    assert record["params"]["x"] == pytest.approx(expected.params.item())
    assert (record["sample_weight"], record["n_effective"], record["nobs"]) == ("1 / p", size, N)
    assert f"effective sample size {size}, by w" in found.summary()
    code, _, err = command("tau", *flags)
    assert code == 2 and "does not take --sample-weight." in err


def test_a_zero_leaves_its_row_out_and_so_does_a_gap_in_a_table():
    expected = jaxdt.fit(*(v[2:] for v in ONE), sample_weight=W[2:], se="sandwich")
    y, w = np.r_[np.nan, 99, ONE[1][2:]], np.r_[0, 0, W[2:]]
    found = jaxdt.fit(ONE[0], y, *ONE[2:], sample_weight=w, se="sandwich")
    assert_same(found, expected)
    assert "for a sampling weight of zero: 2" in found.summary()
    with pytest.warns(DataWarning, match=r"Dropped 1 .*w: 1"):
        table = TABLE.assign(w=np.r_[0, np.nan, W[2:]])
        found = jaxdt.fit_formula("y ~ x", table, "L", "R", sample_weight="w", se="sandwich")
    assert found.bse.item() == pytest.approx(expected.bse.item())
    assert [each["reason"] for each in found.to_dict()["dropped"]] == ["weight", "missing"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_weight": np.r_[-1, W[1:]]}, "sample_weight is -1 in row 0"),
        ({"sample_weight": np.r_[np.inf, W[1:]]}, "sample_weight is inf in row 0"),
        ({"sample_weight": np.r_[np.nan, W[1:]]}, "sample_weight is missing in row 0"),
        ({"sample_weight": np.r_[1e-30, W[1:]]}, "set the negligible ones to zero"),
        ({"sample_weight": 0 * W}, "zero in every row"),
        ({"sample_weight": W[1:]}, "sample_weight has 69 rows"),
        ({"sample_weight": W, "weight": abs}, "cannot be used with sample_weight="),
        ({"counts": W}, "give those as sample_weight="),
        ({"weight": W}, "as sample_weight="),
    ],
)
def test_bad_weights_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jaxdt.fit(*ONE, **options)


@pytest.mark.parametrize("heavy", [1, 12])
def test_every_function_warns_when_a_few_dominate(heavy):
    w = np.r_[0, np.full(heavy, 60), np.ones(N - heavy - 1)]
    for call in (
        lambda: jaxdt.fit(*ONE, sample_weight=w, se=None),
        lambda: jaxdt.lasso(*ONE, sample_weight=w, n_alphas=2),
        lambda: jaxdt.npmle(*ONE[1:], sample_weight=w),
    ):
        with pytest.warns(IdentificationWarning):
            message = call().warnings["dominant_weights"]
        assert f"{heavy} of the 69 rows ({'row 1)' if heavy == 1 else 'rows 1, 2'}" in message


@pytest.mark.filterwarnings("ignore:The limits leave the")
def test_the_npmle_is_the_weighted_one_and_its_bands_ignore_their_scale():
    found = jaxdt.npmle(Y, LOWER, UPPER, sample_weight=W)
    sees, order = (LOWER[:, None] <= Y) & (UPPER[:, None] >= Y), np.argsort(Y)
    mass = found.mass[np.argsort(order)]
    np.testing.assert_allclose(W / mass, (W / (sees @ mass)) @ sees, 1e-6)  # the score equations
    scaled = jaxdt.npmle(Y, LOWER, UPPER, sample_weight=1e6 * W)
    pd.testing.assert_frame_equal(scaled.bands(n_resamples=20), found.bands(n_resamples=20))
    # With no limits it is a weighted proportion, whose standard error is known.
    band, share = jaxdt.npmle(Y, sample_weight=W).bands(at=0).iloc[0], W @ (Y <= 0) / W.sum()
    error = np.linalg.norm(W * ((Y <= 0) - share)) / W.sum()
    assert band.cdf == pytest.approx(share)
    assert band.upper - band.lower == pytest.approx(2 * 1.96 * error, rel=0.12)


def test_the_lasso_is_the_weighted_linear_program():
    found, (i, j) = jaxdt.lasso(X, Y, sample_weight=7 * W, n_alphas=3), np.triu_indices(N, 1)
    sd = np.sqrt(np.diag(np.cov(X.T, aweights=W, ddof=0)))
    dx, dy = np.vstack([X[i] - X[j], np.diag(sd)]), np.r_[Y[i] - Y[j], 0, 0]
    for alpha, beta in zip(found.alphas, found.path, strict=True):
        weights = np.r_[W[i] * W[j] / (W[i] @ W[j]), alpha, alpha]
        np.testing.assert_allclose(beta, ref.least_absolute(dx, dy, weights)[0], atol=1e-8)


def test_comparable_pairs_are_counted_with_their_weights():
    found, w = jaxdt.fit(X, Y, sample_weight=W, strata=np.arange(N) // 2, se=None), W / W.mean()
    assert found.n_comparable == round(w[: N // 2 * 2 : 2] @ w[1::2])
    assert found.comparable_share == pytest.approx(1, abs=0.02)


def test_the_tau_test_refuses_them():
    with pytest.raises(DataError, match="does not take sample_weight="):
        jaxdt.tau_test(*ONE, sample_weight=W)
