"""Random panels, written in random layouts by code that shares nothing with the reader."""

import csv
import io
import itertools

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from atsmjax.data.read import read_yields
from atsmjax.data.reader.prices import read_price_index

DATES = [
    lambda date: f"{date:%Y-%m-%d}",
    lambda date: f"{date:%Y%m%d}",
    lambda date: f"{date:%Y%m}",
    lambda date: f"{date:%Y-%m}",
    lambda date: f"{date:%YM%m}",
    lambda date: f"{date:%d/%m/%Y}",
    lambda date: f"{date:%d.%m.%Y}",
    lambda date: f"{date.month}/{date.day}/{date:%y}",
    lambda date: f"{date:%d %b %Y}",
    lambda date: f"{date:%B %d, %Y}",
    lambda date: f"{date:%b-%y}",
    lambda date: f"{date:%Y-%m-%dT00:00:00Z}",
    lambda date: str((date - pd.Timestamp("1899-12-30")).days),
]
HEADINGS = [
    str,
    lambda months: f"{months} m",
    lambda months: f"y{months}",
    lambda months: f"{months / 12:.4g}",
    lambda months: f"{months}M" if months % 12 else f"{months // 12}Y",
    lambda months: f"{months} Mo" if months % 12 else f"{months // 12} Yr",
    lambda months: f"Yield at {months}-month maturity",
    lambda months: f"Yield.{months}M.DQ",
    lambda months: f"X{months}.Mo" if months % 12 else f"X{months // 12}.Yr",
    lambda months: f"{months} måneder" if months % 12 else f"{months // 12} år",
    lambda months: f"{months} kk" if months % 12 else f"{months // 12} vuotta",
]
# Headings that are bare numbers, each with the title of its column in a long table.
DAYS = {"Days to maturity": 365, "Maturity (business days)": 252, "Term in days": 360}
TICKERS = {"US{}T=RR": 2, "DE{}T=RR": 1, "USGG{} Index": 2, "{} swap rate": 2, "{} benchmark": 2}
TICKERS |= {"Yield to maturity {}": 2, "SONIA OIS {}": 1, "USOSFR{} Curncy": 1, "€STR swap {}": 1}
ON_360 = ("USOSFR{} Curncy", "€STR swap {}")


@st.composite
def panels(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    months = sorted({3, 120} | draw(st.sets(st.sampled_from([1, 6, 12, 18, 24, 60, 84, 360]))))
    step = draw(st.sampled_from(["ME", "QE"]))
    first = f"{draw(st.integers(1970, 2010))}-{draw(st.integers(1, 12)):02d}"
    dates = pd.date_range(first, periods=draw(st.integers(5, 30)), freq=step, name="date", unit="s")
    level = rng.uniform(-0.5, 12) + np.cumsum(rng.normal(0, 0.03, (len(dates), 1)), axis=0)
    values = (level + np.linspace(0, 2.5, len(months))).round(4)
    values[1:-1][rng.random(values[1:-1].shape) < 0.08] = np.nan
    return pd.DataFrame(values, dates, pd.Index(months, name="maturity"))


def quote(frame, draw):
    """Return the numbers to write, their headings, the heading of those, and any options."""
    kind = draw(st.sampled_from(["yields"] * 3 + ["days", "prices", "with real"]))
    months = frame.columns.to_numpy()
    headings = list(map(draw(st.sampled_from(HEADINGS)), months))
    if kind == "days":
        title = draw(st.sampled_from(list(DAYS)))
        return frame, [str(round(m * DAYS[title] / 12)) for m in months], title, {}
    if kind == "prices":
        face = draw(st.sampled_from([1, 100]))
        return face * np.exp(-frame * months / 1200), headings, "Tenor", {"kind": "price"}
    if kind == "with real":
        real = draw(st.sampled_from(["TIPSY10", "Real 5y", "7y indexed"]))
        headings = [f"{m}M" for m in months]
        return frame.assign(real=frame[120] - 2), [*headings, real], "Tenor", {}
    return frame, headings, "Tenor", {}


def lay_out(frame, draw, comma, spaced):
    frame, headings, key, options = quote(frame, draw)
    dates = list(map(draw(st.sampled_from(DATES)), frame.index))
    if frame.index.freqstr.startswith("Q") and draw(st.booleans()):
        dates = [f"{date.year}Q{date.quarter}" for date in frame.index]
    mark = draw(st.sampled_from(["NA", ".", "ND", "-", "#N/A", "-999.99", *[""] * (not spaced)]))
    number = draw(st.sampled_from(["{:.4f}", "{:.4f}%", "{:+.6e}", "decimal"]))
    number = "{:.17g}" if options else number

    def cell(value):
        if np.isnan(value):
            return mark
        text = f"{value / 100:.6f}" if number == "decimal" else number.format(value)
        return text.replace(".", ",") if comma else text

    cells = [[cell(value) for value in row] for row in frame.to_numpy()]
    layout = draw(st.sampled_from(["wide", "long"] + ["pairs"] * (not spaced)))
    above = [[key]] * (key != "Tenor" and layout != "long")
    if layout == "pairs":  # each series skips its missing dates, so the rows do not line up
        series = [
            [["Date", heading, ""]]
            + [[d, row[j], ""] for d, row in zip(dates, cells, strict=True) if row[j] != mark]
            for j, heading in enumerate(headings)
        ]
        lines = itertools.zip_longest(*series, fillvalue=["", "", ""])
        return above + [list(itertools.chain(*line)) for line in lines], options, True
    if layout == "wide":
        header = ["Date", *headings]
        rows = [[date, *row] for date, row in zip(dates, cells, strict=True)]
    else:
        header = ["Date", key, "Value"]
        rows = [[d, h, cells[i][j]] for i, d in enumerate(dates) for j, h in enumerate(headings)]
    random = draw(st.randoms(use_true_random=True))
    order = random.sample(range(len(header)), len(header))
    random.shuffle(rows)
    rows = [[row[column] for column in order] for row in [header, *rows]]
    if not spaced and draw(st.booleans()):
        rows[0] += ["", "Notes"]
        rows[1] += ["", "10 year bond reopened", "2.5"]
    if draw(st.booleans()):
        rows.insert(random.randrange(len(rows)), [])
    title = [["Taux d'intérêt"], ["Downloaded", "2024-05-06"], []][: draw(st.integers(0, 3))]
    foot = [[], ["Source: a central bank"]] * draw(st.booleans())
    return title + above + rows + foot, options, False


@settings(max_examples=200, deadline=None, derandomize=True)
@given(panels(), st.sampled_from([",", ";", "\t", "|", " ", "xlsx"]), st.data())
def test_any_layout_gives_the_same_panel(tmp_path_factory, frame, separator, data):
    draw = data.draw
    rows, options, paired = lay_out(frame, draw, draw(st.booleans()), separator == " ")
    path = tmp_path_factory.getbasetemp() / "round-trip"
    if separator == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        text = io.StringIO()
        ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
        csv.writer(text, delimiter=separator, lineterminator=ending).writerows(rows)
        encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
        path.write_bytes(text.getvalue().encode(encoding))
    result = pd.DataFrame(read_yields(path, **options).to_frame())
    expected = frame.dropna(how="all") if paired else frame
    pd.testing.assert_frame_equal(result, expected, check_freq=False, rtol=0, atol=1e-10)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(panels(), st.sampled_from(list(TICKERS)))
def test_tickers_and_swap_rates_come_back_as_zero_coupon_yields(frame, ticker):
    flat = frame.ffill().apply(lambda row: row * 0 + row[120], axis=1)
    coupons = TICKERS[ticker]
    flat = flat[[m for m in flat if m % (12 / coupons) == 0]]
    names = [ticker.format(f"{m}M" if m % 12 else f"{m // 12}Y") for m in flat]
    par = 100 * coupons * np.expm1(flat / 100 / coupons)
    par *= 360 / 365.25 if ticker in ON_360 else 1
    result = pd.DataFrame(read_yields(par.set_axis(names, axis=1), units="percent").to_frame())
    pd.testing.assert_frame_equal(result, flat, check_freq=False, rtol=0, atol=1e-10)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(3, 8), st.integers(0, 6))
def test_any_layout_gives_the_same_price_index(tmp_path_factory, seed, years, layout):
    months = pd.period_range("2001-01", periods=12 * years, freq="M")
    rises = np.random.default_rng(seed).normal(0.002, 0.003, len(months))
    levels = pd.Series((150 * np.exp(rises.cumsum())).round(2), months, name="index")
    table = pd.DataFrame(
        levels.to_numpy().reshape(-1, 12), months.year[::12], months.strftime("%b")[:12]
    )
    coarser = [levels.groupby(months.strftime(form)).mean() for form in ("%Y", "%Y Q%q")]
    monthly = levels.set_axis(months.strftime("%Y %b").str.upper())
    coded = {"Year": months.year, "Period": months.strftime("M%m"), "Value": levels.to_numpy()}
    text = [
        "Title,All items\n" + pd.concat([*coarser, monthly]).to_csv(header=False),
        table.assign(Annual=table.mean(axis=1)).to_csv(index_label="Year"),
        table.T.to_csv(index_label="Month"),
        pd.DataFrame({"rate": 100 * levels.pct_change(12), "level": levels}).to_csv(),
        levels.set_axis(months.strftime("01/%m/%Y")).to_csv(),
        levels.set_axis(months.strftime("%m/01/%Y")).to_csv(),
        pd.DataFrame(coded).to_csv(index=False) + "2001,M13,150.5\n",
    ][layout]
    (path := tmp_path_factory.getbasetemp() / "index.csv").write_text(text)
    found = read_price_index(path)
    assert found.tolist() == levels.tolist()
    assert found.index.tolist() == months.asi8.tolist()
