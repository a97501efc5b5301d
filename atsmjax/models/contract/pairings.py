"""The kinds of observation beside the yields, and the one way to say that a model cannot take one.

A model takes each kind unless its `conflicts` give a reason. A test holds the manual's table of
models by observations to what it finds on each model.
"""

from typing import Protocol, runtime_checkable

from atsmjax.errors import UnsupportedError
from atsmjax.models.contract.model import Model

OBSERVATIONS = {
    "surveys": "surveys or a long-run belief",
    "noise": "an error in every yield",
    "macro": "macro factors",
    "gaps": "macro factors with gaps",
    "blocks": "blocks of your own",
    "options": "option volatilities",
}
NO_OPTIONS = (
    "Those are for the spanned, unspanned and continuous models, which have a transform to price "
    "them on every date. Use U1(4), A1(3) or `jsz`."
)
_OF_OWN_MODELS = dict.fromkeys(
    ("macro", "gaps"),
    "They would be states, and the states and their law are the model's own. Write them into it, "
    "or observe the series through an `atsm.Block`.",
) | {"noise": "Which yields have errors is part of the model's own likelihood."}


@runtime_checkable
class Conflicts(Protocol):
    def conflicts(self) -> dict[str, str]:
        """By key of `OBSERVATIONS`: why the model cannot take them, and what to use instead."""


def conflict(model: Model, kind: str) -> str:
    """Nothing, if the model takes this kind of observation."""
    if kind == "options":
        return "" if getattr(model, "takes_options", False) else NO_OPTIONS
    return (model.conflicts() if isinstance(model, Conflicts) else _OF_OWN_MODELS).get(kind, "")


def refusal(name: str, kind: str, reason: str) -> UnsupportedError:
    return UnsupportedError(f"{name} cannot take {OBSERVATIONS[kind]}. {reason}")


def require_takes(model: Model, kind: str) -> None:
    if reason := conflict(model, kind):
        raise refusal(model.name, kind, reason)
