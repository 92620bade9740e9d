"""Clusters, strata and counts."""

import json

import numpy as np
import pandas as pd
import pytest
import reference as ref

import jaxdt
from jaxdt import DataError, IdentificationWarning

pytestmark = pytest.mark.slow

N = 70
STRATUM = np.arange(N) % 3
WITHIN = 1.0 * (STRATUM[:, None] == STRATUM)


def shifted(p, seed):
    """Each stratum has a level of its own."""
    X, *rest = ref.sample(N, p, seed)
    return X, *(values + 7 * STRATUM for values in rest)


def test_strata_find_the_lowest_vertex():
    data = shifted(1, 0)
    best, least = ref.global_minimum(*data, WITHIN)
    found = jaxdt.fit(*data, strata=STRATUM, se=None)
    assert (found.params.item(), found.loss) == pytest.approx((best.item(), least))
    assert found.comparable_share == found.n_comparable / ((WITHIN.sum() - N) / 2)


@pytest.mark.parametrize("p", [1, 2])
def test_stratified_replicates_are_minima(p):
    data, W = shifted(p, 1), ref.gamma(8, N)
    found = jaxdt.fit(*data, strata=np.array(["a", "b", "c"])[STRATUM], perturbations=W)
    assert found.converged.all()
    for w, beta in zip([np.ones(N), *W], [found.params.to_numpy(), *found.replicates], strict=True):
        assert ref.slope_left(beta, *data, WITHIN * (w[:, None] + w)) < 1e-6


def test_logrank_counts_those_at_risk_within_strata():
    X, y, _, _ = shifted(2, 2)
    found = jaxdt.fit(X, y, strata=STRATUM, weight="logrank", iterations=1, se=None)
    first, second = found.iterates.to_numpy()
    weights = np.zeros((N, N))
    for rows in (np.flatnonzero(k == STRATUM) for k in range(3)):
        weights[np.ix_(rows, rows)] = ref.logrank_weights(first, X[rows], y[rows])
    i, j = np.nonzero(np.triu(weights, 1))
    assert second == pytest.approx(ref.least_absolute(X[i] - X[j], y[i] - y[j], weights[i, j])[0])


def test_the_large_form_takes_every_option_at_once():
    """Half of the rows twice over, in strata and censored, against the formulas themselves."""
    rng, (X, y, lower, _) = np.random.default_rng(0), ref.sample(5400, 2, 3)
    stratum, counts, event = (
        rng.integers(0, 6, 5400),
        rng.integers(1, 3, 5400),
        rng.random(5400) < 0.7,
    )
    found = jaxdt.fit(
        X, y, lower, event=event, strata=stratum, counts=counts, cluster=np.arange(5400) // 3
    )
    beta, upper = found.params.to_numpy(), np.where(event, np.inf, y)

    def loss(point):
        parts = [[v[stratum == k] for v in (X, y, lower, upper, counts)] for k in range(6)]
        return sum(ref.loss(point, *part[:4], np.outer(part[4], part[4])) for part in parts)

    assert found.certified
    assert found.loss == pytest.approx(loss(beta), rel=1e-10)
    assert all(loss(beta + step) >= found.loss for step in 1e-4 * rng.normal(size=(6, 2)))
    assert found.bse.between(0.01, 0.06).all()


def test_each_stratum_has_its_own_error_law():
    X, y, _, _ = shifted(1, 4)
    table = pd.DataFrame({"y": y, "x": X[:, 0], "site": STRATUM + 1})
    found = jaxdt.fit_formula("y ~ x", table, strata="site", se=None)
    want = [np.quantile(found.resid[k == STRATUM], 0.5, method="inverted_cdf") for k in range(3)]
    assert found.intercept.to_dict() == pytest.approx(dict(enumerate(want, 1)))
    assert found.error_distribution(2).quantile(0.5) == pytest.approx(want[1])
    assert found.predict() == pytest.approx(X @ found.params + np.array(want)[STRATUM])
    assert found.predict(table) == pytest.approx(found.predict())
    assert found.predict({"x": [0]}, [0.5], strata="3") == pytest.approx(want[2])
    with pytest.raises(ValueError, match="Say which"):
        found.predict({"x": [0]})
    with pytest.raises(DataError, match="no stratum 9"):
        found.predict({"x": [0], "site": [9]})
    assert "site = 3" in jaxdt.plot.data(found).get_legend_handles_labels()[1]


@pytest.mark.parametrize("se", ["resample", "sandwich"])
@pytest.mark.parametrize("weight", ["wilcoxon", "logrank"])
def test_copies_in_one_cluster_add_no_precision(se, weight):
    """One set's two errors differ by about 6%, since the bandwidth or the draws do."""
    data = [np.array(v) for v in zip(*(ref.sample(150, 1, k) for k in range(8)), strict=True)]
    options = {"se": se, "weight": weight, "n_resamples": 100}
    plain = jaxdt.fit_batch(*data, **options)
    copies = (np.repeat(v, 3, 1) for v in data)
    found = jaxdt.fit_batch(*copies, cluster=np.arange(450) // 3, **options)
    assert found.params == pytest.approx(plain.params)
    assert np.median(found.bse / plain.bse) == pytest.approx(1, abs=0.12)


def test_no_answer_depends_on_the_order_of_the_rows():
    data, order = shifted(1, 6), np.random.default_rng(0).permutation(N)
    labels = {"strata": STRATUM, "cluster": np.arange(N) // 2, "counts": 1 + np.arange(N) % 2}
    mixed = jaxdt.fit(*(v[order] for v in data), **{k: v[order] for k, v in labels.items()})
    assert mixed.replicates == pytest.approx(jaxdt.fit(*data, **labels).replicates)


@pytest.mark.parametrize("se", ["resample", "sandwich"])
def test_few_clusters_are_named(se):
    with pytest.warns(IdentificationWarning, match="only 14 clusters"):
        jaxdt.fit(*ref.sample(N, 1, 7), cluster=np.arange(N) // 5, se=se)


def test_clusters_widen_the_npmles_bands():
    y = np.repeat(np.arange(100.0), 4)
    plain, found = (jaxdt.npmle(y, cluster=c).bands(at=49.5).iloc[0] for c in (None, y))
    ratio = (found["upper"] - found["lower"]) / (plain["upper"] - plain["lower"])
    assert ratio == pytest.approx(2, rel=0.15)


COUNTS = np.random.default_rng(0).integers(0, 6, N)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("weight", ["wilcoxon", "logrank"])
@pytest.mark.parametrize("se", ["resample", "sandwich"])
def test_counts_are_repeated_rows(p, weight, se):
    data, options = ref.sample(N, p, 8), {"weight": weight, "se": se, "n_resamples": 600}
    want = jaxdt.fit(*(np.repeat(v, COUNTS, 0) for v in data), **options)
    found = jaxdt.fit(*data, counts=COUNTS, **options)
    assert found.params.tolist() == pytest.approx(want.params.tolist())
    assert (found.nobs, found.n_comparable) == (want.nobs, want.n_comparable)
    assert found.loss == pytest.approx(want.loss)
    spread = "bse" if se == "sandwich" else "robust_bse"
    close = pytest.approx(getattr(want, spread).tolist(), rel=0.005 if se == "sandwich" else 0.25)
    assert getattr(found, spread).tolist() == close
    assert found.check()["statistic"].tolist() == pytest.approx(want.check()["statistic"].tolist())


def test_counts_work_in_the_npmle_the_lasso_and_the_tau_test():
    data = ref.sample(N, 2, 9)
    long = [np.repeat(v, COUNTS, 0) for v in data]
    found, want = jaxdt.npmle(*data[1:], counts=COUNTS), jaxdt.npmle(*long[1:])
    assert (found.nobs, found.mass) == (want.nobs, pytest.approx(want.mass))
    bands = [each.bands(at=[-1, 0, 1], n_resamples=2000).to_numpy() for each in (found, want)]
    assert bands[0] == pytest.approx(bands[1], abs=0.02)
    assert jaxdt.lasso(*data, counts=COUNTS).path == pytest.approx(jaxdt.lasso(*long).path)
    found = jaxdt.tau_test(data[0][:, 0], *data[1:], counts=COUNTS, n_resamples=99)
    assert found.pvalue == jaxdt.tau_test(long[0][:, 0], *long[1:], n_resamples=99).pvalue


def test_a_zero_drops_its_row_before_it_is_looked_at():
    X, y, lower, upper = ref.sample(N, 1, 10)
    want = jaxdt.fit(X, y, lower, upper, counts=COUNTS, se=None).params.item()
    y = np.where(COUNTS == 0, [np.nan, 1e3] * (N // 2), y)
    table = {"y": y, "x": X[:, 0], "L": lower, "R": upper, "n": COUNTS}
    for found in (
        jaxdt.fit(X, y, lower, upper, counts=COUNTS, se=None),
        jaxdt.fit_formula("y ~ .", table, "L", "R", counts="n", se=None),
    ):
        (dropped,) = found.to_dict()["dropped"]
        assert (dropped["reason"], dropped["rows"]) == ("count", list(np.flatnonzero(COUNTS == 0)))
        assert found.params.item() == want
    with pytest.warns(IdentificationWarning, match="row 3"):
        distribution = jaxdt.npmle([0, 1, 2, 9], [0, 0, 0, 8], [3, 3, 3, 10], counts=[0, 1, 1, 1])
    assert distribution.cut_off.tolist() == [3]


def test_huge_counts_cost_nothing():
    data = ref.sample(N, 2, 11)
    with pytest.warns(IdentificationWarning, match="lattice"):
        found = jaxdt.fit(*data, counts=np.full(N, 10**8), se="sandwich")
    assert found.nobs == N * 10**8
    assert found.params.tolist() == pytest.approx(jaxdt.fit(*data, se=None).params.tolist())


def test_a_term_that_summarises_the_rows_warns_with_counts():
    X, y, _, _ = ref.sample(N, 1, 12)
    with pytest.warns(jaxdt.DataWarning, match=r"scale\(x\) takes a mean"):
        jaxdt.fit_formula("y ~ scale(x)", {"x": X[:, 0], "y": y}, counts=COUNTS, se=None)


X, *SEEN = ref.sample(N, 2, 13)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": COUNTS - 1}, "counts is -1.*Survey weights"),
        ({"counts": COUNTS / 2}, r"counts is \d\.5"),
        ({"counts": np.full(N, np.inf)}, "counts is inf"),
        ({"counts": 0 * COUNTS}, "zero in every row"),
        ({"counts": COUNTS + 1, "perturbations": ref.gamma(3, N)}, "with counts="),
        ({"strata": STRATUM, "weight": abs}, "with strata="),
        ({"strata": X[:, 0]}, "x1 is constant within every stratum"),
        ({"strata": np.arange(N)}, "in 70 strata"),
        ({"cluster": np.zeros(N)}, "one cluster"),
        ({"cluster": [None, *"a" * (N - 1)]}, "missing in row 0"),
        ({"cluster": np.arange(N) // 2, "perturbations": ref.gamma(3, N)}, "within a cluster"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DataError, match=message):
        jaxdt.fit(X, *SEEN, **options)


def test_a_covariate_that_strata_and_others_determine_is_refused():
    with pytest.raises(DataError, match="x2 is collinear with x1 and the strata"):
        jaxdt.fit(np.column_stack([X[:, 1], X[:, 1] + STRATUM]), *SEEN, strata=STRATUM)


@pytest.mark.parametrize("option", ["event", "detected", "cluster", "strata", "resolution"])
def test_the_tau_test_refuses_by_name(option):
    with pytest.raises(DataError, match=f"does not take {option}="):
        jaxdt.tau_test(X[:, 1], *SEEN, **{option: 1})


@pytest.mark.parametrize("option", ["strata", "resolution"])
def test_the_npmle_refuses_by_name(option):
    with pytest.raises(DataError, match=f"does not take {option}="):
        jaxdt.npmle(*SEEN, **{option: 1})


def test_a_batch_gives_each_set_its_own_fit():
    sets, counts = (
        [shifted(1, k) for k in range(3)],
        np.array([np.roll(COUNTS, k) for k in range(3)]),
    )
    counts[0] += 1
    stacked = map(np.array, zip(*sets, strict=True))
    found = jaxdt.fit_batch(*stacked, strata=STRATUM, counts=counts, seed=[4, 5, 6], n_resamples=20)
    for k, data in enumerate(sets):
        want = jaxdt.fit(*data, strata=STRATUM, counts=counts[k], seed=4 + k, n_resamples=20)
        assert found.replicates[k] == pytest.approx(want.replicates)


def test_the_command_takes_and_records_each(command, tmp_path):
    (X, y, _, _), path = shifted(1, 14), tmp_path / "t.csv"
    codes = np.array(["8140.1", "8140.10", "8141"])[STRATUM]
    table = {"y": y, "x": X[:, 0], "the site": codes, "id": np.arange(N), "n": COUNTS}
    pd.DataFrame(table).to_csv(path, index=False)
    flags = "--strata", "the site", "--cluster", "id", "--counts", "n"
    _, output, _ = command("fit", path, "y ~ .", *flags, "--json", "--intercept", "--predict", path)
    record = json.loads(output)
    want = jaxdt.fit(X, y, strata=STRATUM, cluster=np.arange(N), counts=COUNTS)
    assert record["bse"] == {"x": pytest.approx(want.bse.item())}
    assert (record["strata"], record["n_strata"], record["nobs"]) == ("the site", 3, COUNTS.sum())
    assert list(record["intercept"]) == ["8140.1", "8140.10", "8141"]
    assert np.ravel(record["predictions"]["values"])[COUNTS > 0] == pytest.approx(want.predict())
    assert "3, by the site" in command("lasso", path, "y ~ x", *flags)[1]
    assert json.loads(command("npmle", path, "y", *flags[2:], "--json")[1])["nobs"] == COUNTS.sum()
