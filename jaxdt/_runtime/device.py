"""Which devices to use, and the JAX settings and compiler options for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax

from .fork import refuse_if_forked

Device = Any  # `jax.Device` has no type that a checker can use

# XLA's CPU defaults split a reduction into windows that it then fails to vectorise, hand others to
# a library that cannot fuse them, and spread tiny loops over threads that we already keep busy.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# What a device that does not report its memory is taken to have.
_SOME_MEMORY = 2**32


@contextmanager
def settings() -> Iterator[None]:
    """The JAX settings that the solver needs, for this thread and this block alone."""
    refuse_if_forked()
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision("highest"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield


def chosen() -> Device | str | None:
    """What `jax.default_device` names in this thread."""
    return jax.default_device.value


def _candidates() -> list[Device]:
    choice = chosen()
    if choice is None or isinstance(choice, str):
        return jax.local_devices(backend=choice)
    return [choice]


def platform() -> str:
    return str(_candidates()[0].platform)


def devices() -> list[Device]:
    """The caller's default device, or else all local ones. One CPU device can use every core."""
    return _candidates()[:1] if platform() == "cpu" else _candidates()


def memory(device: Device) -> int:
    """The bytes that JAX may allocate there."""
    return int((device.memory_stats() or {}).get("bytes_limit", _SOME_MEMORY))


@cache
def compiler_options(device: Device, whole_stages: bool) -> dict[str, Any]:
    """Those of our options that this version of XLA knows. They change speed, never meaning."""
    if device.platform != "cpu":
        return {}
    if whole_stages:  # on a release that we have tried; the older emitter compiles faster
        return _CPU_OPTIONS | {"xla_cpu_use_fusion_emitters": False}
    with jax.default_device(device):
        probe = jax.jit(lambda: ()).lower()

    def known(options: dict[str, Any]) -> bool:
        try:
            probe.compile(dict(options))
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if known(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if known({name: value})}
