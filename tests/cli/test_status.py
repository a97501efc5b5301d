"""Status 3 marks a result not to trust, in every command that gives one."""

import json

import pandas as pd
import pytest

import atsmjax as atsm
from tests.support import sample, stored


@pytest.mark.slow
@pytest.mark.filterwarnings("always::atsmjax.ReliabilityWarning")
def test_an_unreliable_fit_is_written_and_taints_what_is_made_from_it(run, tmp_path):
    yields = "example:mcculloch-kwon", "--start", "1981-03"
    for command in (
        ["fit", *yields, "--model", "acm", "--out", tmp_path],
        ["forecast", tmp_path],
        ["update", tmp_path, *yields],
    ):
        status, out, err = run(*command, "--json")
        assert (status, json.loads(out)["reliable"]) == (3, False)
        assert "Do not trust this fit of acm" in err
    assert run("forecast", tmp_path)[0] == 3
    atsm.load(tmp_path / "fit.atsm").save(tmp_path / "copy.atsm")
    assert run("compare", tmp_path, tmp_path / "copy.atsm")[0] == 3
    assert (tmp_path / "term_premium.csv").exists()


@pytest.mark.slow
def test_one_new_date_is_enough_for_an_update(run, tmp_path):
    stored("A0(3)").save(tmp_path / "fit.atsm")
    row = sample().to_frame().iloc[-1:].set_axis(pd.to_datetime(["1991-03-28"]))
    row.rename(columns="{}m".format).to_csv(tmp_path / "today.csv", index_label="date")
    status, out, _ = run("update", tmp_path, tmp_path / "today.csv", "--json", "--out", tmp_path)
    assert (status, json.loads(out)["reliable"]) == (0, True)
    table = pd.read_csv(tmp_path / "term_premium.csv", index_col="date")
    assert table.loc["1991-03-28", "120"] == pytest.approx(
        stored("A0(3)").term_premium()[120].iloc[-1]
    )


@pytest.mark.slow
@pytest.mark.parametrize("file", ["uk_boe", "uk_boe_2000_2024", "us_quarterly"])
def test_jsz_is_sound_on_the_panels_with_gaps_and_reports_its_parameters_last(
    run, reference_data, tmp_path, file
):
    path = reference_data / "panels" / f"{file}.csv"
    assert run("fit", path, "--model", "jsz", "--out", tmp_path)[0] == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("<h2>In brief") < page.index("<h2>Checks") < page.index("<details>")
