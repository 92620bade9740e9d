"""Vertices at which more kinks meet than the working set can hold, as with a whole-number response.

The tied residuals fix such a vertex, and the gradients around it show whether it is stationary.
Nothing here depends on how many pairs tie.
"""

from functools import cache

import numpy as np

from ...._core.solver.certificate import slack
from ...._core.solver.single_pass import GRADIENT, LOSS
from ...._types import Flags, Floats, Ints
from ..batch import Batch, Query, gradient_table, run_queries
from ..stacked_data import select

# The next five are in residual scales. A descent on a surrogate of this width, until its steps are
# this short, ends beside any such vertex that it nears.
WIDTH, SHORTEST_STEP = 0.01, 0.0005
# Neighbouring residuals that tie at that vertex are then closer than this, and than so much over n.
_NEAR, _NEAR_TIMES_ROWS = 0.02, 12.0
# Once those tie, any others that tie at the vertex are closer than this.
_FURTHER = 0.05
# A vertex is rounded to this before the gradients around it are found, so that all the problems at
# one vertex share the work. It is far below the tolerance for ties.
_GRID = 2.0**-44


@cache
def _probe_directions(p: int) -> Floats:
    """Unit vectors in opposite pairs: evenly spaced in a plane, and else scattered."""
    angles = np.pi * (np.arange(6) + 0.3) / 6
    half = np.column_stack([np.cos(angles), np.sin(angles)])
    if p != 2:
        rng = np.random.default_rng(0)
        half = np.vstack([np.linalg.qr(rng.normal(size=(p, p)))[0] for _ in range(min(p, 3))])
    return np.vstack([half, -half])


def snap(batch: Batch, beta: Floats, near: float) -> tuple[Floats, Flags]:
    """The nearest points at which neighbouring residuals now within `near` tie, and if all do."""
    data, e = batch.data, batch.residuals(beta)
    order = np.argsort(e, axis=1)
    apart = np.zeros((len(batch), batch.n - 1), bool)
    if data.stratum is not None:  # strata are in runs, and sorting within them leaves them so
        strata = data.stratum[batch.which]
        by_stratum = np.argsort(np.take_along_axis(strata, order, 1), axis=1, kind="stable")
        order, apart = np.take_along_axis(order, by_stratum, 1), np.diff(strata) != 0
    gaps = np.diff(np.take_along_axis(e, order, 1))
    normals = np.diff(data.X.mT[batch.which[:, None], order], axis=1)
    close = (gaps < near) & ~apart
    if batch.penalty is not None:
        axes, _, low, high, zero, strength = batch.penalty
        theta = np.einsum("lij,lj->li", axes, beta)
        off = np.hstack(
            [mark - theta for mark in (low, high, np.where(strength > 0, zero, np.inf))]
        )
        normals = np.concatenate([normals, axes, axes, axes], 1)
        gaps, close = np.hstack([gaps, off]), np.hstack([close, np.abs(off) < near])
    normals *= close[:, :, None]
    left, move = np.where(close, gaps, 0)[:, :, None], np.zeros((*beta.shape, 1))
    inverse = np.linalg.pinv(normals.mT @ normals, 1e-13, hermitian=True)
    for _ in range(2):  # the second round recovers the digits that the normal equations lose
        step = inverse @ (normals.mT @ left)
        move, left = move + step, left - normals @ step
    tied = np.abs(left[:, :, 0]).max(1) <= data.tolerance[batch.which]
    return batch.inside(beta[:, None] + move.mT)[:, 0], tied


def evaluate(batch: Batch, points: Floats, wants_loss: Flags) -> tuple[Floats, Floats]:
    """The penalised loss at each problem's first point if it is wanted, and the gradient at all.

    `points` has shape (problems, any, p). Outside the bounds, the loss rises from the nearest point
    inside. The gradient is linear in the weights, so many problems at one point share a table.
    """
    (count, times, p), inside = points.shape, batch.inside(points)
    groups: dict[tuple[int, bytes], list[int]] = {}
    for lane in range(count if batch.frozen is None else 0):
        groups.setdefault((batch.which[lane], inside[lane].tobytes()), []).append(lane)
    shared = [lanes for lanes in groups.values() if len(lanes) > p + 1]
    own = np.ones(count, bool)
    for lanes in shared:
        own[lanes] = False
    queries = [
        Query(batch[wants_loss], inside[wants_loss, 0], LOSS, lambda m: m.total),
        Query(batch[own].repeat(times), inside[own].reshape(-1, p), GRADIENT, lambda m: m.gradient),
        *(gradient_table(batch[k : k + 1].repeat(times), inside[k, :, None]) for k, *_ in shared),
    ]
    values, gradients = np.zeros(count), np.empty_like(points)
    values[wants_loss], plain, *tables = run_queries(*queries)
    gradients[own] = plain.reshape(-1, times, p)
    for lanes, table in zip(shared, tables, strict=True):
        gradients[lanes] = (batch.w[lanes] @ table).swapaxes(0, 1)
    if batch.penalty is not None:
        axes, inverse = batch.penalty[:2]
        low, high, zero, strength = (v[:, None] for v in batch.penalty[2:])
        theta = points @ axes.mT
        held = np.clip(theta, low, high)
        slopes = gradients @ inverse + strength * np.sign(held - zero)
        outside = np.abs(theta - held) > batch.data.tolerance[batch.which, None, None] / 1e3
        values += (strength * np.abs(held - zero) + batch.n * np.abs(theta - held))[:, 0].sum(1)
        gradients = np.where(outside, batch.n * np.sign(theta - held), slopes) @ axes
    return values, gradients


def beside(batch: Batch, beta: Floats, ways: Floats) -> tuple[Floats, Floats]:
    """Steps from each point that only break its ties, and the gradients after them.

    `ways` are unit vectors, of shape (problems, any, p) or (any, p).
    """
    data, centre = batch.data, (np.round(beta / _GRID) * _GRID)[:, None]
    # No gap between two residuals then changes by more than the tolerance for ties.
    length = data.tolerance / (2 * np.linalg.norm(data.X, axis=1).max(1))
    points = batch.inside(centre + ways * length[batch.which, None, None])
    return points - centre, evaluate(batch, points, np.zeros(len(batch), bool))[1]


def _active_bounds(batch: Batch, lane: int, beta: Floats) -> Floats:
    """The outward normals of the bounds that `beta` lies on."""
    if batch.penalty is None:
        return np.empty((0, batch.p))
    axes, _, low, high, _, _ = select(batch.penalty, lane)
    theta, tolerance = axes @ beta, batch.data.tolerance[batch.which[lane]]
    return np.vstack([-axes[theta - low <= tolerance], axes[high - theta <= tolerance]])


def _shortest(hull: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """The shortest vector in the hull of gradients plus the bounds' cone, and those it uses."""
    from scipy.optimize import nnls

    size, (count, p) = max(np.abs(hull).max(), 1.0), hull.shape
    system, target = np.zeros((p + 1, count + len(bounds))), np.zeros(p + 1)
    system[:p, :count], system[:p, count:], system[p, :count], target[p] = (
        hull.T / size,
        bounds.T,
        1,
        1,
    )
    shares = nnls(system, target, maxiter=100 * (p + 1))[0]
    return size / shares[:count].sum() * (system[:p] @ shares), hull[shares[:count] > 0]


def descent_direction(batch: Batch, beta: Floats) -> tuple[Floats, Floats, Ints]:
    """A direction in which each loss falls from its point, or zero; the gradient there; the passes.

    A fixed set of directions is tried first. Wolfe's method then adds the direction that looks
    steepest, until one falls or zero is in the hull of the gradients.
    """
    lanes, probes = np.arange(len(batch)), _probe_directions(batch.p)
    steps, around = beside(batch, beta, probes)
    lengths = np.linalg.norm(steps, axis=2, keepdims=True)
    steps /= np.where(lengths > lengths.max(1, keepdims=True) / 1e3, lengths, np.inf)
    slopes = (steps * around).sum(2)
    allowed = slack(batch.n) + 1e-14 * np.abs(around).max((1, 2))
    steepest, falls = slopes.argmin(1), slopes.min(1) < -allowed
    ways, gradients = steps[lanes, steepest] * falls[:, None], around[lanes, steepest]
    hulls = {lane: around[lane] for lane in np.flatnonzero(~falls).tolist()}
    passes = np.full(len(batch), len(probes))
    for _ in range(30 + 20 * batch.p):
        sizes = np.zeros(len(batch))
        for lane, hull in hulls.items():
            shortest, hulls[lane] = _shortest(hull, _active_bounds(batch, lane, beta[lane]))
            if (size := np.sqrt(shortest @ shortest)) > allowed[lane]:
                sizes[lane], ways[lane] = size, -shortest / size
            else:
                ways[lane] = 0
        if not len(on := np.flatnonzero(sizes)):
            break
        gradients[on] = beside(batch[on], beta[on], ways[on, None])[1][:, 0]
        passes[on] += 1
        on = on[(gradients[on] * ways[on]).sum(1) >= -sizes[on] / 2]
        hulls = {lane: np.vstack([hulls[lane], gradients[lane]]) for lane in on.tolist()}
    return ways, gradients, passes


def settle(batch: Batch, beta: Floats) -> tuple[Floats, Flags, Ints]:
    """The crowded vertex beside each point, whether it is stationary, and the passes."""
    vertex, stationary = snap(batch, beta, min(_NEAR, _NEAR_TIMES_ROWS / batch.n))
    # Those ties may only fix a ridge. Its vertices are where the next values of the residuals meet.
    if len(on := np.flatnonzero(stationary)):
        further, tied = snap(batch[on], vertex[on], _FURTHER)
        vertex[on[tied]] = further[tied]
    stationary &= np.linalg.norm(vertex - beta, axis=1) < 2 * _FURTHER
    passes = np.zeros(len(batch), int)
    if len(on := np.flatnonzero(stationary)):
        ways, _, passes[on] = descent_direction(batch[on], vertex[on])
        stationary[on] = ~ways.any(1)
    return vertex, stationary, passes
