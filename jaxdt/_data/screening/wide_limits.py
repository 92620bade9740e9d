"""Find where the responses stop abruptly short of a limit, as they do in a table that was cut.

A limit that truncates has rows right up to it, and one that cuts nothing lies beyond a tail that
thins out. Rows that are dense up to a gap show a cut that the limits do not state. This module
finds the limits that would state it. Each method warns only if they would change its answer.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ..grid import find_grid, has_ties
from ..labels import Labels
from ..sampling import SamplingScheme

# With fewer rows or distinct values than these, the shape of a tail cannot be told.
_FEWEST_ROWS, _FEWEST_VALUES = 50, 5
# The edge is judged from so many times √n rows, and at least three distinct values.
_NEAREST = 3.0
# On average those rows lie half of their range from an abrupt edge, two thirds from one where the
# density falls to zero in a line, and further from the end of a tail. The threshold is lower for
# few rows, whose tails often look abrupt by chance (experiments/wide_limits.py).
_ROWS, _ABRUPT = (50, 150, 400, 1000), (0.42, 0.52, 0.565, 0.6)
# A gap counts if it would hold this many rows at the density beside it.
_EXPECTED = 12.0
# The step beyond a tied value is the longest of so many on each side, which allows for months and
# for weekends.
_NEIGHBOURS = 4
SCAN_ADVICE = " To see where the estimate stops drifting, use scan_limits."


class WideLimit(NamedTuple):
    """A limit that the data do not reach."""

    cause: str
    remedy: str
    limits: Floats  # (n, 2), with that one moved in to the data

    def message(self, subject: str) -> str:
        return f"{self.cause} {subject} is biased if the table was cut there. {self.remedy}"


class _Edge(NamedTuple):
    limit: Floats  # moved in to the data
    last: float  # the outermost row's margin, or its response if the cut is one number
    density: float  # of the rows beside it


def _steps(values: Floats, counted: bool) -> Floats:
    """For tied values, how far beyond each the next could have been recorded. Otherwise zero."""
    if not (counted or has_ties(values)):
        return np.zeros(len(values))
    ordered = np.sort(values)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > 1e-9 * np.ptp(ordered)]
    if len(distinct) < 2:
        return np.zeros(len(values))
    gaps = np.pad(np.diff(distinct), _NEIGHBOURS, mode="edge")
    longest = np.lib.stride_tricks.sliding_window_view(gaps, 2 * _NEIGHBOURS).max(1)
    return longest[np.searchsorted(distinct, values, "right") - 1]


def _abrupt_start(values: Floats, copies: Floats) -> tuple[Ints, float] | None:
    """The lowest rows and their density, if the values start abruptly."""
    order = np.argsort(values)
    ordered, total = values[order], float(copies.sum())
    first = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > 1e-9 * np.ptp(ordered))
    if total < _FEWEST_ROWS or len(first) < _FEWEST_VALUES:
        return None
    # Each value's rows are spread up to the next value, so that ties do not look abrupt.
    before = np.cumulative_sum(copies[order], include_initial=True)[first]
    count = min(max(_NEAREST * total**0.5, before[3]), before[-1])
    offsets = np.interp(np.linspace(0, count, 65), before, ordered[first]) - ordered[0]
    whole = offsets[-1]
    if offsets.mean() > np.interp(total, _ROWS, _ABRUPT) * whole:
        return None
    return order[: first[np.searchsorted(before, count)]], count / whole


def _lower_edge(
    y: Floats, lower: Floats, copies: Floats, *, follows_limit: bool, exact: bool
) -> _Edge | None:
    """A cut at one value of y, or at one margin if it `follows_limit`.

    `exact` values are the ends of their steps, so their ties say nothing of rounding.
    """
    base = lower if follows_limit else np.zeros(len(y))
    rows = np.isfinite(base)
    values, slack = (y - base)[rows], (base - lower)[rows]
    if not slack.max() + values.min() > 0:
        return None
    start, counted = _abrupt_start(values, copies[rows]), bool(copies.max() > 1)
    repeated = start and not exact and (counted or has_ties(values))
    if repeated and not (find_grid(values) or find_grid(y)):
        # Ties that no rounding explains are copies, which are no further evidence.
        _, which, times = np.unique(values, return_inverse=True, return_counts=True)
        start = _abrupt_start(values, 1 / times[which])
    if start is None:
        return None
    (nearest, density), last = start, float(values.min())
    steps = np.maximum(_steps(values, counted), _steps(y, counted)[rows]) * (not exact)
    edge, beyond = (values - steps / 2).min(), np.median(slack[nearest])
    admits_another = beyond + (values - (1 - 1e-6) * steps).min() >= 0
    if not admits_another or (beyond + edge) * density < _EXPECTED:
        return None
    return _Edge(np.maximum(lower, base + edge), last, density)


def wide_limits(
    windows: tuple[Floats, Floats, Floats],
    scheme: SamplingScheme,
    labels: Labels,
    steps: Floats | None,
) -> Iterator[WideLimit]:
    """The limits of a response that its values stop short of.

    `steps` has the (n, 2) ends of each value's step, if a resolution was given.
    """
    (y, *limits), name, show = windows, labels.response, labels.show
    if len(y) < _FEWEST_VALUES:
        return
    for k, (sign, side) in enumerate(((1, "lower"), (-1, "upper"))):
        if scheme.censored is not None and sign != scheme.side:
            continue  # the end of follow-up stops the responses, and is no limit
        if sign > 0 and scheme.doubt is not None and scheme.doubt.kind == "entry_ties":
            continue
        limit, ends = limits[k], y if steps is None else steps[:, k]
        finite = limit[np.isfinite(limit)]
        varies = len(finite) > 1 and finite.min() < finite.max()
        for follows_limit in (True, False)[not varies :]:
            with np.errstate(over="ignore", invalid="ignore"):
                edge = _lower_edge(
                    sign * ends,
                    sign * limit,
                    scheme.copies(len(y)),
                    follows_limit=follows_limit,
                    exact=steps is not None,
                )
            if edge is None:
                continue
            # Zero is a natural bound of ages and amounts, unless the limit says otherwise.
            stop, constant = sign * (sign * y).min(), len(finite) > 0 and not varies
            at_zero = 0 <= sign * stop * edge.density < _EXPECTED
            if at_zero and not follows_limit and not constant:
                continue
            if follows_limit:
                cause = (
                    f"The {side} limit of {name} is wider than the data, which stop abruptly "
                    f"{edge.last:.4g} short of it."
                )
                remedy = f"Move the {side} limit in to the cut."
            else:
                stated = f"is {show(finite[0])}" if constant else "lies further out"
                cause = (
                    f"{name} stops abruptly at {show(stop)}, and its {side} limit {stated}."
                    if len(finite)
                    else f"{name} stops abruptly at {show(stop)}, and has no {side} limit."
                )
                remedy = (
                    f"State the cut in the {side} limit, or as a threshold on {name} in where=."
                )
            moved = [sign * edge.limit if j == k else limits[j] for j in range(2)]
            yield WideLimit(cause, remedy, np.column_stack(moved))
            break
