"""The manual builds, and its code and the notebooks run."""

import json
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("notebooks/*"))]


def code_of(path):
    """A block fenced as `py` needs a cluster or the reader's own file, and is not run."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return ["".join(c["source"]) for c in json.loads(text)["cells"] if c["cell_type"] == "code"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [p for p in PAGES if p.is_file() and code_of(p)], ids=lambda p: p.name
)
def test_the_code_runs_with_no_warning(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names = {"__name__": "__main__"}
    for block in code_of(path):
        exec(compile(block, path.name, "exec"), names)
        pyplot.close("all")
    assert "atsm" in names


def test_the_manual_builds_with_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
