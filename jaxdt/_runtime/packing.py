"""Flatten many small arrays into one, since each transfer to or from a device has a fixed cost."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from .._types import Floats, Ints

# XLA's CPU backend reads an array in place if it starts at a multiple of this many bytes.
_ALIGNMENT = 64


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
            leaf = packed[..., start:stop].reshape(packed.shape[:-1] + shape)
            leaves.append(leaf.astype(dtype))  # a copy, since a view would keep all the rest alive
            start = stop
        return jax.tree.unflatten(self.tree, leaves)


def pack(tree: Any, shape: tuple[int, ...], slots: Ints, *, fill: bool) -> Floats:
    """An array of `shape` with the tree's rows at `slots`. To `fill` the rest repeats the first."""
    memory = np.empty(math.prod(shape) + _ALIGNMENT // 8)
    first = -memory.ctypes.data % _ALIGNMENT // 8
    packed, start = memory[first : first + math.prod(shape)].reshape(shape), 0
    for leaf in jax.tree.leaves(tree):
        rows = leaf.reshape(len(slots), *shape[1:-1], -1)
        packed[slots, ..., start : start + rows.shape[-1]] = rows
        start += rows.shape[-1]
    if fill:
        packed[np.setdiff1d(np.arange(len(packed)), slots)] = packed[slots[0]]
    return packed
