"""Confidence intervals for a fit's predicted quantiles."""

import numpy as np

from ..._data.options import Weight
from ..._data.seeds import Stream
from ..._estimation.analysis import Analysis
from ..._estimation.covariance import Covariance
from ..._estimation.distribution.joint_replicates import (
    JointReplicates,
    joint_replicates,
    quantile_bounds,
)
from ..._runtime.out_of_memory import guarded
from ..._types import Floats, Ints
from .error_distribution import ErrorDistributions


class PredictionIntervals:
    """Each stratum's replicates are computed when first needed, and then serve any X and q."""

    def __init__(
        self,
        analysis: Analysis,
        covariance: Covariance,
        weight: Weight,
        errors: ErrorDistributions,
        seed: Stream,
    ) -> None:
        self._analysis, self._covariance, self._weight = analysis, covariance, weight
        self._errors, self._seed = errors, int(np.random.default_rng(seed).integers(2**63))
        self._replicates: dict[int, JointReplicates | None] = {}

    def prepare(self, strata: Ints) -> list[int]:
        """Compute these strata's replicates together. Return those that are not wholly censored."""
        errors = self._errors
        observed = list(filter(errors.is_observed, np.unique(strata).tolist()))
        if missing := [k for k in observed if k not in self._replicates]:
            parts = [(errors.rows[k], errors[k]._estimate) for k in missing]
            fit = self._analysis, self._covariance, self._weight, errors.residuals
            found = guarded(lambda: joint_replicates(*fit, parts, self._seed), len(fit[3].y))
            self._replicates.update(zip(missing, found, strict=True))
        return observed

    def ends(self, X: Floats, q: Floats, strata: Ints, alpha: float) -> Floats:
        """The (2, rows, quantiles) lower and upper ends. `strata` has a number for each row."""
        offsets = np.full((2, len(X), len(q)), [[[-np.inf]], [[np.inf]]])
        # A slope with an infinite standard error leaves unbounded every row in which its covariate
        # differs from the median. For a factor's dummy, those are the rows of that level.
        unknown = np.isinf(self._covariance.se)
        bounded = (X[:, unknown] == np.median(self._analysis.fitted.X[:, unknown], 0)).all(1)
        for k in self.prepare(strata[bounded]):
            rows, estimate = bounded & (strata == k), self._errors[k]._estimate
            for j, level in enumerate(q):
                offsets[:, rows, j] = quantile_bounds(
                    self._replicates[k], estimate, X[rows], level, alpha
                )
        # Under a very skewed distribution, percentiles can leave out the estimate itself.
        errors = self._errors.quantiles(q, strata)
        low, high = np.minimum(offsets[0], errors), np.maximum(offsets[1], errors)
        return np.array([low, high]) + (X @ self._analysis.params)[:, None]
