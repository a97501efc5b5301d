"""Whether paths reprice today's curve, and whether they are too dispersed to show it.

A mean of nearly lognormal payoffs is usually too low, and so is its sample error, since much of the
true mean lies in paths that were not drawn. The error that is reported allows for those.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from atsmjax.analysis.scenarios.generator import Generator
from atsmjax.analysis.scenarios.programs import Values
from atsmjax.data.maturities import abbreviated
from atsmjax.errors import ModelError, ReliabilityWarning, notice
from atsmjax.models.contract import Months

_ERRORS = 4  # that a mean may be from its price
_FEW = 3  # paths
_LEAST = 0.25  # of its price: a mean below this fails, however large its error
_MUCH = 0.1  # of a price: with so much in paths that are not drawn, a notice says so
_ROUNDING = 1e-6  # of a yield
_SAMPLE = 1024  # paths, from which their dispersion is judged
_DEFLATOR_ERROR = 0.1  # of a price
_EXPLOSIVE = 5.0  # the standard deviation of a log discount factor


def periods_tested(generator: Generator, horizon: int) -> np.ndarray:
    return np.minimum(generator.tested(horizon), horizon)


def _upper_spread(logs: np.ndarray) -> np.ndarray:
    """By date: the standard deviation of a normal law with the same upper tail over the paths."""
    with np.errstate(all="ignore"):
        middle, high = np.quantile(np.maximum(logs, -1e300), [0.5, 0.975], axis=-2)
        return np.nan_to_num((high - middle) / 1.96, nan=np.inf)


def _unseen(spread: np.ndarray, paths: int) -> np.ndarray:
    """The share of a lognormal mean that lies beyond all but a few of so many paths."""
    edge, spread = -ndtri(min(_FEW / paths, 0.5)), np.minimum(spread, 30.0)
    return ndtr(spread - edge) - np.exp(spread * (edge - spread / 2)) * ndtr(-edge)


def _sample(generator: Generator, periods: np.ndarray, months: Months) -> Values:
    blocks = zip(*generator.values(periods, months, _SAMPLE), strict=True)
    return Values(*(np.concatenate(parts, -2) for parts in blocks))


def table(generator: Generator, horizon: int, months: Months, paths: int) -> pd.DataFrame:
    if not generator.arbitrage_free:
        raise ModelError(
            "Discounted prices are martingales under Q, and these paths are under P. Make them "
            "with measure='Q', or with deflators=True."
        )
    periods = periods_tested(generator, horizon)
    today, (mean, error) = generator.means(periods, months, paths)
    years, lives = periods / generator.model.periods_per_year, np.append(0, months) / 12
    with np.errstate(all="ignore"):
        spread = np.moveaxis(_upper_spread(_sample(generator, periods, months).payoffs()), -1, 0)
        error = error + _unseen(spread, paths) / _ERRORS
        misses, ends = np.log(mean), years[:, None, None] + lives
        passed = np.abs(mean - 1) <= _ERRORS * error + _ROUNDING * ends
        passed &= mean > _LEAST
        columns = {
            "price": np.exp(today),
            "simulated": mean * np.exp(today),
            "error": error * np.exp(today),
            "gap_bp": -1e4 * misses / ends,
            "passed": passed,
        }
    bonds = [f"{abbreviated(one)} bond" for one in months]
    assets = ["cash", *bonds, "price level", *(f"real {bond}" for bond in bonds)][: today[0].size]
    index = pd.MultiIndex.from_product([assets, years], names=["asset", "years"])
    flat = {name: part.reshape(len(years), -1).T.ravel() for name, part in columns.items()}
    return pd.DataFrame(flat, index=index)


def doubts(generator: Generator, horizon: int, months: Months, paths: int) -> list[str]:
    """From the first paths. It raises if the model has no prices so far ahead."""
    periods, name, said = periods_tested(generator, horizon), generator.model.name, []
    years = periods / generator.model.periods_per_year
    dates = generator.shifted(periods, months)[1]
    if (broken := ~np.isfinite(dates.bonds).all((1, 2))).any():
        raise ModelError(
            f"The bond prices of {name} explode within {years[broken][0] + max(months) / 12:g} "
            "years. Shorten the horizon or the maturities, or use a fit whose Q roots are below 1."
        )
    along = _sample(generator, periods, months)
    spread = np.maximum(_upper_spread(along.discount), _upper_spread(-along.discount) / 4)
    if (wild := spread > _EXPLOSIVE).any():
        said.append(
            f"Do not trust these scenarios from {years[wild][0]:g} years on: the "
            f"{generator.measure} dynamics of {name} are explosive, and its log discount factors "
            f"then have a standard deviation of {spread[wild][0]:.3g}. Fit longer yields or "
            "another model, or shorten the horizon."
        )
    spread = _upper_spread(along.deflator)
    if generator.measure == "Q" and not said and (rare := _unseen(spread, paths) > _MUCH).any():
        notice(
            f"From {years[rare][0]:g} years on, over {_MUCH:.0%} of a price lies in paths of very "
            f"low rates that are too rare for {paths:,} to show. So means there are mostly too low."
        )
    if generator.deflators and (wide := spread**2 > np.log1p(paths * _DEFLATOR_ERROR**2)).any():
        said.append(
            f"The deflators are too dispersed to use from {years[wide][0]:g} years on: their log "
            f"then has a standard deviation of {spread[wide][0]:.3g}, so that {paths:,} paths miss "
            f"prices by over {_DEFLATOR_ERROR:.0%}. The estimated prices of risk are large. Price "
            "with measure='Q'."
        )
    return said


def warn(messages: list[str], stacklevel: int) -> None:
    for message in messages:
        warnings.warn(message, ReliabilityWarning, stacklevel=stacklevel + 1)
