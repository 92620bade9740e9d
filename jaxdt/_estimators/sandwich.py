"""Standard errors without refits, from each row's influence on the estimate."""

import numpy as np

from .._input.options import Options
from .._types import Flags, Floats
from .curvature import covariance, hessian, repeat, row_gradients
from .estimate import Estimate
from .frame import Frame
from .reweight import freeze


def _inverse(curvature: Floats, n: int) -> tuple[Floats, Flags]:
    """The inverse of each Hessian that is positive definite beyond rounding, and which are."""
    symmetric = (curvature + curvature.mT) / 2
    curved = np.linalg.eigvalsh(symmetric)[:, 0] > 1e-9 * n * n
    identity = np.eye(curvature.shape[1])
    return np.linalg.inv(np.where(curved[:, None, None], symmetric, identity)), curved


def sandwich(frame: Frame, found: Estimate, options: Options) -> tuple[Floats, Flags]:
    """The covariance of each estimate in the solver's coordinates, and whether it exists.

    A reweighting step solves ``U(b) + H (beta - b) = 0``, where H is the curvature with the
    weights frozen, and U has the slope A with the weights moving. Influences follow the same
    recursion, so they describe the estimate after just that many steps.
    """
    inverse, curved = _inverse(found.hessian, frame.n)
    influence = -found.row_gradients @ inverse
    if found.iterates is not None:
        batch, beta = frame.batch(), found.beta
        frozen, many = freeze(frame, batch, beta, options.weight), repeat(batch, 2 * frame.p)
        inverse, also = _inverse(hessian(frozen, beta), frame.n)
        slope = hessian(batch, beta, lambda b: freeze(frame, many, b, options.weight).gradient(b))
        rows = row_gradients(frozen, beta)
        curved &= also
        for step in range(found.iterates.steps.max()):
            change = (rows + influence @ slope.mT) @ inverse
            influence -= np.where((step < found.iterates.steps)[:, None, None], change, 0)
    return covariance(influence), curved
