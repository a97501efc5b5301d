"""Keeping the command away from a GPU that it will not use."""

import os
from collections.abc import Sequence
from itertools import pairwise

# Only these can make a job large enough for a GPU to be chosen unasked.
_LARGE = {"study", "sample", "scenarios", "--effort", "--particles"}


def may_use_gpu(arguments: Sequence[str]) -> bool:
    words = [word for argument in arguments for word in argument.split("=", 1)]
    given = [value for flag, value in pairwise(words) if flag == "--device"]
    device = given[-1] if given else os.environ.get("ATSMJAX_DEVICE") or "auto"
    if device != "auto":
        return device != "cpu"
    return os.environ.get("ATSMJAX_VECTORISE") == "1" or not _LARGE.isdisjoint(words)


def choose_platforms(arguments: Sequence[str]) -> None:
    """JAX starts every kind of device that it finds, which takes time and some of their memory."""
    import jax

    if not may_use_gpu(arguments) and not jax.config.values["jax_platforms"]:
        jax.config.update("jax_platforms", "cpu")
