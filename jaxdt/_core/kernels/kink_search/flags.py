"""The result of a search for kinks, and functions that turn words of bit flags into indices."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..indexing import loop, take
from ..parallel import Parallel

BITS = 32
# Up to this many blocks of words, comparing with all of them beats a binary search.
_FEW_BLOCKS = 512


class NearKinks(NamedTuple):
    """The two rows of each kink. At a concave one, ``e[high] - e[low]`` meets the pair's cap."""

    high: Array
    low: Array
    convex: Array
    found: Array  # how many cross the region, which may be more than these arrays hold
    exhaustive: Array | bool  # whether the search is sure to have overlooked none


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
        earlier = jnp.tri(len(totals), k=-1, dtype=jnp.int32)
        starts = (earlier * totals[None, :]).sum(1, dtype=jnp.int32)
        block = (starts[None, :] <= slot[:, None]).sum(1, dtype=jnp.int32) - 1
    else:
        starts = Parallel(len(totals)).cumsum(totals)[:-1]
        block = Parallel(len(starts)).searchsorted(starts, jnp.asarray(slot), inclusive=True) - 1
    nth = (slot - take(starts, block)).astype(jnp.float32)
    through = through.ravel()

    def find_word(k: Array, index: Array) -> Array:
        further = index + (BITS // 2 >> k)
        return jnp.where(take(through, further - 1) <= nth, further, index)

    index = loop(BITS.bit_length() - 1, find_word, block * BITS)
    after = (take(through, index) - nth).astype(jnp.int32)
    return index, nth_highest_bit(take(words, index), after), totals.sum()


def nth_highest_bit(words: Array, nth: Array) -> Array:
    """The place of each word's n-th set bit, counting from one at the top."""

    def halve(k: Array, bit: Array) -> Array:
        further = bit + (BITS // 2 >> k)
        set_above = lax.population_count(lax.shift_right_logical(words, further))
        return jnp.where(set_above >= nth, further, bit)

    return loop(BITS.bit_length() - 1, halve, jnp.zeros_like(words))
