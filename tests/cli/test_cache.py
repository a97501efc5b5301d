"""The command as its own process, with its cache of compiled programs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from atsmjax.cli.app import COMMANDS
from atsmjax.cli.hardware import may_use_gpu

PANEL = ["example:mcculloch-kwon", "--maturities", "3,12,60,120", "--start", "1975-01"]
RUNS = {
    "fit": [*PANEL, "--model", "A0(1)", "--json", "--out", "fit"],
    "premium": [*PANEL, "--json"],
    "sample": ["fit", "--chains", "2", "--warmup", "10", "--draws", "15", "--json"],
    "study": ["fit", "--replications", "6", "--checkpoint", "study.npz", "--json"],
    "forecast": ["fit", "--json"],
    "scenarios": ["fit", "--measure", "Q", "--paths", "100", "--json"],
    "update": ["fit", PANEL[0], "--json"],
    "events": ["daily.atsm", "2017-11-01", "--json"],
    "revisions": ["fit", "copy", "--json"],
    "compare": ["fit", "copy", "--json"],
    "curves": PANEL,
    "data": PANEL,
}


def command(folder, *arguments):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    return subprocess.run(
        [sys.executable, "-m", "atsmjax", *arguments],
        env=environment | {"XDG_CACHE_HOME": str(folder)},
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    command(made := tmp_path_factory.mktemp("twice"), "fit", *RUNS["fit"])
    shutil.copytree(made / "fit", made / "copy")
    samples = Path(__file__).parents[1] / "results" / "version-2"
    shutil.copy(samples / "stars-anchored-and-updated-daily.atsm", made / "daily.atsm")
    return made


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_a_second_run_says_the_same_and_compiles_nothing(folder, name):
    runs, kept = [], []
    for _ in range(2):
        runs.append(command(folder, name, *RUNS[name]))
        kept.append({path.name: path.stat().st_ino for path in (folder / "atsmjax").iterdir()})
        assert runs[-1].returncode in (0, 3), runs[-1].stderr
    assert runs[0].stdout == runs[1].stdout != ""
    assert kept[0] == kept[1]
    assert any("climb" in entry for entry in kept[0])
    if name == "study":
        longer = command(folder, name, *RUNS[name], "--replications", "9")
        assert '"replications": 9' in longer.stdout, longer.stderr


@pytest.mark.slow
def test_a_folder_that_others_can_write_is_refused(tmp_path):
    (shared := tmp_path / "atsmjax").mkdir()
    shared.chmod(0o775)
    done = command(tmp_path, "curves", *PANEL)
    assert done.returncode == 0
    assert "others can write" in done.stderr
    assert not list(shared.iterdir())


@pytest.mark.parametrize(
    ("words", "variable", "expected"),
    [
        ("premium f", "", False),
        ("premium f", "gpu", True),
        ("premium f --device=gpu", "cpu", True),
        ("fit f", "auto", False),
        ("fit f --effort=30", "", True),
        ("study f", "", True),
        ("study f --device cpu", "gpu", False),
    ],
)
def test_a_gpu_is_started_only_if_it_may_be_used(monkeypatch, words, variable, expected):
    monkeypatch.setenv("ATSMJAX_DEVICE", variable)
    assert may_use_gpu(words.split()) is expected
