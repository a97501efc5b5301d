"""A stationary first state where yields are exact."""

import jax
import numpy as np
import pytest
from scipy import linalg, stats

import atsmjax as atsm
from atsmjax.models.parts.dynamics.gamma import Gamma
from atsmjax.models.parts.inference import first_date
from atsmjax.numerics.jordan import largest_root
from tests.support import assert_mean, random_params, sample, stored

EXACT = [1, 12, 60]


def test_a_gaussian_model_gains_the_normal_density_of_the_first_yields():
    fit = stored("A0(3)")
    whole = atsm.evaluate("A0(3)", p := fit.params, sample(), exact=EXACT, initial="stationary")
    intercept, slope = map(np.asarray, fit.model.loadings(p, fit.maturities))
    mean = np.linalg.solve(np.eye(3) - p.phi_g, p.mu_g)
    cov = slope @ linalg.solve_discrete_lyapunov(p.phi_g, p.sigma0_g @ p.sigma0_g.T) @ slope.T
    others = np.flatnonzero(~np.isin(fit.maturities, EXACT))
    cov[np.ix_(others, others)] += 12**2 * p.sigma_eta @ p.sigma_eta.T
    first = stats.multivariate_normal(intercept + slope @ mean, cov).logpdf(sample().yields[0])
    assert whole.loglik == pytest.approx(fit.loglik + first, abs=1e-6)
    with pytest.raises(atsm.InputError, match="first date"):
        atsm.compare([fit, whole])


def test_independent_volatility_factors_have_their_gamma_law():
    p = random_params(np.random.default_rng(0), 2, 0)
    p = p.replace(sigma_h=np.diag([2e-4, 3e-4]), phi_h=np.diag([0.9, 0.6]))
    w = np.array([20.0, 4.0])
    true = stats.gamma.logpdf(w, p.nu, scale=[10, 2.5]).sum() - np.log(6e-8)
    assert first_date.logpdf(p, w, np.zeros(0)) == pytest.approx(true)


def test_the_stationary_moments_are_those_of_long_simulations():
    process = Gamma(p := random_params(np.random.default_rng(1), 1, 2), "P")
    mean, cov = first_date.stationary_moments(process.moments())
    keys = jax.random.split(jax.random.key(0), 4000)
    ends = np.asarray(jax.jit(jax.vmap(lambda key: process.simulate(key, mean, 150)[-1]))(keys))
    assert_mean(ends, mean)
    assert_mean((ends - mean)[:, :, None] * (ends - mean)[:, None], cov)
    w, g = np.linalg.solve(p.sigma_h, ends[0, :1] - p.mu_h), ends[0, 1:]
    given = cov[1:, 0] / cov[0, 0]
    normal = stats.multivariate_normal(
        mean[1:] + given * (ends[0, 0] - mean[0]), cov[1:, 1:] - np.outer(given, cov[0, 1:])
    )
    law = stats.gamma(p.nu[0], p.mu_h[0], p.sigma_h[0, 0] / (1 - p.phi_h[0, 0]))
    assert first_date.logpdf(p, w, g) == pytest.approx(law.logpdf(ends[0, 0]) + normal.logpdf(g))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::atsmjax.ReliabilityWarning")  # of the explosive fits
@pytest.mark.parametrize("name", ["jsz", "A1(3)", "U1(4)"])
def test_a_fit_to_an_explosive_sample_is_stationary_and_is_saved_and_updated(name, tmp_path):
    rising = sample().select(end="1981-08")
    options = {"exact": EXACT} | ({"pattern": "psi>phi>phi2"} if name == "U1(4)" else {})
    free = atsm.fit(name, rising, **options)
    fit = atsm.fit(name, rising, initial="stationary", **options)
    roots = [largest_root(one.model.moments(one.params).phi) for one in (fit, free)]
    assert fit.converged
    assert roots[0] < 1 < roots[1]
    given = atsm.evaluate(free.model, fit.params, rising)
    assert free.loglik - 10 < given.loglik < free.loglik
    assert "the first date too" in str(fit.summary())

    fit.save(tmp_path / "fit.atsm")
    later = [
        one.update(sample().select(start="1981-09"))
        for one in (atsm.load(tmp_path / "fit.atsm"), given)
    ]
    assert later[0].model.measurement.initial == "stationary"
    np.testing.assert_allclose(*(one.loglik_by_date() for one in later), atol=0.02)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("A1(3)", {"method": "kalman"}, "volatility factors in a Kalman filter"),
        ("A1(3)", {"hidden": 1}, "hidden factors or other series"),
        ("U1(4)", {"long_run": (5.0, 1.0)}, "hidden factors or other series"),
        ("A0(3)", {"errors": "var1"}, "var1"),
        ("A0(3)", {"method": "mcse"}, "a stationary first state"),
    ],
)
def test_what_has_no_such_density_is_refused(name, options, message):
    with pytest.raises(atsm.ModelError, match=message):
        atsm.fit(name, sample(), initial="stationary", **options)
