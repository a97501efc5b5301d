"""What a shadow-rate model implies, given its state."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from atsmjax.models.contract.model import Measure
from atsmjax.models.families.spanned.filtered import Filtered
from atsmjax.models.parts.measurement import noisy
from atsmjax.models.parts.pricing import shadow
from atsmjax.models.parts.wrapped import OnGaussian

_STATES_AT_ONCE = 512  # each has a row of horizons, so many at once would fill the memory


class ShadowDynamics(OnGaussian):
    gaussian: Filtered  # the model of the shadow rate
    approximation: str = eqx.field(static=True)
    bound_kind: str = eqx.field(static=True)  # "fixed", "estimated", "dated", or as yet "default"

    @property
    def costly(self) -> bool:
        return True

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.gaussian.state_names + ("bound",) * (self.bound_kind == "dated")

    def _split(self, params: Any, states: Any) -> tuple[Any, Any]:
        """The Gaussian factors, and the annualised bound."""
        if self.bound_kind == "dated":
            return states[..., :-1], states[..., -1]
        return states, self.periods_per_year * params.bound

    def _each(self, params: Any, states: Any, compute: Any) -> Array:
        """`compute(factors, bound)` at every state."""
        rows = jnp.reshape(states, (-1, states.shape[-1]))
        size = min(len(rows), _STATES_AT_ONCE)
        padded = jnp.pad(rows, ((0, -len(rows) % size), (0, 0))).reshape(-1, size, rows.shape[1])
        found = lax.map(lambda block: compute(*self._split(params, block)), padded)
        return jnp.concatenate(found)[: len(rows)].reshape(*states.shape[:-1], *found.shape[2:])

    def _forward_law(self, params: Any, horizons: int) -> shadow.Path:
        convex = self.approximation == "wu-xia"
        return shadow.path(params, horizons, self.periods_per_year, "Q", convex)

    def _curve(self, params: Any, maturities: tuple[float, ...]) -> tuple[Any, shadow.Path]:
        weights = shadow.averaging(maturities, self.periods_per_year)
        return weights, self._forward_law(params, weights.shape[1])

    def yields(self, params: Any, states: Any, maturities: tuple[float, ...]) -> Array:
        weights, law = self._curve(params, maturities)
        return self._each(params, states, lambda *state: shadow.rates(law, *state) @ weights.T)

    def expected_short_rates(
        self, params: Any, states: Any, periods: int, measure: Measure = "P"
    ) -> Array:
        law = shadow.path(params, periods, self.periods_per_year, measure)
        return shadow.rates(law, *self._split(params, states))

    def expected_yields(
        self, params: Any, states: Any, maturities: tuple[float, ...], periods: int
    ) -> Array:
        """Exact: a forward rate's mean is the same option on a wider normal law."""
        (weights, law), dynamics = self._curve(params, maturities), self.gaussian.moments(params)

        def step(law: shadow.Path, _: None) -> tuple[shadow.Path, Array]:
            law = law.earlier(*dynamics[:3])
            return law, shadow.rates(law, *self._split(params, states)) @ weights.T

        return lax.scan(step, law, length=periods)[1].swapaxes(0, 1)

    def responses(
        self, params: Any, state: Any, shocks: Any, maturities: tuple[float, ...], periods: int
    ) -> Array:
        """The bound puts a kink in the response, so each is that of a typical shock.

        Slopes are averaged over next period's state. They are then scaled up, so that the squared
        responses to all the shocks add up to the variance of the news that those bring.
        """
        (weights, law), dynamics = self._curve(params, maturities), self.gaussian.moments(params)
        x, bound = self._split(params, state)

        def step(law: shadow.Path, _: None) -> tuple[shadow.Path, Array]:
            exposures, law = shocks[:, : len(x)] @ law.slope, law.earlier(*dynamics[:3])
            chance = shadow.above(law.gaps(x, bound), jnp.sqrt(law.variance))[1]
            slopes = (chance * exposures) @ weights.T
            news = shadow.variance(law, exposures, weights, x, bound)
            return law, slopes * jnp.sqrt(news / jnp.maximum((slopes**2).sum(0), 1e-300))

        return lax.scan(step, law, length=periods + 1)[1].swapaxes(0, 1)

    def yield_variance(self, params: Any, states: Any, maturities: tuple[float, ...]) -> Array:
        weights, law = self._curve(params, maturities)
        shocks, law = params.sigma0_g.T @ law.slope, law.earlier(*self.gaussian.moments(params)[:3])
        return self._each(params, states, lambda *at: shadow.variance(law, shocks, weights, *at))

    def state_covariance(self, params: Any, state: Any) -> Array:
        return jnp.pad(params.sigma0_g @ params.sigma0_g.T, (0, len(state) - len(params.mu_g)))

    def simulate_states(
        self, params: Any, key: Array, first: Any, periods: int, measure: Measure = "P"
    ) -> Array:
        drift, n = params.drift(measure), len(params.mu_g)
        path = noisy.simulate_var(key, drift.mu_g, drift.phi_g, params.sigma0_g, first[:n], periods)
        return jnp.hstack([path, jnp.tile(first[n:], (periods, 1))])

    def prices_of_risk(self, params: Any, states: Any) -> dict[str, Array]:
        return self.gaussian.prices_of_risk(params, self._split(params, states)[0])

    def indicators(self, params: Any, states: Any) -> dict[str, Array]:
        x, bound = self._split(params, states)
        shadow = self.periods_per_year * (params.delta0 + x @ params.delta_g)
        return {"shadow rate": shadow, "lower bound": jnp.broadcast_to(bound, shadow.shape)}

    def above_bound(self, params: Any, states: Any) -> Array:
        shadow, bound = self.indicators(params, states).values()
        return shadow > bound
