"""Choose XLA's options for a device, and find out whether it compiles a program as one CPU kernel.

XLA's CPU runtime otherwise calls a kernel for each operation, at a cost that dwarfs the work of a
small one. The sequential forms of the solver are fast only without that cost.

From jaxlib 0.12, XLA compiles a loop as one kernel by itself, and a small test program shows
whether a release still does. Earlier releases do it only for a function that carries XLA's own mark
for small loops. XLA may abort the process if that mark is misused, so no later release is given it.
"""

import logging
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

import jax
import jaxlib
from jax import Array, lax
from jax.stages import Compiled

from .._core.solver.batching import Tree
from . import device, disk_cache

_MARK = "xla_cpu_small_call"
_FIRST_WITHOUT_MARKS = (0, 12)

# These change speed, and never a result. Each is left out where XLA does not know it.
_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Our loops run as fast at this level as at the default, and compile in two thirds of the time.
    "xla_backend_optimization_level": 1,
    # The first pass splits a reduction into windows that are then not vectorised. The second
    # spreads small loops over threads, which we already keep busy.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    # Nor should a program's kernels run on other threads.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    # This library takes over reductions, and cannot fuse them with the terms that they sum.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The older code generator, while it exists, compiles in half the time.
    "xla_cpu_use_fusion_emitters": False,
}
# Under those, a sum of costly terms over rows is not vectorised, and takes up to 30 times as long.
_FOR_ROW_SUMS: dict[str, Any] = {
    "xla_backend_optimization_level": 3,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# On a GPU, XLA would compile and time rival kernels for each sum over pairs. That takes minutes for
# 2,000 rows, and the order of a sum's terms would depend on which kernel happened to win.
GPU_OPTIONS: dict[str, Any] = {"xla_gpu_autotune_level": 0}


class Tuning(NamedTuple):
    """How programs are compiled for one device."""

    options: dict[str, Any]
    marks: bool = False  # whether a program needs `as_one_kernel`
    obstacle: str = ""  # why the sequential forms cannot be used, if they cannot

    def for_objective(self, pairs: bool) -> dict[str, Any]:
        changes = {} if pairs else _FOR_ROW_SUMS
        return {name: changes.get(name, value) for name, value in self.options.items()}


def _known_options(on: device.Device) -> dict[str, Any]:
    with jax.default_device(on):
        empty = jax.jit(lambda: ()).lower()

    def known(name: str) -> bool:
        try:
            empty.compile({name: _OPTIONS[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in _OPTIONS.items() if known(name)}


def _self_test(on: device.Device, suffix: str) -> tuple[Compiled, Tuning]:
    """Compile a loop that moves as many bytes as a pass does, and see what XLA made of it."""

    def self_test(values: Array) -> Array:
        return lax.while_loop(lambda v: v.sum() < 0, lambda v: v * v, values)

    self_test.__name__ += suffix
    options = _known_options(on)
    with jax.default_device(on):
        lowered = jax.jit(self_test).lower(jax.ShapeDtypeStruct((2**22,), "float32"))
        compiled = lowered.compile(dict(options))
    if tuple(map(int, jaxlib.__version__.split(".")[:2])) < _FIRST_WITHOUT_MARKS:
        return compiled, Tuning(options, marks=True)
    if _MARK in (compiled.as_text() or ""):
        return compiled, Tuning(options)
    obstacle = f"jaxlib {jaxlib.__version__} did not compile a test loop as one CPU kernel"
    return compiled, Tuning(options, obstacle=obstacle)


@cache
def tuning(on: device.Device) -> Tuning:
    """The test is kept with the compiled programs, so it runs once for each installation."""
    if on.platform != "cpu":
        return Tuning(GPU_OPTIONS)
    with device.settings():
        found = disk_cache.fetch("self-test", on, lambda suffix: _self_test(on, suffix))[1]
    if found.obstacle:
        logging.getLogger("jaxdt").warning(
            "jaxdt is using its slower CPU path, because %s. The answers are the same. Install a "
            "newer jaxdt or an older JAX to have the speed back.",
            found.obstacle,
        )
    return found


def _first_of(values: Array) -> Array:
    corner = lax.slice(values, (0,) * values.ndim, (1,) * values.ndim) if values.ndim else values
    return lax.convert_element_type(lax.reshape(corner, ()), "float32")


def as_one_kernel(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """Mark a function that neither sorts, scatters nor calls a library. No result changes."""
    from jax.experimental.xla_metadata import set_xla_metadata

    @jax.jit
    def kernel(*arguments: Tree) -> tuple[Tree, Array]:
        # XLA aborts the process if such a kernel has an argument that it never reads.
        return function(*arguments), reduce(lax.add, map(_first_of, jax.tree.leaves(arguments)))

    def marked(*arguments: Tree) -> Tree:
        marks = {_MARK: "true", "inlineable": "false"}
        return lax.optimization_barrier(set_xla_metadata(kernel(*arguments), **marks))[0]

    return marked
