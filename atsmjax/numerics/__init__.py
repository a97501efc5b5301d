"""Special functions, small matrices and samplers. Nothing here knows of finance."""

import os

import jax

# On a CPU, each wide call to LAPACK waits for help from XLA's pool of threads. If all of the pool's
# threads are in such calls, they wait for ever. A pool of one makes those calls by itself.
if os.environ.get("ATSMJAX_VECTORISE") == "1":
    os.environ.setdefault("PJRT_NPROC", "1")

# JAX would otherwise take three quarters of a GPU's memory, even for work that stays on the CPU.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

jax.config.update("jax_enable_x64", True)
