"""The bundled examples. `bundled/NOTICE.md` gives their sources and terms."""

from __future__ import annotations

from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.read import read_yields
from atsmjax.data.window import DateLike


def example(
    name: str,
    *,
    maturities: Maturities | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
) -> YieldPanel:
    """Return a bundled panel."""
    return read_yields(f"example:{name}", maturities=maturities, start=start, end=end)
