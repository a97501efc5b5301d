"""One kind of observation beside the yields: what it reads, what predicts it, and its errors."""

import abc
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.panel import YieldPanel, names_of, with_series
from atsmjax.data.variables import Variable
from atsmjax.models.contract import Constraint, Measurement, Params
from atsmjax.models.defaults.expectations import Expectations, Prediction
from atsmjax.numerics.module import Floats, Part

KINDS: dict[str, type["BaseBlock"]] = {}  # by name


class ErrorSize(NamedTuple):
    """A standard deviation that is estimated. It is an entry of the parameter `sigma_eta`."""

    label: str
    least: float | None = None  # annualised. By default as small as that of a yield may be
    tied: bool = False  # it equals the one before


class BaseBlock(Part):
    """A subclass needs a `name`, its `variables` and `predict`. Its fields all have defaults.

    A model takes the kinds of block that its measurement holds, and observes those that have any
    variables. By default a block's columns have independent errors, of one estimated size.
    """

    name: ClassVar[str]  # its key in `Observations.blocks`, and in a saved file
    keywords: ClassVar[tuple[str, ...]] = ()  # the fields of `Extras` that it reads

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(cls.name, str):
            KINDS[cls.name] = cls

    @classmethod
    def taken_by(cls, measurement: Measurement) -> bool:
        return any(isinstance(block, cls) for block in blocks_of(measurement))

    @classmethod
    def of(cls, measurement: Measurement) -> Self:
        """The block of this kind that the measurement holds, or else an empty one."""
        return next((one for one in blocks_of(measurement) if isinstance(one, cls)), None) or cls()

    # From the user's data to an array.

    @property
    @abc.abstractmethod
    def variables(self) -> tuple[Variable, ...]:
        """The series of a panel that it reads."""

    def attach(
        self, panel: YieldPanel, extras: Extras, calendar: Calendar, measurement: Measurement
    ) -> YieldPanel:
        """Host: the panel with the series in its `keywords`, of which at least one is given."""
        return panel

    def resolve(self, panel: YieldPanel) -> Self:
        """Host: with its defaults settled from the sample."""
        return self

    def read(self, panel: YieldPanel) -> Float[np.ndarray, "dates k"]:
        """NaN is missing."""
        return with_series(panel, self.variables).series

    def write(self, values: Float[np.ndarray, "dates k"]) -> Float[np.ndarray, "dates variables"]:
        """Host: the inverse of `read`."""
        return values

    # Its density.

    @property
    def noisy(self) -> bool:
        """If not, it reveals states, whose density is the family's affair."""
        return True

    def arrays(self) -> dict[str, np.ndarray]:
        """The parameters that it adds to the family's, at values to start from."""
        return {}

    def usable(self, values: Float[np.ndarray, "dates _"]) -> Float[Floats, "dates k"]:
        """The columns that it predicts, from those that were read. NaN has no term."""
        return values

    @abc.abstractmethod
    def predict(self, expectations: Expectations) -> Prediction:
        """Its mean given the state: `Loadings` if that is affine, or any function of one state."""

    def error_sizes(self, measurement: Measurement) -> tuple[ErrorSize, ...]:
        return (ErrorSize(self.name),) if self.noisy else ()

    def variances(
        self, params: Params, sizes: Float[Array, " sizes"], measurement: Measurement
    ) -> Float[Array, " k"]:
        """Of its errors, annualised. `sizes` has the values of its `error_sizes`."""
        return jnp.full(len(self.variables), sizes[0] ** 2)

    def constraints(self, measurement: Measurement) -> dict[str, Constraint]:
        """For its `arrays`, and any of the family's parameters that are its own."""
        return {}

    # Its words.

    @property
    def phrases(self) -> list[str]:
        """What it adds to what the likelihood is of."""
        return list(names_of(self.variables))

    @property
    def errors_heading(self) -> str:
        return f"Errors in {self.name}"

    def settings(self) -> dict[str, str]:
        return {}


def blocks_of(measurement: Measurement) -> tuple[BaseBlock, ...]:
    """A user's own model has none until it is given some."""
    return getattr(measurement, "blocks", ())
