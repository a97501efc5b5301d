"""How a result was made: a record of each call that led to it."""

import platform
from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from importlib import metadata
from typing import Any, TypeAlias

from atsmjax import release
from atsmjax.data import origins
from atsmjax.numerics import devices

Record: TypeAlias = dict[str, Any]

_LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "numpyro", "numpy", "scipy", "pandas")
_DATA: tuple[str, ...] = (
    "panel",
    "dates",
    "macro",
    "surveys",
    "long_run",
    "real",
    "cpi",
    "liquidity",
    "bound",
)
_DATA += ("blocks", "volatilities")
_UNRECORDED = ("self", "progress", "checkpoint")


@cache
def _versions() -> dict[str, str]:
    own = {"atsmjax": release.VERSION, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


def of_call(name: str, arguments: Mapping[str, Any]) -> Record:
    """`arguments` are a function's `locals()` on entry. Any `options` among them are spread."""
    given = {**arguments, **arguments.get("options", {})}
    given = {k: v for k, v in given.items() if k not in (*_UNRECORDED, "options")}
    data = {key: given.pop(key) for key in _DATA if key in given}
    if hasattr(model := given.get("model"), "name"):
        given["model"] = model.name  # type: ignore[union-attr]
    origin, seed = origins.of_call(name, data, given), given.get("seed")
    return {
        "call": origin.code,
        "inputs": tuple(one._asdict() for one in origin.inputs),
        "seed": int(seed) if hasattr(seed, "__index__") else None,  # type: ignore[arg-type]
        "device": "cpu",
        "versions": _versions(),
    }


def ran_on(record: Record, device: str | None) -> Record:
    """A GPU goes by the name of its card."""
    if device != "gpu":
        return record
    return record | {"device": f"gpu ({devices.accelerators()[0].device_kind})"}


def listed(records: tuple[Record, ...]) -> list[Record]:
    return [deepcopy(one) | {"inputs": deepcopy(list(one["inputs"]))} for one in records]


def input_names(records: tuple[Record, ...]) -> list[str]:
    """Those of the files read by the first call and by the last."""
    names = (one["name"] for record in records[:1] + records[-1:] for one in record["inputs"])
    return [name for name in dict.fromkeys(names) if not name.startswith("<")]
