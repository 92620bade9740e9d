"""Compile the solver's functions over a batch of lanes, and run them on every local device."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from .._kernels.dominance import take
from .._solver.problem import LANES, Plan, Problem
from .._types import Floats
from . import store
from .packing import Layout, pack

# XLA's CPU defaults split a reduction into windows that it then fails to vectorise, hand others to
# a library that cannot fuse them, and spread tiny loops over threads that we already keep busy.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# Over all calls in progress. A call works in about a dozen times its data's memory.
_NUMBERS_AT_ONCE = 2**23


@contextmanager
def settings() -> Iterator[None]:
    """The JAX settings that the solver needs, for this thread and this block alone."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision("highest"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def platform() -> str:
    return jax.default_backend()


@cache
def compiler_options() -> dict[str, Any]:
    """Those of our options that this version of XLA knows. They change speed, never meaning."""
    if platform() != "cpu":
        return {}
    probe = jax.jit(lambda: 0).lower()

    def known(options: dict[str, Any]) -> bool:
        try:
            probe.compile(dict(options))
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if known(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if known({name: value})}


def _in_turn(plan: Plan) -> bool:
    return plan.groups > 1 and platform() == "cpu"


def batched(
    function: Callable[..., Any], plan: Plan, layouts: list[Layout], devices: Sequence[Any]
) -> Callable[..., Any]:
    """`function` for groups of lanes, on one packed array of data sets and one of lanes.

    Lanes share a data set and run under `vmap`. A CPU takes the groups in turn, which keeps them
    in its cache and skips those beyond `counts`; an accelerator takes them all at once; several
    devices split them under `shard_map`. Tracing appends the results' layout to `layouts`.
    """

    def group(used: Array, shared: Array, lanes: Array) -> Array:
        data = layouts[0].unpack(shared)

        def lane(packed: Array) -> Array:
            own, args = layouts[1].unpack(packed)
            found = function(plan, Problem._make((*data, *own, used)), *args)
            layouts[2:] = [Layout.of(found, skip=0)]
            return jnp.concatenate([v.astype(float).ravel() for v in jax.tree.leaves(found)])

        return jax.vmap(lane, axis_name=LANES)(lanes)

    def on_device(counts: Array, shared: Array, lanes: Array) -> Array:
        solve = jax.jit(group)
        if not _in_turn(plan):
            return jax.vmap(solve, (None, 0, 0))(counts[0, 0], shared, lanes)
        shape = solve.eval_shape(counts[0, 0], shared[0], lanes[0]).shape

        def fill(k: Array, found: Array) -> Array:
            return lax.dynamic_update_index_in_dim(
                found, solve(counts[0, 0], take(shared, k), take(lanes, k)), k, 0
            )

        return lax.fori_loop(jnp.int32(0), counts[0, 1], fill, jnp.zeros((len(lanes), *shape)))

    if len(devices) == 1:
        return on_device
    spec, mesh = PartitionSpec("groups"), Mesh(np.array(devices), ("groups",))
    return jax.shard_map(on_device, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)


@cache
def _turnstile(numbers: int) -> threading.Semaphore:
    """Limit the calls in progress on data of this size, lest many cores multiply the memory."""
    return threading.Semaphore(max(2, _NUMBERS_AT_ONCE // numbers))


class Program:
    """A solver function, compiled for one plan and layout on first use."""

    def __init__(
        self, function: Callable[..., Any], plan: Plan, data: Layout, lane: Layout
    ) -> None:
        self.plan, self.layouts, self.devices = plan, [data, lane], jax.local_devices()
        self.function = batched(function, plan, self.layouts, self.devices)
        groups = plan.groups * len(self.devices)
        self.shapes = (groups, data.size), (groups, plan.lanes, lane.size)
        self._name = function.__name__
        self._description = repr((function.__module__, self._name, plan, data, lane))
        self._lock = threading.Lock()
        self._compiled: Any = None

    def arguments(self) -> list[Any]:
        counts = jax.ShapeDtypeStruct((len(self.devices), 2), np.int32)
        return [counts, *(jax.ShapeDtypeStruct(shape, np.float64) for shape in self.shapes)]

    def _build(self, suffix: str) -> tuple[Any, list[Layout]]:
        self.function.__name__ = self._name + suffix
        lowered = jax.jit(self.function).lower(*self.arguments())
        return lowered.compile(dict(compiler_options())), self.layouts[2:]

    def compiled(self) -> Any:
        with self._lock, settings():
            if self._compiled is None:
                compiled, self.layouts[2:] = store.fetch(self._description, self._build)
                self._compiled = compiled
        return self._compiled

    def compile_ahead(self) -> None:
        def attempt() -> None:
            with suppress(Exception):  # the first call will meet the error again, and raise it
                self.compiled()

        if self._compiled is None and not self._lock.locked():
            threading.Thread(target=attempt, name="jaxdt-compile").start()

    def __call__(self, used: int, count: int, shared: Any, lanes: Any) -> Floats:
        """Run `count` groups, at most ``groups * devices``, dealt out to the devices in turn."""
        devices = len(self.devices)
        counts = np.array([(used, len(range(k, count, devices))) for k in range(devices)], np.int32)
        slots = np.arange(count) % devices * self.plan.groups + np.arange(count) // devices
        run = self._compiled or self.compiled()
        with _turnstile(self.layouts[0].size):
            packed = [
                pack(tree, shape, slots, fill=not _in_turn(self.plan))
                for tree, shape in zip((shared, lanes), self.shapes, strict=True)
            ]
            with jax.enable_x64(True), jax.debug_nans(False), jax.debug_infs(False):
                return np.asarray(run(counts, *packed))[slots]


program = cache(Program)
