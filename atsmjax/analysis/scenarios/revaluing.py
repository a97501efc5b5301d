"""What instruments are worth on each path at a later date, per unit of notional.

Payments before then earn the short rate. An option that has expired was settled in cash, on the
curve of the nearest period.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from atsmjax.analysis.options import bachelier
from atsmjax.analysis.options.valuation import Pricer, amounts, by_instrument, by_leg, options_after
from atsmjax.analysis.scenarios.generator import Generator
from atsmjax.analysis.scenarios.programs import Values
from atsmjax.data.instruments.flows import CashFlows

_SOON = 1e-9


def _open_values(
    generator: Generator,
    flows: CashFlows,
    years: float,
    states: np.ndarray,
    discounts: np.ndarray,
    paid: np.ndarray,
    volatility: np.ndarray,
) -> Float[np.ndarray, "paths legs"]:
    """Of the options that have not expired. With no transform, they keep today's volatility."""
    pricer, values = Pricer(generator.model, generator.params), paid * discounts
    if pricer.simulates:
        forward = by_leg(flows, values)
        left = np.sqrt(np.maximum(flows.expiry - years, 0)) * volatility[flows.instrument]
        spread = by_leg(flows, flows.annuity * discounts) * np.nan_to_num(left)
        return np.maximum(forward, 0) + bachelier.time_values(forward, spread)
    rows, options = options_after(flows, years)
    today = (paid * np.exp(generator.curves[0](flows.years)))[rows]
    cases = np.vstack([generator.state, states]), np.vstack([today, values[:, rows]])
    values[:, rows] *= np.asarray(pricer.exercised(options, *cases))[1:, 0]
    return by_leg(flows, values)


def revalued(
    generator: Generator, flows: CashFlows, volatility: np.ndarray, horizon: int, paths: int
) -> Iterator[Float[np.ndarray, "paths instruments"]]:
    """`volatility` is each instrument's normal volatility today."""
    per_year, optional = generator.model.periods_per_year, flows.expiry > 0
    years, paid = horizon / per_year, amounts(flows, np.exp(generator.curves[0](flows.years)))
    expired, expiry = optional & (flows.expiry <= years + _SOON), flows.expiry[flows.leg]
    # The time at which each payment is valued, after which that value earns interest.
    valued = np.minimum(np.where(expired[flows.leg], expiry, flows.years), years)
    lives, places = np.unique(np.round(12 * (flows.years - valued), 6), return_inverse=True)
    months, nearest = lives[lives > 0], np.rint(valued * per_year).astype(int)
    low = np.floor(valued * per_year + _SOON).astype(int)
    high, share = np.minimum(low + 1, horizon), np.maximum(valued * per_year - low, 0)
    periods = np.unique([*nearest, *low, *high, horizon])
    nearest, low, high = (periods.searchsorted(one) for one in (nearest, low, high))

    def block(along: Values) -> np.ndarray:
        logs = np.pad(along.bonds[0], ((len(lives) - len(months), 0), (0, 0), (0, 0)))
        since = (1 - share) * along.discount[:, low] + share * along.discount[:, high]
        discounts = np.exp(logs[places, :, nearest].T + since - along.discount[:, -1:])
        legs = by_leg(flows, paid * discounts)
        legs = np.where(expired, np.maximum(legs, 0), legs)
        if (optional & ~expired).any():
            later = years, along.states[..., -1].T, discounts, paid, volatility
            legs = np.where(optional & ~expired, _open_values(generator, flows, *later), legs)
        return by_instrument(flows._replace(leg=np.arange(len(flows.expiry))), legs)

    return map(block, generator.values(periods, tuple(months.tolist()) or (1.0,), paths))
