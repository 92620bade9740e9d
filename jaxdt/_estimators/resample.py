"""Random-weighting replicates (the paper's equation 3.7), solved a chunk at a time."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._input.options import Options
from .._progress import progress_bar
from .._solver.batch import Batch, select
from .._solver.minimise import Solution, metric_from, minimise, retry
from .._types import Flags, Floats, Ints
from .curvature import hessian
from .estimate import Estimate
from .frame import Frame
from .l1 import convex_metric, iterate_l1
from .reweight import freeze
from .ripples import hop, hops_needed

# Rows times replicates in one chunk. A chunk holds about ten float64 arrays of this size.
_CHUNK = 2**19
# Beyond this many standard errors a replicate may have jumped a ridge, so its loss is checked.
_SUSPECT = 4.0


class Replicates(NamedTuple):
    """Arrays with a leading (sets, replicates)."""

    beta: Floats
    certified: Flags
    passes: Ints
    wilcoxon: Floats  # where the reweighting started
    wilcoxon_certified: Flags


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
    gradient = np.empty_like(start)
    for k in np.unique(batch.which):
        lanes = batch.which == k  # einsum, since BLAS rounds differently for each size of chunk
        gradient[lanes] = np.einsum(
            "ln,pn->lp", batch.w[lanes, : batch.n], found.row_gradients[k].T.copy()
        )
    reach = select(found.wilcoxon.reach, batch.which)
    solution = minimise(batch, start, metric, gradient=gradient, reach=reach)
    off = solution.beta - start
    distance = np.einsum("li,lij,lj->l", off, np.linalg.inv(found.rough)[batch.which], off)
    far = np.flatnonzero(distance > (_SUSPECT + np.sqrt(batch.p - 1)) ** 2)
    if len(far):
        far = far[batch.loss(solution.beta[far], far) > batch.loss(start[far], far)]
    solution = retry(batch, solution, far, start, metric)
    return hop(batch, solution, metric, hops_needed(found.metric, found.loss)[batch.which])


def resample(frame: Frame, found: Estimate, options: Options, seeds: Sequence[Any]) -> Replicates:
    """Each replicate descends from the Wilcoxon estimate, then reweights as often as it did."""
    whole, total = frame.batch(), len(frame) * options.n_resamples
    metric = found.metric
    if options.method == "l1":
        metric = convex_metric(frame, found.beta)
    elif found.iterates is not None:
        frozen = freeze(frame, whole, found.beta, options.weight)
        metric = metric_from(hessian(frozen, found.beta), frame.n)

    def solve(which: Ints, w: Floats) -> Replicates:
        usable = w.max(1) > 0  # with no weight at all, every point is a minimum
        batch = frame.batch(which, np.where(usable[:, None], w, 1.0))
        if options.method == "l1":
            first = iterate_l1(frame, batch, found.beta[which], select(metric, which))
        else:
            first = _descend(batch, found)
        beta, certified, passes = first.beta.copy(), first.certified & usable, first.passes
        steps = np.zeros_like(which) if found.iterates is None else found.iterates.steps[which]
        for step in range(steps.max()):
            on = np.flatnonzero(step < steps)
            frozen = freeze(frame, batch[on], beta[on], options.weight)
            later = minimise(frozen, beta[on], select(metric, which[on]), reach=first.reach[on])
            beta[on] = later.beta
            certified[on] &= later.certified
            passes[on] += later.passes
        return Replicates(beta, certified, passes, first.beta, first.certified & usable)

    size = options.batch_size or max(_CHUNK // whole.w.shape[1], 2 * whole.width)
    parts = []
    with progress_bar(total, "replicate", options.progress) as bar:
        for which, w in _chunks(frame, options, seeds, size):
            parts.append(solve(which, w))
            bar.update(len(which))
    joined: Any = (np.concatenate(values) for values in zip(*parts, strict=True))
    return Replicates(*(v.reshape(len(frame), -1, *v.shape[1:]) for v in joined))
