"""Efron and Petrosian's statistic, and a Markov chain over the permutations that could be seen."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .kernels.indexing import loop, take

# Distances between rows that are summed in one step. It divides half of every padded size.
_AT_ONCE = 4


def statistics(positions: Array, start: Array, stop: Array, x: Array) -> Array:
    """τ for each column of `positions`, which holds the rank of each row's response.

    With the rows in a circle, those up to halfway round from each row give every pair once.
    """
    size, index = len(x), jnp.arange(len(x))[:, None]
    here = [v.astype(jnp.int16).reshape(size, -1) for v in (positions, start, stop, x)]
    twice = [jnp.concatenate([v, v]) for v in here]

    def concordance(k: Array) -> Array:
        there = (lax.dynamic_slice_in_dim(v, k, size, allow_negative_indices=False) for v in twice)
        (a, b), starts, stops, (u, v) = zip(here, there, strict=True)
        fits = (jnp.minimum(a, b) >= jnp.maximum(*starts)) & (
            jnp.maximum(a, b) < jnp.minimum(*stops)
        )
        once = (2 * k < size) | (index < k)
        return jnp.where(fits, jnp.clip(a - b, -1, 1) * jnp.where(once, jnp.sign(u - v), 0), 0)

    def add(step: Array, total: Array) -> Array:
        return sum((concordance(_AT_ONCE * step + k + 1) for k in range(_AT_ONCE)), total)

    return loop(size // 2 // _AT_ONCE, add, jnp.zeros_like(here[0])).sum(0, dtype=jnp.int64)


def shuffle(positions: Array, start: Array, stop: Array, partners: Array, seed: Array) -> Array:
    """Run a chain for each column of `positions`, through one sweep for each row of `partners`.

    A sweep pairs the rows off. Each pair swaps responses on the toss of a coin, if both stay in
    their windows. That is symmetric, so observable permutations all stay equally likely.
    """
    # The generator is named in full, so that none of JAX's settings changes the draws.
    key = jax.random.wrap_key_data(jnp.array([0, seed], jnp.uint32), impl="threefry2x32")
    size, chains = positions.shape
    bits = jnp.uint16(1) << jnp.arange(8, dtype=jnp.uint16)[:, None]

    def sweep(
        state: tuple[Array, Array], given: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], None]:
        (positions, other), (partner, following, key) = state, given
        coins = jax.random.bits(key, (size, 1, chains // 8), jnp.uint8).astype(jnp.uint16)
        heads = (coins ^ take(coins, partner)) & bits != 0  # one fair toss for the two of them
        low = jnp.maximum(start, take(start, partner)).astype(positions.dtype)[:, None, None]
        high = jnp.minimum(stop, take(stop, partner)).astype(positions.dtype)[:, None, None]
        fits = (jnp.minimum(positions, other) >= low) & (jnp.maximum(positions, other) < high)
        positions = jnp.where(heads & fits, other, positions)
        # Fetching for the next sweep here keeps the gather out of the loop that XLA vectorises.
        return (positions, take(positions, following)), None

    positions = positions.astype(jnp.int16).reshape(size, 8, -1)
    steps: tuple[Array, ...] = (
        partners,
        jnp.roll(partners, -1, 0),
        jax.random.split(key, len(partners)),
    )
    return lax.scan(sweep, (positions, take(positions, partners[0])), steps)[0][0].reshape(
        size, chains
    )
