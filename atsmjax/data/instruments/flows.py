"""Bonds and options as payments, in the one form that every pricer takes."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

if TYPE_CHECKING:
    import pandas as pd

ON_BONDS, CAPS, SWAPTIONS = ("bond", "call", "put"), ("cap", "floor"), ("payer", "receiver")


class CashFlows(NamedTuple):
    """A leg is a set of payments that is exercised together: each caplet, or any other instrument.

    An option's leg pays max(Σ amount · P(expiry, years), 0) at its expiry, on which its first flow
    falls. An amount is `fixed` + `strike` · `per_strike`, per 1 of notional.

    Attributes:
        instrument: the row of the table, ascending.
        expiry: in years. It is 0 for a bond, which is always exercised.
        leg: ascending.
        years: from the valuation date, ascending within a leg.
        annuity: the leg's value moves by Σ annuity · discount for each unit of its rate.
        strike: a rate in decimals, or a clean price per 1 of face. NaN is at the money, and a bond
            has 0.
    """

    instrument: Int[np.ndarray, " legs"]
    expiry: Float[np.ndarray, " legs"]
    leg: Int[np.ndarray, " flows"]
    years: Float[np.ndarray, " flows"]
    fixed: Float[np.ndarray, " flows"]
    per_strike: Float[np.ndarray, " flows"]
    annuity: Float[np.ndarray, " flows"]
    strike: Float[np.ndarray, " instruments"]


class Instruments(NamedTuple):
    """A negative `notional` is a short position. `accrued` is a bond's, per 1 of face, today."""

    flows: CashFlows
    names: pd.Index
    kinds: tuple[str, ...]
    notional: Float[np.ndarray, " instruments"]
    accrued: Float[np.ndarray, " instruments"]


class Periods(NamedTuple):
    """The periods of interest from each instrument's expiry on, by row and then by time, in years.

    Attributes:
        interest: a bond's coupon per 1 of face. For a cap or a swaption, the fraction of a year.
        accrued: the part of a bond's first coupon that was earned before `start`.
    """

    row: Int[np.ndarray, " periods"]
    start: Float[np.ndarray, " periods"]
    end: Float[np.ndarray, " periods"]
    interest: Float[np.ndarray, " periods"]
    accrued: Float[np.ndarray, " periods"]

    def take(self, which: np.ndarray) -> Periods:
        return Periods(*(part[which] for part in self))

    def firsts(self) -> np.ndarray:
        return np.diff(self.row, prepend=-1) > 0


def cash_flows(kinds: np.ndarray, periods: Periods, strike: np.ndarray) -> CashFlows:
    """A cap that starts today leaves out its first period, whose rate is already fixed."""
    periods = periods.take(~(np.isin(kinds, CAPS)[periods.row] & (periods.start == 0)))
    row, start, end, interest, accrued = periods
    opens = periods.firsts() | np.isin(kinds, CAPS)[row]
    leg, closes = np.cumsum(opens) - 1, np.roll(opens, -1)
    expiry, on_bond = start[opens], np.isin(kinds, ON_BONDS)[row]

    fixed = on_bond * interest + closes
    annuity = np.where(on_bond, fixed * (end - expiry[leg]), interest)
    payments = np.array([leg, end, fixed, ~on_bond * interest, annuity])
    exercises = np.array([leg, start, np.where(on_bond, -accrued, -1), -1.0 * on_bond, 0 * start])
    flows = np.hstack([exercises[:, opens & (start > 0)], payments[:, annuity + fixed > 0]])
    flows = flows[:, np.argsort(flows[0], kind="stable")]

    leg = flows[0].astype(np.int64)
    sign = np.where(np.isin(kinds, ("put", "cap", "payer")), -1, 1)[row[opens]][leg]
    years, fixed, per_strike, annuity = np.ascontiguousarray(flows[1:])
    return CashFlows(
        row[opens], expiry, leg, years, sign * fixed, sign * per_strike, annuity, strike
    )
