"""Answers found without jaxdt: by a sweep of every breakpoint, or by 300 simplex searches."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxdt


@pytest.fixture(scope="module")
def quasars(real_data):
    table = pd.read_csv(real_data / "quasars.csv")
    return np.log1p(table.z), table.y, table.lower, table.upper


def test_quasars(quasars):
    found = jaxdt.fit(*quasars)
    assert found.params.iloc[0] == pytest.approx(2.457422035, abs=1e-9)
    assert found.loss == pytest.approx(18489.599456, abs=1e-6)
    # The replicates are heavy-tailed: their SD is noisy, and their robust scale is near 0.44.
    assert found.converged.all() and 0.5 < found.bse.iloc[0] < 1.1
    assert found.robust_bse.iloc[0] == pytest.approx(0.44, abs=0.08)


def test_quasars_with_a_square_term(quasars):
    x, *rest = quasars
    found = jaxdt.fit(np.c_[x, x**2], *rest, se=None)
    np.testing.assert_allclose(found.params, [7.678157, -3.317529], atol=1e-6)
    assert found.loss == pytest.approx(18060.345695, abs=1e-6)


def test_quasars_with_logrank_weights(quasars):
    found = jaxdt.fit(*quasars, weight="logrank", se=None)
    expected = [2.457422035, 2.464856331, 2.474444269, 2.486584510]
    np.testing.assert_allclose(found.iterates.iloc[:, 0], expected, atol=1e-9)


QUASAR_LIMITS, DTDA_LIMITS = "--lower lower --upper upper", "--lower U --upper V"


@pytest.mark.parametrize(
    ("name", "formula", "flags", "estimate", "loss", "warns"),
    [
        ("quasars.csv", "y ~ log(1+z)", QUASAR_LIMITS, 2.457422035, 18489.599456, []),
        ("quasars.csv", "y ~ log(1+z)", "", 3.730210113, 23881.543720, []),
        ("quasars.csv", "y ~ log(1+z)", "--lower lower", 2.445717540, 18560.441043, []),
        ("aids.csv", "X ~ AGE", DTDA_LIMITS, 0.25, 980009, []),
        ("dtda/AIDS.DT.rda", "X ~ AGE", DTDA_LIMITS, 0.25, 980009, []),
        (
            "aids.csv",
            "log(X) ~ AGE",
            DTDA_LIMITS,
            0.524132214,
            38684.409163,
            ["few_pairs", "rival"],
        ),
        ("child_cancer.csv", "X ~ Sex", DTDA_LIMITS, 182, 82741714, ["wide_limits"]),
        ("parkinson_early.csv", "X ~ SNP_A10398G", DTDA_LIMITS, 0, 18562, ["dropped"]),
        ("dtda/PDearly.rda", "X ~ SNP_A10398G", DTDA_LIMITS, 0, 18562, ["dropped"]),
        ("parkinson_late.csv", "X ~ SNP_A10398G", DTDA_LIMITS, -20, 27016, ["plateau", "rival"]),
        ("telephone.csv", "calls ~ year", "", 0.1455, 3112, []),
        ("baseball.csv", "weight ~ height", "", 5.714285714, 51797.714286, []),
    ],
)
def test_each_table_through_the_command(
    real_data, command, name, formula, flags, estimate, loss, warns
):
    code, out, err = command(
        "fit", real_data / name, formula, *flags.split(), "--se", "none", "--json"
    )
    found = json.loads(out)
    assert code == 0 and list(found["params"].values()) == pytest.approx([estimate], abs=1e-9)
    assert found["loss"] == pytest.approx(loss, abs=1e-6, rel=1e-12)
    assert list(found["warnings"]) == warns and err.count("warning") >= len(warns)
    if formula.startswith("log"):
        assert "near 0.0717" in err


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_replicates_among_many_local_minima_stay_those_of_earlier_releases(real_data):
    table = pd.read_csv(real_data / "parkinson_early.csv").dropna()
    found = jaxdt.fit_formula("X ~ SNP_A10398G + SNP_PGC1a", table, "U", "V")
    assert found.replicates.std(0) == pytest.approx([5.6495, 8.3242, 8.6043], rel=0.02)


@pytest.mark.slow
def test_the_tau_test_on_the_quasars(quasars):
    x, y, lower, upper = quasars
    found = jaxdt.tau_test(*quasars, alternative="greater")
    assert (found.statistic, found.n_comparable) == (485, 4907)
    assert found.null_distribution.std() == pytest.approx(224, abs=8)
    assert found.pvalue == pytest.approx(0.016, abs=0.005)
    assert found.estimate == pytest.approx(2.45, abs=0.05)
    assert found.conf_int(0.1) == pytest.approx((1.0, 3.2), abs=0.25)
    assert jaxdt.tau_test(x, y - x, lower - x, upper - x, n_resamples=9).statistic == 505


@pytest.mark.filterwarnings("ignore:The limits leave")
@pytest.mark.parametrize(
    ("name", "at", "expected"),
    [
        ("quasars", [-2, -1, 0, 1], [0.5871965, 0.8712320, 0.9678920, 0.9968077]),
        ("aids", [12, 24, 48, 72], [0.0317715, 0.1036119, 0.3132541, 0.6889569]),
        ("child_cancer", [365, 1825, 3650], [0.0961615, 0.4815297, 0.7487869]),
    ],
)
def test_the_npmle_agrees_with_dtda(real_data, name, at, expected):
    table = pd.read_csv(real_data / f"{name}.csv").to_numpy()
    columns = table[:, 1:] - 2 * np.log1p(table[:, :1]) if name == "quasars" else table[:, :3]
    np.testing.assert_allclose(jaxdt.npmle(*columns.T).cdf(at), expected, atol=2e-7)


def test_the_coronary_data_have_no_unique_npmle(real_data, command):
    code, out, err = command(
        "npmle", real_data / "coronary.csv", "X", *DTDA_LIMITS.split(), "--json"
    )
    assert code == 0 and "not unique" in err and f"lines {json.loads(out)['cut_off'][0]}," in err


@pytest.mark.parametrize("name", jaxdt.datasets.__all__)
def test_datasets_equal_their_tables(real_data, name):
    found, expected = (
        getattr(jaxdt.datasets, name)(real_data / "dtda"),
        pd.read_csv(real_data / f"{name}.csv"),
    )
    pd.testing.assert_frame_equal(found.astype(expected.dtypes), expected, rtol=1e-12)
