"""Seeds: a whole number, a NumPy Generator or a JAX key."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

if TYPE_CHECKING:
    import jax

# What `numpy.random.default_rng` takes.
Stream: TypeAlias = int | Sequence[int] | np.random.Generator | np.random.SeedSequence | None
Seed: TypeAlias = "Stream | jax.Array"


def _key_data(seed: object) -> np.ndarray | None:
    """The uint32 data of a JAX key or an array of keys, on the last axis. None for other seeds."""
    jax = sys.modules.get("jax")
    if jax is None or not isinstance(seed, jax.Array):
        return None
    if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        return np.asarray(jax.random.key_data(seed))
    # A legacy key is an array of two uint32 values for threefry, or four for the other generators.
    legacy = seed.dtype == np.uint32 and seed.shape[-1:] in ((2,), (4,))
    return np.asarray(seed) if legacy else None


def check_seed(seed: object) -> Stream:
    """Validate a seed for NumPy. Typed and legacy JAX keys with equal data give one stream."""
    if (words := _key_data(seed)) is not None:
        if words.ndim > 1:
            raise ValueError(f"seed holds {words[..., 0].size} keys. Give one.")
        return [int(word) for word in words]
    if hasattr(seed, "__array__"):
        seed = np.asarray(seed).tolist()
    if type(seed) is not int or seed < 0:
        try:
            np.random.default_rng(cast(Stream, seed))
        except (TypeError, ValueError):
            raise ValueError(
                f"seed is {seed!r}. Give a non-negative integer, a NumPy Generator or a JAX key."
            ) from None
    return cast(Stream, seed)


def seeds_for(seed: object, count: int) -> list[Stream]:
    """A stream for each of `count` data sets: spawned from one seed, or given one by one."""
    words = _key_data(seed)
    several = words.ndim > 1 if words is not None else isinstance(seed, Sequence) or np.ndim(seed)  # type: ignore[arg-type]
    if not several:
        return list(np.random.default_rng(check_seed(seed)).spawn(count))
    each = list(cast(Sequence[object], seed if words is None else words))
    if len(each) != count:
        raise ValueError(f"seed has {len(each)} entries. Give one seed, or {count} of them.")
    return [check_seed(one) for one in each]


def seed_number(seed: object) -> object:
    """Replace a key or a Generator by an integer drawn from it, which a checkpoint can store."""
    if _key_data(seed) is None and not isinstance(seed, np.random.Generator):
        return seed
    return int(np.random.default_rng(check_seed(seed)).integers(2**63))
