"""Today's discount curve, from what the user gives."""

from __future__ import annotations

from typing import Any

import numpy as np

from atsmjax.data.interpolation import MOST_ALPHA, DiscountCurve, eiopa_alpha, spline_weights
from atsmjax.errors import DataError, notice

__all__ = ["DiscountCurve", "extended", "read_curve", "spline_weights"]

_LONGEST = 250  # years
_LEAST_ULTIMATE, _MOST_ULTIMATE = 0.2, 20.0  # percent
_SLOWEST = 0.001


def _number(value: Any, name: str, example: str) -> float:
    try:
        number = float(str(value).removesuffix("%") if name == "ultimate" else str(value))
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise DataError(f"{name} is {value!r}. Give a number, such as {example}.")
    return number


def _ultimate_rate(ultimate: Any) -> float:
    percent = _number(ultimate, "ultimate", "3.45 for 3.45%")
    if 0 < abs(percent) < _LEAST_ULTIMATE and "%" not in str(ultimate):
        raise DataError(
            f"ultimate is {percent:g}, which looks like a decimal. Give it in percent, as "
            f'{100 * percent:g}. If it is that low, write it with its sign, as "{percent:g}%".'
        )
    if not -2 <= percent <= _MOST_ULTIMATE:
        raise DataError(
            f"ultimate is {percent:g}. Give the ultimate forward rate in percent, annually "
            f"compounded, from -2 to {_MOST_ULTIMATE:g}: 3.45 for 3.45%."
        )
    return float(np.log1p(percent / 100))


def _speed(alpha: Any, knots: np.ndarray, yields: np.ndarray, ultimate: float) -> float:
    if alpha is not None:
        if not _SLOWEST <= (speed := _number(alpha, "alpha", "0.1")) <= MOST_ALPHA:
            raise DataError(
                f"alpha is {speed:g}. Give the speed of convergence from {_SLOWEST:g} to "
                f"{MOST_ALPHA:g}, such as 0.1, or leave it out for EIOPA's rule."
            )
        return speed
    if (least := eiopa_alpha(knots, yields, ultimate)) is None:
        raise DataError(
            "At no alpha do the forwards reach the ultimate rate in time. Check the curve's "
            "longest yields, and `ultimate`."
        )
    notice(f"Forwards go to the ultimate rate at the speed alpha = {least:.4f}, by EIOPA's rule.")
    return least


def extended(
    knots: np.ndarray,
    yields: np.ndarray,
    ultimate: float | None = None,
    alpha: float | None = None,
) -> DiscountCurve:
    """The curve through continuously compounded decimal `yields` at `knots`, in years.

    `ultimate` and `alpha` are the user's: the first is in percent, and annually compounded.
    """
    knots, yields = np.asarray(knots, float), np.asarray(yields, float)
    if ultimate is None:
        if alpha is not None:
            raise DataError(
                "alpha is the speed at which forwards go to the ultimate rate. Give that too, as "
                "in ultimate=3.45 / --ultimate 3.45, or leave alpha out."
            )
        return DiscountCurve(knots, yields)
    rate = _ultimate_rate(ultimate)
    curve = DiscountCurve(knots, yields, rate, _speed(alpha, knots, yields, rate))
    years = np.arange(1, 4 * _LONGEST + 1) / 4
    for first in years[~(curve.excess(years) > -1)][:1]:
        raise DataError(
            f"With alpha = {curve.alpha:.4g}, Smith and Wilson's discount factors are negative at "
            f"{first:g} years, as the curve's forwards are far above the ultimate rate. Give a "
            "larger alpha, or leave `ultimate` out to keep the last forward."
        )
    return curve


def read_curve(
    curve: Any, day: int, ultimate: float | None = None, alpha: float | None = None
) -> DiscountCurve:
    """The discount curve on `day`, in days since 1970.

    `curve` is a number, for a flat curve; a mapping or a Series from maturities to yields; or a
    panel, a frame or a file of yields by date. Numbers are continuously compounded percent.
    """
    from atsmjax.data.reader.one_curve import read_one_curve

    return extended(*read_one_curve(curve, int(day)), ultimate, alpha)
