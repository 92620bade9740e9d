"""Array indexing without the checks that JAX adds by default, which slow a compiled loop."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax

T = TypeVar("T")


def take(values: Array, index: Array) -> Array:
    """``values[index]``, for indices that are known to be in range."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def get(values: Array, k: Array) -> Array:
    """``values[k]``, for one index that is not negative."""
    return lax.dynamic_index_in_dim(values, k, keepdims=False, allow_negative_indices=False)


def put(values: Array, k: Array, value: Array) -> Array:
    """``values.at[k].set(value)``, which XLA does in place and without a scatter."""
    return lax.dynamic_update_index_in_dim(values, value, k, 0, allow_negative_indices=False)


def add_to_slice(values: Array, first: Array, added: Array) -> Array:
    """Add to consecutive entries from `first` on, in place."""
    held = lax.dynamic_slice_in_dim(values, first, len(added), allow_negative_indices=False)
    return lax.dynamic_update_slice_in_dim(
        values, held + added, first, 0, allow_negative_indices=False
    )


def loop(count: Array | int, body: Callable[[Array, T], T], state: T) -> T:
    """`lax.fori_loop` from zero with a 32-bit counter, which indexes without a conversion."""
    return lax.fori_loop(jnp.int32(0), jnp.int32(count), body, state)


def sortable(bits: Array) -> Array:
    """Turn the bits of floats into integers that sort as the floats do, or back again."""
    kind = jnp.iinfo(bits.dtype)
    return bits ^ ((bits >> (kind.bits - 1)) & kind.max)


def divide_kernels(values: Array) -> Array:
    """`values`, by way of a sort, which XLA cannot put inside a CPU kernel with other work.

    The loops around it then become several kernels, which compile side by side.
    """
    return lax.sort((jnp.zeros_like(values), values), num_keys=1, is_stable=True)[1]
