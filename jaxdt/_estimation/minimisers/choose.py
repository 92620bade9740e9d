"""Take every problem of a batch to a certified local minimum."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.kernels.pairs import RankWeights
from ..._core.solver import main_loop
from ..._core.solver.batching import Tree
from ..._runtime import dispatch
from ..._runtime.planning import plan_for
from ..._runtime.program import Work
from ..._types import Flags, Floats, Ints
from . import crowded_vertex, fallback
from .problems import Batch, ask, totals
from .stacked_data import assign, select


class Metric(NamedTuple):
    """As the solver's own, with a matrix for each problem."""

    hessian: Floats
    inverse: Floats


class Solution(NamedTuple):
    beta: Floats
    certified: Flags
    passes: Ints  # over the pairs
    radius: Floats  # of the ball that fills the list of kinks there, or zero
    loss: Floats  # if it was asked for


def metric_from(hessian: Floats, n: int) -> Metric:
    """A positive definite stand-in for each estimated Hessian."""
    values, vectors = np.linalg.eigh((hessian + hessian.mT) / 2)
    # Untruncated normal data have a curvature of n²/2; data that say little have a hundredth of it.
    values = np.maximum(values, np.maximum(values[:, -1:] / 50, n * n / 500))
    return Metric._make((vectors * values[:, None, :] ** power) @ vectors.mT for power in (1, -1))


def _task(start: Floats, metric: Metric, **given: Floats | float | None) -> Tree:
    """A `main_loop.Task` for each problem. Whatever is not given is zero."""
    fields = {name: np.zeros(len(start)) for name in main_loop.Task._fields[3:]}
    fields["gradient"] = np.zeros_like(start)
    for name, value in given.items():
        if value is not None:
            fields[name] += value
    return main_loop.Task._make(
        (start, fields.pop("gradient"), main_loop.Metric._make(metric), *fields.values())
    )


def is_listed(batch: Batch) -> bool:
    """Whether its sets' complete lists serve it. A user's own weights may differ within a tie."""
    plain = batch.frozen is None or (isinstance(batch.frozen, RankWeights) and batch.rising)
    return batch.ties is not None and plain


def compile_ahead(batch: Batch, lanes: int) -> None:
    """Start on the programs for so many lanes, so that compiling overlaps with other work."""
    many = batch[np.zeros(min(lanes, 512), int)]
    start, square = np.zeros((len(many), batch.p)), np.zeros((len(many), batch.p, batch.p))
    if not is_listed(batch):
        many.job("solve", _task(start, Metric(square, square))).program().compile_ahead()
    if batch.lines is None:
        batch.job("measure", (start[:1], np.zeros(1, np.int32))).program().compile_ahead()


def _by_lists(batch: Batch, start: Floats) -> tuple[Floats, Floats, Floats]:
    """The minima, their statuses and their losses."""
    assert batch.ties is not None
    found = np.empty_like(start), np.empty(len(batch)), np.empty(len(batch))
    for k in np.unique(batch.which):
        lanes, ties = np.flatnonzero(batch.which == k), batch.ties[k]
        own, kinks = batch[lanes], len(ties.offset)
        table = ties.terms(own.w, None if own.frozen is None else own.frozen.weight)
        size = max(128, 1 << (kinks - 1).bit_length())
        data = (
            ties.normal[None],
            ties.offset[None],
            own.data.tolerance[k, None],
            own.data.used[k, None],
        )
        terms = table.gradient, table.jump, own.penalty
        work = Work("listed", plan_for(1, 1)[0]._replace(capacity=size))
        job = dispatch.Job(work, kinks, size, batch.p, data, 0 * lanes, terms, start[lanes])
        beta, status, loss = dispatch.run(job)
        assign(found, lanes, (beta, status, loss + table.constant))
    return found


def _solve(batch: Batch, task: Tree) -> Tree:
    """A `main_loop.Outcome` for each problem."""
    job = batch.job("solve", task)
    found = dispatch.run(job)
    if not job.work.plan.judges:
        _judge(batch, task, found)
    return found


def _judge(batch: Batch, task: Tree, found: Tree) -> None:
    """Do what `main_loop.finish` does: find the losses that are wanted, and see that far moves fell."""
    far = np.linalg.norm(found.beta - task.start, axis=1) > task.suspect
    if (on := far | (task.wants_loss > 0)).any():
        after, before = ask(
            totals(batch[on], found.beta[on, None]), totals(batch[far], task.start[far, None])
        )
        found.loss[on] = after[:, 0]
        found.status[far] = np.where(
            found.loss[far] > before[:, 0], main_loop.HIGHER, found.status[far]
        )


def _solve_coarse(batch: Batch, task: Tree) -> Tree:
    """The same for a response that repeats so often that the minimum may be a crowded vertex.

    The solver would spend dozens of passes closing in on one. So it pauses after a rough descent,
    and goes on only where no such vertex is certified.
    """
    assert batch.coarse is not None
    coarse, zero = batch.coarse[batch.which], 0 * task.enough
    first = task._replace(
        enough=coarse * crowded_vertex.SHORTEST_STEP,
        width=coarse * crowded_vertex.WIDTH,
        wants_loss=zero,
        suspect=zero + np.inf,
    )
    found, on = _solve(batch, first), np.flatnonzero(coarse)
    start = np.where(_finite(found.beta)[:, None], found.beta, task.start)
    found.beta[on], settled, passes = crowded_vertex.settle(
        replace(batch[on], lines=None), start[on]
    )
    found.status[on[settled]] = main_loop.STATIONARY
    found.passes[on] += passes
    if len(on := on[~settled]):
        rest = first._replace(start=start, gradient=0 * start, enough=zero, width=zero)
        again = _solve(batch[on], select(rest, on))
        assign(found, on, again._replace(passes=again.passes + found.passes[on]))
    _judge(batch, task, found)
    return found


def _finite(beta: Floats) -> Flags:
    return np.asarray(np.isfinite(beta).all(1))


def valleys(
    batch: Batch, start: Floats, metric: Metric, width: float
) -> tuple[Floats, Floats, Floats]:
    """Where descent of a broad surrogate ends, the loss there, and the inverse Hessian it saw."""
    if is_listed(batch):  # its line search steps over dips as the smoothing would
        beta, _, loss = _by_lists(batch, start)
        return beta, loss, metric.inverse
    task = _task(start, metric, width=width, enough=width / 10, wants_loss=1, suspect=np.inf)
    found = _solve(batch, task)
    return found.beta, found.loss, found.inverse


def minimise(
    batch: Batch,
    start: Floats,
    metric: Metric,
    *,
    gradient: Floats | None = None,
    radius: Floats | None = None,
    suspect: Floats | float = np.inf,
    wants_loss: bool = False,
) -> Solution:
    """Descend from `start`. The options are those of `main_loop.Task`."""
    if is_listed(batch):
        beta, status, loss = _by_lists(batch, start)
        passes, radius = np.zeros(len(batch), int), np.zeros(len(batch))
    else:
        task = _task(
            start, metric, gradient=gradient, radius=radius, suspect=suspect, wants_loss=wants_loss
        )
        solve = _solve_coarse if batch.coarse is not None and batch.coarse.any() else _solve
        beta, status, passes, radius, _, loss = solve(batch, task)
    certified = (status == main_loop.MINIMUM) | (status == main_loop.STATIONARY)
    if len(on := np.flatnonzero(~certified)):
        lost = (status == main_loop.HIGHER) | ~_finite(beta)
        hard = replace(batch[on], lines=None)
        again = np.where(lost[:, None], start, beta)[on]
        beta[on], certified[on], more = fallback.solve(hard, again, select(metric, on).inverse)
        passes[on] += more
        if wants_loss:
            loss[on] = hard.loss(beta[on])
    return Solution(beta, certified, passes.astype(int), radius, loss)
