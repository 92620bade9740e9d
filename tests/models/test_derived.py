"""Functions of the coefficients, and ratios in tables, plots and the command."""

import json
import math

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxdt

DATA = jaxdt.simulate(400, seed=1)


@pytest.fixture(scope="module")
def result():
    return jaxdt.fit(*DATA)


def test_the_delta_method_has_the_analytic_gradient(result):
    (a, b), covariance = result.params, result.cov_params().to_numpy()
    found = result.derived(lambda p: {"ratio": jnp.divide(p["x1"], p["x2"])}, method="delta")
    se = math.sqrt((gradient := np.array([1 / b, -a / b**2])) @ covariance @ gradient)
    expected = [a / b, se, a / b - 1.959964 * se, a / b + 1.959964 * se]
    assert found.loc["ratio"].tolist() == pytest.approx(expected, rel=1e-6)


def test_percentiles_follow_a_monotone_function(result):
    found = result.derived(lambda p: 10**p, alpha=0.1)
    expected = 10 ** result.conf_int(0.1, "percentile").to_numpy()
    assert found[["low", "high"]].to_numpy() == pytest.approx(expected, rel=1e-4)
    assert list(found.index) == ["x1", "x2"]
    assert list(result.derived(lambda p: p.to_numpy()).index) == ["value[0]", "value[1]"]


def test_a_function_that_the_methods_cannot_serve_says_so(result):
    with pytest.warns(jaxdt.IdentificationWarning, match="far from linear"):
        result.derived(lambda p: p["x2"] / p["x1"], method="delta")
    with pytest.warns(jaxdt.IdentificationWarning, match="heavy tails"):
        result.derived(lambda p: p["x2"] / p["x1"])
    with pytest.raises(ValueError, match=r"not finite at \d+ of the replicates"):
        result.derived(lambda p: math.log(p["x1"] + 0.1))
    with pytest.raises(ValueError, match="needs replicates"):
        jaxdt.fit(*DATA, se="sandwich").derived(sum, method="percentile")


def test_ratios_are_shown_in_every_report(result):
    plain, ratios = result.table(), result.table(exponentiate=True)
    ends = ["estimate", "low", "high"]
    pd.testing.assert_frame_equal(ratios[ends], np.exp(plain[ends]))
    assert ratios["pvalue"].equals(plain["pvalue"])
    assert ratios["se"].tolist() == pytest.approx(
        result.derived(np.exp, method="delta")["se"].tolist()
    )
    both = jaxdt.compare({"truth": {"x1": 0}, "fit": result}, exponentiate=True)
    assert both.loc["x1"].tolist() == [1, *ratios.loc["x1", ends]]
    ax = jaxdt.plot.forest(result, exponentiate=True)
    assert ax.get_xscale() == "log" and list(ax.lines[1].get_xdata()) == ratios["estimate"].tolist()


def test_the_command_shows_ratios_and_keeps_the_released_keys(command, tmp_path):
    table = pd.DataFrame({"x": DATA.X[:, 1], "y": np.exp(DATA.y)})
    table.to_csv(path := tmp_path / "rows.csv", index=False)
    flags = "--exponentiate", "--se", "sandwich", "--csv", tmp_path / "out.csv"
    record = json.loads(command("fit", path, "log(y) ~ x", *flags, "--json")[1])
    ratio = pytest.approx(math.exp(record["params"]["x"]))
    assert record["ratios"]["x"]["estimate"] == ratio
    assert pd.read_csv(tmp_path / "out.csv")["estimate"].item() == ratio
    assert "exp(estimate)" in command("fit", path, "log(y) ~ x", *flags)[1]
    with pytest.warns(jaxdt.DataWarning, match="base 10"):
        jaxdt.fit_formula("log10(y) ~ x", table, se=None).table(exponentiate=True)
