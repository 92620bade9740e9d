"""Find the kinks of the loss that cross a trust region, which is a sphere of coefficients.

A pair has a convex kink where its residuals tie, and a concave one where their gap meets a cap. A
step of length r closes a gap by at most r times the distance between the two rows' covariates.
"""

from jax import Array

from ..pairs import Rows
from ..sorted_sums import Positions
from ..sums import Form
from .by_sorting import by_sorting
from .by_sweep import by_sweep
from .by_tiles import by_tiles
from .result import NearKinks

__all__ = ["NearKinks", "near_kinks"]


def near_kinks(
    rows: Rows,
    X: Array,
    radius: Array,
    capacity: int,
    form: Form,
    used: Array,
    positions: Positions | None = None,
) -> NearKinks:
    """Find up to `capacity` kinks. The swept form needs the `positions` from a pass."""
    if form == "tiles":
        return by_tiles(rows, X, radius, capacity, used)
    if form == "swept":
        assert positions is not None
        return by_sweep(rows, X, radius, capacity, used, positions)
    return by_sorting(rows, X, radius, capacity)
