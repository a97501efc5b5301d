"""A suite's days on the command line: updates, the briefing, the workbook, events and revisions."""

import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.cli.workbook import Sheet, workbook
from tests.results.test_daily import SAID, later_days, small_suite

pytestmark = pytest.mark.xdist_group("daily")
TITLE = '=HYPERLINK("x") <b>&'


@pytest.fixture
def published(run, tmp_path, monkeypatch):
    """A folder that has had two updates, the second with none of the first one's flags."""
    monkeypatch.chdir(tmp_path)
    small_suite().save("old.atsm")
    later_days().to_frame().to_csv("days.csv")
    SAID.to_csv("said.csv", index=False)
    files = "days.csv", "--surveys", "said.csv", "--out", "out"
    heading = "--title", TITLE, "--market", "Ruritania", "--maturity", "5y"
    assert (
        run("update", "old.atsm", *files, "--frequency", "daily", "--end", "2017", *heading)[0] == 0
    )
    assert run("update", "out", *files)[0] == 0
    return atsm.load("out/premium.atsm")


def test_the_second_day_keeps_the_heading_and_gives_tables_that_can_be_handed_over(
    published, run, tmp_path
):
    assert published.estimate.index[-120:].isin(later_days().dates).sum() == len(later_days().days)
    page = (tmp_path / "out" / "briefing.html").read_text("utf-8")
    assert "<h1>=HYPERLINK(&quot;x&quot;) &lt;b&gt;&amp;</h1>" in page
    assert "Ruritania · 15 March 2018 · Source: days.csv, said.csv" in page
    assert f"The 5-year term premium is <b>{published.estimate[60].iloc[-1]:.2f}%" in page
    assert "“Moving trend, anchored” has 99% of the weight" in page
    for card in re.findall(r"<h3>Over the.*?</table>", page, re.DOTALL):
        cells = np.reshape(re.findall(r'right">(-?\d+)</td>', card), (-1, 4)).astype(int)
        np.testing.assert_array_equal(cells[:, 0], cells[:, 1:].sum(1))

    book = openpyxl.load_workbook("out/premium-tables.xlsx")
    assert {path.stem for path in (tmp_path / "out").glob("*.csv")} < set(book.sheetnames)
    assert (book["About"]["A1"].value, book["About"]["A1"].data_type) == (
        f"{TITLE}: Ruritania",
        "s",
    )
    assert "days.csv, SHA-256" in str(list(book["About"].values))
    table = pd.read_excel("out/premium-tables.xlsx", "upper", header=3, engine="openpyxl")
    table = table.set_index("date")
    np.testing.assert_allclose(table, published.upper)
    assert table.index.tolist() == published.upper.index.tolist()
    assert "percent" in book["upper"]["A2"].value

    status, out, _ = run(
        "events", "out", "2017-11-01", "2018-01-31", "--window", "0,1", "--json", "--out", "out"
    )
    expected = published.events(["2017-11-01", "2018-01-31"], 2).total.loc[120, "premium_upper"]
    assert (status, json.loads(out)["total"][-1]["premium_upper"]) == (0, pytest.approx(expected))
    assert len(pd.read_csv("out/events.csv")) == 2 * 6
    assert "It has jsz, afns" in run("events", "out", "2017-11-01", "--model", "acm")[2]
    assert run("events", "out", "2017-11-01", "--window", "three")[0] == 2

    status, out, _ = run("revisions", "old.atsm", "out", "--json", "--out", "revised")
    moved = 100 * (published.estimate[120].iloc[-1] - small_suite().estimate[120].iloc[-1])
    assert (status, json.loads(out)["headline"][-1]["data"]) == (0, pytest.approx(moved))
    assert all(row["revision"] == 0 for row in json.loads(out)["by_date"])

    status, out, _ = run(
        "forecast",
        "out",
        "--horizon",
        "2y",
        "--maturities",
        "3,120",
        "--draws",
        "6000",
        "--above",
        "2",
        "--json",
    )
    chances = published.forecast("2y", [3, 120], draws=6000).probability(3, above=2)
    assert (status, [row[0] for row in json.loads(out)["probability"]]) == (0, chances.tolist())


def test_text_in_a_workbook_stays_text_and_the_same_tables_give_the_same_file(tmp_path):
    texts = ["=1+1", "+1", "http://example.invalid", "{=A1}", "007"]
    early = pd.DatetimeIndex(np.array(["1850-01-31", "1950-01-31"], "datetime64[s]"), name="date")
    sheets = {
        "names": Sheet(pd.DataFrame({"=SUM(A1)": texts}, pd.Index(texts, name="@x")), "=2+2", "=3"),
        "old": Sheet(pd.DataFrame({3: [np.nan, np.inf]}, early), "Before Excel's dates begin."),
    }
    (path := tmp_path / "book.xlsx").write_bytes(content := workbook("=4", sheets, texts, []))
    book = openpyxl.load_workbook(path)
    cells = [cell for sheet in book for row in sheet for cell in row if cell.value is not None]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    assert [cell.value for cell in book["names"]["B"][4:]] == texts
    assert book["old"]["A5"].value == "1850-01-31"
    assert workbook("=4", sheets, texts, []) == content
