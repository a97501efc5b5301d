"""One page on the term premium, for readers who did not estimate it."""

import os
from functools import partial
from html import escape

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from atsmjax.data.maturities import abbreviated
from atsmjax.data.panel import as_dates
from atsmjax.results.checks import reliability
from atsmjax.results.render import page
from atsmjax.results.render.plot_style import COLOURS, INK, draw_band, draw_line, finish, spell
from atsmjax.results.render.text import html_facts, html_failures, html_list
from atsmjax.results.reports.summary import span
from atsmjax.results.suite import latest_date
from atsmjax.results.suite.latest_date import LEVEL, as_text, headline
from atsmjax.results.suite.members import DESCRIPTIONS
from atsmjax.results.suite.pool import Pool
from atsmjax.results.tables import delta_method

_NEGLIGIBLE = 1.5  # basis points of pricing error, which a sentence does not mention


def _series(pool: Pool, values: np.ndarray) -> pd.Series:
    return pd.Series(values[:, headline(pool)], pool.panel.dates)


def _maturity(pool: Pool) -> str:
    return spell(pool.recipe.maturities[headline(pool)])


def history(pool: Pool, column: int, ax: Axes) -> Axes:
    premium = pd.Series(100 * pool.premium[:, column], pool.panel.dates)
    half = delta_method.half_width(pool.variance, LEVEL)[:, column]
    ax.axhline(0, color="#888888", linewidth=0.7)
    draw_line(ax, premium, 0, "estimate")
    draw_band(ax, premium - half, premium + half, f"{LEVEL:.0%} band")
    return finish(ax, f"The {spell(pool.recipe.maturities[column])} term premium", "percent")


def _members(pool: Pool, ax: Axes) -> Axes:
    for rank, (name, one) in enumerate(pool.members.items()):
        premium = _series(pool, 100 * (one.yields - one.expected))
        draw_line(ax, premium, rank, name).set_linewidth(0.9)
    premium = _series(pool, 100 * pool.premium)
    ax.plot(premium.index, premium.to_numpy(), color=INK, linewidth=1.6, label="estimate")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.35 * (high - low))  # room for the legend
    finish(ax, f"The {_maturity(pool)} premium by model", "percent")
    ax.legend(fontsize="x-small", ncols=3, loc="upper right", frameon=False, columnspacing=0.8)
    return ax


def _path(table: pd.DataFrame, surveys: list[tuple[int, int, float]], ax: Axes) -> Axes:
    own = table.iloc[:, 2:]
    draw_band(ax, own.min(axis=1), own.max(axis=1), "range of the models", 0.15)
    draw_line(ax, table["expected"], 0, "expected")
    draw_line(ax, table["forward"], 1, "forward rate")
    for rank, (first, last, value) in enumerate(surveys):
        days, name = as_dates(np.array([first, (first + last) // 2, last])), "_" * rank + "surveys"
        ax.plot(days, [value] * 3, "o-", color=INK, markevery=[1], ms=3, lw=0.8, label=name)
    return finish(ax, "The short rate ahead", "percent")


def _bars(table: pd.DataFrame, title: str, ax: Axes) -> Axes:
    places, first = np.arange(len(table)), table["expectations"]
    stacked = np.where(first * table["premium"] > 0, first, 0)
    ax.axhline(0, color="#888888", linewidth=0.7)
    ax.bar(places, first, color=COLOURS[4], label="expectations")
    ax.bar(places, table["premium"], bottom=stacked, color=COLOURS[0], label="premium")
    ax.plot(places, table["yield"].to_numpy(), "o", color=INK, markersize=4, label="yield")
    ax.use_sticky_edges = False
    ax.margins(y=0.08)
    ax.set_xticks(places, table.index, fontsize="small")
    ax.set_title(title, loc="left", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.45, -0.13),
        ncols=3,
        frameon=False,
        fontsize="small",
        columnspacing=0.7,
        handlelength=1,
        handletextpad=0.4,
    )
    return ax


def _opening(pool: Pool) -> list[str]:
    table, name = latest_date.latest(pool), _maturity(pool)
    now, date = table.iloc[headline(pool)], pool.panel.dates[-1]
    names = {"expected": "expected short rate", "lower": "band from", "upper": "to"}
    return [
        f"<h1>The term premium on {date.day} {date:%B %Y}</h1>",
        html_failures(tuple(reliability.failures(pool.checks))),
        f'<p class="lead">The {name} term premium is <b>{now["premium"]:z.2f}%</b>, with a '
        f"{LEVEL:.0%} band from {now['lower']:z.2f}% to {now['upper']:z.2f}%.</p>",
        f"<p>The short rate is expected to average {now['expected']:z.2f}% over the life of that "
        "bond. The term premium is the rest of its yield: what investors are paid for lending "
        "long, and not rolling over short loans. It cannot be observed, so this is a weighted "
        f"average of {len(pool.members)} models.</p>",
        page.adaptive(
            "The band holds both the uncertainty within each model and their disagreement.",
            partial(history, pool, headline(pool)),
        ),
        "<h3>The curve, in percent</h3>" + page.table(as_text(table).rename(columns=names)),
    ]


def _moves(pool: Pool) -> list[str]:
    sentences, cards = [], []
    for over, table in latest_date.changes(pool).groupby("over", sort=False):
        since, table = table["since"].iloc[0], table.drop(columns="since")
        table.index = pd.Index(map(abbreviated, pool.recipe.maturities), name="")
        now = table.iloc[headline(pool)]
        rest = f", and {now['unexplained']:+.0f} that the models do not explain"
        sentences.append(
            f"Over the last {over} the {_maturity(pool)} yield "
            f"{'fell' if now['yield'] < 0 else 'rose'} by {abs(now['yield']):.0f} basis points: "
            f"{now['expectations']:+z.0f} from expectations, {now['premium']:+z.0f} from the "
            f"premium{rest * bool(abs(now['unexplained']) > _NEGLIGIBLE)}."
        )
        title = f"Since {since.day} {since:%b %Y}"
        text = as_text(table, 0).rename(
            columns={"expectations": "expected", "unexplained": "other"}
        )
        cards.append(f"<div>{page.small(partial(_bars, table, title))}{page.table(text)}</div>")
    note = (
        '<p class="note">Changes are in basis points, which are hundredths of a percentage point. '
        '"Other" is the change in the gap between the yield and the models\' fit to it.</p>'
    )
    body = [html_list(tuple(sentences)), f'<div class="cards">{"".join(cards)}</div>', note]
    return ["<h2>What moved yields</h2>", *body] if cards else []


def _outlook(pool: Pool) -> list[str]:
    surveys = latest_date.latest_surveys(pool)
    caption = (
        "A forward rate is the rate that can be locked in today for a later date. It is the "
        "expected rate plus a premium."
    ) + " Each survey forecast is drawn over the period that it averages." * bool(surveys)
    draw = partial(_path, latest_date.policy_path(pool), surveys)
    return ["<h2>The expected path of policy</h2>", page.adaptive(caption, draw)]


def _behind(pool: Pool) -> list[str]:
    table = as_text(latest_date.by_member(pool)).rename(columns={"stderr": "standard error"})
    verdicts = {
        name: f"{DESCRIPTIONS[name]} "
        + (f"FAILED: {one.fault}" if one.fault else "It passes every check.")
        for name, one in pool.members.items()
    } | {name: f"Left out. {fault}" for name, fault in pool.left_out.items()}
    overall = [f"{'Passed' if c.passed else 'FAILED'}: {c.finding}" for c in pool.checks]
    data = f"Estimated on {span(pool.sample)}. Anchors: {latest_date.anchors(pool)}."
    return [
        "<h2>The models side by side</h2>",
        page.adaptive(
            "The models differ mainly in where they expect rates to settle.",
            partial(_members, pool),
        ),
        f"<h3>The latest {_maturity(pool)} premium, in percent</h3>" + page.table(table),
        "<h2>Checks</h2>",
        html_list((*overall, *latest_date.remarks(pool)[len(pool.left_out) :])),
        html_facts(verdicts),
        f'<p class="note">{escape(data)}</p>',
    ]


def write(pool: Pool, path: str | os.PathLike[str]) -> None:
    body = [*_opening(pool), *_moves(pool), *_outlook(pool), *_behind(pool)]
    page.write(path, "Term premium briefing", body)
