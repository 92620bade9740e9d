"""Flatten many small arrays into one, since each transfer to or from a device has a fixed cost."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from .._types import Floats


class Layout(NamedTuple):
    """How a tree of arrays lies in a row of float64 numbers."""

    tree: Any
    leaves: tuple[tuple[tuple[int, ...], Any], ...]

    @classmethod
    def of(cls, tree: Any, skip: int = 1) -> "Layout":
        """The layout of `tree`, leaving out the first `skip` axes of each array."""
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple((v.shape[skip:], np.dtype(v.dtype)) for v in leaves))

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for shape, _ in self.leaves)

    def unpack(self, packed: Any) -> Any:
        """The tree again, from the last axis of a NumPy or JAX array."""
        leaves, start = [], 0
        for shape, dtype in self.leaves:
            stop = start + math.prod(shape)
            leaves.append(packed[..., start:stop].reshape(packed.shape[:-1] + shape).astype(dtype))
            start = stop
        return jax.tree.unflatten(self.tree, leaves)


def pack(tree: Any) -> Floats:
    """One row for each index of the arrays' common first axis."""
    return np.concatenate([v.reshape(len(v), -1) for v in jax.tree.leaves(tree)], 1, dtype=float)
