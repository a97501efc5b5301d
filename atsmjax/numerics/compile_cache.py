"""Keeping compiled programs on disk between runs of the command.

JAX's own cache is keyed by the traced program, and tracing is half of a short run. This one is
keyed by what decides the trace: the function, its constants, the layout of its arguments, this
package's source, the libraries' versions, their settings and the processor. That holds only for
the package's own code, so the cache is for the command, and Python users have JAX's.

An entry starts with its own checksum. One that fails it, or will not load, is compiled again and
replaced. So is one that someone else could have written, since entries are unpickled. The entries
used longest ago go when the folder passes its bound.
"""

import hashlib
import inspect
import io
import os
import pickle
import platform
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax import Device
from jax.experimental import serialize_executable

MOST_BYTES = 500 * 2**20
_ENTRIES = "*.program", "*.partial", "jit_*-cache"  # the last are from earlier releases
_LIBRARIES = "jax", "jaxlib", "numpy", "scipy", "equinox", "numpyro", "optax"
_CHECKSUM = hashlib.sha256().digest_size

_folder: Path | None = None


def keep_in(folder: Path | None) -> None:
    global _folder
    _folder = folder


def enabled() -> bool:
    return _folder is not None


def is_private(status: os.stat_result) -> bool:
    """Whether only this user can write to a file or folder. Windows does not say."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.node()


@cache
def _surroundings() -> bytes:
    versions = [sys.version, *map(version, _LIBRARIES)]
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith(("XLA_", "JAX_", "ATSMJAX_"))
        and not name.endswith("_DEVICE")
        and "CACHE" not in name
    )
    digest = hashlib.sha256(repr((versions, settings, platform.machine(), _processor())).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


class _Describer(pickle.Pickler):
    """A function is described by its name and by the values that it closes over."""

    def reducer_override(self, value: Any) -> Any:
        if callable(value) and not isinstance(value, type):
            value = inspect.unwrap(value)  # as of a `jax.jit`
        if not isinstance(value, FunctionType):
            return NotImplemented
        name = value.__module__, value.__qualname__, value.__code__.co_firstlineno
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return tuple, ([*name, value.__defaults__, cells],)


def _path(folder: Path, function: Callable, details: tuple, device: Device) -> Path:
    describer = _Describer(text := io.BytesIO())
    describer.fast = True  # so that equal values give equal bytes, whichever objects they share
    describer.dump((function, details, device.device_kind, device.client.platform_version))
    digest = hashlib.sha256(_surroundings() + text.getvalue()).hexdigest()
    return folder / f"{function.__name__.strip('_<>')}-{digest[:40]}.program"


@cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines as it lowers a program that calls them, and we skip lowering."""
    jax.jit(jax.lax.linalg.lu).trace(np.eye(2)).lower(lowering_platforms=("cpu",))


def _read(path: Path, device: Device) -> jax.stages.Compiled | None:
    try:
        with path.open("rb") as file:
            content = file.read() if is_private(os.fstat(file.fileno())) else b""
        if hashlib.sha256(content[_CHECKSUM:]).digest() != content[:_CHECKSUM]:
            return None
        _link_lapack()
        code, taken, given = pickle.loads(content[_CHECKSUM:])
        given = jax.tree.structure(given)
        executable = serialize_executable.deserialize_and_load(
            code, taken, given, device.client, [device]
        )
    except Exception:  # whatever is wrong with the entry, compiling again mends it
        return None
    with suppress(OSError):
        path.touch()
    return executable


def _write(path: Path, built: jax.stages.Compiled) -> None:
    code, taken, given = serialize_executable.serialize(built)
    # The structure of a result may hold markers that are known by identity, as equinox's does, and
    # a copy would not be. So what is kept is a result with numbers for its arrays.
    content = pickle.dumps((code, taken, given.unflatten(range(given.num_leaves))))
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".partial", delete=False) as file:
        file.write(hashlib.sha256(content).digest() + content)
    os.replace(file.name, path)
    entries = [(entry.stat(), entry) for kind in _ENTRIES for entry in path.parent.glob(kind)]
    total = 0
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        if (total := total + status.st_size) > MOST_BYTES:
            entry.unlink(missing_ok=True)


def program(
    function: Callable, details: tuple, device: Device, build: Callable[[], jax.stages.Compiled]
) -> jax.stages.Compiled:
    """The kept program for this function and these details, or else a new one, which is kept."""
    assert _folder is not None
    try:
        path = _path(_folder, function, details, device)
    except Exception:  # what cannot be described cannot be told apart, so it is not kept
        return build()
    if (executable := _read(path, device)) is None:
        executable = build()
        # A full disk, or a program that JAX cannot serialise, only costs the next run its time.
        with suppress(Exception):
            _write(path, executable)
    return executable
