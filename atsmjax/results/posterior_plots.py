"""Figures of a posterior."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from atsmjax.errors import ModelError
from atsmjax.results.draws import Quantiles
from atsmjax.results.plots import Maturity, _axes, _band, _finish, _line, _one, spell

if TYPE_CHECKING:
    from atsmjax.results.posterior import Posterior


class PosteriorPlots:
    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    def _bands(
        self,
        compute: Callable[..., Quantiles],
        title: str,
        maturity: Maturity,
        level: float,
        ax: Axes | None,
    ) -> Axes:
        months = _one(maturity, self._posterior.fit.maturities)
        lower, median, upper = (table[months] for table in compute(months, level))
        ax = _axes(ax)
        _band(ax, lower, upper, f"{level:.0%} credible band")
        _line(ax, median, 0, "posterior median")
        return _finish(ax, title.format(spell(months)), "percent")

    def term_premium(
        self, maturity: Maturity = None, level: float = 0.9, ax: Axes | None = None
    ) -> Axes:
        return self._bands(self._posterior.term_premium, "The {} term premium", maturity, level, ax)

    def volatility(
        self, maturity: Maturity = None, level: float = 0.9, ax: Axes | None = None
    ) -> Axes:
        title = "Volatility of the {} yield"
        return self._bands(self._posterior.volatility, title, maturity, level, ax)

    def trace(self, parameter: str | None = None, ax: Axes | None = None) -> Axes:
        """Each chain's draws, by default of the parameter with the fewest effective ones."""
        posterior = self._posterior
        label = (parameter or posterior.estimates()["ess"].idxmin()).replace(" ", "")
        if label not in posterior.params:
            raise ModelError(f"{label!r} was not sampled. Choose from `posterior.params.columns`.")
        ax = _axes(ax)
        for i, chain in enumerate(posterior._by_chain(posterior.params[label])):
            ax.plot(chain, linewidth=0.5, alpha=0.8, label=f"chain {i}")
        ax.set(xlabel="draw", ylabel=label)
        ax.set_title(f"Draws of {label}", loc="left")
        ax.legend(frameon=False, ncols=4, fontsize="small")
        return ax
