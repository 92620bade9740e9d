"""Any number of problems, held on the host and fed to the devices in lanes of a fixed shape."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from .._kernels import sums
from .._kernels.pairs import Windows
from .._runtime import device, threads
from .._runtime.packing import Layout
from .._types import Floats, Ints
from .problem import Plan, comparable_at, loss_at, pulls_at

Tree = TypeVar("Tree")

# Working memory that one call may take on an accelerator.
_ACCELERATOR_BYTES = 2**30


class Data(NamedTuple):
    """Data sets in the solver's coordinates, stacked along a first axis. See `Problem`."""

    X: Floats
    y: Floats
    above: Floats
    below: Floats
    group: Ints
    tolerance: Floats


def select(tree: Tree, index: Any) -> Tree:
    return jax.tree.map(lambda v: v[index], tree)


def assign(tree: Tree, index: Any, values: Tree) -> None:
    for whole, part in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        whole[index] = part


@cache
def make_plan(size: int, p: int, *, dense: bool = False) -> Plan:
    platform = device.platform()
    form = sums.choose_form(size, platform, dense=dense)
    capacity = min(max(512 + 96 * p, 128 * p, size), 6 * size, 8192)
    if platform == "cpu":
        # Enough lanes to outweigh XLA's cost for each kernel, and few enough to stay in cache.
        lanes = min(8, 8192 // size, max(2, 2**18 // (capacity * (p + 6))))
        groups = 16 if size < 1000 else 4 if form != "ranked" else 1
    else:
        each = 8 * (200 * size if form == "ranked" else size**2 // 16) + 16 * capacity * (p + 16)
        lanes = min(32, _ACCELERATOR_BYTES // each)
        groups = min(16, _ACCELERATOR_BYTES // (each * max(lanes, 1)))
    return Plan(form, capacity, 1 << max(lanes, 1).bit_length() - 1, max(groups, 1))


def _groups(which: Ints, lanes: int) -> Ints:
    """Positions in `which`, in rows of `lanes` on one data set. Short rows repeat their last."""
    order = np.argsort(which, kind="stable")
    edges = np.flatnonzero(np.diff(which[order], prepend=-1, append=-1))
    rows = [
        np.minimum(np.arange(start, stop, lanes)[:, None] + np.arange(lanes), stop - 1)
        for start, stop in pairwise(edges)
    ]
    return order[np.concatenate(rows)]


@dataclass(frozen=True)
class Batch:
    """Problems that each take one of `data`'s sets, with weights and a penalty of their own."""

    data: Data
    n: int
    which: Ints
    w: Floats
    frozen: Any = None
    penalty: Any = None

    def __len__(self) -> int:
        return len(self.which)

    def __getitem__(self, index: Any) -> "Batch":
        which, w, frozen, penalty = select((self.which, self.w, self.frozen, self.penalty), index)
        return replace(self, which=which, w=w, frozen=frozen, penalty=penalty)

    @property
    def p(self) -> int:
        return int(self.data.X.shape[1])

    @property
    def plan(self) -> Plan:
        return make_plan(self.w.shape[1], self.p, dense=isinstance(self.frozen, Windows))

    @property
    def width(self) -> int:
        """How many problems one call can solve."""
        return self.plan.lanes * self.plan.groups * jax.local_device_count()

    def program(self, function: Callable[..., Any], *args: Any) -> device.Program:
        lane = Layout.of(((self.w, self.frozen, self.penalty), args))
        return device.program(function, self.plan, Layout.of(self.data), lane)

    def run(self, function: Callable[..., Any], *args: Any, on: Ints | None = None) -> Any:
        """Apply a solver function to the problems `on`, with one row of each of `args` apiece.

        A lane's result depends on nothing but its own inputs, however the lanes are grouped.
        """
        chosen = np.arange(len(self)) if on is None else on
        program, own = self.program(function, *args), (self.w, self.frozen, self.penalty)
        groups = _groups(self.which[chosen], program.plan.lanes)

        def solve(rows: Ints) -> Floats:
            shared = select(self.data, self.which[chosen[rows[:, 0]]])
            lanes = select(own, chosen[rows]), select(args, rows)
            return program(self.n, len(rows), shared, lanes)

        workers, most = threads.workers(), program.shapes[0][0]
        calls = min(len(groups), -(-len(groups) // (most * workers)) * workers)
        parts = np.array_split(groups, calls)
        solved = threads.side_by_side(solve, parts)
        found = np.empty((len(chosen), solved[0].shape[-1]))
        for rows, values in zip(parts, solved, strict=True):
            found[rows] = values
        return program.layouts[2].unpack(found)

    def loss(self, beta: Floats, on: Ints | None = None) -> Floats:
        return np.asarray(self.run(loss_at, beta, on=on))

    def gradient(self, beta: Floats, on: Ints | None = None) -> Floats:
        return np.asarray(self.run(pulls_at, beta, on=on)[0])

    def comparable(self, beta: Floats, on: Ints | None = None) -> Floats:
        return np.asarray(self.run(comparable_at, beta, on=on))

    def _times(self, rows: Floats, matrices: Floats) -> Floats:
        """Each problem's row times its set's matrix. Unlike BLAS, einsum rounds all lanes alike."""
        product = np.empty((len(self), matrices.shape[2]))
        for k in np.unique(self.which):
            lanes = self.which == k
            product[lanes] = np.einsum("li,ij->lj", rows[lanes], matrices[k])
        return product

    def residuals(self, beta: Floats) -> Floats:
        return self.data.y[self.which] - self._times(beta, self.data.X)

    def weighted_sum(self, terms: Floats) -> Floats:
        """Sum the (sets, n, p) `terms` over the rows, with each problem's weights."""
        return self._times(self.w[:, : self.n], terms.mT.copy().mT)
