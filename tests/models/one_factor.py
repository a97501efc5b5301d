"""A user's model, on public names alone. The one-month yield is r, and r' = μ + φ r + σ ε."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import atsmjax as atsm


class Rates(atsm.Params):
    mu: float
    phi: float
    mu_q: float
    phi_q: float
    sigma: float
    error: float


@atsm.register
class OneFactor(atsm.Model):
    name = "one factor"
    state_names = ("r",)

    def resolve(self, panel):
        model = super().resolve(panel)
        if panel.frequency != "monthly" or model.maturities[0] != 1:
            raise atsm.DataError("This model needs monthly dates and the 1-month yield.")
        return model

    def template(self):
        return Rates(mu=0, phi=0, mu_q=0, phi_q=0, sigma=0, error=0)

    def constraints(self, params):
        sizes = {"mu": 1e-3, "phi": 0.1, "mu_q": 1e-4, "phi_q": 0.1}
        positive = dict.fromkeys(["sigma", "error"], atsm.free(scale=1e-3, lower=0))
        return {name: atsm.free(scale=size) for name, size in sizes.items()} | positive

    def starts(self, y, rng):
        guess = self.template().replace(phi=0.95, sigma=0.005, error=0.01)
        return [guess.replace(phi_q=root) for root in rng.uniform(0.9, 1, 10)]

    def states(self, params, y):
        return y.yields[:, :1]

    def yields(self, params, states, maturities):
        months, ahead = np.array(maturities), np.arange(np.ceil(max(maturities)))
        b = jnp.cumsum(decay := params.phi_q**ahead) - decay
        forwards = decay * states + b * params.mu_q - (b * params.sigma) ** 2 / 24
        return forwards @ np.clip(months - ahead[:, None], 0, 1) / months

    def state_moments(self, params, state, measure):
        mu, phi = (params.mu, params.phi) if measure == "P" else (params.mu_q, params.phi_q)
        return mu + phi * state, jnp.full((1, 1), params.sigma**2)

    def loglik_terms(self, params, y):
        r = self.states(params, y)
        errors = (y.yields - self.yields(params, r, self.maturities))[1:, 1:]
        terms = norm.logpdf(r[1:, 0], params.mu + params.phi * r[:-1, 0], params.sigma)
        return terms + norm.logpdf(errors, 0, params.error).sum(1)

    def simulate_states(self, params, key, first, periods, measure="P"):
        def step(r, shock):
            return (self.state_moments(params, r, measure)[0] + params.sigma * shock,) * 2

        return jax.lax.scan(step, first, jax.random.normal(key, (periods, 1)))[1]

    def simulate_observations(self, params, key, states):
        fitted = self.yields(params, states, self.maturities)
        errors = params.error * jax.random.normal(key, fitted.shape)
        return atsm.Observations(fitted + errors.at[:, 0].set(0))
