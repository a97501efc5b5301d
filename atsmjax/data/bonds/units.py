"""Put a list's quotes in common units: prices per 100, and rates as decimals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from atsmjax.data.bonds.flows import FACE
from atsmjax.data.options import Options, spell
from atsmjax.data.reader import units
from atsmjax.data.reader.body import count
from atsmjax.data.reader.bond_columns import PRICES, RATES
from atsmjax.data.reader.bond_rows import LONGEST_BILL
from atsmjax.errors import DataError

_MOST_DISCOUNT = 30  # percent


def in_common_units(
    rows: pd.DataFrame, face: float | None, discounted: bool, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, float]:
    """The rows with only the kinds of quote that they use, and what their prices were per.

    `discounted` says whether the market may quote its bills by a rate of discount.
    """
    bills = (rows["coupon"] == 0) & (rows["maturity"] - rows["date"] <= LONGEST_BILL)
    if "discount_rate" in rows:
        rows = rows.assign(discount_rate=rows["discount_rate"].where(bills))
    rows = _with_bills_rates(rows, bills, face, discounted, notes)
    rows = rows.drop(columns=[kind for kind in (*PRICES, *RATES) if _empty(rows, kind)])
    prices, rates = ([kind for kind in kinds if kind in rows] for kinds in (PRICES, RATES))
    if prices and not face:
        # An indexed bond's dirty price may include the rise in the index.
        judged = prices[-1:] if rows["indexed"].all() else prices
        face = units.face_value(rows[judged].to_numpy().ravel())
        if set(rates) - {"discount_rate"} and (not face or rows["indexed"].all()):
            notes.append("Ignored the prices, as their face value is not known.")
            rows, prices = rows.drop(columns=[*prices, "accrued"], errors="ignore"), []
        elif face != FACE and rows["indexed"].all():
            raise DataError(
                "The prices of these indexed bonds seem to include the rise in the index. Give "
                f"their real yields, or prices without it and {spell('face_value', '1000')}."
            )
        elif not face:
            raise DataError(
                f"The prices, around {rows[prices[0]].median():g}, are not near 1, 100 or "
                f"1,000. Say what they are per, as in {spell('face_value', '100')}."
            )
    face, unit = float(face or FACE), options.units
    scaled = {kind: rows[kind] * FACE / face for kind in (*prices, "accrued") if kind in rows}
    longest = (rows["maturity"] - rows["date"]).max() * 12 / 365
    for kind in rates[::-1]:
        unit = options.units or ("percent" if rows[f"{kind}_in_percent"].dropna().all() else None)
        unit = unit or units.infer_units(rows[kind].to_numpy(), longest, None)
        scaled[kind] = rows[kind] / units.PER_UNIT[unit]
    return rows.assign(**scaled, coupon=rows["coupon"] / _coupon_scale(rows, unit)), face


def _empty(rows: pd.DataFrame, kind: str) -> bool:
    return kind in rows and not rows[kind].count()


def _with_bills_rates(
    rows: pd.DataFrame, bills: pd.Series, face: float | None, discounted: bool, notes: list[str]
) -> pd.DataFrame:
    """Vendors put a bill's rate in the column in which the other bonds have their price."""
    for kind in [kind for kind in PRICES if kind in rows]:
        per = face or units.face_value(rows[kind][~bills | bills.all()].to_numpy()) or FACE
        rates = bills & (rows[kind] < _MOST_DISCOUNT) & (per >= FACE)
        if rates.sum() <= (bills & rows[kind].notna()).sum() / 2:
            continue  # a few are mistyped prices
        said, rows = rows[kind].where(rates), rows.assign(**{kind: rows[kind].mask(rates)})
        yields = rows.get("yield", np.nan * said)
        if yields[rates].notna().all() and (not discounted or (said == yields).any()):
            notes.append(f"Ignored the prices of {count(rates.sum(), 'bill')}, which are rates.")
        elif discounted:
            notes.append(f"The prices of {count(rates.sum(), 'bill')} are rates of discount.")
            rows = rows.assign(discount_rate=said, discount_rate_in_percent=True)
        else:
            raise DataError(
                f"The bills have prices such as {said.median():g}, which look like rates. Move "
                "them to a column headed `yield`, or `discount rate` if they are on a 360-day year."
            )
    return rows


def _coupon_scale(rows: pd.DataFrame, unit: str | None) -> float:
    """Coupons of 0.1 are 10% in one file and a tenth of a percent in another."""
    coupons = rows["coupon"].to_numpy()
    paying = np.unique(coupons[coupons > 0])
    if not paying.size or paying.max() >= 0.25 or rows["coupon_in_percent"].all():
        return 100.0
    if not np.isin(paying.round(6), (0.005, 0.01, 0.05, 0.1, 0.125, 0.15, 0.2)).all():
        return 1.0
    if unit not in ("percent", "decimal"):
        raise DataError(
            f"The coupons, up to {paying.max():g}, could be percent or decimals. Say which: "
            f"{spell('units', 'percent', 'decimal')}."
        )
    return units.PER_UNIT[unit]
