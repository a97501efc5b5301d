"""`fit_curves` for a list of bonds: which quotes enter, and the panel that comes out."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from atsmjax.analysis.bonds import bond_fit, misreadings
from atsmjax.analysis.bonds.bond_outliers import FEWEST
from atsmjax.analysis.bonds.bond_prices import Market
from atsmjax.data.bonds.flows import quoted_yields
from atsmjax.data.bonds.quotes import Bonds, terms_of
from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.data.panel import YieldPanel, as_dates
from atsmjax.data.reader.body import count
from atsmjax.errors import DataError, ReliabilityWarning, notice
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results.curves.bond_curves import BondCurves
from atsmjax.results.curves.curve_review import name_dates
from atsmjax.results.curves.static import parameters, review_of

_MATURITIES = (3.0, 6.0, *map(float, range(12, 121, 12)), 180.0, 240.0, 360.0)
_SHORTEST_DAYS = 25
_WILD = 5.0  # a continuously compounded rate that no price in earnest gives


@one_blas_thread()
def fit_bond_curves(
    bonds: Bonds, form: str, decays: np.ndarray | str | None, maturities: Maturities | None
) -> BondCurves:
    """`decays` are those to hold, or "common"."""
    wanted = None if maturities is None else tuple(sorted(parse_maturities(maturities)))
    table, (days, date) = bonds.to_frame(), np.unique(terms_of(bonds).days, return_inverse=True)
    moves = table.groupby("bond")[["clean_price", "dirty_price", "yield"]].diff().abs()
    unchanged = (moves < 1e-9).any(axis=1).to_numpy()
    every = Market(date, terms_of(bonds).flows, table["dirty_price"].to_numpy(), unchanged)
    long = ((table["maturity"] - table["settlement"]).dt.days >= _SHORTEST_DAYS).to_numpy()
    with np.errstate(all="ignore"):
        sane = long & (np.abs(every.yields[every.present]) < _WILD)
    distinct = table["maturity"][sane].groupby(date[sane]).nunique()
    enough = np.isin(np.arange(len(days)), distinct.index[distinct >= FEWEST])
    if not enough.any():
        raise DataError(
            f"A curve needs bonds of {FEWEST} maturities on one date, each {_SHORTEST_DAYS} days "
            f"or more away, and no date has more than {max(distinct, default=0)}. Add bonds, or "
            "check the column of dates."
        )
    entered = sane & enough[date]
    market = every.of(entered)
    humps = 1 + (form == "svensson")
    solution = bond_fit.fit(
        market, humps, bond_fit.common_decay(market) if isinstance(decays, str) else decays
    )

    curves, used = np.full((len(days), 6), np.nan), np.zeros(len(table), bool)
    curves[enough], used[entered] = solution.curves, solution.used
    status = np.select([~enough[date], ~long, used], ["no curve", "too short", "used"], "outlier")
    prices = every.model_prices(curves)[0]
    fitted = 100 * quoted_yields(terms_of(bonds).flows, prices, terms_of(bonds).compounds)[0]
    errors = table[["bond", "maturity", "coupon", "yield"]].assign(
        fitted_yield=fitted,
        error=100 * (table["yield"].to_numpy() - fitted),
        price_error=every.prices - prices,
        status=status,
        months=every.months[every.present],
        compounds=terms_of(bonds).compounds,
    )
    params = parameters(curves[:, : 2 + humps], np.exp(curves[:, 4 : 4 + humps]), as_dates(days))
    empty = YieldPanel(np.empty((len(days), 0)), days, (), terms_of(bonds).frequency)
    others = {kind: prices[entered] for kind, prices in terms_of(bonds).misread.items()}
    groups = misreadings.groups_apart(errors, terms_of(bonds).groups)
    result = BondCurves(
        empty, form, params, errors, misreadings.better_kind(market, others), groups
    )
    _tell(result, status, pd.Series(~enough, params.index))
    return replace(result, panel=review_of(result).zeros(wanted, _MATURITIES))


def _tell(curves: BondCurves, status: np.ndarray, without: pd.Series) -> None:
    text = [f"Fitted {review_of(curves).summary()}."]
    if short := np.count_nonzero(status == "too short"):
        text.append(f"Left out {count(short, 'quote')} within {_SHORTEST_DAYS} days of maturity.")
    if outliers := np.count_nonzero(status == "outlier"):
        text.append(f"Left out {count(outliers, 'quote')} far from the curve of the others.")
    if curves.form == "svensson" and (plain := curves.params["curvature2"] == 0).any():
        text.append(f"Too few bonds for a second hump on {name_dates(plain)}.")
    if without.any():
        text.append(f"Too few bonds for a curve on {name_dates(without)}.")
    notice(" ".join(text))
    if doubts := review_of(curves).doubts():
        warnings.warn(" ".join(doubts), ReliabilityWarning, stacklevel=4)
