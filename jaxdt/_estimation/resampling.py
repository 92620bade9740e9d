"""Random-weighting replicates (the paper's equation 3.7), solved a chunk at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np

from .._data.options import Options, Weight
from .._data.seeds import Stream
from .._runtime import threads
from .._runtime.planning import fewest_lanes
from .._runtime.progress import progress_bar
from .._types import Flags, Floats, Ints
from .curvature import steering_metric
from .iterative_l1 import convex_metric, iterate_l1
from .minimisers.batch import Batch
from .minimisers.choose import minimise
from .minimisers.interface import Solution, Start
from .minimisers.loss_table import LossTable, make_table
from .minimisers.stacked_data import select
from .point_estimate import Estimate
from .reweighting import Linear, freeze
from .standardise import Standardised

# Rows times replicates in flight. They take about ten float64 arrays of this size: 40 MB.
_CHUNK = 2**19
# Beyond this many standard errors a replicate may be in another basin, so its loss is checked.
_SUSPECT = 4.0


class Replicates(NamedTuple):
    """Arrays with a leading (sets, replicates)."""

    beta: Floats
    certified: Flags
    proved: Flags
    passes: Ints


def _chunks(
    std: Standardised, options: Options, seeds: Sequence[Stream], size: int
) -> Iterator[tuple[Ints, Floats]]:
    """The set and weights of each replicate. Each set draws from one stream, whatever `size` is."""
    each, total = options.n_resamples, options.n_resamples * len(std)
    streams = [np.random.default_rng(seed) for seed in seeds]
    for first in range(0, total, size):
        which, number = np.divmod(np.arange(first, min(first + size, total)), each)
        parts = []
        for k in range(which[0], which[-1] + 1):
            own = number[which == k]
            if options.perturbations is None:
                parts.append(std.units[k].perturbations(streams[k], len(own)))
            else:
                given = options.perturbations[k, own[0] : own[-1] + 1]
                parts.append(np.asarray(given.take(std.order[k], axis=1), float))
        yield which, parts[0] if len(parts) == 1 else np.concatenate(parts)


def _descend(batch: Batch, found: Estimate, tables: list[LossTable] | None) -> Solution:
    """Descend from the estimate. The gradient there is a weighted sum of known row gradients."""
    narrowest = np.sqrt(np.linalg.eigvalsh(found.rough)[:, 0])
    start = Start(
        found.wilcoxon.beta[batch.which],
        select(found.metric, batch.which),
        gradient=None if tables else batch.weighted_sum(found.row_gradients),
        radius=found.wilcoxon.radius[batch.which],
        check_beyond=(_SUSPECT + np.sqrt(batch.p - 1)) * narrowest[batch.which],
        tables=tables,
    )
    return minimise(batch, start)


def _reweight(
    std: Standardised, batch: Batch, first: Solution, linear: Linear, steps: Ints, weight: Weight
) -> Solution:
    """Reweight each replicate `steps` times. The linearised score predicts each step's end."""
    beta, certified, proved, passes, radius, loss = select(first, np.arange(len(batch)))
    metric = steering_metric(std.batch(), linear.hessian)
    slope, metric = linear.slope[batch.which], select(metric, batch.which)
    gradient = batch.weighted_sum(linear.rows)
    gradient += (slope * (beta - linear.beta[batch.which])[:, None]).sum(2)
    for step in range(steps.max()):
        on = slice(None) if step < steps.min() else np.flatnonzero(step < steps)
        frozen, local = freeze(std, batch[on], beta[on], weight), select(metric, on)
        later = minimise(frozen, Start(beta[on], local, gradient[on], radius[on]))
        # With the old weights the score is now zero, so only their change is left.
        gradient[on] = ((slope - metric.hessian)[on] * (later.beta - beta[on])[:, None]).sum(2)
        beta[on], radius[on] = later.beta, later.radius
        certified[on] &= later.certified
        proved[on] &= later.proved
        passes[on] += later.passes
    return Solution(beta, certified, proved, passes, radius, loss)


def resample(
    std: Standardised, found: Estimate, steps: Ints, options: Options, seeds: Sequence[Stream]
) -> tuple[Replicates, Replicates]:
    """Replicates after descent from the Wilcoxon estimate, and after `steps` of reweighting."""
    total, tables = len(std) * options.n_resamples, None
    convex = convex_metric(std, found.beta) if options.method == "l1" else None
    if std.in_numpy:
        starts, errors = found.wilcoxon.beta[:, 0], np.sqrt(found.rough[:, 0, 0])
        tables = [
            make_table(kinks, starts[k], errors[k], *std.interval(k))
            for k, kinks in enumerate(std.sorted_kinks)
        ]

    # A continuous covariate breaks the ties of a coarse response, unless its coefficient is zero.
    far_from_zero = np.abs(std.to_user(found.beta)) > _SUSPECT * std.standard_errors(found.rough)
    coarse = std.coarse & ~(std.continuous & far_from_zero).any(1)

    def solve(which: Ints, w: Floats) -> list[Replicates]:
        usable = w.max(1) > 0  # with no weight at all, every point is a minimum
        w[~usable] = 1
        batch = replace(std.batch(which, w), coarse=coarse)
        if convex is not None:
            first = iterate_l1(std, batch, found.beta[which], select(convex, which))
        else:
            first = _descend(batch, found, tables)
        last = first
        if found.linear is not None:
            last = _reweight(std, batch, first, found.linear, steps[which], options.weight)
        return [
            Replicates(s.beta, s.certified & usable, s.proved & usable, s.passes)
            for s in (first, last)
        ]

    # Each worker takes a chunk through every stage, so that one worker's Python code overlaps with
    # another's compiled calls, and neither waits for the other's slowest problems.
    workers = threads.workers()
    most = options.batch_size or max(_CHUNK // std.n // workers, fewest_lanes(std.n))
    waves = -(-total // (most * workers))
    chunks, parts = _chunks(std, options, seeds, -(-total // (waves * workers))), []
    with progress_bar(total, "replicate", options.progress) as bar:
        while wave := list(islice(chunks, workers)):
            threads.stop_if_abandoned()
            parts += threads.parallel_map(lambda chunk: solve(*chunk), wave)
            bar.update(sum(len(which) for which, _ in wave))

    def join(*values: Floats) -> Floats:
        return np.concatenate(values).reshape(len(std), -1, *values[0].shape[1:])

    first, last = jax.tree.map(join, *parts)
    return first, last
