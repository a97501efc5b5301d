"""The base of this package's pytrees that have methods."""

from typing import Any, Self

import equinox as eqx


class Module(eqx.Module):
    """An equinox module whose methods are plain bound methods.

    Equinox builds a new pytree on every method lookup, which was half the time of a small fit.
    """

    __getattribute__ = object.__getattribute__

    @classmethod
    def _from_dict(cls, fields: dict[str, Any]) -> Self:
        new = object.__new__(cls)  # as unflattening does; much faster than the constructor
        new.__dict__.update(fields)
        return new

    def _with(self, **fields: Any) -> Self:
        return self._from_dict(self.__dict__ | fields)
