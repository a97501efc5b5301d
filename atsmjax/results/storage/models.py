"""A model in a file: its family's key, then its options and resolved values by their stored names.

The stored names are part of the format, and the fields that they stand for are not. To rename or
move a field, change the right side of `FIELDS`. A name that a file lacks keeps its default. A block
that `BLOCK_FIELDS` does not list is stored under its own name, with its fields under theirs.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import cast

import jax
import numpy as np

from atsmjax.data.series_names import read_name
from atsmjax.data.variables import Target
from atsmjax.errors import ModelError
from atsmjax.models import names
from atsmjax.models.bases.assembled import Assembled
from atsmjax.models.bases.extended import taking_blocks
from atsmjax.models.contract import Model, Params
from atsmjax.models.parts.observed.attaching import with_block
from atsmjax.models.parts.observed.block import KINDS, blocks_of
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.observed.own import DEFINED, OwnBlock, own_blocks
from atsmjax.numerics.module import M, Part, changed
from atsmjax.results.storage.archive import Tree

_AS_NAMED = {
    "": (
        *("n_factors", "n_vol", "method", "form", "hidden", "restrictions", "shrinkage"),
        *("nodes", "draws", "identified", "risk", "shift", "stationary", "unspanned", "uneven"),
        *("returns", "intercept", "filler", "weights", "centre", "independent", "decay"),
        *("approximation", "bound", "bound_kind", "schedule", "lowest"),
        *("n_regimes", "transitions", "standard", "trend_volatility"),
        *("liquidity", "seasonal", "real_factors", "real_returns", "real_filler"),
        *("spanned_macro", "fed_back", "smooth"),
    ),
    "inference.": ("filter",),
    "basis.": ("roots", "phi_h"),
    "measurement.": (
        *("maturities", "frequency", "errors", "initial", "forwards"),
        *("n_spanned", "exact", "of_changes", "given", "portfolios", "ragged"),
    ),
}
FIELDS = {name: part + name for part, names in _AS_NAMED.items() for name in names} | {
    "pattern": "ordering",
    "dynamics": "links",
    "loadings": "feedback",
}
# By the name of the block. A file may also hold defaults for blocks that its model lacks.
BLOCK_FIELDS = {
    "series": {"lags": "lags", "series": "names", "scale": "scale", "series_unit": "unit"}
    | {"series_news": "news"},
    "surveys": {"surveys": "targets", "survey_errors": "held"},
    "real_yields": {"real_maturities": "months"},
    "inflation": {"publication_lag": "lag", "has_prices": "observed", "seasons": "seasons"},
    "liquidity": {"has_liquidity": "observed"},
}
_OF_BLOCKS = {name for fields in BLOCK_FIELDS.values() for name in fields}
_CHANGED = "another version of the model {!r}: its {} differ. Import the class that saved it"
_MEASUREMENTS = {"exact": Exact, "noisy": Noisy, "plain": Observed}


class NewerError(Exception):
    """The file holds something that this release does not know."""


class UnregisteredError(Exception):
    """The file holds a user's model, and its class is not at hand."""


def refuse_unknown(stored: Iterable[str], known: Collection[str]) -> None:
    if unknown := [name for name in stored if name not in known]:
        raise NewerError(f"the field {unknown[0]!r}")


def leaves(part: Part, prefix: str = "") -> dict[str, object]:
    """Every field of the part and of those that it holds, by its dotted path."""
    by_path: dict[str, object] = {}
    for name, value in vars(part).items():
        by_path |= (
            leaves(value, f"{prefix}{name}.") if isinstance(value, Part) else {prefix + name: value}
        )
    return by_path


def _with(part: M, path: str, value: object) -> M:
    name, _, rest = path.partition(".")
    return changed(part, **{name: _with(getattr(part, name), rest, value) if rest else value})


def _paths(model: Model, own: bool) -> dict[str, str]:
    """By stored name. The fields of a user's own model are stored under their own names."""
    by_path = leaves(model)
    if own:
        return {path: path for path in by_path if "." not in path} | {
            name: FIELDS[name] for name in ("maturities", "frequency")
        }
    return {name: path for name, path in FIELDS.items() if path in by_path}


def _stored_blocks(model: Model) -> Tree:
    values: Tree = {}
    for block in blocks_of(model.measurement):
        if isinstance(block, OwnBlock):
            own = {"options": dict(block.options), "columns": block.columns, "sizes": block.sizes}
            values.setdefault("own_blocks", {})[block.name] = own
        elif block.name in BLOCK_FIELDS:
            values |= {name: vars(block)[field] for name, field in BLOCK_FIELDS[block.name].items()}
        else:
            values.setdefault("blocks", {})[block.name] = dict(vars(block))
    if targets := values.get("surveys"):
        values["surveys"] = [one.end if one.by_horizon else one.name for one in targets]
    return values


def _with_stored_blocks(model: Model, values: Tree) -> Model:
    if keys := values.get("surveys"):
        targets = (
            read_name(key) if isinstance(key, str) else Target.at_horizon(key) for key in keys
        )
        values = values | {"surveys": tuple(targets)}
    for block in blocks_of(model.measurement):
        fields = {
            field: values[name]
            for name, field in BLOCK_FIELDS[block.name].items()
            if name in values
        }
        model = with_block(model, block.replace(**fields))
    for name, fields in values.get("blocks", {}).items():
        if name not in KINDS:
            raise NewerError(f"observations of the kind {name!r}")
        model = with_block(model, KINDS[name](**fields))
    for name, own in values.get("own_blocks", {}).items():
        if name not in DEFINED:
            raise UnregisteredError(f"the block {name!r}, which is not defined. Import its class")
        options = tuple(own["options"].items())
        model = with_block(model, OwnBlock(DEFINED[name], options, own["columns"], own["sizes"]))
    return model


def stored(model: Model) -> Tree:
    if family := names.key_of(type(model)):
        kinds = {kind: name for name, kind in _MEASUREMENTS.items()}
        kind = {"family": family, "measurement": kinds[type(model.measurement)]}
    elif name := names.registered_as(type(model)):
        kind = {"registered": name}
    else:
        raise ModelError(
            f"A fit of {type(model).__name__} cannot be saved until the class is registered. Call "
            f"atsm.register({type(model).__name__}) first."
        )
    by_path = leaves(model)
    values = {name: by_path[path] for name, path in _paths(model, not family).items()}
    return kind | {"values": values | _stored_blocks(model)}


def stored_model(tree: Tree) -> Model:
    if own := tree.get("registered"):
        if own not in names.REGISTERED:
            raise UnregisteredError(f"the model {own!r}, which is not registered. Import its class")
        model = names.REGISTERED[own]()
    elif tree["family"] not in names.CLASSES:
        raise NewerError(f"the family {tree['family']!r}")
    else:
        model = names.kind_of(tree["family"])()
        if _MEASUREMENTS[tree["measurement"]] is Noisy:
            model = cast(Assembled, model).with_noisy_yields()
    paths, values = _paths(model, bool(own)), tree["values"]
    if own and "survey_errors" in values and "survey_errors" not in paths:
        model = taking_blocks(model)
    if blocks_of(model.measurement) or not own:
        model = _with_stored_blocks(model, values)
        theirs = (_OF_BLOCKS | {"blocks", "own_blocks"}) - (paths.keys() if own else set())
        values = {name: values[name] for name in values.keys() - theirs}
    if own and not values.keys() <= paths.keys():
        raise UnregisteredError(_CHANGED.format(own, "options"))
    refuse_unknown(values, paths)
    for name, value in values.items():
        model = _with(model, paths[name], value)
    return model


def rebuilt(tree: Tree, params: Mapping[str, np.ndarray]) -> tuple[Model, Params]:
    blank, own = (model := stored_model(tree)).template(), tree.get("registered")
    if own and jax.tree.map(np.shape, blank.to_dict()) != jax.tree.map(np.shape, params):
        raise UnregisteredError(_CHANGED.format(own, "parameters"))
    for block in own_blocks(model.measurement):
        shapes = {name: value.shape for name, value in block.arrays().items()}
        if any(np.shape(params.get(name, ())) != shape for name, shape in shapes.items()) or (
            params.keys() != blank.to_dict().keys()
        ):
            raise UnregisteredError(
                _CHANGED.format(block.name, "parameters").replace("model", "block")
            )
    refuse_unknown(params, blank.to_dict())
    return model, blank.replace(**params)
