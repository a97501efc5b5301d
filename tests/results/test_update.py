import numpy as np
import pytest

import atsmjax as atsm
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
        (lambda f: f.mask(np.outer(f.index == "1970-01-31", f.columns == 12)), "1970-01-31"),
    ],
)
def test_a_panel_that_the_fit_cannot_use_is_explained(change, message):
    with pytest.raises(atsm.DataError, match=message):
        stored("A0(3)").update(change(sample().to_frame()))
