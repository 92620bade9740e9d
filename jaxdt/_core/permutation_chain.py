"""Efron and Petrosian's statistic, and a Markov chain over the permutations that could be seen."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from .kernels import dense, pairs
from .kernels.indexing import take
from .kernels.pairs import Rows


def _concordance(i: Rows, j: Rows) -> Array:
    return pairs.inside(i, j) * jnp.sign(i.w - j.w)


def statistics(positions: Array, start: Array, stop: Array, x: Array) -> Array:
    """τ for each row of `positions`, which holds the rank of each data row's response.

    Ranks are whole numbers, so float32 holds them and each row's sum exactly.
    """
    upper_limit, lower_limit, x = (v.astype(jnp.float32) for v in (stop, start - 1, x))

    def one(ranks: Array) -> Array:
        rows = Rows(
            ranks.astype(jnp.float32), upper_limit, lower_limit, upper_limit, lower_limit, x, None
        )
        return dense.row_sums(_concordance, rows, len(x)).astype(jnp.int64).sum()

    each = partial(lax.map, one)
    cpu, default = partial(each, batch_size=8), partial(each, batch_size=256)
    return lax.platform_dependent(positions, cpu=cpu, default=default)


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
