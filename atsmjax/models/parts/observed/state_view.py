"""What a user's block may ask of the state on one date.

But for the factors themselves, the answers are the same in every normalisation of a model. So a
block that asks only for rates can be searched in whichever form suits the optimiser.
"""

from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.data.maturities import Maturities, parse_maturities, parse_maturity
from atsmjax.errors import ModelError
from atsmjax.models.contract import Loadings, Months
from atsmjax.models.contract.periods import over_window
from atsmjax.models.defaults.expectations import AffineExpectations, Expectations, Prediction


class Question(NamedTuple):
    method: str  # of `State`
    maturities: Months = ()
    ahead: float = 0.0  # months
    factor: str = ""

    @property
    def size(self) -> int:
        return len(self.maturities) or 1

    @property
    def naive(self) -> "Question":
        """With today's yields in place of anything that is expected."""
        expected = self.method in ("yields", "expected_short_rate")
        return Question("yields", self.maturities) if expected else self


class State:
    """What a model implies on one date. One maturity gives a number, and several give a vector."""

    def __init__(self, ask: Callable[[Question], Array]) -> None:
        self._ask = ask

    def _by_maturity(self, method: str, maturities: Maturities, ahead: float = 0.0) -> Array:
        values = self._ask(Question(method, months := parse_maturities(maturities), ahead))
        return values[0] if len(months) == 1 and isinstance(maturities, str | Real) else values

    def yields(self, maturities: Maturities, ahead: float | str = 0) -> Array:
        """Yields in percent, without pricing error: today's, or those expected `ahead` of today."""
        return self._by_maturity("yields", maturities, parse_maturity(ahead) if ahead else 0.0)

    def expected_short_rate(self, maturities: Maturities) -> Array:
        """The short rate in percent that is expected on average over the life of each bond."""
        return self._by_maturity("expected_short_rate", maturities)

    def variance(self, maturities: Maturities) -> Array:
        """That of the next period's yields, in squared percentage points."""
        return self._by_maturity("variance", maturities)

    def factor(self, name: str) -> Array:
        """A column of `fit.factors()`, in its own unit."""
        return self._ask(Question("factor", factor=name))[0]


def _function(question: Question, expectations: Expectations) -> Prediction:
    (method, months, ahead, factor), model = question, expectations.model
    if method == "factor":
        if factor not in model.state_names:
            raise ModelError(
                f"A block asks for the factor {factor!r}, and those of {model.name} are "
                f"{', '.join(model.state_names)}."
            )
        return lambda x: x[model.state_names.index(factor), None]
    if method == "expected_short_rate":
        return lambda x: 100 * expectations.average_rates(x, months)
    if method == "variance":
        return lambda x: 1e4 * expectations.variance(x, months)
    if not ahead:
        return lambda x: 100 * expectations.yields(x, months)
    weights = over_window(np.full((1, 2), ahead * expectations.per_year / 12))[0]
    return expectations.weighted(months, 100 * np.eye(len(months))[:, None] * weights[:, None])


def answer(question: Question, expectations: Expectations) -> Prediction:
    function = _function(question, expectations)
    if isinstance(function, Loadings) or not isinstance(expectations, AffineExpectations):
        return function
    zero = jnp.zeros(len(expectations.model.state_names))
    return Loadings(function(zero), jax.jacfwd(function)(zero))
