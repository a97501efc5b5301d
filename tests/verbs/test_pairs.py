"""Every tool on every model and method, on real yields: it agrees with the fit, or is refused."""

import re
from contextlib import nullcontext
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.analysis import curves
from atsmjax.estimation import batch
from atsmjax.models.contract.capabilities import MODELS_WITH
from atsmjax.models.parts.observed.series import Series
from atsmjax.numerics.compiling import compiled
from atsmjax.results import refitting
from atsmjax.results.sampling.draws import Static, _curve_at
from atsmjax.verbs import fitting
from tests.pairings import world
from tests.support import assert_mean, inputs_of, stored, with_estimate
from tests.verbs.test_capabilities import OWN_CASES, has, label, pairs

# The filter is one code in every family, so these only have their refusals by it tested here.
REFUSALS_BY_KALMAN = ("A2(3)", "A3(3)", "DS1(2)", "CGJ1(3)", "mf1", "mf12")
HEAVY = ("U1(4)", "U2(6)", "DS1(2)", "CGJ1(4)USV")  # too long for one share of the tests
SHORT = ("U1(4)", "U2(6)", "CGJ1(4)USV", "shadow")  # slow tools take their last 15 years


@cache
def fit_by(case, method):
    if (case, method) in OWN_CASES or method == stored(case).method:
        return stored(OWN_CASES.get((case, method), case))
    name, panel, options = inputs_of(case)
    start = {} if method in ("kalman", "two-step") else {"init": stored(case).params}
    return atsm.fit(name, panel, method=method, **options, **start)


def as_if_by(case, method):
    """The stored estimates under the name of this method. That is all that a refusal rests on."""
    fit = stored(OWN_CASES.get((case, method), case))
    if method == fit.method:
        return fit
    model, params = fit.model.for_method(method), fit.params
    if method == "kalman":
        model = model.resolve(fit.panel)
        values = {k: v for k, v in params.to_dict().items() if k not in ("sigma_eta", "phi_eta")}
        params = model.template().replace(**values, sigma_eta=1e-4 * np.eye(len(fit.maturities)))
    mode = fit._core.mode._replace(model=model, params=params)
    return atsm.Fit(replace(with_estimate(fit, modes=(mode,))._core, method=method))


@cache
def affordable(case, method):
    fit = fit_by(case, method)
    if case not in SHORT:
        return fit
    return atsm.evaluate(fit.model, fit.params, fit.panel.select(start="1976-03"))


def last(table):
    return table.iloc[-1, -1]


def assert_band_around_fit(draws):
    fit, (lower, median, upper) = draws.fit, map(last, draws.term_premium("10y"))
    assert 0.1 < upper - lower < 15
    assert abs(median - last(fit.term_premium("10y"))) < max(upper - lower, 1)
    if hasattr(fit.model, "real_rates"):
        lower, median, upper = map(last, draws.expected_inflation("10y"))
        assert 0.02 < upper - lower < 15
        assert abs(median - last(fit.expected_inflation("10y"))) < upper - lower
    assert 0.6 < last(draws.volatility("10y").median) / last(fit.volatility("10y")) < 1.6


def mispricing(draws, flat):
    """The worst root mean square gap between a draw's fitted yields and the fit's, in decimals."""
    fit = draws._core
    shared = fit.model, fit.y, Static((curves.yields, fit.months(None)))
    fitted = batch.run_in_chunks(_curve_at, shared, np.vstack([fit.params.flat(), flat]), 25)
    return np.sqrt(np.nanmean((fitted[1:] - fitted[0]) ** 2, axis=1)).max()


def bootstrap(case, method):
    found = (affordable if "USV" in case else fit_by)(case, method).bootstrap(10)
    assert found.failed <= 2
    assert np.isfinite(found.estimates()).all(axis=None)
    assert_band_around_fit(found)
    assert mispricing(found, found._for_bands) < 3 * mispricing(found, found._flat) + 1e-3


def posterior(case, method, sampler="nuts"):
    # On 15 years, many draws of an unspanned model explode, and the band is rightly distrusted.
    fit = (fit_by if (label(case), sampler) == ("UH(N)", "nuts") else affordable)(case, method)
    found = atsm.sample(fit, sampler=sampler, chains=1, warmup=15, draws=35)
    ours, plain = found.forecast(1, [3, 120], draws=50), fit.forecast(24, [3, 120], draws=4000)
    width = (plain.upper - plain.lower).iloc[0]
    assert ((ours.mean - plain.mean).iloc[0].abs() < width / 3).all()
    assert ((ours.upper - ours.lower).iloc[0] / width).between(0.5, 2).all()
    if sampler == "nuts":
        assert_band_around_fit(found)


def problem(case, method):
    found = atsm.problem(fit := fit_by(case, method))

    def given(z):
        return atsm.evaluate(found.model, found.params(z), fit.panel)

    premium = 100 * found.term_premium(fit.params)
    np.testing.assert_allclose(premium, fit.term_premium(), atol=1e-6)
    assert given(found.start).loglik > fit.loglik - 0.01 - 5 * fit.loglik_error
    z = 1e-3 * np.random.default_rng(0).standard_normal(len(found.start))
    assert float(found.loglik(z)) < given(z).loglik + 1e-5
    assert np.isfinite([found.loglik(z) for z in found.starts(3)]).all()


def study(case, method):
    fit = affordable(case, method)
    found = atsm.monte_carlo(
        fit.model, fit.params, fit.n_obs, 5, methods=method, first=fit._core.first_state
    )
    scores = ((found.estimates - found.truth) / found.stderr).abs().median()
    assert len(found.failed[method]) <= 2
    limit = 10 if method == "two-step" else 4  # it takes noisy factors for true ones
    assert scores.quantile(0.9) < limit, scores.nlargest(5)


def bias_correction(case, method):
    fit = fit_by(case, method)
    for corrected in (fit.bias_corrected(), fit.bias_corrected(method="brw")):
        np.testing.assert_allclose(corrected.fitted(), fit.fitted(), atol=0.05)
        assert 0 < (corrected.term_premium() - fit.term_premium()).abs().max(axis=None) < 8


def restrictions(case, method):
    found = atsm.average_restrictions(fit_by(case, method), draws=100)
    assert found.inclusion.stack().between(0, 1).all()
    assert mispricing(found, found._flat) < 1e-3


def continued(frame):
    """With two more months, which repeat the last."""
    later = [frame.index[-1] + pd.offsets.MonthEnd(k) for k in (1, 2)]
    return frame.reindex([*frame.index, *later], method="ffill")


def update_and_backtest(case, method):
    fit, (name, panel, options) = fit_by(case, method), inputs_of(case)
    longer = continued(panel.to_frame())
    inputs = {"macro": continued(options["macro"])} if "macro" in options else {}
    if "real" in options:
        prices = continued(atsm.example("us-cpi"))
        inputs = {"real": continued(atsm.read_yields(options["real"]).to_frame()), "cpi": prices}

    def known_fit(model, window, **settings):  # the search would only find this fit again
        assert np.array_equal(window.days, fit.panel.days)
        return fit

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "fit", known_fit)
        options |= {"method": method, "first_origin": panel.dates[-1], **inputs}
        found = atsm.backtest(name, longer, horizons=1, **options)
    expected = fit.forecast(24, [3, 120], draws=4000).mean.iloc[0]
    np.testing.assert_allclose(found.forecasts.iloc[0].loc[[3, 120]], expected, atol=0.01)
    updated = fit.update(longer[-2:], **inputs)
    assert abs(last(updated.term_premium()) - last(fit.term_premium())) < 0.75
    assert np.isfinite(updated.loglik_by_date()).sum() == 2


def scenario(case, method):
    """A higher long yield in two months goes with one in the first, and narrows its band."""
    fit = fit_by(case, method)
    plain = fit.forecast(24, [3, 120], draws=4000)
    wanted = plain.bands(0.6).upper[120].iloc[1]
    found = fit.forecast(2, [3, 120], draws=2000, given={120: {2: wanted}})
    np.testing.assert_allclose([last(found.lower), last(found.upper)], wanted, atol=1e-6)
    assert 0.2 < (found.mean - plain.mean)[120].iloc[0] / (wanted - plain.mean[120].iloc[1]) < 0.8
    assert (
        0.5
        < (found.upper - found.lower)[120].iloc[0] / (plain.upper - plain.lower)[120].iloc[0]
        < 0.9
    )


def real_time(case, method):
    """On the last date it poses the fit's own problem, and so gives the fit's own premium."""
    fit = fit_by(case, method)

    def known_estimate(by, model, y, request):
        assert (by, model.name, model.maturities) == (fit.method, fit.model.name, fit.maturities)
        jax.tree.map(np.testing.assert_array_equal, y, fit._core.y)
        return fit._core.estimate

    warned = nullcontext() if fit.reliable else pytest.warns(atsm.ReliabilityWarning)
    with pytest.MonkeyPatch.context() as patch, warned:
        patch.setattr(refitting, "estimate_by", known_estimate)
        found = fit.real_time(first_origin=fit.panel.dates[-1])
    assert found.revision.abs().max(axis=None) < 0.1


def rates(case, method):
    fit = fit_by(case, method)
    average = fit.expected_short_rate([60, 120])
    ahead = fit.forward_rates(60, "5y")[60] - fit.forward_premium(60, "5y")[60]
    np.testing.assert_allclose(ahead, 2 * average[120] - average[60], atol=1e-8)
    assert fit.convexity()[120].between(-2, 0.01).all()
    assert fit.expected_excess_returns().abs().mean().between(0.001, 30).all()
    assert np.isfinite([*fit.campbell_shiller().stack(), *fit.volatility_curve().stack()]).all()
    factor = fit.cochrane_piazzesi()
    assert np.isfinite([*fit.fama_bliss().stack(), *factor.loc["weight"].stack()]).all()
    assert factor.loc["loading", "data"].mean() == pytest.approx(1)


def volatility(case, method):
    fit = fit_by(case, method)
    date, sizes = fit.panel.dates[-1], fit.volatility().iloc[-1]
    impacts = fit.impulse_responses(6, date=date).xs(0, level="horizon")
    np.testing.assert_allclose(np.sqrt((impacts**2).sum()), sizes, rtol=0.05)
    shares = fit.variance_decomposition(6, date=date).xs(1, level="horizon")
    np.testing.assert_allclose(shares, impacts**2 / sizes**2, atol=0.1)
    for smoothed in (False, True):
        lower, upper = fit.volatility_bands("10y", 0.98, smoothed)
        middle = fit.volatility("10y", smoothed)
        within = (lower - 1e-12 <= middle) & (middle <= upper + 1e-12)  # the three may be equal
        assert (within & (upper < 5 * middle)).all(axis=None)
    np.testing.assert_allclose(fit.factors(smoothed=True)[-1:], fit.factors()[-1:], 1e-7, 1e-14)


def evaluation(case, method):
    fit = fit_by(case, method)
    error = 0.01 + 5 * fit.loglik_error
    assert fit.loglik_by_date().sum() == pytest.approx(fit.loglik, abs=error)
    assert (fit.pricing_bias().loc["mean"].abs() < 75).all()
    scores = fit.volatility_scores().loc[120, "rmse"]
    assert scores["model"] < 2 * scores["constant"]
    table = fit.estimates()
    ratios = (fit.estimates("hac")["stderr"] / table["stderr"])[table["note"] == ""]
    assert ratios.between(0.1, 6).all()


def autoregression(case, method):
    fit = fit_by(case, method)
    found = fit.autoregression()
    now = fit.fitted().iloc[-1].loc[found.intercept.index]
    expected = fit.forecast(1, now.index.tolist(), draws=2).mean.iloc[0]
    np.testing.assert_allclose(found.intercept + found.slopes @ now, expected, atol=0.01)
    cov = found.covariance + sum(y * found.covariance_slopes.loc[m] for m, y in now.items())
    sizes = fit.volatility().iloc[-1].loc[now.index]
    np.testing.assert_allclose(np.sqrt(np.diag(cov)), sizes, rtol=1e-5)


def distance(gaps, covs):
    """Mahalanobis's, by date. A covariance is singular where the state holds lags."""
    sizes = np.sqrt(np.diagonal(covs, axis1=1, axis2=2)) + 1e-300
    inverses = np.linalg.pinv(covs / sizes[:, None] / sizes[..., None], 1e-13)
    return np.sqrt(np.einsum("ti,tij,tj->t", gaps / sizes, inverses, gaps / sizes))


def prices_of_risk(case, method):
    """They are the gap between the next state's means under P and Q, in units of its shocks."""
    fit = fit_by(case, method)
    found, model, p = fit.prices_of_risk(), fit.model, fit.params
    assert found.columns[found.isna().any()].tolist() == ["W1"] * ("USV" in case)
    under_p, under_q = (compiled(_moments, "measure")(model, p, m) for m in "PQ")
    x = fit.factors().to_numpy()[:, : len(under_p.mu)]
    means = np.asarray(under_p.mu + x @ under_p.phi.T)
    gaps = means - np.asarray(under_q.mu + x @ under_q.phi.T)
    covs = np.asarray(under_p.cov + np.tensordot(x, under_p.cov_slope, 1))
    n = model.n_factors if "with macro" in case else len(x.T) - (case == "inflation")
    squares = distance(gaps[:, :n], covs[:, :n, :n]) ** 2  # further states have no price
    if "W1" in found:  # these are instantaneous, and a month's step blurs them
        ratios = np.sqrt((found**2).sum(axis=1) / squares)
        assert ratios.median() == pytest.approx(1, abs=0.15)
        return
    if h := found.filter(like="gamma").shape[1]:
        counts = np.linalg.solve(p.sigma_h, (means[:, :h] - p.mu_h).T).T - p.nu
        moved = found.filter(like="gamma").to_numpy() * np.sqrt(p.nu + counts)
        moved += found.filter(like="poisson").to_numpy() * np.sqrt(counts)
        np.testing.assert_allclose(moved, np.linalg.solve(p.sigma_h, gaps[:, :h].T).T, atol=1e-5)
        squares -= distance(gaps[:, :h], covs[:, :h, :h]) ** 2
    gaussian = found.loc[:, ~found.columns.str.contains("gamma|poisson")]
    np.testing.assert_allclose((gaussian**2).sum(axis=1), squares, rtol=1e-5, atol=1e-8)


def _moments(model, params, measure):
    return model.moments(params, measure)


def risk_neutral(case, method):
    fit = fit_by(case, method)
    gap = fit.term_premium(definition="risk-neutral") - fit.term_premium(definition="expectations")
    assert gap[120].between(0, 1).all()  # it is the convexity under P


def paths(case, method):
    fit = fit_by(case, method)
    found, mean = fit.factor_paths(20).groupby("date").mean(), fit.factors(smoothed=True)
    assert ((found - mean).std() <= 0.5 * mean.std()).all()


def indicators(case, method):
    fit = fit_by(case, method)
    (lower, upper), found = fit.indicator_bands(0.98), fit.indicators()
    assert ((lower - 0.01 <= found) & (found <= upper + 0.01)).all(axis=None)


def lift_off(case, method):
    assert fit_by(case, method).lift_off(3, draws=100)["cumulative"].iloc[0] > 0.5  # rates are high


def real_curve(case, method):
    """Its parts add up, as spot and as forward rates, and its forecasts start from them."""
    fit = fit_by(case, method)
    for at in ({"maturities": [60, 120]}, {"maturities": 60, "tenor": "5y"}):
        parts = fit.expected_inflation(**at) + fit.inflation_risk_premium(**at)
        pd.testing.assert_frame_equal(parts - fit.liquidity_premium(**at), fit.breakeven(**at))
    real = fit.expected_short_rate(60, "5y", curve="real") + fit.forward_premium(
        60, "5y", curve="real"
    )
    np.testing.assert_allclose(real + parts, fit.forward_rates(60, "5y"), atol=1e-9)
    traded = real + fit.liquidity_premium(60, "5y")
    np.testing.assert_allclose(traded, fit.forward_rates(60, "5y", curve="real"), atol=1e-9)
    ahead = fit.forecast(3, curve="real", draws=4000)
    assert_mean(ahead.scenarios().to_numpy().reshape(4000, 3, -1), ahead.mean.to_numpy())
    assert (ahead.mean.iloc[0] - fit.fitted(curve="real").iloc[-1]).abs().max() < 0.3


def forms(case, method):
    fit = fit_by(case, method)
    np.testing.assert_allclose(fit.in_form("dai-singleton").fitted(), fit.fitted(), atol=1e-4)


def overidentification(case, method):
    """Wald's statistic is near the likelihood ratio against least squares on the reduced form."""
    fit = fit_by(case, method)
    test, measurement, y = fit.overidentification(), fit.model.measurement, fit._core.y
    n, series = measurement.n_spanned, y.block("series")
    values, macro = (
        y.yields @ measurement.portfolios.T,
        series[1:, : len(Series.of(measurement).names)],
    )
    known = np.column_stack([np.ones(len(y)), values[:, :n], series])
    equations = [
        (series[:-1] if case == "mf12" else known[:-1], macro, "full"),
        (np.hstack([known[:-1], macro]), values[1:, :n], "full"),
        (known[1:], values[1:, n:], measurement.errors),
    ]
    free = count = 0
    for regressors, outcomes, kind in equations[not macro.size :]:
        errors = outcomes - regressors @ np.linalg.lstsq(regressors, outcomes)[0]
        cov, size = errors.T @ errors / len(errors), errors.shape[1]
        variances = np.diag(cov) if kind == "diagonal" else np.full(size, np.trace(cov) / size)
        cov = cov if kind == "full" else np.diag(variances)
        free -= len(errors) / 2 * np.linalg.slogdet(2 * np.pi * np.e * cov)[1]
        count += size * regressors.shape[1]
        count += {"full": size * (size + 1) // 2, "diagonal": size, "scalar": 1}[kind]
    assert test["df"] == count - fit.n_params
    # The two part as the misfit grows, by about its size for each date.
    ratio = 2 * (free - fit.loglik)
    assert test["chi_square"] == pytest.approx(ratio, rel=ratio / len(y), abs=1e-5)


def particles(case, method):
    posterior(case, method, "pmmh")


def option_prices(case, method):
    """A month's option on a five-year rate has about the volatility of that yield."""
    fit = fit_by(case, method)
    priced = fit.price({"type": "payer", "expiry": "1m", "tenor": "5y"}, paths=8192)["normal_vol"]
    assert priced.item() / (100 * 12**0.5 * last(fit.volatility("5y"))) == pytest.approx(
        1, abs=0.25
    )
    by_date = fit.implied_volatility("1m", "5y", paths=4096)
    assert by_date.iloc[-1] == pytest.approx(priced.item(), rel=0.01 + by_date.attrs["error"] / 10)
    assert fit.scenarios("2y", 2000, "Q").martingale_test()["passed"].all()


def volatility_premium(case, method):
    fit = fit_by(case, method)
    if getattr(fit.model, "unpriced", False):  # nothing shows it, so quotes are added
        fit = atsm.evaluate(*world(case, "options"))
        assert fit.volatility_premium().abs().max(axis=None) < 1e-6
        return
    premium, (lower, upper) = (
        fit.volatility_premium("2y", "5y"),
        fit.volatility_premium_bands("2y", "5y"),
    )
    assert premium.between(lower, upper, "neither").all()
    assert (premium.abs() < fit.implied_volatility("2y", "5y")).all()


TOOLS = {
    **dict.fromkeys([rates, volatility, evaluation, update_and_backtest, bootstrap]),
    **dict.fromkeys([scenario, real_time]),
    bias_correction: "bias correction",
    restrictions: "average over restrictions",
    posterior: "posterior",
    problem: "optimisation problem",
    study: "Monte Carlo study",
    particles: "particle likelihood",
    real_curve: "real curve",
    forms: "other forms",
    overidentification: "overidentification test",
    autoregression: "autoregressive form",
    prices_of_risk: "prices of risk",
    risk_neutral: "risk-neutral yields",
    paths: "paths of the state",
    indicators: "indicators",
    lift_off: "lower bound",
    option_prices: "pricing measure",
    volatility_premium: "volatility risk premium",
}


def test_every_capability_has_a_tool():
    assert set(TOOLS.values()) == {None, *MODELS_WITH}


def trials():
    for pair in pairs():
        for tool in TOOLS:
            (case, method), (group, *marks) = pair.values, pair.marks
            if method == "kalman" and case in REFUSALS_BY_KALMAN and has(TOOLS[tool], case, method):
                continue
            if case in HEAVY:
                part = tool.__name__ if tool in (posterior, study, bootstrap) else "tools"
                group = pytest.mark.xdist_group(f"{case} {method} {part}")
            if case in SHORT:  # 15 years say little more of some parameters than their priors do
                marks.append(pytest.mark.filterwarnings("ignore::atsmjax.PriorWarning"))
            yield pytest.param(case, method, tool, marks=[group, *marks])


@pytest.mark.filterwarnings("ignore::atsmjax.ConvergenceWarning")  # of so few draws
@pytest.mark.parametrize(("case", "method", "tool"), list(trials()))
def test_a_tool_agrees_with_the_fit_or_is_refused(case, method, tool, monkeypatch):
    if has(capability := TOOLS[tool], case, method):
        affordable(case, method)
        if (
            not stored(case).model.expensive and case not in SHORT
        ):  # quicker to run than to optimise
            monkeypatch.setattr(batch, "compiled", lambda program, **_: compiled(program))
        tool(case, method)
        return
    for name in ("fit_by", "affordable"):
        monkeypatch.setitem(globals(), name, as_if_by)
    monkeypatch.setattr(
        batch, "compiled", lambda *_, **__: pytest.fail("It was not refused at once.")
    )
    with pytest.raises(atsm.UnsupportedError, match=re.escape(", ".join(MODELS_WITH[capability]))):
        tool(case, method)


@pytest.mark.slow
@pytest.mark.xdist_group("mf1")
@pytest.mark.filterwarnings("ignore::atsmjax.ConvergenceWarning")  # of a few refits in a hundred
def test_no_draw_of_mf1_loses_its_bond_prices_when_the_bias_is_removed():
    """A shift of every parameter would spoil a few in a hundred, by whole percentage points."""
    found = stored("mf1").bootstrap(200)
    assert found.failed < 20
    refits = mispricing(found, found._flat)
    assert mispricing(found, found._for_bands) == pytest.approx(refits, abs=1e-5)
    assert refits < 1e-3
