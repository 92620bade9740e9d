"""Coordinates in which each axis is about one standard error long, whatever the user's units.

The Hessian comes from differences of the gradient. Over a few standard errors these also suit a
piecewise linear objective, whose own Hessian is zero wherever it exists.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.objective import Objective
from ..._types import Floats

# The most that an axis grows, and the least that it shrinks to, in one round.
_LONGER, _SHORTER = 10.0, 1 / 30
# A direction that no row varies in, as for a level with one row, is given this share of the
# largest variance for its curvature.
_LEAST_VARIANCE = 1e-4
# An axis is at least this share of each parameter, so that rounding leaves it some digits.
_RESOLVED = 1e-13
# A smooth objective has the same Hessian, to this share, at these two widths.
_AGREEMENT, _NARROW = 0.02, (1e-4, 1e-2)


class Axes(NamedTuple):
    """The Hessian is diagonal in these coordinates."""

    directions: Floats  # (p, p): a column for each axis, in the user's units
    curvature: Floats
    spread: Floats  # the standard deviation of the gradient along each
    settled: bool = False  # whether they are about as long as when they were measured


def uneven_signs(p: int) -> Floats:
    """A fixed direction that no model has a reason to prefer."""
    return np.cos(2.399963 * np.arange(1, p + 1) ** 2) / 2 + (-1.0) ** np.arange(p)


def column_lengths(matrix: Floats) -> Floats:
    """Safe from overflow."""
    largest = np.abs(matrix).max(0, initial=np.finfo(float).tiny)
    return largest * np.linalg.norm(matrix / largest, axis=0)


def value_spread(shares: Floats) -> float:
    """How much the rows' values differ, which is the objective's natural unit."""
    values = shares[:, :1]
    lengths = column_lengths(np.hstack([values - values.mean(), 1e-8 * values]))
    return float(lengths.max() / len(values) ** 0.5) or 1.0


def first_directions(shares: Floats) -> Floats:
    """Axes along which the rows' values change by their spread over √n."""
    lengths = column_lengths(shares[:, 1:])
    lengths = np.where(lengths > 0, lengths, 1)
    _, values, vectors = np.linalg.svd(np.linalg.qr(shares[:, 1:] / lengths, "r"))
    return vectors.T / values.clip(min=1e-9) / lengths[:, None] * value_spread(shares)


def hessian(objective: Objective, theta: Floats, directions: Floats, width: float) -> Floats:
    """By central differences, in these coordinates. They narrow where the objective is NaN."""
    p = len(theta)
    steps, found, on = width * directions.T, np.zeros((p, p)), np.arange(p)
    for _ in range(12):
        sums = objective.sums(np.vstack([theta + steps[on], theta - steps[on]]))
        with np.errstate(invalid="ignore"):
            change = np.subtract(*np.split(sums, 2))
        defined = np.isfinite(change).all(1)
        found[on[defined]] = change[defined, 1:] @ directions
        if not len(on := on[~defined]):
            break
        steps[on] /= 5
    # Far from the origin, the steps that were taken differ from those that were meant.
    scale = column_lengths(directions.T)
    taken = ((theta + steps) - (theta - steps)) / scale
    found = np.linalg.lstsq(np.linalg.solve(directions / scale[:, None], taken.T).T, found)[0]
    return (found + found.T) / 2


def smooth_hessian(objective: Objective, theta: Floats, axes: Axes) -> Floats | None:
    """The Hessian at the point itself, or None if the objective has kinks near it."""
    unit = np.sqrt(np.outer(axes.curvature, axes.curvature))
    rounding = np.abs(np.spacing(theta) / column_lengths(axes.directions.T)).max()
    widths = np.multiply(_NARROW, np.clip(100 * rounding / _NARROW[0], 1, 30))
    narrow, wider = (hessian(objective, theta, axes.directions, w) / unit for w in widths)
    if np.abs(narrow - wider).max() > _AGREEMENT * np.abs(wider).max() or not wider.any():
        return None
    return wider * unit if np.abs(wider).max() > 0.01 else None


def axes_from(
    theta: Floats, directions: Floats, curvature: Floats, variance: Floats, rescale: bool = True
) -> Axes:
    """Better axes, given the Hessian and the gradient's variance in the present ones."""
    unit = max(np.abs(curvature).max(), np.sqrt(np.diag(variance).max()), np.finfo(float).tiny)
    values, vectors = np.linalg.eigh(curvature / unit)
    variance = vectors.T @ (variance / unit / unit) @ vectors
    level = np.abs(values) + np.sqrt(np.diag(variance).clip(min=0)) < 1e-14
    values = np.maximum(np.abs(values), np.sqrt(np.diag(variance).clip(min=0)) / _LONGER)
    values[level] = 1e-14
    dispersion = max((np.diag(variance) / values)[~level].max(initial=0), 1e-30)
    variance += np.diag(np.where(level, values, _LEAST_VARIANCE * dispersion) * values)
    squares, turn = np.linalg.eigh(variance / np.outer(values, values))
    scale = column_lengths((directions @ vectors).T)
    resolved = _RESOLVED * np.abs(theta / scale).max()
    lengths = np.sqrt(squares.clip(min=0)).clip(min(max(_SHORTER, resolved), 1), _LONGER)
    change = turn * (lengths if rescale else 1)
    values, rotation = np.linalg.eigh(change.T * values @ change)
    change = change @ rotation
    values = values.clip(min=1e-15 * values.max())
    spread = np.sqrt(np.einsum("ik,ij,jk->k", change, variance, change).clip(min=0))
    settled = bool((np.abs(np.log(lengths)) < np.log(2)).all())
    return Axes(directions @ vectors @ change, unit * values, unit * spread, settled)
