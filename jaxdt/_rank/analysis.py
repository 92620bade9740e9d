"""From validated samples to everything that a result reports, for many data sets at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.options import Options
from .._data.sample import Sample, Wording
from .._data.seeds import Stream
from .._resampling.covariance import Covariance, correlation_of, from_replicates
from .._resampling.findings import Finding, few_clusters
from .._runtime import device, threads
from .._runtime.out_of_memory import guarded
from .._types import Flags, Floats, Ints
from .diagnostics.identification import Probes, diagnose, probe
from .diagnostics.small_samples import few_rows
from .diagnostics.wald_check import check_wald, wald_findings
from .linear import sorts_kinks
from .minimisers.stacked_data import select
from .point_estimate import Estimate, estimate, reweighted
from .problems import located, standardise
from .replicates import Replicates, resample
from .reweighting import MOST_ITERATIONS
from .rounded_response import spread_out
from .sandwich import sandwich
from .standardised import Standardised

# With one covariate every kink is held in memory, at 40 bytes a pair.
_PAIRS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Analysis:
    """One data set's results, in the user's units."""

    fitted: Sample  # the user's, with a rounded response spread out
    params: Floats
    certified: bool
    proved: bool  # whether no search among tied kinks stood in for a proof of that
    loss: float
    comparable: int
    iterates: Floats
    rivals: Floats
    flat: Floats  # (any, p) directions in the solver's coordinates in which the loss is flat
    rough: Covariance  # a rough one that always exists
    replicates: Floats
    converged: Flags
    replicates_proved: Flags
    passes: Ints
    covariance: Covariance | None
    findings: tuple[Finding, ...]
    device: str

    @property
    def rough_se(self) -> Floats:
        return self.rough.se


def _unconverged(found: Estimate, k: int, converged: Flags, wording: Wording) -> list[Finding]:
    findings = []
    if not found.certified[k]:
        message = (
            "The estimate could not be certified as an exact minimum; it is the lowest point "
            f"reached. {wording.if_uncertified}"
        )
        findings.append(Finding("uncertified", message))
    if not converged.all():
        message = (
            f"{(~converged).sum()} of {len(converged)} replicates could not be certified. They are "
            "marked False in `converged` and left out of the standard errors and intervals. "
            f"{wording.if_replicates_fail}"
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


def _degenerate(covariance: Covariance | None, names: Sequence[str]) -> list[Finding]:
    if covariance is None:
        return []
    infinite, zero = (np.array(names)[covariance.se == value] for value in (np.inf, 0))
    if len(infinite):
        message = (
            f"The sandwich standard error of {', '.join(infinite)} is infinite, because the loss "
            "does not curve upward there. Plot the loss, and report the score interval of "
            'conf_int(method="score").'
        )
        return [Finding("flat", message, infinite.tolist())]
    if len(zero):
        message = (
            f"The standard error of {' and '.join(zero)} is zero: no reweighting moves it. That "
            "means too coarse a response or too few comparable pairs, not certainty. Do not use "
            "its interval or p-value."
        )
        return [Finding("no_spread", message, zero.tolist())]
    return []


def _solve(
    std: Standardised, options: Options, seeds: Sequence[Stream]
) -> tuple[Estimate, list[Probes], Replicates | None, Replicates | None]:
    """The estimates, and their replicates before and after any reweighting."""
    start = estimate(std, options)

    def complete() -> tuple[Estimate, list[Probes]]:
        found = reweighted(std, start, options)
        return found, probe(std, found)

    if options.se != "resample":
        return *complete(), None, None
    with threads.concurrently(complete) as pending:
        steps = np.full(len(std), options.iterations or 0)
        if options.iterations is None and (iterates := pending.result()[0].iterates):
            steps = iterates.steps
        first, last = resample(std, start, steps, options, seeds)
    return *pending.result(), first, last


def _report(
    std: Standardised,
    options: Options,
    samples: Sequence[Sample],
    fitted: Sequence[Sample],
    found: Estimate,
    probes: list[Probes],
    drawn: Replicates | None,
) -> list[Analysis]:
    count, diagnoses = len(std), diagnose(std, found, probes, samples)
    stage = 0 if found.iterates is None else 1
    rough_se, axes = std.standard_errors(found.rough), std.axes()[0]
    covariances: list[Covariance | None] = [None] * count
    if options.se == "sandwich":
        covariances = [*sandwich(std, found, options, [each.flat for each in probes])]
    elif drawn is not None:
        covariances = [
            from_replicates(std.to_user(drawn.beta[k], k), drawn.certified[k], rough_se[k])
            for k in range(count)
        ]
    # On a lattice the score is a staircase, and every Wald interval is already known to fail.
    snaps = np.array([[any(f.kind == "lattice" for f in each.findings)] for each in diagnoses])
    verdicts = check_wald(std, found, options, covariances, snaps)

    analyses = []
    for k, covariance in enumerate(covariances):
        path = found.wilcoxon.beta[k, None]
        if found.iterates is not None:
            path = found.iterates.path[k, : found.iterates.steps[k] + 1]
        path = std.to_user(path, k)
        replicates = np.empty((0, std.p))
        converged = proved = np.empty(0, bool)
        passes: Ints = np.empty(0, int)
        if drawn is not None:
            replicates, converged, proved, passes = select(drawn, k)
            replicates = std.to_user(replicates, k)
        findings = diagnoses[k].findings + few_rows(samples[k].at(path[-1]))
        if options.se is not None:
            findings += few_clusters(samples[k].scheme) + _degenerate(covariance, samples[k].names)
            findings += wald_findings(verdicts[k], samples[k].names, options)
        analysis = Analysis(
            fitted=fitted[k].at(path[-1]),
            params=path[-1],
            certified=bool(found.certified[k]),
            proved=bool(found.proved[k]),
            loss=float(2 * std.scale[k] * std.pair_unit[k] * probes[k].loss[stage]),
            comparable=round(probes[k].comparable[stage]),
            iterates=path,
            rivals=diagnoses[k].rivals,
            flat=probes[k].flat,
            rough=Covariance(rough_se[k], correlation_of(axes[k] @ found.rough[k] @ axes[k].T)),
            replicates=replicates,
            converged=converged,
            replicates_proved=proved,
            passes=passes,
            covariance=covariance,
            findings=(*findings, *_unconverged(found, k, converged, samples[k].wording)),
            device=device.description(),
        )
        analyses.append(analysis)
    return analyses


def _analyse(
    samples: Sequence[Sample], options: Options, seeds: Sequence[Stream], *, both: bool
) -> list[tuple[Analysis, ...]]:
    fitted = [spread_out(sample, seed) for sample, seed in zip(samples, seeds, strict=True)]
    fitted = [located(sample, options.bounds) for sample in fitted]
    n, p = max(sample.X.shape for sample in fitted)
    at_once = max(1, _PAIRS_AT_ONCE // n**2) if sorts_kinks(n, p) else len(samples)
    analyses: dict[int, tuple[Analysis, ...]] = {}
    for start in range(0, len(samples), at_once):
        for members, std in standardise(fitted[start : start + at_once], options.bounds):
            sets = [start + k for k in members]
            std, on_cpu, on_one_thread = std.where_to_run(options)
            own = options if len(sets) == len(samples) else for_sets(options, sets)
            rows = [samples[k] for k in sets], [fitted[k] for k in sets]
            with device.on_cpu(on_cpu):
                with threads.single_threaded(on_one_thread):
                    found, probes, first, last = _solve(std, own, [seeds[k] for k in sets])
                reports = [_report(std, own, *rows, found, probes, last)]
                if both:
                    plain, wilcoxon = replace(own, weight="wilcoxon"), found._replace(iterates=None)
                    reports.insert(0, _report(std, plain, *rows, wilcoxon, probes, first))
            analyses.update(zip(sets, zip(*reports, strict=True), strict=True))
    return [analyses[k] for k in range(len(samples))]


def for_sets(options: Options, sets: list[int]) -> Options:
    """The options of some of the data sets, which show no progress of their own."""
    given = options.perturbations
    if given is not None:  # weights that all share are not copied
        given = given[: len(sets)] if given.strides[0] == 0 else given[sets]
    start = None if options.start is None else options.start[sets]
    return replace(options, start=start, perturbations=given, progress=False)


def analyse(samples: Sequence[Sample], options: Options, seeds: Sequence[Stream]) -> list[Analysis]:
    found = guarded(
        lambda: _analyse(samples, options, seeds, both=False), len(samples[0].y), options.progress
    )
    return [analysis for (analysis,) in found]


def analyse_with_wilcoxon(
    samples: Sequence[Sample], options: Options, seeds: Sequence[Stream]
) -> tuple[list[Analysis], list[Analysis]]:
    """The Wilcoxon fits and the weighted ones, which pass through them at no extra cost."""
    found = guarded(
        lambda: _analyse(samples, options, seeds, both=True), len(samples[0].y), options.progress
    )
    return [pair[0] for pair in found], [pair[1] for pair in found]
