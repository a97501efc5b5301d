"""Which files a panel or a table of surveys was read from, so that a result can name them."""

import hashlib
import os
import weakref
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from atsmjax.data import bundled

T = TypeVar("T")

_LONGEST = 200  # characters of one argument


class Input(NamedTuple):
    name: str  # a file's, without its folder
    sha256: str | None  # None for what cannot be read twice, such as a pipe


class Origin(NamedTuple):
    code: str  # how the value is written in a call
    inputs: tuple[Input, ...] = ()


_READ: dict[int, tuple[Origin, str]] = {}  # by a value's identity, with its hash then


def _hash(value: Any) -> str:
    """Of the contents of a panel or a pandas object."""
    if hasattr(value, "to_csv"):
        return hashlib.sha256(value.to_csv(lineterminator="\n").encode()).hexdigest()
    fields = [getattr(value, name, None) for name in ("days", "maturities", "yields", "series")]
    content = b"".join(np.asarray(field, "<f8").tobytes() for field in fields if field is not None)
    return hashlib.sha256(content).hexdigest()


def _file(source: str | os.PathLike[str]) -> Origin:
    name, path = Path(source).name, Path(source)
    if str(source).startswith("example:"):
        name, path = str(source), bundled.FOLDER / f"{str(source).removeprefix('example:')}.csv"
    with suppress(OSError, ValueError, RuntimeError):
        if (path := path.expanduser()).is_file():
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            return Origin(repr(name), (Input(name, digest),))
    return Origin(repr(name), (Input(name, None),))


def of(value: Any, is_data: bool = True) -> Origin:
    """Text is a file's name only in an argument that `is_data`."""
    if is_data and isinstance(value, str | os.PathLike):
        return _file(value)
    if isinstance(value, list | tuple):
        parts = [of(item, is_data) for item in value]
        code = ", ".join(part.code for part in parts).join("[]" if type(value) is list else "()")
        return Origin(code, tuple(one for part in parts for one in part.inputs))
    if is_data and hasattr(value, "predict") and hasattr(value, "data"):  # a user's block
        options = {name: one for name, one in vars(value).items() if name != "data"}
        return of_call(type(value).__name__, {"data": value.data}, options)
    if hasattr(value, "to_csv") or (hasattr(value, "yields") and hasattr(value, "days")):
        origin, then = _READ.get(id(value), (None, None))
        digest, name = _hash(value), "<table>" if hasattr(value, "to_csv") else "<panel>"
        return origin if origin and then == digest else Origin(name, (Input(name, digest),))
    if isinstance(value, os.PathLike):
        return Origin(repr(Path(value).name))
    text = " ".join(repr(value).split())
    plain = len(text) <= _LONGEST and " at 0x" not in text
    return Origin(text if plain else f"<{getattr(value, 'name', type(value).__name__)}>")


def of_call(name: str, data: Mapping[str, Any], others: Mapping[str, Any]) -> Origin:
    """Arguments that are None are left out."""
    parts = {
        key: of(value, is_data)
        for is_data, given in ((True, data), (False, others))
        for key, value in given.items()
        if value is not None
    }
    code = ", ".join(f"{key}={part.code}" for key, part in parts.items())
    inputs = dict.fromkeys(one for part in parts.values() for one in part.inputs)
    return Origin(f"{name}({code})", tuple(inputs))


def remember(value: T, origin: Origin) -> T:
    if id(value) not in _READ:
        weakref.finalize(value, _READ.pop, id(value), None)
    _READ[id(value)] = origin, _hash(value)
    return value


def derive(value: T, source: object, function: str, **arguments: Any) -> T:
    """`value` is what a function made of `source`, which is known only if that was read."""
    if id(source) not in _READ or not isinstance(getattr(value, "yields", None), np.ndarray):
        return value
    return remember(value, of_call(function, {"source": source}, arguments))
