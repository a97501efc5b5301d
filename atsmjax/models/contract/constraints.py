"""Which parameters are free and within what bounds, and the coordinates that follow from that.

Maxima of term structure likelihoods often lie on a bound, which a logarithmic transform never
reaches. So a lower bound is θ = lower + scale · z², an interval is θ = lower + width · sin² z,
and a Cholesky factor is left unconstrained. The bound is then an ordinary point, z = 0.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from atsmjax.errors import ModelError
from atsmjax.models.contract.params import Params
from atsmjax.numerics.module import Floats, Module, changed, from_fields
from atsmjax.numerics.small_linalg import namespace


@dataclass(frozen=True)
class Constraint:
    """The free entries of one parameter array.

    Attributes:
        pattern: integers in the array's shape. 0 holds an entry at its value, entries with the
            same number are equal, and a negative number flips the sign.
        scale: a typical size, broadcast to that shape.
        lower, upper: the bounds, broadcast likewise. An upper bound needs a lower one.
        cholesky: the array holds Cholesky factors, whose bound is a column of zeros.
        descending: so many entries of its diagonal are roots, whose order is immaterial.
    """

    pattern: np.ndarray
    scale: ArrayLike = 1.0
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    cholesky: bool = False
    descending: int = 0


def free(
    mask: ArrayLike = True,
    scale: ArrayLike = 1.0,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    cholesky: bool = False,
) -> Constraint:
    """Declare that the entries of one parameter array are to be estimated, for `Model.constraints`.

    Args:
        mask: in the array's shape, true where an entry is free. One value stands for them all.
        scale: the size of a change that would matter. The default priors are 20 times as wide.
        lower: the lower bound, which an estimate may lie on.
        upper: the upper bound. It needs a lower one.
        cholesky: the array is a lower Cholesky factor, so the sign of a column is immaterial.
    """
    mask = np.asarray(mask, bool)
    return Constraint(np.cumsum(mask).reshape(mask.shape) * mask, scale, lower, upper, cholesky)


class Chart(Module):
    """A smooth map from unconstrained coordinates z, of order one, to parameters."""

    template: Params
    held: np.ndarray  # the flat parameters, with zeros where they are free
    source: np.ndarray  # for each flat entry, its coordinate
    sign: np.ndarray  # for each flat entry: ±1, or 0 where it is held
    entry: np.ndarray  # for each coordinate, its first flat entry
    scale: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    column: np.ndarray  # for each coordinate, a number for its Cholesky column, or −1

    @classmethod
    def of(
        cls, params: Params, constraints: Mapping[str, Constraint], hold: Collection[int] = ()
    ) -> "Chart":
        """The chart through `params`. Flat entries in `hold`, and their ties, keep their values."""
        flat = params.flat()
        source, sign = np.zeros(flat.size, int), np.zeros(flat.size)
        rows: list[tuple[float, ...]] = []
        start, hold = 0, set(hold)
        for name, value in params.to_dict().items():
            if (constraint := constraints.get(name)) is not None:
                pattern = constraint.pattern.ravel()
                if not constraint.pattern.ndim:
                    pattern = pattern * np.arange(1, value.size + 1)
                ranges = np.empty((*value.shape, 3))
                for i, part in enumerate((constraint.scale, constraint.lower, constraint.upper)):
                    ranges[..., i] = part
                limits = ranges.reshape(-1, 3).tolist()
                tied: dict[int, list[int]] = {}
                for i in np.flatnonzero(pattern).tolist():
                    tied.setdefault(abs(pattern[i]), []).append(i)
                for members in tied.values():
                    if not hold.isdisjoint(start + i for i in members):
                        continue
                    for i in members:
                        source[start + i], sign[start + i] = len(rows), np.sign(pattern[i])
                    i, column = members[0], -1
                    if constraint.cholesky:
                        side = value.shape[-1]
                        row, j = divmod(i % side**2, side)
                        # A column whose diagonal is held can neither vanish nor change sign.
                        column = (
                            start + i - row * side if sign[start + i - (row - j) * side] else -1
                        )
                    rows.append((start + i, *limits[i], column))
            start += value.size
        entry, scale, lower, upper, columns = np.array(rows, float).reshape(-1, 5).T
        by_entry = params, np.where(sign == 0, flat, 0.0), source, sign
        by_coordinate = entry.astype(int), scale, lower, upper, columns.astype(int)
        return from_fields(
            cls, dict(zip(cls.__dataclass_fields__, by_entry + by_coordinate, strict=True))
        )

    def through(self, params: Params) -> "Chart":
        """The chart through other parameters, which have the same constraints."""
        return changed(self, template=params, held=np.where(self.sign == 0, params.flat(), 0.0))

    @property
    def size(self) -> int:
        return self.entry.size

    def decode(self, z: Floats) -> Params:
        """The parameters at z. Host vectors stay on the host."""
        xp = namespace(z)
        below, above = xp.isfinite(self.lower), xp.isfinite(self.upper)
        lower = xp.where(below, self.lower, 0.0)
        width = xp.where(above, self.upper, 0.0) - lower
        offset = xp.where(above, width * xp.sin(z) ** 2, self.scale * xp.where(below, z * z, z))
        return self.at(lower + offset)

    def at(self, values: Floats) -> Params:
        """The parameters whose free entries have these values, in their own units."""
        return self.template.unflat(self.held + self.sign * values[self.source])

    def values(self, params: Params) -> np.ndarray:
        return params.flat()[self.entry] * self.sign[self.entry]

    def folded(self, values: Floats) -> Any:
        """`values` with each Cholesky column signed so that its first entry is positive."""
        first = jnp.argmax(self.column[:, None] == self.column, axis=1)
        return jnp.where((self.column >= 0) & (values[first] < 0), -values, values)

    def within(self, lower: np.ndarray, upper: np.ndarray) -> "Chart":
        return changed(self, lower=lower, upper=upper)

    def encode(self, params: Params) -> np.ndarray:
        """The coordinates of `params`, moved onto the bounds if they lie outside."""
        value = self.values(params)
        xp = namespace(value)
        below, above = xp.isfinite(self.lower), xp.isfinite(self.upper)
        lower = xp.where(below, self.lower, 0.0)
        offset = xp.where(below, xp.clip(value, self.lower, self.upper) - lower, 0.0)
        root = xp.sqrt(offset / xp.where(above, self.upper - lower, self.scale))
        bounded = xp.where(above, xp.arcsin(xp.minimum(root, 1.0)), root)
        return xp.where(below, bounded, value / self.scale)

    def assign(self, values: Mapping[int, float]) -> Params:
        """The template with some free flat entries, and those tied to them, set to `values`."""
        flat = self.template.flat()
        for entry, value in values.items():
            tied = (self.source == self.source[entry]) & (self.sign != 0)
            flat[tied] = value * self.sign[entry] * self.sign[tied]
        return self.template.unflat(flat)

    def nearest_bound(self, z: Floats) -> Any:
        """For each coordinate, the nearest value that puts it on a bound; NaN if it has none."""
        xp = namespace(z)
        bound = xp.where(xp.isfinite(self.lower) | (self.column >= 0), 0.0, np.nan)
        return xp.where(xp.isfinite(self.upper), xp.round(z / (np.pi / 2)) * np.pi / 2, bound)

    def whole_columns(self, chosen: Floats) -> Any:
        """`chosen`, less the coordinates of Cholesky columns that it holds only in part."""
        together = (self.column[:, None] == self.column) & (self.column >= 0)
        return chosen & ~(together & ~chosen).any(1)

    def bound_at(self, z: Floats) -> Any:
        """Whether each coordinate lies on a bound."""
        return self.whole_columns(abs(z - self.nearest_bound(z)) < 1e-7)

    def by_entry(self, chosen: Floats) -> Any:
        """Whether each flat entry belongs to one of the chosen coordinates."""
        return chosen[self.source] & (self.sign != 0) if self.size else self.sign != 0

    def on_bound(self, params: Params) -> np.ndarray:
        """The flat entries of `params` that lie on a bound."""
        return np.flatnonzero(self.by_entry(self.bound_at(self.encode(params))))

    def check(self) -> None:
        """Raise unless the template is finite, and its free entries are within their bounds."""
        values, lower, upper = (
            self.template.flat(),
            *np.outer([-1, 1], np.full(self.sign.size, np.inf)),
        )
        lower[self.entry], upper[self.entry] = self.lower, self.upper
        for i in np.flatnonzero(~np.isfinite(values) | (values < lower) | (values > upper))[:1]:
            label = self.template.labels()[i]
            raise ModelError(f"{label} must be finite and within [{lower[i]:g}, {upper[i]:g}].")
