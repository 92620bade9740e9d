"""Confidence intervals for a fit's predicted quantiles, and for its errors' distribution."""

import numpy as np

from ..._data.options import Weight
from ..._data.seeds import Stream
from ..._distribution.joint_replicates import (
    DRAWS,
    JointReplicates,
    joint_replicates,
    quantile_bounds,
)
from ..._rank.analysis import Analysis
from ..._rank.score.influence import linearisation
from ..._runtime.out_of_memory import guarded
from ..._types import Flags, Floats, Ints
from .error_distribution import ErrorDistributions


class PredictionIntervals:
    """Each stratum's replicates are computed when first needed, and then serve any X and q."""

    def __init__(
        self,
        analysis: Analysis,
        weight: Weight,
        errors: ErrorDistributions,
        seed: Stream,
    ) -> None:
        self._analysis, self._weight = analysis, weight
        self._covariance = analysis.covariance or analysis.rough
        self._errors, self._seed = errors, int(np.random.default_rng(seed).integers(2**63))
        self._replicates: dict[int, JointReplicates | None] = {}

    def draw(
        self, strata: list[int], rng: np.random.Generator, draws: int
    ) -> list[JointReplicates | None]:
        parts = [(self._errors.rows[k], self._errors[k]._estimate) for k in strata]
        sample, residuals = self._analysis.fitted, self._errors.residuals

        def work() -> list[JointReplicates | None]:
            fit = linearisation(self._analysis, self._covariance, self._weight)
            return joint_replicates(sample.X, sample.scheme, fit, residuals, parts, rng, draws)

        return guarded(work, len(sample.y))

    def bounded(self, X: Floats) -> Flags:
        """Which rows have bounded predictions.

        A slope with an infinite standard error leaves unbounded every row in which its covariate
        differs from the median. For a factor's dummy, those are the rows of that level.
        """
        unknown = np.isinf(self._covariance.se)
        return (X[:, unknown] == np.median(self._analysis.fitted.X[:, unknown], 0)).all(1)

    def at_zero(self, k: int, rng: np.random.Generator, draws: int) -> JointReplicates | None:
        """One stratum's replicates, unless its errors are unbounded where the covariates are 0."""
        bounded = self.bounded(np.zeros((1, len(self._analysis.params))))[0]
        return self.draw([k], rng, draws)[0] if bounded else None

    def prepare(self, strata: Ints) -> list[int]:
        """Compute these strata's replicates together. Return those that are not wholly censored."""
        errors = self._errors
        observed = list(filter(errors.is_observed, np.unique(strata).tolist()))
        if missing := [k for k in observed if k not in self._replicates]:
            found = self.draw(missing, np.random.default_rng(self._seed), DRAWS)
            self._replicates.update(zip(missing, found, strict=True))
        return observed

    def ends(self, X: Floats, q: Floats, strata: Ints, alpha: float) -> Floats:
        """The (2, rows, quantiles) lower and upper ends. `strata` has a number for each row."""
        offsets = np.full((2, len(X), len(q)), [[[-np.inf]], [[np.inf]]])
        bounded = self.bounded(X)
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
