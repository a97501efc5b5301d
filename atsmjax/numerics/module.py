"""The bases of this package's pytrees that have methods."""

import dataclasses
import inspect
from typing import Any, Self, TypeAlias, TypeVar

import equinox as eqx
import numpy as np
from jax import Array

from atsmjax.errors import ModelError

Floats: TypeAlias = Array | np.ndarray  # on a device or being traced, or on the host
PLAIN = (type(None), bool, int, float, str, tuple)


class Module(eqx.Module):
    """An equinox module whose methods are plain bound methods.

    Equinox builds a new pytree on every method lookup, which was half the time of a small fit.
    """

    __getattribute__ = object.__getattribute__


M = TypeVar("M", bound=Module)


def from_fields(kind: type[M], fields: dict[str, Any]) -> M:
    new = object.__new__(kind)  # as unflattening does; much faster than the constructor
    new.__dict__.update(fields)
    return new


def changed(module: M, **fields: object) -> M:
    return from_fields(type(module), module.__dict__ | fields)


def empty(*shape: int) -> Any:
    """The declaration of an array field that has no entries until the data supply them."""
    return eqx.field(default_factory=lambda: np.zeros(shape))


class Part(Module):
    """A specification. A field whose default is a plain value is a constant of compiled programs.

    The other fields hold arrays or parts, which are the arguments of those programs.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, kind in inspect.get_annotations(cls).items():
            default = vars(cls).get(name, dataclasses.MISSING)
            if isinstance(default, PLAIN) and "ClassVar" not in str(kind):
                setattr(cls, name, eqx.field(static=True, default=default))

    def __check_init__(self) -> None:
        """A default that a constructor left alone must flatten as one that it set."""
        for field in dataclasses.fields(self):
            self.__dict__.setdefault(field.name, field.default)

    def replace(self, **fields: object) -> Self:
        """A copy with these fields replaced.

        Args:
            **fields: the new values, by name.
        """
        if unknown := fields.keys() - vars(self).keys():
            raise ModelError(
                f"{type(self).__name__} has no field {min(unknown)!r}. Declare it, with a default."
            )
        return changed(self, **fields)
