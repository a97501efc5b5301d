"""S. H. Kim's (2024) chapter 3 and section 5.2, on Liu and Wu's yields.

The notes give no dates for their sample. This one has every month to 2022 with all the maturities.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import atsmjax as atsm

YEARS = [12, 24, 36, 48, 60]


def liu_wu(folder):
    return atsm.read_yields(folder / "panels" / "us_liu_wu.csv", end="2022").to_frame()


def every_month(folder):
    """The file has 14 of the 120 maturities, and a spline gives the rest."""
    yields, months = liu_wu(folder).loc[:, :120].dropna(), np.arange(1, 121)
    spline = CubicSpline(yields.columns.to_numpy(float), yields, axis=1)
    return atsm.read_yields(pd.DataFrame(spline(months), yields.index, months))


def decay(panel):
    return atsm.fit_curves(panel, decay="common").params["decay"].iloc[0]


def peak(decay):
    x = decay * (months := np.arange(1, 120, 0.01))
    return months[((1 - np.exp(-x)) / x - np.exp(-x)).argmax()]


def annual_bonds(folder):
    """Cochrane and Piazzesi's years and maturities."""
    return atsm.read_yields(liu_wu(folder).loc["1964":"2003", YEARS])


def test_the_principal_components(reference_data):
    components = atsm.principal_components(every_month(reference_data), 3)
    shares = 100 * components.explained["share"]
    assert shares.iloc[3] == pytest.approx(0.02, abs=0.005)
    assert shares.iloc[:3].sum() == pytest.approx(98.47 + 1.38 + 0.12, abs=3 * 0.005)
    assert components.loadings.loc["pc3", 12:84].abs().idxmax() == 36


@pytest.mark.slow
def test_the_decay_puts_the_peak_at_40_months_and_has_fallen_since_2008(reference_data):
    panel = every_month(reference_data)
    assert peak(decay(panel)) == pytest.approx(40, abs=0.5)
    assert peak(decay(panel.select(end="2008"))) < 40 - 0.5


@pytest.mark.slow
def test_forward_rates_forecast_returns_as_section_5_2_says(reference_data):
    panel = annual_bonds(reference_data)
    fit = atsm.fit("jsz", panel)
    single, joint = fit.fama_bliss(), fit.cochrane_piazzesi()
    assert (
        single.loc["slope", "data"] > 1.645 * single.loc["stderr", "data"]
    ).all()  # one-sided, at 5%
    weights = joint.loc["weight", "data"]
    assert max(weights[12], weights[60]) < 0 < weights[[24, 36, 48]].max()  # a hump
    assert (joint.loc["r_squared", "data"][YEARS[1:]] > single.loc["r_squared", "data"]).all()
    # Three components of the curve would give weights like those of the three-factor model.
    assert weights[48] > joint.loc["weight", "upper"][48]
    assert weights[60] < joint.loc["weight", "lower"][60]
