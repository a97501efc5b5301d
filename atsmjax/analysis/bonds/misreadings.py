"""Signs, in the errors of a fitted curve, that a list of bonds was misread."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from atsmjax.analysis.bonds import bond_fit
from atsmjax.analysis.bonds.bond_prices import Market

_TRIED, _FEWEST_TO_TRY, _CLOSE = 6, 10, 2e-4  # dates, bonds on each, and errors beyond doubt
_FEWEST_IN_GROUP, _MOSTLY, _APART = 3, 2 / 3, 10  # bonds; a share; basis points


def better_kind(market: Market, others: Mapping[str, np.ndarray]) -> str | None:
    """The kind of quote, if any, whose dirty prices fit the fullest dates twice as well.

    Accrued interest that is counted twice, or not at all, lifts or sinks the whole curve, and
    scatters the bonds about it by too little to fail the other checks. So do simple yields that
    are compounded.
    """
    counts = np.bincount(market.date)
    fullest = np.argsort(counts, kind="stable")[-_TRIED:]
    sample = np.isin(market.date, fullest[counts[fullest] >= _FEWEST_TO_TRY])
    if not sample.any():
        return None
    market = market.of(sample)

    def scatter(prices: np.ndarray) -> float:
        other = replace(market, prices=np.fmax(prices, market.prices / 2))
        errors = other.errors(bond_fit.fit(other, 2).curves)[0][other.present]
        return float(np.quantile(np.abs(errors), 0.7))

    if (own := scatter(market.prices)) < _CLOSE:
        return None
    return next(
        (kind for kind, prices in others.items() if 2 * scatter(prices[sample]) < own), None
    )


def groups_apart(errors: pd.DataFrame, groups: Mapping[str, np.ndarray]) -> tuple[str, ...]:
    """Describe a group of bonds that are mostly outliers, or lie on a curve of their own.

    `errors` has each quote's `bond`, `status` and `error` in basis points.
    """
    judged = errors["status"].isin(["used", "outlier"]).to_numpy()
    for name, members in groups.items():
        inside, outside = errors[judged & members], errors[judged & ~members]
        if min(inside["bond"].nunique(), outside["bond"].nunique()) < _FEWEST_IN_GROUP:
            continue
        if (share := (inside["status"] == "outlier").mean()) >= _MOSTLY:
            return (f"Of {name}, {share:.0%} are outliers.",)
        gap = inside["error"].median() - outside["error"].median()
        above, below = (np.sign(gap) * part["error"] for part in (inside, outside))
        if abs(gap) > _APART and above.quantile(0.1) > below.quantile(0.9):
            side = "above" if gap > 0 else "below"
            return (f"The yields of {name} lie {abs(gap):.0f} bp {side} those of the others.",)
    return ()
