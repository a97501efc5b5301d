"""The manual builds, and its code and the notebooks run."""

import json
import re
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import matplotlib
import pytest
from matplotlib import pyplot

from atsmjax.models.names import REGISTERED
from atsmjax.models.parts.observed.own import DEFINED

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *NOTEBOOKS]


def code_of(path):
    """A block fenced as `py` needs a cluster or the reader's own file, and is not run."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return ["".join(c["source"]) for c in json.loads(text)["cells"] if c["cell_type"] == "code"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(p, id=p.name, marks=pytest.mark.xdist_group(p.name))
        for p in PAGES
        if code_of(p)
    ],
)
def test_the_code_runs_with_no_warning(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names = {"__name__": "__main__"}
    with patch.dict(REGISTERED), patch.dict(DEFINED):  # other tests' classes have the same names
        for block in code_of(path):
            exec(compile(block, path.name, "exec"), names)
            pyplot.close("all")
    assert "atsm" in names


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.name)
def test_a_notebook_is_saved_as_it_ran_from_top_to_bottom(path):
    cells = [c for c in json.loads(path.read_text("utf-8"))["cells"] if c["cell_type"] == "code"]
    assert [c["execution_count"] for c in cells] == list(range(1, len(cells) + 1))
    assert "site-packages" not in json.dumps(cells)  # as in a warning or a traceback
    assert any("image/png" in output.get("data", {}) for c in cells for output in c["outputs"])


@pytest.mark.slow
def test_the_manual_builds_with_no_broken_link_and_needs_no_network(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    pages = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.rglob("*.html")}
    assert "<math" in pages["spanned.html"]
    assert "--maturity-unit" in pages["command.html"]
    for name, page in pages.items():
        assert not re.search(r'class="arithmatex"|<(script|link|img)[^>]*="(https?:)?//', page), (
            name
        )
