"""From each version of the format to the next. A migration knows no class, and never changes.

Version 1 named each object's class and held its fields, private ones too. It held fixed entries and
posterior draws by position, which are labelled here from the order of the file's own parameters.
"""

from typing import Any

import numpy as np

from atsmjax.data.panel import PERIODS_PER_YEAR
from atsmjax.results.storage.archive import Tree

_FAMILIES = {
    **dict.fromkeys(("Gaussian", "Filtered"), "gaussian"),
    **dict.fromkeys(("DNS", "TwoStep"), "dns"),
    "BoundStars": "stars-zlb",
}
_RENAMED = {
    "_pattern": "pattern",
    "_n_exact": "n_spanned",
    "macro": "series",
    "macro_scale": "scale",
}
_SEARCH_FORM = ("_chain", "_searching")  # never set in a model that was saved
_OF_PORTFOLIOS = ("n_factors", "maturities", "frequency", "errors", "exact", "portfolios")


def _plain(node: object) -> Any:
    """Without the wrappers around mappings and records, and with each model as version 2 has it."""
    if isinstance(node, tuple):
        return tuple(map(_plain, node))
    if not isinstance(node, dict):
        return node
    if "name" in node:
        return _model(node["class"], dict(node["fields"]))
    return {
        name: _plain(item)
        for name, item in node["mapping" if "mapping" in node else "fields"].items()
    }


def _model(kind: str, old: Tree) -> Tree:
    family = _FAMILIES.get(kind, kind.lower())
    if held := old.pop("gaussian", None):  # the model that these families took their data from
        kept = (*_OF_PORTFOLIOS, "roots" if family == "shadow" else "ragged")
        old |= {name: held["fields"][name] for name in kept}
    new = {_RENAMED.get(name, name): old[name] for name in old if name not in _SEARCH_FORM}
    new["method"] = "two-step" if kind == "TwoStep" else new.get("method") or ""
    if "n_factors" in new and family != "acm":
        new.setdefault(
            "n_spanned", new["n_factors"] - (new["n_vol"] if family == "unspanned" else 0)
        )
    if family == "gaussian":
        new["given"] = new.pop("weights")
    if family in ("dns", "afns"):
        new["independent"] = new.pop("dynamics") == "independent"
    if proxy := new.pop("proxy", ()):
        unit = PERIODS_PER_YEAR[new["frequency"]]
        new |= {"series": proxy, "scale": np.array([[0.0], [100.0]]), "series_unit": unit}
    measurement = "plain" if family == "acm" else "exact"
    if kind == "Filtered" or family in ("dns", "afns", "shadow"):
        measurement = "noisy"
        new.pop("ragged", None)
    return {"family": family, "measurement": measurement, "values": new}


def _from_1(tree: Tree) -> Tree:
    fit = _plain(tree["fit"])
    params = fit["estimate"]["modes"][fit.get("rank", 0)]["params"]
    labels = tuple(
        name + f"[{','.join(map(str, index))}]" * bool(index)
        for name, value in params.items()
        for index in np.ndindex(np.shape(value))
    )
    fit["fixed"] = tuple(labels[entry] for entry in fit.get("fixed", ()))
    if "posterior" not in tree:
        return tree | {"version": 2, "fit": fit}
    drawn = _plain(tree["posterior"])
    drawn |= {"labels": labels, "draws": drawn.pop("flat"), "prior_draws": drawn.pop("prior_flat")}
    return tree | {"version": 2, "fit": fit, "posterior": drawn}


_STEPS = {1: _from_1}


def upgraded(tree: Tree) -> Tree:
    while tree["version"] in _STEPS:
        tree = _STEPS[tree["version"]](tree)
    return tree
