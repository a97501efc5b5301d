"""Compiling programs that are many tiny operations and are called from the host."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property, partial, wraps
from typing import Any

import jax
import numpy as np
from jax import Device

from atsmjax import interrupts
from atsmjax.numerics import compile_cache, devices, kernels, thin_products
from atsmjax.numerics.kernels import Kernels

# On the CPU, XLA's older loop emitters compile these programs in two thirds of the time, and its
# own matrix products beat the library's at these sizes.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
# Timing trial kernels is much of a GPU's compilation, and few products are left to gain from it.
_GPU_OPTIONS: dict[str, object] = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}


@cache
def _accepted(name: str, value: object) -> bool:
    """Options come and go with the versions of XLA, so each is tried alone."""
    try:
        with jax.default_device(devices.host()):
            jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def compiler_options(hot: bool, platform: str) -> dict[str, Any]:
    # Machine code that is not optimised is about four times as slow, and as much quicker to make.
    options = _CPU_OPTIONS | {"xla_backend_optimization_level": 3 if hot else 0}
    options = options if platform == "cpu" else _GPU_OPTIONS
    return {name: value for name, value in options.items() if _accepted(name, value)}


def _layout(leaf: Any) -> tuple:
    if isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return leaf.shape, str(leaf.dtype), getattr(leaf, "weak_type", False)
    return (type(leaf).__name__,)


def with_kernels(function: Callable, chosen: Kernels) -> Callable:
    """The function as it is to be traced."""

    @wraps(function)
    def traced(*arguments: Any, **named: Any) -> Any:
        compute = partial(function, *arguments, **named)
        with kernels.using(chosen):
            return thin_products.fused(compute) if chosen.lanes else compute()

    return traced


@cache
def _jit(
    function: Callable, static: tuple[str, ...], hot: bool, platform: str, chosen: Kernels
) -> Any:
    options = compiler_options(hot, platform)
    return jax.jit(with_kernels(function, chosen), static_argnames=static, compiler_options=options)


class Compiled:
    """A function on one device. It is compiled once for each layout of its arguments."""

    def __init__(
        self,
        function: Callable,
        static: tuple[str, ...],
        hot: bool,
        device: Device,
        chosen: Kernels = kernels.CPU,
    ) -> None:
        self.function, self.static, self.hot, self.device = function, static, hot, device
        self.kernels, self._alone = chosen, jax.local_devices() == [device]
        self._bind = inspect.signature(function).bind
        self._programs: dict[tuple, Any] = {}
        self._needs: dict[tuple, int] = {}

    @cached_property
    def _jitted(self) -> Any:
        return _jit(self.function, self.static, self.hot, self.device.platform, self.kernels)

    def _placed(self) -> AbstractContextManager:
        interrupts.stop_if_abandoned()
        return nullcontext() if self._alone else jax.default_device(self.device)

    def _kept(self, *arguments: Any, **named: Any) -> tuple[Any, list]:
        """The program from the command's cache, which spares tracing too, and its arguments."""
        given = self._bind(*arguments, **named).arguments
        constants = {name: given.pop(name) for name in self.static if name in given}
        leaves, structure = jax.tree.flatten(given)
        key = tuple(constants.items()), structure, tuple(map(_layout, leaves))

        def build() -> jax.stages.Compiled:
            def flat(*leaves: Any) -> Any:
                function = with_kernels(self.function, self.kernels)
                return function(**jax.tree.unflatten(structure, leaves), **constants)

            with self._placed():
                options = compiler_options(self.hot, self.device.platform)
                return jax.jit(flat, compiler_options=options).lower(*leaves).compile()

        if key not in self._programs:
            details = self.hot, self.kernels, key
            self._programs[key] = compile_cache.program(self.function, details, self.device, build)
        return self._programs[key], leaves

    def prepare(self, *arguments: Any) -> int:
        """Compile for these arguments now, or each of several threads would do so for itself.

        It gives the bytes that a call needs on an accelerator.
        """
        leaves, structure = jax.tree.flatten(arguments)
        if (key := (structure, *map(np.shape, leaves))) not in self._needs:
            if compile_cache.enabled():
                program = self._kept(*arguments)[0]
            else:
                with self._placed():
                    program = self._jitted.trace(*arguments).lower().compile()
            sizes = program.memory_analysis() if self.kernels.lanes else None
            self._needs[key] = sizes.temp_size_in_bytes + sizes.output_size_in_bytes if sizes else 0
        return self._needs[key]

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        with self._placed():
            if compile_cache.enabled():
                program, leaves = self._kept(*arguments, **named)
                return program(*leaves)
            return self._jitted(*arguments, **named)


_compiled = cache(Compiled)


def compiled(
    function: Callable[..., Any],
    *static: str,
    hot: bool = False,
    device: Device | None = None,
    chosen: Kernels | None = None,
) -> Compiled:
    """As `jax.jit(function, static_argnames=static)`, for calls that are not being traced.

    Most programs run for less time than they take to compile. One that runs for longer is `hot`.
    All stay on the CPU, unless `estimation.batch` gives them a device and its kernels.
    """
    device = device or devices.host()
    return _compiled(function, static, hot, device, chosen or kernels.for_platform(device.platform))
