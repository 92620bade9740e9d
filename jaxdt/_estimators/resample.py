"""Random-weighting replicates (the paper's equation 3.7), solved a chunk at a time."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import jax
import numpy as np

from .._input.options import Options, Weight
from .._runtime import threads
from .._runtime.progress import progress_bar
from .._solver.batch import Batch, select
from .._solver.minimise import Solution, metric_from, minimise, newton_step, retry
from .._types import Flags, Floats, Ints
from .estimate import Estimate
from .frame import Frame
from .l1 import convex_metric, iterate_l1
from .reweight import Linear, freeze, linearise
from .ripples import hop, hops_needed, inside

# Rows times replicates in flight. They take about ten float64 arrays of this size.
_CHUNK = 2**19
# Beyond this many standard errors a replicate may have jumped a ridge, so its loss is checked.
_SUSPECT = 4.0


class Replicates(NamedTuple):
    """Arrays with a leading (sets, replicates)."""

    beta: Floats
    certified: Flags
    passes: Ints


def draw(rng: np.random.Generator, count: int, n: int) -> Floats:
    """Gamma(shape 1/4, rate 1/2) weights: mean 1/2 and variance 1."""
    return rng.gamma(0.25, 2.0, (count, n))


def _chunks(
    frame: Frame, options: Options, seeds: Sequence[Any], size: int
) -> Iterator[tuple[Ints, Floats]]:
    """The set and weights of each replicate. Each set draws from one stream, whatever `size` is."""
    each, total = options.n_resamples, options.n_resamples * len(frame)
    streams = [np.random.default_rng(seed) for seed in seeds]
    for first in range(0, total, size):
        which, number = np.divmod(np.arange(first, min(first + size, total)), each)
        if options.perturbations is None:
            sets, counts = np.unique(which, return_counts=True)
            parts = [
                draw(streams[k], count, frame.n) for k, count in zip(sets, counts, strict=True)
            ]
            yield which, np.concatenate(parts)
        else:
            given = options.perturbations[which, number].astype(float)
            yield which, np.take_along_axis(given, frame.order[which], 1)


def _descend(batch: Batch, found: Estimate) -> Solution:
    """Descend from the estimate. The gradient there is linear in the weights, so it is free."""
    start, metric = found.wilcoxon.beta[batch.which], select(found.metric, batch.which)
    gradient = batch.weighted_sum(found.row_gradients)
    reach = select(found.wilcoxon.reach, batch.which)
    solution = minimise(batch, start, metric, gradient=gradient, reach=reach)
    off = solution.beta - start
    distance = np.einsum("li,lij,lj->l", off, np.linalg.inv(found.rough)[batch.which], off)
    far = np.flatnonzero(distance > (_SUSPECT + np.sqrt(batch.p - 1)) ** 2)
    if len(far):
        far = far[batch.loss(solution.beta[far], far) > batch.loss(start[far], far)]
    solution = retry(batch, solution, far, start, metric)
    return hop(batch, solution, metric, hops_needed(found.metric, found.loss)[batch.which])


def _reweight(
    frame: Frame, batch: Batch, first: Solution, linear: Linear, steps: Ints, weight: Weight
) -> Solution:
    """Take so many steps. A linear model of the score predicts each one."""
    beta, certified, passes, reach = select(first, np.arange(len(batch)))
    metric = metric_from(linear.hessian, frame.n)
    slope, metric = linear.slope[batch.which], select(metric, batch.which)
    gradient = batch.weighted_sum(linear.rows)
    gradient += (slope * (beta - linear.beta[batch.which])[:, None]).sum(2)
    for step in range(steps.max()):
        on = np.flatnonzero(step < steps)
        frozen = freeze(frame, batch[on], beta[on], weight)
        local = select(metric, on)
        guess = inside(frozen, (beta[on] - newton_step(local, gradient[on]))[:, None])[:, 0]
        later = minimise(frozen, guess, local, reach=reach[on])
        # With the old weights the score is now zero, so only their change is left.
        gradient[on] = ((slope - metric.hessian)[on] * (later.beta - beta[on])[:, None]).sum(2)
        beta[on], reach[on] = later.beta, later.reach
        certified[on] &= later.certified
        passes[on] += later.passes
    return Solution(beta, certified, passes, reach)


def resample(
    frame: Frame, found: Estimate, steps: Ints, options: Options, seeds: Sequence[Any]
) -> tuple[Replicates, Replicates]:
    """Replicates after descent from the Wilcoxon estimate, and after `steps` of reweighting."""
    whole, total = frame.batch(), len(frame) * options.n_resamples
    convex = convex_metric(frame, found.beta) if options.method == "l1" else None
    linear = linearise(frame, found.wilcoxon.beta, options.weight) if options.weighted else None

    def solve(which: Ints, w: Floats) -> list[Replicates]:
        usable = w.max(1) > 0  # with no weight at all, every point is a minimum
        batch = frame.batch(which, np.where(usable[:, None], w, 1.0))
        if convex is None:
            first = _descend(batch, found)
        else:
            first = iterate_l1(frame, batch, found.beta[which], select(convex, which))
        last = first
        if linear is not None:
            last = _reweight(frame, batch, first, linear, steps[which], options.weight)
        return [Replicates(s.beta, s.certified & usable, s.passes) for s in (first, last)]

    # Each worker takes a chunk through every stage, so one's bookkeeping hides behind another's
    # passes and neither waits for the other's stragglers.
    workers = threads.workers()
    most = options.batch_size or max(_CHUNK // whole.w.shape[1] // workers, whole.width)
    waves = -(-total // (most * workers))
    chunks, parts = _chunks(frame, options, seeds, -(-total // (waves * workers))), []
    with progress_bar(total, "replicate", options.progress) as bar:
        while wave := list(islice(chunks, workers)):
            parts += threads.side_by_side(lambda chunk: solve(*chunk), wave)
            bar.update(sum(len(which) for which, _ in wave))

    def join(*values: Any) -> Any:
        return np.concatenate(values).reshape(len(frame), -1, *values[0].shape[1:])

    first, last = jax.tree.map(join, *parts)
    return first, last
