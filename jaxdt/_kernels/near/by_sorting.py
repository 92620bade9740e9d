"""Find the pairs near a kink among neighbours in sorted order, in O(n log n)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..dominance import flip, reorder, take
from ..pairs import FAR, Rows, single
from .bits import Near, set_bits

# How many places apart a kink's two marks can be. A list has fewer kinks than there are marks, so
# nearly all are next to each other.
_BAND = 8
# With more covariates than this, all pairs are about equally far apart.
_FEW_COLUMNS = 8


def _sort_marks(marks: Array) -> tuple[Array, Array]:
    """Sort float64 marks, with their indices riding in the lowest bits of the keys.

    XLA sorts one array of integers several times faster than it sorts keys with values.
    """
    low = (1 << (len(marks) - 1).bit_length()) - 1
    keys = flip(lax.bitcast_convert_type(marks, jnp.int64)) & ~low
    keys = lax.sort(keys | jnp.arange(len(marks), dtype=jnp.int64), is_stable=False)
    return lax.bitcast_convert_type(flip(keys & ~low), jnp.float64), (keys & low).astype(jnp.int32)


def by_sorting(rows: Rows, X: Array, group: Array, gap: Array, capacity: int) -> Near:
    """Sort residuals and limits together, which makes each kink a pair of near neighbours."""
    size = len(rows.e)
    marks = [
        jnp.where((rows.above > 0) | (rows.below > 0), rows.e, FAR),
        jnp.where(rows.above > 0, rows.top, FAR),
        jnp.where(rows.below > 0, rows.bottom, FAR),
    ]
    value, mark = _sort_marks(jnp.clip(jnp.concatenate(marks), -FAR, FAR))
    if rows.stratum is not None:
        keys = take(rows.stratum, mark % size).astype(jnp.int64)
        order = reorder(jnp.arange(3 * size, dtype=jnp.int32), keys)
        value, mark = take(value, order), take(mark, order)
    kind, row = mark // size, mark % size
    strata = None if rows.stratum is None else take(rows.stratum, row)
    above, below = take(single(rows.above), row), take(single(rows.below), row)
    # A limit caps a pair if its room is the smaller of the two: "need <= offer" for a top, and
    # "need < offer" for a bottom. A residual needs nothing and a limit offers nothing, so the one
    # test also admits two residuals and rejects two limits.
    here = [
        jnp.where(jnp.abs(value) < FAR / 2, value, jnp.nan),
        take(group, row),
        jnp.where(kind == 0, 0, jnp.where(kind == 1, above, jnp.inf)),
        jnp.where(kind == 0, below, -1),
        jnp.where(kind == 2, below, jnp.inf),
        jnp.where(kind == 0, above, -1),
        *(take(single(column), row) for column in (X if len(X) <= _FEW_COLUMNS else ())),
    ]

    def look(bit: Array, state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        words, there = state[0], jax.tree.map(lambda v: jnp.roll(v, -1), state[1])
        caps = (here[2] <= there[3]) | (there[2] <= here[3])
        caps |= (here[4] < there[5]) | (there[4] < here[5])
        between = there[0] - here[0]
        squares = [(a - b) ** 2 for a, b in zip(here[6:], there[6:], strict=True)]
        apart = sum(squares) / (2 * len(X)) if squares else 1
        kink = caps & (between >= 0) & (between**2 < gap**2 * apart) & (there[1] != here[1])
        if strata is not None:
            kink &= strata == jnp.roll(strata, -1 - bit)
        return words | (kink.astype(jnp.int32) << bit), there

    blank = jnp.zeros(3 * size, jnp.int32)
    words, _ = lax.fori_loop(jnp.int32(0), jnp.int32(_BAND), look, (blank, here))
    first, bit, count = set_bits(words, capacity)
    one, other = take(mark, first % (3 * size)), take(mark, (first + 1 + bit) % (3 * size))
    plain, limit = jnp.minimum(one, other) % size, jnp.maximum(one, other)
    bottom = limit >= 2 * size
    high, low = jnp.where(bottom, limit % size, plain), jnp.where(bottom, plain, limit % size)
    return Near(high, low, limit < size, count, thorough=False)
