"""From validated samples to everything that a result reports, for many data sets at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.options import Options
from .._input.sample import Sample
from .._solver.batch import select
from .._types import Flags, Floats, Ints
from .diagnose import Finding, diagnose
from .estimate import Estimate, estimate
from .frame import Frame, make_frame
from .resample import resample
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
    wilcoxon: tuple[Floats, Floats, Flags]  # the estimate and replicates before any reweighting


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


def analyse(samples: Sequence[Sample], options: Options, seeds: Sequence[Any]) -> list[Analysis]:
    frame = make_frame(samples, options.bounds)
    batch, count, names = frame.batch(), len(frame), samples[0].names
    found = estimate(frame, options)
    comparable = batch.comparable(found.beta)
    loss = 2 * frame.scale * (batch.loss(found.beta) if options.weighted else found.loss)
    diagnoses = diagnose(frame, found, comparable, names)
    yardstick = frame.standard_errors(found.rough)
    drawn = resample(frame, found, options, seeds) if options.se == "resample" else None
    spreads = (
        _sandwich_spreads(frame, found, options) if options.se == "sandwich" else [None] * count
    )

    analyses = []
    for k, spread in enumerate(spreads):
        path = found.wilcoxon.beta[k, None]
        if found.iterates is not None:
            path = found.iterates.path[k, : found.iterates.steps[k] + 1]
        path = frame.to_user(path, k)
        replicates = first = np.empty((0, frame.p))
        converged = first_converged = np.empty(0, bool)
        passes: Ints = np.empty(0, int)
        if drawn is not None:
            replicates, converged, passes, first, first_converged = select(drawn, k)
            replicates, first = frame.to_user(replicates, k), frame.to_user(first, k)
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
            wilcoxon=(path[0], first, first_converged),
        )
        analyses.append(analysis)
    return analyses
