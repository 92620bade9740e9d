"""A list of kinks, and the way from words of flags to it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..dominance import position, running, take

BITS = 32
# Up to this many blocks of words, comparing with all of them beats a binary search.
_FEW_BLOCKS = 512


class Near(NamedTuple):
    """A concave kink is where ``e[high] - e[low]`` meets its cap."""

    high: Array
    low: Array
    convex: Array
    found: Array  # how many cut the ball, which may be more than the list holds
    thorough: Array | bool  # none was overlooked, so the list is complete if they all fit


def set_bits(words: Array, capacity: int) -> tuple[Array, Array, Array]:
    """The word and bit of the first `capacity` set bits, and how many are set in all.

    XLA's prefix sums and scatters are slow on a CPU, so the sums within blocks of words are a
    matrix product, and each slot of the list searches for its bit.
    """
    words = jnp.pad(words, (0, -len(words) % BITS))
    counts = lax.population_count(words).astype(jnp.float32).reshape(-1, BITS)
    through = counts @ np.triu(np.ones((BITS, BITS), np.float32))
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
        further = index + (BITS // 2 >> k)
        return jnp.where(take(through, further - 1) <= nth, further, index)

    steps = jnp.int32(0), jnp.int32(BITS.bit_length() - 1)
    index = lax.fori_loop(*steps, find_word, block * BITS)
    word = take(words, index)
    after = (take(through, index) - nth).astype(jnp.int32)  # set bits from the one sought upward

    def find_bit(k: Array, bit: Array) -> Array:
        further = bit + (BITS // 2 >> k)
        return jnp.where(
            lax.population_count(lax.shift_right_logical(word, further)) >= after, further, bit
        )

    return index, lax.fori_loop(*steps, find_bit, jnp.zeros_like(index)), totals.sum()
