"""The API reference is made from the docstrings, so they must describe every argument."""

import inspect
import re
from pathlib import Path

import pytest

import atsmjax as atsm
from atsmjax.results.compare.backtest import Backtest
from atsmjax.results.curves.bond_curves import BondCurves
from atsmjax.results.curves.static import Curves
from atsmjax.results.markets.scenarios import Scenarios
from atsmjax.results.moves.events import Events
from atsmjax.results.reports.plots import Plots
from atsmjax.results.sampling.draws import Bootstrap
from atsmjax.results.sampling.posterior_plots import PosteriorPlots
from atsmjax.results.tables.forecast import Forecast
from atsmjax.results.vintages import Revisions
from tests.test_public import FOR_SUBCLASSES

RETURNED = (
    Backtest,
    BondCurves,
    Bootstrap,
    Curves,
    Events,
    Forecast,
    Plots,
    PosteriorPlots,
    Revisions,
    Scenarios,
)


def described():
    """By name: what holds the docstring, and the function whose arguments it describes."""
    named = {name: getattr(atsm, name) for name in atsm.__all__}
    for name, value in (named | {kind.__name__: kind for kind in RETURNED}).items():
        if not inspect.isclass(value):
            yield name, value, value
        elif issubclass(value, atsm.Model):
            yield name, value, value.__init__
        if inspect.isclass(value) and not issubclass(value, Exception):
            every = [] if issubclass(value, atsm.Model) else dir(value)
            for member in FOR_SUBCLASSES[name].split() if name in FOR_SUBCLASSES else every:
                if not member.startswith("_") and inspect.isfunction(own := getattr(value, member)):
                    yield f"{name}.{member}", own, own


def test_every_argument_has_a_description_of_its_own():
    lacking = {}
    for name, holder, function in described():
        section = (text := inspect.getdoc(holder) or "").partition("Args:\n")[2].split("\n\n")[0]
        listed = re.findall(r"^    \**(\w+): \S", section, re.MULTILINE)
        wanted = [
            argument for argument in inspect.signature(function).parameters if argument != "self"
        ]
        if not text or listed != wanted:
            lacking[name] = wanted
    assert lacking == {}


@pytest.mark.parametrize("name", [*atsm.__all__, *(kind.__name__ for kind in RETURNED)])
def test_the_reference_has_an_entry_for(name):
    pages = (Path(__file__).parents[1] / "docs" / "reference").glob("*.md")
    assert any(re.search(rf"^::: atsmjax\S*\.{name}$", p.read_text("utf-8"), re.M) for p in pages)
