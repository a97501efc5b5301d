"""`Scenarios`: a set of paths that is made afresh, block by block, whenever it is read."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.analysis.scenarios.generator import Generator, LogDiscount
from atsmjax.analysis.scenarios.programs import Values
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities
from atsmjax.data.window import iso
from atsmjax.errors import ModelError
from atsmjax.models.contract import Measure, Months, choose
from atsmjax.models.contract.capabilities import (
    RealCurve,
    Stepwise,
    as_capability,
    require,
)
from atsmjax.numerics import placement
from atsmjax.numerics.placement import Job
from atsmjax.results import arguments, real_curve
from atsmjax.results.arguments import Horizon
from atsmjax.results.core import Core
from atsmjax.results.markets import martingale, prices, risk, scenario_files
from atsmjax.results.markets.today import Today, real_discount

_MOST_CELLS = 2 * 10**8  # of a table that is held whole
_MOST_PATHS = 10**9
_STEP = 2.5e-7  # seconds for one period of one path, on a core
_COMPILING = 0.1  # as a share of the time that an estimator's program takes


@dataclass(frozen=True, repr=False, eq=False)
class Scenarios:
    """Simulated curves, states and discount factors. `Fit.scenarios` returns one.

    Tables have a row for each `path` and `period`, where period 0 is today. Nothing is held: each
    method makes the same paths again from the seed, so `write` and the tests take any number.

    Attributes:
        paths: their number.
        maturities: of the yields, in months.
        doubts: why the set is not to be trusted, in words. It is empty if nothing is amiss.
    """

    paths: int
    maturities: Months
    doubts: tuple[str, ...]
    _periods: np.ndarray
    _generator: Generator
    _fit: Core
    _today: Today

    @property
    def measure(self) -> Measure:
        """Whether the paths are real-world ones, "P", or risk-neutral, "Q"."""
        return self._generator.measure

    @property
    def device(self) -> str:
        """Where the paths are made, "cpu" or "gpu"."""
        return "cpu" if self._generator.place.devices[0].platform == "cpu" else "gpu"

    def _values(self) -> Iterator[Values]:
        return self._generator.values(self._periods, self.maturities, self.paths)

    def _whole(
        self, part: Callable[[Values], np.ndarray], width: int
    ) -> tuple[np.ndarray, pd.Index]:
        if self.paths * len(self._periods) * width > _MOST_CELLS:
            raise ModelError(
                f"{self.paths:,} paths of {len(self._periods)} dates are too many to hold. Use "
                "`write` or `blocks`, or keep fewer dates with `every`."
            )
        values = np.concatenate([part(one).reshape(width, -1) for one in self._values()], 1)
        names = "path", "period"
        return values.T, pd.MultiIndex.from_product([range(self.paths), self._periods], names=names)

    def _series(self, name: str) -> pd.Series:
        values, index = self._whole(lambda one: getattr(one, name), 1)
        with np.errstate(over="ignore"):
            return pd.Series(np.exp(values[:, 0]), index, name=name)

    def yields(self, *, curve: str = "nominal") -> pd.DataFrame:
        """Zero-coupon yields, in percent, with a column for each maturity.

        Args:
            curve: "nominal" or, in a model of both curves, "real".
        """
        if real := real_curve.is_real(curve):
            require(self._fit.model, RealCurve)
        months = self.maturities
        table = self._whole(
            lambda one: scenario_files.yields_of(one.bonds[+real], months), len(months)
        )
        return by_maturity(*table, months)

    def factors(self) -> pd.DataFrame:
        """The state, as in `Fit.factors`."""
        names = self._fit.model.state_names
        return pd.DataFrame(*self._whole(lambda one: one.states, len(names)), columns=list(names))

    def discount_factors(self) -> pd.Series:
        """One over what a deposit at the short rate has grown to."""
        return self._series("discount")

    def deflators(self) -> pd.Series:
        """The weights with which payoffs on these paths average to their prices today.

        Under Q they are the discount factors. Under P they need `deflators=True`.
        """
        if not self._generator.arbitrage_free:
            raise ModelError("These paths have no deflators. Make them with deflators=True.")
        return self._series("deflator")

    def price_level(self) -> pd.Series:
        """In a model of inflation: the price index, from 1 today, without its seasons."""
        require(self._fit.model, RealCurve)
        return self._series("price_level")

    def _columns(self) -> Iterator[dict[str, np.ndarray]]:
        model, first = self._fit.model, 0
        for values in self._values():
            count, periods = len(values.discount), self._periods
            paths, ahead = np.arange(first, first := first + count), np.tile(periods, count)
            labels = paths.repeat(len(periods)), ahead, ahead / model.periods_per_year
            keys = dict(zip(scenario_files.KEYS, labels, strict=True))
            own = values, self.maturities, model.state_names, self._generator.deflators
            yield keys | scenario_files.columns_of(*own)

    def blocks(self) -> Iterator[pd.DataFrame]:
        """Everything, in frames of whole paths that have the columns of `write`."""
        return (pd.DataFrame(block).set_index(["path", "period"]) for block in self._columns())

    def write(self, path: str | os.PathLike[str]) -> None:
        """Stream every path to a file, with a row for each path and period.

        Args:
            path: a name that ends in .parquet or .csv. The file is replaced whole, or not at all.
        """
        scenario_files.write(Path(path), self._columns())

    def martingale_test(self) -> pd.DataFrame:
        """Whether deflated payoffs average to today's prices, by `asset` and by `years` ahead.

        Each row has the `price` on today's curve, the `simulated` mean and its standard `error`,
        and their difference as a yield, `gap_bp`. It has `passed` if they are within four errors.
        """
        return martingale.table(self._generator, self._periods[-1], self.maturities, self.paths)

    def _revalued(self, instruments: Any, horizon: Horizon | None) -> risk.Revalued:
        last = int(self._periods[-1])
        periods = (
            last if horizon is None else arguments.periods("horizon", horizon, self._fit.model)
        )
        if periods > last:
            raise ModelError(f"The paths end after {last} periods. Give a `horizon` within those.")
        return risk.revalue(
            self._fit, self._today, self._generator, instruments, periods, self.paths
        )

    def revalue(self, instruments: Any, horizon: Horizon | None = None) -> pd.DataFrame:
        """What each instrument is worth on each path, with its payments so far and their interest.

        Args:
            instruments: a table, as for `Fit.price`.
            horizon: a number of the model's periods, or a time such as "1y". By default the last.
        """
        return self._revalued(instruments, horizon).later

    def value_at_risk(
        self, instruments: Any, level: float = 0.99, horizon: Horizon | None = None
    ) -> pd.DataFrame:
        """The loss that is not exceeded with probability `level`, and the mean loss beyond it.

        There is a row for each instrument and one for their `total`. The columns are today's
        `price`, the `mean` later value, `value_at_risk`, `expected_shortfall`, and the Monte Carlo
        errors of the last two.

        Args:
            instruments: a table, as for `Fit.price`.
            level: the probability, such as 0.995.
            horizon: a number of the model's periods, or a time such as "1y". By default the last.
        """
        risk.check(self._generator, level, self.paths)
        return risk.table(self._revalued(instruments, horizon), level)

    def __repr__(self) -> str:
        years = self._periods[-1] / self._fit.model.periods_per_year
        return (
            f"<Scenarios of {self._fit.model.name} under {self.measure}: {self.paths:,} paths of "
            f"{years:g} years from {iso(self._today.day)}>"
        )


def make(
    fit: Core,
    today: Today,
    horizon: Horizon,
    paths: int,
    measure: Measure,
    maturities: Maturities | None,
    every: Horizon,
    antithetic: bool,
    deflators: bool,
    seed: int,
    device: str | None,
) -> Scenarios:
    model, months = fit.model, fit.months(maturities)
    last, gap = (
        arguments.periods("horizon", horizon, model),
        arguments.periods("every", every, model),
    )
    choose("measure", measure, ("P", "Q"))
    seed = arguments.whole_number("seed", seed, 0)
    if arguments.whole_number("paths", paths, 1) > _MOST_PATHS:
        raise ModelError(f"paths is {paths:,}. Ask for at most {_MOST_PATHS:,}.")
    if antithetic and paths % 2:
        raise ModelError(f"Antithetic paths come in pairs. Ask for {paths + 1:,}.")
    deflators = bool(deflators) and measure == "P"
    if (antithetic or deflators) and not isinstance(model, Stepwise):
        raise ModelError(
            f"{model.name} makes its own draws, so they can be neither mirrored nor reweighted. "
            "Leave out `antithetic` and `deflators`."
        )
    if priced := measure == "Q" or deflators:
        prices.require_pricing(fit)
    today.remark_on_reach(max(months) / 12 + priced * last / model.periods_per_year)
    curves: tuple[LogDiscount, ...] = (today.log_discount,)
    if as_capability(model, RealCurve):
        curves += (real_discount(fit, today.row),)
    with placement.using(device):
        place = placement.place(Job(paths, 1, last * _STEP, _COMPILING))
    own = curves, measure, deflators, seed, bool(antithetic), place
    generator = Generator(model, fit.params, fit.states[today.row], *own)
    martingale.warn(doubts := martingale.doubts(generator, last, months, paths), 3)
    periods = np.append(np.arange(0, last, gap), last)
    return Scenarios(int(paths), months, tuple(doubts), periods, generator, fit, today)
