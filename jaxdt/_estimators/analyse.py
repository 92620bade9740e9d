"""From validated samples to everything that a result reports, for many data sets at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._input.options import Options
from .._input.sample import Sample
from .._runtime import threads
from .._solver.batch import select
from .._types import Flags, Floats, Ints
from .diagnose import Diagnosis, Finding, Terrain, diagnose, survey
from .estimate import Estimate, estimate, reweighted
from .frame import Frame, make_frame
from .resample import Replicates, resample
from .reweight import MOST_ITERATIONS
from .sandwich import sandwich
from .spread import Spread, correlation_of, spread_of

# Findings of these kinds are failures to converge. The others are failures of identification.
UNCONVERGED = ("uncertified", "replicates", "cycle", "unsettled")


@dataclass(frozen=True)
class Analysis:
    """One data set's results, in the user's units."""

    params: Floats
    certified: bool
    loss: float
    comparable: int
    iterates: Floats
    rivals: Floats
    yardstick: Floats  # a rough standard error that always exists
    replicates: Floats
    converged: Flags
    passes: Ints
    spread: Spread | None
    findings: tuple[Finding, ...]


def _unconverged(found: Estimate, k: int, converged: Flags) -> list[Finding]:
    findings = []
    if not found.certified[k]:
        message = (
            "The estimate could not be certified as an exact minimum; it is the lowest point "
            "reached. Pass start= or bounds=, or remove nearly collinear covariates."
        )
        findings.append(Finding("uncertified", message))
    if not converged.all():
        message = (
            f"{(~converged).sum()} of {len(converged)} replicates could not be certified. They are "
            "marked False in `converged` and left out of the standard errors and intervals. If "
            "they ran far off, pass bounds=."
        )
        findings.append(Finding("replicates", message))
    if found.iterates is not None and found.iterates.cycle[k]:
        message = (
            f"The reweighting fell into a cycle of {found.iterates.cycle[k]} points, and the last "
            "is reported. See `iterates`; give a fixed number of iterations, or a larger tol."
        )
        findings.append(Finding("cycle", message))
    elif found.iterates is not None and not found.iterates.settled[k]:
        message = (
            f"The reweighting did not settle in {MOST_ITERATIONS} iterations, and the last is "
            "reported. See `iterates`; give a fixed number of iterations, or a larger tol."
        )
        findings.append(Finding("unsettled", message))
    return findings


def _degenerate(spread: Spread | None, names: Sequence[str]) -> list[Finding]:
    if spread is not None and np.isinf(spread.se).any():
        message = (
            "The loss does not curve upward around the estimate, so the sandwich standard errors "
            'are infinite. Plot the loss, or use se="resample".'
        )
        return [Finding("flat", message)]
    if spread is not None and not spread.se.all():
        message = (
            f"The standard error of {' and '.join(np.array(names)[spread.se == 0])} is zero: no "
            "reweighting moves it. That means too coarse a response or too few comparable pairs, "
            "not certainty. Do not use its interval or p-value."
        )
        return [Finding("no_spread", message)]
    return []


def _sandwich_spreads(frame: Frame, found: Estimate, options: Options) -> list[Spread | None]:
    covariance, curved = sandwich(frame, found, options)
    axes, se = frame.axes()[0], np.where(curved[:, None], frame.standard_errors(covariance), np.inf)
    return [
        Spread(s, correlation_of(c)) for s, c in zip(se, axes @ covariance @ axes.mT, strict=True)
    ]


class _Point(NamedTuple):
    """All that needs no replicate."""

    found: Estimate
    comparable: Floats
    loss: Floats
    terrains: list[Terrain]
    diagnoses: list[Diagnosis]


def _point(
    frame: Frame,
    first: Estimate,
    options: Options,
    names: Sequence[str],
    terrains: list[Terrain] | None = None,
) -> _Point:
    batch, found = frame.batch(), reweighted(frame, first, options)
    comparable = batch.comparable(found.beta)
    loss = 2 * frame.scale * (batch.loss(found.beta) if options.weighted else found.loss)
    terrains = terrains or survey(frame, found)
    diagnoses = diagnose(frame, found, terrains, comparable, names)
    return _Point(found, comparable, loss, terrains, diagnoses)


def _solve(
    frame: Frame, options: Options, names: Sequence[str], seeds: Sequence[Any]
) -> tuple[_Point, Replicates | None, Replicates | None]:
    """The estimates, and their replicates before and after any reweighting."""
    start = estimate(frame, options)
    if options.se != "resample":
        return _point(frame, start, options, names), None, None
    with threads.meanwhile(lambda: _point(frame, start, options, names)) as pending:
        steps = np.full(len(frame), options.iterations or 0)
        if options.iterations is None and (iterates := pending.result().found.iterates):
            steps = iterates.steps
        first, last = resample(frame, start, steps, options, seeds)
    return pending.result(), first, last


def _report(
    frame: Frame, options: Options, names: Sequence[str], point: _Point, drawn: Replicates | None
) -> list[Analysis]:
    count, (found, comparable, loss, _, diagnoses) = len(frame), point
    yardstick = frame.standard_errors(found.rough)
    spreads = (
        _sandwich_spreads(frame, found, options) if options.se == "sandwich" else [None] * count
    )

    analyses = []
    for k, spread in enumerate(spreads):
        path = found.wilcoxon.beta[k, None]
        if found.iterates is not None:
            path = found.iterates.path[k, : found.iterates.steps[k] + 1]
        path = frame.to_user(path, k)
        replicates = np.empty((0, frame.p))
        converged = np.empty(0, bool)
        passes: Ints = np.empty(0, int)
        if drawn is not None:
            replicates, converged, passes = select(drawn, k)
            replicates = frame.to_user(replicates, k)
            spread = spread_of(replicates, converged, yardstick[k])
        findings = diagnoses[k].findings + _degenerate(spread, names)
        analysis = Analysis(
            params=path[-1],
            certified=bool(found.certified[k]),
            loss=float(loss[k]),
            comparable=round(comparable[k]),
            iterates=path,
            rivals=diagnoses[k].rivals,
            yardstick=yardstick[k],
            replicates=replicates,
            converged=converged,
            passes=passes,
            spread=spread,
            findings=(*findings, *_unconverged(found, k, converged)),
        )
        analyses.append(analysis)
    return analyses


def analyse(samples: Sequence[Sample], options: Options, seeds: Sequence[Any]) -> list[Analysis]:
    frame, names = make_frame(samples, options.bounds), samples[0].names
    point, _, drawn = _solve(frame, options, names, seeds)
    return _report(frame, options, names, point, drawn)


def analyse_with_wilcoxon(
    samples: Sequence[Sample], options: Options, seeds: Sequence[Any]
) -> tuple[list[Analysis], list[Analysis]]:
    """The Wilcoxon fits and the weighted ones, which pass through them at no extra cost."""
    frame, names = make_frame(samples, options.bounds), samples[0].names
    point, first, last = _solve(frame, options, names, seeds)
    plain = replace(options, weight="wilcoxon")
    start = _point(frame, point.found._replace(iterates=None), plain, names, point.terrains)
    return _report(frame, plain, names, start, first), _report(frame, options, names, point, last)
