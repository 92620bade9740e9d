"""The estimate: measure the axes, descend in them, and repeat until the point stays put."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.objective import Objective
from ..._types import Floats
from ..units import ResamplingUnits
from .axes import Axes, axes_from, first_directions, hessian, smooth_hessian
from .descent import Stopping, descend

_MOST_ROUNDS = 12
# The objective is unbounded if it falls by this many times its size at the start.
_RUN_OFF = 1e30
# Kinks hold the estimate if the gradient jumps by this many of its standard deviations, within
# this many rough standard errors.
_HELD, _BESIDE = 3.0, 1e-3
_NARROW = 0.01
# Values that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-13
# The caller's optimiser stops at a gradient of this many standard deviations.
_FOLLOWED = 0.1

Follower = Callable[..., Floats]


class Optimum(NamedTuple):
    theta: Floats
    values: list[float]  # after each round
    converged: bool
    travelled: Floats  # from the start
    shares: Floats
    axes: Axes
    hessian: Floats  # in the axes' coordinates
    smooth: bool
    at_a_corner: bool  # whether so many kinks meet there that random weights seldom move it


def followed(
    follower: Follower, theta: Floats, axes: Axes, starts: Floats, w: Floats | None, n: int
) -> Floats:
    """Run the caller's optimiser where the curvature is near one, and a standard error 1/√n."""
    unit = axes.curvature.mean()
    stretch = np.sqrt(n * unit / axes.curvature)
    frame = theta, axes.directions * stretch, n * unit, _FOLLOWED / n**0.5
    return follower(frame, starts / stretch, w) * stretch


def _measured(
    objective: Objective,
    units: ResamplingUnits,
    theta: Floats,
    shares: Floats,
    directions: Floats,
    width: float,
    rounds: int,
) -> Axes:
    """Measure along the axes and rescale them, until they settle. With no rounds, only measure."""
    for _ in range(max(rounds, 1)):
        variance = units.covariance(shares[:, 1:] @ directions)
        curvature = hessian(objective, theta, directions, width)
        axes = axes_from(theta, directions, curvature, variance, rescale=rounds > 0)
        directions = axes.directions
        if axes.settled:
            break
    return axes


def _at_a_corner(
    objective: Objective, units: ResamplingUnits, theta: Floats, shares: Floats
) -> bool:
    """There the measured axes shrink without end, so this takes its scale from the rows' values."""
    directions = first_directions(shares)
    jumps = 2 * _BESIDE * np.diag(hessian(objective, theta, directions, _BESIDE))
    return bool(
        (jumps > _HELD * np.diag(units.covariance(shares[:, 1:] @ directions)) ** 0.5).any()
    )


def find_minimum(
    objective: Objective,
    units: ResamplingUnits,
    start: Floats,
    shares: Floats,
    directions: Floats,
    follower: Follower | None = None,
    *,
    has_kinks: bool = True,
) -> Optimum:
    """Without kinks, `directions` must be at most about one standard error long."""
    given = directions
    theta, p, values = start, len(start), [objective.total(shares)]
    scale = float(np.abs(shares[:, 0]).sum() + np.abs(shares[:, 1:] @ directions).sum())
    stopping, converged, corner = Stopping(1e-5, 1e-5, 60 + 30 * p), False, False
    for turn in range(_MOST_ROUNDS):
        axes, first = (
            _measured(objective, units, theta, shares, directions, 1.0, 3),
            np.zeros((1, p)),
        )
        if follower is not None and turn == 0:
            first = followed(follower, theta, axes, first, None, objective.n)
        (z,), (ended,) = descend(objective, theta, axes, first, None, stopping)
        directions, moved = axes.directions, objective.shares(theta + axes.directions @ z)
        fall, rounding = values[-1] - objective.total(moved), _ROUNDING * abs(values[-1])
        if not fall < -rounding:  # only rounding, very far out, can raise the value
            theta, shares = theta + directions @ z, moved
            values.append(objective.total(shares))
        if not (np.isfinite(shares).all() and values[-1] > values[0] - _RUN_OFF * scale):
            break
        if turn > 0 and not axes.settled:
            corner = _at_a_corner(objective, units, theta, shares)
        stayed = ended and np.abs(z).max() < 0.5 and (axes.settled or corner)
        if converged := bool(stayed or (turn > 0 and fall <= rounding and (ended or corner))):
            break

    curvature = smooth_hessian(objective, theta, axes) if converged else np.diag(axes.curvature)
    smooth = curvature is not None or not has_kinks
    if converged and not has_kinks and (curvature is None or not axes.settled):
        # Where it levels off, wide differences misjudge the curvature and stretch the axes.
        axes = _measured(objective, units, theta, shares, given, _NARROW, 0)
        curvature = hessian(objective, theta, axes.directions, _NARROW)
    corner = not smooth and (corner or _at_a_corner(objective, units, theta, shares))
    if curvature is None:
        # The noise of the kinks falls, and the bias of a wide difference grows, with the width.
        # These balance at a power of 1/6. Pairs have far more kinks.
        width = (0.35 if objective.pairs else 1.5) * units.effective ** (1 / 6)
        directions, rounds = (first_directions(shares), 0) if corner else (directions, 4)
        axes = _measured(objective, units, theta, shares, directions, width, rounds)
        curvature = hessian(objective, theta, axes.directions, width)
    return Optimum(theta, values, converged, theta - start, shares, axes, curvature, smooth, corner)
