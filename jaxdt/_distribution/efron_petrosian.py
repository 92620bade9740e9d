"""Efron and Petrosian's estimate of a distribution from doubly truncated values."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from .._core.likelihood import TOLERANCE, RunningSums, Spans, maximise
from .._runtime import compiling, device, threads
from .._runtime.out_of_memory import guarded
from .._runtime.planning import columns_for, padded_size, plan_for
from .._runtime.progress import progress_bar
from .._types import Flags, Floats, Ints
from .overlap import Ranked


def _running_sums(
    order: Ints,
    signs: Floats,
    restart: int,
    places: list[Ints],
    factors: Sequence[NDArray[np.floating]],
    size: int,
) -> RunningSums:
    """Padded results repeat the last real one, so that nothing is divided by zero."""
    spare = size * -(-len(order) // size) - len(order)
    reading = [np.pad(v, ((0, 0), (0, size - len(v[0]))), mode="edge") for v in (places, factors)]
    taking = np.pad(order, (0, spare)).astype(np.int32), np.pad(signs, (0, spare))
    indices = np.clip(reading[0], 0, len(order) - 1).astype(np.int32)
    return RunningSums._make((*taking, np.int32(restart), indices, reading[1].astype(float)))


def _spans(ranked: Ranked, mass: Floats) -> Spans:
    """The index arrays for the likelihood's running sums.

    Each tail is summed from its own end, so that tiny masses are not lost beside large ones. The
    approximate `mass` decides where the two halves meet.
    """
    (support, at, start, stop), size = ranked, padded_size(len(ranked.at))
    m, n, before = len(support), len(at), np.cumulative_sum(mass, include_initial=True)

    # Points below the middle are summed upward, and the rest downward. A window is a part of each.
    middle = int(np.searchsorted(before[1:], before[-1] / 2))
    order = np.concatenate([np.arange(middle), np.arange(m - 1, middle - 1, -1)])
    low, high, down = start < middle, stop > middle, m - 1 + middle
    places = [
        np.minimum(stop, middle) - 1,
        start - 1,
        down - np.maximum(start, middle),
        down - stop,
    ]
    factors = [1.0 * low, -1.0 * (low & (start > 0)), 1.0 * high, -1.0 * (high & (stop < m))]
    inside = _running_sums(order, np.ones(m), middle, places, factors, size)

    # The sum over the windows that cover a point adds each window at its start and subtracts it at
    # its stop. The upper half is summed downward, with the signs reversed, to limit cancellation.
    events = np.argsort(np.concatenate([start, stop]), kind="stable")
    passed = np.cumsum(np.bincount(np.concatenate([start, stop]), minlength=m + 1))[:m]
    load = np.cumsum(1 / np.maximum(before[stop] - before[start], 1e-16)[events % n])
    half = int(np.searchsorted(load, load[-1] / 2))
    events[half:] = events[half:][::-1]
    signs = np.where((events < n) == (np.arange(2 * n) < half), 1.0, -1.0)
    place = np.where(passed <= half, passed - 1, 2 * n - 1 + half - passed)
    extra = 2 * size - 2 * n
    padded = np.pad(events % n, (0, extra)), np.pad(signs, (0, extra))
    return Spans(inside, _running_sums(*padded, half, [place], [np.ones(m)], size))


def _maximise(ranked: Ranked, spans: Spans, start: Floats, W: Floats) -> tuple[Floats, Flags]:
    """The masses and their convergence, for each of at most `columns_for` rows of weights."""
    n, m, size = len(ranked.at), len(start), spans.inside.places.shape[1]
    lanes = columns_for(n)
    w, counts = np.zeros((2, size, lanes))
    w[:n] = W[np.minimum(np.arange(lanes), len(W) - 1)].T
    cell = ranked.at[:, None] * lanes + np.arange(lanes)
    counts[:m] = np.bincount(cell.ravel(), w[:n].ravel()).reshape(m, lanes)
    threads.stop_if_abandoned()
    first = np.concatenate([start, np.zeros(size - m)])
    found, error = compiling.call(maximise, plan_for(1, 1)[0], spans, w, counts, first)
    mass = np.asarray(found).T[: len(W), :m]
    return mass / mass.sum(1, keepdims=True), np.asarray(error)[: len(W)] <= TOLERANCE


def solve(ranked: Ranked, sizes: Floats) -> tuple[Floats, bool]:
    """The masses, and whether they converged, given each row's frequency weight."""

    def work() -> tuple[Floats, bool]:
        mass = np.full(len(ranked.support), 1 / len(ranked.support))
        for _ in range(2):  # a failed first attempt still locates the tails for `_spans`
            (found,), (converged,) = _maximise(ranked, _spans(ranked, mass), mass, sizes[None])
            if converged or not (found > 0).all():
                break
            mass = found
        return found, bool(converged)

    with device.on_cpu():  # one set of weights would leave an accelerator's other columns idle
        return guarded(work, len(ranked.at))


def cumulative(mass: Floats) -> Floats:
    total = np.cumulative_sum(mass, axis=-1, include_initial=True)
    return total / total[..., -1:]


def resampled_curves(
    ranked: Ranked,
    mass: Floats,
    places: Ints,
    total: int,
    draw: Callable[[int], Floats],
    progress: bool | None,
) -> Floats:
    """`cumulative` at `places`, for each of `total` draws of the weights that converges."""
    n, lanes = len(ranked.at), columns_for(len(ranked.at))
    solve_for = partial(_maximise, ranked, _spans(ranked, mass), mass)

    def curves(W: Floats) -> Floats:
        found, converged = solve_for(W)
        return cumulative(found[converged])[:, places]

    def work() -> Floats:
        blocks = (draw(min(lanes, total - k)) for k in range(0, total, lanes))
        parts = []
        with progress_bar(total, "replicate", progress) as bar:
            while wave := list(islice(blocks, 4 * threads.workers())):
                parts += threads.parallel_map(curves, wave)
                bar.update(sum(map(len, wave)))
        return np.concatenate(parts)

    return guarded(work, n, progress)
