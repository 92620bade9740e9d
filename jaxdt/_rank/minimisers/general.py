"""The minimiser for any data: the compiled solver, with one problem in each lane."""

import numpy as np

from ..._core.solver import main_loop
from ..._core.solver.batching import Tree
from ..._runtime import dispatch
from ..._types import Floats
from .batch import Batch, run_queries, totals
from .interface import Attempt, Metrics, Start
from .stacked_data import assign, select
from .ties import crowded_vertex


def _task(start: Start, *, width: Floats | float = 0.0, stop_at_step: Floats | float = 0.0) -> Tree:
    """A `main_loop.Task` for each problem, in which zero stands for what is unknown."""
    beta, metric, gradient, radius, check_beyond, wants_loss, _, near = start
    zero = np.zeros(len(beta))
    return main_loop.Task._make(
        (
            beta,
            np.zeros_like(beta) if gradient is None else gradient,
            main_loop.Metric._make(metric),
            zero if radius is None else radius,
            *(zero + value for value in (check_beyond, wants_loss, width, stop_at_step, near)),
            zero + beta.shape[1],
        )
    )


def compile_ahead(batch: Batch, lanes: int) -> None:
    """Start on the programs for so many lanes, so that compiling overlaps with other work."""
    many = batch[np.zeros(min(lanes, 512), int)]
    beta, square = np.zeros((len(many), batch.p)), np.zeros((len(many), batch.p, batch.p))
    if not batch.has_merged_kinks:
        many.job("solve", _task(Start(beta, Metrics(square, square)))).program().compile_ahead()
    batch.compile_passes()


def _solve(batch: Batch, task: Tree) -> Tree:
    """A `main_loop.Outcome` for each problem."""
    job = batch.job("solve", task)
    found, p = dispatch.run(job), batch.p
    found = found._replace(beta=found.beta[:, :p], inverse=found.inverse[:, :p, :p])
    if not job.work.plan.computes_loss:
        _add_losses(batch, task, found)
    return found


def _add_losses(batch: Batch, task: Tree, found: Tree) -> None:
    """Do the work of `main_loop.finish`: find the wanted losses, and check that far moves fell."""
    far = np.linalg.norm(found.beta - task.start, axis=1) > task.check_beyond
    if (on := far | (task.wants_loss > 0)).any():
        after, before = run_queries(
            totals(batch[on], found.beta[on, None]), totals(batch[far], task.start[far, None])
        )
        found.loss[on] = after[:, 0]
        found.status[far] = np.where(
            found.loss[far] > before[:, 0], main_loop.HIGHER, found.status[far]
        )


def _solve_coarse(batch: Batch, task: Tree) -> Tree:
    """The same for a response that repeats so often that the minimum may be a crowded vertex.

    The solver would spend dozens of passes closing in on one. So it pauses after a rough descent,
    and goes on only where there is no stationary vertex of that kind nearby.
    """
    assert batch.coarse is not None
    coarse, zero = batch.coarse[batch.which], 0 * task.stop_at_step
    first = task._replace(
        stop_at_step=coarse * crowded_vertex.SHORTEST_STEP,
        width=coarse * crowded_vertex.WIDTH,
        wants_loss=zero,
        check_beyond=zero + np.inf,
    )
    found, on = _solve(batch, first), np.flatnonzero(coarse)
    start = np.where(np.isfinite(found.beta).all(1, keepdims=True), found.beta, task.start)
    found.beta[on], settled, passes = crowded_vertex.settle(batch[on].compiled(), start[on])
    found.status[on[settled]] = main_loop.STATIONARY
    found.passes[on] += passes
    if len(on := on[~settled]):
        rest = first._replace(start=start, gradient=0 * start, stop_at_step=zero, width=zero)
        again = _solve(batch[on], select(rest, on))
        assign(found, on, again._replace(passes=again.passes + found.passes[on]))
    _add_losses(batch, task, found)
    return found


def minimise(batch: Batch, start: Start) -> Attempt:
    solve = _solve_coarse if batch.coarse is not None and batch.coarse.any() else _solve
    found = solve(batch, _task(start))
    return Attempt(found.beta, found.status, found.passes, found.radius, found.loss)


def descend_surrogate(
    batch: Batch, start: Start, width: Floats | float, shortest: Floats | float
) -> tuple[Floats, Floats, Floats]:
    """Descend the surrogate of this `width` until a step is `shortest`, with no exact step.

    Returns the points, their losses if `start` asks for them, and BFGS's inverse Hessians.
    """
    found = _solve(batch, _task(start, width=width, stop_at_step=shortest))
    return found.beta, found.loss, found.inverse
