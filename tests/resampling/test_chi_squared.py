import numpy as np
import pytest
from scipy.stats import chi2

from jaxdt._resampling.chi_squared import upper_tail


@pytest.mark.parametrize("df", [1, 2, 3, 4, 9, 40, 101, 600])
def test_the_upper_tail_is_scipys(df):
    statistics = [0, *np.geomspace(1e-9, 1200, 60), df, 1e300, np.inf, np.nan]
    found = [upper_tail(df, statistic) for statistic in statistics]
    np.testing.assert_allclose(found, chi2.sf(statistics, df), rtol=1e-10)
