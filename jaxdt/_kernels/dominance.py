"""Weighted counts of points in a quadrant, in O(n log n)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

# Ranks are split into groups of so many bits, and each group into strips of so many points. The
# strip is the root of the group, which balances the table against the sums within strips.
_GROUP_BITS, _STRIP = 14, 128
# Queries read their strips in this many turns, which keeps them in the cache.
_TURNS = 128


def running(values: Array, axis: int = 0) -> Array:
    """Prefix sums, with a leading zero."""
    return jnp.cumulative_sum(values, axis=axis, dtype=values.dtype, include_initial=True)


def take(values: Array, index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def both(
    function: Callable[..., Array], one: tuple[object, ...], other: tuple[object, ...]
) -> Array:
    """The results of two calls, stacked. As a loop, the function is compiled once."""
    stacked = jax.tree.map(lambda *v: jnp.stack(v), one, other)
    return lax.map(lambda arguments: function(*arguments), stacked)


def flip(bits: Array) -> Array:
    """Turn the bits of floats into integers that sort as the floats do, or back again."""
    kind = jnp.iinfo(bits.dtype)
    return bits ^ ((bits >> (kind.bits - 1)) & kind.max)


def reorder(order: Array, keys: Array) -> Array:
    """`order`, stably sorted by int64 `keys` of 32 bits, which have an entry for each index."""
    tagged = take(keys, order) << 31 | jnp.arange(len(order), dtype=jnp.int64)
    return take(order, (lax.sort(tagged, is_stable=False) & (2**31 - 1)).astype(jnp.int32))


def order_of(keys: Array, major: Array | None = None) -> Array:
    """An argsort, by the whole numbers `major` first if there are any.

    XLA sorts plain integers six times faster, so float64 goes a half at a time.
    """
    keys = lax.stop_gradient(keys)
    if keys.dtype != jnp.float64:
        order = jnp.argsort(keys, stable=False) if major is None else jnp.lexsort((keys, major))
        return order.astype(jnp.int32)
    bits = flip(lax.bitcast_convert_type(keys, jnp.int64))
    parts = [bits & (2**32 - 1), bits >> 32] + ([] if major is None else [major.astype(jnp.int64)])
    index = jnp.arange(len(keys), dtype=jnp.int32)
    return lax.scan(lambda order, part: (reorder(order, part), None), index, jnp.stack(parts))[0]


def position(
    ordered: Array, queries: Array, *, inclusive: Array | bool, major: Array | None = None
) -> Array:
    """How many of `ordered` are below each query, or at it too if `inclusive`.

    `major` is a sorted key that comes first, and that the k-th query shares with the k-th value.
    """
    ordered, queries = lax.stop_gradient((ordered, queries))
    size = len(ordered)
    bits = size.bit_length()

    def halve(k: Array, count: Array) -> Array:
        further = count + (jnp.int32(1) << (bits - 1 - k).astype(jnp.int32))
        place = jnp.minimum(further, size) - 1
        value = take(ordered, place)
        passed = (value < queries) | (inclusive & (value == queries))
        if major is not None:
            passed = jnp.where(take(major, place) == major, passed, take(major, place) < major)
        return jnp.where(passed & (further <= size), further, count)

    return lax.fori_loop(0, bits, halve, jnp.zeros(queries.shape, jnp.int32))


def _strip_sums(key: Array, load: Array, stop: Array, bound: Array) -> Array:
    """The load from the start of each query's strip up to `stop`, where ``key < bound``."""
    strips = [column.reshape(-1, _STRIP) for column in (key, *load.T)]
    place = jnp.arange(_STRIP, dtype=jnp.int32)

    @jax.checkpoint
    def turn(queries: Array) -> Array:
        stop, bound = queries[:, :, None]
        # Fused with the sums, the reads would not be vectorised.
        keys, *loads = lax.optimization_barrier([take(v, stop[:, 0] // _STRIP) for v in strips])
        counted = (place < stop % _STRIP) & (keys < bound)
        return jnp.stack([jnp.where(counted, v, 0).sum(1) for v in loads], 1)

    each = max(-(-len(stop) // _TURNS), 64)
    queries = jnp.pad(jnp.stack([stop, bound]), ((0, 0), (0, -len(stop) % each)))
    sums = lax.map(turn, queries.reshape(2, -1, each).swapaxes(0, 1))
    return sums.reshape(-1, load.shape[1])[: len(stop)]


def _group_sums(
    rank: Array, load: Array, start: Array, length: Array, bound: Array, group: int
) -> Array:
    """Quadrant sums within the groups at `start`, whose points each have the ranks 0 … group-1.

    A table holds the sums over whole strips. That leaves part of one strip of positions, and part
    of one strip of ranks.
    """
    side, index = group // _STRIP, jnp.arange(len(rank), dtype=jnp.int32)
    cells = jnp.zeros((len(rank) // _STRIP * side, load.shape[1]), load.dtype)
    cells = cells.at[index // _STRIP * side + rank // _STRIP].add(load, mode="promise_in_bounds")
    table = running(running(cells.reshape(-1, side, side, load.shape[1]), 1), 2)
    whole = table[start // group, length // _STRIP, bound // _STRIP]
    by_rank = inverse(index - index % group + rank)
    passed = start + length - length % _STRIP
    positions = rank, load, (start + length) % len(rank), bound
    ranks = by_rank, take(load, by_rank), start + bound, passed
    return whole + both(_strip_sums, positions, ranks).sum(0)


def quadrant_sums(rank: Array, load: Array, length: Array, bound: Array) -> Array:
    """For each query, the sum of ``load[k]`` over ``k < length`` with ``rank[k] < bound``.

    `rank` is a permutation of 0 … n-1. Its high bits go through a wavelet matrix, built and queried
    a bit at a time: points are stably split on each bit, from the highest, and a query follows the
    points that match its bound so far, collecting those that fall below it. That leaves each query
    in a group of fixed size, which takes constant time.
    """
    size = len(rank)
    group = min(2**_GROUP_BITS, (size // _STRIP + 1) * _STRIP)
    index = jnp.arange((size // group + 1) * group, dtype=jnp.int32)
    rank = jnp.concatenate([rank, index[size:]])
    load = jnp.pad(load, ((0, len(index) - size), (0, 0)))

    def level(state: tuple[Array, ...], bit: Array) -> tuple[tuple[Array, ...], None]:
        rank, load, start, stop, total = state
        low = (rank >> bit) & 1 == 0
        lows = running(low.astype(jnp.int32))
        source = inverse(jnp.where(low, lows[:-1], lows[-1] + index - lows[:-1]))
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
    if len(bits := jnp.arange(size.bit_length() - 1, _GROUP_BITS - 1, -1, dtype=jnp.int32)):
        state = lax.scan(level, state, bits)[0]
    rank, load, start, stop, total = state
    return total + _group_sums(rank % group, load, start, stop - start, bound % group, group)


def inverse(order: Array) -> Array:
    index = jnp.arange(len(order), dtype=jnp.int32)
    return index.at[order].set(index, unique_indices=True, mode="promise_in_bounds")
