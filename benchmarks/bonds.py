"""Fit Svensson curves to 200 dates of 300 bonds, beside QuantLib's fitted bond curves.

    python -m benchmarks.bonds [--dates N]

The true curves are Svensson's with drifting parameters, and each yield has an error of 2 bp. Both
sides weight by duration. QuantLib starts from the last date's solution, and on the first date from
the truth. Its time leaves out building the bonds; ours includes reading them from a frame.
"""

import argparse
import logging
import time

import numpy as np
import pandas as pd
import QuantLib as ql

import atsmjax as atsm
from benchmarks.timing import HEADING, median_time, row

BONDS, NOISE = 300, 2e-4
YEARS = np.arange(1, 26)
FIRST = np.array([0.045, -0.02, -0.015, 0.02, 0.6, 0.1])  # decays a year, as QuantLib has them


def zero_yields(curve: np.ndarray, years: np.ndarray) -> np.ndarray:
    x = curve[4:, None] * years
    slope = -np.expm1(-x) / x
    return curve[0] + curve[1] * slope[0] + curve[2:4] @ (slope - np.exp(-x))


def day(stamp: pd.Timestamp) -> ql.Date:
    return ql.Date(stamp.day, stamp.month, stamp.year)


def simulate(n_dates: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The list of bonds, and the true curve of each date."""
    rng = np.random.default_rng(0)
    dates = pd.bdate_range("2021-01-04", periods=n_dates)
    ends = pd.date_range(dates[-1] + pd.Timedelta(days=90), periods=700, freq="SMS")
    chance = 1 / (np.arange(len(ends)) + 60)
    bonds = pd.DataFrame({"maturity": rng.choice(ends, BONDS, p=chance / chance.sum())})
    bonds["coupon"] = rng.integers(4, 56, BONDS) / 8
    bonds["id"] = [f"bond {number}" for number in range(BONDS)]
    frame = pd.DataFrame({"date": dates}).merge(bonds, how="cross").assign(clean_price=100.0)
    frame = frame.sort_values(["date", "maturity"], kind="stable", ignore_index=True)

    walk = rng.normal(0, [4e-4, 4e-4, 8e-4, 8e-4, 0.01, 0.01], (n_dates, 6)).cumsum(0)
    curves = np.hstack([FIRST[:4] + walk[:, :4], FIRST[4:] * np.exp(walk[:, 4:])])
    read, prices = atsm.read_bonds(frame), []
    for curve, (date, flows) in zip(curves, read.cash_flows().groupby("date"), strict=True):
        years = (flows["paid"] - date).dt.days.to_numpy() / 365.25
        bond = pd.factorize(flows["bond"])[0]
        rates = zero_yields(curve, years) + rng.normal(0, NOISE, BONDS)[bond]
        prices.append(np.bincount(bond, flows["amount"] * np.exp(-rates * years)))
    frame["clean_price"] = np.concatenate(prices) - read.to_frame()["accrued"].to_numpy()
    return frame, curves


def quantlib(frame: pd.DataFrame) -> tuple[float, np.ndarray, np.ndarray]:
    """Its time, its zero-coupon yields, and its errors in the clean prices."""
    seconds, guess, zeros, errors = 0.0, ql.Array(list(FIRST)), [], []
    count = ql.ActualActual(ql.ActualActual.ISMA)
    for date, bonds in frame.groupby("date"):
        ql.Settings.instance().evaluationDate = day(date)
        helpers = []
        for bond in bonds.itertuples():
            end = day(bond.maturity)
            start = end - ql.Period(bond.maturity.year - date.year + 1, ql.Years)
            schedule = ql.MakeSchedule(start, end, ql.Period(6, ql.Months), backwards=True)
            quote = ql.QuoteHandle(ql.SimpleQuote(bond.clean_price))
            helpers.append(
                ql.FixedRateBondHelper(
                    quote, 0, 100.0, schedule, [bond.coupon / 100], count, ql.Unadjusted
                )
            )
        began = time.perf_counter()
        curve = ql.FittedBondDiscountCurve(
            day(date), helpers, ql.Actual36525(), ql.SvenssonFitting(), 1e-10, 10_000, guess
        )
        guess = curve.fitResults().solution()
        seconds += time.perf_counter() - began
        zeros.append([-np.log(curve.discount(float(years))) / years for years in YEARS])
        errors += [helper.quoteError() for helper in helpers]
    return seconds, np.array(zeros), np.array(errors)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time bond curves beside QuantLib's.")
    parser.add_argument("--dates", type=int, default=200)
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    frame, curves = simulate(n_dates := parser.parse_args().dates)
    truth = np.array([zero_yields(curve, YEARS) for curve in curves])
    bonds = atsm.read_bonds(frame).to_frame()
    per_bp = (bonds["dirty_price"] * bonds["duration"]).to_numpy() / 1e4

    def accuracy(zeros: np.ndarray, errors: np.ndarray) -> str:
        sizes = (np.sqrt(np.mean(x**2)) for x in (errors / per_bp, 1e4 * (zeros - truth)))
        return "RMSE {:.3f} bp for the bonds, and {:.3f} bp from the true curve".format(*sizes)

    ours, fit = median_time(lambda _: atsm.fit_curves(atsm.read_bonds(frame), "svensson"), 3)
    zeros, errors = fit.fitted(12 * YEARS).to_numpy() / 100, fit.pricing_errors()["price_error"]
    theirs, *peer = quantlib(frame)
    print(HEADING)
    row(f"{n_dates} dates of {BONDS} bonds, warm", ours, accuracy(zeros, errors.to_numpy()))
    row(f"QuantLib {ql.__version__}", theirs, f"{theirs / ours:.0f} times ours. {accuracy(*peer)}")


if __name__ == "__main__":
    main()
