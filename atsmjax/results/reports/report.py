"""A fit's report: what it finds, how well it fits, and last of all its parameters."""

import os
from functools import partial
from html import escape

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from atsmjax.analysis import curves
from atsmjax.data.maturities import abbreviated
from atsmjax.models.contract.capabilities import Indicators, RealCurve, as_capability
from atsmjax.results import real_curve
from atsmjax.results.checks import reliability
from atsmjax.results.core import Core
from atsmjax.results.render import page
from atsmjax.results.render.plot_style import draw_band, nearest, spell
from atsmjax.results.render.text import html_facts, html_failures, html_list
from atsmjax.results.reports.plots import Plots
from atsmjax.results.reports.summary import ERRORS, REAL_ERRORS, span, summarise
from atsmjax.results.tables import delta_method, dynamics, persistence, rates

_FORECAST_YEARS = 2
_PARTS = {
    "Breakeven": "breakeven",
    "Expected inflation": "expected_inflation",
    "Inflation risk premium": "inflation_risk_premium",
    "Liquidity premium": "liquidity_premium",
    "Yield of an indexed bond": "indexed_yield",
    "Average expected real rate": "expected_real_rate",
    "Real term premium": "real premium",
}


def _checks(fit: Core) -> str:
    table = reliability.table(fit)
    result = table["passed"].map({True: "passed", False: "FAILED"})
    return html_facts((result + ": " + table["finding"]).rename(str.capitalize).to_dict())


def _latest(fit: Core) -> pd.DataFrame:
    fitted, premium = rates.fitted(fit), rates.term_premium(fit)
    rows = {
        "Observed yield": fit.panel.to_frame(),
        "Fitted yield": fitted,
        "Average expected short rate": fitted - premium,
        "Term premium": premium,
        f"{str(fit.model.frequency).capitalize()} volatility": rates.volatility(fit),
    }
    table = pd.DataFrame([row.to_numpy()[-1] for row in rows.values()], list(rows)).round(2) + 0.0
    labels = list(map(abbreviated, fit.maturities))
    return table.map(lambda v: "" if pd.isna(v) else f"{v:.2f}").set_axis(labels, axis=1)


def _premium(fit: Core) -> tuple[dict[str, str], str]:
    """The latest premium nearest ten years, and its figure."""
    (months,), caption = (
        nearest(fit.maturities, 120),
        (
            "The term premium is the part of the fitted yield that expected short rates do not "
            "explain. It depends on how persistent rates are estimated to be, which is imprecise."
        ),
    )
    name = f"Latest {spell(months)} term premium"
    latest = f"{rates.term_premium(fit)[months].iloc[-1]:.2f}%"
    if curves.simulated(fit.model):  # a band would simulate them again for each parameter
        return {name: latest}, page.figure(caption, Plots(fit).decomposition)
    lower, upper = (end[months] for end in delta_method.premium_bands(fit, fit.maturities, 0.9))

    def draw(ax: Axes) -> Axes:
        draw_band(ax, lower, upper, "90% band of the premium")
        return Plots(fit).decomposition(ax=ax)

    latest += f", with a 90% band from {lower.iloc[-1]:.2f}% to {upper.iloc[-1]:.2f}%"
    caption += (
        " The band comes from the standard errors, and takes the model to be right. In simulations"
        " such bands held the truth about four times in five."
    )
    return {name: latest}, page.figure(caption, draw)


def _inflation(fit: Core) -> tuple[dict[str, str], list[str]]:
    """The latest expectations nearest ten years, and a section on the two curves."""
    usual, facts, bands = real_curve.usual_months(fit), {}, {}
    (months,), shown = nearest(usual, 120), nearest(usual, 24, 60, 120)
    for name, words in (("expected_inflation", "inflation"), ("expected_real_rate", "real rate")):
        bands[name] = [end[months] for end in delta_method.part_bands(fit, name, (months,), 0.9)]
        lower, upper = (end.iloc[-1] for end in bands[name])
        facts[f"Latest {spell(months)} expected {words}"] = (
            f"{(lower + upper) / 2:.2f}%, with a 90% band from {lower:.2f}% to {upper:.2f}%"
        )

    def banded(name: str, words: str, plot: page.Panel) -> page.Panel:
        def draw(ax: Axes) -> Axes:
            draw_band(ax, bands[name][0], bands[name][1], f"90% band of {words}")
            return plot(months, ax=ax)

        return draw

    spot = {label: real_curve.table(fit, name, shown) for label, name in _PARTS.items()}
    table = pd.DataFrame({label: one.iloc[-1] for label, one in spot.items()}).T
    table.columns = list(map(abbreviated, shown))
    if {60, 120} <= set(shown):
        table["5y in 5y"] = 2 * table["10y"] - table["5y"]
    return facts, [
        "<h2>Inflation and real rates</h2>",
        page.table((table.round(2) + 0.0).map(lambda v: "" if pd.isna(v) else f"{v:.2f}")),
        page.figure(
            "The breakeven is the nominal yield less that of an indexed bond. It equals expected "
            "inflation, plus the premium for inflation risk, less any premium for the poor "
            "liquidity of indexed bonds. The band takes the model to be right.",
            banded("expected_inflation", "expected inflation", Plots(fit).breakeven),
        ),
        page.figure(
            "The yield of an indexed bond is the real short rate expected on average over its "
            "life, plus the real term premium, plus any liquidity premium.",
            banded(
                "expected_real_rate", "that rate", partial(Plots(fit).decomposition, curve="real")
            ),
        ),
    ]


def _findings(fit: Core) -> list[str]:
    ends = nearest(fit.maturities, 3, 120)
    own = as_capability(fit.model, Indicators)
    ahead = dynamics.forecast(fit, _FORECAST_YEARS * fit.model.periods_per_year, ends, draws=4000)
    latest, premium = _premium(fit)
    expected, section = _inflation(fit) if as_capability(fit.model, RealCurve) else ({}, [])
    errors = np.sqrt((rates.pricing_errors(fit) ** 2).mean())
    worst = f"at most {errors.max():.1f}, for the {spell(errors.idxmax())} yield"
    fitting = {"Pricing errors": f"{np.sqrt((errors**2).mean()):.1f} basis points RMSE; {worst}"}
    return [
        "<h2>In brief</h2>",
        html_facts(latest | expected | persistence.facts(fit) | fitting),
        f"<h2>The curve on {fit.panel.dates[-1]:%Y-%m-%d}, in annualised percent</h2>",
        page.table(_latest(fit)),
        *([page.figure(own.indicator.caption, Plots(fit).indicators)] if own else []),
        premium,
        *section,
        page.figure(
            "The standard deviation of the next period's yield, given yields up to each date.",
            *(partial(Plots(fit).volatility, months) for months in ends),
        ),
        page.figure(
            "The bands come from simulated scenarios. They take the parameters as known, and "
            "leave out pricing errors.",
            *(partial(ahead.plot, months) for months in ends),
        ),
    ]


def _diagnostics(fit: Core) -> list[str]:
    return [
        "<h2>How well the model fits</h2>",
        page.figure("Grey shows beside a line where the model misses the data.", Plots(fit).fitted),
        page.figure(
            "The data beside samples of the same length simulated from the model. Left: slopes of "
            "changes in long yields on the yield spread, which are 1 if term premia are constant. "
            "Right: the standard deviation of changes in yields.",
            Plots(fit).campbell_shiller,
            Plots(fit).volatility_curve,
        ),
        "<h2>The factors</h2>",
        page.figure("Each factor as estimated from yields up to that date.", Plots(fit).factors),
        page.figure(
            "What a rise in each factor adds to yields, at the mean state.", Plots(fit).loadings
        ),
    ]


def write(fit: Core, path: str | os.PathLike[str], stderr: str) -> None:
    summary = summarise(fit, stderr)
    shown = {k: f"<h3>{escape(k)}</h3>{page.table(table)}" for k, table in summary.tables.items()}
    body = [f"<h1>{escape(summary.title)}</h1>", f"<p>{escape(span(fit.panel))}</p>"]
    cautions = fit.update.remarks if fit.update else ()
    body += [html_failures(summary.failures)]
    body += [f'<p class="warning">{escape(caution)}</p>' for caution in cautions]
    body += [
        *_findings(fit),
        "<h2>Checks</h2>",
        _checks(fit),
        shown.pop(ERRORS),
        shown.pop(REAL_ERRORS, ""),
    ]
    if summary.remarks:
        body.append("<h3>Remarks</h3>" + html_list(summary.remarks))
    body += [*_diagnostics(fit), "<h2>The estimates</h2>", html_facts(summary.facts)]
    body += ["<details><summary>The parameters and modes</summary>", *shown.values(), "</details>"]
    page.write(path, summary.title, body)
