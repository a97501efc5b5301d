import json

import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.cli import output
from atsmjax.estimation import climb
from tests.support import stored

SAMPLE = ["example:mcculloch-kwon", "--maturities", "1,3,6,12,36,60,120", "--start", "1952-01"]
FIT = ["fit", *SAMPLE, "--exact", "1,12,60"]


def test_json_and_files_hold_the_fit(run, tmp_path):
    status, out, _ = run(*FIT, "--model", "A1(3)", "--json", "--out", tmp_path / "new")
    found, fit = json.loads(out), atsm.load(tmp_path / "new" / "fit.atsm")
    assert status == 0
    assert (found["model"], found["method"], found["n_obs"]) == ("A1(3)", "ml", 470)
    assert (found["converged"], found["device"]) == (True, "cpu")
    assert found["maturities"] == [1, 3, 6, 12, 36, 60, 120]
    assert found["loglik"] == found["modes"][0]["loglik"] == fit.loglik
    assert found["params"]["phi_g"] == fit.params.phi_g.tolist()
    assert found["stderr"]["nu_q"] == [None]
    assert "nu_q[0]" in found["at_bound"]
    for name in ("fitted", "term_premium", "volatility"):
        table = pd.read_csv(tmp_path / "new" / f"{name}.csv", index_col="date")
        assert (table.index[0], table.columns[-1]) == ("1952-01-31", "120")
        np.testing.assert_allclose(table, getattr(fit, name)(), atol=1e-9)
    assert fit.loglik == pytest.approx(stored("A1(3)").loglik, abs=1e-6)
    assert "16095.006" in (tmp_path / "new" / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("always::atsmjax.ConvergenceWarning")
def test_no_convergence_is_status_3_with_the_results_written(run, tmp_path, monkeypatch):
    monkeypatch.setattr(climb, "_LAP", 0)
    status, out, err = run(*FIT, "--model", "A0(3)", "--out", tmp_path)
    assert status == 3
    assert "NOT a verified maximum" in out
    assert "Warning: A0(3) did not converge" in err
    assert (tmp_path / "fitted.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "no-such-file.csv"], "no-such-file.csv"),
        ([*FIT, "--model", "A5(3)"], "no model A5(3)"),
        ([*FIT, "--fixed", "nu"], "--fixed takes"),
        ([*FIT, "--out", __file__], "Choose another --out"),
        ([*FIT, "--seed", "-1"], "whole number"),
        ([*FIT, "--particles", "4096"], "uses no particles"),
    ],
)
def test_bad_input_is_status_2_with_a_message(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_models_are_listed(run):
    status, out, _ = run("models")
    assert status == 0
    assert "A1(3)" in out


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    with output.progress_bar("A1(3)", "starts") as update:
        update(3, 12, 16095.0)
    out, err = capsys.readouterr()
    assert out == ""
    assert "3 of 12 starts" in err
