"""Find the pairs near a kink among neighbours in sorted order, by array operations alone.

Each row has three marks on the line of residuals: its residual and its two residual limits. A kink
is where two rows' marks meet, so the kinks near a point are neighbours among the sorted marks.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..indexing import sortable, take
from ..pairs import FAR, Rows, to_float32
from ..parallel import Parallel, binary_search, refine_order, short_loop
from .result import NearKinks

# How many places apart a kink's two marks can be. A working set has fewer kinks than there are
# marks, so nearly all are next to each other.
_BAND = 8
# With more covariates than this, all pairs are about equally far apart.
_FEW_COLUMNS = 8


def _rough_order(values: Array, major: Array | None) -> Array:
    """An argsort that ignores the lowest bits of each value, where it keeps the index instead."""
    if values.dtype != jnp.float64:  # it has no bits to spare
        return jnp.lexsort((values,) if major is None else (values, major)).astype(jnp.int32)
    low = (1 << (len(values) - 1).bit_length()) - 1
    keys = sortable(lax.bitcast_convert_type(values, jnp.int64)) & ~low
    keys = lax.sort(keys | jnp.arange(len(values), dtype=jnp.int64), is_stable=False)
    order = (keys & low).astype(jnp.int32)
    return order if major is None else refine_order(order, major.astype(jnp.int64))


def _nth_highest_bit(words: Array, nth: Array) -> Array:
    """The place of the n-th set bit in each word of `_BAND` bits, counting from one at the top."""
    at_or_above = [lax.population_count(words >> bit) >= nth for bit in range(1, _BAND)]
    return sum((flag.astype(jnp.int32) for flag in at_or_above), jnp.zeros_like(words))


def by_sorting(rows: Rows, X: Array, radius: Array, capacity: int) -> NearKinks:
    """This may overlook kinks, so a pass over the pairs must confirm the vertex that they give."""
    # Whitened covariates lie √(2p) apart on average, so a typical pair can close this gap.
    gap = radius * (2 * len(X)) ** 0.5
    group, count = rows.group, 3 * len(rows.e)
    assert group is not None  # rows of one group share covariates, so they have no kink
    ops = Parallel(count)
    marks = [
        jnp.where((rows.upper_margin > 0) | (rows.lower_margin > 0), rows.e, FAR),
        jnp.where(rows.upper_margin > 0, rows.upper_limit, FAR),
        jnp.where(rows.lower_margin > 0, rows.lower_limit, FAR),
    ]
    values = jnp.stack(marks, 1).ravel()
    strata = None if rows.stratum is None else jnp.repeat(rows.stratum, 3)
    mark = jnp.pad(_rough_order(values, strata), (0, _BAND))
    row, kind = lax.div(mark, jnp.int32(3)), lax.rem(mark, jnp.int32(3))
    value = take(values, mark)
    value = jnp.where((jnp.arange(len(mark)) < count) & (jnp.abs(value) < FAR / 2), value, jnp.nan)
    upper_margin, lower_margin = (
        to_float32(take(rows.upper_margin, row)),
        to_float32(take(rows.lower_margin, row)),
    )
    # A limit that meets a residual is a kink only if its margin is the pair's cap: an upper margin
    # must be at most the other row's lower margin (columns 2 and 3), and a lower margin must be
    # below the other's upper margin (columns 4 and 5). The fill values make the same comparisons
    # accept any two residuals and reject any two limits.
    columns = [
        value,
        take(group, row),
        jnp.where(kind == 0, 0, jnp.where(kind == 1, upper_margin, jnp.inf)),
        jnp.where(kind == 0, lower_margin, -1),
        jnp.where(kind == 2, lower_margin, jnp.inf),
        jnp.where(kind == 0, upper_margin, -1),
        jnp.zeros_like(row) if rows.stratum is None else take(rows.stratum, row),
        *(to_float32(take(column, row)) for column in (X if len(X) <= _FEW_COLUMNS else ())),
    ]

    def look(bit: Array, words: Array) -> Array:
        here = [v[:count] for v in columns]
        there = [
            lax.dynamic_slice_in_dim(v, bit + 1, count, allow_negative_indices=False)
            for v in columns
        ]
        caps = (here[2] <= there[3]) | (there[2] <= here[3])
        caps |= (here[4] < there[5]) | (there[4] < here[5])
        squares = [(a - b) ** 2 for a, b in zip(here[7:], there[7:], strict=True)]
        apart = sum(squares) / (2 * len(X)) if squares else 1
        kink = caps & ((there[0] - here[0]) ** 2 < gap**2 * apart)
        kink &= (there[1] != here[1]) & (there[6] == here[6])
        return words | (kink.astype(jnp.int32) << bit)

    words = short_loop(_BAND, look, jnp.zeros_like(row[:count]))
    before, slot = ops.cumsum(lax.population_count(words)), jnp.arange(capacity, dtype=jnp.int32)
    first = binary_search(before, ops.used, slot, inclusive=True) - 1
    second = first + 1 + _nth_highest_bit(take(words, first), slot - take(before, first) + 1)
    second = jnp.minimum(second, count - 1)
    # The pair's higher row is the one with the lower limit, or the one that meets an upper limit.
    kinds, one, other = (take(kind, first), take(kind, second)), take(row, first), take(row, second)
    turned = (kinds[0] == 1) | (kinds[1] == 2)
    high, low = jnp.where(turned, other, one), jnp.where(turned, one, other)
    return NearKinks(
        high, low, kinds[0] + kinds[1] == 0, take(before, jnp.int32(ops.used)), exhaustive=False
    )
