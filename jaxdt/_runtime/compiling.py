"""Compile a function of a plan with our options, or fetch it from the cache."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import TypeVar

import jax
import numpy as np
from jax.stages import Compiled

from .._core.solver.batching import Tree
from .._core.solver.plan import Plan
from . import device, disk_cache, threads
from .progress import activity
from .tuning import Tuning, as_one_kernel, tuning

T = TypeVar("T")


def _return_freed_memory() -> None:
    """Have glibc give back the memory that the compiler freed, which large arrays cannot reuse."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def compile_for(
    on: device.Device,
    name: str,
    function: Callable[..., Tree],
    plan: Plan | None,
    shapes: Tree,
    extras: Callable[[], T],
    details: object = None,
) -> tuple[Compiled, T]:
    """Compile ``function(plan, *arguments)`` for arguments of these shapes.

    `extras` is called after tracing, and its result is cached with the program. `details` must
    describe anything else that the program depends on, since it is part of the cache's key.
    """
    tuned = tuning(on) if plan or on.platform != "cpu" else Tuning({})
    planned: Callable[..., Tree] = function if plan is None else partial(function, plan)
    if plan and plan.form == "tiles" and tuned.marks:
        planned = as_one_kernel(planned)

    def build(suffix: str) -> tuple[Compiled, T]:
        def named(*arguments: Tree) -> Tree:
            return planned(*arguments)

        named.__name__ = name + suffix
        here = jax.sharding.NamedSharding(jax.sharding.Mesh([on], ("device",)), jax.P())
        lowered = jax.jit(named, in_shardings=here, out_shardings=here).lower(*shapes)
        traced = extras()
        threads.stop_if_abandoned()
        return lowered.compile(dict(tuned.options)), traced

    with device.settings(), activity("compiling"):
        found = disk_cache.fetch(repr((name, plan, shapes, details)), on, build)
    if plan and plan.sorts:
        _return_freed_memory()
    return found


@cache
def _compiled(
    on: device.Device, function: Callable[..., Tree], plan: Plan | None, tree: Tree, leaves: Tree
) -> Compiled:
    shapes = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(*leaf) for leaf in leaves])
    return compile_for(on, function.__name__, function, plan, shapes, lambda: None)[0]


def call(function: Callable[..., T], plan: Plan | None, *arguments: Tree) -> T:
    """``function(plan, *arguments)``, from NumPy arrays to NumPy arrays.

    The function must be defined in `_core`, whose source is part of the cache's key. If `plan` is
    None, it is not passed, and a CPU uses XLA's default options in place of the solver's.
    """
    threads.stop_if_abandoned()
    leaves, tree = jax.tree.flatten(arguments)
    run = _compiled(
        device.devices()[0], function, plan, tree, tuple((v.shape, v.dtype) for v in leaves)
    )
    with device.settings():
        found: T = jax.tree.map(np.asarray, run(*arguments))
    return found
