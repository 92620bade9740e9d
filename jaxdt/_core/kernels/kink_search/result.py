"""What a search for kinks returns."""

from typing import NamedTuple

from jax import Array


class NearKinks(NamedTuple):
    """The two rows of each kink. At a concave one, ``e[high] - e[low]`` meets the pair's cap."""

    high: Array
    low: Array
    convex: Array
    found: Array  # how many cross the region, which may be more than these arrays hold
    exhaustive: Array | bool  # whether the search is sure to have overlooked none
