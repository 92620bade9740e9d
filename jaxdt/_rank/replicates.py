"""Random-weighting replicates (the paper's equation 3.7)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.options import Options, Weight
from .._data.seeds import Stream
from .._resampling.chunks import chunk_size, solve_in_chunks
from .._runtime.planning import fewest_lanes
from .._types import Flags, Floats, Ints
from .curvature import steering_metric
from .first_step import GradientTable, aimed_gradient, tabulate
from .iterative_l1 import convex_metric, iterate_l1
from .minimisers.batch import Batch
from .minimisers.choose import minimise
from .minimisers.interface import Minimised, Start
from .minimisers.loss_table import LossTable
from .minimisers.stacked_data import select
from .point_estimate import Estimate
from .reweighting import Linear, freeze
from .standardised import Standardised

# Beyond this many standard errors a replicate may be in another basin, so its loss is checked.
_SUSPECT = 4.0


class Replicates(NamedTuple):
    """Arrays with a leading (sets, replicates)."""

    beta: Floats
    certified: Flags
    proved: Flags
    passes: Ints


def _descend(
    batch: Batch, found: Estimate, tables: list[LossTable] | None, near: GradientTable | None
) -> Minimised:
    """Descend from the estimate. The gradient there is a weighted sum of known row gradients."""
    narrowest = np.sqrt(np.linalg.eigvalsh(found.rough)[:, 0])
    start = Start(
        found.wilcoxon.beta[batch.which],
        select(found.metric, batch.which),
        gradient=None if tables else aimed_gradient(batch, found, near),
        radius=found.wilcoxon.radius[batch.which],
        check_beyond=(_SUSPECT + np.sqrt(batch.p - 1)) * narrowest[batch.which],
        tables=tables,
    )
    return minimise(batch, start)


def _reweight(
    std: Standardised, batch: Batch, first: Minimised, linear: Linear, steps: Ints, weight: Weight
) -> Minimised:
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
    return Minimised(beta, certified, proved, passes, radius, loss)


def resample(
    std: Standardised, found: Estimate, steps: Ints, options: Options, seeds: Sequence[Stream]
) -> tuple[Replicates, Replicates]:
    """Replicates after descent from the Wilcoxon estimate, and after `steps` of reweighting."""
    convex = convex_metric(std, found.beta) if options.method == "l1" else None
    tables = std.loss_tables(found.wilcoxon.beta, np.sqrt(found.rough.diagonal(0, 1, 2)))
    near = None if tables or convex else tabulate(std.tangent(found.wilcoxon.beta).batch(), found)
    streams = [np.random.default_rng(seed) for seed in seeds]

    def draw(k: int, run: slice) -> Floats:
        if options.perturbations is None:
            return std.units[k].perturbations(streams[k], run.stop - run.start)
        return np.asarray(options.perturbations[k, run].take(std.order[k], axis=1), float)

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
            first = _descend(batch, found, tables, near)
        last = first
        if found.linear is not None:
            last = _reweight(std, batch, first, found.linear, steps[which], options.weight)
        return [
            Replicates(s.beta, s.certified & usable, s.proved & usable, s.passes)
            for s in (first, last)
        ]

    most = options.batch_size or chunk_size(std.n, fewest_lanes(std.n))
    shape = len(std), options.n_resamples
    first, last = solve_in_chunks(solve, draw, shape, most, options.progress)
    return first, last
