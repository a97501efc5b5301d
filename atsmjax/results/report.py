"""One HTML page of figures and tables. It has no script, and loads nothing."""

import base64
import io
import os
from collections.abc import Callable
from functools import partial
from html import escape
from importlib import metadata, resources

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atsmjax.errors import ModelError
from atsmjax.models.contract.capabilities import Indicators, offered
from atsmjax.results import checks, dynamics, tables
from atsmjax.results.core import Core
from atsmjax.results.drawing import nearest
from atsmjax.results.files import write_atomically
from atsmjax.results.plots import Plots
from atsmjax.results.summary import span, summarise
from atsmjax.results.text import html_facts, html_failures, html_list, html_table

_STYLE = {"font.size": 9, "axes.titlesize": 10, "axes.titley": 1.0, "svg.hashsalt": "atsmjax"}
# A layout engine would draw each figure twice more, so the margins are fixed.
_MARGINS = {"left": 0.085, "right": 0.985, "top": 0.91, "bottom": 0.155, "wspace": 0.22}
_FORECAST_YEARS = 2


def _figure(caption: str, *panels: Callable[..., Axes]) -> str:
    """Panels side by side. One that this fit cannot support gives way to the reason."""
    buffer, titles, reasons = io.BytesIO(), [], []
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(8, 2.9))
        row = figure.subplots(1, len(panels), squeeze=False, gridspec_kw=_MARGINS)[0]
        for draw, ax in zip(panels, row, strict=True):
            try:
                titles.append(draw(ax=ax).get_title("left"))
            except ModelError as error:
                ax.remove()
                reasons.append(f"A figure is left out. {error}")
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    image = f'<img alt="{escape("; ".join(titles))}" src="{source}">' if titles else ""
    words = escape(" ".join([caption, *reasons]))
    return f"<figure>{image}<figcaption>{words}</figcaption></figure>"


def _table(table: pd.DataFrame) -> str:
    return f'<div class="scroll{" short" * (len(table) < 15)}">{html_table(table)}</div>'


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
    labels = [f"{m / 12:g}y" if m % 12 == 0 else f"{m:g}m" for m in fit.maturities]
    return table.map(lambda v: "" if pd.isna(v) else f"{v:.2f}").set_axis(labels, axis=1)


def _findings(fit: Core) -> list[str]:
    ends = nearest(fit.maturities, 3, 120)
    own = offered(fit.model, Indicators)
    outlook = dynamics.forecast(fit, _FORECAST_YEARS * fit.model.periods_per_year, ends, draws=4000)
    return [
        f"<h2>The curve on {fit.panel.dates[-1]:%Y-%m-%d}, in annualised percent</h2>",
        _table(_latest(fit)),
        *([_figure(own.indicator.caption, Plots(fit).indicators)] if own else []),
        _figure(
            "The term premium is the part of the fitted yield that expected short rates do not "
            "explain. It depends on how persistent rates are estimated to be, which is imprecise.",
            Plots(fit).decomposition,
        ),
        _figure(
            "The standard deviation of the next period's yield, given yields up to each date.",
            *(partial(Plots(fit).volatility, months) for months in ends),
        ),
        _figure(
            "The bands come from simulated scenarios. They take the parameters as known, and "
            "leave out pricing errors.",
            *(partial(outlook.plot, months) for months in ends),
        ),
    ]


def _diagnostics(fit: Core) -> list[str]:
    return [
        "<h2>How well the model fits</h2>",
        _figure("Grey shows beside a line where the model misses the data.", Plots(fit).fitted),
        _figure(
            "The data beside samples of the same length simulated from the model. Left: slopes of "
            "changes in long yields on the yield spread, which are 1 if term premia are constant. "
            "Right: the standard deviation of changes in yields.",
            Plots(fit).campbell_shiller,
            Plots(fit).volatility_curve,
        ),
        "<h2>The factors</h2>",
        _figure("Each factor as estimated from yields up to that date.", Plots(fit).factors),
        _figure(
            "What a rise in each factor adds to yields, at the mean state.", Plots(fit).loadings
        ),
    ]


def write(fit: Core, path: str | os.PathLike[str], stderr: str) -> None:
    summary = summarise(fit, stderr)
    body = [f"<h1>{escape(summary.title)}</h1>", f"<p>{escape(span(fit.panel))}</p>"]
    body += ["<h2>Checks</h2>", html_failures(summary.failures), _checks(fit)]
    cautions = fit.update.remarks if fit.update else ()
    body += [f'<p class="warning">{escape(caution)}</p>' for caution in cautions]
    body += [*_findings(fit), *_diagnostics(fit), "<h2>The estimates</h2>"]
    body.append(html_facts(summary.facts))
    if summary.remarks:
        body.append("<h3>Remarks</h3>" + html_list(summary.remarks))
    body += [f"<h3>{escape(name)}</h3>{_table(table)}" for name, table in summary.tables.items()]
    body.append(
        "<footer>Yields are zero-coupon, annualised and continuously compounded. "
        f"Made with atsmjax {metadata.version('atsmjax')}.</footer>"
    )
    style = resources.files("atsmjax.results").joinpath("report.css").read_text(encoding="utf-8")
    head = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(summary.title)}</title><style>\n{style}</style></head><body>",
    ]
    write_atomically(path, "\n".join([*head, *body, "</body></html>\n"]))
