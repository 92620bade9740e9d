"""Efron and Petrosian's estimate of a distribution from doubly truncated values."""

from typing import Any

import numpy as np

from .._kernels import masses
from .._runtime import device
from .._runtime.padding import padded_size
from .._runtime.progress import progress_bar
from .._types import Flags, Floats, Ints
from .windows import Ranked


def solve(ranked: Ranked, W: Floats, start: Floats | None = None) -> tuple[Floats, Flags]:
    """The masses for each row of weights `W`, and whether each converged."""
    n, m = len(ranked.at), len(ranked.support)
    size = padded_size(n)
    rows = [np.pad(v, (0, size - n), mode="edge").astype(np.int32) for v in ranked[1:]]
    fields: Any = *rows, np.arange(size) < m
    first = np.pad(np.full(m, 1 / m) if start is None else start, (0, size - m))
    with device.settings():
        found = masses.maximise_each(
            masses.Spans(*fields), np.pad(W, ((0, 0), (0, size - n))), first
        )
        mass, error = map(np.asarray, found)
    return mass[:, :m], error <= masses.TOLERANCE


def cumulative(mass: Floats) -> Floats:
    total = np.cumulative_sum(mass, axis=-1, include_initial=True)
    return total / total[..., -1:]


def resampled_curves(
    ranked: Ranked,
    mass: Floats,
    places: Ints,
    total: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Floats:
    """`cumulative` at `places`, for each of `total` Bayesian bootstrap draws that converges."""
    n = len(ranked.at)
    lanes, curves = max(1, 2**15 // padded_size(n)), []
    with progress_bar(total, "replicate", progress) as bar:
        for first in range(0, total, lanes):
            found, converged = solve(ranked, rng.exponential(size=(lanes, n)), mass)
            converged &= np.arange(lanes) < total - first
            curves.append(cumulative(found[converged])[:, places])
            bar.update(min(lanes, total - first))
    return np.concatenate(curves)
