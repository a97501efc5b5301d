"""A model that a user writes gets every general tool, and its mistakes are named."""

from dataclasses import replace
from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.models import names
from tests.models.one_factor import OneFactor, Rates
from tests.support import sample

slow = pytest.mark.slow


@cache
def own():
    return atsm.fit("one factor", sample())


@cache
def builtin():
    return atsm.fit("A0(1)", sample(), exact=[1], errors="scalar")


@pytest.fixture(autouse=True)
def _registry(monkeypatch):
    monkeypatch.setattr(names, "REGISTERED", dict(names.REGISTERED))


def variant(**members):
    return atsm.register(type("Variant", (OneFactor,), {"name": "variant"} | members))


@slow
def test_it_is_the_built_in_model_in_other_units():
    fit, same = own(), builtin()
    assert fit.reliable
    assert fit.loglik == pytest.approx(same.loglik, abs=1e-5)
    for table in ("term_premium", "volatility", "convexity", "expected_excess_returns"):
        np.testing.assert_allclose(getattr(fit, table)(), getattr(same, table)(), atol=1e-3)
    assert fit.stderr.phi == pytest.approx(same.stderr.phi_g[0, 0], rel=1e-3)


@slow
def test_it_is_fitted_sampled_saved_and_loaded(tmp_path):
    posterior = atsm.sample(own(), chains=2, draws=1000)
    table, hessian = posterior.estimates(), own().estimates("hessian")
    assert (abs(table["mean"] - hessian["estimate"]) < 0.5 * table["sd"]).all()
    np.testing.assert_allclose(table["sd"], hessian["stderr"], rtol=0.2)

    posterior.save(path := tmp_path / "own.atsm")
    loaded = atsm.load(path)
    assert loaded.params.equals(posterior.params)
    assert loaded.fit.term_premium().equals(own().term_premium())
    del names.REGISTERED["one factor"]
    with pytest.raises(atsm.DataError, match=r"'one factor', which is not registered"):
        atsm.load(path)
    with pytest.raises(atsm.ModelError, match=r"atsm.register\(OneFactor\)"):
        own().save(path)


def test_it_passes_every_test_of_the_contract():
    assert len(atsm.check_model(own())) == 9


@slow
def test_it_has_studies_bands_updates_comparisons_and_a_report(tmp_path):
    fit = own()
    scores = atsm.monte_carlo(fit.model, fit.params, 470, 100).scores().loc["ml"]
    assert (
        abs(scores.loc[["phi_q", "sigma", "error"], "bias"] / scores["bias_error"]) < 4.5
    ).sum() == 3
    lower, _, upper = fit.bootstrap(50).term_premium("10y")
    assert ((lower < fit.term_premium("10y")) & (fit.term_premium("10y") < upper)).all(axis=None)
    updated = fit.update(sample().select(start="1990"))
    np.testing.assert_allclose(updated.term_premium(), fit.term_premium()["1990":], atol=1e-10)
    assert atsm.compare([fit, builtin()]).criteria["n_params"].tolist() == [6, 6]
    assert (atsm.backtest("one factor", sample(), horizons=1).scores["n"] > 200).all()
    fit.report(tmp_path / "report.html")
    assert "one factor" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for tool in (fit.prices_of_risk, fit.bias_corrected, fit.indicators, fit.overidentification):
        with pytest.raises(atsm.UnsupportedError):
            tool()


@slow
def test_without_exact_moments_expectations_are_simulated_and_the_summary_says_so():
    members = {
        k: v
        for k, v in vars(OneFactor).items()
        if k[0] != "_" and k not in ("state_moments", "resolve")
    }

    def simulate_states(self, *arguments):
        return OneFactor().simulate_states(*arguments)

    kind = type("Simulated", (atsm.Model,), members | {"simulate_states": simulate_states})
    fit, p = atsm.evaluate(kind(), own().params, sample().select(start="1988")), own().params
    spread = 100 * p.sigma / np.sqrt(1 - p.phi**2)  # of the short rate, and so at most of its mean
    np.testing.assert_allclose(
        fit.term_premium(), own().term_premium()["1988":], atol=4.5 * spread / 64
    )
    np.testing.assert_allclose(fit.volatility(), own().volatility()["1988":], rtol=4.5 / 90)
    assert "4,096 simulated paths" in " ".join(fit.summary().remarks)


def test_options_are_constants_that_are_saved_and_a_changed_class_is_noticed(tmp_path):
    def yields(self, params, states, maturities):
        return OneFactor.yields(self, params, states, maturities) + (self.shift if self.on else 0)

    options = {"__annotations__": {"on": bool, "shift": float}, "on": False, "shift": 0.0}
    variant(yields=yields, **options)
    fit = atsm.evaluate("variant", own().params, sample(), on=True, shift=1e-3, maturities="1,12")
    fit.save(path := tmp_path / "own.atsm")
    assert (atsm.load(path).model.shift, atsm.load(path).maturities) == (1e-3, (1, 12))
    with pytest.raises(atsm.ModelError, match="Its options are maturities, on, shift"):
        atsm.fit("variant", sample(), lags=2)
    variant()
    with pytest.raises(atsm.DataError, match="its options differ"):
        atsm.load(path)
    variant(template=lambda self: Rates(*np.zeros((6, 2))), **options)
    with pytest.raises(atsm.DataError, match="its parameters differ"):
        atsm.load(path)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (OneFactor(), "takes a class"),
        (atsm.DNS, "takes a class"),
        (type("Empty", (atsm.Model,), {"name": "empty"}), "still lacks constraints, loglik_terms"),
        (type("Other", (OneFactor,), {}), "already named 'one factor'"),
        (type("Other", (OneFactor,), {"name": "JSZ"}), "already named"),
    ],
)
def test_what_cannot_be_registered(kind, message):
    with pytest.raises(atsm.ModelError, match=message):
        atsm.register(kind)


def after(name, change):
    """The member `name`, with `change(result, *arguments)` applied to what it gives."""
    return {
        name: lambda self, *a, **k: change(getattr(OneFactor(self.maturities), name)(*a, **k), *a)
    }


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (after("loglik_terms", lambda terms, *_: terms[1:]), r"shape \(468,\).*\(469,\)"),
        (after("states", lambda x, *_: x[:, 0]), r"states gives an array of shape \(470,\)"),
        (after("constraints", lambda c, _: c | {"rho": atsm.free()}), "names 'rho'"),
        (after("resolve", lambda model, _: model.replace(lags=2)), "no field 'lags'"),
        (after("starts", lambda *_: []), "one or more Rates"),
        (after("yields", lambda y, *_: jnp.maximum(y, 0.02)), "yields are not affine"),
    ],
)
def test_a_fit_stops_at_once_on_a_plain_mistake(members, message):
    with pytest.raises(atsm.ModelError, match=message):
        atsm.fit(variant(**members)(), sample())


def test_missing_yields_that_the_density_does_not_take_are_named():
    y = sample().yields.copy()
    y[5, 3] = np.nan
    with pytest.raises(atsm.DataError, match="1 yields are missing"):
        atsm.fit("one factor", replace(sample(), yields=y))


@slow
@pytest.mark.parametrize(
    ("members", "test"),
    [
        (after("loglik_terms", lambda terms, *_: terms + 7 * np.log(12)), "density: .*Jacobian"),
        (after("simulate_states", lambda x, *_: 1.2 * x), "moments"),
        (after("states", lambda x, *_: (x + jnp.roll(x, -1, 0)) / 2), "timing: states looks ahead"),
        (after("yields", lambda y, p, x, months: y + 2e-5 * np.array(months)), "arbitrage"),
        (after("loglik_terms", lambda t, p, y: t - 100 * p.error), "density: .*score of error"),
    ],
)
def test_check_model_finds_a_mistake_that_a_fit_does_not(members, test):
    with pytest.raises(atsm.ModelError, match=test):
        atsm.check_model(variant(**members)(), sample(), init=own().params)
