"""Find the kinks of the loss that cross a trust region, which is a sphere of coefficients.

A pair has a convex kink where its residuals tie, and a concave one where their gap meets a cap. A
step of length r closes a gap by at most r times the distance between the two rows' covariates.
"""

from jax import Array

from ..pairs import Rows
from ..sums import Form, operations
from .by_sorting import by_sorting
from .by_tiles import by_tiles
from .result import NearKinks

__all__ = ["NearKinks", "near_kinks"]


def near_kinks(
    rows: Rows, X: Array, group: Array, radius: Array, capacity: int, form: Form, used: Array
) -> NearKinks:
    """Find up to `capacity` kinks. Rows of a `group` share covariates, so they have none."""
    if form == "tiles":
        return by_tiles(rows, X, radius, capacity, used)
    return by_sorting(operations(rows, form, used), rows, X, group, radius, capacity)
