"""The canonical diffusions: their forms, their fits and their warnings."""

from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats

import atsmjax as atsm
from atsmjax.data.panel import take
from atsmjax.errors import DataError, ModelError
from atsmjax.models.contract import Chart
from atsmjax.numerics.compiling import compiled
from tests.support import sample, stored

MODELS = [(n, m) for n in (1, 2, 3) for m in range(n + 1)]


def invariants(params):
    """The short rate's mean and variance rates, which no change of basis alters, and the roots."""
    model, found = params.standard(), []
    mean = -np.linalg.solve(model.b, model.a)
    m = len(model.omega) - 1
    cov = np.diag(np.r_[mean[:m], np.zeros(len(mean) - m)])
    cov[m:, m:] = np.tensordot(np.r_[1, mean[:m]], model.omega, 1)
    for a, b in ((model.a, model.b), (model.a_q, model.b_q)):
        rows = np.array([model.delta @ np.linalg.matrix_power(b, k) for k in range(3)])
        found += [np.poly(b), rows @ (a + b @ mean), (rows @ cov @ rows.T).ravel()]
    return np.concatenate([[model.delta0 + model.delta @ mean], *found])


@pytest.mark.parametrize(("n", "m"), MODELS)
def test_the_canonical_and_search_forms_are_one_model(n, m):
    rng = np.random.default_rng(10 * n + m)
    cases = [("complete", "full"), ("essential", "independent"), ("extended", "reducible")]
    for risk, dynamics in cases[: 3 if n == 3 else 1]:
        model = atsm.Canonical(n, m, risk=risk, dynamics=dynamics).resolve(sample())
        search = model.search_form()
        blank = search.normalise(model.template().replace(delta=0.01, b_q=-np.diag([1, 2, 3][:n])))
        chart = Chart.of(blank, search.constraints(blank))
        for _ in range(4):  # among them, complex roots
            start = compiled(type(search).complete)(
                search, chart.decode(rng.normal(size=chart.size))
            )
            params = model.normalise(start)
            model.check(params)
            assert Chart.of(params, model.constraints(params)).size == chart.size
            for other in (params, compiled(type(model).complete)(model, params)):
                np.testing.assert_allclose(invariants(other), invariants(start), 1e-6, 1e-9)
            back = compiled(type(search).complete)(search, search.normalise(params))
            np.testing.assert_allclose(model.normalise(back).flat(), params.flat(), 1e-5, 1e-7)


def test_parameter_counts_give_the_papers_degrees_of_freedom():
    """Table 14 of Aït-Sahalia and Kimmel, for two and three factors."""

    def count(n, m, risk, dynamics):
        model = atsm.Canonical(n, m, risk=risk, dynamics=dynamics)
        return Chart.of(model.template(), model.constraints(model.template())).size

    sizes = MODELS[2:]
    prices = [
        count(*s, "extended", "reducible") - count(*s, "complete", "reducible") for s in sizes
    ]
    links = [
        count(*s, "extended", "reducible") - count(*s, "extended", "independent") for s in sizes
    ]
    assert prices == [4, 3, 4, 9, 7, 7, 9]
    assert links == [0, 1, 2, 0, 2, 4, 6]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"a": [0.4, 0]}, "a ≥ 0.5"),
        ({"a_q": [0.4, 0]}, "a_q ≥ 0.5"),
        ({"delta": [-0.01, 0.01]}, "delta cannot be negative"),
        ({"beta": -0.1}, "beta cannot be negative"),
        ({"b": [[-1, 0.1], [0, -1]]}, "cannot affect the volatility"),
    ],
)
def test_inadmissible_parameters_are_refused(change, words):
    model = atsm.Canonical(2, 1).resolve(sample())
    params = model.template().replace(a=[1, 0], a_q=[1, 0], delta=0.01)
    model.check(params)
    with pytest.raises(ModelError, match=words):
        model.check(params.replace(**change))


def test_impossible_requests_name_a_remedy():
    with pytest.raises(ModelError, match="from 1 to 3"):
        atsm.fit("DS1(4)", sample())
    with pytest.raises(ModelError, match="dynamics='independent'"):
        atsm.fit("DS1(2)", sample(), method="exact")
    with pytest.raises(ModelError, match="List 2"):
        atsm.fit("DS1(2)", sample(), exact=[1, 12, 60])
    with pytest.raises(DataError, match="free shift"):
        atsm.fit("cir", sample().to_frame() - 2)


@cache
def uneven_short_rates():
    """A square-root short rate drawn by SciPy on random weekdays, as a panel of maturity zero."""
    rng, rates = np.random.default_rng(0), [0.04]
    days = np.busday_offset("1990-01-01", np.cumsum(rng.integers(1, 30, 400))).astype(int)
    for step in np.diff(days) / 365.25:
        rates.append(cox_ingersoll_ross([0.5, 0.05, 0.1], rates[-1], step).rvs(random_state=rng))
    return atsm.YieldPanel(np.array(rates)[:, None], days, (0.0,), "daily")


def cox_ingersoll_ross(values, old, years):
    speed, mean, sigma = values
    unit = -(sigma**2) * np.expm1(-speed * years) / (4 * speed)
    return stats.ncx2(4 * speed * mean / sigma**2, old * np.exp(-speed * years) / unit, scale=unit)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", pytest.param("expansion", marks=pytest.mark.slow)])
def test_cir_on_uneven_dates_finds_the_maximum_that_scipy_does(method, caplog):
    panel = uneven_short_rates()
    r, years = panel.yields[:, 0], np.diff(panel.days) / 365.25
    best = optimize.minimize(
        lambda z: -cox_ingersoll_ross(np.exp(z), r[:-1], years).logpdf(r[1:]).sum(),
        np.log([0.5, 0.05, 0.1]),
    )
    fit = atsm.fit("cir", panel, method=method)
    (a,), ((b,),), (delta,) = fit.params.a, fit.params.b, fit.params.delta
    assert fit.converged
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6 if method == "exact" else 1e-2)
    np.testing.assert_allclose([-b, -a * delta / b, np.sqrt(delta)], np.exp(best.x), 2e-3)
    assert "cannot identify prices of risk" in caplog.text
    assert "days between dates" in fit.model.settings()["Time step"]


@pytest.mark.slow
def test_a_bootstrap_keeps_uneven_intervals():
    fit = atsm.fit("cir", uneven_short_rates(), method="exact")
    spread = fit.bootstrap(200).params["b[0,0]"].std()
    # In 23 years it is somewhat above the asymptotic one. In 400 days it would be far above.
    assert 0.8 < spread / fit.stderr.b[0, 0] < 2


def test_holidays_leave_daily_dates_even_and_a_missing_month_does_not_stop_a_fit():
    days = np.delete(np.busday_offset("2001-01-01", np.arange(470 + 19)), np.s_[1::26]).astype(int)
    daily = atsm.YieldPanel(sample().yields, days, sample().maturities, "daily")
    assert not atsm.Canonical(1, 0).resolve(daily).uneven
    broken = take(sample(), np.arange(470) != 100)
    assert atsm.Canonical(1, 0).resolve(broken).observe(broken).inputs["days"][99:102].tolist() == [
        30,
        61,
        31,
    ]
    with pytest.raises(DataError, match="take uneven dates"):
        atsm.fit("A0(1)", broken)


@pytest.mark.slow
def test_vasicek_is_the_discrete_gaussian_model_and_nests_a_constant_price_of_risk():
    fit, constant = stored("DS0(1)"), atsm.fit("vasicek", sample(), risk="complete")
    # With one real root, the two differ only in the convexity of the first month.
    assert fit.loglik == pytest.approx(atsm.fit("A0(1)", sample()).loglik, abs=0.5)
    test = atsm.compare([constant, fit]).tests.iloc[0]
    assert (test["test"], test["df"]) == ("likelihood ratio", 1)


@pytest.mark.slow
def test_a_study_puts_the_expansion_far_closer_to_exact_than_euler():
    model = atsm.Canonical(1, 1, risk="complete", exact=12).resolve(sample().select([12, 60]))
    truth = {"delta": 0.01, "a": 2.0, "b": -0.5, "b_q": -0.3, "sigma_eta": 0.002}
    study = atsm.monte_carlo(model, truth, 300, 10, methods=["exact", "expansion", "euler"])
    found = study.estimates.drop(columns="sigma_eta[0,0]")
    size = found.loc["exact"].std()
    gaps = {k: np.sqrt(((found.loc[k] - found.loc["exact"]) ** 2).mean()) for k in study.failed}
    assert (gaps["expansion"] < 0.05 * size).all()
    assert (gaps["expansion"] < gaps["euler"] / 10).all()


def test_an_expansion_that_cannot_be_trusted_says_so():
    model = atsm.Canonical(1, 1, exact=1).for_method("expansion").resolve(sample().select([1, 60]))
    y = model.observe(sample())
    params = model.template().replace(delta=0.003, a=1.0, a_q=1.0, b=-0.1, b_q=-0.1, sigma_eta=0.01)
    assert not model.cautions(params, y)
    assert "fastest P root" in model.cautions(params.replace(b=-20.0), y)[0]
    assert (
        "too near zero" in model.cautions(params.replace(delta=2.0, delta0=-0.042, a_q=0.5), y)[0]
    )


@pytest.mark.parametrize("frequency", ["monthly", "quarterly"])
def test_expected_rates_are_vasiceks_average_whatever_the_spacing_of_the_dates(frequency):
    panel = atsm.read_yields(sample().to_frame(), frequency=frequency, maturities=[3, 12, 120])
    values = {"delta0": 0.06, "delta": 0.02, "b": -0.5, "a_q": 0.2, "b_q": -0.05}
    fit = atsm.evaluate("vasicek", values | {"sigma_eta": 0.01 * np.eye(2)}, panel)
    x = 0.5 * np.array([0.01, 1, 120]) / 12
    expected = 6 - 2 * fit.factors().to_numpy() * np.expm1(-x) / x
    np.testing.assert_allclose(fit.expected_short_rate([0.01, 1, 120]), expected, atol=1e-9)
    assert fit.term_premium(0.01).abs().max(axis=None) < 0.005


@pytest.mark.slow
def test_stationarity_changes_only_a_fit_that_lacks_it():
    rising = sample().select(end="1981-08")
    free, held = (atsm.fit("vasicek", rising, stationary=flag) for flag in (False, True))
    assert free.params.b.item() > 0 > held.params.b.item()
    profile = atsm.fit("vasicek", rising, fixed={"b": -0.01})
    assert held.loglik == pytest.approx(profile.loglik, abs=1e-3)
    assert "Stationarity binds" in str(held.summary())
    with pytest.raises(ModelError, match="negative real part"):
        atsm.evaluate(held.model, free.params, rising)
    whole = atsm.fit("vasicek", sample(), stationary=True)
    assert whole.loglik == pytest.approx(stored("DS0(1)").loglik, abs=1e-5)
