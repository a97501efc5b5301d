"""The parameters, and the economy that they describe. Rates are decimals per period.

The factors g are the principal components of the nominal yields, without their errors. Under P,

    g' = μ + Φ g + Σ ε,                                        r = δ_0 + δ' g,
    ℓ' = m + φ (ℓ − m) + σ_ℓ η,
    inflation over the period = π_0 + π_1' g + γ' Σ ε + σ_π u.

So π_0 + π_1' g is expected inflation. The price level's own shock u earns no premium, as in the
paper, and that of the factors does. Indexed bonds are discounted at a further spread ℓ. The state
is g, then ℓ if there is one, then the inflation of the period just ended, then any macro factors.
Under P those move g, and inflation as a shock to g would. Under Q they move neither, so that both
curves leave them unspanned.
"""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jaxtyping import Float

from atsmjax.models.contract import Params
from atsmjax.models.parts.dynamics import macro
from atsmjax.models.parts.dynamics.var import Var
from atsmjax.models.parts.pricing.indexed import Economy


class InflationParams(Params):
    differences: ClassVar = {"lambda0": ("mu_g", "mu_g_q"), "lambda1": ("phi_g", "phi_g_q")}
    feedback: ClassVar = ("phi_g", "phi_g_q", "chain_phi_q")

    # The Q drift of latent factors in chain form, from which the next four follow.
    chain_mu_q: Float[Array, " N"]
    chain_phi_q: Float[Array, "N N"]
    delta0: Float[Array, ""]
    delta_g: Float[Array, " N"]
    mu_g_q: Float[Array, " N"]
    phi_g_q: Float[Array, "N N"]
    mu_g: Float[Array, " N"]
    phi_g: Float[Array, "N N"]
    sigma0_g: Float[Array, "N N"]
    pi0: Float[Array, ""]
    pi1: Float[Array, " N"]
    gamma: Float[Array, " N"]
    sigma_pi: Float[Array, ""]
    # Liquidity, if L is 1. Under Q, ℓ' = mu_l_q + phi_l_q ℓ + σ_ℓ η.
    mean_l: Float[Array, " L"]
    phi_l: Float[Array, " L"]
    mu_l_q: Float[Array, " L"]
    phi_l_q: Float[Array, " L"]
    sigma_l: Float[Array, " L"]
    sigma_real: Float[Array, " R"]  # the errors of the real yields
    sigma_eta: Float[Array, "E E"]  # on its diagonal, those of the nominal yields and the surveys

    def _law(self, mu: Array, phi: Array, mu_l: Array, phi_l: Array) -> Var:
        """Where g has this drift. Its gap from that under P reaches inflation through γ."""
        n, none = len(mu) + len(mu_l), jnp.zeros(len(mu_l) + 1)
        slope = self.pi1 + self.gamma @ (phi - self.phi_g)
        own = block_diag(self.sigma0_g, jnp.diag(self.sigma_l), self.sigma_pi)
        return Var(
            jnp.hstack([mu, mu_l, self.pi0 + self.gamma @ (mu - self.mu_g)]),
            block_diag(phi, jnp.diag(phi_l), 0.0).at[n].set(jnp.append(slope, none)),
            own.at[n, : len(mu)].set(self.gamma @ self.sigma0_g),
        )

    def economy(self, per_year: int) -> Economy:
        p = self._law(self.mu_g, self.phi_g, (1 - self.phi_l) * self.mean_l, self.phi_l)
        q = self._law(self.mu_g_q, self.phi_g_q, self.mu_l_q, self.phi_l_q)
        short = jnp.hstack([self.delta0, self.delta_g, jnp.zeros(len(self.phi_l) + 1)])
        inflation = jnp.eye(len(short))[-1]
        if (own := vars(self).get("phi_gm")) is not None:
            effect = jnp.vstack([own, jnp.zeros((len(self.phi_l), own.shape[1])), self.gamma @ own])
            factors = macro.first_of(len(own), len(effect))
            p, q = (
                macro.widened(p, self, factors, effect),
                macro.widened(q, self, factors, 0 * effect),
            )
            short, inflation = (jnp.pad(rate, (0, own.shape[1])) for rate in (short, inflation))
        return Economy(p, q, short, inflation, per_year)

    @property
    def spread(self) -> np.ndarray:
        """ℓ, as weights on (1, state)."""
        later = np.zeros(1 + len(vars(self).get("mu_m", ())))
        return np.r_[np.zeros(1 + len(self.mu_g)), np.ones(len(self.phi_l)), later]
