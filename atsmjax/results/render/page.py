"""The parts of an HTML page of figures and tables. It has no script, and loads nothing."""

import base64
import io
import os
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib import resources

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atsmjax import release
from atsmjax.errors import ModelError
from atsmjax.results.render.text import html_table
from atsmjax.results.storage.files import write_atomically

Panel = Callable[..., Axes]  # it draws on `ax`

_STYLE = {"font.size": 9, "axes.titlesize": 10, "axes.titley": 1.0, "svg.hashsalt": "atsmjax"}
# A layout engine would draw each figure twice more, so the margins are fixed, in inches.
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.68, 0.12, 0.26, 0.45
_WIDE, _NARROW, _SMALL = (8, 2.9), (4.2, 3.0), (2.9, 2.1)


def _drawn(
    panels: Sequence[Panel], size: tuple[float, float], left: float = _LEFT
) -> tuple[str, str, list[str]]:
    """The image's address, its titles, and why any panel could not be drawn."""
    buffer, titles, reasons, (width, height) = io.BytesIO(), [], [], size
    margins = {"left": left / width, "right": 1 - _RIGHT / width, "wspace": 0.22}
    margins |= {"bottom": _BOTTOM / height, "top": 1 - _TOP / height}
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=size)
        row = figure.subplots(1, len(panels), squeeze=False, gridspec_kw=margins)[0]
        for draw, ax in zip(panels, row, strict=True):
            try:
                titles.append(draw(ax=ax).get_title("left"))
            except ModelError as error:
                ax.remove()
                reasons.append(f"A figure is left out. {error}")
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return source, "; ".join(titles), reasons


def _image(source: str, titles: str) -> str:
    return f'<img alt="{escape(titles)}" src="{source}">' if titles else ""


def _captioned(image: str, *sentences: str) -> str:
    return f"<figure>{image}<figcaption>{escape(' '.join(sentences))}</figcaption></figure>"


def figure(caption: str, *panels: Panel) -> str:
    """Panels side by side. One that cannot be drawn gives way to the reason."""
    source, titles, reasons = _drawn(panels, _WIDE)
    return _captioned(_image(source, titles), caption, *reasons)


def adaptive(caption: str, panel: Panel) -> str:
    """One panel, drawn a second time so that its text can be read on a phone."""
    source = _drawn([panel], _NARROW)[0]
    narrow = f'<source media="screen and (max-width: 34rem)" srcset="{source}">'
    return _captioned(f"<picture>{narrow}{_image(*_drawn([panel], _WIDE)[:2])}</picture>", caption)


def small(panel: Panel) -> str:
    return _image(*_drawn([panel], _SMALL, 0.45)[:2])


def png(panel: Panel) -> bytes:
    """One panel as a file of its own."""
    figure, content = Figure(figsize=(8, 4), layout="constrained"), io.BytesIO()
    panel(ax=figure.subplots())
    figure.savefig(content, format="png", dpi=130)
    return content.getvalue()


def table(text: pd.DataFrame) -> str:
    return f'<div class="scroll{" short" * (len(text) < 15)}">{html_table(text)}</div>'


def write(path: str | os.PathLike[str], title: str, body: Iterable[str]) -> None:
    style = (
        resources.files("atsmjax.results.render").joinpath("report.css").read_text(encoding="utf-8")
    )
    head = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>\n{style}</style></head><body>",
    ]
    foot = (
        "<footer>Yields are zero-coupon, annualised and continuously compounded. "
        f"Made with atsmjax {release.VERSION}.</footer>"
    )
    write_atomically(path, "\n".join([*head, *body, foot, "</body></html>\n"]))
