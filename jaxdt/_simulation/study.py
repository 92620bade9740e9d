"""`study`: a simulation design in, a table of bias, standard errors and coverage out."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._data.options import one_of, significance
from .._data.seeds import Seed
from .._errors import ConvergenceWarning, warn
from .._runtime.progress import progress_bar
from .._runtime.threads import as_they_finish
from .checkpoint import Checkpoint
from .configuration import Draw, StudyPlan, make_grid
from .dask_cluster import on_cluster
from .estimators import ESTIMATORS, Estimator
from .piece import Piece, compute, tasks_left
from .summary_statistics import StudyResult, tabulate


def _run(
    grid: StudyPlan, store: Checkpoint | None, client: Any, progress: bool | None
) -> list[Piece]:
    pieces = store.load() if store else []
    if not (tasks := tasks_left(grid, pieces)):
        return pieces
    if store:
        store.require_writable()
    if client is None:
        fresh = as_they_finish(partial(compute, grid), tasks)
    else:
        fresh = on_cluster(client, grid, tasks)
    total = len(grid.cells) * grid.n_datasets
    done = total - sum(task.stop - task.first for task in tasks)
    with closing(fresh), progress_bar(total, "set", progress, done) as bar:
        for piece in fresh:
            if store:
                store.save(piece)
            pieces.append(piece)
            bar.update(len(piece.fits))
    return pieces


def _warn_of_failures(result: StudyResult, p: int) -> None:
    fits = result.fits.iloc[::p]
    if len(failed := fits[fits["failed"]]):
        counts = ", ".join(f"{k} {name}" for name, k in failed["status"].value_counts().items())
        empty = " Rows with under two fits left are NaN." if (result["used"] < 2).any() else ""
        for fit in failed[failed["status"] == "error"].drop_duplicates("estimator").itertuples():
            empty += f" The first error of {fit.estimator} was {fit.message.rstrip('.')}."
        warn(
            f"{len(failed)} of {len(fits)} fits failed ({counts}), and are left out of the "
            f"summaries, which may flatter the estimator.{empty} See the column `failed` and the "
            "single fits; use more rows or less truncation.",
            ConvergenceWarning,
        )


def study(
    n: int | Sequence[int] = 200,
    *,
    error: str | Sequence[str] | None = None,
    truncation: str | Sequence[str] | None = None,
    lost: float | tuple[float, float] | None = None,
    beta: ArrayLike | None = None,
    generator: Draw | Mapping[str, Draw] | None = None,
    estimators: Estimator | Sequence[Estimator] | Mapping[str, Estimator] = ESTIMATORS,
    n_datasets: int = 1000,
    se: str | None = "resample",
    n_resamples: int = 500,
    iterations: int | None = 3,
    tol: float | None = None,
    alpha: float = 0.05,
    interval: str = "wald",
    seed: Seed = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> StudyResult:
    """Run a simulation study of the estimators' bias, standard errors, coverage and power.

    Every combination of `n`, `error` and `truncation` is a cell of the study. In each cell, many
    data sets are drawn and are fitted in batches, with the answers that `fit` would give.

    Args:
        n: The number of rows in a data set, or several such numbers.
        error: One or several of "normal" (the default), "logistic" and "extreme".
        truncation: "independent" (the default), "dependent" or both, as in `simulate`.
        lost: The share of the population that falls outside each limit, or a (below, above) pair.
            The default is 0.15.
        beta: The true coefficients. The default is (0, 1).
        generator: Your own design, in place of `error`, `truncation` and `lost`. It is a function
            of ``(n, rng)`` that returns ``(X, y, lower, upper)``, or a dict from names to such
            functions. A fifth item may hold row options, as in ``{"event": observed}``. `beta` must
            give the true coefficients.
        estimators: Any of "naive", "wilcoxon", "logrank" and your own functions, in a list or in a
            dict by label. They all see the same data sets, and ours the same random weights. Yours
            is called as ``estimator(X, y, lower, upper, seed=seed, **row_options)``, perhaps on
            several threads at once. It returns the estimates and their standard errors, or None
            for those. An error that it raises costs only that fit.
        n_datasets: The number of data sets in each cell.
        se: "resample", "sandwich", or None for no standard errors.
        n_resamples, iterations, tol: As for `fit`.
        alpha: Coverage is measured for intervals of level ``1 - alpha``, and `rejection` for tests
            of a zero coefficient at level `alpha`.
        interval: "wald" measures the coverage of Wald intervals. "score" adds the coverage of score
            intervals, and the median width of both kinds.
        seed: Data set k of size n is drawn from the seed ``[seed, n, k]``, and its weights from
            ``[seed, n, k, 1]``. From a NumPy Generator or a JAX key, one integer is drawn first.
        checkpoint: A folder in which to save the study as it runs. The same call resumes from it.
        client: A Dask client, or a scheduler's address. By default the study runs in this process.
        progress: Whether to show a progress bar with the time left. By default one appears after
            two seconds, on a terminal or in a notebook.

    Returns:
        A data frame with a row for each cell, estimator and coefficient. Its attribute ``fits``
        holds the individual fits.

    Raises:
        ValueError: The design is not valid, or the checkpoint belongs to another study.
        OSError: The checkpoint cannot be written, or the cluster cannot be reached.

    Warns:
        ConvergenceWarning: Some fits failed, and are left out of the summaries.

    Examples:
        >>> import jaxdt
        >>> table = jaxdt.study(400, estimators=["naive", "wilcoxon"], n_datasets=20, se="sandwich")
        >>> (table.query("coefficient == 'x2'")["bias"] < -0.2).tolist()
        [True, False]
    """
    alpha = float(significance(alpha))
    builtin = {"error": error, "truncation": truncation, "lost": lost}
    settings = {"se": se, "n_resamples": n_resamples, "iterations": iterations, "tol": tol}
    grid = make_grid(n, builtin, generator, beta, estimators, n_datasets, seed, settings)
    if one_of("interval", interval, ("wald", "score")) == "score":
        grid = replace(grid, score_alpha=alpha)
    store = None if checkpoint is None else Checkpoint(checkpoint, grid.configuration())
    result = tabulate(grid, _run(grid, store, client, progress), alpha)
    _warn_of_failures(result, len(grid.beta))
    return result
