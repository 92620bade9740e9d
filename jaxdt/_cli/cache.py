"""Tell the command's user when compiled programs cannot be kept. The library stays silent."""

import os

from .._errors import DataWarning, warn


def check_cache() -> None:
    """Make the cache's folder, or warn that every run will have to compile."""
    from .._runtime import disk_cache

    if not disk_cache.capacity():
        return
    try:
        if not os.access(disk_cache.prepare(), os.W_OK):
            raise PermissionError("it is read-only")
    except OSError as error:
        warn(
            f"Compiled programs cannot be kept in {disk_cache.location()} ({error}), so each "
            "run starts slowly. Set JAXDT_CACHE_DIR to a folder that only you can write to.",
            DataWarning,
        )
