"""The profile of a negative log-likelihood: its least value while one parameter is held fixed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._runtime.objective import Objective
from ..._types import Flags, Floats, Ints
from .axes import Axes, column_lengths
from .descent import Stopping, descend

# A parameter is searched along asinh((value - start) / unit), in steps of at most one. An end that
# lies beyond this, which is 74 units, is taken to be infinite.
_FURTHEST = 5.0
_MOST_ROUNDS = 60
# An end is found when the root of the deviance is this near to its critical value.
_TOLERANCE = 1e-3
# Far along a ridge the gradient is tiny in the fixed axes, so the searches must be strict.
_STRICT = 1e-7


class _Point(NamedTuple):
    place: float  # along the parameter's asinh scale
    excess: float  # of the root of the deviance over its critical value
    theta: Floats


@dataclass(frozen=True)
class Profile:
    objective: Objective
    estimate: Floats
    least: float  # the value there
    tangents: Floats  # (p, p): each row moves a parameter one standard error, as the others follow
    inflation: Floats  # of each variance over the information's, by clusters and sampling weights
    void: Flags  # the parameters that ran off, and so have no tangent
    start: Floats
    directions: Floats  # in which the curvature is at most about one
    units: Floats  # for each parameter, a change that is large beside the spread of the data

    def roots(self, points: Floats, columns: Ints, tolerance: float) -> tuple[Floats, Floats]:
        """The root of the deviance with each point's column fixed, and the point that gives it."""
        count, p = points.shape
        held = (self.directions / column_lengths(self.directions.T)[:, None])[columns]
        free = self.directions - (held @ self.directions.T)[:, :, None] * held[:, None, :]
        free[np.arange(count), columns] = 0
        axes, stopping = (
            Axes(free, np.ones(p), np.ones(p)),
            Stopping(tolerance, tolerance, 60 + 20 * p),
        )
        moves = descend(self.objective, points, axes, np.zeros((count, p)), None, stopping).points
        points = points + np.einsum("lij,lj->li", free, moves)
        deviance = 2 * (self.objective.sums(points)[:, 0] - self.least) / self.inflation[columns]
        return np.sqrt(np.where(np.isnan(deviance), np.inf, deviance).clip(min=0)), points

    def _place(self, theta: Floats, k: int) -> float:
        return float(np.arcsinh((theta[k] - self.start[k]) / self.units[k]))

    def _guesses(self, k: int, place: float, inner: _Point, other: _Point) -> Floats:
        """Starts for a search at `place`: on the line through two points, at one, and afresh."""
        value, change = self.start[k] + self.units[k] * np.sinh(place), other.theta - inner.theta
        share = (value - inner.theta[k]) / (change[k] or np.inf)
        guesses = np.array([inner.theta + share * change, inner.theta, other.theta, self.start])
        guesses[:, k] = value
        return guesses

    def _next_place(self, k: int, side: int, inner: _Point, other: _Point, turn: int) -> float:
        """By the secant method, which is kept within the bracket, or else to a moderate step."""
        width, rise = other.place - inner.place, other.excess - inner.excess
        share = -inner.excess / rise if np.isfinite(rise) and rise * width * side > 0 else np.nan
        if other.excess > 0:
            bisect = np.isnan(share) or turn % 4 == 3
            return inner.place + width * (0.5 if bisect else float(np.clip(share, 0.01, 0.99)))
        step = 1.0 if np.isnan(share) else min(abs(share * width) * (1.2 if turn else 1), 1.0)
        return side * max(side * inner.place + step, -_FURTHEST if self.void[k] else -np.inf)

    def intervals(self, columns: Ints, z: float) -> Floats:
        """The (columns, 2) values at which the root of the deviance is `z`."""
        ends = np.tile([-np.inf, np.inf], (len(columns), 1))
        lanes: dict[tuple[int, int], tuple[_Point, _Point]] = {}
        for row, k in enumerate(columns):
            for side in (-1, 1):
                behind = self.estimate - side * self.tangents[k]
                lanes[row, side] = (
                    _Point(self._place(self.estimate, k), -z, self.estimate),
                    _Point(self._place(behind, k), -z - 1, behind),
                )
        for turn in range(_MOST_ROUNDS):
            places = {}
            for (row, side), (inner, other) in lanes.items():
                k = columns[row]
                reach = 0 if self.void[k] else side * self._place(self.estimate, k) + 2
                if other.excess > 0 or side * inner.place < max(_FURTHEST, reach):
                    places[row, side] = self._next_place(k, side, inner, other, turn)
                else:
                    ends[row, int(side > 0)] = side * np.inf
            if not places:
                break
            fixed = columns[[row for row, _ in places]]
            guesses = np.array(
                [self._guesses(columns[v[0]], at, *lanes[v]) for v, at in places.items()]
            )
            values = self.objective.sums(guesses.reshape(-1, len(self.start)))[:, 0]
            best = np.nan_to_num(values, nan=np.inf).reshape(len(places), -1).argmin(1)
            roots, points = self.roots(guesses[np.arange(len(best)), best], fixed, _STRICT)
            before, lanes = lanes, {}
            for ((row, side), place), root, theta in zip(
                places.items(), roots, points, strict=True
            ):
                (inner, other), found = before[row, side], _Point(place, root - z, theta)
                ends[row, int(side > 0)] = theta[columns[row]]
                if abs(found.excess) > _TOLERANCE and abs(place - inner.place) > 1e-12:
                    beyond = other if other.excess > 0 else inner
                    lanes[row, side] = (inner, found) if found.excess > 0 else (found, beyond)
        return ends
