"""What `fit` promises of its options, results and warnings."""

import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import reference
from scipy import stats
from tables import two_populations

import jaxdt
from jaxdt._core.solver import main_loop
from jaxdt._rank.minimisers.ties import fallback
from jaxdt._runtime import dispatch, program

DATA = reference.sample(100, 2, 0)


@pytest.fixture(scope="module")
def result():
    return jaxdt.fit(*DATA, n_resamples=200)


def test_inference_is_what_the_replicates_say(result):
    draws = result.replicates
    np.testing.assert_allclose(result.bse, draws.std(0, ddof=1))
    np.testing.assert_allclose(result.cov_params(), np.cov(draws.T))
    distribution = stats.norm(result.params, result.bse)
    np.testing.assert_allclose(result.conf_int(0.1), np.transpose(distribution.interval(0.9)))
    np.testing.assert_allclose(
        result.conf_int(0.1, "percentile"), np.quantile(draws, [0.05, 0.95], axis=0).T
    )
    np.testing.assert_allclose(result.z_test(alternative="greater"), distribution.cdf(0))
    np.testing.assert_allclose(result.z_test([0, 1], "less"), distribution.sf([0, 1]))
    np.testing.assert_allclose(
        result.pvalues, 2 * np.minimum(distribution.cdf(0), distribution.sf(0))
    )


def test_comparable_pairs_are_counted_as_the_paper_defines_them(result):
    d, low, high = reference.matrices(result.params, *DATA)
    assert result.n_comparable == np.triu((low < d) & (d < high), 1).sum()
    assert f"{result.comparable_share:.1%}" in result.summary()
    assert "200 certified" in result.summary()


def test_batch_size_changes_nothing_and_the_seed_does(result):
    for size in (7, 64):
        again = jaxdt.fit(*DATA, n_resamples=40, batch_size=size)
        np.testing.assert_array_equal(again.replicates, result.replicates[:40])
    assert not np.array_equal(jaxdt.fit(*DATA, n_resamples=40, seed=1).replicates, again.replicates)


def test_a_useless_replicate_is_flagged_and_spoils_no_other():
    W = reference.gamma(20, 100)
    whole = jaxdt.fit(*DATA, perturbations=W)
    W[3] = 0
    with pytest.warns(jaxdt.ConvergenceWarning, match="1 of 20 replicates"):
        found = jaxdt.fit(*DATA, perturbations=W)
    assert np.flatnonzero(~found.converged).tolist() == [3]
    rest = np.delete(whole.replicates, 3, 0)
    np.testing.assert_array_equal(found.replicates[found.converged], rest)
    np.testing.assert_allclose(found.bse, rest.std(0, ddof=1))


def test_what_no_path_certifies_is_reported(monkeypatch):
    run = dispatch.run

    def doubting(job):
        found = run(job)
        if job.work.name == "solve":
            found.status[:] = main_loop.UNFINISHED
        return found

    def giving_up(batch, start, inverse):
        return start, np.zeros(len(batch), bool), np.zeros(len(batch), int)

    monkeypatch.setattr(dispatch, "run", doubting)
    monkeypatch.setattr(fallback, "solve", giving_up)
    with pytest.warns(jaxdt.ConvergenceWarning) as caught:
        found = jaxdt.fit(*DATA, n_resamples=4)
    assert len(caught) == 2 and not found.certified and not found.converged.any()
    assert "NOT certified" in found.summary()
    with pytest.raises(ValueError, match="two certified replicates"):
        _ = found.bse


def test_far_replicates_are_kept_counted_and_explained():
    X, y, _, _ = DATA
    W = reference.gamma(60, 100)
    y = np.where(np.arange(100) == X[:, 1].argmax(), 300, y)
    W[:2, X[:, 1].argmax()] = 1e4
    with pytest.warns(jaxdt.DataWarning, match="variance"):
        found = jaxdt.fit(X, y, perturbations=W)
    assert found.n_far >= 2 and found.bse["x2"] > 5 * found.robust_bse["x2"]
    assert "inflate" in found.summary() and "robust" in found.summary()


@pytest.mark.parametrize("error", ["normal", "logistic", "extreme"])
def test_ordinary_data_raise_no_warning(error):
    for seed in range(6):
        truncation = ("independent", "dependent")[seed % 2]
        data = jaxdt.simulate(400, error=error, truncation=truncation, seed=seed)
        assert jaxdt.fit(*data, se=None).warnings == {}


@pytest.mark.filterwarnings("ignore:.*is wider than the data")
def test_a_rival_minimum_is_reported_and_start_chooses():
    with pytest.warns(jaxdt.IdentificationWarning, match="rival minimum"):
        found = jaxdt.fit(*two_populations(), se=None)
    rival = found.rivals.iloc[0]
    assert sorted([found.params.iloc[0], rival.iloc[0]]) == pytest.approx([-3, 3], abs=0.3)
    chosen = jaxdt.fit(*two_populations(), se=None, start=rival)
    assert chosen.params.iloc[0] == pytest.approx(rival.iloc[0], abs=0.1)


@pytest.mark.parametrize("p", [1, 2])
def test_a_plateau_is_reported(p):
    X, y, _, _ = DATA
    # The groups' windows barely overlap, and each group crowds the limit that faces the other.
    y = np.where(X[:, 0] == 1, y**4, -(y**4))
    lower, upper = np.where(X[:, 0] == 1, 0, -np.inf), np.where(X[:, 0] == 1, np.inf, 0)
    with pytest.warns(jaxdt.IdentificationWarning) as caught:
        bounds = [(None, None), (-0.01, 0.01)][:p]
        found = jaxdt.fit(X[:, :p], y, lower, upper, bounds=bounds, se=None)
    assert "plateau" in found.warnings and "x1" in found.warnings["plateau"]
    assert caught[0].filename == __file__


def test_too_few_comparable_pairs_are_reported():
    X, y, _, _ = DATA
    with pytest.warns(jaxdt.IdentificationWarning):
        assert "few_pairs" in jaxdt.fit(X, y, y - 0.02, y + 0.02, se=None).warnings


def test_names_come_from_pandas_and_stay_text_in_html():
    X = pd.DataFrame(DATA[0], columns=["<b>dose</b>", "age"])
    found = jaxdt.fit(X, *DATA[1:], n_resamples=10)
    assert list(found.params.index) == list(X.columns)
    page = found.summary()._repr_html_()
    assert "&lt;b&gt;dose" in page and "<b>dose" not in page


def test_a_fit_without_errors_says_so_and_still_prints():
    found = jaxdt.fit(*DATA, se=None)
    with pytest.raises(ValueError, match="no standard errors"):
        found.conf_int()
    assert "x2" in found.summary() and found.to_dict()["bse"] == {"x1": None, "x2": None}


def test_a_result_survives_pickle_and_json(result):
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(result)).bse, result.bse)
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["format_version"] == 1 and record["params"] == result.params.to_dict()


def test_progress_goes_to_standard_error_on_request(capsys):
    jaxdt.fit(*DATA, n_resamples=10)
    assert capsys.readouterr() == ("", "")
    jaxdt.fit(*DATA, n_resamples=10, progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "10/10" in err


def test_similar_sizes_share_their_programs(result):
    before = program.program.cache_info().misses
    with warnings.catch_warnings(action="ignore", category=jaxdt.IdentificationWarning):
        for n, count in ((80, 30), (111, 77)):
            jaxdt.fit(*reference.sample(n, 2, n), n_resamples=count)
    assert program.program.cache_info().misses == before


def test_global_jax_settings_are_left_alone():
    code = (
        "import jax\n"
        "before = dict(jax.config.values); import jaxdt\n"
        "found = jaxdt.fit(*jaxdt.simulate(90)[:2], n_resamples=4)\n"
        "assert found.params.dtype == 'float64' and jax.numpy.ones(1).dtype == 'float32'\n"
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
