"""Refusing what a `Fit` has, and another kind of result lacks."""

from atsmjax.errors import UnsupportedError
from atsmjax.results.fit import Fit


class MissingToolError(UnsupportedError, AttributeError):
    """It is also an `AttributeError`, so that `hasattr` says no."""


def refuse(result: object, name: str, kind: str, remedy: str) -> None:
    """For `__getattr__`. It returns only if a `Fit` lacks this name too."""
    if not name.startswith("_") and hasattr(Fit, name) and not hasattr(type(result), name):
        raise MissingToolError(f"{kind} has no `{name}`, which is for one fitted model. {remedy}")
