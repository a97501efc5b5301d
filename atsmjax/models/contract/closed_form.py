"""The interface of a family whose estimator is a function of least-squares regressions."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Self

from jax import Array

from atsmjax.models.contract.model import Model
from atsmjax.models.contract.params import Params
from atsmjax.numerics.regression import Regression, least_squares


class RegressionModel(Model):
    """Its standard errors follow from those of the regressions, by the delta method."""

    @abc.abstractmethod
    def regressions(self, y: Any) -> list[tuple[Array, Array]]:
        """Regressors and outcomes, with dates in rows. Each pair ends at the last date."""

    @abc.abstractmethod
    def from_regressions(self, found: Sequence[Regression], dates: int) -> Params:
        """The estimates, given those of the regressions on a sample of this many dates."""

    def solve(self, y: Any) -> Params:
        found = [least_squares(*pair) for pair in self.regressions(y)]
        return self.from_regressions(found, len(y))


class ResampledModel(RegressionModel):
    """One whose regressions are not a density for the yields.

    It has no posterior, and its bootstrap draws their residuals in place of yields.
    """

    unsimulated: ClassVar[tuple[str, ...]] = ()  # parameters that simulated yields do not follow

    @property
    @abc.abstractmethod
    def self_consistent(self) -> bool:
        """Whether simulated yields have the factors that they were made from."""

    @abc.abstractmethod
    def loosened(self, params: Any, y: Any) -> tuple[Self, Params]:
        """Host: the model and its estimates without any assumption that bands should not make."""

    @abc.abstractmethod
    def priced_as(self, params: Any, other: Any) -> Params:
        """Host: `params` with the short rate and the Q drift of `other`."""

    @abc.abstractmethod
    def resampled(self, params: Any, key: Array, y: Any) -> tuple[Array, Params]:
        """The states of one bootstrap sample, and the estimates from it."""
