"""A traced objective with its rows, compiled, and evaluated for a batch of lanes on every core."""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from .._core.objective.follow import follow
from .._core.objective.follow import require_optimizer as require_optimizer
from .._core.objective.sums import PaddedRows, Summand, Tiles, row_shares, weighted_sum
from .._types import Floats, Ints
from . import device, threads
from .progress import activity
from .tracing import TracedObjective
from .tuning import tuning

# For rows and for pairs: the largest tile, which fits a CPU's cache or fills a GPU.
_TILES = {"cpu": [(512,), (32, 512)], "gpu": [(2**16,), (256, 512)]}
# The rows or pairs that one call sums, over all its lanes, and the most lanes that it has. On a CPU
# that takes a few hundredths of a second, which keeps Ctrl-C prompt.
_TERMS = {"cpu": (2**18, 2**24), "gpu": (2**25, 2**31)}
_MOST_LANES = {"cpu": 64, "gpu": 512}
# Work is shared among the workers if it is at least this share of a full call.
_WORTH_SHARING = 1 / 32
_PROGRAMS_KEPT = 32


class Tiling(NamedTuple):
    tile: tuple[int, ...]
    size: int  # that the rows are padded to
    lanes: int
    at_once: bool  # whether the lanes run together, as on a GPU, or in turn


def tiling_for(n: int, pairs: bool, platform: str) -> Tiling:
    *block, widest = _TILES[platform][pairs]
    step, count = block[0] if pairs else 32, -(-n // widest)
    width = -(-n // (count * step)) * step
    lanes = np.clip(_TERMS[platform][pairs] // n ** (1 + pairs), 1, _MOST_LANES[platform])
    return Tiling((*block, width), count * width, int(lanes), platform != "cpu")


def over_lanes(
    lane: Callable[[Array, Array], Array], tiling: Tiling, theta: Array, w: Array, count: Array
) -> Array:
    """Apply a function to the first `count` lanes."""
    if tiling.at_once:
        return jax.vmap(lane)(theta, w)
    found = jnp.zeros((tiling.lanes, 1 + theta.shape[1]))
    return lax.fori_loop(0, count, lambda k, found: found.at[k].set(lane(theta[k], w[k])), found)


class _Compiled:
    """A function that is compiled, with our options, for its first arguments."""

    def __init__(self, function: Callable[..., Array], on: device.Device, tiling: Tiling) -> None:
        self._function, self._device, self._lock = function, on, threading.Lock()
        self._options = tuning(on).for_objective(pairs=len(tiling.tile) == 2)
        self._run: jax.stages.Compiled | None = None

    def prepare(self, *arguments: Any) -> jax.stages.Compiled:
        with self._lock:
            if self._run is None:
                with device.settings(), jax.default_device(self._device), activity("compiling"):
                    lowered = jax.jit(self._function).lower(*arguments)
                    self._run = lowered.compile(self._options)
        return self._run

    def __call__(self, *arguments: Any) -> Floats:
        run = self._run or self.prepare(*arguments)
        threads.stop_if_abandoned()
        with device.settings():
            return np.asarray(run(*arguments))


def batch_of_sums(
    summand: Summand, tiling: Tiling, rows: PaddedRows, tiles: Tiles, *lanes: Array
) -> Array:
    return over_lanes(partial(weighted_sum, summand, rows, tiles), tiling, *lanes)


def summand_of(traced: TracedObjective, tiling: Tiling, termwise: bool) -> Summand:
    value = None if termwise or traced.value is None else traced.value()
    return Summand(value, traced.with_gradient, tiling.tile)


@lru_cache(_PROGRAMS_KEPT)
def _kept_programs(*key: object) -> list[_Compiled]:
    """The cache must not hold the traced objective, which refers to the user's data."""
    return []


def _programs(
    traced: TracedObjective, tiling: Tiling, on: device.Device, termwise: bool
) -> list[_Compiled]:
    if not (kept := _kept_programs(traced.identity, tiling, on, termwise)):
        summand = summand_of(traced, tiling, termwise)
        functions = partial(batch_of_sums, summand, tiling), partial(row_shares, summand)
        kept[:] = [_Compiled(function, on, tiling) for function in functions]
    return kept


def padded_rows(
    columns: Sequence[np.ndarray], sizes: Floats, counts: Floats, stratum: Ints, tiling: Tiling
) -> PaddedRows:
    n, size = len(sizes), tiling.size
    rows, per_row = (
        np.append(np.arange(n), np.zeros(size - n, int)),
        (sizes, sizes**2 * (1 - 1 / counts), stratum),
    )
    padded = [np.pad(np.asarray(values), (0, size - n)) for values in per_row]
    return PaddedRows._make([tuple(column[rows] for column in columns), *padded])


def tile_corners(stratum: Ints, tile: tuple[int, ...]) -> Ints:
    """The tiles that hold any row, or any pair of rows of one stratum."""
    first = np.arange(0, len(stratum), tile[0])
    if len(tile) == 1:
        return first[:, None]
    last = (first + tile[0]).clip(max=len(stratum)) - 1
    low = np.searchsorted(stratum, stratum[first]) // tile[1]
    count = -(-np.searchsorted(stratum, stratum[last], "right") // tile[1]) - low
    column = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count - low, count)
    return np.column_stack([np.repeat(first, count), column * tile[1]])


def _grouped(corners: Ints, length: int) -> list[Tiles]:
    groups = np.array_split(corners, -(-len(corners) // length))
    shape = length, corners.shape[1]
    return [Tiles._make([np.resize(group, shape), np.int64(len(group))]) for group in groups]


class Objective:
    """The sum over the rows, or over the ordered pairs within strata. The strata must be sorted.

    If rows share terms, `columns` hold the terms. The sparse (rows, terms) `incidence` then has the
    weight of each term in each row, and `sizes` should be ones.
    """

    def __init__(
        self,
        traced: TracedObjective,
        columns: Sequence[np.ndarray],
        sizes: Floats,
        counts: Floats,
        stratum: Ints,
        pairs: bool,
        incidence: Any = None,
    ) -> None:
        self._terms, self._incidence = len(sizes), incidence
        self.n = self._terms if incidence is None else incidence.shape[0]
        self.pairs, self.mean_weight = pairs, 0.5 if pairs else 1.0
        self._own = self.mean_weight * (1 if incidence is None else incidence.sum(0))
        self._traced, self._device, platform = traced, device.devices()[0], device.platform()
        self._tiling = tiling = tiling_for(self._terms, pairs, platform)
        rows = padded_rows(columns, sizes, counts, stratum, tiling)
        # Tiles are grouped by their work alone, so that no sum depends on the number of cores.
        self._corners = tile_corners(stratum, tiling.tile)
        length = _TERMS[platform][pairs] // int(np.prod(tiling.tile))
        self._groups, self._work = _grouped(self._corners, length), len(self._corners) / length
        with device.settings():
            self._rows = jax.device_put(rows, self._device)
        self._termwise = traced.value is None
        self._sums, self._shares = _programs(traced, tiling, self._device, self._termwise)

    def _lanes(self, theta: Floats, w: Floats | None) -> tuple[Floats, Floats, np.int64]:
        count, tiling = len(theta), self._tiling
        weights = np.zeros((tiling.lanes, tiling.size))
        if w is not None and self._incidence is not None:
            w = w @ self._incidence
        weights[:count, : self._terms] = self._own if w is None else w
        return np.resize(theta, (tiling.lanes, theta.shape[1])), weights, np.int64(count)

    def begin(self, theta: Floats) -> Floats:
        """Compile both programs at once, and return the `shares` at a first point.

        A function may be NaN for a row paired with itself. That spoils the sum of a whole
        tile, so its terms are then differentiated one by one.
        """
        with threads.concurrently(lambda: self.sums(theta[None])) as pending:
            shares = self.shares(theta)
        if np.isfinite(shares).all() > np.isfinite(pending.result()).all():
            self._termwise = True
            self._sums = _programs(self._traced, self._tiling, self._device, True)[0]
        return shares

    def _runs(self, count: int) -> list[slice]:
        worth_sharing = count * self._work > _WORTH_SHARING and not self._tiling.at_once
        each = min(self._tiling.lanes, -(-count // (threads.workers() if worth_sharing else 1)))
        return [slice(first, first + each) for first in range(0, count, each)]

    def sums(self, theta: Floats, w: Floats | None = None) -> Floats:
        """For each lane, the value and then the gradient. With no `w`, the objective's own."""

        def call(task: tuple[slice, Tiles]) -> Floats:
            run, tiles = task
            lanes = self._lanes(theta[run], None if w is None else w[run])
            return self._sums(self._rows, tiles, *lanes)[: len(theta[run])]

        count = len(self._groups)
        tasks = [(run, tiles) for run in self._runs(len(theta)) for tiles in self._groups]
        parts = threads.parallel_map(call, tasks)
        return np.concatenate(
            [np.sum(parts[k : k + count], 0) for k in range(0, len(parts), count)]
        )

    def shares(self, theta: Floats) -> Floats:
        """Each row's share of the value and the gradient: `sums` is `w` times this."""
        call, total = partial(self._shares, self._rows), np.zeros((self._terms, 1 + len(theta)))
        # Each call returns every row, so only a few are in progress at once.
        for first in range(0, len(self._groups), workers := threads.workers()):
            wave = self._groups[first : first + workers]
            for part in threads.parallel_map(lambda tiles: call(tiles, theta), wave):
                total += part[: self._terms]
        return total if self._incidence is None else self._incidence @ total

    def total(self, shares: Floats) -> float:
        """The objective's own value."""
        return self.mean_weight * float(shares[:, 0].sum())

    def follower(self, optimizer: optax.GradientTransformation) -> Callable[..., Floats]:
        """A function that runs the caller's optimiser in each lane, and returns the lowest points.

        It takes an origin, the axes of the coordinates, the objective's unit, a tolerance for the
        gradient, and each lane's start and weights.
        """
        traced, tiling, (every,) = (
            self._traced,
            self._tiling,
            _grouped(self._corners, len(self._corners)),
        )
        summand = summand_of(traced, tiling, self._termwise)

        def batch(rows: PaddedRows, tiles: Tiles, frame: tuple[Array, ...], *lanes: Array) -> Array:
            origin, axes, unit, tolerance = frame

            def lane(start: Array, w: Array) -> Array:
                def both(z: Array) -> tuple[Array, Array]:
                    found = weighted_sum(summand, rows, tiles, origin + axes @ z, w)
                    return found[0] / unit, found[1:] @ axes / unit

                function = jax.custom_vjp(lambda z: both(z)[0])
                function.defvjp(both, lambda gradient, scale: (scale * gradient,))
                best = follow(optimizer, function, start, tolerance)
                return jnp.append(best.value, best.beta)

            return over_lanes(lane, tiling, *lanes)

        program = _Compiled(batch, self._device, tiling)

        def run(frame: tuple[object, ...], starts: Floats, w: Floats | None) -> Floats:
            arrays = tuple(np.asarray(each, float) for each in frame)
            parts = []
            for k in self._runs(len(starts)):
                lanes = self._lanes(starts[k], None if w is None else w[k])
                parts.append(program(self._rows, every, arrays, *lanes)[: len(starts[k]), 1:])
            return np.concatenate(parts)

        return run
