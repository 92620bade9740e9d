"""The product-limit estimate, for responses that are censored above and may be truncated below.

A row is at risk from its lower limit to its response, both included.
"""

from typing import NamedTuple

import numpy as np

from .._data.grid import has_ties
from .._types import Flags, Floats, Ints


def _next_step(y: Floats) -> Floats | float:
    """For responses on a grid, about the distance from each to the next value of that grid.

    No event can be recorded within it, so a row that is censored leaves no gap there.
    """
    values, at = np.unique(y, return_inverse=True)
    if len(values) < 3 or not has_ties(y):
        return 0.0
    gaps = np.pad(np.diff(values), 1, mode="reflect")
    return np.minimum(gaps[:-1], gaps[1:])[at] * (1 + 1e-9)


def linked(y: Floats, lower: Floats, censored: Flags, sizes: Floats) -> Flags:
    """The rows of the largest stretch in which some row is always at risk, and one is observed.

    Across a gap the data say nothing of the hazard, and often put all the mass before it.
    """
    order = np.argsort(lower)
    reach = np.maximum.accumulate((y + censored * _next_step(y))[order])
    stretch = np.empty(len(y), int)
    stretch[order] = np.cumsum(np.append(False, lower[order][1:] > reach[:-1]))
    stretch_sizes = np.bincount(stretch, sizes) * (np.bincount(stretch, ~censored) > 0)
    return np.asarray(stretch == stretch_sizes.argmax())


class Risk(NamedTuple):
    """The observed values, and the run ``start <= j < stop`` of them at which a row is at risk."""

    support: Floats
    start: Ints
    stop: Ints
    observed: Flags

    @classmethod
    def of(cls, y: Floats, lower: Floats, censored: Flags) -> "Risk":
        support = np.unique(y[~censored])
        ends = np.searchsorted(support, lower), np.searchsorted(support, y, "right")
        return cls(support, *ends, ~censored)

    def survival(self, w: Floats) -> Floats:
        """The weighted survival function: 1, and then its value just after each support point."""
        m = len(self.support)
        events = np.bincount(self.stop, w * self.observed, m + 1)[1:]
        survived = self.stop - self.observed  # a row survives the points before this one
        change = np.bincount(survived, w, m + 1) - np.bincount(self.start, w, m + 1)
        surviving = np.maximum(np.cumsum(change[::-1])[::-1][1:], 0)
        return np.append(1.0, np.cumprod(surviving / (surviving + events)))
