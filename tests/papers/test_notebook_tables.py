"""Two of the papers' notebooks, run on the closest public data, against the manual's rows.

`python -m tests.papers.test_notebook_tables [NOTEBOOK]` writes those rows.
"""

import os
import re
import sys
from functools import cache
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from tests.test_manual import ROOT, code_of

PAGE = ROOT / "docs" / "replication.md"
FILES = {
    "creal-wu": {"FILE": "panels/us_liu_wu.csv"},
    "collin-dufresne-goldstein-jones": {
        "FILE": "layouts/gsw_daily_parameters.xlsx",
        "IMPLIED": "options/us_short_rate_volatility.csv",
    },
}
CREAL_WU, CGJ = (pytest.mark.xdist_group(f"{name} on its data") for name in FILES)
pytestmark = pytest.mark.slow


@cache
def run(notebook, folder):
    """Its variables at the end."""
    matplotlib.use("agg")
    names = {}
    for cell in code_of(ROOT / "notebooks" / f"{notebook}.ipynb"):
        for name, file in FILES[notebook].items():
            cell = cell.replace(f"{name} = None", f"{name} = {str(folder / file)!r}")
        exec(compile(cell, notebook, "exec"), names)
        pyplot.close("all")
    return names


def block(notebook):
    return re.compile(rf"(?<=<!-- {notebook} -->\n).*?(?=<!-- end -->)", re.DOTALL)


def written(compared):
    lines = []
    for title, table in compared.items():
        lines += [f"### {title}", "", "| | published | here | agrees |", "|---|---|---|---|"]
        for label, (published, here, _, agrees) in table.iterrows():
            values = (f"{value:.4g}".replace("-", "−") for value in (published, here))
            label = f"`{label}`" if "[" in label or label == "delta0" else label
            lines.append(f"| {label} | {' | '.join(values)} | {'yes' if agrees else 'no'} |")
        lines.append("")
    return "\n".join(["", *lines, ""])


@pytest.mark.parametrize(
    "notebook", [pytest.param(n, marks=m) for n, m in zip(FILES, (CREAL_WU, CGJ), strict=True)]
)
def test_each_number_has_its_row_and_those_said_to_agree_do(notebook, reference_data):
    def rows(text):
        cells = (
            line.split(" | ") for line in text.splitlines() if line.endswith(("yes |", "no |"))
        )
        return [((label, published), verdict == "yes |") for label, published, _, verdict in cells]

    stated = rows(block(notebook).search(PAGE.read_text("utf-8"))[0])
    now = rows(written(run(notebook, reference_data)["compared"]))
    assert [row for row, _ in stated] == [row for row, _ in now]
    assert sum(agrees for _, agrees in stated) > len(stated) / 3
    assert [row for (row, said), (_, is_so) in zip(stated, now, strict=True) if said > is_so] == []


@CREAL_WU
def test_noise_in_the_shortest_yield_gives_creal_and_wu_s_ranking(reference_data):
    names = run("creal-wu", reference_data)
    table = names["with_noise"]
    lead = table.loc["φ > φ² > ψ: U1(4)"] - table.loc["ψ > φ > φ²: U1(4)"]
    assert lead[0] < 0 < lead[30]
    assert table.loc["fastest Q root"].is_monotonic_decreasing
    for name, published in (("below", "table_4_left"), ("above", "table_4_right")):
        start = names["published_start"](fit := names[name], names[published])
        climbed = names["atsm"].fit(fit.model, fit.panel, init=start)
        assert climbed.loglik == pytest.approx(fit.loglik, abs=0.02)


@CGJ
def test_only_unspanned_volatility_follows_egarch(reference_data):
    names = run("collin-dufresne-goldstein-jones", reference_data)
    ours = names["compared"]["Table 7: correlations, 1988 to 2001"]["here"]
    ours = ours.filter(like="EGARCH and volatility")
    unspanned = ours.index.str.endswith("USV")
    assert ours[unspanned].min() > 0.5 > ours[~unspanned].max()


if __name__ == "__main__":
    for notebook in sys.argv[1:] or FILES:
        names = run(notebook, Path(os.environ["ATSMJAX_REFERENCE_DATA"]))
        text = written(names["compared"])
        PAGE.write_text(block(notebook).sub(text, PAGE.read_text("utf-8"), count=1), "utf-8")
        print(names.get("with_noise", ""))
