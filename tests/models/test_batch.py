import numpy as np
import pytest
import reference

import jaxdt

SETS = [reference.sample(100, 2, seed) for seed in range(4)]
STACKED = [np.array(part) for part in zip(*SETS, strict=True)]


@pytest.mark.parametrize(
    "options",
    [
        {"n_resamples": 12, "batch_size": 17},
        {"weight": "logrank", "iterations": None, "tol": 0.01, "n_resamples": 5},
        {"weight": "logrank", "se": "sandwich"},
        {"perturbations": reference.gamma(6, 100), "start": [0, 0.5]},
    ],
)
def test_each_data_set_gets_what_fit_gives_it(options):
    found = jaxdt.fit_batch(*STACKED, seed=[5, 6, 7, 8], **options)
    assert found.certified.all()
    for k, data in enumerate(SETS):
        alone = jaxdt.fit(*data, seed=5 + k, **options)
        assert found.status[k] == (",".join(alone.warnings) or "ok")
        np.testing.assert_allclose(found.params[k], alone.params, atol=1e-10)
        np.testing.assert_allclose(found.conf_int()[k], alone.conf_int(), atol=1e-9)


def test_one_seed_gives_each_data_set_its_own_weights():
    found = jaxdt.fit_batch(*(np.array([part, part]) for part in SETS[0]), n_resamples=5)
    assert np.array_equal(*found.params) and not np.allclose(*found.replicates)


def test_a_bad_data_set_has_a_status_and_spoils_no_other():
    X = STACKED[0].copy()
    X[2, :, 0] = 1
    with pytest.warns(jaxdt.DataWarning, match="1 of 4 .* data set 2: Column x1 is constant"):
        found = jaxdt.fit_batch(X, *STACKED[1:], n_resamples=5)
    assert found.status.tolist() == ["ok", "ok", "invalid", "ok"]
    assert np.isnan(found.bse[2]).all() and not found.converged[2].any()
    whole = jaxdt.fit_batch(*STACKED, n_resamples=5)
    np.testing.assert_array_equal(found.replicates[[0, 1, 3]], whole.replicates[[0, 1, 3]])
    with pytest.raises(jaxdt.DataError, match="constant"):
        found[2]
    with pytest.raises(jaxdt.DataError, match=r"\(D, n, p\)"):
        jaxdt.fit_batch(*SETS[0])
