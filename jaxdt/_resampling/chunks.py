"""Solve the replicates of some data sets a chunk at a time, on every core, showing progress."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeVar

import jax
import numpy as np

from .._runtime import threads
from .._runtime.progress import progress_bar
from .._types import Floats, Ints

T = TypeVar("T")

# Rows times replicates in flight. They take about ten float64 arrays of this size: 40 MB.
_CHUNK = 2**19

# The weights of a run of one data set's replicates. Runs are asked for in order.
Draw = Callable[[int, slice], Floats]


def chunk_size(n: int, least: int = 1) -> int:
    """How many replicates of `n` rows a worker takes at once, unless the user says."""
    return max(_CHUNK // n // threads.workers(), least)


def _chunks(draw: Draw, sets: int, each: int, size: int) -> Iterator[tuple[Ints, Floats]]:
    """The data set and the weights of each replicate."""
    for first in range(0, sets * each, size):
        which, number = np.divmod(np.arange(first, min(first + size, sets * each)), each)
        runs = ((k, number[which == k]) for k in range(which[0], which[-1] + 1))
        parts = [draw(k, slice(own[0], own[-1] + 1)) for k, own in runs]
        yield which, parts[0] if len(parts) == 1 else np.concatenate(parts)


def solve_in_chunks(
    solve: Callable[[Ints, Floats], T],
    draw: Draw,
    shape: tuple[int, int],
    most: int,
    progress: bool | None,
) -> T:
    """What `solve` finds for each replicate, as arrays that begin with (sets, replicates).

    Each worker takes a chunk of at most `most` replicates through every stage. So one worker's
    Python code overlaps with another's compiled calls, and neither waits for the other's slowest.
    """
    total, workers, parts = shape[0] * shape[1], threads.workers(), []
    waves = -(-total // (most * workers))
    chunks = _chunks(draw, *shape, -(-total // (waves * workers)))
    with progress_bar(total, "replicate", progress) as bar:
        while wave := list(islice(chunks, workers)):
            threads.stop_if_abandoned()
            parts += threads.parallel_map(lambda chunk: solve(*chunk), wave)
            bar.update(sum(len(which) for which, _ in wave))

    def join(*values: Floats) -> Floats:
        return np.concatenate(values).reshape(*shape, *values[0].shape[1:])

    joined: T = jax.tree.map(join, *parts)
    return joined
