"""Keeping compiled programs between runs, since compiling is most of a first fit."""

import os
from pathlib import Path

from atsmjax.errors import notice


def enable_cache() -> None:
    """Use JAX's own cache folder if one is set, and otherwise the user's cache folder."""
    import jax

    import atsmjax.numerics  # noqa: F401  (turns on float64)

    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "atsmjax"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise PermissionError(f"{folder} is read-only")
        except (OSError, RuntimeError) as error:
            notice(f"Compiled programs will not be kept ({error}). Set JAX_COMPILATION_CACHE_DIR.")
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
