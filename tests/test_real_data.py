"""Answers found without jaxdt: by a sweep of every breakpoint, or by 300 simplex searches."""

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
