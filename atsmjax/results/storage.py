"""The `.atsm` file: a zip of `fit.json` and the `.npy` arrays that it points to, with no pickle.

Any registered family is stored field by field. A class is named in the file and looked up among
those that the table of models leads to, never imported. A field that a file lacks takes its
default, so a family can grow without a new version; a field that the class lacks is an error.
"""

import dataclasses
import io
import json
import os
import sys
import zipfile
import zlib
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError
from atsmjax.estimation.estimate import Estimate, Mode
from atsmjax.models import names
from atsmjax.models.contract.model import Model
from atsmjax.models.contract.params import Params
from atsmjax.results.core import Update
from atsmjax.results.files import write_atomically
from atsmjax.results.fit import Fit
from atsmjax.results.posterior import Posterior

FORMAT, VERSION = "atsmjax fit", 1
_MANIFEST, _MOST_BYTES = "fit.json", 2**31
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError),
    *(LookupError, TypeError, ValueError, AttributeError),
)


class _NewerError(Exception):
    """The file holds something that this release does not know."""


def _fields(kind: type) -> tuple[str, ...]:
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    return getattr(kind, "_fields", ())


def _examples() -> list[Model]:
    """The registered models, then what each of their methods makes of them."""
    models = [names.from_name(name) for family in names.FAMILIES for name in family.examples]
    return models + [model.for_method(method) for model in models for method in model.methods]


def _classes() -> dict[str, type]:
    """The registered models, the records that their modules use, and those of a fit."""
    bases = {base for model in _examples() for base in type(model).__mro__}
    used = [value for base in bases for value in vars(sys.modules[base.__module__]).values()]
    records = [
        kind
        for kind in used
        if isinstance(kind, type) and kind.__module__.startswith("atsmjax.") and _fields(kind)
    ]
    kinds = [*records, *map(type, _examples()), YieldPanel, Mode, Estimate, Update]
    return {kind.__name__: kind for kind in kinds}


def _encode(value: Any, arrays: list[np.ndarray], classes: dict[str, type]) -> Any:
    def each(items: Any) -> dict[str, Any]:
        return {name: _encode(item, arrays, classes) for name, item in items}

    kind = type(value)
    if isinstance(value, np.ndarray | jax.Array):
        arrays.append(np.asarray(value))
        return {"array": len(arrays) - 1}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Params):
        return {"mapping": each(value.to_dict().items())}
    if kind is dict and all(isinstance(key, str) for key in value):
        return {"mapping": each(value.items())}
    if kind in (tuple, list):
        return [_encode(item, arrays, classes) for item in value]
    if classes.get(kind.__name__) is not kind:
        raise ModelError(
            f"A {kind.__name__} cannot be saved, since it is not in the table of models. Keep "
            "`fit.params.to_dict()` instead, and restore the fit with `evaluate`."
        )
    fields = each((name, getattr(value, name)) for name in _fields(kind))
    name = {"name": value.name} if isinstance(value, Model) else {}
    return {"class": kind.__name__, **name, "fields": fields}


def _decode(node: Any, archive: zipfile.ZipFile, classes: dict[str, type]) -> Any:
    def each(nodes: dict[str, Any]) -> dict[str, Any]:
        return {name: _decode(item, archive, classes) for name, item in nodes.items()}

    if isinstance(node, list):
        return tuple(_decode(item, archive, classes) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return np.load(io.BytesIO(archive.read(f"{node['array']}.npy")), allow_pickle=False)
    if "float" in node:
        return float(node["float"])
    if "mapping" in node:
        return each(node["mapping"])
    if node["class"] not in classes:
        raise _NewerError(f"the class {node['class']!r}")
    kind, fields = classes[node["class"]], each(node["fields"])
    _refuse_unknown(fields, _fields(kind))
    if issubclass(kind, Model):
        peers = [model for model in _examples() if type(model) is kind]
        return next((m for m in peers if m.name == node["name"]), peers[0])._with(**fields)
    if kind is Mode:
        template = fields["model"].template()
        _refuse_unknown(fields["params"], template.to_dict())
        fields["params"] = template.replace(**fields["params"])
    return kind(**fields)


def _refuse_unknown(found: Any, known: Any) -> None:
    if unknown := [name for name in found if name not in known]:
        raise _NewerError(f"the field {unknown[0]!r}")


def _values(result: Any) -> dict[str, Any]:
    names = [name for name in _fields(type(result)) if name != "fit"]
    return {name.lstrip("_"): getattr(result, name) for name in names}


def _rebuilt(kind: type, values: dict[str, Any]) -> Any:
    own = {name.lstrip("_"): name for name in _fields(kind)}
    _refuse_unknown(values, own)
    return kind(**{own[name]: value for name, value in values.items()})


def save(result: Fit | Posterior, path: str | os.PathLike[str]) -> None:
    arrays: list[np.ndarray] = []
    parts = {"fit": result} if isinstance(result, Fit) else {"fit": result.fit, "posterior": result}
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": version("atsmjax"),
        **{name: _encode(_values(part), arrays, _classes()) for name, part in parts.items()},
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open(_MANIFEST, "w") as member:
            member.write(json.dumps(manifest, allow_nan=False).encode())
        for i, array in enumerate(arrays):
            with archive.open(f"{i}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, buffer.getvalue())


def _read(archive: zipfile.ZipFile) -> Fit | Posterior:
    if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
        raise ValueError("it unpacks to over 2 GB")
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != FORMAT:
        raise ValueError(f"its format is {manifest['format']!r}")
    if manifest["version"] > VERSION:
        raise _NewerError(f"format version {manifest['version']}")
    fit = _rebuilt(Fit, _decode(manifest["fit"], archive, _classes()))
    if fit.panel.yields.shape != (len(fit.panel.days), len(fit.maturities)):
        raise ValueError("its panel does not match its model")
    if "posterior" in manifest:
        return _rebuilt(
            Posterior, {"fit": fit} | _decode(manifest["posterior"], archive, _classes())
        )
    return fit


def load(path: str | os.PathLike[str]) -> Fit | Posterior:
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Name a saved fit.") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            return _read(archive)
    except _NewerError as error:
        raise DataError(
            f"{path} comes from a newer atsmjax: it has {error}, which release "
            f"{version('atsmjax')} does not know. Upgrade atsmjax to open it."
        ) from None
    except _DAMAGE as error:
        raise DataError(
            f"{path} is damaged, or is not a saved fit ({error}). Restore it from a copy, or "
            "fit and save again."
        ) from None
