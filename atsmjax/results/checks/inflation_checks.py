"""The further checks on a fit of both curves. Each is a name, figure, limit, finding and remedy."""

from collections.abc import Iterator

import numpy as np

from atsmjax.analysis.evidence import Plausible, root_mean_square
from atsmjax.data.panel import YieldPanel, values_of
from atsmjax.data.real import real_maturities
from atsmjax.data.variables import PublishedInflation
from atsmjax.data.window import iso
from atsmjax.results import real_curve
from atsmjax.results.core import Core

Found = tuple[str, float, float, str, str]

_ROOM, _SHARE = 0.0025, 0.25  # a real yield may miss by this, and this share of its own variation
_GAP, _OF_INFLATION = 0.01, 0.5  # and so may the average breakeven miss average inflation
_MARGIN = 0.02  # by which expected inflation may leave the range of the evidence, at the least
_PREMIUM = 0.04  # the least limit on the size of a premium
_AGAINST = 0.5  # the most by which the slopes of the two curves may be negatively correlated
_SHORTEST = 24  # months, of the maturities whose parts are judged
_ANCHOR = (
    "The data say too little on where inflation settles. Add `cpi` and surveys of inflation, use a "
    "longer sample, or use fewer factors."
)


def _breakevens(panel: YieldPanel) -> np.ndarray:
    """From the observed yields. A real maturity takes the nearest nominal one."""
    gaps = np.abs(np.array(real_maturities(panel))[:, None] - panel.maturities)
    return panel.yields[:, gaps.argmin(1)] - real_curve.observed(panel)


def _published(panel: YieldPanel) -> np.ndarray:
    if PublishedInflation() not in panel.variables:
        return np.full(len(panel.days), np.nan)
    return values_of(panel, PublishedInflation())


def _yearly(panel: YieldPanel) -> np.ndarray:
    """Inflation over each year of dates."""
    rates = _published(panel)
    rates, year = rates[np.isfinite(rates)], panel.periods_per_year
    return np.convolve(rates, np.ones(year) / year, "valid") if len(rates) >= year else rates[:0]


def _pricing(fit: Core) -> Found:
    errors = root_mean_square(real_curve.pricing_errors(fit).to_numpy() / 1e4)
    real = real_curve.observed(fit.sample)
    limits = _ROOM + _SHARE * root_mean_square(real - np.nanmean(real, 0))
    i = int(np.argmax(errors / limits))
    return (
        "real pricing errors",
        1e4 * errors[i],
        1e4 * limits[i],
        f"The {real_maturities(fit.sample)[i]:g}-month real yield has an RMSE of "
        f"{1e4 * errors[i]:.3g} bp.",
        "Check that yield for mistakes. Then allow for liquidity, or change the number of factors.",
    )


def _level(panel: YieldPanel) -> Found:
    """It catches curves that are swapped, or of different countries or units."""
    breakevens = _breakevens(panel)
    mean, rates = np.nanmean(breakevens), _published(panel)[np.isfinite(breakevens).any(1)]
    finding, figure, limit = f"The breakeven averages {mean:.2%}", max(-mean, 0), _GAP
    if np.isfinite(rates).sum() >= panel.periods_per_year:
        finding += f", and inflation {(usual := np.nanmean(rates)):.2%} on the same dates"
        figure, limit = abs(mean - usual), _GAP + _OF_INFLATION * abs(usual)
    remedy = (
        "Check that `real` holds the yields of indexed bonds in the same currency, and that `cpi` "
        "is the index that they follow."
    )
    return "breakeven level", 100 * figure, 100 * limit, finding + ".", remedy


def _reversed(panel: YieldPanel) -> Iterator[Found]:
    """Listed only if it fails. Real curves steepen with nominal ones, and move most when short."""
    real, months = real_curve.observed(panel), real_maturities(panel)
    full = np.flatnonzero(np.isfinite(real).mean(0) >= np.isfinite(real).mean(0).max() / 2)[[0, -1]]
    ends = real[:, full]
    nominal = (_breakevens(panel) + real)[:, full]
    rows = np.isfinite(nominal).all(1)
    slopes = np.diff(ends[rows])[:, 0], np.diff(nominal[rows])[:, 0]
    if rows.sum() < 3 * panel.periods_per_year or not all(np.ptp(one) > 1e-9 for one in slopes):
        return
    short, long = np.diff(ends[rows], axis=0).std(0)
    if long > short and (against := -np.corrcoef(*slopes)[0, 1]) > _AGAINST:
        yield (
            "real slope",
            against,
            _AGAINST,
            f"The real curve steepens when the nominal one flattens, and its {months[full[1]]:g}-"
            f"month yield moves more than its {months[full[0]]:g}-month one.",
            "Check that the headings of the real yields are not swapped.",
        )


def _parts(fit: Core) -> Iterator[Found]:
    usual = real_curve.usual_months(fit)
    months = tuple(m for m in usual if m >= min(_SHORTEST, usual[-1]))
    parts = {
        name: np.nan_to_num(v, nan=np.inf) for name, v in real_curve.parts(fit, months).items()
    }
    data = Plausible.of(_breakevens(fit.sample), _yearly(fit.sample), _breakevens(fit.panel))
    width = data.highest - data.lowest
    span = f"Inflation and breakevens range from {data.lowest:.2%} to {data.highest:.2%}"

    def place(values: np.ndarray, sizes: np.ndarray, what: str) -> str:
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        return (
            f"{span}, and the {months[column]:g}-month {what} is {100 * values[row, column]:.3g}% "
            f"on {iso(fit.panel.days[row])}."
        )

    beyond, limit = data.beyond(parts["expected_inflation"]), max(_MARGIN, width / 2)
    finding = place(parts["expected_inflation"], beyond, "expected inflation")
    finding = finding if beyond.max() else f"{span}, and so does expected inflation."
    yield "expected inflation", 100 * beyond.max(), 100 * limit, finding, _ANCHOR
    name = max(("inflation_risk_premium", "liquidity_premium"), key=lambda n: abs(parts[n]).max())
    finding = place(parts[name], sizes := np.abs(parts[name]), name.replace("_", " "))
    yield "inflation premia", 100 * sizes.max(), 100 * max(_PREMIUM, width), finding, _ANCHOR


def run(fit: Core) -> Iterator[Found]:
    if real_maturities(fit.sample):
        yield _pricing(fit)
        if np.isfinite(_breakevens(fit.sample)).any():
            yield _level(fit.sample)
            yield from _reversed(fit.sample)
    yield from _parts(fit)
