"""Keeping BLAS on one thread while small matrices are being worked on.

Its threads spin while they wait for each other. With every core busy, as in a search or on a
shared machine, that made a 5 ms fit take 250 ms.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (JAX calls this library's LAPACK, so it must be loaded)

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or a decorator. The earlier setting is restored afterwards."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
