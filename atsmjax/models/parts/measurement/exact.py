"""The base of the families that price some portfolios of yields without error."""

import abc
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool

from atsmjax.data.maturities import Maturities, list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.contract import coverage
from atsmjax.models.contract.options import ascending
from atsmjax.models.contract.outlook import AffineModel
from atsmjax.models.parts.measurement import portfolios


class ExactModel(AffineModel):
    n_factors: int = eqx.field(static=True)
    maturities: tuple[float, ...] | None = eqx.field(static=True)
    exact: tuple[float, ...] = eqx.field(static=True)  # empty for principal components
    errors: str = eqx.field(static=True)
    frequency: str | None = eqx.field(static=True)
    ragged: bool = eqx.field(static=True)  # some yields with error are missing
    portfolios: Any  # (maturities, maturities), orthogonal; the exact ones are the first rows

    def __init__(
        self, n_factors: int, maturities: Maturities | None, exact: Maturities, errors: str
    ) -> None:
        self.n_factors, self.maturities, self.errors = int(n_factors), ascending(maturities), errors
        components = isinstance(exact, str) and exact.lower() == "pc"
        self.exact = () if components else ascending(exact) or ()
        self.frequency, self.ragged, self.portfolios = None, False, np.zeros((0, 0))

    @property
    @abc.abstractmethod
    def n_exact(self) -> int:
        """How many portfolios are priced without error, and so how many factors they reveal."""

    @property
    def n_errors(self) -> int:
        return max(len(self.maturities or ()) - self.n_exact, 0)

    @property
    def serial_errors(self) -> bool:
        return self.errors == "var1"

    def _check_exact(self) -> None:
        if self.exact and len(self.exact) != self.n_exact:
            raise ModelError(
                f"{self.name} prices {self.n_exact} yields exactly, but `exact` lists "
                f"{len(self.exact)}. List {self.n_exact}, or use 'pc' for principal components."
            )

    def settings(self) -> dict[str, str]:
        components = f"{self.n_exact} principal component{'s' * (self.n_exact > 1)}"
        exact = f"{list_maturities(self.exact)} months" if self.exact else components
        return {"Priced exactly": exact, "Errors": self.errors}

    def resolve(self, panel: YieldPanel) -> Self:
        self.check_frequency(panel)
        n = self.n_exact
        maturities = self.maturities or coverage.default_maturities(panel, self.exact, n + 1)
        if len(maturities) < n:
            raise DataError(
                f"{self.name} needs at least {n} maturities, and has {len(maturities)}. "
                "Add maturities, or use fewer factors."
            )
        model = self._with(maturities=maturities, frequency=panel.frequency)
        y = np.asarray(model.observations(panel))[:, : len(maturities)]
        if self.frequency is None and self.maturities and self._by_components:
            coverage.require_span(panel.select(maturities), keeps="all")
        weights = self.portfolios if self.frequency else self._portfolios(y, maturities)
        portfolios.check_observed(panel, y, maturities, weights[:n])
        gapped = np.array(maturities)[np.isnan(y).any(0)].tolist()
        if gapped and self.frequency is None:
            notice(
                f"The yields at {list_maturities(gapped)} months have missing values. They are "
                "priced with error on the dates that have them, and the others give the factors."
            )
        return model._with(portfolios=weights, ragged=bool(gapped))

    @property
    def _by_components(self) -> bool:
        """Whether the exact portfolios are left for the data to choose."""
        return not self.exact

    def _portfolios(self, y: np.ndarray, maturities: tuple[float, ...]) -> np.ndarray:
        return portfolios.build(y, maturities, self.exact, self.n_exact)

    def check_sample(self, y: np.ndarray) -> None:
        sizes = len(self.portfolios), self.n_factors, self.n_exact
        portfolios.check_sample(self.name, y, *sizes, self.errors)

    def seen(self, y: Any) -> Bool[Array, "errors dates-1"] | None:
        """Which errors are observed on each date after the first. None if all are."""
        if not self.ragged:
            return None
        return ~(
            (self.portfolios[self.n_exact :] != 0) @ jnp.isnan(y[1:, : len(self.portfolios)].T)
        )
