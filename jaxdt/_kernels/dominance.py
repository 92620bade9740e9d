"""Weighted counts of points in a quadrant, in O(n log n)."""

import jax.numpy as jnp
from jax import Array, lax


def running(values: Array) -> Array:
    """Prefix sums along the first axis, with a leading zero."""
    return jnp.concatenate([jnp.zeros_like(values[:1]), jnp.cumsum(values, 0, dtype=values.dtype)])


def take(values: Array, index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def order_of(keys: Array) -> Array:
    return jnp.argsort(lax.stop_gradient(keys), stable=False).astype(jnp.int32)


def position(ordered: Array, queries: Array, *, inclusive: bool) -> Array:
    """How many of `ordered` are below each query, or at it too if `inclusive`."""
    ordered, queries = lax.stop_gradient((ordered, queries))
    size = len(ordered)
    bits = size.bit_length()

    def halve(k: Array, count: Array) -> Array:
        further = count + (jnp.int32(1) << (bits - 1 - k).astype(jnp.int32))
        value = take(ordered, jnp.minimum(further, size) - 1)
        passed = value <= queries if inclusive else value < queries
        return jnp.where(passed & (further <= size), further, count)

    return lax.fori_loop(0, bits, halve, jnp.zeros(queries.shape, jnp.int32))


def quadrant_sums(rank: Array, load: Array, length: Array, bound: Array) -> Array:
    """For each query, the sum of ``load[k]`` over ``k < length`` with ``rank[k] < bound``.

    `rank` is a permutation of 0 … n-1. This is a wavelet matrix, built and queried a bit at a
    time: points are stably split on each bit of their rank, from the highest, and a query follows
    the points that match its bound so far, collecting those that fall below it.
    """
    size = len(rank)
    bits = size.bit_length()
    index = jnp.arange(size, dtype=jnp.int32)

    def level(state: tuple[Array, ...], bit: Array) -> tuple[tuple[Array, ...], None]:
        rank, load, start, stop, total = state
        low = (rank >> bit) & 1 == 0
        lows = running(low.astype(jnp.int32))
        target = jnp.where(low, lows[:-1], lows[-1] + index - lows[:-1])
        source = index.at[target].set(index, unique_indices=True, mode="promise_in_bounds")
        rank, load = take(rank, source), take(load, source)
        sums = running(load)
        first, last = take(lows, start), take(lows, stop)
        high = (bound >> bit) & 1 == 1
        total += jnp.where(high[:, None], take(sums, last) - take(sums, first), 0)
        start = jnp.where(high, lows[-1] + start - first, first)
        stop = jnp.where(high, lows[-1] + stop - last, last)
        return (rank, load, start, stop, total), None

    total = jnp.zeros((len(length), load.shape[1]), load.dtype)
    state: tuple[Array, ...] = (rank, load, jnp.zeros_like(length), length, total)
    return lax.scan(level, state, jnp.arange(bits - 1, -1, -1, dtype=jnp.int32))[0][-1]


def inverse(order: Array) -> Array:
    index = jnp.arange(len(order), dtype=jnp.int32)
    return index.at[order].set(index, unique_indices=True, mode="promise_in_bounds")
