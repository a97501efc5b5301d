"""A suite in an `.atsm` file. Each member is stored as a fit is, with its tables beside it."""

import os

import numpy as np

from atsmjax.results.storage import archive, schema
from atsmjax.results.storage.archive import Tree
from atsmjax.results.storage.models import NewerError, refuse_unknown
from atsmjax.results.suite.members import ANCHORED, DESCRIPTIONS, Member, Recipe
from atsmjax.results.suite.pool import Pool

FORMAT, VERSION = "atsmjax premium", 2  # an archive of version 1 marks its arrays in another way
_TABLES = ("yields", "expected", "variance")
_FIELDS = ("sample", "panel", "maturities", "survey_errors", "seed", "members", "left_out")


def save(pool: Pool, path: str | os.PathLike[str]) -> None:
    members = {
        name: schema.as_tree(one.fit, None)
        | dict(zip(_TABLES, one[2:], strict=True))
        | {"labels": one.fit.params.labels(), "errors": one.errors, "weight": pool.strengths[name]}
        for name, one in pool.members.items()
    }
    panels = map(schema.stored_panel, (pool.sample, pool.panel))
    values = *panels, *pool.recipe, members, pool.left_out
    tree = {"format": FORMAT, "version": VERSION, "suite": dict(zip(_FIELDS, values, strict=True))}
    archive.write(tree, path)


def _member(tree: Tree) -> Member:
    fit = schema.from_tree(tree)[0]
    errors = np.zeros((len(fit.params.flat()), tree["errors"].shape[1]))
    errors[schema.entries(fit.params, tree["labels"])] = tree["errors"]
    return Member(fit, errors, *(tree[name] for name in _TABLES))


def _weights(stored: Tree) -> dict[str, float]:
    weights = {name: one["weight"] for name, one in stored.items()}
    if not all(type(weight) is float and 0 < weight < np.inf for weight in weights.values()):
        raise ValueError("a model's weight is not a positive number")
    groups = {(name.endswith(ANCHORED), weight) for name, weight in weights.items()}
    if len(groups) > len(dict(groups)):
        raise ValueError("models that share a weight have different ones")
    return weights


def from_tree(tree: Tree) -> Pool:
    if tree["version"] != VERSION:
        raise NewerError(f"format version {tree['version']}")
    refuse_unknown(suite := tree["suite"], _FIELDS)
    sample, panel, months, errors, seed, stored, left_out = (suite[name] for name in _FIELDS)
    refuse_unknown(stored, DESCRIPTIONS)
    sample, panel = map(schema.rebuilt_panel, (sample, panel))
    members = {name: _member(one) for name, one in stored.items()}
    if {table.shape for one in members.values() for table in one[2:]} != {panel.yields.shape}:
        raise ValueError("its tables do not match its panel")
    if not all(np.isfinite(one[2:]).all() and one.variance.min() >= 0 for one in members.values()):
        raise ValueError("its tables have impossible values")
    strengths = _weights(stored)
    return Pool(sample, Recipe(months, errors, seed), panel, members, left_out, strengths)
