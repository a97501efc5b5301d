"""What the benchmarks ran on."""

import os
import platform

import jax

if __name__ == "__main__":
    devices = f"{jax.device_count()} {jax.devices()[0].device_kind} device"
    print(f"{os.cpu_count()} {platform.machine()} cores, {devices}, JAX {jax.__version__}.")
