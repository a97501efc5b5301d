"""The base of the families that hold a Gaussian model, and take their panel's shape from it."""

import equinox as eqx

from atsmjax.models.contract.model import Model
from atsmjax.models.families.spanned.gaussian import Gaussian


class OnGaussian(Model):
    gaussian: eqx.AbstractVar[Gaussian]

    @property  # type: ignore[misc]
    def maturities(self) -> tuple[float, ...] | None:  # type: ignore[override]
        return self.gaussian.maturities

    @property  # type: ignore[misc]
    def frequency(self) -> str | None:  # type: ignore[override]
        return self.gaussian.frequency
