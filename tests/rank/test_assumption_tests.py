import json

import numpy as np
import pandas as pd
import pytest
import reference as ref

import jaxdt
from jaxdt._runtime import planning

pytestmark = pytest.mark.slow


def draw(n, seed, spread=0.0, drift=0.0, width=None):
    rng = np.random.default_rng(seed)
    x, error = rng.uniform(0, 2, 9 * n), rng.normal(size=9 * n)
    y = x + error * np.exp(spread * (x - 1))
    lower = rng.uniform(-3, 1.5, 9 * n) + drift * error
    upper = lower + (width or rng.uniform(2, 5, 9 * n))
    seen = np.flatnonzero((lower <= y) & (y <= upper))[:n]
    return x[seen, None], y[seen], lower[seen], upper[seen]


def by_the_formulas(beta, X, y, lower, upper):
    """Both statistics from whole matrices of pairs."""
    n, design = len(y), np.column_stack([np.ones(len(y)), X])
    columns = []
    for limit in (lower, upper):
        left = limit - design @ np.linalg.lstsq(design, limit)[0]
        columns.append(left.clip(*np.quantile(left, [0.02, 0.98])))
        design = np.column_stack([design, limit])
    centred = X - X.mean(0)
    middle = np.median(y - centred @ beta)

    def shares(point):
        d, low, high = ref.matrices(point, X, y, lower, upper)
        e, inside = y - centred @ point - middle, (low - 1e-9 <= d) & (d <= high + 1e-9)
        signs = np.sign(d) * (np.abs(d) > 1e-9) * inside
        further = signs * np.where(e[:, None] + e > 1e-9, 1, -1)
        pairs = [(signs, X), (further, X), (signs, np.column_stack(columns))]
        return [np.einsum("ij,ijk->ik", s, z[:, None] - z) for s, z in pairs]

    steps = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(X.T)))) * n**-0.25 / 2**0.5
    sides = [[[v.sum(0) for v in shares(beta + s * step)] for s in (1, -1)] for step in steps]
    slopes = [np.array([up[k] - down[k] for up, down in sides]) for k in range(3)]
    own, *others = shares(beta)
    found = []
    for rows, slope in zip(others, slopes[1:], strict=True):
        net = rows - own @ np.linalg.solve(slopes[0], slope)
        total, net = net.sum(0) / 2, net - net.mean(0)
        found.append(total @ np.linalg.solve(net.T @ net, total))
    return found


@pytest.mark.parametrize("p", [1, 2])
def test_the_statistics_are_the_sums_over_pairs(p):
    data = ref.sample(401, p, p)
    found = jaxdt.fit(*data, se=None)
    checks = found.check()
    assert checks["df"].to_dict() == {"spread": p, "limits": 2}
    want = by_the_formulas(found.params.to_numpy(), *data)
    assert checks["statistic"].tolist() == pytest.approx(want, rel=0.1, abs=0.03)


def test_the_ranked_form_gives_the_same_statistics(monkeypatch):
    X, *rest = ref.sample(401, 2, 3)
    data = X.round(1), *np.round(rest, 1)
    want = jaxdt.fit(*data, se=None).check()["statistic"].tolist()
    found = jaxdt.fit(*data, se=None)
    monkeypatch.setattr(planning, "SWEEP_ABOVE", 0)
    assert found.check()["statistic"].tolist() == pytest.approx(want)


def test_each_holds_its_level():
    sets = [draw(150, seed) for seed in range(200)]
    fits = [jaxdt.fit(*data, se=None, bounds=(-4, 6), start=1) for data in sets]
    pvalues = np.array([found.check()["pvalue"] for found in fits])
    assert ((pvalues < 0.05).mean(0) < 0.09).all()
    assert pvalues.mean(0) == pytest.approx([0.5, 0.5], abs=0.07)


@pytest.mark.parametrize(
    ("name", "fault"), [("spread", {"spread": 0.6}), ("limits", {"drift": 0.7})]
)
def test_each_sees_its_own_fault(name, fault):
    row = jaxdt.fit(*draw(900, 0, **fault), se=None).check().loc[name]
    assert row["pvalue"] < 0.001
    assert row["verdict"].startswith("rejected")


def test_a_fixed_width_or_one_limit_is_one_test():
    X, y, lower, upper = draw(200, 1, width=3)
    for limits in ((lower, upper), (lower, None), (None, upper)):
        assert jaxdt.fit(X, y, *limits, se=None).check().loc["limits", "df"] == 1


def test_nothing_to_test_is_no_pass():
    X, y, _, _ = draw(200, 2)
    for limits, why in [((), "no limits"), ((-4, 7), "constant"), ((X[:, 0] - 5,), "linear")]:
        row = jaxdt.fit(X, y, *limits, se=None).check().loc["limits"]
        assert np.isnan([row["statistic"], row["pvalue"]]).all()
        assert row["verdict"].startswith("nothing to test")
        assert why in row["verdict"]
    with pytest.warns(jaxdt.IdentificationWarning, match="bound"):
        held = jaxdt.fit(X, y, bounds=(3, 4), se=None)
    assert held.check()["verdict"].str.contains("at a bound").all()


def test_order_units_and_weight_change_nothing():
    X, *rest = draw(200, 3)
    want = jaxdt.fit(X, *rest, se=None).check()["statistic"].tolist()
    moved = jaxdt.fit(
        9 * X[::-1] + 4, *(1e3 * v[::-1] + 2e6 for v in rest), weight="logrank", se=None
    )
    assert moved.check()["statistic"].tolist() == pytest.approx(want, rel=1e-4)


def test_the_plot_shows_what_the_check_saw():
    found = jaxdt.fit(*draw(900, 4, spread=0.6), se=None)
    scatter, spread, limits = jaxdt.plot.residuals(found)
    assert {"lower limit", "residual"} < set(scatter.get_legend_handles_labels()[1])
    assert f"{found.check()['pvalue']['limits']:.2g}" in limits.get_title()
    means = spread.containers[0][0].get_ydata()
    assert -1 < means[0] < 0 < means[-1] < 1
    plain = jaxdt.fit(*draw(200, 5)[:2], se=None)
    assert "nothing to test" in jaxdt.plot.residuals(plain)[2].get_title()


def test_the_command_and_the_summary(command, tmp_path):
    X, y, _, _ = draw(900, 6, spread=0.6)
    pd.DataFrame({"x": X[:, 0], "y": y}).to_csv(path := tmp_path / "t.csv")
    fit = "fit", path, "y ~ x", "--se", "none"
    assert "--check" in command(*fit)[1]
    output = command(*fit, "--check", "--residuals", tmp_path / "r.png")[1]
    assert "rejected: the errors' spread" in output
    assert "nothing to test" in output
    assert (tmp_path / "r.png").stat().st_size
    checks = json.loads(command(*fit, "--check", "--json")[1])["checks"]
    assert checks["spread"]["pvalue"] < 0.001
    assert checks["limits"]["pvalue"] is None
