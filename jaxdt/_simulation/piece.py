"""Split a study into pieces: consecutive data sets of one cell, fitted with every estimator."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._data.sample import Sample
from .._models.reporting.json_output import jsonable
from .._rank.analysis import Analysis, analyse, analyse_with_wilcoxon
from .._rank.score.intervals import score_intervals
from .._runtime.threads import stop_if_abandoned
from .configuration import StudyPlan, as_sample, check_columns
from .estimators import no_fit, own_fit

# The size of a piece, as rows times solves. It takes up to twenty seconds of one core, which is
# the most work that is lost if the process is killed.
_WORK = 2**20
# The search for an estimate costs as much as this many replicates.
_SEARCH = 50


class PieceRange(NamedTuple):
    cell: int
    first: int
    stop: int


class Piece(NamedTuple):
    """`fits` has a dict for each data set, from each estimator to its `_record`."""

    cell: int
    first: int
    fits: list[dict[str, Any]]


def tasks_left(grid: StudyPlan, done: Iterable[Piece]) -> list[PieceRange]:
    """List the work left, interleaving the cells so that the rate so far predicts the time left."""
    missing, tasks = np.ones((len(grid.cells), grid.n_datasets), bool), []
    for piece in done:
        missing[piece.cell, piece.first : piece.first + len(piece.fits)] = False
    for index, cell in enumerate(grid.cells):
        size = _WORK // (cell.n * ((grid.settings["n_resamples"] or 0) + _SEARCH))
        size = max(1, min(size, -(-grid.n_datasets // 8)))
        sets = np.flatnonzero(missing[index])
        runs = np.split(sets, np.flatnonzero((np.diff(sets) > 1) | (sets[1:] % size == 0)) + 1)
        tasks += [PieceRange(index, int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]
    return sorted(tasks, key=lambda task: task.first)


def _record(found: Analysis) -> dict[str, Any]:
    errors = found.covariance
    record = {
        "estimate": found.params,
        "se": [None] * len(found.params) if errors is None else errors.se,
        "far_replicates": 0 if errors is None or errors.far is None else int(errors.far.sum()),
        "status": ",".join(finding.kind for finding in found.findings) or "ok",
    }
    return jsonable(record)


def _fit(
    grid: StudyPlan, samples: list[Sample], seeds: list[list[int]]
) -> dict[str, list[Analysis]]:
    n, found, wanted = len(samples[0].y), {}, grid.estimators.values()
    if "naive" in wanted:
        plain = [sample.untruncated() for sample in samples]
        found["naive"] = analyse(plain, grid.options(n, "wilcoxon"), seeds)
    weights = [name for name in ("wilcoxon", "logrank") if name in wanted]
    if len(weights) == 2:
        both = analyse_with_wilcoxon(samples, grid.options(n, "logrank"), seeds)
        found["wilcoxon"], found["logrank"] = both
    elif weights:
        found[weights[0]] = analyse(samples, grid.options(n, weights[0]), seeds)
    return found


def compute(grid: StudyPlan, task: PieceRange) -> Piece:
    cell, p, fits = grid.cells[task.cell], len(grid.beta), []
    ours = {label: each for label, each in grid.estimators.items() if isinstance(each, str)}
    by_size: dict[int, dict[int, Sample]] = defaultdict(dict)  # a generator may lose rows
    for dataset in range(task.first, task.stop):
        stop_if_abandoned()
        data, seed = cell.data(grid.seed, dataset), [grid.seed, cell.n, dataset, 1]
        fits.append(
            {
                label: own_fit(each, data, seed, p) if callable(each) else no_fit(p, "invalid")
                for label, each in grid.estimators.items()
            }
        )
        if ours and isinstance(sample := as_sample(data), Sample):
            check_columns(cell, sample.names, p)
            by_size[len(sample.y)][dataset] = sample
    for samples in by_size.values():
        seeds = [[grid.seed, cell.n, dataset, 1] for dataset in samples]
        for name, analyses in _fit(grid, list(samples.values()), seeds).items():
            records = [_record(analysis) for analysis in analyses]
            if grid.score_alpha is not None:
                options = grid.options(cell.n, "logrank" if name == "logrank" else "wilcoxon")
                ends = score_intervals(
                    analyses, options, grid.score_alpha, np.arange(len(grid.beta))
                )
                for record, pairs in zip(records, jsonable(ends), strict=True):
                    record["score_interval"] = pairs  # with None for an infinite end
            for dataset, record in zip(samples, records, strict=True):
                fits[dataset - task.first] |= {k: record for k, v in ours.items() if v == name}
    return Piece(task.cell, task.first, fits)
