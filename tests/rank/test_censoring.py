import json

import numpy as np
import pandas as pd
import pytest
import reference as ref
from scipy import optimize, sparse, stats

import jaxdt
from jaxdt import DataError, IdentificationWarning

pytestmark = pytest.mark.slow


def followed(n, p, seed, entry=True):
    """Right-censored rows, perhaps with delayed entry."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(3 * n, p))
    y, lower = 0.5 * X[:, 0] + rng.normal(size=3 * n), rng.uniform(-3, 0.5, 3 * n)
    end = lower + rng.exponential(3, 3 * n)
    seen = np.flatnonzero((y >= lower) | (not entry))[:n]
    limit = lower[seen] if entry else np.full(n, -np.inf)
    return X[seen], np.minimum(y, end)[seen], limit, (y <= end)[seen]


def gehan(X, y, event, weights):
    """Minimise the sum over observed i and all j of ``weight * max(e_j - e_i, 0)``, by an LP."""
    i, j = np.nonzero(event[:, None] & (weights > 0))
    p, m = X.shape[1], len(i)
    return optimize.linprog(
        np.r_[np.zeros(p), weights[i, j]],
        A_ub=sparse.hstack([X[i] - X[j], -sparse.eye(m)]),
        b_ub=y[i] - y[j],
        bounds=[(None, None)] * p + [(0, None)] * m,
    ).x[:p]


@pytest.mark.parametrize("p", [1, 2])
def test_estimate_and_replicates_solve_gehans_lp(p):
    X, y, _, event = followed(70, p, p, entry=False)
    W = ref.gamma(3, 70)
    found = jaxdt.fit(X, y, event=event, perturbations=W)
    assert found.params.to_numpy() == pytest.approx(gehan(X, y, event, np.ones((70, 70))), abs=1e-7)
    for w, replicate in zip(W, found.replicates, strict=True):
        assert replicate == pytest.approx(gehan(X, y, event, w[:, None] + w), abs=1e-7)


def test_delayed_entry_finds_the_lowest_vertex():
    X, y, lower, event = followed(60, 1, 3)
    best, least = ref.global_minimum(X, y, lower, np.where(event, np.inf, y))
    found = jaxdt.fit(X, y, lower, event=event, se=None)
    assert (found.params.item(), found.loss) == pytest.approx((best.item(), least))


@pytest.mark.parametrize("weight", ["wilcoxon", "logrank"])
@pytest.mark.parametrize("se", ["resample", "sandwich"])
def test_left_censoring_is_the_mirror_image(weight, se):
    X, y, lower, event = followed(70, 2, 4)
    options = {"weight": weight, "se": se, "n_resamples": 30}
    right = jaxdt.fit(X, y, lower, event=event, **options)
    left = jaxdt.fit(-X, -y, None, -lower, detected=event, **options)
    assert left.params.to_numpy() == pytest.approx(right.params.to_numpy())
    assert left.bse.to_numpy() == pytest.approx(right.bse.to_numpy())
    assert left.check()["statistic"].tolist() == pytest.approx(right.check()["statistic"].tolist())


def test_logrank_weights_count_censored_rows_at_risk():
    X, y, _, event = followed(70, 2, 5, entry=False)
    found = jaxdt.fit(X, y, event=event, weight="logrank", iterations=1, se=None)
    first, second = found.iterates.to_numpy()
    assert second == pytest.approx(gehan(X, y, event, ref.logrank_weights(first, X, y)), abs=1e-7)


ANSWERS = {
    "stanford": (
        "log10(time)",
        "age + t5",
        None,
        "status",
        [-0.02111191, -0.02654734],
        18986.70215,
    ),
    "pbc": (
        "log(time)",
        "age + log(albumin) + log(bili) + edema + log(protime)",
        None,
        "status == 2",
        [-0.02549773, 1.49850027, -0.55812749, -0.92413234, -2.77608283],
        None,
    ),
    "channing": ("log(age)", "I(gender == 1)", "ageentry", "death", [-0.03561207], 4191.197282),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_real_tables_and_their_mirror_images(real_data, name):
    left, right, entry, status, params, loss = ANSWERS[name]
    table = pd.read_csv(real_data / f"{name}.csv").dropna()
    found = jaxdt.fit_formula(f"{left} ~ {right}", table, entry, event=status, n_resamples=50)
    assert found.params.tolist() == pytest.approx(params, abs=1e-8)
    assert found.converged.all()
    assert loss is None or found.loss == pytest.approx(loss)
    table["mirror"], table["limit"] = -found._sample.y, -found._sample.lower
    upper = entry and "limit"
    mirror = jaxdt.fit_formula(f"mirror ~ {right}", table, None, upper, detected=status, se=None)
    assert (-mirror.params).tolist() == pytest.approx(params, abs=1e-8)


def test_censoring_follows_a_falling_left_side():
    X, y, lower, event = followed(70, 1, 6)
    table = {"t": np.exp(y), "x": X[:, 0], "entry": np.exp(lower), "dead": event}
    plain = jaxdt.fit(X, y, lower, event=event, se=None).params.item()
    found = jaxdt.fit_formula("log(1 / t) ~ x", table, "entry", event="dead", se=None)
    assert found.params.item() == pytest.approx(-plain)
    table["sign"] = np.where(X[:, 0] > 0, 1, -1)
    with pytest.raises(DataError, match="both sides"):
        jaxdt.fit_formula("t * sign ~ x", table, event="dead")


X, Y, LOWER, EVENT = followed(70, 1, 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"upper": 9, "event": EVENT}, "an upper limit too.*biases.*a lower limit only"),
        ({"lower": LOWER, "detected": EVENT}, "a lower limit too.*biases.*an upper limit only"),
        ({"event": EVENT, "detected": EVENT}, "both sides, which biases"),
        ({"event": EVENT + 1}, r"codes 1, 2.*\(status == CODE\)"),
        ({"event": np.arange(70) % 3}, "codes 0, 1, 2"),
        ({"event": np.where(EVENT, "dead", "alive")}, "codes 'alive', 'dead'"),
        ({"event": np.zeros(70)}, "false in every row"),
        ({"event": np.r_[np.nan, EVENT[1:]]}, "missing in row 0"),
        ({"event": np.ma.array(EVENT, mask=np.arange(70) == 3)}, "missing in row 3"),
        ({"event": EVENT[1:]}, "69 rows"),
        ({"event": "status"}, "use fit_formula"),
        ({"event": EVENT, "method": "l1"}, 'method="direct"'),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DataError, match=message):
        jaxdt.fit(X, Y, **options)


def test_a_status_in_any_container_is_the_same():
    want = jaxdt.fit(X, Y, event=EVENT, se=None).params.item()
    spelled = [EVENT.tolist(), EVENT * 1.0, pd.array(EVENT, "boolean"), EVENT.astype(str)]
    for event in [*spelled, pd.Categorical(EVENT * 1), EVENT[:, None].astype("i1")]:
        assert jaxdt.fit(X, Y, event=event, se=None).params.item() == want
    table = pd.DataFrame({"x": X[:, 0], "y": Y, "died": np.where(EVENT, 1.0, np.nan)})
    for event in ("~isna(died)", pd.Series(EVENT)[::-1]):
        assert jaxdt.fit_formula("y ~ x", table, event=event, se=None).params.item() == want
    with pytest.raises(DataError, match="different orders"):
        jaxdt.fit(X, table["y"], event=pd.Series(EVENT)[::-1])


def test_a_status_with_no_censored_row_changes_nothing():
    data = ref.sample(70, 1, 0)
    assert jaxdt.fit(*data, event=np.ones(70)).bse.item() == jaxdt.fit(*data).bse.item()


def test_a_dot_leaves_out_the_status_and_a_gap_drops_its_row():
    table = {"x": X[:, 0], "y": Y, "dead": np.r_[np.nan, EVENT[1:]]}
    with pytest.warns(jaxdt.DataWarning, match="dead: 1"):
        found = jaxdt.fit_formula("y ~ .", table, event="dead", se=None)
    assert found.params.item() == jaxdt.fit(X[1:], Y[1:], event=EVENT[1:], se=None).params.item()


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_npmle_is_kaplan_and_meiers():
    y = np.round(Y, 1)
    want = stats.ecdf(stats.CensoredData.right_censored(y, ~EVENT)).cdf
    found, mirror = jaxdt.npmle(y, event=EVENT), jaxdt.npmle(-y, detected=EVENT)
    assert found.cdf(y) == pytest.approx(want.evaluate(y))
    assert mirror.mass[::-1] == pytest.approx(found.mass)
    assert mirror.beyond == pytest.approx(1 - found.mass.sum(), abs=1e-12)
    middle = found.quantile([0.3, 0.6])
    ends, bands = want.confidence_interval(), found.bands(at=middle, n_resamples=2000)
    assert bands["lower"].tolist() == pytest.approx(ends.low.evaluate(middle), abs=0.025)
    assert bands["upper"].tolist() == pytest.approx(ends.high.evaluate(middle), abs=0.025)


def test_npmle_with_delayed_entry_counts_who_is_at_risk():
    found = jaxdt.npmle([2, 3, 4, 5, 6], [0, 0, 2.5, 0, 4.5], event=[1, 1, 0, 1, 0])
    assert found.cdf([2, 3, 5]) == pytest.approx([1 / 3, 5 / 9, 7 / 9])
    with pytest.warns(IdentificationWarning, match="22.2%.*above 6.*infinite"):
        assert found.quantile([0.5, 0.9]).tolist() == [3, np.inf]
    with pytest.warns(IdentificationWarning, match="lower bound"):
        found.cdf(7)
    assert "22.2%" in found.summary()
    with pytest.warns(IdentificationWarning, match="row 0"):
        assert jaxdt.npmle([1, 3, 4, 5], [0, 2, 2, 2], event=[1, 1, 0, 1]).cut_off.tolist() == [0]


def test_predictions_are_of_the_uncensored_response():
    X, y, lower, event = followed(3000, 1, 8)
    found = jaxdt.fit(X, y, lower, event=event, se=None)
    quartiles = found.predict([[1.0]], [0.25, 0.5, 0.75])[0]
    assert quartiles == pytest.approx(0.5 + stats.norm.ppf([0.25, 0.5, 0.75]), abs=0.12)
    heavy = jaxdt.fit(X / 9, np.minimum(y, -1.5), event=event & (y < -1.5), se=None, bounds=(-9, 9))
    with pytest.warns(IdentificationWarning, match="Censoring hides"):
        assert heavy.intercept == np.inf
    labels = jaxdt.plot.data(heavy).get_legend_handles_labels()[1]
    assert "censored" in labels
    assert not any("median" in label for label in labels)


def test_lasso_and_batches_respect_censoring():
    X, y, lower, event = followed(70, 2, 9)
    want = jaxdt.fit(X, y, lower, event=event, se=None).params.to_numpy()
    assert jaxdt.lasso(X, y, lower, event=event, alphas=0).path[0] == pytest.approx(want)
    status = np.array([event, np.ones(70), 2 * event])
    with pytest.warns(jaxdt.DataWarning, match="codes 0, 2"):
        found = jaxdt.fit_batch([X] * 3, [y] * 3, lower, event=status, se=None)
    assert found.params[0] == pytest.approx(want)
    assert found.params[1] == pytest.approx(jaxdt.fit(X, y, lower, se=None).params.to_numpy())
    assert found.status.tolist() == ["ok", "ok", "invalid"]


def test_the_command_records_the_status(command, tmp_path):
    path = tmp_path / "t.csv"
    pd.DataFrame({"x": X[:, 0], "y": Y, "entry": LOWER, "code": EVENT + 1}).to_csv(path)
    fit = "fit", path, "y ~ x", "--lower", "entry", "--event"
    code, _, error = command(*fit, "code")
    assert (code, "--event" in error, "code == CODE" in error) == (2, True, True)
    record = json.loads(command(*fit, "code == 2", "--json")[1])
    assert record["params"]["x"] == pytest.approx(jaxdt.fit(X, Y, LOWER, event=EVENT).params.item())
    assert (record["event"], record["n_censored"]) == ("code == 2", (~EVENT).sum())
    assert f"{(~EVENT).sum()}, by code == 2" in command(*fit, "code == 2")[1]
    picture = tmp_path / "curve.png"
    assert command("npmle", path, "y", "--event", "code == 2", "--plot", picture)[0] == 0
    assert "take --event" in command("tau", path, "y ~ x", "--event", "code == 2")[2]


@pytest.mark.parametrize(("weight", "theirs"), [("wilcoxon", "gehan"), ("logrank", "logrank")])
def test_estimates_agree_with_surpyval(weight, theirs):
    surpyval, rng = pytest.importorskip("surpyval"), np.random.default_rng(4)
    X = rng.normal(size=(300, 2))
    y, end = X @ [0.5, -1] + rng.gumbel(size=300), rng.normal(1.5, 1, 300)
    options = {"weight": weight, "iterations": None} if weight == "logrank" else {}
    ours = jaxdt.fit(X, np.minimum(y, end), event=y <= end, se="sandwich", **options)
    peer = surpyval.RankAFT.fit(np.exp(np.minimum(y, end)), X, 1 * (y > end), rank_weights=theirs)
    assert (np.abs(ours.params + peer.beta) < 0.1 * ours.bse).all()  # its sign is a hazard's
