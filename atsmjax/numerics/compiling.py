"""Compiler settings for programs that are many tiny operations and are called from the host."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

# On the CPU, XLA's older loop emitters compile these programs in two thirds of the time, and its
# own matrix products beat the library's at these sizes.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}


@cache
def _options(hot: bool) -> dict[str, Any]:
    """The options, if this version of XLA still has them."""
    if jax.default_backend() != "cpu":
        return {}
    # Machine code that is not optimised is about four times as slow, and as much quicker to make.
    options = _CPU_OPTIONS | {"xla_backend_optimization_level": 3 if hot else 0}
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return {}
    return options


def compiled(function: Callable[..., Any], *static_argnames: str, hot: bool = False) -> Any:
    """`jax.jit(function)`, for calls that are not themselves being traced.

    Most programs run for less time than they take to compile. One that runs for longer is `hot`.
    """
    return _jit(function, static_argnames, hot)


@cache
def _jit(function: Callable[..., Any], static_argnames: tuple[str, ...], hot: bool) -> Any:
    return jax.jit(function, static_argnames=static_argnames, compiler_options=_options(hot))
