"""This process's hardware."""

import os
from functools import cache

import jax
from jax import Device

_HOST_MEMORY = 2**30  # bytes for one batch, on a device that does not state its own


_first_process = cache(os.getpid)


def refuse_fork() -> None:
    """A forked process has none of its parent's threads, and JAX would wait for them for ever."""
    if _first_process() != os.getpid():
        raise RuntimeError(
            "This process was forked from one that had already used JAX, and would hang. Start "
            "workers with multiprocessing.get_context('spawn'), and give that to a "
            "ProcessPoolExecutor as mp_context. For many simulated samples, use atsm.monte_carlo."
        )


def cpus() -> list[Device]:
    """One, unless several are emulated. If JAX was started with none, its default devices."""
    refuse_fork()
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        return jax.local_devices()


def host() -> Device:
    return cpus()[0]


def accelerators() -> list[Device]:
    refuse_fork()
    return [device for device in jax.local_devices() if device.platform != "cpu"]


def threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(cores or 1, len(cpus()))


def memory(device: Device) -> int:
    """The bytes that one batch may take."""
    return (device.memory_stats() or {}).get("bytes_limit", 2 * _HOST_MEMORY) // 2
