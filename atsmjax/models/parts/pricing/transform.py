"""The discounted transform of the state (Duffie, Pan and Singleton, 2000), for complex u:

    E^Q exp(u' x_T − the interest until T) = exp(A + B' x).

In discrete time it is the bond prices' recursion, started from u. Part of a period takes that share
of a step. In continuous time it is their Riccati equations. Those of the Gaussian factors are
linear, and are solved exactly. That of a volatility factor is B' = ½ B² + κ B + f, which has a
closed form over a step in which f is held at its mean. So no u is too large for a step, and Cox,
Ingersoll and Ross's model is exact. Two lengths of step then cancel the leading error.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from atsmjax.models.contract import Loadings
from atsmjax.models.parts.dynamics.compound import Compound
from atsmjax.models.parts.dynamics.process import Diffusion
from atsmjax.numerics import exponential, loops, small_linalg
from atsmjax.numerics.module import Floats, Module, Part

_STEPS = 12  # of the longer length, to any horizon
_DOUBLINGS = 12

Coefficients = tuple[Complex[Array, "rows points"], Complex[Array, "rows points states"]]


class DiscreteTransform(Part):
    law: Compound  # whose last outcome is the interest
    per_year: int = 12

    @property
    def factors(self) -> Loadings:
        return self.law.units

    def __call__(self, u: Array, years: Floats, longest: float) -> Coefficients:
        periods = jnp.repeat(jnp.asarray(years) * self.per_year, u.shape[1])

        def step(now: tuple[Array, Array], done: Array) -> tuple[tuple[Array, Array], None]:
            (a, b), share = now, jnp.clip(periods - done, 0, 1)
            level, slope = self.law.cumulant(jnp.pad(b, ((0, 1), (0, 0)), constant_values=-1))
            return (a + share * level, b + share * (slope - b)), None

        steps, first = (
            jnp.arange(math.ceil(longest * self.per_year - 1e-9)),
            u.reshape(-1, u.shape[2]).T,
        )
        a, b = lax.scan(step, (jnp.zeros_like(first[0]), first), steps)[0]
        return a.reshape(u.shape[:2]), b.T.reshape(u.shape)


class _Flow(NamedTuple):
    """Over a step, z = (1, B_g) becomes z + change z, and z' sums z is a forcing's integral."""

    change: Float[Array, "rows 1+G 1+G"]
    sums: Float[Array, "1+M rows 1+G 1+G"]

    def doubled(self) -> "_Flow":
        whole = self.change + np.eye(self.change.shape[-1])
        return _Flow(exponential.doubled(self.change), self.sums + whole.mT @ self.sums @ whole)


class ContinuousTransform(Module):
    process: Diffusion  # under Q, in standard form
    delta0: Array
    delta: Array
    offset: Floats  # the family's own states are `offset + basis @ standard state`
    basis: Floats

    @property
    def factors(self) -> Loadings:
        slope = small_linalg.inverse(self.basis)[: self.process.n_vol]
        return Loadings(-slope @ self.offset, slope)

    def _flow(self, years: Array) -> _Flow:
        """By Simpson's rule over a tiny step, and then by doubling."""
        (a, b, omega), m = self.process, self.process.n_vol
        drift = jnp.pad(jnp.column_stack([-self.delta[m:], b[m:, m:].T]), ((1, 0), (0, 0)))
        rates = jnp.append(self.delta0, self.delta[:m])
        linear = jnp.column_stack([-rates, jnp.vstack([a[m:], b[m:, :m].T])])
        forms = jnp.pad(omega / 2, ((0, 0), (1, 0), (1, 0))).at[:, 0].set(linear)[:, None]
        tiny = years[:, None, None] / 2**_DOUBLINGS
        half = exponential.expm1(drift * tiny / 2)
        middle, end = (np.eye(len(drift)) + part for part in (half, exponential.doubled(half)))
        sums = tiny / 6 * (forms + 4 * middle.mT @ forms @ middle + end.mT @ forms @ end)
        first = _Flow(exponential.doubled(half), sums)
        return loops.fold(lambda flow, _: flow.doubled(), first, np.arange(_DOUBLINGS))

    def _solve(self, u: Array, flow: _Flow, years: Array, steps: int) -> Coefficients:
        (a, b, _), m, h = self.process, self.process.n_vol, years[:, None, None] / steps
        kappa = jnp.diag(b)[:m]
        across = exponential.expm1((b[:m, :m] - jnp.diag(kappa)) * h / 2) if m > 1 else None

        def fed(loadings: Array) -> Array:
            return loadings if across is None else loadings + loadings @ across

        def step(now: tuple, _: None) -> tuple[tuple, None]:
            level, loadings, z = now
            forcing = (z[..., None, :] * (z @ flow.sums).transpose(1, 2, 0, 3)).sum(-1)
            loadings, twice = fed(loadings), 2 * forcing[..., 1:] / h
            root = jnp.sqrt(kappa**2 - twice + 1e-12)
            decay = -jnp.expm1(-root * h)
            below = 2 - decay - (loadings + kappa) * decay / root
            above = loadings * (2 - decay) + (kappa * loadings + twice) * decay / root
            level += forcing[..., 0] - ((kappa + root) * h + 2 * jnp.log(below / 2)) @ a[:m]
            return (level, fed(above / below), z + z @ flow.change.mT), None

        z = jnp.concatenate([jnp.ones_like(u[..., :1]), u[..., m:]], -1)
        level, loadings, z = lax.scan(step, (0 * z[..., 0], u[..., :m], z), length=steps)[0]
        return level, jnp.concatenate([loadings, z[..., 1:]], -1)

    def __call__(self, u: Array, years: Floats, longest: float) -> Coefficients:
        years, standard = jnp.maximum(jnp.asarray(years), 1e-12), u @ self.basis
        if not self.process.n_vol:
            a, b = self._solve(standard, self._flow(years), years, 1)
        else:
            flow = self._flow(years / (2 * _STEPS))
            fine = self._solve(standard, flow, years, 2 * _STEPS)
            coarse = self._solve(standard, flow.doubled(), years, _STEPS)
            a, b = ((4 * one - other) / 3 for one, other in zip(fine, coarse, strict=True))
        b = b @ small_linalg.inverse(self.basis)
        return a + (u - b) @ self.offset, b
