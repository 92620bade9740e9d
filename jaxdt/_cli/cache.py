"""The command also keeps the programs that JAX compiles by itself, as the tau test's."""

import os

from .._errors import DataWarning, warn


def keep_compiled_programs() -> None:
    """The process is ours, so this may change JAX's settings. The library never does."""
    import jax

    from .._runtime import disk_cache

    if not disk_cache.capacity():
        return
    try:
        folder = disk_cache.prepare()
        if not os.access(folder, os.W_OK):
            raise PermissionError("it is read-only")
    except OSError as error:
        warn(
            f"Compiled programs cannot be kept in {disk_cache.location()} ({error}), so each "
            "run starts slowly. Set JAXDT_CACHE_DIR to a folder that only you can write to.",
            DataWarning,
        )
        return
    disk_cache.trim(folder)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
