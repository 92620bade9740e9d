"""The operations of `parallel` as scalar loops, for a program that is one CPU kernel.

These are the textbook algorithms: a radix sort, and a sweep over a tree of partial sums. They are
several times as fast there, and their loops stop at the last row in use, so padding costs little.

Within a loop's body an array is read only after it has been written, or as part of the write.
Otherwise XLA copies the whole array in every iteration.
"""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate

import jax.numpy as jnp
from jax import Array, lax

from .indexing import add_to_slice, get, loop, put, sortable, take
from .parallel import Parallel, binary_search

# Bits in a digit of the radix sort. Its table of counts then fits the first-level cache.
_DIGIT = 11
_DIGITS = -(-64 // _DIGIT)
# Queries that are searched for together, so that their reads overlap. It divides every size.
_BLOCK = 64
# The children of a node in the tree of partial sums. Their entries fill a few vector registers.
_CHILD_BITS = 3
_CHILDREN = 1 << _CHILD_BITS


def _accumulate(
    join: Callable[[Array, Array], Array], values: Array, count: Array | int, zero: int
) -> Array:
    def extend(k: Array, totals: Array) -> Array:
        return put(totals, k + 1, join(get(totals, k), get(values, k)))

    return loop(count, extend, jnp.full((len(values) + 1, *values.shape[1:]), zero, values.dtype))


class Sequential(Parallel):
    """The entries after the first `used` are padding. They keep their places, and add nothing."""

    def _counting_sort(self, digits: Array, values: Array, size: int, base: Array | int) -> Array:
        """`values` in the stable order of their `digits`, which are below ``base <= size``."""

        def count(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            counts, nth = state
            digit = get(digits, k)
            counts = put(counts, digit, get(counts, digit) + 1)
            return counts, put(nth, k, get(counts, digit) - 1)

        counts, nth = loop(self.used, count, (jnp.zeros(size, jnp.int32), jnp.zeros_like(digits)))
        return self.scatter(take(_accumulate(lax.add, counts, base, 0), digits) + nth, values)

    def argsort(self, keys: Array, major: Array | None = None) -> Array:
        bits = sortable(lax.bitcast_convert_type(keys, jnp.int64)) ^ jnp.iinfo(jnp.int64).min
        largest = jnp.int32(0) if major is None else major.max().astype(jnp.int32)
        last = _DIGITS + lax.div(31 + _DIGIT - lax.clz(largest), jnp.int32(_DIGIT))

        def refine(place: Array, order: Array) -> Array:
            word = bits
            if major is not None:
                word = jnp.where(place < _DIGITS, bits, major.astype(jnp.int64))
            shift = (lax.rem(place, jnp.int32(_DIGITS)) * _DIGIT).astype(jnp.int64)
            digits = lax.shift_right_logical(take(word, order), shift) & (2**_DIGIT - 1)
            return self._counting_sort(digits.astype(jnp.int32), order, 2**_DIGIT, 2**_DIGIT)

        index = jnp.arange(len(keys), dtype=jnp.int32)
        return loop(last, refine, index)

    def searchsorted(
        self, ordered: Array, queries: Array, inclusive: Array | bool, major: Array | None = None
    ) -> Array:
        blocks = queries.reshape(-1, _BLOCK)

        def search(k: Array, found: Array) -> Array:
            own = None if major is None else get(major.reshape(-1, _BLOCK), k)
            counts = binary_search(ordered, self.used, get(blocks, k), inclusive, major, own)
            return put(found, k, counts)

        count = lax.div(jnp.int32(self.used + _BLOCK - 1), jnp.int32(_BLOCK))
        return loop(count, search, jnp.zeros(blocks.shape, jnp.int32)).ravel()

    def cumsum(self, values: Array) -> Array:
        return _accumulate(lax.add, values, self.used, 0)

    def cummax(self, values: Array) -> Array:
        return _accumulate(lax.max, values, self.used, jnp.iinfo(jnp.int32).min)[1:]

    def scatter(self, places: Array, values: Array) -> Array:
        return loop(self.used, lambda k, moved: put(moved, get(places, k), get(values, k)), values)

    def dominance_sums(self, key: Array, load: Array, start: Array, bound: Array) -> Array:
        """Sweep from the last point to the first, and keep the loads so far in a tree by key.

        Each entry of the tree holds the total of the siblings before it. So a query reads one entry
        at each level, and an insertion adds to one node's entries at each level, as a vector.
        Unlike a Fenwick tree's, neither has a branch for the processor to mispredict.
        """
        size, used = len(key), jnp.int32(self.used)
        index = jnp.arange(size, dtype=jnp.int32)
        queries = self._counting_sort(used - start, index, size + 1, used + 1)

        # In the order of the sweep, so that its only scattered reads are from the tree.
        start, bound = take(start, queries), take(bound, queries)
        shifts = range(0, size.bit_length(), _CHILD_BITS)
        lengths = [((size >> shift) // _CHILDREN + 1) * _CHILDREN for shift in shifts]
        levels = list(zip(shifts, accumulate(lengths, initial=0), strict=False))
        siblings = jnp.arange(_CHILDREN, dtype=jnp.int32)[:, None]

        def insert(state: tuple[Array, Array]) -> tuple[Array, Array]:
            k, tree = state[0] - 1, state[1]
            for shift, offset in levels:
                entry = (get(key, k) >> shift) + offset
                first = entry & -_CHILDREN
                added = jnp.where(first + siblings > entry, get(load, k), 0)
                tree = add_to_slice(tree, first, added)
            return k, tree

        def answer(turn: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            k, tree = lax.while_loop(lambda s: s[0] > get(start, turn), insert, state[:2])
            parts = [get(tree, (get(bound, turn) >> shift) + offset) for shift, offset in levels]
            return k, tree, put(state[2], get(queries, turn), reduce(lax.add, parts))

        tree = jnp.zeros((sum(lengths), load.shape[1]), load.dtype)
        return loop(used, answer, (used, tree, jnp.zeros_like(load)))[2]
