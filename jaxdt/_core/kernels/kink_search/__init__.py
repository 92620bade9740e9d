"""Find the kinks of the loss that cross a trust region, which is a sphere of coefficients.

A pair has a convex kink where its residuals tie, and a concave one where their gap meets a cap. A
step of length r closes a gap by at most r times the distance between the two rows' covariates.
"""

from jax import Array

from ..pairs import Rows
from ..sums import SORTING, Form, operations
from .by_pairs import by_pairs
from .by_sorting import by_sorting
from .by_tiles import by_tiles
from .flags import NearKinks

__all__ = ["Near", "near_kinks"]

# Rows above which sorting lists the kinks faster than comparing every pair.
_SORT_ABOVE = 1280


def near_kinks(
    rows: Rows, X: Array, group: Array, radius: Array, capacity: int, form: Form, used: Array
) -> NearKinks:
    """List up to `capacity` kinks. Rows of a `group` share covariates, so theirs never move."""
    if form == "tiles":
        return by_tiles(rows, X, radius, capacity, used)
    # Whitened covariates lie √(2p) apart on average, so this is a typical pair's allowance.
    gap = radius * (2 * len(X)) ** 0.5
    if form in SORTING or (len(rows.e) > _SORT_ABOVE and rows.e.dtype == "float64"):
        return by_sorting(operations(rows, form, used), rows, X, group, gap, capacity)
    return by_pairs(rows, X, group, gap, capacity)
