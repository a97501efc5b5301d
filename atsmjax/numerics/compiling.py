"""Compiling programs that are many tiny operations and are called from the host."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property
from typing import Any

import jax
import numpy as np
from jax import Device

from atsmjax.numerics import devices, kept

# On the CPU, XLA's older loop emitters compile these programs in two thirds of the time, and its
# own matrix products beat the library's at these sizes.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}


@cache
def _accepted(name: str, value: object) -> bool:
    """Options come and go with the versions of XLA, so each is tried alone."""
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def _options(hot: bool, platform: str) -> dict[str, Any]:
    if platform != "cpu":
        return {}
    # Machine code that is not optimised is about four times as slow, and as much quicker to make.
    options = _CPU_OPTIONS | {"xla_backend_optimization_level": 3 if hot else 0}
    return {name: value for name, value in options.items() if _accepted(name, value)}


def _layout(leaf: Any) -> tuple:
    if isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return leaf.shape, str(leaf.dtype), getattr(leaf, "weak_type", False)
    return (type(leaf).__name__,)


@cache
def _jit(function: Callable, static: tuple[str, ...], hot: bool, platform: str) -> Any:
    return jax.jit(function, static_argnames=static, compiler_options=_options(hot, platform))


class Compiled:
    """A function on one device. It is compiled once for each layout of its arguments."""

    def __init__(
        self, function: Callable, static: tuple[str, ...], hot: bool, device: Device
    ) -> None:
        self.function, self.static, self.hot, self.device = function, static, hot, device
        self._usual = device == jax.local_devices()[0]
        self._bind = inspect.signature(function).bind
        self._programs: dict[tuple, Any] = {}

    @cached_property
    def _jitted(self) -> Any:
        return _jit(self.function, self.static, self.hot, self.device.platform)

    def _placed(self) -> AbstractContextManager:
        return nullcontext() if self._usual else jax.default_device(self.device)

    def _kept(self, *arguments: Any, **named: Any) -> tuple[Callable, list]:
        """The program from the command's cache, which spares tracing too, and its arguments."""
        given = self._bind(*arguments, **named).arguments
        constants = {name: given.pop(name) for name in self.static if name in given}
        leaves, structure = jax.tree.flatten(given)
        key = tuple(constants.items()), structure, tuple(map(_layout, leaves))

        def build() -> jax.stages.Compiled:
            def flat(*leaves: Any) -> Any:
                return self.function(**jax.tree.unflatten(structure, leaves), **constants)

            with self._placed():
                options = _options(self.hot, self.device.platform)
                return jax.jit(flat, compiler_options=options).lower(*leaves).compile()

        if key not in self._programs:
            self._programs[key] = kept.program(self.function, (self.hot, key), self.device, build)
        return self._programs[key], leaves

    def prepare(self, *arguments: Any) -> None:
        """Compile for these arguments now, or each of several threads would do so for itself."""
        if kept.enabled():
            self._kept(*arguments)
            return
        leaves, structure = jax.tree.flatten(arguments)
        if (key := (structure, *map(np.shape, leaves))) not in self._programs:
            with self._placed():
                self._programs[key] = bool(self._jitted.trace(*arguments).lower().compile())

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if kept.enabled():
            program, leaves = self._kept(*arguments, **named)
            return program(*leaves)
        with self._placed():
            return self._jitted(*arguments, **named)


_compiled = cache(Compiled)


def compiled(
    function: Callable[..., Any], *static: str, hot: bool = False, device: Device | None = None
) -> Compiled:
    """As `jax.jit(function, static_argnames=static)`, for calls that are not being traced.

    Most programs run for less time than they take to compile, and stay on the CPU. One that runs
    for longer is `hot`.
    """
    return _compiled(
        function, static, hot, device or (jax.local_devices()[0] if hot else devices.host())
    )
