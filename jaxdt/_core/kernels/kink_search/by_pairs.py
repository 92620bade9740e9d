"""Flag the pairs near a kink a few columns at a time, with array operations alone."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..dense import BLOCK
from ..indexing import take
from ..pairs import FAR, Rows, lesser, to_float32
from .flags import BITS, NearKinks, set_bits


def by_pairs(rows: Rows, X: Array, group: Array, gap: Array, capacity: int) -> NearKinks:
    """Flag ordered pairs. Where both of a pair's kinks are near, the nearer is listed."""
    p, size = X.shape
    layers = -(-size // BITS)
    e, upper_margin, lower_margin, close = (
        to_float32(v) for v in (rows.e, rows.upper_margin, rows.lower_margin, gap**2)
    )
    # The product of these two gives squared distances, which average one for whitened covariates.
    square, one = (X * X).sum(0, keepdims=True), jnp.ones((1, size), X.dtype)
    left = to_float32(jnp.concatenate([-2 * X, square, one]).T / (2 * p))
    right = to_float32(jnp.concatenate([X, one, square]))

    def in_blocks(values: Array, fill: float) -> Array:
        padded = jnp.pad(values, ((0, layers * BITS - size), (0, 0)), constant_values=fill)
        return padded.reshape(-1, BLOCK, layers, values.shape[1])

    partners = [
        in_blocks(v[:, None], fill) for v, fill in ((e, FAR), (upper_margin, 0), (group, 0))
    ]
    if rows.stratum is not None:
        partners.append(in_blocks(rows.stratum[:, None], 0))

    @jax.jit  # so that it is traced once
    def flag(
        words: Array, e_j: Array, upper_margin_j: Array, group_j: Array, *rest: Array
    ) -> Array:
        d, limit = e[None, :] - e_j, close * rest[-1]
        if rows.stratum is not None:
            limit = jnp.where(rows.stratum[None, :] == rest[0], limit, 0)
        concave = ((d - lesser(upper_margin_j, lower_margin[None, :])) ** 2 < limit) & (
            group != group_j
        )
        convex = (d**2 < limit) & (group < group_j)
        return jnp.where(convex | concave, 2 * words + 1, 2 * words)

    def flag_block(words: Array, block: list[Array]) -> tuple[Array, None]:
        block = [*block[:-1], block[-1] @ right]
        for u in range(BLOCK):
            words = flag(words, *(lax.index_in_dim(v, u, keepdims=False) for v in block))
        return words, None

    blank = jnp.zeros((layers, size), jnp.int32)
    words, _ = lax.scan(flag_block, blank, [*partners, in_blocks(left, 0)])
    index, bit, count = set_bits(words.ravel(), capacity)
    high = lax.rem(index, jnp.int32(size))
    low = jnp.minimum((BITS - 1 - bit) * layers + lax.div(index, jnp.int32(size)), size - 1)
    d = take(rows.e, high) - take(rows.e, low)
    cap = jnp.minimum(take(rows.upper_margin, low), take(rows.lower_margin, high))
    convex = (take(group, high) < take(group, low)) & ((2 * d <= cap) | (cap == 0))
    return NearKinks(high, low, convex, count, exhaustive=False)
