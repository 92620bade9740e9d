"""The command's cache of compiled programs. The library never touches JAX's settings."""

import os
from pathlib import Path

import platformdirs

from .._errors import DataWarning, warn


def keep_compiled_programs() -> None:
    """Use ``$JAXDT_CACHE_DIR`` or the user's cache folder, unless JAX has a cache already."""
    import jax

    home = os.environ.get("JAXDT_CACHE_DIR") or platformdirs.user_cache_dir("jaxdt")
    folder = Path(home) / "programs"
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds code that will be run
            if not os.access(folder, os.W_OK):
                raise PermissionError("it is read-only")
        except OSError as error:
            warn(
                f"Compiled programs cannot be kept in {folder} ({error}), so each run starts "
                "slowly. Set JAXDT_CACHE_DIR to a folder that you can write to.",
                DataWarning,
            )
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
