"""Studies of the user's own estimators, on generators with row options."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdt


def line(n, rng):
    x = rng.normal(size=n)
    return x, 0.2 * x + rng.normal(size=n), None, None


def least_squares(X, y, lower, upper, *, seed):
    found = stats.linregress(X, y)
    y[:] = 0  # the other estimators must not see this
    return found.slope, found.stderr


STUDY = {"n": 100, "generator": line, "beta": [0.2]}


def test_power_and_coverage_are_those_of_theory():
    estimators = {"first": least_squares, "second": least_squares}
    first, second = jaxdt.study(**STUDY, estimators=estimators, n_datasets=600).itertuples()
    assert abs(first.rejection - stats.norm.sf(1.96 - 2)) < 3 * first.rejection_mcse
    assert abs(first.coverage - 0.95) < 3 * first.coverage_mcse
    assert first.bias == second.bias


def test_an_error_costs_only_its_own_fit():
    def fragile(X, y, lower, upper, *, seed):
        if y[0] > 1:
            raise RuntimeError("no luck")
        return [np.nan if y[0] < -1 else y[0]], None

    with pytest.warns(jaxdt.ConvergenceWarning, match="first error of fragile was"):
        table = jaxdt.study(**STUDY, estimators=[fragile, least_squares], n_datasets=40)
    first = np.array([line(100, np.random.default_rng([0, 100, k]))[1][0] for k in range(40)])
    assert table["failed"].tolist() == [(np.abs(first) > 1).sum(), 0]
    assert (table.fits["message"] == "RuntimeError: no luck").sum() == (first > 1).sum()
    assert table["coverage"].isna().tolist() == [True, False]


@pytest.mark.slow
def test_row_options_reach_every_estimator():
    def censored(n, rng):
        x, y, *_ = line(n, rng)
        return x, y.clip(max=0.5), None, None, {"event": y < 0.5, "cluster": np.arange(n) // 2}

    def wrapped(*data, seed, **row_options):
        result = jaxdt.fit(*data, se="sandwich", **row_options)
        return result.params, result.bse

    design = STUDY | {"generator": censored, "n_datasets": 4, "se": "sandwich"}
    fits = jaxdt.study(**design, estimators={"rank": "wilcoxon", "mine": wrapped}).fits
    ours, mine = np.split(fits[["estimate", "se"]].to_numpy(), 2)
    assert ours == pytest.approx(mine)
    with pytest.raises(ValueError, match="row option 'evnt'"):
        jaxdt.study(**STUDY | {"generator": lambda n, rng: (*line(n, rng), {"evnt": 1})})


def test_a_checkpoint_knows_its_estimators(tmp_path):
    def run(estimator):
        return jaxdt.study(
            **STUDY, estimators={"mine": estimator}, n_datasets=8, checkpoint=tmp_path
        )

    def shrunk(X, y, lower, upper, *, seed):
        return factor * X @ y / 100, 0.1

    def edited(X, y, lower, upper, *, seed):
        return factor * X @ y / 100, 0.1 + (y[0] > 99)

    factor = 1
    pd.testing.assert_frame_equal(run(shrunk), run(shrunk))
    with pytest.raises(ValueError, match="an estimator has changed"):
        run(edited)
    factor = 2
    with pytest.raises(ValueError, match="an estimator has changed"):
        run(shrunk)
    with pytest.raises(ValueError, match="Draw every random number"):
        run(lambda *data, seed: (np.random.default_rng().random(), None))
