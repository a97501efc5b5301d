import jax
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import atsmjax as atsm
from atsmjax.analysis import inflation
from atsmjax.data.extras import Extras
from atsmjax.numerics.compiling import compiled
from atsmjax.verbs.setup import set_up
from tests.support import (
    BOTH_CURVES,
    assert_mean,
    assert_recovered,
    linear_system,
    stored,
    treasury,
)

pytestmark = pytest.mark.xdist_group("inflation")
slow = pytest.mark.slow

# Volatility and the covariances with inflation are large, so that a slip in convexity would show.
VALUES = {
    "chain_mu_q": [0, 2e-5],
    "chain_phi_q": [[1, 0.1], [-3e-3, 0.94]],
    "sigma0_g": [[9e-4, 0], [1e-4, 3e-4]],
    "pi0": 2e-3,
    "pi1": [0.15, -0.3],
    "gamma": [2.0, -4.0],
    "sigma_pi": 8e-3,
    "mean_l": 5e-4,
    "phi_l": 0.9,
    "mu_l_q": 4e-5,
    "phi_l_q": 0.93,
    "sigma_l": 3e-4,
    "sigma_real": 5e-5,
}
TARGETS = ["0m to 1y", "5y to 10y"]


def forecasts(dates):
    index = pd.MultiIndex.from_product([dates, TARGETS], names=["date", "target"])
    return index.to_frame(index=False).assign(maturity="inflation", value=2.5)


@pytest.fixture(scope="module")
def given():
    """Real yields start late, and the index lacks a month."""
    panel = treasury().select([3, 12, 60, 120], "2001", "2005")
    prices = atsm.example("us-cpi").drop("2004-03-31")
    extras = Extras(surveys=forecasts(panel.dates[::3]), real=BOTH_CURVES["real"], cpi=prices)
    model, panel, *_ = set_up("inflation", panel, None, extras, {"n_factors": 2})
    errors = model.measurement.with_block_errors(8e-5 * np.eye(4), 2e-4)
    p = compiled(type(model).complete)(model, model.template().replace(**VALUES, sigma_eta=errors))
    # Prices of risk are moderate, so that simulation under P prices bonds precisely.
    mu = p.mu_g_q + p.sigma0_g @ np.array([0.05, 0.08])
    return atsm.evaluate(model, p.replace(mu_g=mu, phi_g=p.phi_g_q - 0.012 * np.eye(2)), panel)


def parts(fit, state, months):
    return jax.device_get(
        compiled(inflation.parts, "maturities")(fit.model, fit.params, state, months)
    )


def paths(p, state, periods, count=200_000):
    """Under P: the logs of the nominal kernel, the price level and the kernel of liquidity."""
    rng, g, spread = np.random.default_rng(0), np.tile(state[:2], (count, 1)), state[2]
    kernel, prices, liquidity = np.zeros((3, count))
    for _ in range(periods):
        own, (eta, u) = rng.standard_normal((count, 2)), rng.standard_normal((2, count))
        mean, mean_l = p.mu_g + g @ p.phi_g.T, p.mean_l + p.phi_l * (spread - p.mean_l)
        price = (mean - p.mu_g_q - g @ p.phi_g_q.T) @ np.linalg.inv(p.sigma0_g).T
        price_l = (mean_l - p.mu_l_q - p.phi_l_q * spread) / p.sigma_l
        kernel = kernel - p.delta0 - g @ p.delta_g - (price * (own + price / 2)).sum(1)
        prices = prices + p.pi0 + g @ p.pi1 + own @ p.sigma0_g.T @ p.gamma + p.sigma_pi * u
        liquidity = liquidity - spread - price_l * (eta + price_l / 2)
        g, spread = mean + own @ p.sigma0_g.T, mean_l + p.sigma_l * eta
        yield kernel, prices, liquidity


def test_prices_agree_with_simulation_of_the_kernel_and_the_price_level(given):
    state, months = np.array([8e-3, 1e-3, 1e-3, 0.05]), (1.0, 12.0, 36.0)
    found = parts(given, state, months)
    indexed = found["indexed_yield"]
    nominal, real = indexed + found["breakeven"], indexed - found["liquidity_premium"]
    drawn = [now for n, now in enumerate(paths(given.params, state, 36), 1) if n in months]
    for i, (kernel, prices, liquidity) in enumerate(drawn):
        years = months[i] / 12
        assert_mean(np.exp(kernel), np.exp(-years * nominal[i]))
        assert_mean(prices / years, found["expected_inflation"][i])
        assert_mean(np.exp(kernel + prices + liquidity), np.exp(-years * indexed[i]))
        # Set beside the nominal bond, the kernel's own noise cancels and the covariances show.
        forward = np.exp(years * (nominal[i] - real[i]))
        assert_mean(np.exp(kernel) * (np.exp(prices) - forward), 0.0)
        assert_mean(
            np.exp(kernel + prices)
            * (np.exp(liquidity) - np.exp(-years * found["liquidity_premium"][i])),
            0.0,
        )
    error = np.exp(kernel).std() * prices.std() / np.sqrt(len(kernel)) / years
    assert abs(found["inflation_risk_premium"][-1]) > 10 * error


def test_a_survey_is_of_the_months_that_it_names_which_are_published_a_month_later(given):
    state = np.array([8e-3, 1e-3, 1e-3, 0.0])
    levels = [prices for _, prices, _ in paths(given.params, state, 121, 20_000)]
    system = compiled(linear_system)(given.model, given.params)
    expected = np.asarray(system.intercept + system.design @ state)[4:6]
    assert_mean(levels[12] - levels[0], expected[0])
    assert_mean((levels[120] - levels[60]) / 5, expected[1])
    averages = parts(given, state, (1.0, 13.0))["expected_inflation"]
    assert expected[0] == pytest.approx((13 * averages[1] - averages[0]) / 12, rel=1e-10)


def test_the_likelihood_is_that_of_a_textbook_filter_on_this_date_and_the_last(given):
    """Here the state is (g, ℓ, the last g), and inflation's own shock is a measurement error."""
    p, y = given.params, given._core.y
    system = jax.device_get(compiled(linear_system)(given.model, p))
    design = np.pad(system.design[:, :3], ((0, 0), (0, 2)))
    design[-1] = 12 * np.r_[p.gamma, 0, p.pi1 - p.gamma @ p.phi_g]
    intercept = np.r_[system.intercept[:-1], 12 * (p.pi0 - p.gamma @ p.mu_g)]
    noise = np.r_[system.noise[:-1], (12 * p.sigma_pi) ** 2]
    phi = np.vstack([block_diag(p.phi_g, p.phi_l, np.zeros((0, 2))), np.eye(2, 5)])
    mu, shocks = (
        np.r_[p.mu_g, (1 - p.phi_l) * p.mean_l, 0, 0],
        block_diag(p.sigma0_g, p.sigma_l, np.zeros((2, 0))),
    )
    rows = np.column_stack([y.yields, *map(y.block, ("surveys", "real_yields", "inflation"))])
    rows[0, -1] = np.nan  # the first inflation rests on a date before the sample
    mean = np.r_[0, 0, p.mean_l, 0, 0]
    cov, terms = np.diag(np.r_[4 / 144, 4 / 144, p.sigma_l**2 / (1 - p.phi_l**2), 1, 1]), []
    for row in rows:
        z, seen = design[np.isfinite(row)], np.isfinite(row)
        error, spread = row[seen] - intercept[seen] - z @ mean, z @ cov @ z.T + np.diag(noise[seen])
        terms.append(multivariate_normal(cov=spread).logpdf(error))
        gain = np.linalg.solve(spread, z @ cov).T
        mean, cov = mu + phi @ (mean + gain @ error), phi @ (cov - gain @ z @ cov) @ phi.T
        cov = (cov + cov.T) / 2 + shocks @ shocks.T
    assert np.isnan(y.block("inflation")).sum() == 2
    np.testing.assert_allclose(given.loglik_by_date(), terms[1:], rtol=1e-6, atol=1e-5)


def test_the_parts_sum_to_the_fitted_yields(given):
    real = given.expected_short_rate(curve="real") + given.term_premium(curve="real")
    nominal = real + given.expected_inflation() + given.inflation_risk_premium()
    pd.testing.assert_frame_equal(nominal, given.fitted())
    indexed = given.fitted(given.maturities, curve="real")
    pd.testing.assert_frame_equal(real + given.liquidity_premium(), indexed)
    pd.testing.assert_frame_equal(given.fitted() - indexed, given.breakeven())
    assert indexed.first_valid_index() == pd.Timestamp("2003-01-31")
    both = given.expected_inflation([60, 120])
    np.testing.assert_allclose(given.expected_inflation("5y", "5y")[60], 2 * both[120] - both[60])


def test_a_month_of_the_index_is_used_only_once_it_is_published(given):
    prices, panel = atsm.example("us-cpi").drop("2004-03-31"), given.panel.to_frame()
    others = {"real": BOTH_CURVES["real"], "surveys": forecasts(panel.index[::3])}
    prices.loc["2005-06":] *= 1.01
    moved = given.update(panel, cpi=prices, **others).factors() - given.factors()
    assert moved.index[(moved.abs() > 1e-12).any(axis=1)][0] == pd.Timestamp("2005-07-31")
    with pytest.raises(atsm.DataError, match=r"also needs the series published inflation.*cpi="):
        given.update(panel, **others)
    with pytest.raises(atsm.DataError, match="estimated without `liquidity`"):
        given.update(panel, cpi=prices, liquidity=prices, **others)


def test_the_seasons_are_removed_and_the_trend_is_left():
    dates, rng = pd.date_range("1980-01", "2022-09-30", freq="ME"), np.random.default_rng(0)
    pattern, trend = 0.05 * np.sin(np.arange(12)), np.linspace(0.08, 0.01, len(dates))
    rates = trend + (pattern - pattern.mean())[dates.month - 1] + 0.01 * rng.normal(size=len(dates))
    prices = pd.Series(100 * np.exp(np.cumsum(rates / 12)), dates)
    left = {}
    for seasonal in (True, False):
        model, panel, *_ = set_up(
            "inflation", treasury(), None, Extras(cpi=prices), {"seasonal": seasonal}
        )
        left[seasonal] = (
            model.observe(panel).blocks["inflation"][:, 0] - trend[-len(panel.days) - 1 : -1]
        )
    assert left[True].std() == pytest.approx(0.01, rel=4 / np.sqrt(2 * len(panel.days)))
    assert left[False].std() > 0.03
    assert "liquidity" not in model.state_names


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("inflation", {}, "needs the yields of indexed bonds"),
        ("inflation", {"real": treasury()}, "same as the nominal ones"),
        ("inflation", {"real": "example:us-treasury"}, "holds nominal yields"),
        ("inflation", BOTH_CURVES | {"real_maturities": 24}, "asks for 24 months"),
        ("inflation", BOTH_CURVES | {"liquidity": "example:us-cpi"}, "its own liquidity factor"),
        (
            "inflation",
            {"cpi": atsm.example("us-cpi", end="1982-06")},
            "at least 24 dates with infl",
        ),
        ("inflation", {"cpi": atsm.example("us-cpi")[2::3]}, 'frequency="quarterly"'),
        ("jsz", BOTH_CURVES, "no real curve.*acm, inflation"),
        ("jsz", {"surveys": forecasts(["2001-01-31"]), "method": "kalman"}, "inflation only"),
        ("acm", {"real": BOTH_CURVES["real"]}, "needs both"),
        ("acm", BOTH_CURVES | {"method": "ssc"}, "only the method 'regression'"),
        ("acm", BOTH_CURVES | {"real_factors": 3}, "needs 4 real maturities"),
    ],
)
def test_what_cannot_be_fitted_is_refused(name, options, message):
    with pytest.raises(atsm.InputError, match=message):
        atsm.fit(name, treasury(), **options)


@slow
def test_parameters_and_expected_inflation_are_recovered(given):
    model, params = given.model, given.params.replace(sigma_pi=2e-3)
    fit = assert_recovered(model, params, given.factors().iloc[0], 480)
    truth = atsm.evaluate(model, params, fit.panel)
    assert (
        np.sqrt(((fit.expected_inflation() - truth.expected_inflation()) ** 2).mean()).max() < 0.05
    )
    assert fit.liquidity_premium(120)[120].corr(truth.liquidity_premium(120)[120]) > 0.99


@slow
def test_curves_that_are_swapped_fail_a_check():
    fit = stored("inflation")
    frame = atsm.read_yields(BOTH_CURVES["real"]).to_frame()
    high = 2 * fit.panel.to_frame().reindex(frame.index)[120].to_numpy()[:, None] - frame
    found = atsm.evaluate(fit.model, fit.params, treasury(), real=high, cpi=BOTH_CURVES["cpi"])
    assert fit.checks().loc["breakeven level", "passed"]
    assert not found.checks().loc["breakeven level", "passed"]
    wild = atsm.evaluate(fit.model, fit.params.replace(pi0=0.02), fit.panel).checks()["passed"]
    assert not wild[["real pricing errors", "expected inflation", "inflation premia"]].any()


@slow
def test_the_us_decomposition_is_close_to_the_federal_reserve_boards(reference_data):
    nominal = atsm.read_yields(reference_data / "panels" / "us_gsw_1990_2025.csv")
    real = atsm.read_yields(reference_data / "inflation" / "us_tips.csv")
    surveys = reference_data / "surveys" / "spf_mean.csv"
    prices = reference_data / "inflation" / "us_cpi.csv"
    fit = atsm.fit("inflation", nominal, real=real, cpi=prices, surveys=surveys)
    months = list(range(60, 121, 12))
    for curve, panel in (("nominal", nominal), ("real", real)):
        errors = fit.fitted(months, curve=curve).to_period("M") - panel.to_frame().to_period("M")
        assert np.sqrt((errors[months] ** 2).mean()).max() < 0.10
    theirs = pd.read_csv(reference_data / "published" / "dkw.csv", index_col=0, parse_dates=True)
    theirs = theirs.to_period("M")["1999":]
    gaps = fit.expected_inflation()[120].to_period("M") - theirs["exp_inflation_10"]
    assert np.sqrt((gaps**2).mean()) < 0.35
    liquidity = fit.liquidity_premium()[120].to_period("M")
    assert liquidity.corr(theirs["tips_liq_prem_10"]) > 0.8
    assert pd.Period("2008-10") <= liquidity.idxmax() <= pd.Period("2008-12")
