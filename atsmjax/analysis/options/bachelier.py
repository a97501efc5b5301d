"""Normal volatilities, and the sensitivities of prices. All are per unit of notional."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import ndtr

from atsmjax.analysis.options.valuation import by_instrument, by_leg
from atsmjax.data.instruments.flows import CashFlows

LEAST_TIME_VALUE = 1e-9  # below which rounding sets the volatility


def time_values(forward: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """E max(X, 0) − max(E X, 0), for a normal X with this mean and standard deviation."""
    z = np.abs(forward) / np.maximum(spread, 1e-150)
    return spread * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))


def volatilities(
    flows: CashFlows, values: np.ndarray, discounts: np.ndarray, prices: np.ndarray
) -> Float[np.ndarray, " instruments"]:
    """The one that gives each price, when all of an instrument's legs have it. NaN if none does."""
    forward = by_leg(flows, values)
    reach = by_leg(flows, flows.annuity * discounts) * np.sqrt(flows.expiry)
    wanted = prices - np.bincount(flows.instrument, np.maximum(forward, 0))
    low, high = np.zeros(len(prices)), np.ones(len(prices))
    for _ in range(60):
        middle = (low + high) / 2
        given = np.bincount(
            flows.instrument, time_values(forward, reach * middle[flows.instrument])
        )
        low, high = np.where(given < wanted, (middle, high), (low, middle))
    return np.where((wanted > LEAST_TIME_VALUE) & (high < 1), high, np.nan)


def sensitivities(
    flows: CashFlows,
    values: Array,
    discounts: Array,
    chances: Array,
    shifts: Float[Array, "payments keys"],
    volatility: Array,
) -> tuple[Float[Array, "instruments keys"], Float[Array, " instruments"]]:
    """The derivatives of each price in these shifts of the yields, and in its normal volatility.

    The holder exercises as well as can be, so a change in when has no effect at first order.
    """

    def price(sizes: Array) -> Array:
        return by_instrument(flows, values * chances * jnp.exp(-flows.years * (shifts @ sizes)))

    def by_bachelier(volatility: Array) -> Array:
        forward, annuity = by_leg(flows, values), by_leg(flows, flows.annuity * discounts)
        spread = annuity * jnp.sqrt(flows.expiry) * volatility[flows.instrument]
        normal, z = jax.scipy.stats.norm, forward / spread
        return (forward * normal.cdf(z) + spread * normal.pdf(z)).sum()

    return jax.jacfwd(price)(jnp.zeros(shifts.shape[1])), jax.grad(by_bachelier)(volatility)
