"""Implied volatilities by date, as observations, and their risk premium."""

from functools import cache
from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import stats

import atsmjax as atsm
from atsmjax.filters.grid import positive_nodes, widened
from atsmjax.models.parts.observed.attaching import with_block
from atsmjax.models.parts.observed.volatilities import Volatilities
from atsmjax.numerics.compiling import compiled
from tests.markets import worlds
from tests.markets.test_prices import slow, swaptions
from tests.pairings import quotes_for, world
from tests.support import assert_mean, sample, stored

EXPIRIES, TENORS = (0.25, 1, 10), (0.25, 2, 10)


def months(years):
    return [12 * one for one in years]


@pytest.mark.parametrize(
    "case", ["A1(3)", *map(slow, ("jsz", "A3(3)", "U1(4)", "U2(6)", "DS1(2)", "CGJ1(4)USV"))]
)
def test_by_date_they_are_those_of_the_prices(case):
    ours = (fit := stored(case)).implied_volatility(months(EXPIRIES), months(TENORS))
    options = swaptions(list(product(EXPIRIES, TENORS)))
    for date in ("1954-06", "1970-01", "1991-02"):
        priced = fit.price(options, date, curve=fit.fitted().loc[date].iloc[0])["normal_vol"]
        np.testing.assert_allclose(ours.loc[date].iloc[0], priced, 0, 0.3)
    pd.testing.assert_series_equal(fit.implied_volatility("1y", "2y"), ours[12, 24], atol=1e-9)


def test_they_are_those_of_quantlibs_g2():
    fit = worlds.g2(*(given := (0.6, 0.015, 0.03, 0.012, -0.9)))
    ours = fit.implied_volatility("1y,5y,10y", "1y,10y").iloc[-1]
    bonds = {"type": "bond", "maturity": [f"{one}y" for one in worlds.YEARS]}
    yields = -100 * np.log(fit.price(bonds)["price"].to_numpy() / 100) / worlds.YEARS
    discount = worlds.handle(pd.Series(yields, 12 * worlds.YEARS))
    engine = ql.G2SwaptionEngine(ql.G2(discount, *given), 7, 200)
    for (expiry, tenor), volatility in ours.items():
        swap = worlds.swaption(discount, expiry / 12, tenor / 12, 0.04).underlying()
        swap.setPricingEngine(ql.DiscountingSwapEngine(discount))
        price = worlds.value(
            worlds.swaption(discount, expiry / 12, tenor / 12, swap.fairRate()), engine
        )
        theirs = price / abs(swap.fixedLegBPS()) / np.sqrt(expiry / 12 / (2 * np.pi))
        assert volatility == pytest.approx(theirs, abs=0.05)


@pytest.mark.slow
def test_far_above_its_bound_the_shadow_model_has_the_gaussian_ones():
    fit = stored("shadow")
    gaussian = {
        k: v for k, v in fit.params.to_dict().items() if k.endswith(("_g", "_g_q", "delta0"))
    }
    gaussian["sigma_eta"] = fit.params.sigma_eta
    theirs = atsm.evaluate("A0(3)", gaussian, sample(), method="kalman", errors="scalar")
    ours = fit.implied_volatility("1y", "2y")
    gaps = (ours - theirs.implied_volatility("1y", "2y"))["1979":"1984"]
    assert gaps.abs().max() < 4 * ours.attrs["error"] < 8
    assert ours["1954-06"].item() < 0.8 * ours["1980-06"].item()  # the bound damps them


def test_a_density_that_is_too_sharp_for_the_grid_keeps_its_integral_and_its_mean():
    nodes, weights = (np.asarray(part) for part in positive_nodes(96, 1.0))
    peaks, sizes = np.linspace(0.2, 0.6, 41)[:, None], np.array([1e-3, 5e-3, 5e-2])
    for size in sizes:
        sharp = stats.norm.logpdf(np.sqrt(nodes), peaks, size)
        masses = np.exp(wide := widened(sharp)) * weights / (2 * np.sqrt(nodes))
        np.testing.assert_allclose(masses.sum(1), 1, 0.003)
        np.testing.assert_allclose(masses @ np.sqrt(nodes) / masses.sum(1), peaks[:, 0], 0, 2e-4)
    np.testing.assert_allclose(wide, sharp, 0, 1e-5)


@cache
def with_options(case):
    """A fit whose volatility is priced, at given parameters."""
    model, params, panel = world(case, "options")
    own = {"U1(4)": {"nu_q": [3.0], "phi_h_q": [[0.999]]}, "CGJ1(4)USV": {"shape_q": 2.0}}
    return atsm.evaluate(model, params.replace(**own.get(case, {})), panel)


def test_where_yields_reveal_the_state_each_quote_adds_a_normal_term():
    fit = with_options("A1(3)")
    errors, quotes = fit.volatility_errors() / 1e4, quotes_for(sample())
    np.testing.assert_allclose(1e4 * errors[1:], quotes - fit.implied_volatility()[1:].to_numpy())
    added = np.nansum(stats.norm.logpdf(errors[1:], 0, 12 * np.diag(fit.params.sigma_eta)[-2:]))
    assert fit.loglik == pytest.approx(stored("A1(3)").loglik + added, abs=1e-5)
    with pytest.raises(atsm.InputError, match="option volatilities at 1y × 1y, 2y × 10y"):
        atsm.compare([fit, stored("A1(3)")])


def _variances(model, params, state, key):
    """Of the 1-year rate two years ahead, realised until then on each path."""

    def path(key):
        x = jax.numpy.vstack([state, model.simulate_states(params, key, state, 24, "Q")])
        ends = np.arange(24, -1, -1) + np.array([[0], [12]])
        logs = model.yields(params, x, tuple(np.arange(1.0, 37))) * np.arange(1, 37) / 12
        start, end = jax.numpy.pad(logs, ((0, 0), (1, 0)))[np.arange(25), ends]
        return jax.numpy.diff(2 * jax.numpy.expm1((end - start) / 2)).var() * 12 * 24 / 23

    return jax.vmap(path)(jax.random.split(key, 10_000))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["U1(4)", "CGJ1(4)USV"])
def test_the_premium_is_the_gap_in_realised_volatility_between_the_measures(case):
    fit = with_options(case)
    state, run = fit.factors().iloc[-1].to_numpy(), compiled(_variances, hot=True)
    both = fit.params, stored(case).params  # the second has the law of volatility under P
    priced, expected = (run(fit.model, one, state, jax.random.key(0)).mean() for one in both)
    gap = 1e4 * (np.sqrt(priced) - np.sqrt(expected))
    assert abs(gap) > 5
    assert fit.volatility_premium("2y", "1y").iloc[-1] == pytest.approx(gap, rel=0.1)


def test_there_is_no_premium_to_report_without_options_or_without_volatility():
    with pytest.raises(atsm.UnsupportedError, match="Fit with `volatilities`"):
        stored("U1(4)").volatility_premium("1y", "1y")
    with pytest.raises(atsm.UnsupportedError, match="no volatility factor"):
        stored("jsz").volatility_premium("1y", "1y")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::atsmjax.ReliabilityWarning")  # simulated yields wander
@pytest.mark.parametrize(
    ("case", "priced"),
    [("U1(4)", ["nu_q[0]", "phi_h_q[0,0]"]), ("CGJ1(4)USV", ["kappa_v_q"])],
)
def test_q_volatility_parameters_are_recovered_from_simulated_options(case, priced, caplog):
    true = with_options(case)
    sizes = np.array(true.params.sigma_eta)
    sizes[-2:, -2:] = 3e-4 * np.eye(2) / true.model.measurement.unit
    params = true.params.replace(sigma_eta=sizes)
    model = with_block(true.model, Volatilities((6.0, 60.0), (12.0, 12.0)))
    panel = atsm.simulate(model, params, 360, first=true.factors().iloc[-1])
    quotes = pd.DataFrame(1e4 * panel.series, panel.dates, ["6Mx1Y bp", "5Yx1Y bp"])
    tied = (
        {"nu_q": params.nu, "phi_h_q": params.phi_h} if "U1" in case else {"shape_q": params.shape}
    )
    fit = atsm.fit(model, panel.to_frame(), volatilities=quotes, init=params.replace(**tied))
    table, truth = fit.estimates().loc[priced], pd.Series(params.flat(), params.labels())[priced]
    assert fit.converged
    assert ((table["estimate"] - truth).abs() < 4 * table["stderr"]).all(), table
    assert table["stderr"].iloc[-1] < 0.5 * truth.iloc[-1]
    given = atsm.evaluate(model, params, panel)
    assert 0 < 2 * (fit.loglik - given.loglik) < stats.chi2.isf(1e-3, fit.n_params)
    lower, upper = fit.volatility_premium_bands("2y", "10y", 0.999)
    covered = given.volatility_premium("2y", "10y").between(lower, upper).mean() > 0.9
    assert "shape_q, which" in caplog.text if "shape_q" in fit.at_bound else covered


@pytest.mark.slow
def test_simulated_quotes_are_the_implied_ones_plus_their_errors():
    fit = with_options("DS1(2)")
    drawn = atsm.evaluate(fit.model, fit.params, atsm.simulate(fit.model, fit.params, 2000))
    errors = drawn.volatility_errors() / 1e4 / np.diag(fit.params.sigma_eta)[-2:]
    assert_mean(errors.to_numpy(), 0)
    assert_mean(errors.to_numpy() ** 2, 1)


def test_a_stale_quote_is_left_out_and_others_replace_a_panels_own():
    fit, quotes = with_options("A1(3)"), quotes_for(sample())
    moved = quotes.set_axis(
        quotes.index - pd.to_timedelta(np.where(quotes.index.month == 6, 14, 2), "D")
    )
    errors = atsm.evaluate(fit.model, fit.params, sample(), volatilities=moved).volatility_errors()
    expected = fit.volatility_errors().mul(np.where(errors.index.month == 6, np.nan, 1), axis=0)
    pd.testing.assert_frame_equal(errors, expected)
    values = fit.params.to_dict() | {
        k: getattr(fit.params, k)[:-1, :-1] for k in ("sigma_eta", "phi_eta")
    }
    other = atsm.evaluate(
        "A1(3)", values, fit.panel, exact=(1, 12, 60), volatilities=quotes.iloc[:, :1]
    )
    assert other.volatility_errors().columns.tolist() == [(12, 12)]


def test_slips_in_the_quotes_are_caught():
    fit, quotes = with_options("A1(3)"), quotes_for(sample())
    with pytest.raises(atsm.DataError, match=r"No quote .* is on a date of the yields"):
        atsm.fit("A1(3)", sample(), volatilities=quotes.shift(50 * 365, "D")[:100])
    with pytest.raises(atsm.ModelError, match="fitted without `volatilities`"):
        atsm.fit(stored("A1(3)").model, sample(), volatilities=quotes)
    earlier = atsm.evaluate(fit.model, fit.params, fit.panel.select(end="1991-01"))
    updated = earlier.update(sample().to_frame()[-1:], volatilities=10 * quotes[-1:])
    assert "option's volatility is" in updated.checks().loc["possible values", "finding"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["U1(4)", "A1(3)"])
def test_two_real_options_help_to_price_a_third(name, reference_data):
    quotes = atsm.read_volatilities(reference_data / "options" / "us_short_rate_volatility.csv")
    file, maturities = reference_data / "panels" / "us_gsw_1990_2025.csv", "3,6,12,24,36,60,84,120"
    panel = atsm.read_yields(file, maturities=maturities, end="2020-12")
    unseen = quotes[36, 3].dropna().reindex(panel.dates, method="ffill", tolerance="6D")
    fits = atsm.fit(name, panel, volatilities=quotes[[12, 60]]), atsm.fit(name, panel)
    helped, alone = ((one.implied_volatility("3y", "3m") - unseen).pow(2).mean() for one in fits)
    assert fits[0].reliable
    assert helped < min(alone, unseen.var())
    if name == "U1(4)":  # the search has not turned the grid's error into likelihood
        finer = atsm.evaluate(fits[0].model.replace(nodes=768), fits[0].params, fits[0].panel)
        assert finer.loglik == pytest.approx(fits[0].loglik, abs=0.05)
