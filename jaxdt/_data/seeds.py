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


def _key_words(seed: object) -> np.ndarray | None:
    """The words of a JAX key or of an array of them, along a last axis. None for other seeds."""
    jax = sys.modules.get("jax")
    if jax is None or not isinstance(seed, jax.Array):
        return None
    if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        return np.asarray(jax.random.key_data(seed))
    # A legacy key is two such words, or four for the other generators.
    legacy = seed.dtype == np.uint32 and seed.shape[-1:] in ((2,), (4,))
    return np.asarray(seed) if legacy else None


def check_seed(seed: object) -> Stream:
    """A typed key and a legacy one with the same words give the same stream."""
    if (words := _key_words(seed)) is not None:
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
    words = _key_words(seed)
    several = words.ndim > 1 if words is not None else isinstance(seed, Sequence) or np.ndim(seed)  # type: ignore[arg-type]
    if not several:
        return list(np.random.default_rng(check_seed(seed)).spawn(count))
    each = list(cast(Sequence[object], seed if words is None else words))
    if len(each) != count:
        raise ValueError(f"seed has {len(each)} entries. Give one seed, or {count} of them.")
    return [check_seed(one) for one in each]


def seed_number(seed: object) -> object:
    """A whole number drawn from a key or a Generator, for what has to store its seed."""
    if _key_words(seed) is None and not isinstance(seed, np.random.Generator):
        return seed
    return int(np.random.default_rng(check_seed(seed)).integers(2**63))
