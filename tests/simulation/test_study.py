"""A study's table, against a loop over `fit` and formulas written out here."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxdt
from jaxdt._simulation.summary_statistics import _standard_deviation

pytestmark = pytest.mark.slow

QUICK = {"estimators": "wilcoxon", "se": "sandwich", "n_datasets": 8}


def survey(n, rng):
    """Draws n objects, and keeps the few dozen that are seen."""
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["mass_1", "age"])
    y, lower = X["mass_1"] + rng.normal(size=n), rng.uniform(-4, 0, n)
    return X[y > lower], y[y > lower], lower[y > lower], None


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_a_study_equals_a_loop_over_fit():
    design = {"error": "logistic", "truncation": "dependent", "lost": (0.1, 0.05)}
    table = jaxdt.study(100, **design, n_datasets=4, n_resamples=6, alpha=0.5, seed=3)
    assert isinstance(table, pd.DataFrame) and len(table) == 6
    sets = [jaxdt.simulate(100, **design, seed=[3, 100, k]) for k in range(4)]
    for name, rows in table.groupby("estimator"):
        columns, weight = (2, "wilcoxon") if name == "naive" else (4, name)
        fits = [
            jaxdt.fit(*data[:columns], weight=weight, n_resamples=6, seed=[3, 100, k, 1])
            for k, data in enumerate(sets)
        ]
        estimates, se = np.array([f.params for f in fits]), np.array([f.bse for f in fits])
        ends = np.array([f.conf_int(0.5) for f in fits])
        covered = (ends[..., 0] <= [0, 1]) & (ends[..., 1] >= [0, 1])
        expected = {
            "bias": estimates.mean(0) - [0, 1],
            "bias_mcse": estimates.std(0, ddof=1) / 2,
            "se": estimates.std(0, ddof=1),
            "mean_se": se.mean(0),
            "mean_se_mcse": se.std(0, ddof=1) / 2,
            "coverage": covered.mean(0),
            "coverage_mcse": np.sqrt(covered.mean(0) * (1 - covered.mean(0)) / 3),
            "used": 4,
        }
        for column, values in expected.items():
            np.testing.assert_allclose(rows[column], values, atol=1e-12, err_msg=column)
        single = table.fits[table.fits["estimator"] == name]
        np.testing.assert_array_equal(single["estimate"], estimates.ravel())


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_each_estimator_keeps_the_warnings_that_fit_gives():
    weights = ["wilcoxon", "logrank"]
    table = jaxdt.study(60, lost=0.33, estimators=weights, se=None, n_datasets=12)
    sets = [jaxdt.simulate(60, lost=0.33, seed=[0, 60, k]) for k in range(12)]
    kinds = [jaxdt.fit(*data, weight=w, se=None).warnings for w in weights for data in sets]
    assert table.fits["status"][::2].tolist() == [",".join(found) or "ok" for found in kinds]
    assert 0 < sum("rival" in found for found in kinds) < len(kinds)


@pytest.mark.parametrize("distribution", ["normal", "laplace"])
def test_the_error_of_the_se_matches_its_standard_deviation_over_studies(distribution):
    studies = getattr(np.random.default_rng(0), distribution)(size=(1500, 400))
    found = pd.DataFrame([_standard_deviation(values) for values in studies])
    assert found["se_mcse"].mean() == pytest.approx(found["se"].std(), rel=0.08)


def test_a_cell_does_not_depend_on_the_rest_of_the_grid():
    whole = jaxdt.study([90, 100], error=["normal", "extreme"], **QUICK)
    alone = jaxdt.study(100, error="extreme", **QUICK)
    assert len(whole) == 8 and whole["bias"].is_unique
    part = whole[(whole["n"] == 100) & (whole["error"] == "extreme")]
    pd.testing.assert_frame_equal(part.reset_index(drop=True), alone, check_exact=True)


def test_an_own_generator_may_lose_rows_and_name_its_columns():
    table = jaxdt.study(110, generator={"flux & 5%": survey}, beta=[1, 0], **QUICK)
    assert table["coefficient"].tolist() == ["mass_1", "age"]
    assert (table["bias"].abs() < 4 * table["bias_mcse"]).all()
    assert r"110 & flux \& 5\% & wilcoxon & mass\_1 & 1.0000 &" in table.to_latex()
    header, _, row = table[["coefficient", "bias"]].iloc[:1].to_markdown().splitlines()
    assert header.split()[1::2] == ["coefficient", "bias"]
    assert row.split()[1::2] == ["mass_1", f"{table['bias'][0]:.4f}"]


def test_failed_fits_are_left_out_and_far_ones_kept_and_both_are_counted():
    def troubled(n, rng):
        luck, (X, y, _, _) = rng.random(), jaxdt.simulate(n, seed=rng)
        return X, y * np.nan if luck < 0.2 else y + 50 * (luck > 0.9) * X[:, 0], None, None

    luck = np.array([np.random.default_rng([0, 100, k]).random() for k in range(24)])
    broken, far = luck < 0.2, luck > 0.9
    assert broken.any() and far.any()
    with pytest.warns(jaxdt.ConvergenceWarning, match=f"{broken.sum()} of 24 fits failed"):
        table = jaxdt.study(
            100, generator=troubled, beta=[0, 1], estimators="naive", se=None, n_datasets=24
        )
    first = table.iloc[0]
    assert first[["used", "failed", "far"]].tolist() == [(~broken).sum(), broken.sum(), far.sum()]
    assert first["bias"] == pytest.approx(50 * far.sum() / (~broken).sum(), abs=0.2)
    assert ((table.fits["status"][::2] == "invalid") == broken).all()
    assert "coverage" not in table


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"n": [100, 100]}, "several that differ"),
        ({"n": 1.5}, "whole number"),
        ({"error": "cauchy"}, "Choose one of 'normal'"),
        ({"estimators": ["ols"]}, "Choose one of 'naive'"),
        ({"lost": 0.7}, "Ask for a smaller share"),
        ({"se": "auto"}, "Choose one of 'resample'"),
        ({"n_datasets": 1}, "at least 2"),
        ({"seed": None}, "whole number"),
        ({"client": 8786}, "scheduler's address"),
        ({"generator": survey}, "true coefficients"),
        ({"generator": survey, "beta": [1]}, "2 columns"),
        ({"generator": survey, "beta": [1, 0], "error": "normal"}, "Drop error"),
        ({"generator": "survey", "beta": [1]}, r"function of \(n, rng\)"),
        ({"generator": lambda n, rng: rng.random(n), "beta": [1]}, "four values"),
        ({"generator": lambda n, rng: ([1] * n, range(n), None, None), "beta": 1}, "no data set"),
        ({"generator": lambda n, _: jaxdt.simulate(n, seed=None), "beta": [0, 1]}, "argument rng"),
    ],
)
def test_a_bad_design_is_refused_with_its_remedy(given, message):
    with pytest.raises(ValueError, match=message):
        jaxdt.study(**given)


def test_the_command_prints_and_writes_the_same_table(command, tmp_path):
    table = jaxdt.study(100, lost=(0.1, 0.2), **QUICK)
    flags = ["study", "--n", 100, "--lost", 0.1, 0.2, "--estimators", "wilcoxon"]
    flags += ["--se", "sandwich", "--n-datasets", 8, "--checkpoint", tmp_path / "run"]
    code, out, err = command(*flags, "--progress", "--fits", tmp_path / "fits.csv")
    assert (code, out) == (0, table.to_markdown() + "\n") and "8/8 [" in err and "<00:00" in err
    np.testing.assert_allclose(pd.read_csv(tmp_path / "fits.csv")["se"], table.fits["se"], 1e-14)
    assert command(*flags, "--latex")[1] == table.to_latex() + "\n"
    record = json.loads(command(*flags, "--json")[1])
    assert record == {"format_version": 1, "rows": table.to_dict("records")}
    code, out, err = command(*flags, "--seed", 1)
    assert (code, out) == (2, "") and "seed was 0 and is now 1" in err


def test_the_command_takes_a_generator(command):
    flags = ["study", "--n", 110, "--generator", "test_study:survey", "--estimators", "naive"]
    flags += ["--se", "none", "--n-datasets", 2]
    assert "as --beta" in command(*flags)[2]
    code, out, _ = command(*flags, "--beta", 1, -0.5)
    assert code == 0 and "test_study:survey" in out and "-0.5000" in out
