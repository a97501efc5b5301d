"""Reading the conditions of a forecast, and simulating under them."""

import datetime
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.analysis.conditioning import Conditions, Simulation
from atsmjax.data.frequency import calendar_periods
from atsmjax.data.macro import macro_names
from atsmjax.data.maturities import parse_maturity
from atsmjax.data.window import iso, one_day
from atsmjax.errors import DataError, ModelError
from atsmjax.models.parts.observed.series import Series
from atsmjax.results import arguments
from atsmjax.results.core import Core

_EXAMPLE = "{'3m': {'1y': 2.0}} says that the 3-month yield is 2% in a year."


def _step(fit: Core, when: Any, days: np.ndarray) -> int:
    if isinstance(when, datetime.date | np.datetime64) or re.match(r"\d{4}\b|\d{4}Q", str(when)):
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
        if not isinstance(path, Mapping | pd.Series):
            path = dict(enumerate(path if np.ndim(path) else [path] * len(days), 1))
        for when, value in path.items():
            if value is not None and not (isinstance(value, Real) and abs(float(value)) != np.inf):
                raise ModelError(f"The value {value!r} of {name} is not a number. {_EXAMPLE}")
            if value is not None and not np.isnan(float(value)):
                yield series, _step(fit, when, days), float(value)


def simulated(
    fit: Core, given: Any, months: tuple[float, ...], days: np.ndarray, draws: int, seed: int
) -> tuple[np.ndarray, np.ndarray, str]:
    """The mean yields on these days, simulated paths of them, and the conditions in words."""
    stated, names = list(_stated(fit, given, days)), macro_names(fit.sample)
    if not stated or len({row[:2] for row in stated}) < len(stated):
        raise ModelError(f"`given` needs one value for each series and date it names. {_EXAMPLE}")
    every = tuple(dict.fromkeys([*months, *(s for s, _, _ in stated if not isinstance(s, str))]))
    origin, unit = Series.of(fit.model.measurement).scale  # a model holds its series standardised
    origin, unit = np.r_[[0] * len(every), origin], np.r_[[100] * len(every), unit]
    series, steps, values = zip(*stated, strict=True)
    columns = np.array([(*every, *names).index(one) for one in series])
    conditions = Conditions(np.array(steps), columns, (values - origin[columns]) / unit[columns])
    today, rng = (part[-1] for part in fit.distribution(False)), np.random.default_rng(seed)
    simulation = Simulation(fit.model, fit.params, next(today), next(today), every, len(days), rng)
    mean, paths = (part[..., : len(months)] for part in simulation.given(conditions, draws))
    words = [
        f"{one if isinstance(one, str) else f'the {one:g}-month yield'} on "
        f"{series.count(one)} date{'s' * (series.count(one) > 1)}"
        for one in dict.fromkeys(series)
    ]
    return mean, paths, ", ".join(words)
