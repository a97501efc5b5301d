"""Reading the conditions of a forecast, and simulating under them."""

import datetime
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import chdtrc

from atsmjax.analysis.conditioning import Conditions, Simulation
from atsmjax.data.frequency import calendar_periods
from atsmjax.data.macro import macro_names
from atsmjax.data.maturities import parse_maturity
from atsmjax.data.window import iso, one_day
from atsmjax.errors import DataError, ModelError
from atsmjax.models.parts.observed.series import Series
from atsmjax.results import arguments
from atsmjax.results.core import Core
from atsmjax.results.tables import rates

_EXAMPLE = "{'3m': {'1y': 2.0}} says that the 3-month yield is 2% in a year."


class Scenario(NamedTuple):
    mean: np.ndarray  # (dates, maturities)
    paths: np.ndarray
    words: str  # what was given
    p_value: float


def _is_date(when: Any, days: np.ndarray) -> bool:
    """A bare number of four digits is a year only if the forecast reaches that year."""
    if not re.fullmatch(r"\d{4}", text := str(when)):
        dated = isinstance(when, datetime.date | np.datetime64)
        return dated or bool(re.match(r"\d{4}\b|\d{4}Q", text))
    if (year := iso(days[0])[:4] <= text <= iso(days[-1])[:4]) and int(text) <= len(days):
        raise ModelError(
            f"{text} may be a year or a number of periods. Write a date, such as '{text}-12-31'."
        )
    return year


def _step(fit: Core, when: Any, days: np.ndarray, listed: bool) -> int:
    if not listed and _is_date(when, days):
        periods = calendar_periods(np.append(days, one_day(when, "A date")), fit.sample.frequency)
        step = int(np.append(periods[:-1] == periods[-1], True).argmax())
    else:
        step = arguments.periods("A horizon in `given`", when, fit.model) - 1
    if step >= len(days):
        raise ModelError(
            f"A value is given for {when}, and the forecast runs from {iso(days[0])} to "
            f"{iso(days[-1])}. Move it, or lengthen the horizon."
        )
    return step


def _stated(fit: Core, given: Any, days: np.ndarray) -> Iterator[tuple[str | float, int, float]]:
    """A macro series or a maturity, a step and a value. NaN leaves a value free."""
    if not isinstance(given, Mapping | pd.DataFrame):
        raise ModelError(f"`given` is a mapping or a frame. For example, {_EXAMPLE}")
    names = macro_names(fit.sample)
    for name, path in given.items():
        try:
            series = name if name in names else parse_maturity(name)
        except DataError:
            others = f"its macro series are {', '.join(names)}" if names else "it has no others"
            raise ModelError(
                f"{name!r} is not a maturity, nor a series of this fit: {others}. {_EXAMPLE}"
            ) from None
        if isinstance(path, pd.Series) and path.index.equals(pd.RangeIndex(len(path))):
            path = path.tolist()
        if listed := not isinstance(path, Mapping | pd.Series):
            path = dict(enumerate(path if np.ndim(path) else [path] * len(days), 1))
        for when, value in path.items():
            if value is not None and not (isinstance(value, Real) and abs(float(value)) != np.inf):
                raise ModelError(f"The value {value!r} of {name} is not a number. {_EXAMPLE}")
            if value is not None and not np.isnan(float(value)):
                yield series, _step(fit, when, days, listed), float(value)


def _error_cov(fit: Core, series: tuple[str | float, ...], steps: np.ndarray) -> np.ndarray:
    """Of the given values' pricing errors, which are as large and as persistent as the sample's.

    A maturity that was not fitted has an error of its own, of the average size.
    """
    errors = rates.pricing_errors(fit.original).to_numpy() / 1e4
    errors = np.nan_to_num(errors) / np.sqrt(np.maximum(np.isfinite(errors).sum(0), 1))
    if not (total := (errors**2).sum()):
        return np.zeros((len(steps), len(steps)))
    others = [one for one in dict.fromkeys(series) if one not in fit.maturities]
    usual = [0.0 if isinstance(one, str) else total / errors.shape[1] for one in others]
    cov = block_diag(errors.T @ errors, np.diag(usual))
    places = [(*fit.maturities, *others).index(one) for one in series]
    persistence = (errors[1:] * errors[:-1]).sum() / total
    return cov[np.ix_(places, places)] * persistence ** np.abs(steps[:, None] - steps)


def simulated(
    fit: Core, given: Any, months: tuple[float, ...], days: np.ndarray, draws: int, seed: int
) -> Scenario:
    """The yields on these days."""
    stated = sorted(_stated(fit, given, days), key=lambda row: row[1])
    names = macro_names(fit.sample)
    if not stated or len({row[:2] for row in stated}) < len(stated):
        raise ModelError(f"`given` needs one value for each series and date it names. {_EXAMPLE}")
    every = tuple(dict.fromkeys([*months, *(s for s, _, _ in stated if not isinstance(s, str))]))
    origin, unit = Series.of(fit.model.measurement).scale  # a model holds its series standardised
    origin, unit = np.r_[[0] * len(every), origin], np.r_[[100] * len(every), unit]
    series, steps, values = zip(*stated, strict=True)
    columns = np.array([(*every, *names).index(one) for one in series])
    scaled, errors = (
        (values - origin[columns]) / unit[columns],
        _error_cov(fit, series, np.array(steps)),
    )
    conditions = Conditions(np.array(steps), columns, scaled, errors)
    today, rng = (part[-1] for part in fit.distribution(False)), np.random.default_rng(seed)
    simulation = Simulation(fit.model, fit.params, next(today), next(today), every, len(days), rng)
    mean, paths, distance = simulation.given(conditions, draws)
    words = [
        f"{one if isinstance(one, str) else f'the {one:g}-month yield'} on "
        f"{series.count(one)} date{'s' * (series.count(one) > 1)}"
        for one in dict.fromkeys(series)
    ]
    p_value, shown = float(chdtrc(len(stated), distance)), slice(len(months))
    return Scenario(mean[..., shown], paths[..., shown], ", ".join(words), p_value)
