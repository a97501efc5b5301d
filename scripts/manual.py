"""Hooks for mkdocs: notebooks as pages, the reference for the command, and equations as MathML.

Browsers draw MathML by themselves, so the manual needs no script or network for its equations.
"""

import html
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

from atsmjax.cli.app import COMMANDS, application

app = application(COMMANDS)

_NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _output(output: Any) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        source = "data:image/png;base64," + data["image/png"].strip()
        return f'<img alt="The figure that this code draws" src="{source}">'
    if "text/html" in data:
        return re.sub(r"<style.*?</style>", "", data["text/html"], flags=re.DOTALL)
    return f"```text\n{(output.get('text') or data['text/plain']).rstrip()}\n```"


def _page(notebook: Path) -> str:
    """Its text, its code, and the outputs that were saved with it."""
    parts = []
    for cell in nbformat.read(notebook, as_version=4).cells:
        if cell.cell_type == "code":
            parts += [f"```python\n{cell.source}\n```", *map(_output, cell.outputs)]
        else:
            parts.append(cell.source)
    download = f'This page is also <a href="{notebook.name}" download>a Jupyter notebook</a>.'
    return "\n\n".join([*parts, download])


def on_files(files: Files, config: Any) -> None:
    """The notebooks are kept once, outside `docs`. Each becomes a page, and a file to download."""
    for notebook in sorted(_NOTEBOOKS.glob("*.ipynb")):
        name = f"notebooks/{notebook.stem}"
        files.append(File.generated(config, f"{name}.md", content=_page(notebook)))
        files.append(File.generated(config, f"{name}.ipynb", abs_src_path=str(notebook)))


def _commands() -> str:
    """Typer writes it from `app`. What precedes the first command is left out."""
    call = [sys.executable, "-m", "typer", __file__, "utils", "docs", "--name", "atsmjax"]
    text = subprocess.check_output(call, encoding="utf-8", env=os.environ | {"PYTHONUTF8": "1"})
    return text[text.index("## `atsmjax ") :]


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links name the files as they lie in the repository, so that they also work in a clone."""
    if "<!-- commands -->" in markdown:
        markdown = markdown.replace("<!-- commands -->", _commands())
    markdown = markdown.replace("](../notebooks/", "](notebooks/").replace("](../docs/", "](../")
    return re.sub(r"\.ipynb(?=[)#])", ".md", markdown)


def on_page_content(page_html: str, **_: Any) -> str:
    def drawn(found: re.Match) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return _MATH.sub(drawn, page_html)
