"""From an objective to its estimate, its standard errors and its warnings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.objective import Objective
from ..._types import Flags, Floats, Ints
from ..chunks import chunk_size, solve_in_chunks
from ..covariance import Covariance, correlation_of, from_replicates
from ..findings import Finding
from ..inference import Inference
from ..units import ResamplingUnits
from . import checks
from .axes import column_lengths
from .descent import Stopping, descend
from .estimate import Follower, Optimum, find_minimum, followed

# A replicate stops at this many standard deviations of its gradient, or standard errors of step.
_TOLERANCE = 0.01


class Resampling(NamedTuple):
    """The options of the same names, after checking."""

    se: str | None
    n_resamples: int
    seed: Any
    perturbations: Floats | None  # (replicates, n), in the objective's order of rows
    batch_size: int | None
    progress: bool | None


def in_user_units(found: Optimum, covariance: Floats) -> Covariance:
    """From a covariance in the axes' coordinates."""
    scale = column_lengths(found.axes.directions.T)
    rows = found.axes.directions / scale[:, None]
    scaled = rows @ covariance @ rows.T
    return Covariance(scale * np.sqrt(np.diag(scaled).clip(min=0)), correlation_of(scaled))


def inverse_hessian(found: Optimum) -> Floats:
    """In the axes' coordinates. A direction with no curvature keeps a very small one."""
    root = np.sqrt(found.axes.curvature)
    values, vectors = np.linalg.eigh(found.hessian / np.outer(root, root))
    vectors = vectors / root[:, None]
    return vectors / np.abs(values).clip(min=1e-8) @ vectors.T


def influence(found: Optimum) -> Floats:
    """The change in the estimate for a unit of each row's weight, in the axes' coordinates."""
    return -found.shares[:, 1:] @ (found.axes.directions @ inverse_hessian(found))


def _replicates(
    objective: Objective,
    units: ResamplingUnits,
    found: Optimum,
    options: Resampling,
    follower: Follower | None,
) -> tuple[Floats, Flags]:
    rng, axes, p = np.random.default_rng(options.seed), found.axes, len(found.theta)
    newton = -found.shares[:, 1:] @ (axes.directions / axes.curvature)
    stopping = Stopping(_TOLERANCE, _TOLERANCE, 200 + 30 * p)

    def draw(_: int, run: slice) -> Floats:
        if options.perturbations is not None:
            return np.array(options.perturbations[run], float)
        weights = units.perturbations if objective.pairs else units.row_weights
        return weights(rng, run.stop - run.start)

    def solve(_: Ints, w: Floats) -> tuple[Floats, Flags]:
        usable = w.max(1) > 0  # with no weight at all, every point is a minimum
        w[~usable] = 1
        w /= w.max(1, keepdims=True)
        w *= objective.mean_weight / np.average(w, 1, units.share)[:, None]
        starts = w @ newton
        if follower is not None:
            starts = followed(follower, found.theta, axes, 0 * starts, w, objective.n)
        ended = descend(objective, found.theta, axes, starts, w, stopping)
        return found.theta + ended.points @ axes.directions.T, ended.converged & usable

    # A chunk of pairs is kept to a few seconds, so that progress shows.
    rows = objective.n * max(1, objective.n // 2000) ** objective.pairs
    most = options.batch_size or chunk_size(rows)
    points, converged = solve_in_chunks(
        solve, draw, (1, options.n_resamples), most, options.progress
    )
    return points[0], converged[0]


def _without(covariance: Covariance, void: Flags) -> Covariance:
    """Make the standard errors of some parameters infinite."""
    correlation = np.where(void[:, None] | void, np.eye(len(void)), covariance.correlation)
    return covariance._replace(se=np.where(void, np.inf, covariance.se), correlation=correlation)


def infer(
    objective: Objective,
    units: ResamplingUnits,
    found: Optimum,
    void: Flags,
    names: Sequence[str],
    options: Resampling,
    follower: Follower | None = None,
) -> Inference:
    """Standard errors of the chosen kind, which are infinite for the `void` parameters."""
    p, findings, covariance = len(names), list[Finding](), None
    replicates, converged = np.empty((0, p)), np.empty(0, bool)
    if not found.converged:
        void = np.ones(p, bool)
    if options.se is not None:
        covariance = in_user_units(
            found,
            inverse_hessian(found)
            if options.se == "information"
            else units.covariance(influence(found)),
        )
    if options.se == "resample" and found.converged:
        replicates, converged = _replicates(objective, units, found, options, follower)
        covariance = from_replicates(replicates, converged, column_lengths(found.axes.directions.T))
    if not converged.all():
        message = (
            f"{(~converged).sum():,} of {len(converged):,} replicates did not converge. They are "
            "marked False in `converged` and left out of the standard errors and intervals, which "
            "may then be too narrow. Under some weights the objective may have no minimum."
        )
        findings.append(Finding("replicates", message))
    if options.se in ("resample", "sandwich") and not void.all():
        findings += checks.few_units(objective, units, found, void, names)
        findings += checks.corner(found) * (not void.any())
    # With no estimate there is nothing to resample, and the errors are those of the formula.
    se = "sandwich" if options.se == "resample" and not found.converged else options.se
    covariance = covariance and _without(covariance, void)
    return Inference(tuple(names), found.theta, se, covariance, replicates, converged, (*findings,))


def analyse(
    objective: Objective,
    units: ResamplingUnits,
    start: Floats,
    shares: Floats,
    names: Sequence[str],
    options: Resampling,
    follower: Follower | None,
) -> tuple[Optimum, Inference]:
    """`shares` are those at `start`, and must be finite."""
    directions = checks.starting_directions(objective, start, shares, names)
    found = find_minimum(objective, units, start, shares, directions, follower)
    checks.require_bounded(found, names)
    void = checks.unbounded(objective, found)
    fit = infer(objective, units, found, void, names, options, follower)
    return found, fit._replace(findings=(*checks.no_minimum(found, void, names), *fit.findings))
