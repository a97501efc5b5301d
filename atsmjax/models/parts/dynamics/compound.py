"""One step of any affine model: a compound autoregression (Darolles, Gouriéroux and Jasiak, 2006).

The *outcome* of a step is the next state, then the interest that accrues over the step, then any
rise in the log price level. With w the volatility factors in gamma units,

    w' ~ Gamma(ν + Poisson(F w)),        e ~ N(0, R_0 R_0' + Σ_i w_i R_i R_i'),
    outcome = μ + Φ x + J (w' − ν − F w) + L e.

So log E exp(u' outcome) is affine in x. With c = J'u and v = L'u it is

    u'(μ + Φ x) − ν'(log(1 − c) + c) + (F w)' c² / (1 − c) + ½ |R_0' v|² + ½ Σ_i w_i |R_i' v|².
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Inexact

from atsmjax.models.contract import Loadings, State
from atsmjax.numerics import noncentral_gamma
from atsmjax.numerics.module import Floats
from atsmjax.numerics.path_noise import PathNoise
from atsmjax.numerics.sampling import GammaTable
from atsmjax.numerics.small_linalg import whitener

_JITTER = 1e-12  # of each variance, so that a singular covariance still gives a density


class Compound(NamedTuple):
    mu: Float[Array, " outcomes"]
    phi: Float[Array, "outcomes states"]
    exposure: Float[Array, "outcomes K"]  # L
    roots: Float[Array, "1+H K K"]
    impact: Float[Array, "outcomes H"]  # J
    nu: Float[Array, " H"]
    feedback: Float[Array, "H H"]
    units: Loadings  # w, from the state

    @classmethod
    def gaussian(cls, mu: Array, phi: Array, exposure: Array) -> Self:
        none, roots = jnp.zeros((0, phi.shape[1])), jnp.eye(exposure.shape[1])[None]
        units = Loadings(none[:, 0], none)
        return cls(mu, phi, exposure, roots, exposure[:, :0], none[:, 0], none[:, :0], units)

    def mapped(self, matrix: Floats) -> Self:
        """The law of `matrix @ outcome`."""
        parts = self.mu, self.phi, self.exposure, self.impact
        mu, phi, exposure, impact = (jnp.matmul(matrix, part) for part in parts)
        return self._replace(mu=mu, phi=phi, exposure=exposure, impact=impact)

    def with_outcome(self, before: Loadings | None = None, after: Loadings | None = None) -> Self:
        """With one more: a rate at the old state, plus one at the new."""
        size, states = self.phi.shape
        row = jnp.zeros(size) if after is None else jnp.pad(after.slope[0], (0, size - states))
        law = self.mapped(jnp.vstack([np.eye(size), row]))
        level = sum(rate.intercept[0] for rate in (before, after) if rate is not None)
        phi = law.phi if before is None else law.phi.at[-1].add(before.slope[0])
        return law._replace(mu=law.mu.at[-1].add(level), phi=phi)

    def cumulant(
        self, u: Inexact[Array, "outcomes points"]
    ) -> tuple[Inexact[Array, " points"], Inexact[Array, "states points"]]:
        """The intercept and slope of log E exp(u' outcome)."""
        maps = jnp.column_stack([self.mu, self.phi]), self.impact, *(self.exposure @ self.roots)
        ends = np.cumsum([part.shape[1] for part in maps])
        total, c, *shocks = jnp.split(_mapped(jnp.hstack(maps).T, u), ends[:-1])
        halves = jnp.stack([0.5 * (one * one).sum(0) for one in shocks])
        one, factors = np.eye(1, len(total)), jnp.column_stack(self.units)
        weights = jnp.vstack([one, factors, self.feedback @ factors, -self.nu[:, None] * one])
        total += _mapped(weights.T, jnp.concatenate([halves, c * c / (1 - c), _log(1 - c) + c]))
        return total[0], total[1:]


def _mapped(matrix: Array, columns: Array) -> Array:
    """A real matrix times columns that may be complex, at the cost of two real products."""
    if jnp.iscomplexobj(columns):
        return lax.complex(matrix @ columns.real, matrix @ columns.imag)
    return matrix @ columns


def _log(z: Array) -> Array:
    """Without the library's guards against overflow, which are most of its time."""
    if jnp.iscomplexobj(z):
        return lax.complex(jnp.log(z.real**2 + z.imag**2) / 2, jnp.arctan2(z.imag, z.real))
    return jnp.log(z)


def times(matrix: Array, columns: Array) -> Array:
    """A small matrix times many columns, as arithmetic that fuses with what is around it."""
    terms = (matrix[:, i, None] * columns[i] for i in range(len(columns)))
    return sum(terms, jnp.zeros((len(matrix), columns.shape[1])))


class CompoundProcess(NamedTuple):
    """The law as a `Process`."""

    law: Compound
    table: GammaTable | None

    @classmethod
    def of(cls, law: Compound) -> Self:
        return cls(law, GammaTable.build(law.nu - 0.5) if len(law.nu) else None)

    def starts(self, state: State) -> tuple[Array, Array]:
        return jnp.asarray(state)[None], jnp.ones(1)

    def draw(self, noise: PathNoise, step: Array | int) -> Array:
        terms, size, _ = self.law.roots.shape
        return noise.normals(step, terms * size + 2 * (terms - 1))

    def _factors(self, states: Array) -> Float[Array, "H paths"]:
        intercept, slope = self.law.units
        return jnp.maximum(intercept[:, None] + times(slope, states), 0.0)

    def step(self, states: Array, drawn: Array) -> Array:
        law, count = self.law, len(self.law.nu)
        normals = drawn[2 * count :].reshape(*law.roots.shape[:2], drawn.shape[1])
        outcome, shocks = law.mu[:, None] + times(law.phi, states), times(law.roots[0], normals[0])
        if self.table is not None:
            rate = jnp.maximum(times(law.feedback, w := self._factors(states)), 0.0)
            noise = noncentral_gamma.Noise(
                drawn[:count], self.table.draw(drawn[count : 2 * count].T).T
            )
            surprise = noncentral_gamma.transform(noise, rate) - law.nu[:, None] - rate
            outcome += times(law.impact, surprise)
            for i in range(count):
                shocks += jnp.sqrt(w[i]) * times(law.roots[1 + i], normals[1 + i])
        return outcome + times(law.exposure, shocks)

    def logpdf(self, states: Array, outcome: Array) -> Array:
        law, total = self.law, jnp.zeros(states.shape[1])
        rest = outcome - law.mu[:, None] - times(law.phi, states)
        cov = (terms := law.roots @ law.roots.mT)[0][..., None]
        if len(law.nu):
            old, new = self._factors(states), self._factors(outcome[: len(states)])
            rate = jnp.maximum(times(law.feedback, old), 0.0)
            total += noncentral_gamma.logpdf(new, law.nu[:, None], rate).sum(0)
            total += 0.5 * jnp.linalg.slogdet(law.units.slope @ law.units.slope.T)[1]
            rest -= times(law.impact, new - law.nu[:, None] - rate)
            cov += jnp.einsum("iab,ip->abp", terms[1:], old)
        if not len(cov):
            return total
        added = jnp.where(cov == 0, 1.0, _JITTER * cov) * np.eye(len(cov))[..., None]
        inverse, log_det = whitener(cov + added)
        white = (inverse * times(jnp.linalg.pinv(law.exposure), rest)).sum(1)
        return total - 0.5 * ((white**2).sum(0) + log_det)
