"""A suite in an `.atsm` file. Each member is stored as a fit is, with its tables beside it."""

import os
from dataclasses import replace

import numpy as np

from atsmjax.data.panel import YieldPanel, take
from atsmjax.results.core import Update
from atsmjax.results.storage import archive, schema
from atsmjax.results.storage.archive import Tree
from atsmjax.results.storage.models import NewerError, refuse_unknown
from atsmjax.results.suite.members import ANCHORED, DESCRIPTIONS, Member, Recipe
from atsmjax.results.suite.pool import Heading, Pool
from atsmjax.results.suite.updates import as_member_sees

FORMAT, VERSION = "atsmjax premium", 2  # an archive of version 1 marks its arrays in another way
_TABLES = ("yields", "expected", "variance")
_FIELDS = ("sample", "panel", "maturities", "survey_errors", "seed", "members", "left_out")
_OPTIONAL = ("faults", "doubt", "provenance", "heading")


def save(pool: Pool, path: str | os.PathLike[str]) -> None:
    members = {
        name: schema.as_tree(one.fit, None)
        | dict(zip(_TABLES, one[2:], strict=True))
        | {"labels": one.fit.params.labels(), "errors": one.errors, "weight": pool.strengths[name]}
        for name, one in pool.members.items()
    }
    panels = map(schema.stored_panel, (pool.sample, pool.panel))
    values = *panels, *pool.recipe, members, pool.left_out
    suite = dict(zip(_FIELDS, values, strict=True)) | {n: getattr(pool, n) for n in _OPTIONAL}
    archive.write({"format": FORMAT, "version": VERSION, "suite": suite}, path)


def _member(tree: Tree) -> Member:
    fit = schema.from_tree(tree)[0]
    errors = np.zeros((len(fit.params.flat()), tree["errors"].shape[1]))
    errors[schema.entries(fit.params, tree["labels"])] = tree["errors"]
    return Member(fit, errors, *(tree[name] for name in _TABLES))


def _with_dates(one: Member, panel: YieldPanel) -> Member:
    """A file with no `stretches` has only the steps and the last update in a member's history."""
    fit = one.fit
    if (lacking := ~np.isin(panel.days, fit.history.dates.days)).any():
        history = fit.history.added(as_member_sees(fit, take(panel, lacking)))
        fit = replace(fit, update=Update(fit.sample, history))
    return one._replace(fit=fit)


def _possible(members: dict[str, Member]) -> bool:
    """A member's rows are whole or blank, and every date has some member."""
    tables = np.array([one[2:] for one in members.values()])
    whole, blank = np.isfinite(tables).all((1, 3)), np.isnan(tables).all((1, 3))
    return bool((whole | blank).all() and whole.any(0).all() and not (tables[:, 2] < 0).any())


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
    refuse_unknown(suite := tree["suite"], _FIELDS + _OPTIONAL)
    sample, panel, months, errors, seed, stored, left_out = (suite[name] for name in _FIELDS)
    refuse_unknown(stored, DESCRIPTIONS)
    sample, panel = map(schema.rebuilt_panel, (sample, panel))
    members = {name: _member(one) for name, one in stored.items()}
    if {table.shape for one in members.values() for table in one[2:]} != {panel.yields.shape}:
        raise ValueError("its tables do not match its panel")
    if not _possible(members):
        raise ValueError("its tables have impossible values")
    recipe, strengths = Recipe(months, errors, seed), _weights(stored)
    others = {name: suite[name] for name in _OPTIONAL if name in suite}
    others["heading"] = Heading(*others.get("heading", ()))
    faults = others.pop("faults", None)
    members = {name: _with_dates(one, panel) for name, one in members.items()}
    return Pool(sample, recipe, panel, members, left_out, strengths, faults, **others)
