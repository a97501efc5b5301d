"""`--out` replaces earlier results as a whole, and nothing else."""

import csv
import io
import os
import signal
from pathlib import Path

import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.cli import folder, output
from atsmjax.cli.folder import CURVES, FIT, POSTERIOR, SUITE
from atsmjax.cli.tables import tidy_csv
from atsmjax.results.storage.files import write_atomically
from tests.support import stored


def held(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


def write(path, kind, text, *more, fit="jsz"):
    folder.prepare(path, kind)
    with folder.replacing(path, kind):
        for name in (*kind.names, *more):
            if name == "fit.atsm":
                stored(fit).save(path / name)
            else:
                write_atomically(path / name, text)


def test_another_model_s_tables_go_and_the_user_s_files_stay(tmp_path):
    write(tmp_path, FIT, "shadow", "indicators.csv", fit="shadow")
    mine = {"notes.txt": b"mine", "breakeven.csv": b"mine", "weights.csv": b"mine"}
    for name, content in mine.items():
        (tmp_path / name).write_bytes(content)
    write(tmp_path, FIT, "jsz")
    assert set(held(tmp_path)) == {*FIT.names, *mine}
    assert held(tmp_path).items() >= (mine | {"fitted.csv": b"jsz"}).items()

    with pytest.raises(atsm.InputError, match=r"weights\.csv would be overwritten"):
        folder.prepare(tmp_path, SUITE)
    (tmp_path / "weights.csv").unlink()
    write(tmp_path, SUITE, "suite")
    assert set(held(tmp_path)) == {*SUITE.names, "notes.txt", "breakeven.csv"}


def test_a_fit_saved_by_hand_and_a_posterior_stay(tmp_path, caplog):
    stored("acm").save(tmp_path / "fit.atsm")
    write(tmp_path, SUITE, "suite")
    write(tmp_path, POSTERIOR, "posterior")
    assert set(held(tmp_path)) == {"fit.atsm", *SUITE.names, *POSTERIOR.names}
    assert "earlier" not in caplog.text
    write(tmp_path, FIT, "jsz")
    assert set(held(tmp_path)) == {*FIT.names, *POSTERIOR.names}
    assert "files of an earlier `atsmjax sample`" in caplog.text


def test_a_user_s_file_in_the_way_of_a_further_table_costs_nothing(tmp_path):
    write(tmp_path, FIT, "jsz")
    (tmp_path / "indicators.csv").write_text("my macro series")
    before = held(tmp_path)
    with pytest.raises(atsm.InputError, match=r"indicators\.csv would be overwritten"):
        write(tmp_path, FIT, "shadow", "indicators.csv", fit="shadow")
    assert held(tmp_path).items() > before.items()
    assert atsm.load(tmp_path / "unfinished.atsm").model.name == "shadow"


def test_output_sent_to_the_same_file_is_no_obstacle(tmp_path):
    (tmp_path / "zeros.csv").touch()
    folder.prepare(tmp_path, CURVES)
    (tmp_path / "zeros.csv").write_text("date,12\n")
    with folder.replacing(tmp_path, CURVES):
        write_atomically(tmp_path / "zeros.csv", "date,12\n")
    assert held(tmp_path) == {"zeros.csv": b"date,12\n"}


@pytest.mark.parametrize("step", range(2 * len(CURVES.names)))
def test_no_moment_mixes_two_runs_and_a_failure_restores_the_first(tmp_path, monkeypatch, step):
    write(tmp_path, CURVES, "old")
    before, replace, seen = held(tmp_path), Path.replace, []

    def failing(source, target):
        seen.append({text for name, text in held(tmp_path).items() if name in CURVES.names})
        if len(seen) == step + 1:
            raise PermissionError(13, "In use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(atsm.InputError, match="In use"):
        write(tmp_path, CURVES, "new")
    assert max(map(len, seen)) == 1
    assert held(tmp_path) == before


def test_ctrl_c_waits_for_the_last_file(tmp_path, monkeypatch):
    write(tmp_path, CURVES, "old")
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGINT))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write(tmp_path, CURVES, "new")
    finally:
        signal.signal(signal.SIGINT, usual)
    assert held(tmp_path) == dict.fromkeys(CURVES.names, b"new")


@pytest.mark.parametrize("earlier", [False, True])
def test_a_failed_table_loses_neither_the_estimates_nor_earlier_results(
    tmp_path, monkeypatch, earlier
):
    if earlier:
        write(tmp_path, FIT, "acm", fit="acm")
    before = held(tmp_path)
    monkeypatch.setattr(atsm.Fit, "summary", lambda *_: "")
    monkeypatch.setattr(atsm.Fit, "fitted", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        output.deliver(stored("jsz"), "hac", as_object=False, folder=tmp_path)
    [(name, _)] = held(tmp_path).items() - before.items()
    assert name == ("unfinished.atsm" if earlier else "fit.atsm")
    assert atsm.load(tmp_path / name).loglik == stored("jsz").loglik


def test_text_never_reaches_a_spreadsheet_as_a_formula():
    names = ["=1+1", "@SUM(1,2)", "+A1", " -A1", "-1.5", "a=b"]
    index = pd.MultiIndex.from_product([[pd.Timestamp("2024-01-31")], names], names=["date", "=i"])
    frame = pd.DataFrame({"=c": names, "kind": pd.Categorical(names), 12: -0.5}, index)
    head, *rows = csv.reader(io.StringIO(tidy_csv(frame)))
    assert head == ["date", "'=i", "'=c", "kind", "12"]
    shown = ["'=1+1", "'@SUM(1,2)", "'+A1", "' -A1", "-1.5", "a=b"]
    assert rows == [["2024-01-31", name, name, name, "-0.5"] for name in shown]
    assert frame["=c"].tolist() == names
