"""Every rate has an error, and any may be missing. The rates are yields or forward rates."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from atsmjax.data.coverage import filled
from atsmjax.data.maturities import Maturities, list_maturities, snap
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.contract import Months, Observations, ascending, choose
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.measurement import FIRST_STATES, Observed
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.numerics.module import Floats

_SHARED = (
    *("maturities", "errors", "n_spanned", "exact", "of_changes", "given"),
    *("initial", "annual", "blocks"),
)
_MOST_CARRIED = 12  # macro states. A filter's work grows with the cube of all its states


class Noisy(Observed):
    # True for the rates between neighbouring maturities, or the starts of one-period rates.
    forwards: bool | Months = False
    rough: bool = False  # a filter takes the volatility of each date from its own yields alone

    @classmethod
    def of(cls, count: int, maturities: Maturities | None, errors: str, initial: str) -> Self:
        choose("errors", errors, ("scalar", "diagonal"))
        months, first = ascending(maturities), choose("initial", initial, FIRST_STATES)
        blocks = Surveys(), Series(filtered=True)
        return cls(months, errors=errors, n_spanned=count, blocks=blocks, initial=first)

    @classmethod
    def like(cls, exact: Exact) -> Self:
        """With the same yields and blocks, and not yet resolved."""
        series = Series.of(exact).replace(filtered=True)
        noisy = cls(**{name: getattr(exact, name) for name in _SHARED})
        return noisy.with_blocks(series) if Series.taken_by(exact) else noisy

    def as_exact(self) -> Exact:
        """With the same portfolios and blocks, for starts."""
        shared = {name: getattr(self, name) for name in (*_SHARED, "frequency", "portfolios")}
        series = Series.of(self).replace(filtered=False, news=False)
        return Exact(**shared).replace(errors="scalar", initial="diffuse").with_blocks(series)

    @property
    def ends(self) -> Months:
        """The maturity at which each observed rate ends."""
        if isinstance(self.forwards, bool):
            return self.months
        return tuple(snap(start + 12 / self.per_year) for start in self.forwards)

    @property
    def mixing(self) -> np.ndarray:
        """The observed rates, as weights on the yields."""
        months = np.array(self.months)
        every = np.diff(np.diag(months), axis=0, prepend=0) / np.diff(months, prepend=0)[:, None]
        return every[np.isin(months, self.ends)] if self.forwards else np.eye(len(months))

    @property
    def observed(self) -> str:
        if isinstance(self.forwards, bool):
            return "the forward rates between maturities" if self.forwards else "the yields"
        return f"the one-period forward rates {list_maturities(self.forwards)} months ahead"

    @property
    def n_own(self) -> int:
        return len(self.ends)

    @property
    def directions(self) -> np.ndarray:
        return np.linalg.pinv(self.mixing).T

    def resolve(self, name: str, panel: YieldPanel) -> Self:
        if self.resolved:
            return super().resolve(name, panel)
        if self.errors == "full":
            notice("The Kalman filter uses one error variance. errors='diagonal' gives one each.")
            return self.replace(errors="scalar").resolve(name, panel)
        if len((series := Series.of(self)).columns) > _MOST_CARRIED:
            raise ModelError(
                f"{name} cannot take {series.lags} lags of {len(series.names)} macro factors "
                "together with an error in every yield, or with gaps in them. A filter carries "
                f"each lag as a state, and takes {_MOST_CARRIED} in all. Use fewer `lags`."
            )
        resolved = self if isinstance(self.forwards, bool) else self._behind(self.forwards, panel)
        resolved = Observed.resolve(resolved, name, panel)
        if resolved.n_own <= self.n_spanned:
            raise DataError(
                f"{name} needs more {'forward rates' if self.forwards else 'maturities'} than its "
                f"{self.n_spanned} factors, and has {resolved.n_own}. Add some, or use fewer "
                "factors."
            )
        y = filled(resolved.observe(panel).yields, resolved.months)
        return resolved.replace(portfolios=resolved.choose_portfolios(y))

    def _behind(self, starts: Months, panel: YieldPanel) -> Self:
        """With the maturities of the yields behind the forward rates that start at these months."""
        needed = sorted({*starts, *self.replace(frequency=panel.frequency).ends})
        if absent := [m for m in needed if m not in panel.select(self.maturities).maturities]:
            raise DataError(
                f"These forward rates need the yields at {list_maturities(absent)} months, which "
                "the panel lacks. Read those too, or use forwards=True for the rates between "
                "maturities."
            )
        return self.replace(maturities=tuple(needed))

    def rates(self, y: Observations) -> Floats:
        """The observed rates, each missing if a yield behind it is."""
        if not self.forwards:
            return y.yields
        missing = jnp.isnan(y.yields)
        rates = jnp.where(missing, 0.0, y.yields) @ self.mixing.T
        return jnp.where(missing @ (self.mixing.T != 0), jnp.nan, rates)

    def require_each(self, y: Observations) -> None:
        for column in np.flatnonzero(np.isnan(self.rates(y)).all(0))[:1]:
            raise DataError(
                f"The {self.ends[column]:g}-month rate is missing on every date. Leave it out."
            )
