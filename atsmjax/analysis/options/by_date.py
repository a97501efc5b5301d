"""At-the-money swaption volatilities on every date, and their risk premium. In decimals a year."""

import math
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from atsmjax.analysis.options.exercise import Options
from atsmjax.analysis.options.valuation import Pricer
from atsmjax.models.contract import Measure, Model, Params, States
from atsmjax.models.contract.capabilities import DiscountedTransform
from atsmjax.models.defaults.expectations import AffineExpectations, expectations_of
from atsmjax.models.defaults.swaptions import Quotes, Surface, Swaps, bond_slopes
from atsmjax.numerics.recursion import powers


def implied(
    model: Model, params: Params, x: States, maturities: Quotes
) -> Float[Array, "*dates quotes"]:
    """For a model with a transform. The quotes stand where other tables have maturities."""
    return Surface.of(expectations_of(model, params), maturities)(x)


def _values(model: Model, params: Params, x: States, swaps: Swaps) -> Array:
    months = model.measurement.months
    logs = jnp.einsum("kpm,dm->dkp", swaps.by_yields(months), model.yields(params, x, months))
    return swaps.values(jnp.exp(logs))


def simulated(pricer: Pricer, x: States, quotes: Quotes) -> Float[Array, "dates batches quotes"]:
    swaps = Swaps.of(quotes)
    paid = (swaps.accruals > 0) | (np.arange(swaps.lives.shape[1]) == 0)
    values = _values(pricer.model, pricer.params, x, swaps)[:, paid]
    options = Options(swaps.expiry, np.nonzero(paid)[0], swaps.lives[paid])
    prices = values[:, None] * pricer.exercised(options, x, values)
    return prices @ (options.option[:, None] == np.arange(len(quotes))) / swaps.per_volatility()


def risk_premium(
    model: Model, params: Params, x: Float[Array, "dates states"], maturities: Quotes
) -> Float[Array, "dates quotes"]:
    """The root of the forward swap rate's mean variance until expiry under Q, less that under P.

    Each period's variance is affine in the volatility factors, whose expected path differs.
    """
    swaps, per_year = Swaps.of(maturities), model.periods_per_year
    expectations = cast(AffineExpectations, expectations_of(model, params))
    periods = math.ceil(swaps.expiry.max() * per_year - 1e-9)
    left = swaps.expiry * per_year - np.arange(periods)[:, None]
    lives = swaps.lives + np.maximum(left - 1, 0)[..., None] / per_year
    slopes = bond_slopes(cast(DiscountedTransform, model).transform(params), lives)
    values, (_, _, cov, by_state) = _values(model, params, x, swaps), expectations.moments("Q")
    terms = jnp.concatenate([cov[None], by_state])

    def ahead(measure: Measure) -> Array:
        mu, phi, _, _ = expectations.moments(measure)
        step = jnp.vstack([jnp.eye(1, 1 + len(mu)), jnp.column_stack([mu, phi])])
        return powers(jnp.eye(len(step)), step, periods)

    def add(total: Array, period: tuple[Array, Array, Array]) -> tuple[Array, None]:
        slope, expected, share = period
        exposure = jnp.einsum("dkp,kps->dks", values, slope)
        each = jnp.einsum("dks,ist,dkt->dki", exposure, terms, exposure)
        states = expected[:, None, :, 0] + x @ expected[..., 1:].mT
        return total + share * jnp.einsum("dki,mdi->mdk", each, states), None

    inputs = slopes, jnp.stack([ahead("Q"), ahead("P")], 1), left.clip(0, 1) / swaps.expiry
    priced, expected = jnp.sqrt(lax.scan(add, jnp.zeros((2, *values.shape[:2])), inputs)[0])
    return priced - expected
