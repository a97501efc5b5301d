"""Choosing the folder in which the command keeps compiled programs."""

import os
from pathlib import Path

from atsmjax.errors import notice


def enable_cache() -> None:
    """Inside JAX's own cache folder if one is set, and otherwise in the user's cache folder."""
    import jax

    from atsmjax.numerics import compile_cache

    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    # A program that came out of JAX's cache cannot be written out again.
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        chosen = jax.config.values["jax_compilation_cache_dir"] or os.environ.get("XDG_CACHE_HOME")
        folder = Path(chosen or Path.home() / ".cache") / "atsmjax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"{folder} is read-only")
        if not compile_cache.is_private(folder.stat()):
            raise PermissionError(f"others can write to {folder}, and so run code as you")
    except (OSError, RuntimeError) as error:
        notice(
            f"Compiled programs will not be kept ({error}). Set JAX_COMPILATION_CACHE_DIR to a "
            "folder that only you can write to."
        )
        return
    compile_cache.keep_in(folder)
