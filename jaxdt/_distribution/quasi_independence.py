"""Test that a response is independent of its limits, by Kendall's tau over the comparable pairs."""

import numpy as np

from .._data.response import Windows
from .._data.sampling import SamplingScheme
from .._resampling.chi_squared import Test, joint_test
from .._resampling.units import resampling_units
from .overlap import rank
from .tau_approximation import row_sums


def quasi_independence(rows: Windows, scheme: SamplingScheme) -> dict[str, Test]:
    n, windows = len(rows.y), rows
    if scheme.censored is not None:
        # A censored row cannot be the nearer of a pair, and it is beyond an event that it ties
        # with.
        y = np.where(scheme.censored, np.nextafter(rows.y, scheme.side * np.inf), rows.y)
        side = "upper" if scheme.side > 0 else "lower"
        windows = rows._replace(y=y, **{side: np.where(scheme.censored, y, getattr(rows, side))})
    ranked, sizes, units, tests = rank(*windows), scheme.sizes(n), resampling_units(scheme, n), {}
    for name, limit in (("lower", rows.lower), ("upper", rows.upper)):
        sums, below, squares = row_sums(ranked, limit, sizes)
        if not squares.any():
            tests[name] = Test(untested="the limit does not vary among comparable rows")
            continue
        variance = units.covariance((sizes * sums)[:, None], centred=False)
        if scheme.cluster is None and scheme.weights is None:  # it counts each pair's own twice
            variance = np.maximum(variance - sizes @ squares, sizes @ squares)
        tests[name] = joint_test(np.array([sizes @ below]), variance, np.eye(1), 0, units.effective)
    return tests
