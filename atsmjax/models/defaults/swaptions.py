"""The normal volatilities of at-the-money swaptions, as a quick function of the state.

A swaption is an option on the bond that pays the swap's fixed leg. Let Y be that bond's exposure to
the state at expiry. Under the measure of each payment's own bond, Y has a mean m_i. Were Y normal,
the price would be Σ v_i Φ((m_i − m) / σ), where v_i is a payment's value today and m lies midway.
With stochastic volatility σ differs by measure, so each term takes the mean of its own variance and
that midway. The sum is scaled by how far E|Y − E Y| is from a normal's, by one Fourier integral:

    E|Y − E Y| = σ √(2/π) + (2/π) ∫ (exp(−σ²z²/2) − Re φ(z)) / z² dz.

Only the v_i depend on the curve. The rest depends on the volatility factors alone, and its
transforms are the same on every date, since Y is taken at a typical coupon. The variance that it
misses at another coupon is added back.
"""

import math
from functools import cache, partial
from typing import NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from atsmjax.data.discount import spline_weights
from atsmjax.models.contract import Loadings, Months, States
from atsmjax.models.contract.capabilities import DiscountedTransform, Transform
from atsmjax.models.defaults.expectations import AffineExpectations, Expectations
from atsmjax.numerics import small_linalg
from atsmjax.numerics.module import Floats
from atsmjax.numerics.sampling import cosine

Quotes = tuple[tuple[float, float], ...]  # the expiry and the tenor of each, in months

_PERIOD = 6.0  # months between fixed payments
_COUPONS = 0.04, 0.1  # that of Y, and another
_KNOTS = 6
_SPACING = 0.2
_NODES = 0.04 * np.exp(_SPACING * np.arange(30))  # z, times the least σ


class Swaps(NamedTuple):
    """In years. The first payment is at expiry, and shorter swaps repeat that to fill their row."""

    expiry: Float[np.ndarray, " swaps"]
    lives: Float[np.ndarray, "swaps payments"]  # from expiry

    @classmethod
    @cache
    def of(cls, quotes: Quotes) -> Self:
        expiries, tenors = np.array(quotes).T
        before = np.arange(math.ceil(tenors.max() / _PERIOD - 1e-9), -1, -1) * _PERIOD
        return cls(expiries / 12, np.maximum(tenors[:, None] - before, 0.0) / 12)

    @property
    def years(self) -> np.ndarray:
        return self.expiry[:, None] + self.lives

    @property
    def accruals(self) -> np.ndarray:
        return np.diff(self.lives, prepend=0.0)

    def rates(self, discounts: Floats) -> Float[Array, "*dates swaps"]:
        """The forward swap rates."""
        return (discounts[..., 0] - discounts[..., -1]) / (discounts * self.accruals).sum(-1)

    def values(self, discounts: Floats) -> Float[Array, "*dates swaps payments"]:
        """Of the payments of a swap that receives the forward rate, over its annuity."""
        ends = np.eye(self.lives.shape[1])[-1] - np.eye(self.lives.shape[1])[0]
        shares = discounts / (discounts * self.accruals).sum(-1, keepdims=True)
        return shares * (ends + self.accruals * self.rates(discounts)[..., None])

    def durations(self, coupon: float) -> Float[np.ndarray, "swaps payments"]:
        """The `values` on a flat curve, scaled so that a parallel shift moves their sum as much."""
        values = np.asarray(self.values(np.exp(-coupon * self.lives)))
        return values / (values * self.lives).sum(1, keepdims=True)

    def by_yields(self, maturities: Months) -> Float[np.ndarray, "swaps payments maturities"]:
        """Each payment's log discount factor, as weights on these yields."""
        weights = spline_weights(np.array(maturities) / 12, self.years.ravel())
        return -weights.reshape(*self.years.shape, -1)

    def knots(self) -> tuple[np.ndarray, Float[np.ndarray, "swaps payments knots"]]:
        """A few lives for each swap, and the weights that interpolate from them to its own."""
        if (count := self.lives.shape[1]) <= _KNOTS:
            return self.lives, np.tile(np.eye(count), (len(self.lives), 1, 1))
        roots, tenors = np.sin(np.linspace(0, np.pi / 2, _KNOTS)) ** 2, self.lives[:, -1:]
        powers = partial(np.polynomial.polynomial.polyvander, deg=_KNOTS - 1)
        weights = powers(np.sqrt(self.lives / tenors)) @ np.linalg.inv(powers(roots))
        own, short = (
            np.eye(_KNOTS)[np.arange(_KNOTS - count, _KNOTS).clip(0)],
            self.lives[:, -_KNOTS] == 0,
        )
        knots = np.where(short[:, None], self.lives[:, -_KNOTS:], tenors * roots**2)
        return knots, np.where(short[:, None, None], own, weights)

    def per_volatility(self) -> np.ndarray:
        """An at-the-money price over the annuity, for a normal volatility of 1."""
        return np.sqrt(self.expiry / (2 * np.pi))


def bond_slopes(transform: Transform, lives: np.ndarray) -> Float[Array, "*lives states"]:
    """Of the log prices of bonds with these years to run."""
    distinct, places = np.unique(lives, return_inverse=True)
    zero = jnp.zeros((len(distinct), 1, transform.factors.slope.shape[1]), complex)
    return transform(zero, distinct, distinct[-1])[1][:, 0].real[places.reshape(lives.shape)]


class Surface(NamedTuple):
    """Arrays with a first axis of 1 + H are coefficients on 1 and the volatility factors."""

    log_discounts: Loadings  # (swaps, payments), from the state
    factors: Loadings
    swaps: Swaps
    means: Float[Array, "1+H swaps 1+payments"]  # of Y less m: midway, then for each payment
    variances: Float[Array, "1+H swaps 3+payments"]  # first of the other coupon's Y, and of the sum
    nodes: Float[Array, "swaps nodes"]
    exponents: Complex[Array, "1+H swaps nodes"]  # log φ at them

    @classmethod
    def of(cls, expectations: Expectations, quotes: Quotes) -> Self:
        """The curve is drawn through the model's yields at the maturities that it fits."""
        model, maturities = expectations.model, expectations.model.measurement.months
        transform = cast(DiscountedTransform, model).transform(expectations.params)
        curve = cast(AffineExpectations, expectations).loadings(maturities)
        swaps, (intercept, slope) = Swaps.of(quotes), transform.factors
        along = small_linalg.solve(slope @ slope.T, slope) if len(slope) else slope
        basis = jnp.vstack([-intercept @ along, along])  # a state with no volatility, and steps

        def cumulants(points: Array) -> Array:
            a, b = transform(points, swaps.expiry, swaps.expiry.max())
            return jnp.einsum("hs,kps->hkp", basis, b).at[0].add(a)

        (knots, spread), weights = swaps.knots(), swaps.durations(_COUPONS[0])
        slopes, few = jnp.split(
            bond_slopes(transform, np.hstack([swaps.lives, knots])), [len(weights.T)], 1
        )
        parts = weights, swaps.durations(_COUPONS[1]), weights * swaps.lives / 2
        exposure, other, middle = (jnp.einsum("kp,kps->ks", one, slopes)[:, None] for one in parts)
        # Y is a yield, so small that its cumulant function at i holds just its mean and variance.
        tilts = jnp.concatenate([middle, middle, middle, few], 1)
        steps = jnp.concatenate([other, other + exposure, exposure + 0 * tilts[:, 2:]], 1)
        levels, at_i = jnp.split(
            cumulants(jnp.concatenate([tilts + 0j, tilts + 1j * steps], 1)), 2, -1
        )
        both = jnp.stack([at_i.imag, 2 * (levels - at_i).real])
        both = jnp.concatenate(
            [both[..., :3], jnp.einsum("...kn,kpn->...kp", both[..., 3:], spread)], -1
        )
        means, variances = both[0, ..., 2:], both[1]
        nodes = _NODES[: len(_NODES) * bool(len(slope))] / jnp.sqrt(variances[0, :, 2:3])
        exponents = -levels[..., :1] - 1j * means[..., :1] * nodes
        if len(slope):
            exponents += cumulants(middle + 1j * nodes[..., None] * exposure)
        weights, laws = swaps.by_yields(maturities), (means - means[..., :1], variances)
        log_discounts = Loadings(weights @ curve.intercept, weights @ curve.slope)
        return cls(log_discounts, transform.factors, swaps, *laws, nodes, exponents)

    def _by_factors(self, states: States) -> tuple[Array, Array]:
        """Each payment's chance of exercise less ½, and the share of variance that Y misses."""
        w = jnp.maximum(self.factors.at(states), 0.0)

        def at(coefficients: Array) -> Array:
            return coefficients[0] + (jnp.tensordot(w, coefficients[1:], 1) if w.size else 0.0)

        other, both, middle, own = jnp.split(at(self.variances), [1, 2, 3], -1)
        z = jnp.sqrt(middle) * self.nodes
        real, imaginary = at(self.exponents.real), at(self.exponents.imag)
        gaps = (jnp.exp(-0.5 * z * z) - jnp.exp(real) * cosine(imaginary / (2 * np.pi))) / z
        shape = 1 + np.sqrt(2 / np.pi) * _SPACING * gaps.sum(-1, keepdims=True)
        missed = other / middle - ((both - other - middle) / (2 * middle)) ** 2
        return shape * lax.erf(at(self.means)[..., 1:] / jnp.sqrt(middle + own)) / 2, missed[..., 0]

    def apart(self, spanned: States, latent: States) -> Float[Array, "*dates swaps"]:
        """Where the curve is that of the first states, and volatility that of the second."""
        (intercept, slope), swaps = self.log_discounts, self.swaps
        discounts = jnp.exp(intercept + jnp.einsum("kps,...s->...kp", slope, spanned))
        values, (chances, missed) = swaps.values(discounts), self._by_factors(latent)
        away = (swaps.rates(discounts) - _COUPONS[0]) / (_COUPONS[1] - _COUPONS[0])
        prices = jnp.einsum("...kp,...kp->...k", values, chances) * (1 + away**2 * missed / 2)
        return prices / swaps.per_volatility()

    def __call__(self, states: States) -> Float[Array, "*dates swaps"]:
        return self.apart(states, states)
