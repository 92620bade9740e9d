"""Which devices and how many cores to use, and the JAX settings that the solver needs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import loky

from .fork import refuse_if_forked

Device = Any  # `jax.Device` has no type that a checker can use

# What a device that does not report its memory is taken to have.
_ASSUMED_MEMORY = 2**32

# It allows for CPU affinity and a container's quota. It reads files, so it is asked only once.
_cpu_count = cache(loky.cpu_count)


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
    refuse_if_forked()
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
    return int((device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY))


def cores() -> int:
    """The number of cores that the system grants, and at most ``$JAXDT_NUM_THREADS``."""
    cap = os.environ.get("JAXDT_NUM_THREADS", "").strip()
    if cap and not (cap.isdecimal() and int(cap) > 0):
        raise ValueError(f"JAXDT_NUM_THREADS is {cap!r}. Set it to 1 or more, or unset it.")
    return min(_cpu_count(), int(cap)) if cap else _cpu_count()
