"""One page on the term premium, for readers who did not estimate it."""

import os
from functools import partial
from html import escape

import pandas as pd

from atsmjax.data.maturities import abbreviated
from atsmjax.data.window import iso
from atsmjax.errors import quietly
from atsmjax.results import provenance
from atsmjax.results.checks import reliability
from atsmjax.results.moves import changes
from atsmjax.results.moves.split import PARTS
from atsmjax.results.render import page
from atsmjax.results.render.plot_style import spell
from atsmjax.results.render.text import formatted, html_facts, html_failures, html_list, rounded
from atsmjax.results.suite import figures, latest_date, outlook
from atsmjax.results.suite.latest_date import LEVEL, as_text
from atsmjax.results.suite.members import DESCRIPTIONS, PLAIN_NAMES
from atsmjax.results.suite.pool import Heading, Pool
from atsmjax.results.tables.forecast import Forecast

_MOST = 0.8  # of the weight
_DRAWS = 4000  # which gives each probability to within a percentage point or so
_AHEAD = {"3 months": 3, "6 months": 6, "1 year": 12, "2 years": 24, "5 years": 60}
_YEARS = 5  # that the policy chart shows, unless a survey looks further
_STEP = 0.25  # percentage points


def _spelt(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%B %Y}"


def where_the_weight_lies(pool: Pool) -> str:
    weights = pd.Series(pool.weights()).sort_values(ascending=False, kind="stable")
    if len(weights) == 1:
        return f"this is from one model, “{PLAIN_NAMES[weights.index[0]]}”."
    if (heavy := weights[weights > weights.min()]).empty:
        return f"this is an average of {len(weights)} models, with equal weights."
    names = [f"“{PLAIN_NAMES[name]}”" for name in heavy.index]
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    said = f"this is a weighted average of {len(weights)} models."
    said += f" {listed} {'has' if len(heavy) == 1 else 'have'} {heavy.sum():.0%} of the weight"
    return said + (", so the others matter mainly to the band." if heavy.sum() > _MOST else ".")


def _opening(pool: Pool, heading: Heading, column: int) -> list[str]:
    table, name = latest_date.latest(pool), spell(pool.recipe.maturities[column])
    now, date = table.iloc[column], _spelt(pool.panel.dates[-1])
    files = ", ".join(provenance.input_names(pool.provenance))
    source = heading.source or files
    about = [heading.market, heading.title and date, source and f"Source: {source}"]
    shown = table.map(lambda value: round(value, 2))  # so that each row adds up as it is read
    table.insert(3, "other", shown["yield"] - shown["expected"] - shown["premium"])
    names = {"expected": "expected short rate", "lower": "premium from", "upper": "to"}
    return [
        f"<h1>{escape(heading.title or f'The term premium on {date}')}</h1>",
        f"<p>{escape(' · '.join(filter(None, about)))}</p>",
        html_failures(tuple(reliability.failures(pool.checks))),
        f'<p class="lead">The {name} term premium is <b>{now["premium"]:z.2f}%</b>, with a '
        f"{LEVEL:.0%} band from {now['lower']:z.2f}% to {now['upper']:z.2f}%.</p>",
        f"<p>The short rate is expected to average {now['expected']:z.2f}% over the life of that "
        "bond. The term premium is the rest of its yield: what investors are paid for lending "
        "long, and not rolling over short loans. It cannot be observed, so "
        f"{where_the_weight_lies(pool)}</p>",
        page.adaptive(
            "The band holds both the uncertainty within each model and their disagreement.",
            partial(figures.history, pool, column),
        ),
        "<h3>The curve, in percent</h3>" + page.table(as_text(table).rename(columns=names)),
        '<p class="note">The yield is the sum of the expected short rate, the premium and '
        "“other”, which is what the models' fit misses.</p>",
    ]


def _moves(pool: Pool, column: int) -> list[str]:
    sentences, cards, name = [], [], spell(pool.recipe.maturities[column])
    recent = changes.recent(latest_date.account(pool), len(pool.panel.days) - 1)
    for over, exact in recent.groupby("over", sort=False):
        since, exact = exact["since"].iloc[0], exact.drop(columns="since")
        exact.index = pd.Index(map(abbreviated, pool.recipe.maturities), name="")
        now = rounded(exact, PARTS, 0).iloc[column]
        size = f"{abs(now['yield']):.0f} basis point{'s' * bool(abs(now['yield']) != 1)}"
        move = f"{'fell' if now['yield'] < 0 else 'rose'} by {size}"
        rest = f", and {now['unexplained']:+.0f} that the models do not explain"
        sentences.append(
            f"Over the last {over} the {name} yield {move if now['yield'] else 'did not change'}: "
            f"{now['expectations']:+z.0f} from expectations, {now['premium']:+z.0f} from the "
            f"premium{rest * bool(now['unexplained'])}."
        )
        text = changes.as_text(exact).rename(
            columns={"expectations": "expected", "unexplained": "other"}
        )
        figure = page.small(partial(figures.bars, exact, f"Since {since.day} {since:%b %Y}"))
        cards.append(f"<div><h3>Over the {over}</h3>{figure}{page.table(text)}</div>")
    note = (
        '<p class="note">Changes are in basis points, which are hundredths of a percentage point. '
        "“Other” is the change in the gap between the yield and the models' fit to it.</p>"
    )
    body = [html_list(tuple(sentences)), f'<div class="cards">{"".join(cards)}</div>', note]
    return ["<h2>What moved yields</h2>", *body] if cards else []


def _chances(forecast: Forecast, per_year: int, today: float) -> pd.DataFrame:
    months = float(forecast.mean.columns[0])
    columns = {
        "expected": forecast.mean.iloc[:, 0],
        "from": forecast.lower.iloc[:, 0],
        "to": forecast.upper.iloc[:, 0],
        f"above {today + _STEP:z.2f}%": forecast.probability(months, above=today + _STEP),
        f"below {today - _STEP:z.2f}%": forecast.probability(months, below=today - _STEP),
    }
    rows = {
        name: ahead * per_year // 12 - 1
        for name, ahead in _AHEAD.items()
        if ahead * per_year % 12 == 0 and ahead * per_year // 12 <= len(forecast.mean)
    }
    table = (
        pd.DataFrame(columns).iloc[list(rows.values())].set_axis(pd.Index(list(rows), name="in"))
    )
    return formatted(table, **dict(zip(columns, ["z.2f"] * 3 + [".0%"] * 2, strict=True)))


def _outlook(pool: Pool) -> list[str]:
    surveys, periods = latest_date.latest_surveys(pool), latest_date.path_periods(pool)
    per_year = pool.sample.periods_per_year
    if all(last < pool.panel.days[-1] + _YEARS * 366 for _, last, _ in surveys):
        periods = min(periods, _YEARS * per_year)
    with quietly():
        forecast = outlook.forecast(pool, periods, (12 / per_year,), LEVEL, _DRAWS, 0, past=0)
    today = round(outlook.today(forecast), 2)
    caption = (
        "The shades hold the short rate with the probabilities shown. They allow for new shocks, "
        "and for doubt about the model and its parameters. A forward rate is the rate that can be "
        "locked in today for a later date. It is the expected rate plus a premium. Most of the "
        "models put no floor under rates."
    ) + " Each survey forecast is drawn over the period that it averages." * bool(surveys)
    draw = partial(figures.policy, forecast, latest_date.forward_rates(pool, periods), surveys)
    return [
        "<h2>The expected path of policy</h2>",
        page.adaptive(caption, draw),
        "<h3>The short rate, in percent, and its chances</h3>"
        + page.table(_chances(forecast, per_year, today)),
        f'<p class="note">The models put the short rate at {today:z.2f}% today. The range holds it '
        f"with a probability of {LEVEL:.0%}. The last two columns are the chances that it is over "
        "a quarter of a point higher, or lower, than today.</p>",
    ]


def _behind(pool: Pool, column: int) -> list[str]:
    table = latest_date.by_member(pool, column).rename(index=PLAIN_NAMES)
    weights = pd.DataFrame([[1.0, *table["weight"]]]).rename(columns=str)
    table["weight"] = rounded(weights, list(weights), 3).to_numpy()[0, 1:]
    text = formatted(table, weight=".1%", premium="z.2f", stderr=".2f")
    verdicts = {
        name: f"FAILED: {pool.faults[name]}" if name in pool.faults else "It passes every check."
        for name in pool.current
    } | {name: f"Left out. {fault}" for name, fault in pool.left_out.items()}
    overall = [f"{'Passed' if c.passed else 'FAILED'}: {c.finding}" for c in pool.checks]
    sample = pool.sample
    data = (
        f"Estimated on {len(sample.days)} {sample.frequency} dates, from {iso(sample.days[0])} to "
        f"{iso(sample.days[-1])}. Anchors: {latest_date.anchors(pool)}."
    )
    return [
        "<h2>The models side by side</h2>",
        page.adaptive(
            "The models differ mainly in where they expect rates to settle."
            + " An anchored one also follows surveys or a stated belief." * bool(sample.variables),
            partial(figures.members, pool, column),
        ),
        f"<h3>The latest {spell(pool.recipe.maturities[column])} premium, in percent</h3>"
        + page.table(text.rename(columns={"stderr": "standard error"})),
        "<h2>Checks</h2>",
        html_list((*overall, *latest_date.remarks(pool)[len(pool.left_out) :])),
        html_facts(
            {PLAIN_NAMES[k]: f"{DESCRIPTIONS[k]} {said} ({k})" for k, said in verdicts.items()}
        ),
        f'<p class="note">{escape(data)}</p>',
    ]


def write(pool: Pool, path: str | os.PathLike[str], heading: Heading) -> None:
    heading = pool.heading.overruled_by(heading)
    column = latest_date.headline(pool, heading.maturity)
    body = [
        *_opening(pool, heading, column),
        *_moves(pool, column),
        *_outlook(pool),
        *_behind(pool, column),
    ]
    title = ": ".join(filter(None, [heading.title or "Term premium briefing", heading.market]))
    page.write(path, title, body)
