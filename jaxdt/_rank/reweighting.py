"""Weighted estimation (the paper's section 5): freeze the weights, minimise, and repeat."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from .._core.kernels.pairs import RankWeights
from .._data.options import Options, Weight
from .._runtime import device
from .._types import Flags, Floats, Ints
from .curvature import hessian, row_gradients
from .minimisers.batch import Batch, Query
from .minimisers.interface import Metrics, Minimum
from .minimisers.stacked_data import select
from .multistart import descend
from .standardised import Standardised

# Iterates that have not settled by then are in a cycle, or drifting along a flat minimum.
MOST_ITERATIONS = 100
# With no `tol`, iterates have converged when they move by this share of a standard error, which
# changes no printed digit of an interval.
_SETTLED = 1e-3


class Iterates(NamedTuple):
    path: Floats  # (sets, steps + 1, p); a set that has finished stays where it is
    steps: Ints
    cycle: Ints  # the length of the cycle that the iterates fell into, or zero
    settled: Flags
    certified: Flags
    proved: Flags


class Linear(NamedTuple):
    """The weighted score near a point. A reweighting step from b solves ``U(b) + H step = 0``."""

    beta: Floats
    hessian: Floats  # H: the slope with the weights frozen
    slope: Floats  # of U, with the weights moving
    rows: Floats  # each row's share of U


def _own_weights(weight: Callable[[jax.Array], jax.Array], residuals: Floats) -> Floats:
    try:
        with device.settings():
            found = np.asarray(jax.lax.map(weight, residuals, batch_size=8), dtype=float)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            "The weight function cannot be traced by JAX. Write it with jax.numpy, with no Python "
            "branch on the residuals' values."
        ) from error
    if found.shape != residuals.shape:
        raise ValueError(
            f"The weight function returned shape {found.shape[1:]}. Return one weight for each of "
            f"the {residuals.shape[1]} residuals; a pair takes the weight of its smaller residual."
        )
    if not (np.isfinite(found) & (found >= 0)).all():
        raise ValueError(
            "The weight function returned a negative, NaN or infinite weight. Guard its divisions "
            "and logarithms."
        )
    return found


def _first_of_ties(gaps: Floats, tolerance: Floats) -> Ints:
    """For sorted residuals with these gaps, the position at which each one's run of ties begins."""
    (lane, before), n = np.nonzero(gaps <= tolerance), gaps.shape[1] + 1
    begins = np.diff(lane * n + before, prepend=-2) > 1
    first = np.tile(np.arange(n), (len(gaps), 1))
    first[lane, before + 1] = before[begins][np.cumsum(begins) - 1]
    return first


def _logrank_in_groups(batch: Batch, e: Floats) -> RankWeights:
    """With strata or frequency weights: one over the number at risk in the row's stratum."""
    data, n = batch.data, batch.n
    frequencies, stratum, tolerance = select(
        (data.frequency, data.stratum, data.tolerance), batch.which
    )
    assert frequencies is not None
    order, ends = np.argsort(e, axis=1), np.full(e.shape, n)
    if stratum is not None:  # they are in runs, and sorting within them leaves them so
        strata = np.take_along_axis(stratum, order, 1)
        order = np.take_along_axis(order, np.argsort(strata, axis=1, kind="stable"), 1)
        last = np.diff(stratum, axis=1, append=np.inf) > 0
        ends = np.minimum.accumulate(np.where(last, np.arange(1, n + 1), n)[:, ::-1], 1)[:, ::-1]
    gaps = np.diff(np.take_along_axis(e, order, 1), axis=1)
    first = _first_of_ties(np.where(np.diff(ends) > 0, np.inf, gaps), tolerance[:, None])
    frequency = np.take_along_axis(frequencies, order, 1)
    higher = np.cumulative_sum(frequency[:, ::-1], axis=1, include_initial=True)[:, ::-1]
    beyond = np.take_along_axis(higher, ends, 1)
    rank_weight = 1 / (np.take_along_axis(higher, first, 1) - beyond)
    rank_weight /= (rank_weight * frequency * (higher[:, :-1] - beyond - frequency / 2)).sum(1)[
        :, None
    ] / (n * n / 2)
    rank, scaled = np.empty((2, *e.shape))
    np.put_along_axis(scaled, order, rank_weight, 1)
    np.put_along_axis(rank, order, first, 1)
    return RankWeights._make((None if stratum is None else rank, scaled))


def freeze(std: Standardised, batch: Batch, beta: Floats, weight: Weight) -> Batch:
    """The batch with pair weights fixed at `beta`, and scaled to average one."""
    n, lanes = batch.n, np.arange(len(batch))[:, None]
    e = batch.residuals(beta)
    if batch.data.frequency is not None:
        return replace(batch, frozen=_logrank_in_groups(batch, e))
    order: Ints = np.argsort(e, axis=1)
    ordered = np.sort(e, axis=1)
    # An exact minimum has tied residuals. Left to rounding, their order would pick the weights.
    first = _first_of_ties(np.diff(ordered, axis=1), batch.data.tolerance[batch.which, None])
    rank = None
    if isinstance(weight, str):
        rank_weight = (1 / np.arange(n, 0, -1))[first]
    else:
        order = np.sort(first * n + order, axis=1) % n
        rank = np.empty_like(e)
        rank[lanes, order] = np.arange(n)
        rows, centre = std.order[batch.which[:, None], order], std.mean_residuals(beta, batch.which)
        tied = (ordered[lanes, first] - e.mean(1, keepdims=True)) * std.scale[batch.which, None]
        residuals = np.empty_like(e)
        residuals[lanes, rows] = std.side * (tied + centre[:, None])
        rank_weight = _own_weights(weight, residuals)[lanes, rows]
    mean = np.einsum("ln,n->l", rank_weight, np.arange(n - 1.0, -1, -1))[:, None] / (
        n * (n - 1) / 2
    )
    if not mean.all():
        raise ValueError(
            "The weight function gave every pair a weight of zero. Keep some positive."
        )
    scaled = np.empty(e.shape)
    scaled.ravel()[order + lanes * n] = rank_weight / mean
    return replace(batch, frozen=RankWeights._make((rank, scaled)), rising=rank is None)


def linearise(std: Standardised, beta: Floats, weight: Weight) -> list[Query]:
    """The queries whose answers follow `beta` in a `Linear`."""
    batch = std.batch()
    frozen = freeze(std, batch, beta, weight)
    moving = hessian(batch, beta, lambda many, points: freeze(std, many, points, weight))
    return [hessian(frozen, beta), moving, row_gradients(frozen, beta)]


def iterate(
    std: Standardised, first: Minimum, metric: Metrics, rough_se: Floats, options: Options
) -> Iterates:
    """Reweight each set from its Wilcoxon estimate, so many times or until it settles."""
    batch, count = std.batch(), len(std)
    path, certified, proved = [first.beta], first.certified.copy(), first.proved.copy()
    steps, cycle = np.zeros((2, count), int)
    settled, on = np.full(count, options.iterations is not None), np.arange(count)
    for _ in range(MOST_ITERATIONS if options.iterations is None else options.iterations):
        before, local = path[-1], select(metric, on)
        frozen = freeze(std, batch[on], before[on], options.weight)
        if options.start is not None:
            found = descend(frozen, before[on], local)
        else:
            found = std.reweighted_minimum(frozen, before[on], local, first.radius[on])
        beta = before.copy()
        beta[on] = found.beta
        path.append(beta)
        certified[on] &= found.certified
        proved[on] &= found.proved
        steps[on] += 1
        if options.iterations is None:
            change = np.abs(std.to_user(beta) - std.to_user(before))
            scale = _SETTLED * rough_se if options.tol is None else options.tol
            settled[on] = (change / scale).sum(1)[on] < 1
            back = np.abs(np.array(path[-2::-1]) - beta).max(2) <= std.data.tolerance
            cycle[on] = np.where(~settled & back.any(0), back.argmax(0) + 1, 0)[on]
            if not len(on := on[~settled[on] & (cycle[on] == 0)]):
                break
    return Iterates(np.stack(path, 1), steps, cycle, settled, certified, proved)
