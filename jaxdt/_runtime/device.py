"""Which devices to use, and the JAX settings and compiler options for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from .fork import refuse_if_forked

Device = Any  # `jax.Device` has no type that a checker can use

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
