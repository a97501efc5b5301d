"""A fit's report: what it finds, how well it fits, and last of all its parameters."""

import os
from functools import partial
from html import escape

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from atsmjax.analysis import curves
from atsmjax.data.maturities import abbreviated
from atsmjax.models.contract.capabilities import Indicators, offered
from atsmjax.results import checks, dynamics, economics, page, spread, tables
from atsmjax.results.core import Core
from atsmjax.results.drawing import draw_band, nearest, spell
from atsmjax.results.plots import Plots
from atsmjax.results.summary import ERRORS, span, summarise
from atsmjax.results.text import html_facts, html_failures, html_list

_FORECAST_YEARS = 2


def _checks(fit: Core) -> str:
    table = checks.table(fit)
    result = table["passed"].map({True: "passed", False: "FAILED"})
    return html_facts((result + ": " + table["finding"]).rename(str.capitalize).to_dict())


def _latest(fit: Core) -> pd.DataFrame:
    fitted, premium = tables.fitted(fit), tables.term_premium(fit)
    rows = {
        "Observed yield": fit.panel.to_frame(),
        "Fitted yield": fitted,
        "Average expected short rate": fitted - premium,
        "Term premium": premium,
        f"{str(fit.model.frequency).capitalize()} volatility": tables.volatility(fit),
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
    latest = f"{tables.term_premium(fit)[months].iloc[-1]:.2f}%"
    if curves.simulated(fit.model):  # a band would simulate them again for each parameter
        return {name: latest}, page.figure(caption, Plots(fit).decomposition)
    lower, upper = (end[months] for end in spread.premium_bands(fit, fit.maturities, 0.9))

    def draw(ax: Axes) -> Axes:
        draw_band(ax, lower, upper, "90% band of the premium")
        return Plots(fit).decomposition(ax=ax)

    latest += f", with a 90% band from {lower.iloc[-1]:.2f}% to {upper.iloc[-1]:.2f}%"
    caption += " The band comes from the standard errors, and takes the model to be right."
    return {name: latest}, page.figure(caption, draw)


def _findings(fit: Core) -> list[str]:
    ends = nearest(fit.maturities, 3, 120)
    own = offered(fit.model, Indicators)
    outlook = dynamics.forecast(fit, _FORECAST_YEARS * fit.model.periods_per_year, ends, draws=4000)
    latest, premium = _premium(fit)
    errors = np.sqrt((tables.pricing_errors(fit) ** 2).mean())
    worst = f"at most {errors.max():.1f}, for the {spell(errors.idxmax())} yield"
    fitting = {"Pricing errors": f"{np.sqrt((errors**2).mean()):.1f} basis points RMSE; {worst}"}
    return [
        "<h2>In brief</h2>",
        html_facts(latest | economics.facts(fit) | fitting),
        f"<h2>The curve on {fit.panel.dates[-1]:%Y-%m-%d}, in annualised percent</h2>",
        page.table(_latest(fit)),
        *([page.figure(own.indicator.caption, Plots(fit).indicators)] if own else []),
        premium,
        page.figure(
            "The standard deviation of the next period's yield, given yields up to each date.",
            *(partial(Plots(fit).volatility, months) for months in ends),
        ),
        page.figure(
            "The bands come from simulated scenarios. They take the parameters as known, and "
            "leave out pricing errors.",
            *(partial(outlook.plot, months) for months in ends),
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
    body += [*_findings(fit), "<h2>Checks</h2>", _checks(fit), shown.pop(ERRORS)]
    if summary.remarks:
        body.append("<h3>Remarks</h3>" + html_list(summary.remarks))
    body += [*_diagnostics(fit), "<h2>The estimates</h2>", html_facts(summary.facts)]
    body += ["<details><summary>The parameters and modes</summary>", *shown.values(), "</details>"]
    page.write(path, summary.title, body)
