"""Factor levels that have few rows: find them in the design matrix, place them, and judge them.

Such a level's coefficient moves only its own rows, so it can be searched and judged apart from the
others. That includes a reference level, which moves when all the other levels do.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.solver.single_pass import GRADIENT
from .._resampling.units import ResamplingUnits
from .._types import Flags, Floats, Ints
from .curvature import nudged
from .minimisers.batch import Batch, losses

# A level is small if it has at most so many rows, and at most this share of all of them. With
# more, its loss has one clear minimum even under heavy truncation.
_MOST_ROWS, _LARGEST_SHARE = 100, 0.1
# A level's indicator is a combination of the covariates. Strata leave this share of it, at least.
_EXPLAINED = 0.9
# The search tries a level at these distances from the other rows, in residual scales.
_PLACES = np.sinh(np.linspace(-3, 3, 61))
# A level is tested at these distances from its estimate. The critical value is a little under the
# 5% one, so that a level is named only if its 95% score interval is almost surely unbounded.
_SHIFTS, _CRITICAL = np.outer([-1, 1], [0.5, 1, 1.5, 2, 2.5, 3, 4, 6, 100]), 1.75


class Level(NamedTuple):
    rows: Ints
    direction: Floats  # the change in the coefficients that lowers those rows' residuals by one


def kurtosis(X: Floats, frequency: Floats | None) -> Floats:
    """Of each whitened covariate, in rows. It is n / m for the indicator of m rows among n."""
    squares = X * X
    return np.average(squares * squares, 1, frequency)


def find_small_levels(
    X: Floats, group: Ints, frequency: Floats | None, rows_each: float
) -> list[Level]:
    """For one data set, in which a frequency weight of one stands for `rows_each` rows."""
    p, n = X.shape
    sizes = np.ones(n) if frequency is None else frequency
    most = min(_MOST_ROWS / rows_each, _LARGEST_SHARE * sizes.sum())
    # A row of a level with m rows has a leverage of at least 1 / m.
    leverage, found = np.einsum("ki,ki->i", X, X), []
    waiting = np.where(leverage + 1 >= sizes.sum() / most, leverage, 0)
    if not waiting.any() or kurtosis(X, frequency).max() < 0.5 / _LARGEST_SHARE:
        return []
    taken = np.zeros(n, bool)
    for _ in range(3 * p):
        if not waiting[row := waiting.argmax()]:
            break
        rows = np.flatnonzero(np.einsum("k,ki->i", X[:, row], X) > leverage[row] / 2)
        size, direction = sizes[rows].sum(), X[:, rows] @ sizes[rows] / sizes.sum()
        explained = direction @ direction / (size / sizes.sum() * (1 - size / sizes.sum()) + 1e-300)
        if size <= most and explained > _EXPLAINED and not taken[rows].all():
            found.append(Level(rows, direction / explained))
            taken[rows], waiting[rows] = True, 0
        waiting[group == group[row]] = 0
    return found


def own_axes(levels: Sequence[Level], p: int) -> Floats:
    """A rotation of whitened covariates in which the first axes move only the levels' rows."""
    ways = [level.direction for level in sorted(levels, key=lambda level: len(level.rows))]
    return np.asarray(np.linalg.qr(np.column_stack([*ways, np.eye(p)]))[0], float)


def _row_slopes(
    one: Batch, beta: Floats, levels: Sequence[Level], shifts: Floats
) -> Iterator[tuple[int, Floats]]:
    """Each level's number, and its rows' (any, rows) slopes after each of its row of `shifts`.

    Many levels move in one pass. Their rows get no weight, so that they pair only with the others.
    """
    share = sum(len(level.rows) for level in levels) / one.n
    bundles, count = math.ceil(4 * share), shifts.shape[1]
    for first in range(bundles):
        bundle, w = range(first, len(levels), bundles), np.ones((count, one.n))
        points = np.tile(beta, (count, 1))
        for k in bundle:
            w[:, levels[k].rows] = 0
            points += shifts[k, :, None] * levels[k].direction
        found = replace(one.repeat(count), w=w).measure(nudged(points), np.full(count, GRADIENT))
        yield from ((k, found.slopes[:, levels[k].rows]) for k in bundle)


def place(one: Batch, beta: Floats, levels: Sequence[Level]) -> Floats:
    """Move each level to the lowest of its basins, with the other rows held still.

    Its few rows give it basins of its own, and a descent that leaves it on the plateau cannot
    bring it back.
    """
    e = one.residuals(beta[None])[0]
    shifts = np.array([np.median(e[rows]) - np.median(e) + _PLACES for rows, _ in levels])
    tried = np.zeros((len(levels), 3))
    for k, slopes in _row_slopes(one, beta, levels, shifts):
        slope = -slopes.sum(1)
        curve = np.cumulative_sum((slope[1:] + slope[:-1]) * np.diff(_PLACES), include_initial=True)
        curve += 1e-6 * np.abs(_PLACES)  # on a plateau, stay nearest to the other rows
        dips = (np.diff(curve, prepend=np.inf) < 0) & (np.diff(curve, append=np.inf) > 0)
        lowest = np.argsort(np.where(dips, curve, np.inf))
        tried[k, :2] = shifts[k, lowest[[0, int(dips.sum() > 1)]]]
    directions = np.array([level.direction for level in levels])
    points = one.inside((beta + tried[:, :, None] * directions[:, None]).reshape(1, -1, one.p))
    values = losses(one, points).reshape(tried.shape)
    best = (values <= values.min(1, keepdims=True) * (1 + 1e-13)).argmax(1)
    return one.inside((beta + tried[np.arange(len(levels)), best] @ directions)[None, None])[0, 0]


def unbounded(one: Batch, beta: Floats, levels: Sequence[Level], units: ResamplingUnits) -> Flags:
    """Which levels can move from `beta` onto a plateau without a score test rejecting on the way.

    A level's score is the sum of its rows' slopes, and its variance the sum of their squares.
    """
    found, shifts = np.zeros(len(levels), bool), np.tile(_SHIFTS.ravel(), (len(levels), 1))
    for k, slopes in _row_slopes(one, beta, levels, shifts):
        by_row = np.zeros((one.n, _SHIFTS.size))
        by_row[levels[k].rows] = slopes.T
        variance = np.diag(units.covariance(by_row, centred=False)).reshape(2, -1)
        rejected = (slopes.sum(1).reshape(2, -1) ** 2 > _CRITICAL**2 * variance).any(1)
        far = beta + _SHIFTS[:, -1:] * levels[k].direction
        allowed = np.abs(one.inside(far[None])[0] - far).max(1) < 1e-9
        found[k] = (allowed & (variance[:, -1] < 1e-9) & ~rejected).any()
    return found
