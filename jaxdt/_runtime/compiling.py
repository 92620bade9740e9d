"""Compile a function of a plan with our options, or fetch it from the cache."""

import ctypes
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled

from .._core.solver.batching import Tree
from .._core.solver.plan import Plan
from . import device, disk_cache, threads
from .progress import activity
from .tuning import Tuning, as_one_kernel, tuning

T = TypeVar("T")

# XLA reads this variable when it makes a CPU client.
_CLIENT_THREADS = "PJRT_NPROC"
_making_a_client = threading.Lock()


@cache
def _cpu_with_one_thread() -> device.Device | None:
    """A device of a client of our own, if jaxlib still offers a way to make one."""
    before, os.environ[_CLIENT_THREADS] = os.environ.get(_CLIENT_THREADS), "1"
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(num_devices=1)
        return client.local_devices()[0]
    except (ImportError, TypeError):
        return None
    finally:
        if before is None:
            del os.environ[_CLIENT_THREADS]
        else:
            os.environ[_CLIENT_THREADS] = before


def _compiler_of_loops(on: device.Device) -> device.Device:
    """The device to compile a sequential form for, so that `on` runs each loop as one kernel.

    From jaxlib 0.12.2, XLA leaves a loop as separate kernels if its body has two independent
    operations on large arrays, so that threads can share them. A scalar loop that reads two arrays
    counts as such, and a fit then takes five times as long. No option turns this off, but XLA does
    it only for a client with several threads. Code moves between devices that have the same id.
    """
    with _making_a_client:
        own = _cpu_with_one_thread()
    return own if own is not None and own.id == on.id else on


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

    target = on

    def build(suffix: str) -> tuple[Compiled, T]:
        nonlocal target
        if plan and plan.sequential and not tuned.marks:
            target = _compiler_of_loops(on)

        def named(*arguments: Tree) -> Tree:
            return planned(*arguments)

        named.__name__ = name + suffix
        here = jax.sharding.NamedSharding(jax.sharding.Mesh([target], ("device",)), jax.P())
        lowered = jax.jit(named, in_shardings=here, out_shardings=here).lower(*shapes)
        traced = extras()
        threads.stop_if_abandoned()
        return lowered.compile(dict(tuned.options)), traced

    with device.settings(), activity("compiling"):
        compiled, found = disk_cache.fetch(repr((name, plan, shapes, details)), on, build)
        if target is not on:
            compiled = disk_cache.load_on(on, serialize_executable.serialize(compiled))
    if plan and plan.sorts:
        _return_freed_memory()
    return compiled, found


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
