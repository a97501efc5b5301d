"""The base of this package's pytrees that have methods."""

import equinox as eqx


class Module(eqx.Module):
    """An equinox module whose methods are plain bound methods.

    Equinox builds a new pytree on every method lookup, which was half the time of a small fit.
    """

    __getattribute__ = object.__getattribute__
