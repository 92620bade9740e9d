"""The L1-penalised loss (the paper's section 8), with the penalties of a path as a batch."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.sample import Sample
from .._runtime.out_of_memory import guarded
from .._types import Flags, Floats
from .curvature import metric_at, row_gradients
from .minimisers.batch import Batch, losses, run_queries
from .minimisers.choose import minimise
from .minimisers.interface import Minimised, Start
from .minimisers.stacked_data import assign, select
from .problems import standardise_one
from .standardised import Standardised

# The default path ends at this share of the penalty that zeroes every coefficient, as glmnet's does
# for wide data. By then it is near the unpenalised fit.
_LAST = 0.01


class Path(NamedTuple):
    """One row for each penalty, with coefficients in the user's units."""

    alphas: Floats
    params: Floats
    certified: Flags
    proved: Flags
    refits: Floats  # unpenalised, on each row's support
    criterion: Floats
    weights: Floats


class _PenalisedLoss:
    def __init__(self, std: Standardised) -> None:
        self.std, self.penalty = std, std.penalty()
        self.zero = std.from_user(np.zeros((1, std.p)))
        self.set_metric_at(np.zeros_like(self.zero))

    def set_metric_at(self, beta: Floats) -> None:
        self.metric = metric_at(self.std.batch(), beta)

    def batch(self, strength: Floats) -> Batch:
        lanes = np.zeros(len(strength), int)
        penalty = select(self.penalty, lanes)._replace(strength=strength)
        return replace(self.std.batch(lanes), penalty=penalty)

    def distances(self, beta: Floats) -> Floats:
        """How far each coefficient is from zero, along its unit axis. A tie is exactly zero."""
        off = beta @ self.penalty.axes[0].T - self.penalty.zero
        return np.where(np.abs(off) <= self.std.data.tolerance, 0.0, off)

    def solve(self, strength: Floats, start: Floats) -> tuple[Minimised, Floats]:
        metric = select(self.metric, np.zeros(len(start), int))
        found = minimise(self.batch(strength), Start(start, metric))
        return found, self.objective(strength, found.beta)

    def objective(self, strength: Floats, beta: Floats) -> Floats:
        return losses(self.std.batch(), beta[None])[0] + (
            strength * np.abs(self.distances(beta))
        ).sum(1)

    def path(self, strength: Floats, start: Floats) -> Minimised:
        """The loss is not convex, so a penalty restarts from another's solution if it is lower.

        An uncertified penalty restarts once from the best certified solution, since a descent from
        another start may not stall.
        """
        found, values = self.solve(strength, start)
        for attempt in range(3):
            points = np.vstack([found.beta, self.zero])
            offered = (
                self.objective(0 * points, points) + strength @ np.abs(self.distances(points)).T
            )
            failed = ~found.certified & (attempt == 0)
            offered[np.ix_(failed, np.append(failed, False))] = np.inf
            if not len(on := np.flatnonzero(failed | (offered.min(1) < values * (1 - 1e-10)))):
                break
            again, lower = self.solve(strength[on], points[offered.argmin(1)[on]])
            better = again.certified & (failed[on] | (lower < values[on]))
            assign((found, values), on[better], select((again, lower), better))
        return found


def lasso_path(sample: Sample, alphas: Floats | int, adaptive: bool) -> Path:
    """Minimise ``G_n / (n (n - 1)) + alpha * sum(weights * sd * |params|)`` for each alpha."""
    return guarded(lambda: _path(sample, alphas, adaptive), len(sample.y))


def _path(sample: Sample, alphas: Floats | int, adaptive: bool) -> Path:
    std, sd = standardise_one(sample), sample.deviations()
    solver, plain, n, p = _PenalisedLoss(std), std.batch(), std.n, std.p
    length = std.axes()[1][0]
    full = solver.solve(np.zeros((1, p)), np.zeros((1, p)))[0].beta
    solver.set_metric_at(full)
    weights = np.ones(p)
    if adaptive:
        # A pilot estimate of exactly zero gets a weight that no penalty on the path overcomes.
        size = np.abs(solver.distances(full)[0]) * length * sd
        weights = (size.max() or 1.0) / np.maximum(size, 1e-6 * (size.max() or 1.0))
    unit = sample.scheme.pairs(n) / std.pair_unit[0] * weights * (sd * length / std.scale[0])
    if isinstance(alphas, int):
        # With a little to spare for tied responses and rounding, zero is stationary from here up.
        slopes = plain.gradient(solver.zero)[0] @ solver.penalty.inverse[0]
        alphas = max(np.abs(slopes / unit).max(), 1e-12) * 1.001 * np.geomspace(1, _LAST, alphas)
    # Beyond the steepest slope that the loss can have, more strength only costs precision.
    strongest = 2.0 * n * n * np.linalg.norm(solver.penalty.inverse[0], axis=0)
    strength = np.minimum(alphas[:, None] * unit, strongest)
    found = solver.path(strength, np.repeat(solver.zero, len(alphas), 0))
    distances = solver.distances(found.beta)

    supports, first, which = np.unique(
        distances != 0, axis=0, return_index=True, return_inverse=True
    )
    refit = solver.solve(np.where(supports, 0.0, strongest), found.beta[first])[0].beta
    # Twice a fall in the loss, over this, is about chi-squared for covariates with no effect.
    score = std.covariance(*run_queries(row_gradients(plain, full)))[0]
    noise, units = np.trace(solver.metric.inverse[0] @ score) / p, std.units[0].effective
    values = losses(plain, refit[None])[0]
    criterion = 2 * (values - values.min()) / max(noise, 1e-12) + supports.sum(1) * np.log(
        units * p
    )
    refits = solver.distances(refit) * length
    flags = found.certified, found.proved
    return Path(alphas, distances * length, *flags, refits[which], criterion[which], weights)
