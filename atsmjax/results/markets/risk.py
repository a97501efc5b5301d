"""Instruments revalued along paths, and their value at risk."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from atsmjax.analysis.scenarios.generator import Generator
from atsmjax.analysis.scenarios.revaluing import revalued
from atsmjax.data.instruments.table import read_instruments
from atsmjax.errors import ModelError, notice
from atsmjax.results import arguments
from atsmjax.results.core import Core
from atsmjax.results.markets import prices
from atsmjax.results.markets.today import Today

_FEWEST_IN_TAIL = 10


class Revalued(NamedTuple):
    today: pd.Series
    later: pd.DataFrame  # by path


def revalue(
    fit: Core, today: Today, generator: Generator, source: Any, horizon: int, paths: int
) -> Revalued:
    instruments = read_instruments(source, today.day)
    flows, names, notional = instruments.flows, instruments.names, instruments.notional
    arguments.count("paths", paths, 1, len(names))
    now = prices.priced(
        fit, today, flows, names, pricer := prices.pricer_of(fit, bool(flows.expiry.any()))
    )
    if pricer.simulates and flows.expiry.max() > horizon / fit.model.periods_per_year:
        notice(
            f"{fit.model.name} prices options by simulation, so those that outlast the horizon "
            "keep today's normal volatility on every path."
        )
    later = notional * np.vstack(list(revalued(generator, flows, now.volatility, horizon, paths)))
    if (broken := ~np.isfinite(later).all(0)).any():
        raise prices.explodes(fit, f"the instrument {names[broken][0]!r}")
    by_path = pd.DataFrame(later, pd.RangeIndex(paths, name="path"), names)
    return Revalued(pd.Series(notional * now.prices, names), by_path)


def check(generator: Generator, level: float, paths: int) -> None:
    if generator.measure == "Q":
        raise ModelError(
            "Value at risk is about what may really happen. Use paths with measure='P'."
        )
    arguments.tails(level)
    if level < 0.5:
        raise ModelError(
            f"level is the chance of a smaller loss, such as {1 - level:g}, not {level:g}."
        )
    if paths * (1 - level) < _FEWEST_IN_TAIL - 1e-6:
        needed = round(_FEWEST_IN_TAIL / (1 - level))
        raise ModelError(
            f"{paths:,} paths leave too few beyond {level:g}. Use at least {needed:,}."
        )


def table(values: Revalued, level: float) -> pd.DataFrame:
    today = np.append(values.today, values.today.sum())
    losses = today - np.column_stack([values.later, values.later.sum(axis=1)])
    spread = np.sqrt(level * (1 - level) / len(losses))  # of the share of paths below a quantile
    below, loss, above = np.quantile(losses, [level - spread, level, level + spread], axis=0)
    excess = np.maximum(losses - loss, 0) / (1 - level)
    columns = {
        "price": today,
        "mean": today - losses.mean(0),
        "value_at_risk": loss,
        "expected_shortfall": loss + excess.mean(0),
        "value_at_risk_error": (above - below) / 2,
        "expected_shortfall_error": excess.std(0) / np.sqrt(len(losses)),
    }
    return pd.DataFrame(
        columns, pd.Index([*values.today.index, "total"], name=values.today.index.name)
    )
