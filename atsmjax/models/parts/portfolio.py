"""The base of the families whose factors are the exact portfolios, with dynamics of their own."""

import abc
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.models.contract.options import choose
from atsmjax.models.contract.outlook import Loadings
from atsmjax.models.families.spanned.gaussian import Gaussian
from atsmjax.models.parts.forms.chain_form import chain_matrix, chain_pattern
from atsmjax.models.parts.measurement import error_laws
from atsmjax.models.parts.pricing import by_regime
from atsmjax.models.parts.pricing.by_regime import Curves, Law
from atsmjax.models.parts.scales import speed
from atsmjax.models.parts.starts.roots import aliased
from atsmjax.models.parts.wrapped import OnGaussian
from atsmjax.numerics.small import positive_columns


class Priced(NamedTuple):
    curves: Curves
    law: Law  # of the latent factors under Q
    exact: Loadings  # of the exact portfolios on them


class PortfolioModel(OnGaussian):
    """`gaussian` is the A0(N) model on the same portfolios. It checks the data and gives starts.

    Parameters have `sigma_eta`, and rates are decimals per period, as in that model.
    """

    gaussian: Gaussian

    def __init__(
        self, n_factors: int, maturities: Maturities | None, exact: Maturities, errors: str
    ) -> None:
        kind: Any = choose("errors", errors, ("scalar", "diagonal", "full"))
        plain = Gaussian(n_factors, maturities=maturities, exact=exact, errors=kind)
        self.gaussian = plain.search_form()

    @property
    def n_factors(self) -> int:
        return self.gaussian.n_factors

    @property
    def portfolio_names(self) -> tuple[str, ...]:
        exact = tuple(f"yield_{months:g}m" for months in self.gaussian.exact)
        return exact or tuple(f"pc{i + 1}" for i in range(self.n_factors))

    def settings(self) -> dict[str, str]:
        return {k: v for k, v in self.gaussian.settings().items() if k != "Form"}

    def resolve(self, panel: YieldPanel) -> Self:
        gaussian = self.gaussian.resolve(panel._with_series(()))
        if not gaussian.n_errors:
            raise ModelError(
                f"{self.name} needs more maturities than its {self.n_factors} factors, since only "
                "the others reveal its Q dynamics. Add maturities, or use fewer factors."
            )
        return self._with(gaussian=gaussian)

    def check_sample(self, y: np.ndarray) -> None:
        self.gaussian.check_sample(y[:, : len(self.gaussian.portfolios)])

    def check(self, params: Any) -> None:
        declared = self.constraints(params)
        for name, value in params.to_dict().items():
            bounds = declared.get(name, free(False))
            loose = np.asarray(value)[np.broadcast_to(bounds.pattern != 0, np.shape(value))]
            if (
                not (np.isfinite(value).all() and (bounds.lower <= loose).all())
                or (loose > bounds.upper).any()
            ):
                raise ModelError(
                    f"{name} must be finite and within [{bounds.lower:g}, {bounds.upper:g}]."
                )

    def normalise(self, params: Any) -> Any:
        names = ("sigma0_g", "sigma_eta")
        return params.replace(**{name: positive_columns(getattr(params, name)) for name in names})

    def excluded(self, params: Any) -> str | None:
        return aliased(params.phi_g_q, self.periods_per_year)

    def _error_constraints(self) -> dict[str, Constraint]:
        g = self.gaussian
        return error_laws.constraints(g.errors, g.n_errors, g.shock_size / 10)

    def _chain_template(self) -> np.ndarray:
        return chain_matrix(np.ones(self.n_factors), "any", speed(self.periods_per_year))

    def _chain_constraints(self) -> tuple[Constraint, Constraint]:
        """Of the Q drift and feedback in the chain form of `spanned.forms`."""
        n, tau = self.n_factors, speed(self.periods_per_year)
        drift = free(np.arange(n) == n - 1, tau * self.gaussian.shock_size)
        return drift, Constraint(chain_pattern(n, "any"), tau)

    # The cross-section.

    def _periods(self, maturities: tuple[float, ...] | None = None) -> np.ndarray:
        return np.array(maturities or self.maturities) * self.periods_per_year / 12

    def _exact(self, curves: Curves) -> Loadings:
        weights = self.gaussian.portfolios[: self.n_factors]
        intercept, slope = curves.loadings(self._periods())
        return Loadings(intercept @ weights.T, weights @ slope)

    def _price_portfolio_shocks(
        self, mu: Any, phi: Any, shocks: Any, transition: Any, periods: int
    ) -> Priced:
        """`shocks` is the covariance factor of the portfolios, and `mu` and `phi` are latent."""
        curves = by_regime.slopes(phi, transition, periods)
        law = Law(mu, phi, jnp.linalg.solve(self._exact(curves).slope, shocks))
        curves = by_regime.with_intercepts(curves, law, transition)
        return Priced(curves, law, self._exact(curves))

    @abc.abstractmethod
    def _price(self, params: Any, periods: int) -> Priced:
        """Bonds of up to this many periods."""

    def priced(self, params: Any, maturities: tuple[float, ...] = ()) -> Priced:
        """The fitted bonds, and any longer ones among `maturities`."""
        longest = self._periods((*(self.maturities or ()), *maturities)).max()
        return self._price(params, int(np.ceil(longest - 1e-9)))

    def _loadings(self, priced: Priced, maturities: tuple[float, ...] | None = None) -> Loadings:
        """By regime, of yields per period on the exact portfolios."""
        return by_regime.on_portfolios(
            priced.curves.loadings(self._periods(maturities)), priced.exact
        )

    def _portfolios(self, y: Any) -> Any:
        """(dates, portfolios) per period, the exact ones first. A missing yield counts as zero."""
        weights, xp = self.gaussian.portfolios, y.__array_namespace__()
        return xp.nan_to_num(y[:, : len(weights)]) @ weights.T / self.periods_per_year

    def _factors(self, y: Any) -> Any:
        return self._portfolios(y)[:, : self.n_factors]

    def _errors(self, priced: Priced, y: Any) -> Float[Array, "K errors dates"]:
        """After the first date, and zero where a yield is missing."""
        n, observed = self.n_factors, self._portfolios(y)[1:].T
        intercept, slope = self._loadings(priced)
        fitted = intercept[..., None] + slope @ observed[:n]
        errors = observed[n:] - self.gaussian.portfolios[n:] @ fitted
        return errors if (seen := self.gaussian.seen(y)) is None else errors * seen

    def _error_terms(self, params: Any, priced: Priced, y: Any) -> Float[Array, "moves K"]:
        """The log-density of the errors, with the Jacobian of every yield's change of unit."""
        g, seen = self.gaussian, self.gaussian.seen(y)
        terms = jax.vmap(lambda e: error_laws.logpdf(g.errors, params, e, e, seen), out_axes=1)(
            self._errors(priced, y)
        )
        count = len(g.portfolios) if seen is None else self.n_factors + seen.sum(0)[:, None]
        return terms - np.log(self.periods_per_year) * count

    def simulate_yields(self, params: Any, key: Array, states: Any) -> Array:
        errors = jax.random.normal(key, (len(states), self.gaussian.n_errors)) @ params.sigma_eta.T
        noise = self.periods_per_year * errors @ self.gaussian.portfolios[self.n_factors :]
        return self.yields(params, states, self.maturities or ()) + noise
