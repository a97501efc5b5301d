"""What a model observes: the arrays, and the specification that reads them from a panel."""

from typing import Self, cast

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.coverage import usable_maturities
from atsmjax.data.maturities import locate
from atsmjax.data.panel import PERIODS_PER_YEAR, YieldPanel
from atsmjax.data.variables import Variable
from atsmjax.errors import DataError, ModelError
from atsmjax.models.contract.params import Params
from atsmjax.numerics import padding
from atsmjax.numerics.condense import condense
from atsmjax.numerics.module import Floats, Module, Part, changed
from atsmjax.numerics.small_linalg import namespace

OF_THE_YIELDS = "the yields, given the first date"


class Observations(Module):
    """The data that a model is a density over, with a row for each date. NaN is a missing cell.

    Attributes:
        yields: (dates, maturities), at the model's maturities, in annualised decimals.
    """

    yields: Float[np.ndarray, "dates maturities"]
    blocks: dict[
        str, Float[np.ndarray, "dates _"]
    ]  # all else that is observed, by its block's name
    # What is conditioned on: a lower "bound" by date, or the "days" since the date before.
    inputs: dict[str, Float[np.ndarray, " dates"]]
    weight: Float[np.ndarray, ""] | None  # if the rows are pairs: the true pairs behind each
    mask: Float[np.ndarray, " dates"] | None  # if rows were added: 1, and 0 for those

    def __init__(self, yields: Floats) -> None:
        self.yields = cast(np.ndarray, yields)
        self.blocks, self.inputs = {}, {}
        self.weight = self.mask = None

    def block(self, name: str) -> Float[np.ndarray, "dates k"]:
        """One that is not observed has no columns."""
        return self.blocks.get(name, np.zeros((len(self), 0)))

    def __len__(self) -> int:
        return len(self.yields)

    def rows(self, index: np.ndarray) -> Self:
        return jax.tree.map(lambda block: block[index], self)

    @property
    def pairs(self) -> tuple[slice, slice]:
        """The rows of the earlier date of each pair, and those of the later."""
        stride = 1 if self.weight is None else 2
        return slice(None, -1, stride), slice(1, None, stride)

    def weighted(self, terms: Array) -> Array:
        return terms if self.weight is None else self.weight * terms

    @property
    def counted(self) -> Float[np.ndarray, " dates-1"] | None:
        """If rows were added: 1 for each term of the likelihood that counts, and else 0."""
        return None if self.mask is None else self.mask[1:]

    def padded(self) -> Self:
        """With rows added up to one of a few sizes, so that samples share compiled programs."""
        rows = padding.rows(len(self))
        return changed(self.rows(rows), mask=1.0 * (np.arange(len(rows)) < len(self)))

    def condensed(self) -> Self:
        """A few pairs of dates that have the same likelihood under any Gaussian VAR(1)."""
        parts = [self.yields, *self.blocks.values()]
        rows, weight = condense((xp := namespace(self.yields)).hstack(parts))
        yields, *blocks = xp.split(rows, np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
        blocks_by_name = dict(zip(self.blocks, blocks, strict=True))
        return changed(self, yields=yields, blocks=blocks_by_name, weight=weight)


class Measurement(Part):
    """The yields that a model observes. It is *resolved* once a panel has settled its defaults."""

    maturities: tuple[float, ...] | None = None
    frequency: str | None = None
    takes_gaps: bool = False  # whether the dates may be unevenly spaced
    errors: str = ""  # the kind of pricing errors, if the model leaves them to a part

    @property
    def resolved(self) -> bool:
        return self.frequency is not None

    @property
    def months(self) -> tuple[float, ...]:
        return self.maturities or ()

    @property
    def per_year(self) -> int:
        if self.frequency is None:
            raise ModelError(
                "The model has no maturities or time step yet. Use `fit.model`, or "
                "`model.resolve(panel)`."
            )
        return PERIODS_PER_YEAR[self.frequency]

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The panel's other series that are observed."""
        return ()

    @property
    def likelihood_of(self) -> str:
        """What the log-likelihood is the density of. Fits are compared only if it is the same."""
        return OF_THE_YIELDS

    def resolve(self, name: str, panel: YieldPanel) -> Self:
        """Host. `name` is the model's, for messages."""
        if self.frequency not in (None, panel.frequency):
            raise DataError(
                f"The model's parameters are for {self.frequency} dates, and the panel is "
                f"{panel.frequency}. Read it with frequency={self.frequency!r}, or refit by name."
            )
        maturities = self.maturities or self._default_maturities(panel)
        return self.replace(maturities=maturities, frequency=panel.frequency)

    def _default_maturities(self, panel: YieldPanel) -> tuple[float, ...]:
        return usable_maturities(panel)

    def observe(self, panel: YieldPanel) -> Observations:
        if self.maturities == panel.maturities:
            return Observations(panel.yields)
        columns = np.array(locate(self.months, panel.maturities), int)
        return Observations(panel.yields.take(columns, axis=-1))

    def block_errors(self, params: Params) -> dict[str, dict[str, float]]:
        """Host: by heading and label, the annualised sizes of the errors in those series."""
        return {}

    def as_series(self, y: Observations) -> Float[np.ndarray, "dates variables"] | None:
        """Host: the values of the `variables`, back in the units of a panel."""
        return None
