"""Find every kink that crosses the trust region, in a program that is one CPU kernel.

Vector operations set a bit for each such kink, and a scalar loop then collects the set bits.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..indexing import get, put, take
from ..pairs import FAR, Rows, lesser, to_float32
from ..tiles import SIDE, strip, strips
from .result import NearKinks

# A pair has three kinks, so a 32-bit word holds the flags of one position in this many tiles.
_TILES_A_WORD = 10
# The region is widened by this share, so that float32 cannot lose a kink at its edge.
_WIDENING = 0.05


def _highest(word: Array) -> tuple[Array, Array]:
    """The highest set bit, and the word without it."""
    bit = 31 - lax.clz(word)
    return bit, word ^ (1 << bit)


def by_tiles(rows: Rows, X: Array, radius: Array, capacity: int, used: Array) -> NearKinks:
    zero, places = jnp.int32(0), np.arange(SIDE, dtype=np.int32)
    down, across = (jnp.asarray(v, jnp.int32) for v in np.tril_indices(len(rows.e) // SIDE))
    tile_count = strips(used) * (strips(used) + 1) >> 1
    # A margin of zero gives no concave kink.
    margins = [
        jnp.where(margin > 0, margin, FAR) for margin in (rows.upper_margin, rows.lower_margin)
    ]
    strata = [] if rows.stratum is None else [rows.stratum]
    columns = to_float32(jnp.vstack([rows.e, *margins, X, *strata]))

    # float32 changes a gap by `rounding` at most, and (a + b)² ≤ (1 + m) a² + (1 + 1/m) b².
    real = jnp.arange(len(rows.e)) < used
    rounding = 4 * np.finfo(np.float32).eps * jnp.where(real, jnp.abs(rows.e), 0).max()
    exhaustive = rounding < _WIDENING * radius
    squared = to_float32((1 + _WIDENING) * radius**2)
    least = to_float32(jnp.where(exhaustive, (1 + 1 / _WIDENING) * rounding**2, 0))

    def flag(tile: Array, words: Array) -> Array:
        i = strip(columns, get(down, tile))[:, :, None]
        j = strip(columns, get(across, tile))[:, None, :]
        apart = sum((i[k] - j[k]) ** 2 for k in range(3, 3 + len(X)))
        if strata:
            apart = jnp.where(i[-1] == j[-1], apart, 0)
        limit, d = jnp.where(apart > 0, squared * apart + least, 0), i[0] - j[0]
        gaps = d, d - lesser(j[1], i[2]), d + lesser(i[1], j[2])
        words <<= 3
        for kind, gap in enumerate(gaps):
            words |= jnp.where(gap * gap < limit, jnp.int32(1 << kind), 0)
        return words

    def collect(turn: Array, listed: tuple[Array, Array]) -> tuple[Array, Array]:
        first = turn * _TILES_A_WORD
        stop = jnp.minimum(first + _TILES_A_WORD, tile_count)
        words = lax.fori_loop(first, stop, flag, jnp.zeros((SIDE, SIDE), jnp.int32))
        busy = jnp.where(words != 0, 1 << places, 0).sum(1, dtype=jnp.int32)
        words = words.ravel()

        def note(state: tuple[Array, ...]) -> tuple[Array, ...]:
            """Record one set bit. The state has the bits left of the rows, a row and a word."""
            rows_left, row, row_left, place, word, entries, count = state
            next_row, rest = _highest(rows_left)
            moves_down = (row_left | word) == 0
            row, rows_left = (
                jnp.where(moves_down, next_row, row),
                jnp.where(moves_down, rest, rows_left),
            )
            row_left = jnp.where(moves_down, get(busy, row), row_left)
            next_place, rest = _highest(row_left)
            place, row_left = (
                jnp.where(word == 0, next_place, place),
                jnp.where(word == 0, rest, row_left),
            )
            bit, word = _highest(jnp.where(word == 0, get(words, row * SIDE + place), word))
            back = lax.div(bit, jnp.int32(3))
            tile = stop - 1 - back
            entry = ((tile * SIDE + row) * SIDE + place) * 4 + bit - 3 * back
            entries = put(entries, count, entry)
            # A tile on the diagonal meets each of its pairs twice.
            counts = (get(down, tile) != get(across, tile)) | (row > place)
            return rows_left, row, row_left, place, word, entries, count + counts

        busy_rows = jnp.where(busy != 0, 1 << places, 0).sum(dtype=jnp.int32)
        start: tuple[Array, ...] = (busy_rows, zero, zero, zero, zero, *listed)
        *_, entries, count = lax.while_loop(lambda s: (s[0] | s[2] | s[4]) != 0, note, start)
        return entries, count

    turns = lax.div(tile_count + _TILES_A_WORD - 1, jnp.int32(_TILES_A_WORD))
    # What does not fit is written to one spare entry.
    entries, count = lax.fori_loop(zero, turns, collect, (jnp.zeros(capacity + 1, jnp.int32), zero))
    entries = entries[:capacity]
    tile, kind = lax.div(entries, jnp.int32(4 * SIDE**2)), entries & 3
    i = take(down, tile) * SIDE + (lax.div(entries, jnp.int32(4 * SIDE)) & SIDE - 1)
    j = take(across, tile) * SIDE + (entries >> 2 & SIDE - 1)
    return NearKinks(
        jnp.where(kind == 2, j, i), jnp.where(kind == 2, i, j), kind == 0, count, exhaustive
    )
