import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.analysis import states
from tests.models.one_factor import OneFactor
from tests.support import sample, stored


def daily(start="1989-01-10", end="1990-06-15"):
    """Business days, on straight lines between the month ends."""
    frame = sample().to_frame().resample("D").interpolate().loc[start:end]
    return atsm.read_yields(frame[frame.index.day_of_week < 5], frequency="daily")


def test_daily_yields_get_the_monthly_model(tmp_path):
    fit, panel = stored("A1(3)"), daily()
    updated = fit.update(panel)
    np.testing.assert_allclose(updated.pricing_errors()[[1, 12, 60]], 0, atol=1e-8)
    shared = panel.dates.intersection(fit.panel.dates)
    assert len(shared) > 10
    np.testing.assert_allclose(updated.volatility().loc[shared], fit.volatility().loc[shared])
    assert (updated.loglik, updated.n_obs, updated.bic) == (fit.loglik, fit.n_obs, fit.bic)
    np.testing.assert_array_equal(updated.stderr.flat(), fit.stderr.flat())
    assert "374 daily dates" in updated.summary().facts["Applied to"]
    updated.save(tmp_path / "daily.atsm")
    assert atsm.load(tmp_path / "daily.atsm").volatility().equals(updated.volatility())


class Lagging(OneFactor):
    """Its state is the first yield now and one step earlier, which shows what a filter was fed."""

    def states(self, params, y):
        return jnp.stack([y.yields[:, 0], jnp.roll(y.yields[:, 0], 1)], 1)


def calendar(dates, frequency):
    days = dates.to_numpy().astype("datetime64[D]").astype(int)
    return atsm.YieldPanel(days[:, None].astype(float), days, (1.0,), frequency)


@pytest.mark.parametrize(("spacing", "frequency"), [("B", "daily"), ("W-WED", "weekly")])
def test_a_filter_steps_one_period_at_a_time_through_denser_dates(spacing, frequency):
    model = Lagging(1)
    history = calendar(pd.date_range("2019-01", "2020-03", freq="ME"), "monthly")
    panel = calendar(pd.date_range("2020-03-20", "2021-04-16", freq=spacing), frequency)
    today, before = states.expected(model, None, panel, history, smoothed=False).T
    np.testing.assert_array_equal(today, panel.days)
    steps, joining = today - before, today < today[0] + 38
    assert (steps[joining].min() >= 15) & (steps[joining].max() <= 49)
    assert (steps[~joining].min() >= 28 - 3) & (steps[~joining].max() <= 31 + 4)
    if frequency == "daily":
        last = panel.dates.get_loc("2020-10-30")
        assert str(before[last].astype(int).astype("datetime64[D]")) == "2020-09-30"


def test_a_filter_starts_afresh_after_a_gap():
    history = calendar(pd.date_range("2019-01", "2020-03", freq="ME"), "monthly")
    for start, length in (("2020-03", 14 + 3), ("2019-12", 11 + 3), ("2020-04", 3)):
        later = calendar(pd.date_range(start, periods=3, freq="ME"), "monthly")
        assert len(states.extended(history, later).days) == length


def test_yields_that_the_model_cannot_produce_are_flagged():
    fit = stored("A1(3)")
    frame = sample().to_frame()
    frame.loc["1990":] -= 9
    with pytest.warns(atsm.DataWarning, match="the first ending 1990-01-31"):
        updated = fit.update(
            atsm.YieldPanel(frame.to_numpy() / 100, fit.panel.days, fit.maturities, "monthly")
        )
    assert updated.volatility()["10y"].isna().any()
    assert np.isfinite(updated.term_premium()).all(axis=None)
    assert "impossible" in str(updated.summary())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns=36), "36-month"),
        (lambda f: f.iloc[2::3], "only quarterly"),
        (lambda f: f.drop(f.index[100:104]), "gap"),
        (lambda f: f.mask(np.outer(f.index == "1970-01-31", f.columns == 12)), "1970-01-31"),
    ],
)
def test_a_panel_that_the_fit_cannot_use_is_explained(change, message):
    with pytest.raises(atsm.DataError, match=message):
        stored("A0(3)").update(change(sample().to_frame()))
