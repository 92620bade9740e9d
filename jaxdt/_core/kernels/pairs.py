"""What one pair of rows adds to the loss and the score. Every reduction shares these terms.

The *margins* of a row are the distances from its response to its two limits. Its *residual limits*
are its residual plus or minus those margins. When row i has the higher residual, the pair's cost is
``min(e_i - e_j, upper_margin_j, lower_margin_i)``. So the cost moves with the coefficients only
while the pair is comparable, that is, while each residual is within the other's residual limits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

# Stands for infinity in float32: the sum or difference of two is still finite.
FAR = float(jnp.finfo(jnp.float32).max) / 4


class RankWeights(NamedTuple):
    """Weights frozen at an earlier iterate: a pair takes the weight of its lower-ranked row."""

    rank: Array | None  # None if the weights rise with rank, as log-rank's do, which is faster
    weight: Array

    @property
    def order(self) -> Array:
        return self.weight if self.rank is None else self.rank


class FrozenWindows(NamedTuple):
    """Residuals and their limits at an earlier iterate: only pairs comparable there count."""

    e: Array
    upper_limit: Array
    lower_limit: Array


Frozen = RankWeights | FrozenWindows | None


class Rows(NamedTuple):
    """Residuals, their limits and their weights. A row whose margins are both zero adds nothing."""

    e: Array
    upper_limit: Array
    lower_limit: Array
    upper_margin: Array
    lower_margin: Array
    w: Array
    frozen: Frozen
    stratum: Array | None = None  # a whole number; rows pair only within theirs
    frequency: Array | None = None  # frequency weights, on any scale
    group: Array | None = None  # equal where covariates are equal; only for finding ties


def make_rows(
    e: Array,
    upper_margin: Array,
    lower_margin: Array,
    w: Array,
    frozen: Frozen = None,
    stratum: Array | None = None,
    frequency: Array | None = None,
) -> Rows:
    """Compute the residual limits from the residuals and the margins."""
    return Rows(
        e,
        e + upper_margin,
        e - lower_margin,
        upper_margin,
        lower_margin,
        w,
        frozen,
        stratum,
        frequency,
    )


def to_float32(values: Array) -> Array:
    """Cast to float32, with `FAR` in place of anything larger."""
    return lesser(greater(values, -FAR), FAR).astype(jnp.float32)


def single_precision(rows: Rows) -> Rows:
    """Cast to float32. Frozen windows stay as they are, since rounding would move pairs."""
    cast = jax.tree.map(to_float32, rows)
    return cast._replace(frozen=rows.frozen) if isinstance(rows.frozen, FrozenWindows) else cast


# jnp.minimum and jnp.maximum propagate NaN, which triples their cost on a CPU.
def lesser(a: Array, b: Array | float) -> Array:
    return jnp.where(a < b, a, b)


def greater(a: Array, b: Array | float) -> Array:
    return jnp.where(a > b, a, b)


def within(i: Rows | FrozenWindows, j: Rows | FrozenWindows) -> Array:
    """Whether ``e_i - e_j`` is short of the pair's upper cap."""
    return (i.e < j.upper_limit) & (i.lower_limit < j.e)


def _counted(i: Rows, j: Rows, value: Array) -> Array:
    """`value` times the two frequency weights, or zero if the rows are in different strata."""
    if i.frequency is not None and j.frequency is not None:
        value = value * (i.frequency * j.frequency)
    return value if i.stratum is None else jnp.where(i.stratum == j.stratum, value, 0)


def weight(i: Rows, j: Rows) -> Array:
    """The weight of the pair in the loss."""
    total = _counted(i, j, i.w + j.w)
    a, b = i.frozen, j.frozen
    if isinstance(a, RankWeights) and isinstance(b, RankWeights):
        return total * jnp.where(a.order < b.order, a.weight, b.weight)
    if isinstance(a, FrozenWindows) and isinstance(b, FrozenWindows):
        return jnp.where(within(a, b) & within(b, a), total, 0)
    return total


def cost(i: Rows, j: Rows) -> Array:
    """The pair's loss if i is the higher, else zero. Its derivative at a kink is zero."""
    capped = jnp.where(within(i, j), i.e - j.e, lesser(j.upper_margin, i.lower_margin))
    return weight(i, j) * jnp.where(i.e > j.e, capped, 0)


def cost_either_way(i: Rows, j: Rows) -> Array:
    """``cost(i, j) + cost(j, i)``, in fewer steps."""
    d = i.e - j.e
    return weight(i, j) * greater(
        lesser(d, lesser(j.upper_margin, i.lower_margin)),
        lesser(-d, lesser(i.upper_margin, j.lower_margin)),
    )


def slope(i: Rows, j: Rows) -> Array:
    """The derivative of the pair's loss in ``e_i``."""
    w = weight(i, j)
    return jnp.where((i.e > j.e) & within(i, j), w, jnp.where((i.e < j.e) & within(j, i), -w, 0))


def smooth_slope(i: Rows, j: Rows, width: Array) -> Array:
    """The same derivative, times `width`, with each of its three jumps spread into a ramp.

    The caller adds half of `width` to both margins, which centres the outer ramps on their kinks.
    """
    d = i.e - j.e
    highest = greater(lesser(lesser(j.upper_margin, i.lower_margin) - d, width), 0.0)
    lowest = lesser(greater(greater(-i.upper_margin, -j.lower_margin) - d, -width), 0.0)
    return weight(i, j) * lesser(greater(d, lowest), highest)


def rounded_cost(i: Rows, j: Rows, width: Array) -> Array:
    """`cost` with both kinks rounded by a cubic, so that it has two continuous derivatives.

    It is `cost` convolved with a triangular kernel that reaches `width` to either side.
    """

    def rounding(gap: Array) -> Array:
        return width / 6 * greater(1 - jnp.where(gap > 0, gap, -gap) / width, 0.0) ** 3

    d, cap = i.e - j.e, lesser(lesser(j.upper_margin, i.lower_margin), FAR)
    # Each kink takes the slope on its left, as its rounding does, so that their sum is smooth.
    sharp = jnp.where(d > 0, jnp.where(d - cap > 0, cap, d), 0)
    return weight(i, j) * (sharp + rounding(d) - rounding(d - cap))


def inside(i: Rows, j: Rows) -> Array:
    """Count the pair if it is comparable and i has the higher residual."""
    return _counted(i, j, ((i.e > j.e) & within(i, j)).astype(i.e.dtype))


def at_cap(i: Rows, j: Rows, width: Array) -> Array:
    """One if the pair has a concave kink within `width` of its residuals' gap, and else zero."""
    assert i.group is not None and j.group is not None
    d = i.e - j.e
    cap = jnp.where(
        d > 0, lesser(j.upper_margin, i.lower_margin), lesser(i.upper_margin, j.lower_margin)
    )
    tied = (jnp.abs(jnp.abs(d) - cap) <= width) & (cap > 0) & (i.group != j.group)
    return (tied & (weight(i, j) > 0)).astype(d.dtype)
