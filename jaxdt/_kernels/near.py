"""List the kinks of the loss that lie within a given reach of the current residuals.

A pair has a convex kink where its residuals tie, and a concave one where their gap meets its cap.
Candidates are flagged as bits of words, and the set bits are then gathered into a fixed list.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .dense import BLOCK
from .dominance import flip, position, running, take
from .pairs import Rows, lesser
from .sums import Form

_BITS = 32
# Up to this many blocks of words, comparing with all of them beats a binary search.
_FEW_BLOCKS = 512
# How many places apart a kink's two marks can be in sorted order.
_BAND = 8
# With more covariates than this, all pairs are about equally far apart.
_FEW_COLUMNS = 8
# Rows above which sorting lists the kinks faster than a pass over the pairs.
_SORT_ABOVE = 1280
_FAR = float(jnp.finfo(jnp.float32).max) / 4


class Near(NamedTuple):
    """A list of kinks. A concave one is where ``e[high] - e[low]`` meets its cap."""

    high: Array
    low: Array
    convex: Array
    valid: Array
    in_reach: Array  # how many there are, which may be more than the list holds


def _set_bits(words: Array, capacity: int) -> tuple[Array, Array, Array]:
    """The word and bit of the first `capacity` set bits, and how many are set in all.

    XLA's prefix sums and scatters are slow on a CPU, so the sums within blocks of words are a
    matrix product, and each slot of the list searches for its bit.
    """
    counts = lax.population_count(words).astype(jnp.float32).reshape(-1, _BITS)
    through = counts @ np.triu(np.ones((_BITS, _BITS), np.float32))
    totals, slot = counts.sum(1).astype(jnp.int32), np.arange(capacity, dtype=np.int32)
    if len(totals) <= _FEW_BLOCKS:
        earlier = np.tri(len(totals), k=-1, dtype=np.int32)
        starts = (earlier * totals[None, :]).sum(1, dtype=jnp.int32)
        block = (starts[None, :] <= slot[:, None]).sum(1, dtype=jnp.int32) - 1
    else:
        starts = running(totals)[:-1]
        block = position(starts, jnp.asarray(slot), inclusive=True) - 1
    nth = (slot - take(starts, block)).astype(jnp.float32)
    through = through.ravel()

    def find_word(k: Array, index: Array) -> Array:
        further = index + (_BITS // 2 >> k)
        return jnp.where(take(through, further - 1) <= nth, further, index)

    steps = jnp.int32(0), jnp.int32(_BITS.bit_length() - 1)
    index = lax.fori_loop(*steps, find_word, block * _BITS)
    word = take(words, index)
    after = (take(through, index) - nth).astype(jnp.int32)  # set bits from the one sought upward

    def find_bit(k: Array, bit: Array) -> Array:
        further = bit + (_BITS // 2 >> k)
        return jnp.where(
            lax.population_count(lax.shift_right_logical(word, further)) >= after, further, bit
        )

    return index, lax.fori_loop(*steps, find_bit, jnp.zeros_like(index)), totals.sum()


def _single(values: Array) -> Array:
    return jnp.clip(values, -_FAR, _FAR).astype(jnp.float32)


def _by_pairs(rows: Rows, X: Array, group: Array, reach: Array, capacity: int) -> Near:
    """Flag ordered pairs. Where both of a pair's kinks are in reach, the nearer is listed."""
    p, size = X.shape
    layers = -(-size // _BITS)
    e, above, below, close = (_single(v) for v in (rows.e, rows.above, rows.below, reach**2))
    # The product of these two gives squared distances, which average one for whitened covariates.
    square, one = (X * X).sum(0, keepdims=True), jnp.ones((1, size))
    left = _single(jnp.concatenate([-2 * X, square, one]).T / (2 * p))
    right = _single(jnp.concatenate([X, one, square]))

    def in_blocks(values: Array, fill: float) -> Array:
        padded = jnp.pad(values, ((0, layers * _BITS - size), (0, 0)), constant_values=fill)
        return padded.reshape(-1, BLOCK, layers, values.shape[1])

    partners = [in_blocks(v[:, None], fill) for v, fill in ((e, _FAR), (above, 0), (group, 0))]

    @jax.jit  # so that it is traced once
    def flag(words: Array, e_j: Array, above_j: Array, group_j: Array, apart: Array) -> Array:
        d, limit = e[None, :] - e_j, close * apart
        concave = ((d - lesser(above_j, below[None, :])) ** 2 < limit) & (group != group_j)
        convex = (d**2 < limit) & (group < group_j)
        return jnp.where(convex | concave, 2 * words + 1, 2 * words)

    def flag_block(words: Array, block: list[Array]) -> tuple[Array, None]:
        block = [*block[:-1], block[-1] @ right]
        for u in range(BLOCK):
            words = flag(words, *(lax.index_in_dim(v, u, keepdims=False) for v in block))
        return words, None

    blank = jnp.zeros((layers, size), jnp.int32)
    words, _ = lax.scan(flag_block, blank, [*partners, in_blocks(left, 0)])
    index, bit, count = _set_bits(words.ravel(), capacity)
    high = lax.rem(index, jnp.int32(size))
    low = jnp.minimum((_BITS - 1 - bit) * layers + lax.div(index, jnp.int32(size)), size - 1)
    d = take(rows.e, high) - take(rows.e, low)
    cap = jnp.minimum(take(rows.above, low), take(rows.below, high))
    convex = (take(group, high) < take(group, low)) & ((2 * d <= cap) | (cap == 0))
    return Near(high, low, convex, jnp.arange(capacity) < count, count)


def _sort_marks(marks: Array) -> tuple[Array, Array]:
    """Sort float64 marks, with their indices riding in the lowest bits of the keys.

    XLA sorts one array of integers several times faster than it sorts keys with values.
    """
    low = (1 << (len(marks) - 1).bit_length()) - 1
    keys = flip(lax.bitcast_convert_type(marks, jnp.int64)) & ~low
    keys = lax.sort(keys | jnp.arange(len(marks), dtype=jnp.int64), is_stable=False)
    return lax.bitcast_convert_type(flip(keys & ~low), jnp.float64), (keys & low).astype(jnp.int32)


def _by_sorting(rows: Rows, X: Array, group: Array, reach: Array, capacity: int) -> Near:
    """Sort residuals and limits together, which makes each kink a pair of near neighbours."""
    size = len(rows.e)
    marks = [
        jnp.where((rows.above > 0) | (rows.below > 0), rows.e, _FAR),
        jnp.where(rows.above > 0, rows.top, _FAR),
        jnp.where(rows.below > 0, rows.bottom, _FAR),
    ]
    value, mark = _sort_marks(jnp.clip(jnp.concatenate(marks), -_FAR, _FAR))
    kind, row = mark // size, mark % size
    above, below = take(_single(rows.above), row), take(_single(rows.below), row)
    # A limit caps a pair if its room is the smaller of the two: "need <= offer" for a top, and
    # "need < offer" for a bottom. A residual needs nothing and a limit offers nothing, so the one
    # test also admits two residuals and rejects two limits.
    here = [
        jnp.where(jnp.abs(value) < _FAR / 2, value, jnp.nan),
        take(group, row),
        jnp.where(kind == 0, 0, jnp.where(kind == 1, above, jnp.inf)),
        jnp.where(kind == 0, below, -1),
        jnp.where(kind == 2, below, jnp.inf),
        jnp.where(kind == 0, above, -1),
        *(take(_single(column), row) for column in (X if len(X) <= _FEW_COLUMNS else ())),
    ]

    def look(bit: Array, state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        words, there = state[0], jax.tree.map(lambda v: jnp.roll(v, -1), state[1])
        caps = (here[2] <= there[3]) | (there[2] <= here[3])
        caps |= (here[4] < there[5]) | (there[4] < here[5])
        gap = there[0] - here[0]
        squares = [(a - b) ** 2 for a, b in zip(here[6:], there[6:], strict=True)]
        apart = sum(squares) / (2 * len(X)) if squares else 1
        kink = caps & (gap >= 0) & (gap**2 < reach**2 * apart) & (there[1] != here[1])
        return words | (kink.astype(jnp.int32) << bit), there

    blank = jnp.zeros(3 * size, jnp.int32)
    words, _ = lax.fori_loop(jnp.int32(0), jnp.int32(_BAND), look, (blank, here))
    first, bit, count = _set_bits(jnp.pad(words, (0, -len(words) % _BITS)), capacity)
    one, other = take(mark, first % (3 * size)), take(mark, (first + 1 + bit) % (3 * size))
    plain, limit = jnp.minimum(one, other) % size, jnp.maximum(one, other)
    bottom = limit >= 2 * size
    high, low = jnp.where(bottom, limit % size, plain), jnp.where(bottom, plain, limit % size)
    return Near(high, low, limit < size, jnp.arange(capacity) < count, count)


def near_kinks(rows: Rows, X: Array, group: Array, reach: Array, capacity: int, form: Form) -> Near:
    """List up to `capacity` kinks. Rows of a `group` share covariates, so theirs never move.

    A pair's reach is in proportion to the distance between its covariates, since that is how fast
    a step can close its gap. So the list covers a ball of coefficients, of radius reach / √(2p).

    The list may miss some. That costs time but not exactness, since the certificate sums all pairs.
    """
    find = _by_sorting if form == "ranked" or len(rows.e) > _SORT_ABOVE else _by_pairs
    return find(rows, X, group, reach, capacity)
