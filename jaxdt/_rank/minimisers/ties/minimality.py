"""Tell a local minimum from a point that is only stationary.

Where concave kinks pass through a stationary point, as they do in tied data, the loss may still
fall in some direction. Its slope along d is ``gradient @ d + sum(half_jump * |normal @ d|)``, over
the kinks at the point. That is linear between the *rays* in which p - 1 of the kinks meet, so the
point is a minimum if the loss falls along none of those. The rays are all tried where they are few
enough. Otherwise the problem is NP-hard, and the inverse power method searches among them.
"""

import math
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...._core.solver.certificate import slack
from ...._types import Flags, Floats, Ints
from ..batch import Batch
from ..stacked_data import times
from .merged_kinks import distinct_directions
from .tied_pairs import tied_pairs

# All the rays are tried if they are so few, where one list of them serves a whole data set, and
# where it serves one point.
_MOST_RAYS_FOR_A_SET, _MOST_RAYS_FOR_A_POINT = 2**14, 2**9
# Otherwise so many are drawn, and the most promising few are improved.
_DRAWN, _IMPROVED = 512, 6
# The stages of that: the least speed that each iteration allows for, and how near to level the best
# direction must be for the stage to be worth running, as a share of its convex terms.
_STAGES = (
    (np.geomspace(0.2, 0.02, 4), 1.0),
    (np.geomspace(0.01, 1e-3, 6), 0.15),
    (np.geomspace(1e-3, 1e-6, 12), 0.03),
)
# Problems at one point that are listed together, which bounds the memory.
_AT_ONCE = 32


class DirectionalSlopes(NamedTuple):
    """The directional derivatives of some problems whose kinks have the same normals."""

    gradient: Floats  # (problems, p), halfway across every kink
    normal: Floats  # (kinks, p), of length one
    half_jump: Floats  # (problems, kinks), negative for a concave kink


def _rays(normal: Floats, chosen: Ints) -> Floats:
    """For each row of indices, a unit vector that lies in all of those kinks, by Gram–Schmidt."""
    p = normal.shape[1]
    generic = np.broadcast_to(np.cos(np.arange(1, p + 1) ** 2), (len(chosen), 1, p))
    vectors = np.concatenate([normal[chosen], generic], 1)
    for k in range(p):
        length = np.linalg.norm(vectors[:, k], axis=1, keepdims=True)
        vectors[:, k] /= np.where(length > 1e-9, length, np.inf)
        vectors[:, k + 1 :] -= vectors[:, k + 1 :] @ vectors[:, k, :, None] * vectors[:, k, None]
    distinct = np.unique(np.abs(vectors[:, -1] @ generic[0, 0]).round(12), return_index=True)[1]
    return vectors[distinct, -1]


@lru_cache(64)
def _subsets(count: int, size: int, every: bool) -> Ints:
    if every:
        return np.array(list(combinations(range(count), size)), int)
    return np.random.default_rng(0).random((_DRAWN, count)).argpartition(size - 1)[:, :size]


@lru_cache(2)
def _rays_and_speeds(normals: bytes, p: int, every: bool) -> tuple[Floats, Floats]:
    """The rays, and how fast each crosses each kink. All of a data set's chunks share them."""
    normal = np.frombuffer(normals).reshape(-1, p)
    rays = _rays(normal, _subsets(len(normal), min(p - 1, len(normal)), every))
    return rays, np.abs(times(normal, rays.T))


def _relative(slopes: DirectionalSlopes, ways: Floats) -> Floats:
    """The slope along each of the (problems, any, p) directions, over its convex terms."""
    gradient, normal, half_jump = slopes
    speeds = np.abs(ways @ normal.T)
    values = ways @ gradient[:, :, None] + speeds @ half_jump[:, :, None]
    return (values / (speeds @ half_jump.clip(0)[:, :, None] + 1e-6))[..., 0]


def _improve(slopes: DirectionalSlopes, ways: Floats) -> Floats:
    """Lower the `_relative` slope of the (problems, any, p) directions, where it is near zero.

    This is the inverse power method of Hein and Bühler (2010), with one step of iteratively
    reweighted least squares for each of its convex problems.
    """
    normal, found, on = slopes.normal, ways.copy(), np.arange(len(ways))
    p, outer = normal.shape[1], (normal[:, :, None] * normal[:, None, :]).reshape(len(normal), -1)
    for schedule, margin in _STAGES:
        slope = _relative(slopes, ways).min(1)
        # Drawn rays cover a space of few dimensions closely.
        near = (slope >= 0) & (slope < min(margin, 0.03 * (p - 1) ** 2))
        if not near.any():
            break
        on, ways = on[near], ways[near]
        slopes = DirectionalSlopes(slopes.gradient[near], normal, slopes.half_jump[near])
        convex, concave = slopes.half_jump.clip(0)[:, None], slopes.half_jump.clip(None, 0)[:, None]
        ridge = (1e-9 * convex.sum(2)[:, :, None, None] + 1e-30) * np.eye(p)
        for least in schedule:
            speeds = ways @ normal.T
            pull = -slopes.gradient[:, None] - (concave * np.sign(speeds)) @ normal
            metric = (convex / np.maximum(np.abs(speeds), least) @ outer).reshape(*ways.shape, p)
            ways = np.linalg.solve(metric + ridge, pull[..., None])[..., 0]
            ways /= np.maximum(np.linalg.norm(ways, axis=2, keepdims=True), 1e-300)
        found[on] = ways
    return found


def _tries_every_ray(normal: Floats, most_rays: int) -> bool:
    count, p = normal.shape
    return math.comb(count, min(p - 1, count)) <= most_rays


def steepest(slopes: DirectionalSlopes, allowed: float, most_rays: int) -> Floats:
    """For each problem, a unit vector along which the slope is below ``-allowed``, or else zero."""
    found = np.zeros_like(slopes.gradient)
    if not len(on := np.flatnonzero(slopes.half_jump.min(1, initial=0) < -allowed)):
        return found
    gradient, half_jump, normal = slopes.gradient[on], slopes.half_jump[on], slopes.normal
    lanes, p, every = np.arange(len(on)), normal.shape[1], _tries_every_ray(normal, most_rays)
    rays, speeds = _rays_and_speeds(normal.tobytes(), p, every)
    linear = times(gradient, rays.T)
    values = times(half_jump, speeds) - np.abs(linear)
    if every:
        best = values.argmin(1)[:, None]
    else:
        relative = values / (times(half_jump.clip(0), speeds) + 1e-6)
        best = relative.argsort(1)[:, :_IMPROVED]
    ways = np.where(linear[lanes[:, None], best, None] > 0, -1, 1) * rays[best]
    if not every:
        ways = _improve(DirectionalSlopes(gradient, normal, half_jump), ways)
    values = (ways @ gradient[:, :, None] + np.abs(ways @ normal.T) @ half_jump[:, :, None])[..., 0]
    falls = values.min(1) < -allowed - 1e-11 * np.abs(half_jump).sum(1)
    found[on[falls]] = ways[lanes, values.argmin(1)][falls]
    return found


def _merged(gradient: Floats, normal: Floats, jump: Floats) -> DirectionalSlopes:
    """Add up the kinks that are parallel. `normal` has a row, of any length, for each."""
    units, number, signed = distinct_directions(normal)
    order = np.argsort(number, kind="stable")
    starts = np.flatnonzero(np.diff(number[order], prepend=-1))
    return DirectionalSlopes(
        gradient, units, np.add.reduceat((jump * np.abs(signed) / 2)[:, order], starts, 1)
    )


def _from_merged_kinks(batch: Batch, beta: Floats) -> DirectionalSlopes:
    assert batch.merged_kinks is not None
    k = batch.which[0]
    kinks = batch.merged_kinks[k]
    terms = kinks.terms(batch.w, None if batch.frozen is None else batch.frozen.weight)
    past = times(beta, kinks.normal) - kinks.offset
    at_point = np.abs(past) <= batch.data.tolerance[k]
    gradient = terms.gradient + times(
        terms.jump * np.where(at_point, 0.5, past > 0), kinks.normal.T
    )
    units, line = kinks.lines
    lane, kink = np.nonzero(at_point)
    sums = np.bincount(
        lane * len(units) + line[kink], terms.jump[lane, kink], len(beta) * len(units)
    )
    return DirectionalSlopes(gradient, units, sums.reshape(len(beta), -1) / 2)


def _with_penalty(slopes: DirectionalSlopes, batch: Batch, beta: Floats) -> DirectionalSlopes:
    """Add the L1 penalty, and a kink too steep to cross at each bound that the point is on."""
    axes, _, low, high, zero, strength = batch.penalty
    theta, tolerance = beta @ axes[0].T, batch.data.tolerance[batch.which[0]]
    size = np.abs(slopes.gradient).sum(1) + np.abs(slopes.half_jump).sum(1) + strength.sum(1)
    outward = 1e3 * size[:, None] * ((high - theta <= tolerance) - 1.0 * (theta - low <= tolerance))
    at_zero = np.abs(theta - zero) <= tolerance
    gradient = slopes.gradient + (outward + strength * np.sign(theta - zero) * ~at_zero) @ axes[0]
    half_jump = np.abs(outward) + strength * at_zero
    return DirectionalSlopes(
        gradient,
        np.vstack([slopes.normal, axes[0]]),
        np.hstack([slopes.half_jump, half_jump]),
    )


def _from_tied_pairs(batch: Batch, beta: Floats) -> list[tuple[Ints, DirectionalSlopes]]:
    """The slopes at each distinct point, with the problems that are there."""
    groups: dict[tuple[int, bytes], list[int]] = {}
    for lane, point in enumerate(beta.round(10) + 0.0):
        groups.setdefault((batch.which[lane], point.tobytes()), []).append(lane)
    # This step takes a side of every kink at the point, and crosses no other.
    step = np.cos(np.arange(1, batch.p + 1)) / np.sqrt(batch.p)
    longest = 2 * np.linalg.norm(batch.data.X, axis=1).max(1)
    beside = beta + step * (batch.data.tolerance / longest)[batch.which, None]
    found: list[tuple[Ints, DirectionalSlopes]] = []
    for group in groups.values():
        beside[group] = beside[group[0]]
        for lanes in np.array_split(np.array(group), -(-len(group) // _AT_ONCE)):
            if (pairs := tied_pairs(batch[lanes], beta[group[0]], beside[group[0]])) is None:
                break
            halfway = (pairs.jump * (0.5 - pairs.crossed)) @ pairs.normal
            found.append((lanes, _merged(halfway, pairs.normal, pairs.jump)))
    if found:
        on, gradient = np.concatenate([lanes for lanes, _ in found]), np.empty_like(beta)
        gradient[on] = batch[on].gradient(beside[on])
        for members, slopes in found:
            slopes.gradient[:] += gradient[members]
    return found


def falling_directions(batch: Batch, beta: Floats) -> tuple[Floats, Flags]:
    """From each stationary point, a unit vector along which the problem's loss falls, or zero.

    Also whether every direction was covered, so that a zero proves a minimum.
    """
    found, complete, allowed = np.zeros_like(beta), np.zeros(len(beta), bool), float(slack(batch.n))
    if np.isinf(batch.data.upper_margin).all() and np.isinf(batch.data.lower_margin).all():
        return found, ~complete  # with no limits the loss is convex
    listed: list[tuple[Ints, DirectionalSlopes]]
    if batch.has_merged_kinks:
        sets, most = (
            [np.flatnonzero(batch.which == k) for k in set(batch.which)],
            _MOST_RAYS_FOR_A_SET,
        )
        listed = [(lanes, _from_merged_kinks(batch[lanes], beta[lanes])) for lanes in sets]
    else:
        listed, most = _from_tied_pairs(batch, beta), _MOST_RAYS_FOR_A_POINT
    for lanes, slopes in listed:
        if batch.penalty is not None:
            slopes = _with_penalty(slopes, batch[lanes], beta[lanes])
        found[lanes] = steepest(slopes, allowed, most)
        convex = slopes.half_jump.min(1, initial=0) >= -allowed
        complete[lanes] = convex | _tries_every_ray(slopes.normal, most)
    return found, complete
