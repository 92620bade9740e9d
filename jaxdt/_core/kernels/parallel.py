"""Sorting, searching and dominance sums as operations on whole arrays.

These suit an accelerator, and they work under `jax.grad` and `jax.vmap`. `sequential` has the same
operations for a CPU core.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from ..sharding import vary_together
from .indexing import sortable, take


@dataclass(frozen=True)
class Parallel:
    """Operations on the first `used` entries of arrays. For this class, that is all of them."""

    used: Array | int

    def argsort(self, keys: Array, major: Array | None = None) -> Array:
        """The order of `keys`, by the whole numbers `major` first if there are any."""
        keys = lax.stop_gradient(keys)
        if keys.dtype != jnp.float64:
            return jnp.lexsort((keys,) if major is None else (keys, major)).astype(jnp.int32)

        bits = sortable(lax.bitcast_convert_type(keys, jnp.int64))
        parts = [bits & (2**32 - 1), bits >> 32]
        if major is not None:
            parts.append(major.astype(jnp.int64))
        index, digits = vary_together((jnp.arange(len(keys), dtype=jnp.int32), jnp.stack(parts)))
        return lax.scan(lambda *given: (refine_order(*given), None), index, digits)[0]

    def searchsorted(
        self, ordered: Array, queries: Array, inclusive: Array | bool, major: Array | None = None
    ) -> Array:
        """How many of `ordered` are below each query, or at it too if `inclusive`.

        `major` is a sorted key that comes first. The k-th query shares it with the k-th value.
        """
        return binary_search(ordered, self.used, queries, inclusive, major, major)

    def cumsum(self, values: Array) -> Array:
        """Prefix sums along the first axis, with a leading zero."""
        return jnp.cumulative_sum(values, axis=0, dtype=values.dtype, include_initial=True)

    def cummax(self, values: Array) -> Array:
        return lax.cummax(values)

    def scatter(self, places: Array, values: Array) -> Array:
        """Move each value to its place. `places` is a permutation."""
        return values.at[places].set(values, unique_indices=True, mode="promise_in_bounds")

    def dominance_sums(self, key: Array, load: Array, start: Array, bound: Array) -> Array:
        """For each query, the sum of ``load[k]`` over ``k >= start`` with ``key[k] < bound``.

        Keys, starts and bounds lie from 0 to `used`. This is a wavelet matrix, built and queried
        one bit at a time. The points are split stably on each bit, from the highest. A query
        follows the points that match its bound so far, and collects those that fall below it.
        """
        size = len(key)
        index = jnp.arange(size, dtype=jnp.int32)

        def split_on_bit(state: tuple[Array, ...], bit: Array) -> tuple[tuple[Array, ...], None]:
            key, load, start, stop, total = state
            low = (key >> bit) & 1 == 0
            lows = self.cumsum(low.astype(jnp.int32))
            source = self.scatter(jnp.where(low, lows[:-1], lows[-1] + index - lows[:-1]), index)
            key, load = take(key, source), take(load, source)
            sums = self.cumsum(load)
            first, last = take(lows, start), take(lows, stop)
            high = (bound >> bit) & 1 == 1
            total += jnp.where(high[:, None], take(sums, last) - take(sums, first), 0)
            start = jnp.where(high, lows[-1] + start - first, first)
            stop = jnp.where(high, lows[-1] + stop - last, last)
            return (key, load, start, stop, total), None

        stop = jnp.full_like(start, size)
        state: tuple[Array, ...] = key, load, start, stop, jnp.zeros_like(load)
        bits = jnp.arange(size.bit_length() - 1, -1, -1, dtype=jnp.int32)
        return lax.scan(split_on_bit, vary_together(state), bits)[0][-1]


def short_loop(count: int, body: Callable[[Array, Array], Array], state: Array) -> Array:
    """An accelerator fuses the unrolled steps into one kernel. A CPU compiles the loop faster."""
    run = partial(lax.fori_loop, 0, count, lambda k, state: body(jnp.int32(k), state))
    return lax.platform_dependent(state, cpu=run, default=partial(run, unroll=True))


def refine_order(order: Array, keys: Array) -> Array:
    """`order`, sorted stably by int64 `keys` of 32 bits, which have an entry for each index.

    XLA sorts one array of integers several times faster than it sorts keys with values. So each
    key carries its position in its lowest bits.
    """
    tagged = take(keys, order) << 31 | jnp.arange(len(order), dtype=jnp.int64)
    return take(order, (lax.sort(tagged, is_stable=False) & (2**31 - 1)).astype(jnp.int32))


def binary_search(
    ordered: Array,
    used: Array | int,
    queries: Array,
    inclusive: Array | bool,
    major: Array | None = None,
    query_major: Array | None = None,
) -> Array:
    """Search the first `used` of `ordered` for every query at once, with no branch."""
    ordered, queries = lax.stop_gradient((ordered, queries))

    def advance(step: Array, count: Array) -> Array:
        place = jnp.minimum(count + step, used) - 1
        value = take(ordered, place)
        passed = (value < queries) | (inclusive & (value == queries))
        if major is not None and query_major is not None:
            there = take(major, place)
            passed = jnp.where(there == query_major, passed, there < query_major)
        return jnp.where(passed, place + 1, count)

    first, zero = (
        jnp.int32(1) << (31 - lax.clz(jnp.int32(used))),
        jnp.zeros(queries.shape, jnp.int32),
    )
    if isinstance(used, int):  # with a known number of steps, an accelerator never waits
        zero = vary_together((zero, ordered, queries))[0]
        return short_loop(used.bit_length(), lambda k, count: advance(first >> k, count), zero)
    return lax.while_loop(lambda s: s[0] > 0, lambda s: (s[0] >> 1, advance(*s)), (first, zero))[1]
