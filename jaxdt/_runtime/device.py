"""Which devices and how many cores to use, and the JAX settings that the solver needs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import jax
import loky

from .._errors import warn
from .fork import refuse_if_forked

Device = Any  # `jax.Device` has no type that a checker can use

# JAX calls both CUDA and ROCm "gpu". A TPU only emulates float64, and Apple's Metal has none.
_SUPPORTED = ("cpu", "gpu")
# What a device that does not report its memory is taken to have.
_ASSUMED_MEMORY = 2**32

# It allows for CPU affinity and a container's quota. It reads files, so it is asked only once.
_cpu_count = cache(loky.cpu_count)


@contextmanager
def settings() -> Iterator[None]:
    """The JAX settings that the solver needs, for this thread and this block alone."""
    usable = _candidates()[0]
    with (
        jax.default_device(usable if usable.platform == "cpu" else chosen()),
        jax.set_mesh(None),
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision("highest"),
        jax.threefry_partitionable(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield


def chosen() -> Device | str | None:
    """What `jax.default_device` names in this thread."""
    return jax.default_device.value


def _offered() -> list[Device]:
    """The caller's default device, or else all of JAX's local ones."""
    refuse_if_forked()
    choice = chosen()
    if choice is None or isinstance(choice, str):
        return jax.local_devices(backend=choice)
    return [choice]


@cache
def _cpu_in_place_of(unfit: str) -> Device:
    """Being cached, this warns once."""
    reason = f"jaxdt needs float64 arithmetic, which a {unfit.upper()} device does not have"
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise RuntimeError(f"{reason}. Add cpu to JAX_PLATFORMS, or unset it.") from None
    warn(f"{reason}, so it is using the CPU. Set JAX_PLATFORMS=cpu to choose that.", RuntimeWarning)
    return cpu


def _candidates() -> list[Device]:
    offered = _offered()
    return offered if offered[0].platform in _SUPPORTED else [_cpu_in_place_of(offered[0].platform)]


@contextmanager
def on_cpu(when: bool = True) -> Iterator[None]:
    """Keep the block's work on the CPU and all its cores, even if there is an accelerator."""
    choice = chosen()
    if when:
        refuse_if_forked()
        with suppress(RuntimeError):  # JAX_PLATFORMS leaves the CPU out
            if _offered()[0].platform != "cpu":
                choice = jax.local_devices(backend="cpu")[0]
    with jax.default_device(choice):
        yield


def platform() -> str:
    return str(_candidates()[0].platform)


def devices() -> list[Device]:
    """The caller's default device, or else all local ones. One CPU device can use every core."""
    return _candidates()[:1] if platform() == "cpu" else _candidates()


def description() -> str:
    """Where compiled programs run, as "cpu" or "2 x NVIDIA H100 80GB HBM3"."""
    found = devices()
    return f"{len(found)} x " * (len(found) > 1) + str(found[0].device_kind)


def memory(device: Device) -> int:
    """The bytes that JAX may allocate there."""
    return int((device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY))


def cores() -> int:
    """The number of cores that the system grants, and at most ``$JAXDT_NUM_THREADS``."""
    cap = os.environ.get("JAXDT_NUM_THREADS", "").strip()
    if cap and not (cap.isdecimal() and int(cap) > 0):
        raise ValueError(f"JAXDT_NUM_THREADS is {cap!r}. Set it to 1 or more, or unset it.")
    return min(_cpu_count(), int(cap)) if cap else _cpu_count()
