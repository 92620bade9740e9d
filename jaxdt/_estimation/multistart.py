"""Look for the lowest minimum of a loss that is not convex.

At a distance the loss has a few broad *valleys*. Up close a valley's floor has many shallow minima:
concave kinks are nearly as dense as convex ones, so the slope is a noisy trend.
"""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from .._core.solver.problem import TYPICAL_CURVATURE
from .._types import Flags, Floats, Ints
from .curvature import hessian, metric_at
from .minimisers.batch import Batch, losses, run_queries
from .minimisers.choose import descend_roughly, minimise
from .minimisers.interface import Metric, Start, metric_from
from .minimisers.sorted_kinks import sweep
from .minimisers.stacked_data import Data, select
from .standardise import MANY_ROWS, Standardised

# Starts in the search for valleys, and again on the floor of the best. More seldom do better.
STARTS = 16
# Valleys are sought on a surrogate of this width, in residual scales, which hides their floors.
_BROAD_WIDTH = 0.1
# The slope keeps changing sign until its trend is about this steep, for each coefficient.
_NOISE = 25.0
# Above `MANY_ROWS` rows, valleys are sought on a subsample of this size. Its standard errors
# are still far narrower than a valley.
_SUBSAMPLE = 1750
# Up to this many rows the subsample is padded to their size, which costs less than compiling more.
_SHARE_PROGRAMS = 2**17
# A stratum keeps about this many rows in it, which have nearly all that their pairs can say.
_STRATUM_ROWS = 32


class Minimum(NamedTuple):
    """One minimum for each problem."""

    beta: Floats
    certified: Flags
    radius: Floats  # see `Solution`
    others: Floats  # (problems, any, p) points that may be rival minima


@cache
def _directions(count: int, p: int, seed: int) -> Floats:
    """Unit vectors in opposite pairs. They are fixed, so that an estimate has no seed."""
    half = np.random.default_rng(seed).normal(size=((count + 1) // 2, p))
    half /= np.linalg.norm(half, axis=1, keepdims=True)
    return np.stack([half, -half], 1).reshape(-1, p)[:count]


def _tie_lowest(losses: Floats) -> Floats:
    """Make each row's lowest losses equal, lest rounding choose among them along a flat floor."""
    return np.maximum(losses, losses.min(1, keepdims=True) * (1 + 1e-13) + 1e-13)


def _subsample_rows(stratum: Floats | None, n: int) -> Ints:
    """Evenly spaced rows, which the canonical order makes representative.

    Small strata would be left with no pairs, so there the rows come from only some of them.
    """
    rows = np.arange(n)
    if stratum is not None:
        sizes = np.bincount(stratum.astype(int))
        turn = np.argsort(np.random.default_rng(0).random(len(sizes)) + (sizes < 2))
        wanted = _SUBSAMPLE * max(1.0, float(sizes @ sizes) / n / _STRATUM_ROWS)
        enough = np.searchsorted(np.cumsum(sizes[turn]), wanted) + 1
        rows = np.flatnonzero(np.isin(stratum, turn[:enough]))
    return rows[np.linspace(0, len(rows) - 1, _SUBSAMPLE).astype(int)]


def _subsample(batch: Batch) -> Batch:
    """The same problems on fewer rows."""
    sets = [select(batch.data, k) for k in range(len(batch.data.y))]
    rows = np.array([_subsample_rows(data.stratum, batch.n) for data in sets])

    def thin(data: Data, kept: Ints) -> Data:
        data = jax.tree.map(lambda v: v[..., kept] if v.ndim else v, data)
        if data.frequency is not None:
            stratum = np.zeros(len(kept)) if data.stratum is None else data.stratum
            effective_rows = np.linalg.norm(np.bincount(stratum.astype(int), data.frequency))
            data = data._replace(frequency=data.frequency * (_SUBSAMPLE / effective_rows))
        return data._replace(used=np.full_like(data.used, _SUBSAMPLE))

    data = jax.tree.map(lambda *v: np.array(v), *map(thin, sets, rows))
    w = np.take_along_axis(batch.w, rows[batch.which], 1)
    effective_rows = np.minimum(
        _SUBSAMPLE, np.inf if batch.effective_rows is None else batch.effective_rows
    )
    effective_rows, padded_as = (
        effective_rows * np.ones(len(sets)),
        batch.n * (batch.n <= _SHARE_PROGRAMS),
    )
    return Batch(
        data,
        batch.which,
        w,
        penalty=batch.penalty,
        effective_rows=effective_rows,
        padded_as=padded_as,
    )


def _basins(batch: Batch, zero: Floats) -> tuple[Floats, Floats, Metric]:
    """The ends of descents from scattered starts, lowest first; their losses; the best's metric.

    The origin is near the naive fit, which truncation tends to pull toward `zero`. So some starts
    lie along the line through the two, and the rest on shells around the origin.
    """
    count, p = zero.shape
    away = -zero / np.maximum(np.linalg.norm(zero, axis=1, keepdims=True), 1e-9)
    line = away[:, None, :] * np.array([0, 1, 3, -1.5])[:, None]
    radii = np.repeat(np.geomspace(1, 6, STARTS // 2 - 2), 2)
    shells = np.broadcast_to(_directions(STARTS - 4, p, 0) * radii[:, None], (count, STARTS - 4, p))
    points = batch.inside(np.concatenate([line, shells], 1)).reshape(-1, p)
    typical = TYPICAL_CURVATURE * batch.n**2
    guess = Metric._make(
        np.tile(np.eye(p) * v, (len(points), 1, 1)) for v in (typical, 1 / typical)
    )
    ends, values, inverse = descend_roughly(
        batch.repeat(STARTS), Start(points, guess, wants_loss=True), _BROAD_WIDTH
    )
    order = np.argsort(_tie_lowest(values.reshape(count, -1)), axis=1, kind="stable")
    order += STARTS * np.arange(count)[:, None]
    return (
        ends[order],
        values[order],
        metric_from(np.asarray(np.linalg.pinv(inverse[order[:, 0]]), float), batch.n),
    )


def descend(batch: Batch, start: Floats, metric: Metric | None = None) -> Minimum:
    """The minimum that descent from `start` reaches."""
    start = batch.inside(start[:, None])[:, 0]
    found = minimise(batch, Start(start, metric or metric_at(batch, start)))
    return Minimum(found.beta, found.certified, found.radius, np.empty((len(batch), 0, batch.p)))


def polish(batch: Batch, centre: Floats, metric: Metric, radius: Floats | None = None) -> Minimum:
    """The lowest of the shallow minima on the floor of the valley around `centre`."""
    if batch.n > MANY_ROWS and not batch.has_merged_kinks:
        return descend(batch, centre, metric)  # they are thousandths of a standard error apart
    (count, p), lanes = centre.shape, np.repeat(np.arange(len(batch)), STARTS)
    # Start where the gradient would be from half the noise up to that a standard error away, since
    # tied data have coarser floors.
    sizes = np.geomspace(_NOISE * p / 2, max(batch.n**1.5 / 8 * p**0.5, 2 * _NOISE * p), STARTS)
    sizes[0] = 0
    gradients = _directions(STARTS, p, 1) * sizes[:, None]
    points = centre[:, None] + (metric.inverse[:, None] * gradients[:, None, :]).sum(3)
    points = batch.inside(points).reshape(-1, p)
    found = minimise(
        batch[lanes],
        Start(points, select(metric, lanes), radius=select(radius, lanes), wants_loss=True),
    )
    values, certified = found.loss.reshape(count, -1), found.certified.reshape(count, -1)
    values = np.where(certified | ~certified.any(1, keepdims=True), values, np.inf)
    first = _tie_lowest(values).argmin(1)
    best = select(found, np.arange(count) * STARTS + first)
    return Minimum(best.beta, best.certified, best.radius, np.empty((count, 0, p)))


def sweep_all(std: Standardised, batch: Batch) -> Minimum:
    """The global minimum of each problem, for one covariate."""
    found = []
    for lane, k in enumerate(batch.which):
        frozen = select(batch.frozen, lane)
        levels = None if frozen is None else (frozen.order, frozen.weight)
        found.append(sweep(std.sorted_kinks[k], levels, *std.interval(k)))
    beta, others = np.array([f.best for f in found]), np.array([f.others for f in found])
    count = len(batch)
    return Minimum(beta[:, None], np.ones(count, bool), np.zeros(count), others[:, :, None])


def _distinct_basins(ends: Floats, values: Floats, n: int) -> Floats:
    """Up to three distinct valleys of each subsample that all the rows might rank the lowest."""
    kept = []
    for points, heights in zip(ends, values, strict=True):
        chosen = [points[0]]
        for point in points[heights < heights[0] * (1 + 2 / np.sqrt(n))]:
            if len(chosen) < 3 and np.linalg.norm(point - chosen, axis=1).min() > 0.5:
                chosen.append(point)
        kept.append(chosen)
    longest = max(map(len, kept))
    return np.array([chosen + chosen[:1] * (longest - len(chosen)) for chosen in kept])


def _search_many_rows(batch: Batch, zero: Floats) -> Minimum:
    small = _subsample(batch)
    ends, values, _ = _basins(small, zero)
    ends = _distinct_basins(ends, values, small.n)
    if ends.shape[1] > 1:
        order: Ints = np.argsort(losses(batch, ends), axis=1, kind="stable")
        ends = np.take_along_axis(ends, order[:, :, None], 1)
    # The metric only steers, so the subsample's will do.
    curvature = run_queries(hessian(small, ends[:, 0]))[0] * (batch.n / small.n) ** 2
    found = descend(batch, ends[:, 0], metric_from(curvature, batch.n))
    return found._replace(others=ends[:, 1:])


def search(std: Standardised) -> Minimum:
    """The lowest minimum found: global for one covariate, else the best of many starts."""
    batch, zero = std.batch(), std.from_user(np.zeros((len(std), std.p)))
    if std.sorts_kinks:
        return sweep_all(std, batch)
    if batch.n > MANY_ROWS and not batch.has_merged_kinks:
        return _search_many_rows(batch, zero)
    ends, _, metric = _basins(batch, zero)
    return polish(batch, ends[:, 0], metric)._replace(others=ends[:, 1:])
