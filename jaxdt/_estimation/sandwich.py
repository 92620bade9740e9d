"""Standard errors without refits, from each row's influence on the estimate."""

import numpy as np

from .._data.options import Options
from .._types import Flags, Floats
from .minimisers.batch import run_queries
from .point_estimate import Estimate
from .reweighting import linearise
from .standardise import Standardised


def _inverse(curvature: Floats, n: int) -> tuple[Floats, Flags]:
    """The inverse of each Hessian that is positive definite beyond rounding, and which are."""
    symmetric = (curvature + curvature.mT) / 2
    curved = np.linalg.eigvalsh(symmetric)[:, 0] > 1e-9 * n * n
    identity = np.eye(curvature.shape[1])
    return np.linalg.inv(np.where(curved[:, None, None], symmetric, identity)), curved


def sandwich(std: Standardised, found: Estimate, options: Options) -> tuple[Floats, Flags]:
    """The covariance of each estimate in the solver's coordinates, and whether it exists.

    Influences follow the reweighting's own recursion, so they describe the estimate after just
    that many steps.
    """
    inverse, curved = _inverse(found.hessian, std.n)
    influence = -found.row_gradients @ inverse
    if found.iterates is not None:
        frozen, slope, rows = run_queries(*linearise(std, found.beta, options.weight))
        inverse, also = _inverse(frozen, std.n)
        curved &= also
        for step in range(found.iterates.steps.max()):
            change = (rows + influence @ slope.mT) @ inverse
            influence -= np.where((step < found.iterates.steps)[:, None, None], change, 0)
    return std.covariance(influence), curved
