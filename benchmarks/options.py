"""A grid of swaptions on many dates, beside QuantLib's G2 engine."""

import logging
import time
from itertools import product

import numpy as np
import pandas as pd
import QuantLib as ql

import atsmjax as atsm
from benchmarks.timing import HEADING, median_time, row

DATES, YEARS = 400, range(1, 11)
MONTHS = [12 * years for years in YEARS]
TODAY, BASIS = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis)
RANGE, INTERVALS = 6.0, 16  # of its integral, as in QuantLib's own example


def at(months: int) -> ql.Date:
    return TODAY + ql.Period(months, ql.Months)


def as_g2(params: atsm.Params) -> tuple[float, ...]:
    """Two Gaussian factors, rotated so that each reverts on its own."""
    roots, axes = np.linalg.eig(params.b_q)
    roots, axes = np.sort(roots), axes[:, roots.argsort()]  # its engine needs the slower one last
    impact = (params.delta @ axes)[:, None] * np.linalg.inv(axes)
    sizes = np.linalg.norm(impact, axis=1)
    return -roots[0], sizes[0], -roots[1], sizes[1], impact[0] @ impact[1] / sizes.prod()


def by_quantlib(g2: tuple[float, ...], discounts: np.ndarray) -> tuple[list[float], float]:
    """One date's volatilities, and the seconds that the engine alone took."""
    dates = [at(6 * i) for i in range(len(discounts))]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, list(discounts), BASIS))
    rules = ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, BASIS, curve
    index = ql.IborIndex("rate", ql.Period(6, ql.Months), 0, *rules)
    engine, volatilities, spent = ql.G2SwaptionEngine(ql.G2(curve, *g2), RANGE, INTERVALS), [], 0.0
    for expiry, tenor in product(YEARS, YEARS):
        first, last = 2 * expiry, 2 * (expiry + tenor)
        annuity, schedule = (
            discounts[first + 1 : last + 1].sum() / 2,
            ql.Schedule(dates[first : last + 1]),
        )
        rate = (discounts[first] - discounts[last]) / annuity
        swap = ql.VanillaSwap(
            ql.Swap.Payer, 1.0, schedule, rate, BASIS, schedule, index, 0.0, BASIS
        )
        option = ql.Swaption(swap, ql.EuropeanExercise(dates[first]))
        option.setPricingEngine(engine)
        began = time.perf_counter()
        price = option.NPV()
        spent += time.perf_counter() - began
        volatilities.append(1e4 * price / annuity / np.sqrt(expiry / (2 * np.pi)))
    return volatilities, spent


def main() -> None:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    ql.Settings.instance().evaluationDate = TODAY
    panel = atsm.example("mcculloch-kwon", maturities="1,3,6,12,36,60,120", start="1957-11")
    assert len(panel.dates) == DATES
    gaussian, bonds = atsm.fit("DS0(2)", panel), {"type": "bond", "maturity": []}
    bonds["maturity"] += [f"{6 * i}m" for i in range(1, 41)]
    curves = (
        gaussian.price(bonds, curve=one)["price"] / 100 for _, one in gaussian.fitted().iterrows()
    )
    theirs, spent = zip(
        *(by_quantlib(as_g2(gaussian.params), np.append(1, c)) for c in curves), strict=True
    )
    print(HEADING)
    row(f"QuantLib {ql.__version__}, G2", sum(spent))
    fits = {"DS0(2)": gaussian} | {name: atsm.fit(name, panel) for name in ("A1(3)", "U1(4)")}
    for name, fit in fits.items():
        seconds, ours = median_time(lambda _, fit=fit: fit.implied_volatility(MONTHS, MONTHS), 5)
        note = f"{sum(spent) / seconds:,.0f} times as fast"
        if fit is gaussian:
            note += f"; the same model, and within {np.abs(ours.to_numpy() - theirs).max():.2f} bp"
        row(f"`{name}`", seconds, note)
    grid = pd.DataFrame(
        [(f"{e}y", f"{t}y") for e, t in product(YEARS, YEARS)], columns=["expiry", "tenor"]
    )
    for name, fit in fits.items():
        seconds, _ = median_time(lambda _, fit=fit: fit.price(grid.assign(type="payer")), 3)
        row(f"`{name}`: `price` of the grid on one date, with sensitivities", seconds)


if __name__ == "__main__":
    main()
