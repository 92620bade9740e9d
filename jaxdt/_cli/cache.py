"""The command's cache of compiled programs. The library never touches JAX's settings."""

import os
from pathlib import Path

import platformdirs

from .._errors import DataWarning, warn


def keep_compiled_programs() -> None:
    """Use ``$JAXDT_CACHE_DIR`` or the user's cache folder."""
    import jax

    from .._runtime import store

    home = os.environ.get("JAXDT_CACHE_DIR") or platformdirs.user_cache_dir("jaxdt")
    folder = Path(home).absolute() / "programs"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError("it is read-only")
        found = folder.stat()  # it holds code that will be run
        if hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o002):
            raise PermissionError("other users can write to it")
    except OSError as error:
        warn(
            f"Compiled programs cannot be kept in {folder} ({error}), so each run starts slowly. "
            "Set JAXDT_CACHE_DIR to a folder of your own.",
            DataWarning,
        )
        return
    store.use(folder)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
