"""Statistics of the sample, beside the same ones in samples that are simulated from the fit."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
import pandas as pd

from atsmjax.analysis import forward_regressions, samples, stylised
from atsmjax.analysis.predictability import Returns
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities, list_maturities, snap
from atsmjax.errors import ModelError
from atsmjax.numerics import padding
from atsmjax.numerics.compiling import compiled
from atsmjax.results import arguments
from atsmjax.results.arguments import Horizon
from atsmjax.results.core import Core

_ROWS = ("data", "model", "lower", "upper")
_MULTIPLES = (2, 3, 4, 5)  # of the horizon: Cochrane and Piazzesi's bonds
_SPARE = 3  # dates beyond the horizon, at least
_AT_ONCE = 100  # samples in a regression, whose working arrays are several times their size


def _samples(fit: Core, draws: int, seed: int) -> np.ndarray:
    dates, simulate = len(fit.sample.days), compiled(samples.panels, "dates", "draws")
    key = jax.random.key(arguments.whole_number("seed", seed, 0))
    panels = simulate(fit.model, fit.params, key, fit.first_state, padding.size(dates), draws)
    return np.asarray(panels)[:, :dates]


def _against_simulation(
    fit: Core,
    measure: Callable[[np.ndarray], np.ndarray],
    months: np.ndarray,
    level: float,
    draws: int,
    seed: int,
    statistics: Sequence[str] = (),
) -> pd.DataFrame:
    """`measure` gives one value for each of the `months`, or a row for each of the `statistics`."""
    sample, tails = fit.sample, arguments.tails(level)
    draws = arguments.draws(draws, sample.yields.size)
    drawn = np.where(np.isnan(sample.yields), np.nan, _samples(fit, draws, seed))
    simulated = np.concatenate(
        [measure(drawn[i : i + _AT_ONCE]) for i in range(0, draws, _AT_ONCE)]
    )
    rows = np.stack([measure(sample.yields), *np.quantile(simulated, [0.5, *tails], axis=0)], -2)
    if not statistics:
        return by_maturity(rows, pd.Index(_ROWS), months)
    codes = np.indices(rows.shape[:2]).reshape(2, -1)
    index = pd.MultiIndex([statistics, _ROWS], codes, names=["statistic", "source"])
    return by_maturity(rows.reshape(-1, len(months)), index, months)


def _holding(fit: Core, horizon: Horizon | None, yearly: bool) -> Returns:
    """Of every longer bond. The default is a year if `yearly` and possible, else the shortest."""
    months, per_year = np.array(fit.maturities), fit.model.periods_per_year
    shortest = int(np.ceil(months[0] * per_year / 12 - 1e-3))

    def possible(periods: int) -> bool:
        within = shortest <= periods <= len(fit.sample.days) - _SPARE
        return within and snap(12 * periods / per_year) < months[-1]

    if horizon is None:
        horizon = per_year if yearly and possible(per_year) else shortest
    if not possible(periods := arguments.periods("horizon", horizon, fit.model)):
        raise ModelError(
            f"The regressions need a horizon of at least {months[0]:g} months, the shortest "
            f"fitted maturity, and below both the longest and the length of the sample."
        )
    held = snap(12 * periods / per_year)
    return Returns(months, months[months > held], periods, held)


def _with_bonds(fit: Core, returns: Returns, maturities: Maturities) -> Returns:
    bonds = np.unique(fit.months(maturities))
    if not np.isin(bonds, returns.bonds).all():
        raise ModelError(
            f"The bonds must be among those fitted, and outlast the horizon of {returns.held:g} "
            f"months. Choose from {list_maturities(returns.bonds.tolist())}."
        )
    return returns._replace(bonds=bonds)


def campbell_shiller(
    fit: Core, horizon: Horizon | None = None, level: float = 0.9, draws: int = 500, seed: int = 0
) -> pd.DataFrame:
    months, bonds, periods, held = _holding(fit, horizon, yearly=False)
    return _against_simulation(
        fit,
        lambda y: stylised.campbell_shiller(y, months, periods, held),
        bonds,
        level,
        draws,
        seed,
    )


def fama_bliss(
    fit: Core,
    horizon: Horizon | None = None,
    maturities: Maturities | None = None,
    level: float = 0.9,
    draws: int = 500,
    seed: int = 0,
) -> pd.DataFrame:
    returns = _holding(fit, horizon, yearly=True)
    returns = returns if maturities is None else _with_bonds(fit, returns, maturities)
    measure, names = forward_regressions.fama_bliss, forward_regressions.FAMA_BLISS
    return _against_simulation(
        fit, lambda y: measure(y, returns), returns.bonds, level, draws, seed, names
    )


def cochrane_piazzesi(
    fit: Core,
    horizon: Horizon | None = None,
    maturities: Maturities | None = None,
    level: float = 0.9,
    draws: int = 500,
    seed: int = 0,
) -> pd.DataFrame:
    returns = _holding(fit, horizon, yearly=True)
    if maturities is None:
        gaps = abs(returns.bonds - returns.held * np.c_[list(_MULTIPLES)])
        maturities = returns.bonds[np.unique(gaps.argmin(1))].tolist()
    returns = _with_bonds(fit, returns, maturities)
    measure, names = forward_regressions.cochrane_piazzesi, forward_regressions.COCHRANE_PIAZZESI
    months = np.r_[returns.held, returns.bonds]
    return _against_simulation(
        fit, lambda y: measure(y, returns), months, level, draws, seed, names
    )


def volatility_curve(
    fit: Core, level: float = 0.9, draws: int = 500, seed: int = 0
) -> pd.DataFrame:
    return 100 * _against_simulation(
        fit, stylised.volatility_curve, np.array(fit.maturities), level, draws, seed
    )
