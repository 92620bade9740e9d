"""Standard errors without refits, from each row's influence on the estimate."""

from collections.abc import Sequence

import numpy as np

from .._data.options import Options
from .._resampling.covariance import Covariance, correlation_of
from .._types import Floats
from .curvature import invert
from .minimisers.batch import run_queries
from .point_estimate import Estimate
from .reweighting import linearise
from .standardised import Standardised

# A direction in which the estimated Hessian does not curve upward is noisy. It voids the standard
# error of a coefficient only if the cosine between the two is at least this.
_MATERIAL = 0.2


def sandwich(
    std: Standardised, found: Estimate, options: Options, flat: Sequence[Floats]
) -> list[Covariance]:
    """The covariance of each estimate. `flat` has the directions in which its loss is flat.

    A coefficient that moves along one of those has an infinite standard error. Influences follow
    the reweighting's own recursion, so they describe the estimate after just that many steps.
    """
    (axes, _), void = std.axes(), np.array([std.moved_by(v, k) for k, v in enumerate(flat)])

    def inverses(curvatures: Floats) -> Floats:
        pairs = [invert((c + c.T) / 2, std.n, v) for c, v in zip(curvatures, flat, strict=True)]
        for k, (_, level) in enumerate(pairs):
            cosines = np.linalg.norm(axes[k] @ level.T, axis=1)
            void[k] |= cosines > min(_MATERIAL, 0.99 * cosines.max()) + 1e-9
        return np.array([inverse for inverse, _ in pairs])

    influence = -found.row_gradients @ inverses(found.hessian)
    if found.iterates is not None:
        linear = std.tangent(found.beta)
        frozen, slope, rows = run_queries(*linearise(linear, found.beta, options.weight))
        inverse = inverses(frozen)
        for step in range(found.iterates.steps.max()):
            change = (rows + influence @ slope.mT) @ inverse
            influence -= np.where((step < found.iterates.steps)[:, None, None], change, 0)
    covariance = std.covariance(influence)
    errors = np.where(void, np.inf, std.standard_errors(covariance))
    scaled = axes @ covariance @ axes.mT * ~void[:, None] * ~void[:, :, None]
    return [Covariance(se, correlation_of(c)) for se, c in zip(errors, scaled, strict=True)]
