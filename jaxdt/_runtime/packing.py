"""Flatten many small arrays into one, since each transfer to or from a device has a fixed cost."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from .._core.solver.batching import Tree
from .._types import Floats, Ints

# XLA's CPU backend reads an array in place if it starts at a multiple of this many bytes.
_ALIGNMENT = 64


class Layout(NamedTuple):
    """How a tree of arrays lies in a row of float64 numbers."""

    tree: jax.tree_util.PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], np.dtype[np.generic]], ...]

    @classmethod
    def of(cls, tree: Tree, padding: Mapping[int, int]) -> "Layout":
        """For one entry along the first axis. `padding` maps an axis's length to a larger one."""
        leaves, structure = jax.tree.flatten(tree)
        shapes = [tuple(padding.get(length, length) for length in v.shape[1:]) for v in leaves]
        return cls(structure, tuple(zip(shapes, (v.dtype for v in leaves), strict=True)))

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for shape, _ in self.leaves)

    def _views(self, packed: Floats | jax.Array) -> list[Tree]:
        views, start = [], 0
        for shape, _ in self.leaves:
            stop = start + math.prod(shape)
            views.append(packed[..., start:stop].reshape(packed.shape[:-1] + shape))
            start = stop
        return views

    def unpack(self, packed: Floats | jax.Array) -> Tree:
        """The tree again, as copies, since a view would keep all the rest alive."""
        views = zip(self._views(packed), self.leaves, strict=True)
        return jax.tree.unflatten(self.tree, [view.astype(dtype) for view, (_, dtype) in views])

    def pack(self, tree: Tree, entries: Ints, slots: int) -> Floats:
        """`slots` rows, the first of which hold the tree's `entries`. All else is zero."""
        memory = np.zeros(slots * self.size + _ALIGNMENT // 8)
        first = -memory.ctypes.data % _ALIGNMENT // 8
        packed = memory[first : first + slots * self.size].reshape(slots, self.size)
        run = entries[-1] - entries[0] == len(entries) - 1 and (np.diff(entries) == 1).all()
        index = slice(entries[0], entries[-1] + 1) if run else entries
        for view, leaf in zip(
            self._views(packed[: len(entries)]), jax.tree.leaves(tree), strict=True
        ):
            view[:, *map(slice, leaf.shape[1:])] = leaf[index]
        return packed
