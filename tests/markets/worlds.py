"""Textbook models as fits, and the same in QuantLib."""

from functools import cache

import numpy as np
import pandas as pd
import QuantLib as ql

import atsmjax as atsm

TODAY, BASIS = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis)
YEARS = np.arange(1, 61) / 2


def curve(level):
    """Humped, in percent, with a yield for every payment."""
    return pd.Series(level + 1.5 * YEARS / 4 * np.exp(-YEARS / 6), 12 * YEARS)


def at(years):
    return TODAY + ql.Period(round(12 * years), ql.Months)


def handle(yields):
    ql.Settings.instance().evaluationDate = TODAY
    years = np.append(0, yields.index / 12)
    discounts = np.exp(-years * np.append(0, yields) / 100)
    return ql.YieldTermStructureHandle(ql.DiscountCurve([*map(at, years)], [*discounts], BASIS))


def _given(name, maturities, rates, **params):
    """On two years of the same yields, so that the state is the same on every date."""
    dates = pd.date_range("2018-01-31", periods=24, freq="ME")
    frame = pd.DataFrame(np.add.outer(0.001 * np.cos(np.arange(24)), rates), dates, maturities)
    panel = atsm.read_yields(frame, units="percent", maturity_unit="months")
    drifts = {"b": params["b_q"], "a": params.get("a_q", 0.0)}
    return atsm.evaluate(name, params | drifts, panel)


@cache
def vasicek(speed=0.3, mean=0.05, sigma=0.012):
    fit = _given("vasicek", [12], [3.0], delta0=mean, delta=[sigma], b_q=[[-speed]])
    return fit, mean + sigma * fit.factors().iloc[-1, 0]


@cache
def cir(speed, mean, sigma, rate):
    drift = {"a_q": [speed * mean / sigma**2], "b_q": [[-speed]]}
    fit = _given("cir", [3], [rate], delta=[sigma**2], **drift)
    return fit, sigma**2 * fit.factors().iloc[-1, 0]


@cache
def g2(a, sigma, b, eta, rho):
    """Its two factors, rotated so that their shocks are independent."""
    impact = np.array([[sigma, 0], [rho * eta, eta * np.sqrt(1 - rho**2)]])
    drift = np.tril(np.linalg.solve(impact, -np.diag([a, b]) @ impact))
    signs = np.sign(impact.sum(0))
    own = {"delta": signs * impact.sum(0), "b_q": drift * np.outer(signs, signs)}
    return _given("DS0(2)", [12, 120], [3.0, 4.0], delta0=0.04, **own)


def _index(discount):
    rules = ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, BASIS, discount
    return ql.IborIndex("rate", ql.Period(6, ql.Months), 0, *rules)


def _schedule(start, end):
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False
    return ql.Schedule(at(start), at(end), ql.Period(6, ql.Months), *rules)


def swaption(discount, expiry, tenor, strike, payer=True):
    dates, side = _schedule(expiry, expiry + tenor), ql.Swap.Payer if payer else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 1.0, dates, strike, BASIS, dates, _index(discount), 0.0, BASIS)
    return ql.Swaption(swap, ql.EuropeanExercise(at(expiry)))


def cap(discount, end, strike, floor=False):
    leg = ql.IborLeg([1.0], _schedule(0.5, end), _index(discount), BASIS, ql.Unadjusted)
    return (ql.Floor if floor else ql.Cap)(leg, [strike])


def value(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()
