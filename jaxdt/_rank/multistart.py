"""Look for the lowest minimum of a loss that is not convex.

At a distance the loss has a few broad basins. Within one it has many shallow local minima, because
concave kinks are nearly as dense as convex ones, which makes the slope a noisy trend.
"""

from functools import cache

import jax
import numpy as np

from .._runtime import device
from .._types import Floats, Ints
from .curvature import hessian, metric_at, steering_metric, typical_metric
from .minimisers.batch import Batch, losses, run_queries
from .minimisers.choose import descend_roughly, minimise
from .minimisers.interface import Metrics, Minimum, Start, metric_from
from .minimisers.stacked_data import MANY_ROWS, Data, assign, select
from .small_levels import place
from .standardised import Standardised

# Starts in the search for basins, and again within the best. More seldom do better.
STARTS = 16
# Basins are sought on a surrogate of this width, in residual scales, which hides shallow minima.
BROAD_WIDTH = 0.1
# The surrogate's descent reads only slopes, so over this many residual scales it may cross a ridge
# and end higher than it began. The loss is then checked.
_FAR = 1.0
# The slope keeps changing sign until its trend is about this steep, for each coefficient.
_NOISE = 25.0
# Above `MANY_ROWS` rows, basins are sought on a subsample of this size. Its standard errors are
# still far narrower than a basin.
SUBSAMPLE = 1750
# The scattered starts find the basins of so many small levels, and more are placed one by one.
_LEVELS_COVERED = 2
# A subsample would misplace a level that it holds fewer rows of than this.
_FEWEST_IN_SUBSAMPLE = 30
# A stratum keeps about this many rows in it, which have nearly all that their pairs can say.
_STRATUM_ROWS = 32


@cache
def _directions(count: int, p: int, seed: int) -> Floats:
    """Unit vectors in opposite pairs. They are fixed, so that an estimate has no seed."""
    half = np.random.default_rng(seed).normal(size=((count + 1) // 2, p))
    half /= np.linalg.norm(half, axis=1, keepdims=True)
    return np.stack([half, -half], 1).reshape(-1, p)[:count]


def _tie_lowest(losses: Floats) -> Floats:
    """Make each row's lowest losses equal, so that rounding cannot choose along a flat minimum."""
    return np.maximum(losses, losses.min(1, keepdims=True) * (1 + 1e-13) + 1e-13)


def _subsample_rows(stratum: Floats | None, n: int) -> Ints:
    """Evenly spaced rows, which the canonical order makes representative.

    Small strata would be left with no pairs, so there the rows come from only some of them.
    """
    rows = np.arange(n)
    if stratum is not None:
        sizes = np.bincount(stratum.astype(int))
        turn = np.argsort(np.random.default_rng(0).random(len(sizes)) + (sizes < 2))
        wanted = SUBSAMPLE * max(1.0, float(sizes @ sizes) / n / _STRATUM_ROWS)
        enough = np.searchsorted(np.cumsum(sizes[turn]), wanted) + 1
        rows = np.flatnonzero(np.isin(stratum, turn[:enough]))
    return rows[np.linspace(0, len(rows) - 1, SUBSAMPLE).astype(int)]


def subsample_will_do(std: Standardised) -> bool:
    return std.n > MANY_ROWS and bool(std.kurtosis.max() < SUBSAMPLE / _FEWEST_IN_SUBSAMPLE)


def subsample(batch: Batch) -> Batch:
    """The same problems on fewer rows."""
    sets = [select(batch.data, k) for k in range(len(batch.data.y))]
    rows = np.array([_subsample_rows(data.stratum, batch.n) for data in sets])

    def thin(data: Data, kept: Ints) -> Data:
        data = jax.tree.map(lambda v: v[..., kept] if v.ndim else v, data)
        if data.frequency is not None:
            stratum = np.zeros(len(kept)) if data.stratum is None else data.stratum
            effective_rows = np.linalg.norm(np.bincount(stratum.astype(int), data.frequency))
            data = data._replace(frequency=data.frequency * (SUBSAMPLE / effective_rows))
        return data._replace(used=np.full_like(data.used, SUBSAMPLE))

    data = jax.tree.map(lambda *v: np.array(v), *map(thin, sets, rows))
    w = np.take_along_axis(batch.w, rows[batch.which], 1)
    effective_rows = np.minimum(
        SUBSAMPLE, np.inf if batch.effective_rows is None else batch.effective_rows
    )
    thinned = Batch(
        data,
        batch.which,
        w,
        penalty=batch.penalty,
        effective_rows=effective_rows * np.ones(len(sets)),
        set_for_each=batch.set_for_each,
    )
    return batch.on_rows(rows, thinned)


def scattered(zero: Floats) -> Floats:
    """The (problems, `STARTS`, p) starts, given the point at which all coefficients are zero.

    The origin is near the naive fit, which truncation tends to pull toward `zero`. So the first
    four lie on the line through the two, and the rest on spheres around the origin.
    """
    count, p = zero.shape
    away = -zero / np.maximum(np.linalg.norm(zero, axis=1, keepdims=True), 1e-9)
    line = away[:, None, :] * np.array([0, 1, 3, -1.5])[:, None]
    radii = np.repeat(np.geomspace(1, 6, STARTS // 2 - 2), 2)
    shells = np.broadcast_to(_directions(STARTS - 4, p, 0) * radii[:, None], (count, STARTS - 4, p))
    return np.concatenate([line, shells], 1)


def _basins(batch: Batch, starts: Floats) -> tuple[Floats, Floats, Metrics]:
    """The ends of rough descents from `starts`, lowest first; their losses; the best's metric."""
    count, each, p = starts.shape
    many, points = batch.repeat(each), batch.inside(starts).reshape(-1, p)
    start = Start(points, typical_metric(many), wants_loss=True)
    ends, values, inverse = descend_roughly(many, start, BROAD_WIDTH)
    order = np.argsort(_tie_lowest(values.reshape(count, -1)), axis=1, kind="stable")
    order += each * np.arange(count)[:, None]
    curvature = np.asarray(np.linalg.pinv(inverse[order[:, 0]]), float)
    return ends[order], values[order], metric_from(curvature, batch.n)


def descend(batch: Batch, start: Floats, metric: Metrics | None = None) -> Minimum:
    """The minimum that descent from `start` reaches."""
    start = batch.inside(start[:, None])[:, 0]
    if metric is None and batch.n > MANY_ROWS and not batch.has_merged_kinks:
        start = descend_roughly(batch, Start(start, typical_metric(batch)), 1 / batch.n)[0]
        metric = metric_at(batch, start)  # which saves the exact step many passes
    found = minimise(batch, Start(start, metric or typical_metric(batch), check_beyond=_FAR))
    return Minimum.of(found)


def polish(
    batch: Batch,
    centre: Floats,
    metric: Metrics,
    radius: Floats | None = None,
    also: Floats | None = None,
) -> Minimum:
    """The lowest of the local minima in the basin around `centre`.

    Those that `descend` reaches from the (problems, any, p) points `also` compete with them.
    """
    if batch.n > MANY_ROWS and not batch.has_merged_kinks:
        return descend(batch, centre, metric)  # they are thousandths of a standard error apart
    count, p = centre.shape
    # Start where the gradient would be from half the noise up to that a standard error away, since
    # the local minima of tied data lie further apart.
    sizes = np.geomspace(_NOISE * p / 2, max(batch.n**1.5 / 8 * p**0.5, 2 * _NOISE * p), STARTS)
    sizes[0] = 0
    gradients = _directions(STARTS, p, 1) * sizes[:, None]
    points = centre[:, None] + (metric.inverse[:, None] * gradients[:, None, :]).sum(3)
    points = batch.inside(points if also is None else np.concatenate([points, also], 1))
    each = points.shape[1]
    lanes, near = np.divmod(np.arange(count * each), each)
    steering = select(typical_metric(batch), lanes)
    assign(steering, near < STARTS, select(metric, lanes[near < STARTS]))
    start = Start(points.reshape(-1, p), steering, radius=select(radius, lanes), wants_loss=True)
    found = minimise(batch[lanes], start)
    values, certified = found.loss.reshape(count, -1), found.certified.reshape(count, -1)
    values = np.where(certified | ~certified.any(1, keepdims=True), values, np.inf)
    best = select(found, np.arange(count) * each + _tie_lowest(values).argmin(1))
    return Minimum.of(best)


def distinct_basins(ends: Floats, values: Floats, n: int) -> Floats:
    """Up to three distinct basins of each subsample that all the rows might rank the lowest."""
    kept = []
    for points, heights in zip(ends, values, strict=True):
        chosen = [points[0]]
        for point in points[heights < heights[0] * (1 + 2 / np.sqrt(n))]:
            if len(chosen) < 3 and np.linalg.norm(point - chosen, axis=1).min() > 0.5:
                chosen.append(point)
        kept.append(chosen)
    longest = max(map(len, kept))
    return np.array([chosen + chosen[:1] * (longest - len(chosen)) for chosen in kept])


def _basins_of_a_subsample(batch: Batch, starts: Floats) -> tuple[Floats, Metrics]:
    small = subsample(batch)
    ends, values, _ = _basins(small, starts)
    ends = distinct_basins(ends, values, small.n)
    if ends.shape[1] > 1:
        order: Ints = np.argsort(losses(batch, ends), axis=1, kind="stable")
        ends = np.take_along_axis(ends, order[:, :, None], 1)
    # The metric only steers, so the subsample's will do.
    curvature = run_queries(hessian(small, ends[:, 0]))[0] * (batch.n / small.n) ** 2
    return ends, steering_metric(batch, curvature)


def search(std: Standardised) -> Minimum:
    """The lowest minimum that many starts find."""
    batch, zero = std.batch(), std.from_user(np.zeros((len(std), std.p)))
    starts, plain = scattered(zero), np.stack([zero, 0 * zero], 1)
    if batch.n <= MANY_ROWS or batch.has_merged_kinks:
        ends, _, metric = _basins(batch, starts)
    elif subsample_will_do(std):
        with device.on_cpu():  # an accelerator would compile two more programs for so little
            ends, metric = _basins_of_a_subsample(batch, starts)
    else:
        ends, _, metric = _basins(batch, np.concatenate([plain, starts[:, 1:3]], 1))
    centre = ends[:, 0]
    covered = _LEVELS_COVERED if ends.shape[1] == STARTS else 0
    if len(on := np.flatnonzero([len(levels) > covered for levels in std.small_levels])):
        centre = centre.copy()
        centre[on] = [place(batch[k : k + 1], centre[k], std.small_levels[k]) for k in on]
        assign(metric, on, metric_at(batch[on], centre[on]))
        start = Start(centre[on], select(metric, on))
        centre[on] = descend_roughly(batch[on], start, 1 / batch.n)[0]
    return polish(batch, centre, metric, also=plain)._replace(others=ends[:, 1:])
