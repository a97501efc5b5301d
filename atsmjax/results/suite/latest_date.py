"""What a suite says of the latest date: its premia, the path ahead, and a summary."""

from typing import Any

import numpy as np
import pandas as pd

from atsmjax.analysis import forecasts
from atsmjax.analysis.evidence import TEN_YEARS, Plausible
from atsmjax.data.frequency import following_days, period_bounds
from atsmjax.data.maturities import (
    abbreviated,
    list_maturities,
    locate,
    maturity_label,
    parse_maturity,
)
from atsmjax.data.panel import as_dates, days_known, values_of, variables_of
from atsmjax.data.surveys import DAYS_IN_MONTH
from atsmjax.data.variables import Target, describe_targets
from atsmjax.data.window import iso
from atsmjax.numerics.compiling import compiled
from atsmjax.results.checks import reliability, sample_range
from atsmjax.results.moves.split import Account, View
from atsmjax.results.render.text import Summary, formatted
from atsmjax.results.reports.summary import span
from atsmjax.results.suite.members import Member
from atsmjax.results.suite.pool import Pool
from atsmjax.results.tables import delta_method

LEVEL = 0.9
_PATH = 120  # months
_BILLS = 3  # months: forecasts up to this maturity are set beside the short rate


def headline(pool: Pool, maturity: str | float | None = None) -> int:
    """The column of this maturity, or else that nearest ten years."""
    if maturity is not None:
        return locate([parse_maturity(maturity)], pool.recipe.maturities)[0]
    return int(np.abs(np.subtract(pool.recipe.maturities, TEN_YEARS)).argmin())


def account(pool: Pool) -> Account:
    def views(rows: np.ndarray) -> list[View]:
        return [
            View(one.fit, one.errors.copy, shares[rows], one.yields[rows], one.expected[rows])
            for one, shares in zip(pool.members.values(), pool.shares, strict=True)
            if shares[rows].any()
        ]

    return Account(pool.panel, views)


def path_periods(pool: Pool) -> int:
    return max(
        int(min(_PATH, pool.recipe.maturities[-1]) * pool.sample.periods_per_year / 12) - 1, 1
    )


def forward_rates(pool: Pool, periods: int) -> np.ndarray:
    """In percent, for one period from each of so many ahead, by a spline through the curve."""
    from scipy.interpolate import CubicSpline

    per_year, months = pool.sample.periods_per_year, np.array(pool.recipe.maturities)
    fitted = pool.average(lambda one: one.yields[-1])
    curve = CubicSpline(np.r_[0, months], np.r_[0, months * fitted])
    return 100 * np.diff(curve(np.arange(1, periods + 2) * 12 / per_year)) * per_year / 12


def policy_path(pool: Pool) -> pd.DataFrame:
    periods, short = path_periods(pool), (12 / pool.sample.periods_per_year,)

    def path(one: Member) -> np.ndarray:
        fit = one.fit.on(pool.panel.days[-1:])
        program = compiled(forecasts.expected, "maturities", "periods")
        return 100 * np.asarray(program(fit.model, fit.params, fit.states, short, periods))[0, :, 0]

    paths = {name: path(one) for name, one in pool.current.items()}
    dates = as_dates(following_days(pool.panel.days[-1], pool.sample.frequency, periods))
    expected = np.dot(list(pool.weights().values()), list(paths.values()))
    return pd.DataFrame(
        {"expected": expected, "forward": forward_rates(pool, periods)} | paths, dates
    )


def latest_surveys(pool: Pool) -> list[tuple[int, int, float]]:
    """The first day, last day and value of the newest forecasts of the short end.

    Those for over five years are asked less often, and may be up to a year older.
    """
    panel, newest_by_target = pool.panel, []
    dense = panel.frequency != pool.sample.frequency  # horizons count from the model's own steps
    origins = period_bounds(panel.days, pool.sample.frequency)[1] if dense else panel.days
    for target in variables_of(panel, Target):
        values = values_of(panel, target)
        if target.maturity <= _BILLS and not target.sd and not np.isnan(values).all():
            row = np.flatnonzero(~np.isnan(values))[-1]
            newest_by_target.append((origins[row], target, 100 * values[row]))
    newest = max((day for day, _, _ in newest_by_target), default=0)
    return [
        (day + round(one.start * DAYS_IN_MONTH), day + round(one.end * DAYS_IN_MONTH), value)
        for day, one, value in newest_by_target
        if panel.days[-1] - day < 366 and (newest - day < 15 or one.end > 60)
    ]


def latest(pool: Pool) -> pd.DataFrame:
    """By maturity, in percent."""
    half, premium = delta_method.half_width(pool.variance[-1], LEVEL), 100 * pool.premium[-1]
    columns = {
        "yield": 100 * pool.panel.yields[-1],
        "expected": 100 * pool.average(lambda one: one.expected[-1]),
        "premium": premium,
        "lower": premium - half,
        "upper": premium + half,
    }
    return pd.DataFrame(
        columns, pd.Index(map(abbreviated, pool.recipe.maturities), name="maturity")
    )


def by_member(pool: Pool, i: int) -> pd.DataFrame:
    """Of the premium in one column on the last date, in percent."""
    rows = [
        (weight, 100 * (one.yields - one.expected)[-1, i], 100 * one.variance[-1, i] ** 0.5)
        for weight, one in zip(pool.weights().values(), pool.current.values(), strict=True)
    ]
    index = pd.Index(list(pool.current), name="model")
    return pd.DataFrame(rows, index, ["weight", "premium", "stderr"])


def as_text(table: pd.DataFrame, decimals: int = 2) -> pd.DataFrame:
    patterns = dict.fromkeys(table.columns, f"z.{decimals}f") | {"weight": ".0%"}
    return formatted(table, **patterns)


def anchors(pool: Pool) -> str:
    return "; ".join(describe_targets(variables_of(pool.sample, Target))) or "none"


def remarks(pool: Pool) -> tuple[str, ...]:
    said = [f"{name} is left out. {fault}" for name, fault in pool.left_out.items()]
    if not pool.sample.variables:
        said.append(
            "Yields alone say little about where rates will settle, so the level of the premium "
            "is uncertain. Surveys or a long-run belief would narrow the band."
        )
    elif pool.panel.days[-1] - (last := np.fmax.reduce(days_known(pool.panel), axis=None)) > 366:
        said.append(
            f"The last survey is of {iso(int(last))}, over a year before the last yields. Add "
            "newer ones if you can."
        )
    expected, data = (
        pool.mean(lambda one: one.expected),
        Plausible.of(pool.sample.yields, pool.panel.yields),
    )
    return *said, *sample_range.expectations(
        expected, pool.panel.days, pool.recipe.maturities, data
    )


def summarise(pool: Pool) -> Summary:
    date, months = iso(pool.panel.days[-1]), pool.recipe.maturities
    facts = {
        "Sample": span(pool.sample),
        "Maturities": f"{list_maturities(months)} months",
        "Anchors": anchors(pool),
        "Models": pool.checks[0].finding,
        **({"Device": pool.device} if pool.device else {}),
    }
    shown = {
        f"On {date}, in percent, with the premium's {LEVEL:.0%} band": as_text(latest(pool)),
        f"The {abbreviated(months[headline(pool)])} premium by model": as_text(
            by_member(pool, headline(pool))
        ),
    }
    return Summary(
        "Term premium", facts, shown, remarks(pool), tuple(reliability.failures(pool.checks))
    )


def as_json(pool: Pool) -> dict[str, Any]:
    table = latest(pool).drop(columns="yield")
    return {
        "date": iso(pool.panel.days[-1]),
        "maturities": list(map(maturity_label, pool.recipe.maturities)),
        **table.rename(columns={"premium": "estimate", "expected": "expected_short_rate"}).to_dict(
            "list"
        ),
        "level": LEVEL,
        "weights": pool.weights(),
        "left_out": pool.left_out,
        "device": pool.device,
        "reliable": pool.reliable,
        "checks": [check._asdict() for check in pool.checks],
    }
