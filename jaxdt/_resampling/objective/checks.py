"""Find out whether an objective determines its parameters, and name those that it does not."""

from collections.abc import Sequence

import numpy as np

from ..._errors import DataError
from ..._runtime.objective import Objective
from ..._types import Flags, Floats
from ..findings import Finding
from ..units import ResamplingUnits
from .axes import column_lengths, first_directions, uneven_signs, value_spread
from .estimate import Optimum

# The rows' gradients are collinear if a combination of their unit columns is shorter than this.
_COLLINEAR = 1e-9
# This many standard errors away, the objective should have risen by this share of its parabola.
_PROBE, _LEAST_RISE = 4.0, 0.002
# A standard error rests on a handful of units if, by Kish's formula, they are fewer than this.
_FEWEST_UNITS = 2.5


def _flat(shares: Floats) -> Flags:
    """The parameters in some combination along which no row's value changes."""
    lengths = column_lengths(shares[:, 1:])
    if not lengths.all():
        return lengths == 0
    _, values, vectors = np.linalg.svd(np.linalg.qr(shares[:, 1:] / lengths, "r"))
    return (np.abs(vectors[values < _COLLINEAR]) > 1e-4).any(0)


def starting_directions(
    objective: Objective, theta: Floats, shares: Floats, names: Sequence[str]
) -> Floats:
    """Rough axes. A parameter may have no effect at the start alone, as when another is zero."""
    if not (flat := _flat(shares)).any():
        return first_directions(shares)
    lengths = column_lengths(shares[:, 1:])
    known = np.divide(
        value_spread(shares) * len(shares) ** 0.5, lengths, 0 * theta, where=lengths > 0
    )
    guessed = np.where(lengths > 0, known, np.maximum(np.abs(theta), 1))
    for step in (0.01 * known, 0.01 * guessed, guessed):
        nearby = objective.shares(theta + step * uneven_signs(len(theta)))
        if np.isfinite(nearby).all():
            if not (flat := _flat(nearby)).any():
                return first_directions(nearby)
            lengths = column_lengths(nearby[:, 1:])
    listed = ", ".join(np.array(names)[flat])
    cause = (
        f"flat along a combination of {listed}, since the change in one can undo another's. Remove "
        "one of them."
        if lengths.all()
        else f"flat in {listed}: its derivative is zero in every row. Remove what it does not use. "
        "If it is a step function, smooth it or give its integral."
    )
    raise DataError(f"The objective is {cause} If it is flat only near `start`, start elsewhere.")


def _running_off(found: Optimum) -> Flags:
    """The parameters that moved most, for the effect that each has."""
    with np.errstate(all="ignore"):
        effect = np.abs(found.travelled) / column_lengths(found.axes.directions.T)
        return ~(effect < 0.1 * effect.max())


def require_bounded(found: Optimum, names: Sequence[str]) -> None:
    """Refuse an objective that was still falling, and no more slowly, when the search ended."""
    values = found.values
    middle = values[(len(values) - 1) // 2]
    if not found.converged and not middle - values[-1] <= 0.01 * (values[0] - middle):
        raise DataError(
            f"The objective has no minimum that could be reached from `start`. It fell from "
            f"{values[0]:.6g} to {values[-1]:.6g}, and was still falling along "
            f"{', '.join(np.array(names)[_running_off(found)])}. If it is a log-likelihood, negate "
            "it. If a parameter must be positive, fit its logarithm."
        )


def unbounded(objective: Objective, found: Optimum) -> Flags:
    """The parameters that can move far, with the others following, and not raise the objective."""
    if not found.converged:
        return _running_off(found)
    axes = found.axes
    rows = axes.directions / column_lengths(axes.directions.T)[:, None]
    steps = rows / axes.curvature * axes.curvature.min()
    steps *= _PROBE / np.linalg.norm(steps, axis=1, keepdims=True)
    moves = steps @ axes.directions.T
    values = objective.sums(
        found.theta + np.vstack([0 * moves[0], found.travelled, moves, -moves])
    )[:, 0]
    rises = (values[2:] - values[0]).reshape(2, -1)
    # Where the rows fit exactly, the axes are so short that rounding hides any rise.
    least = _LEAST_RISE * (steps**2 @ axes.curvature) / 2 - 1e-13 * abs(values[0])
    far = (np.abs(found.travelled) > _PROBE * column_lengths(axes.directions.T)).any()
    return (rises < least).any(0) | (far and values[1] - values[0] < least.min())


def no_minimum(found: Optimum, which: Flags, names: Sequence[str]) -> list[Finding]:
    if not which.any():
        return []
    listed = np.array(names)[which].tolist()
    cause = (
        f"does not rise as {', '.join(listed)} move{'s' * (len(listed) == 1)} further"
        if found.converged
        else f"was still falling, ever more slowly, along {', '.join(listed)}"
    )
    message = (
        f"The objective has no single minimum: it {cause}. That happens when a covariate separates "
        "the rows, or at the edge of a parameter's range. The value shown is only where the search "
        "stopped, and its standard error is infinite. Remove or fix the parameter, or penalise it."
    )
    kind = "no_minimum" if found.converged else "unconverged"
    return [Finding(kind, message, listed if found.converged else None)]


def corner(found: Optimum) -> list[Finding]:
    message = (
        "So many rows have a kink at the estimate that random weights seldom move it, as happens "
        "with a whole-number response. Standard errors do not then measure the uncertainty. Spread "
        "the response over its rounding step, or use a smooth objective."
    )
    return [Finding("lattice", message, None)] * found.at_a_corner


def few_units(
    objective: Objective, units: ResamplingUnits, found: Optimum, void: Flags, names: Sequence[str]
) -> list[Finding]:
    """A row that alone decides a parameter has no gradient at the estimate, so look beside it."""
    axes = found.axes
    rows = axes.directions / column_lengths(axes.directions.T)[:, None]
    step = np.sqrt(axes.curvature.max() / axes.curvature) * uneven_signs(len(names))
    step *= (np.abs(rows[void]) < 0.1).all(0)  # a parameter that ran off stays where it is
    shares = objective.shares(found.theta + axes.directions @ step.clip(-100, 100))
    if not np.isfinite(shares).all():
        shares = found.shares
    influence = units.totals(shares[:, 1:] @ (axes.directions / axes.curvature @ rows.T))
    draws = np.ones((1, 1)) if units.draws is None else units.draws[:, None]
    squares = (influence / np.abs(influence).max(0, initial=1e-300)) ** 2 / draws
    few = squares.sum(0) ** 2 < _FEWEST_UNITS * (squares**2 / draws).sum(0)
    if not (few := few & ~void).any():
        return []
    listed, noun = np.array(names)[few].tolist(), "rows" if units.member is None else "clusters"
    message = (
        f"The estimate of {', '.join(listed)} rests on one or two {noun}, as for a rare level or "
        "an outlier. Its standard error may be far too small. Merge rare levels, or look "
        f"for outlying {noun}."
    )
    return [Finding("few_rows", message, listed)]
