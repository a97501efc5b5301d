"""Every registered family gets the analysis, the figures and the files through the contract."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.analysis import forecasts
from atsmjax.numerics.compiling import compiled
from tests.support import assert_mean, cases, stored

pytestmark = pytest.mark.parametrize("name", cases(quick=("A1(3)",)))


def test_the_report_is_one_page_with_every_figure(name, tmp_path):
    stored(name).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    model = stored(name).model
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 7 + hasattr(model, "indicator") + 2 * hasattr(model, "real_rates")
    for source in sources:
        drawing = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(drawing).tag.endswith("svg")
    assert name.split()[0] in page
    band = re.search(r">(\S+)%, with a 90% band from (\S+)% to (\S+)%", page)
    premium, lower, upper = map(float, band.groups())
    assert premium - 8 < lower < premium < upper < premium + 8
    assert not re.search(r"<script|<link|url\(|left out\.|>nan<", page)


def test_a_saved_fit_comes_back_whole(name, tmp_path):
    fit = stored(name)
    fit = fit.at_mode(len(fit.modes) - 1)
    fit.save(tmp_path / "fit.atsm")
    back = atsm.load(tmp_path / "fit.atsm")
    assert back.modes.equals(fit.modes)
    assert back.panel.to_frame().equals(fit.panel.to_frame())
    assert back.term_premium().equals(fit.term_premium())
    assert back.model.settings() == fit.model.settings()
    np.testing.assert_array_equal(back.params.flat(), fit.params.flat())


def test_forecasts_start_from_the_distribution_of_the_state(name):
    fit = stored(name)
    outlook = fit.forecast(24, [3, 120], draws=4000)
    paths = outlook.scenarios().to_numpy().reshape(4000, 24, 2)
    assert_mean(paths, outlook.mean.to_numpy())
    surprises = paths[:, 0] - outlook.mean.to_numpy()[0]
    points, weights = (part[-1] for part in fit._core.distribution(smoothed=False))
    means = compiled(forecasts.expected, "maturities", "periods")(
        fit.model, fit.params, points, (3.0, 120.0), 1
    )
    means = 100 * np.asarray(means)[:, 0]
    unknown_state = weights @ (means - weights @ means) ** 2
    assert_mean(surprises**2, fit.volatility([3, 120]).to_numpy()[-1] ** 2 + unknown_state)


def test_later_dates_continue_the_filter(name):
    fit = stored(name)
    recent = fit.update(fit.panel.select(start="1990"))
    np.testing.assert_allclose(recent.volatility(), fit.volatility()["1990":], rtol=1e-9)
