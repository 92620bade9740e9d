"""Signs that the limits mean something other than closed bounds on an exact response.

The response may be rounded, or the lower limit may be an entry time after which a row is at risk,
as it is in R's survival and in lifelines. This module finds the limits that would then be right.
Each method warns only if they would change its answer.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from ..._types import Flags, Floats, Ints
from ..grid import NEAR_GRID, Grid, count_distinct, find_grid, has_ties
from ..labels import Labels
from ..resolution import widen
from ..sampling import Doubt, SamplingScheme

# Responses whose logarithm was taken before they were given, with the inverse of each logarithm.
_Function = Callable[[Floats], Floats]
_LOGARITHMS: dict[str, tuple[_Function, _Function]] = {
    "log": (np.log, np.exp),
    "log10": (np.log10, lambda values: 10.0**values),
}
# Fewer whole numbers than this could all be even, say, by chance.
_FEWEST_ROWS = 10
# A grid that only the margins show is ignored if they span more steps than this times the square
# root of the number of rows. A step is then too small a share of a standard error to matter.
_FINEST = 8
# Rows are read as consecutive intervals of follow-up if this share of neighbours in a cluster are.
_CONSECUTIVE = 0.9
# If no interval starts exactly where the last one stops, that takes this many neighbours.
_FEWEST_WITH_GAPS = 10
# A rounded limit admits only part of the step that it lies on, whereas `resolution` admits it all.
_ROUNDED_LIMITS = (
    " If the limits were rounded too, also drop the rows that lie on a limit and move the limits "
    "one step inward, as a `where` of the form lower < y < upper does."
)


def detect_grid(
    y: Floats,
    lower: Floats,
    upper: Floats,
    observed: Flags,
    *,
    dates: bool = False,
    zone: tzinfo | None = None,
) -> Grid | None:
    """The coarsest grid of the uncensored responses, or of their distances to a limit."""
    if observed.sum() < _FEWEST_ROWS:
        return None
    found = []
    if has_ties(y[observed]):
        found.append(find_grid(y[observed], dates=dates, zone=zone))
    margins = max(
        ((y - lower)[observed], (upper - y)[observed]), key=lambda m: np.isfinite(m).sum()
    )
    if has_ties(margins := margins[np.isfinite(margins)]) and 2 * len(margins) > observed.sum():
        grid = find_grid(margins)
        # Two or three distinct margins are more likely a design than a sign of rounding.
        if grid and 2.5 < np.ptp(margins) / grid.step < _FINEST * len(y) ** 0.5:
            found.append(Grid(grid.step, False, zone if dates else None))
    grids = [grid for grid in found if grid]
    return (
        grids[-1] if grids and grids[-1].width > 1.5 * grids[0].width else next(iter(grids), None)
    )


def _ends(y: Floats, grid: Grid) -> Floats:
    return np.column_stack([grid.move(y, -0.5), grid.move(y, 0.5)])


def _may_be_rounded(y: Floats, limit: Floats) -> bool:
    """Whether a limit differs between rows, and ties with responses as a rounded one would."""
    return bool((y == limit).any() and np.ptp(limit[np.isfinite(limit)]))


def _with_rounding(
    scheme: SamplingScheme, y: Floats, lower: Floats, upper: Floats, grid: Grid, name: str
) -> SamplingScheme:
    caveat = _ROUNDED_LIMITS * (_may_be_rounded(y, lower) or _may_be_rounded(y, upper))
    doubt = Doubt(
        "rounding",
        f"{name} moves in steps of {grid}, so it seems to be rounded.",
        f"Pass {grid.option}.{caveat}",
        f"Move each limit to half a step ({grid.width / 2:.3g}) beyond the last rounded value "
        "that it admits.",
        uneven=grid.calendar or not grid.holds(y),
    )
    limits, other = np.column_stack([lower, upper]), np.column_stack(widen(y, lower, upper, grid))
    finite = np.isfinite(limits)
    if doubt.uneven or (np.abs(other[finite] - limits[finite]) > NEAR_GRID * grid.width).any():
        scheme = replace(scheme, other_limits=other, other_steps=_ends(y, grid))
    return replace(scheme, doubt=doubt)


def _with_rounding_before_logarithm(
    scheme: SamplingScheme, given: tuple[Floats, Floats, Floats], observed: Flags, name: str
) -> SamplingScheme:
    values = given[0][observed]
    if len(values) < _FEWEST_ROWS or not has_ties(values) or np.abs(given[0]).max() > 100:
        return scheme
    for function, (forward, inverse) in _LOGARITHMS.items():
        # Values that were never logarithms span so many powers that the small ones seem to tie.
        resolved = count_distinct(inverse(values)) == count_distinct(values)
        if resolved and (grid := find_grid(inverse(values))):
            with np.errstate(all="ignore"):
                y, lower, upper = map(inverse, given)
                name = f"Before its logarithm was taken, {name}"
                found = _with_rounding(scheme, y, lower, upper, grid, name)
                limits, steps = (
                    None if ends is None else forward(np.maximum(ends, 0))
                    for ends in (found.other_limits, found.other_steps)
                )
            assert found.doubt is not None
            doubt = found.doubt._replace(
                remedy="Give fit_formula the values and the limits before the logarithm, write "
                f"{function}() on its left side, and pass {grid.option}."
            )
            return replace(scheme, doubt=doubt, other_limits=limits, other_steps=steps)
    return scheme


def _entry_ties(
    y: Floats, lower: Floats, observed: Flags, labels: Labels, grid: Grid | None
) -> tuple[Doubt, Floats] | None:
    """The doubt and the later entries, if entries tie with events but never with a row's own.

    Rows that were at risk at their entry would sometimes have their event there.
    """
    entries = lower[np.isfinite(lower)]
    if (y <= lower)[observed].any() or not np.isin(entries, y[observed]).any():
        return None
    gaps = np.diff(np.unique(np.concatenate([entries, y])))
    shift = float(f"{gaps[gaps > 1e-9 * gaps.sum()].min() / 2:.2g}")
    remedy = f"If rows are at risk only after their entry, add {shift:g} to the lower limit"
    if (empty := y <= lower).any():
        remedy += f", and leave out what is censored at its entry, as R does ({labels.name(empty)})"
    doubt = Doubt(
        "entry_ties",
        f"Entry times tie with events in {labels.response}, and no row has its event at its own "
        "entry. A row is counted as at risk at its lower limit, whereas R's survival and lifelines "
        "count it only after.",
        f"{remedy}." + (f" Then allow for the rounding with {grid.option}." if grid else ""),
        f"{remedy}.",
    )
    return doubt, np.minimum(lower + shift, y)


def review_limits(
    given: tuple[Floats, Floats, Floats],
    scheme: SamplingScheme,
    labels: Labels,
    declared: Grid | None,
    *,
    dates: bool = False,
    zone: tzinfo | None = None,
) -> SamplingScheme:
    """Add to the scheme any doubt about the limits, with the limits and steps that it suggests."""
    y, lower, upper = given
    if len(y) < 3:
        return scheme
    observed = np.ones(len(y), bool) if scheme.censored is None else ~scheme.censored
    grid = detect_grid(y, lower, upper, observed, dates=dates, zone=zone)
    if grid and declared and grid.width < 1.5 * declared.width:
        grid = None
    if np.isinf(upper).all() and (ties := _entry_ties(y, lower, observed, labels, grid)):
        low = ties[1] if declared is None else widen(y, ties[1], upper, declared)[0]
        steps = _ends(y, grid) if grid else None
        return replace(
            scheme, doubt=ties[0], other_limits=np.column_stack([low, upper]), other_steps=steps
        )
    if grid:
        return _with_rounding(scheme, y, lower, upper, grid, labels.response)
    if declared or dates:
        return scheme
    return _with_rounding_before_logarithm(scheme, given, observed, labels.response)


def consecutive_rows(y: Floats, lower: Floats, scheme: SamplingScheme) -> Ints | None:
    """If each cluster is one subject's start-stop rows, the (2, any) pairs that follow each other.

    Such rows do not overlap, and one that is followed by a gap is censored. The members of a family
    or a hospital's patients overlap often.
    """
    if scheme.cluster is None or scheme.side < 0 or np.isinf(lower).all():
        return None
    order = np.lexsort((y, lower, scheme.cluster))
    pairs = np.stack([order[:-1], order[1:]])[:, np.diff(scheme.cluster[order]) == 0]
    if not pairs.size:
        return None
    gap, tolerance = lower[pairs[1]] - y[pairs[0]], 1e-9 * np.ptp(y)
    abutting = np.abs(gap) <= tolerance
    censored = scheme.censored is not None and scheme.censored[pairs[0]]
    follows = abutting | ((gap > 0) & censored)
    if follows.mean() < _CONSECUTIVE or not (abutting.any() or len(gap) >= _FEWEST_WITH_GAPS):
        return None
    return pairs[:, follows]
