"""A zip of `fit.json` and the `.npy` arrays that it points to. Nothing is pickled."""

import io
import json
import os
import zipfile
import zlib
from typing import Any, TypeAlias

import jax
import numpy as np

from atsmjax.results.storage.files import write_atomically

Tree: TypeAlias = dict[str, Any]  # mappings, tuples, plain values and arrays, nested to any depth

_MANIFEST, _MOST_BYTES = "fit.json", 2**31
# How the manifest marks an array and a number that JSON lacks. The second pair is version 1's.
_MARKS = ("$array", "$float"), ("array", "float")
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError),
    *(LookupError, TypeError, ValueError, AttributeError),
)


def write(tree: Tree, path: str | os.PathLike[str]) -> None:
    arrays: dict[bytes, int] = {}  # a suite's members share their dates, which are written once

    def encoded(value: object) -> object:
        if isinstance(value, np.ndarray | jax.Array):
            np.save(content := io.BytesIO(), np.asarray(value), allow_pickle=False)
            return {"$array": arrays.setdefault(content.getvalue(), len(arrays))}
        if isinstance(value, dict):
            return {name: encoded(item) for name, item in value.items()}
        if isinstance(value, tuple | list):
            return [encoded(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        return (
            {"$float": repr(value)}
            if isinstance(value, float) and not np.isfinite(value)
            else value
        )

    manifest, buffer = json.dumps(encoded(tree), allow_nan=False), io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open(_MANIFEST, "w") as member:
            member.write(manifest.encode())
        for content, i in arrays.items():
            with archive.open(f"{i}.npy", "w") as member:
                member.write(content)
    write_atomically(path, buffer.getvalue())


def read(content: bytes) -> Tree:
    """It raises one of `DAMAGE` if this is no such archive."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise ValueError("it unpacks to over 2 GB")
        manifest = json.loads(archive.read(_MANIFEST))
        array, number = _MARKS[manifest["version"] == 1]

        def decoded(node: object) -> Any:
            if isinstance(node, list):
                return tuple(map(decoded, node))
            if not isinstance(node, dict):
                return node
            if array in node:
                return np.load(io.BytesIO(archive.read(f"{node[array]}.npy")), allow_pickle=False)
            if number in node:
                return float(node[number])
            return {name: decoded(item) for name, item in node.items()}

        return decoded(manifest)
