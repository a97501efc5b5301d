import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.models.contract import Observations
from atsmjax.models.families.acm.curve import filling_weights
from tests.support import BOTH_CURVES, sample, stored, treasury

slow = pytest.mark.slow


@pytest.fixture
def official_input(reference_data):
    return atsm.read_yields(reference_data / "panels" / "us_acm_input.csv")


def test_the_premium_is_close_to_the_new_york_feds(official_input, reference_data):
    ours = atsm.fit("acm", official_input).term_premium("10y")[120].to_period("M")
    path = reference_data / "published" / "acm_term_premium.csv"
    theirs = pd.read_csv(path, index_col=0, parse_dates=True)["120"].to_period("M")
    assert np.sqrt(((ours - theirs) ** 2).mean()) < 0.10


@slow
@pytest.mark.filterwarnings("ignore")  # the peer's
def test_it_agrees_with_pyacm(official_input):
    from pyacm import NominalACM

    fit = atsm.fit("acm", official_input)
    curve = pd.DataFrame(official_input.yields, official_input.dates, range(1, 121))
    peer = NominalACM(curve, selected_maturities=[int(m) for m in fit.model.returns])
    assert np.abs(fit.term_premium().to_numpy() - 100 * peer.tp.to_numpy()).max() < 1e-3
    assert np.abs(fit.fitted().to_numpy() - 100 * peer.miy.to_numpy()).max() < 1e-3


def test_filling_keeps_the_observed_yields_and_follows_a_smooth_curve():
    def curve(months):
        x = months / 20
        return 5 - 3 * (1 - np.exp(-x)) / x + 2 * ((1 - np.exp(-x)) / x - np.exp(-x))

    observed, wanted = np.array([3.0, 6, 12, 24, 60, 84, 120]), np.arange(1.0, 121)
    found = filling_weights(observed, wanted) @ curve(observed)
    np.testing.assert_allclose(found[observed.astype(int) - 1], curve(observed), atol=1e-12)
    np.testing.assert_allclose(found, curve(wanted), atol=0.01)


def test_sparse_maturities_get_a_notice_and_too_few_an_error(caplog):
    atsm.ACM().resolve(sample())
    assert "Svensson curve" in caplog.text
    with pytest.raises(atsm.DataError, match="at least 5 maturities"):
        atsm.fit("acm", sample().select([1, 12, 60, 120]))
    with pytest.raises(atsm.ModelError, match="takes no `init`"):
        atsm.fit("acm", sample(), fixed={"delta0": 0})


@slow
def test_only_the_self_consistent_yields_have_the_components_they_started_from():
    gaps = {}
    for method in ("regression", "ssc"):
        fit = atsm.fit("acm", sample(), method=method, n_factors=4)
        again = fit.model.states(None, Observations(fit.fitted().to_numpy() / 100))
        gaps[method] = np.abs(again - fit.factors().to_numpy()).max()
    assert gaps["ssc"] < 1e-8 < 1e-3 < gaps["regression"]


def test_the_two_definitions_of_the_premium_differ_by_the_convexity_under_p():
    fit = stored("acm")
    neutral = atsm.evaluate(fit.model, fit.params.replace(lambda0=0, lambda1=0), sample())
    gap = fit.term_premium(definition="expectations") - fit.term_premium()
    np.testing.assert_allclose(gap, neutral.convexity(), atol=1e-9)


@slow
def test_standard_errors_match_the_spread_of_simulated_estimates():
    fit, draws = atsm.fit("acm", sample(), n_factors=3, intercept=True, method="ssc"), 400
    labels = ["lambda0[0]", "lambda1[0,1]", "lambda1[2,2]", "phi_g[2,2]", "sigma0_g[1,1]"]
    study = atsm.monte_carlo(fit.model, fit.params, fit.n_obs, draws, first=fit.factors().iloc[0])
    spread = study.estimates[labels].std()
    np.testing.assert_allclose(fit.estimates("hessian").loc[labels, "stderr"], spread, rtol=0.45)


@slow
@pytest.mark.filterwarnings("ignore")  # the peer's
def test_with_real_yields_it_agrees_with_pyacm(reference_data):
    """Two slips in pyacm 2.1 are undone: it drops the first return, and finances an indexed bond
    at the short rate of the month in which it is sold, which a change to the index cancels.
    """
    from pyacm import RealACM

    span, months = {"start": "2004", "end": "2018-09"}, np.arange(24, 121)
    nominal = atsm.read_yields(reference_data / "panels" / "us_gsw_1990_2025.csv", **span)
    tips = atsm.read_yields(
        reference_data / "inflation" / "us_tips.csv", maturities=months[::12], **span
    )
    dates = nominal.dates + pd.offsets.MonthEnd(0)
    curve = pd.DataFrame(nominal.yields, dates, range(1, 121))
    real = pd.DataFrame(tips.yields @ filling_weights(months[::12], months).T, dates, months)
    prices = atsm.example("us-cpi")["cpi"]
    liquidity = pd.read_csv(reference_data / "published" / "dkw.csv", index_col=0, parse_dates=True)
    liquidity = liquidity["tips_liq_prem_10"]["2004":"2018-09"].set_axis(dates)
    liquidity -= liquidity.mean()  # pyacm measures it from its mean
    fit = atsm.fit("acm", nominal, real=tips, cpi=prices, liquidity=liquidity, publication_lag=0)

    class Whole(RealACM):
        def _stacked_sur(self):
            self.rx_n_m, self.rx_r_m = (
                r.reindex(dates).fillna(0) for r in (self.rx_n_m, self.rx_r_m)
            )
            return super()._stacked_sur()

    peer = Whole(
        curve,
        real,
        liquidity,
        (prices * np.exp(curve[1] / 12)).dropna(),
        selected_maturities_n=[int(m) for m in fit.model.returns],
        selected_maturities_r=[int(m) for m in fit.model.real_returns],
    )
    ahead, at = peer.forward_rates_ts(5, 10), {"maturities": "5y", "tenor": "5y"}
    for ours, theirs in [
        (fit.fitted(), peer.miy_n),
        (fit.term_premium(), peer.tp_n),
        (fit.fitted(months, curve="real"), peer.miy_r),
        (fit.breakeven(months), peer.breakeven),
        (fit.liquidity_premium(**at)[60], ahead["liq_r"] - ahead["liq_n"]),
    ]:
        assert np.abs(ours.to_numpy() - 100 * theirs.to_numpy()).max() < 1e-3


def test_with_real_yields_it_keeps_the_dates_that_have_them_and_warns_below_them(caplog):
    fit = atsm.fit("acm", treasury(), **BOTH_CURVES)
    assert "the sample starts on 2003-01-31" in caplog.text
    assert list(fit.expected_inflation()) == [60, 120]
    assert np.sqrt((fit.pricing_errors(curve="real") ** 2).mean()).max() < 15
    with pytest.warns(atsm.ReliabilityWarning, match="nothing but the real yields"):
        fit.expected_inflation("1y")
