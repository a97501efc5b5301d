"""Where a job runs, and whether its items run side by side under `vmap`."""

import os

import jax
from jax import Device

# Items times the numbers that they share. Below it, starting an accelerator's kernels would take
# longer than the arithmetic. This is a judgement, and `python -m benchmarks device` tests it.
_WORTH_MOVING = 100_000
_HOST_MEMORY = 2**30  # bytes for one batch, on a device that does not state its own


def host() -> Device:
    """The CPU, unless JAX was started without it."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def _forced() -> bool:
    return os.environ.get("ATSMJAX_VECTORISE") == "1"


def for_job(size: float) -> list[Device]:
    """All of this process's devices, or its CPU if they are accelerators and the job is small."""
    own = jax.local_devices()
    return own if own[0].platform == "cpu" or size >= _WORTH_MOVING or _forced() else [host()]


def vectorises(device: Device) -> bool:
    """Under `vmap` every lane runs until the slowest ends, which wastes a CPU."""
    return device.platform != "cpu" or _forced()


def threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(cores or 1, jax.local_device_count())


def memory(device: Device) -> int:
    """The bytes that one batch may take."""
    return (device.memory_stats() or {}).get("bytes_limit", 2 * _HOST_MEMORY) // 2
