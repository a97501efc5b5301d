"""Compiler settings for programs that are many tiny operations and are called from the host."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

# On the CPU, XLA's older loop emitters compile these programs in two thirds of the time, and its
# own matrix products beat the library's at these sizes.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}


@cache
def _options() -> dict[str, Any]:
    """The options that this version of XLA still has."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda: None, compiler_options=_CPU_OPTIONS).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return {}
    return _CPU_OPTIONS


@cache
def compiled(function: Callable[..., Any], *static_argnames: str) -> Any:
    """`jax.jit(function)`, for calls that are not themselves being traced."""
    return jax.jit(function, static_argnames=static_argnames, compiler_options=_options())
