"""The base class of every family's parameters."""

import dataclasses
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar, Self, TypeVar, cast

import jax
import numpy as np
from jax import Array

from atsmjax.errors import ModelError
from atsmjax.numerics.module import Floats, Module, from_fields


@cache
def _names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind))


@cache
def _axes(kind: type) -> dict[str, list[list[str]]]:
    """For each field, the terms of the size of each axis."""
    notes = {field.name: getattr(field.type, "dim_str", "") for field in dataclasses.fields(kind)}
    return {name: [axis.split("+") for axis in text.split()] for name, text in notes.items()}


class Params(Module):
    """The parameters of a model: named arrays, which cannot be changed in place.

    A subclass lists them as annotated fields, and its constructor takes a number or an array for
    each. Arithmetic on the fields works under `jax.jit` and `jax.grad`.
    """

    differences: ClassVar[dict[str, tuple[str, str]]] = {}  # names for one array less another
    # The matrices whose default prior is centred on the identity.
    feedback: ClassVar[tuple[str, ...]] = ("phi_g", "phi_g_q", "phi_h", "phi_h_q", "jordan_q")

    def __post_init__(self) -> None:
        for name, value in self.to_dict().items():
            setattr(self, name, value if isinstance(value, Array) else np.asarray(value, float))

    @classmethod
    def shaped(cls, **sizes: int) -> Self:
        """Zeros in the shapes that the fields' annotations give, with these sizes of the axes."""
        shapes = {
            name: [
                sum(sizes[term] if term in sizes else int(term) for term in axis) for axis in axes
            ]
            for name, axes in _axes(cls).items()
        }
        return from_fields(cls, {name: np.zeros(shape) for name, shape in shapes.items()})

    def to_dict(self) -> dict[str, Any]:
        """The arrays by name, in the order of their declaration."""
        values = self.__dict__
        return {name: values[name] for name in _names(type(self))}

    def replace(self, **values: object) -> Self:
        """A copy with the named arrays replaced. Numbers and lists are broadcast to their shape.

        Args:
            **values: the new values, by name.
        """
        fields = self.to_dict()
        for name, value in values.items():
            if name not in fields:
                raise ModelError(f"No parameter is named {name!r}. Choose from {list(fields)}.")
            shape = np.shape(fields[name])
            if getattr(value, "shape", None) != shape:
                try:
                    value = np.broadcast_to(np.asarray(value, float), shape).copy()
                except (TypeError, ValueError):
                    raise ModelError(f"{name} needs numbers of shape {shape}.") from None
            fields[name] = value
        return from_fields(type(self), fields)

    def labels(self) -> list[str]:
        """A name such as `phi_g[0,1]` for each entry of `flat()`."""
        return [
            f"{name}[{','.join(map(str, index))}]" if index else name
            for name, value in self.to_dict().items()
            for index in np.ndindex(np.shape(value))
        ]

    def flat(self) -> Any:
        """Every entry in one vector, which is on the host unless the entries are being traced."""
        values = list(self.to_dict().values())
        if any(isinstance(value, jax.core.Tracer) for value in values):
            return jax.numpy.concatenate([value.ravel() for value in values])
        return np.concatenate(values, axis=None)

    def unflat(self, vector: Floats) -> Self:
        """The inverse of `flat()`, for a host or a traced vector."""
        fields, start = {}, 0
        for name, value in self.to_dict().items():
            fields[name] = vector[start : start + value.size].reshape(value.shape)
            start += value.size
        return from_fields(type(self), fields)

    def locate_difference(self, label: str) -> tuple[np.ndarray, np.ndarray | None]:
        """As `locate`, then None. A name in `differences` gives the positions of its two terms."""
        name, bracket, index = label.replace(" ", "").partition("[")
        if name not in self.differences:
            return self.locate(label), None
        first, second = (self.locate(term + bracket + index) for term in self.differences[name])
        return first, second

    def locate(self, label: str) -> np.ndarray:
        """The positions in `flat()` of `phi_g`, `phi_g[0]` or `phi_g[0,1]`, in their own shape."""
        name, _, index = label.replace(" ", "").partition("[")
        positions = self.unflat(np.arange(self.flat().size)).to_dict()
        if name not in positions or positions[name].size == 0:
            names = [name for name, value in positions.items() if value.size]
            raise ModelError(f"This model has no parameter {name!r}. Choose from {names}.")
        try:
            where = tuple(int(i) for i in index.removesuffix("]").split(",")) if index else ()
            return np.asarray(positions[name][where])
        except (IndexError, ValueError):
            raise ModelError(
                f"{label!r} is not an entry of {name}, which has shape {positions[name].shape}. "
                "Count from 0, as in phi_g[0,1]."
            ) from None


# Arrays that are added to those of a family, by the blocks that it observes.

T = TypeVar("T", bound=Params)
_FAMILIES: dict[type, type] = {}  # for each class with added arrays, the one without


def family_class(params: T) -> type[T]:
    return _FAMILIES.get(type(params), type(params))


@cache
def _with_fields(kind: type, names: tuple[str, ...]) -> type:
    """The subclass has a name in this module, by which a cache of programs can find it."""
    name = "_".join([kind.__name__, "with", *names])
    body = {"__annotations__": dict.fromkeys(names, Array), "__reduce__": _reduced}
    subclass = type(kind)(kind.__name__, (kind,), body | {"__module__": __name__})
    subclass.__qualname__, globals()[name], _FAMILIES[subclass] = name, subclass, kind
    return subclass


def _reduced(params: Params) -> tuple:
    return with_arrays, (without_arrays(params), added_arrays(params))


def added_arrays(params: Params) -> dict[str, Any]:
    own = _names(family_class(params))
    return {name: value for name, value in params.to_dict().items() if name not in own}


def without_arrays(params: T) -> T:
    kind = family_class(params)
    return from_fields(kind, {name: vars(params)[name] for name in _names(kind)})


def with_arrays(params: T, arrays: Mapping[str, Any]) -> T:
    """With these added, or in place of any that were added under their names."""
    if not (added := added_arrays(params) | dict(arrays)):
        return params
    kind = family_class(params)
    if taken := [name for name in arrays if name in _names(kind) or hasattr(kind, name)]:
        raise ModelError(
            f"The model already has a parameter {taken[0]!r}. Give yours another name."
        )
    return cast(T, from_fields(_with_fields(kind, tuple(added)), params.to_dict() | added))


def carried(new: T, old: Params) -> T:
    """`new`, which is `old` in another normalisation, with the arrays that were added to that."""
    return with_arrays(new, added_arrays(old))


def resized(params: T, template: Params) -> T:
    """Host: in the shapes of `template`, with the first entries of each array as in `params`."""
    new, known = with_arrays(without_arrays(params), added_arrays(template)), params.to_dict()
    fields, shapes = new.to_dict(), template.to_dict()
    for name in known.keys() & fields.keys() & shapes.keys():
        fields[name] = np.array(shapes[name], float)
        corner = tuple(map(slice, np.minimum(known[name].shape, shapes[name].shape)))
        fields[name][corner] = known[name][corner]
    return from_fields(type(new), fields)
