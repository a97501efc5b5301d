import itertools
from operator import attrgetter

import jax
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

import atsmjax as atsm
from atsmjax.analysis.states import paths as state_paths
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.families.regimes.system import probabilities
from atsmjax.numerics.compiling import compiled
from tests.support import assert_mean, assert_recovered, sample, stored

MONTHS = (1.0, 12.0, 60.0, 120.0)
SPECIFICATIONS = [{}, {"loadings": "switching", "transitions": "state-dependent"}]


def small(**options):
    """One factor, and regimes that differ in everything."""
    model = atsm.Regimes(1, exact=12, **options).resolve(sample().select(MONTHS))
    params = model.template().replace(
        mu_g_q=[[4e-5], [2e-4]],
        phi_g_q=[[[0.985]], [[0.97 if options else 0.985]]],
        odds=[[1, 0.05], [0.2, 1]],
        odds_q=[[1, 0.05], [0.2, 1]],
        odds_slope=np.array([[[0], [0.8]], [[-0.5], [0]]])[..., : bool(options)],
        mu_g=[[1e-4], [6e-4]],
        phi_g=[[[0.97]], [[0.9]]],
        sigma0_g=[[[2e-4]], [[7e-4]]],
        sigma_eta=5e-4 * np.eye(3),
    )
    return model, params


@pytest.mark.parametrize("options", SPECIFICATIONS)
def test_the_likelihood_and_the_smoother_match_enumeration(options):
    (model, p), panel = small(**options), sample().select(MONTHS, start="1979-06", end="1980-02")
    y, paths = panel.yields, np.array(list(itertools.product((0, 1), repeat=9)))
    x = y[:, 1] / 12
    states = np.array([[[value, *row] for row in np.eye(2)] for value in x])
    curves = np.asarray(compiled(type(model).yields, "maturities")(model, p, states, MONTHS))
    total = np.full(len(paths), np.log(0.5))
    for t in range(1, 9):
        old, new = paths[:, t - 1], paths[:, t]
        z = (x[t - 1] - model.standard[0, 0]) / model.standard[1, 0]
        total += np.log(probabilities(p.odds * np.exp(p.odds_slope.sum(2) * z))[old, new])
        mean, size = p.mu_g[new, 0] + p.phi_g[new, 0, 0] * x[t - 1], p.sigma0_g[new, 0, 0]
        total += norm.logpdf(y[t, 1], 12 * mean, 12 * size)
        total += multivariate_normal.logpdf(
            (y[t] - curves[t, new])[:, [0, 2, 3]], None, 6e-3**2 * np.eye(3)
        )
    assert atsm.loglik(model, p, panel) == pytest.approx(logsumexp(total), abs=1e-8)

    exact = np.exp(total - logsumexp(total)) @ paths
    y = model.observe(panel)
    assert 0.05 < exact[2] < 0.95 or 0.05 < exact[0] < 0.95
    smoothed = jax.jit(lambda p: model.infer(p, y).distribution(True))(p)[0]
    np.testing.assert_allclose(smoothed[:, 0, 2], exact, atol=1e-10)
    draws = compiled(state_paths, "draws")(model, p, y, jax.random.key(0), 4000)
    np.testing.assert_allclose(draws[..., 2].mean(0), exact, atol=4.5 * 0.5 / np.sqrt(4000))


@pytest.mark.parametrize("options", SPECIFICATIONS)
def test_prices_match_simulation_under_q(options):
    """Exactly with common loadings, and to a few basis points with switching ones."""
    (model, p), rng, count = small(**options), np.random.default_rng(0), 100_000
    law, curves = jax.device_get(jax.jit(lambda: attrgetter("law", "curves")(model.priced(p)))())
    sizes, moves = law.impact[:, 0, 0], probabilities(p.odds_q)
    f, regime, total = np.full(count, 0.005), np.zeros(count, int), 0.0
    for _ in range(60):
        total, regime = total + f, (rng.random(count) < moves[regime, 1]).astype(int)
        f = (
            p.mu_g_q[regime, 0]
            + p.phi_g_q[regime, 0, 0] * f
            + sizes[regime] * rng.normal(size=count)
        )
    log_price = -curves.a[60, 0] - curves.b[60, 0, 0] * 0.005
    if options:
        assert abs(np.log(np.exp(-total).mean()) - log_price) / 5 < 3e-4
    else:
        assert_mean(np.exp(-total), np.exp(log_price))


def test_equal_regimes_are_the_gaussian_model():
    plain = stored("jsz")
    chain = plain.model.search_form().normalise(plain.params)
    model = atsm.Regimes(exact=(1, 12, 60)).resolve(sample())
    values = {
        name: getattr(plain.params, name) for name in ("mu_g", "phi_g", "sigma0_g", "sigma_eta")
    }
    params = model.template().replace(
        **values, mu_g_q=chain.mu_g_q, phi_g_q=chain.phi_g_q, odds=[[1, 0.1], [0.3, 1]]
    )
    same = atsm.evaluate(model, params, sample())
    assert same.loglik == pytest.approx(plain.loglik, abs=1e-6)
    for table in ("term_premium", "volatility", "convexity"):
        np.testing.assert_allclose(getattr(same, table)(), getattr(plain, table)(), atol=1e-7)


def test_state_dependent_expectations_match_independent_paths():
    model, p = small(**SPECIFICATIONS[1])
    state, keys = np.array([0.008, 0.3, 0.7]), jax.random.split(jax.random.key(5), 20_000)
    paths = jax.jit(jax.vmap(lambda key: model.simulate_states(p, key, state, 23)))(keys)
    rates = np.asarray(model.yields(p, paths, (1.0,))[..., 0])
    expected = expectations_of(model, p).short_rates(state, 24)[1:]
    # The model's own mean is over 256 antithetic pairs.
    np.testing.assert_array_less(np.abs(rates.mean(0) - expected), 4.5 * rates.std(0) / 16)


def test_labels_follow_volatility():
    model, p = small()
    swapped = p.replace(
        **{k: getattr(p, k)[::-1] for k in ("mu_g_q", "phi_g_q", "mu_g", "phi_g", "sigma0_g")},
        odds=p.odds[::-1, ::-1],
        odds_q=p.odds[::-1, ::-1],
    )
    np.testing.assert_array_equal(model.normalise(swapped).flat(), p.flat())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        SPECIFICATIONS[0],
        *(one for one in SPECIFICATIONS[1:]),
    ],
)
def test_simulated_parameters_are_recovered(options):
    model, p = small(**options)
    assert_recovered(model, p, [0.005, 1, 0], 2000)


@pytest.mark.slow
def test_em_reaches_the_direct_maximum_by_itself():
    model, p = small()
    panel = atsm.simulate(model, p, 400, first=[0.005, 1, 0])
    em = atsm.fit(model, panel, method="em")
    assert em.loglik == pytest.approx(atsm.fit(model, panel).loglik, abs=1e-4)
    assert "added 0.0" in em.summary().remarks[-1]


def test_bad_input_names_the_remedy():
    with pytest.raises(atsm.ModelError, match="For one, fit jsz"):
        atsm.Regimes(n_regimes=1)
    with pytest.raises(atsm.DataError, match="longer sample"):
        atsm.fit("regimes", sample().select(end="1955"))
    with pytest.raises(atsm.ModelError, match="Add maturities"):
        atsm.fit("regimes", sample().select([1, 12, 60]))
    model, p = small()
    with pytest.raises(atsm.ModelError, match=r"odds\[0,1\] must be"):
        model.check(p.replace(odds=[[1, -0.1], [0.1, 1]]))
