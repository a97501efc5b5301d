"""The core that every model supplies. What only some have is in `defaults` and `capabilities`."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Generic, Literal, Self, TypeAlias, TypeVar

import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.models.contract.constraints import Constraint
from atsmjax.models.contract.observations import Measurement, Observations
from atsmjax.models.contract.options import ascending
from atsmjax.models.contract.params import Params
from atsmjax.numerics.module import PLAIN, Floats, Part

Measure = Literal["P", "Q"]
Months: TypeAlias = tuple[float, ...]
State: TypeAlias = Float[Floats, " states"]
States: TypeAlias = Float[Floats, "*dates states"]
P = TypeVar("P", bound=Params)


class Model(Part, Generic[P]):
    """A term structure model: an immutable specification, whose parameters are a separate object.

    Subclass it to write your own, as in the manual's "Your own model". Rates are annualised
    decimals, and maturities are in months. Methods marked "host" get NumPy arrays and may raise.
    The others must be pure JAX functions, since they run under `jit`, `grad` and `vmap`.

    Args:
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        **options: values for the fields that a subclass declares, such as `lags: int = 1`.
    """

    measurement: Measurement

    def __init__(self, maturities: Maturities | None = None, **options: object) -> None:
        self.measurement = Measurement(ascending(maturities))
        known = [field.name for field in dataclasses.fields(self)][1:]
        for name, value in options.items():
            if name not in known or not isinstance(value, PLAIN):
                raise ModelError(
                    f"{type(self).__name__} cannot take {name}={value!r}. Its options are "
                    f"{', '.join(['maturities', *known])}; each is a number, a word or a tuple."
                )
            setattr(self, name, value)

    @property
    def maturities(self) -> Months | None:
        """Those fitted. It is None only before `resolve`, if the choice is left to the panel."""
        return self.measurement.maturities

    @property
    def frequency(self) -> str | None:
        return self.measurement.frequency

    @property
    def periods_per_year(self) -> int:
        """Of the panel that the model was resolved on: 12 if that is monthly."""
        return self.measurement.per_year

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The short name, such as `A1(3)`."""

    @property
    @abc.abstractmethod
    def state_names(self) -> tuple[str, ...]:
        """One name for each column of `states`."""

    def resolve(self, panel: YieldPanel) -> Self:
        """Host: settle every default from the panel, and check that it supports the model.

        Args:
            panel: the panel to be fitted.
        """
        return self.replace(measurement=self.measurement.resolve(self.name, panel))

    @abc.abstractmethod
    def template(self) -> P:
        """Parameters of the right shapes, in which each entry that is not free has its value.

        It is also called while tracing, so it must not read the values of the model's arrays.
        """

    @abc.abstractmethod
    def constraints(self, params: P) -> dict[str, Constraint]:
        """Host: by name, the free entries around `params`. Arrays left out are held.

        Args:
            params: the parameters, such as `fit.params`.
        """

    @abc.abstractmethod
    def starts(self, y: Observations, rng: np.random.Generator) -> Sequence[Params]:
        """Host: one round of random starts, which between them cover every region.

        Args:
            y: the observations.
            rng: a NumPy random generator.
        """

    def describe(self, params: P) -> str:
        """Host: what tells this mode from the others, in a few words.

        Args:
            params: the parameters, such as `fit.params`.
        """
        return ""

    def notes(self, params: P, y: Observations) -> list[str]:
        """Host: whatever a reader of these estimates should be told.

        Args:
            params: the parameters, such as `fit.params`.
            y: the observations.
        """
        return []

    def observe(self, panel: YieldPanel) -> Observations:
        return self.measurement.observe(panel)

    def complete(self, params: P) -> P:
        """Fill in the entries that are functions of the free ones.

        Args:
            params: the parameters, such as `fit.params`.
        """
        return params

    @abc.abstractmethod
    def loglik_terms(self, params: P, y: Observations) -> Float[Array, " dates-1"]:
        """The log-density of each date after the first given those before, with all constants.

        Args:
            params: the parameters, such as `fit.params`.
            y: the observations.
        """

    @abc.abstractmethod
    def states(self, params: P, y: Observations) -> Float[Array, "dates states"]:
        """The expected state at each date, given the yields up to that date.

        Args:
            params: the parameters, such as `fit.params`.
            y: the observations.
        """

    @abc.abstractmethod
    def yields(self, params: P, states: States, maturities: Months) -> Float[Array, "*dates M"]:
        """Yields without measurement error, at any maturities, fitted or not.

        Args:
            params: the parameters, such as `fit.params`.
            states: one state, or one in each row.
            maturities: a tuple of months.
        """

    @abc.abstractmethod
    def simulate_states(
        self, params: P, key: Array, first: State, periods: int, measure: Measure = "P"
    ) -> Float[Array, "periods states"]:
        """One path of the state over the `periods` periods after `first`, under "P" or "Q".

        Args:
            params: the parameters, such as `fit.params`.
            key: a JAX random key.
            first: the state from which the path starts.
            periods: the length of the path.
            measure: "P" for what is expected, or "Q" for what bond prices imply.
        """

    @abc.abstractmethod
    def simulate_observations(self, params: P, key: Array, states: States) -> Observations:
        """What would be observed along a path of states, with measurement error.

        Args:
            params: the parameters, such as `fit.params`.
            key: a JAX random key.
            states: one state, or one in each row.
        """


class Defaults(Generic[P]):
    """A capability with defaults. A model inherits it, or else it is built around the model."""

    def __init__(self, model: Model[P]) -> None:
        self._held = model

    @property
    def _model(self) -> Model[P]:
        return self if isinstance(self, Model) else self._held
