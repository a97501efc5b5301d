"""Estimating the unspanned models: particles against quadrature, and both against the truth."""

from functools import cache, partial

import jax
import numpy as np
import pytest
from scipy import stats

import atsmjax as atsm
from atsmjax.estimation import batch, mcem, uncertainty
from atsmjax.estimation.ecme import Ecme
from atsmjax.filters import particle
from atsmjax.models.contract import Observations
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.numerics.compiling import compiled
from tests.support import assert_mean, monthly_panel, sample, simulated_panel, stored

pytestmark = pytest.mark.slow


@cache
def simulated(name):
    """The real fit moved off its bounds, and a panel of the same size drawn from it."""
    fit = stored(name)
    model, p = fit.model, fit.params
    lift = 0.05 * np.linalg.norm(p.sigma0_g, axis=1).min() * np.eye(model.n_gaussian)
    truth = model.complete(p.replace(nu=1.5, sigma0_g=p.sigma0_g + lift))
    first = fit.factors().to_numpy()[0]
    return model, truth, *simulated_panel(model, truth, first, fit.n_obs, seed=0)


@pytest.mark.parametrize("name", ["U1(4)", "U2(6)"])
def test_the_particle_likelihood_is_unbiased_and_the_smoothers_agree(name):
    model, truth, panel, _ = simulated(name)
    model, y = model.replace(nodes=96), Observations(panel.yields[:60])

    @jax.jit
    def exact(y):
        points, weights = model.infer(truth, y).distribution(True)
        return model.loglik_terms(truth, y).sum(), (weights[..., None] * points).sum(1)

    @partial(compiled, hot=True)
    def replicate(key):
        space, known = model.state_space(truth, y, concentrate=False)
        keys = jax.random.split(key)
        found = particle.run_filter(keys[0], space, len(y) - 1, 1000, keep_history=True)
        paths = particle.sample_paths(keys[1], space, found.history, 20)
        return known.terms.sum() + found.loglik_terms.sum(), paths.mean(0) @ truth.sigma_h

    total, smoothed = exact(y)
    runs = [replicate(key) for key in jax.random.split(jax.random.key(0), 300)]
    ratios = np.exp(np.array([run[0] for run in runs]) - total)
    assert ratios.std() < 0.5
    assert_mean(ratios, 1.0)
    assert_mean([run[1] for run in runs], smoothed[:-1, : model.n_vol])


def test_the_mean_complete_data_score_is_the_score():
    """Fisher's identity, which holds only if both the E-step and the M-step's objective do."""
    model, truth, panel, _ = simulated("U1(4)")
    search, chart = uncertainty.working_form(model, truth, ())
    z, y = chart.encode(chart.template), model.observe(panel)

    @partial(compiled, hot=True)
    @jax.grad
    def complete_score(z, paths):
        params = search.complete(chart.decode(z))
        return search.path_objective(params, y, paths, concentrate=False).terms.mean()

    def draw(seed):
        return compiled(mcem.e_step, "n_paths", hot=True)(search, chart.template, y, seed, 96)[0]

    score = compiled(uncertainty.probe)((search, chart, y), z)[0]
    noisy = np.array([complete_score(z, draw(seed)) for seed in np.arange(20)])
    error = noisy.std(0, ddof=1) / np.sqrt(len(noisy))
    np.testing.assert_array_less(np.abs(noisy.mean(0) - score), 5 * error + 1e-6 * np.abs(score))


@pytest.mark.parametrize(
    ("data", "kind"), [("real", "em"), ("simulated", "em"), ("simulated", "ecme")]
)
def test_em_ends_near_the_exact_maximum(data, kind):
    panel = sample() if data == "real" else simulated("U1(4)")[2]
    options = {"exact": (1, 12, 60), "pattern": "any" if data == "real" else "psi>phi>phi2"}
    exact, em = (atsm.fit("U1(4)", panel, method=method, **options) for method in ("ml", kind))
    reached, error = atsm.loglik(em.model, em.params, panel), em._core.mode.loglik_error
    assert em.converged
    assert exact.loglik - 0.5 < reached < exact.loglik + 1e-3
    assert 0 < error < 0.5
    assert abs(em.loglik - reached) < 5 * error
    assert "Monte Carlo standard error" in em._core.estimate.remarks[0]


def test_ecme_finds_the_persistence_of_volatility_in_fewer_steps_than_em():
    fit = stored("U1(4)")
    search, best = fit.model.search_form(), fit.params.phi_h.item()
    start = search.complete(search.normalise(fit.params).replace(phi_h=[[0.7]], nu=[3.0]))
    gaps = []
    for kind in (mcem.MonteCarloEM, Ecme):
        problem = kind(fit._core.y, np.random.default_rng(0), starts=1)
        (end,) = problem.iterate([mcem.Iterate(search, jax.device_get(start))], 2)
        gaps.append(abs(end.params.phi_h.item() - best))
    assert gaps[1] < gaps[0] / 3


def test_em_warns_when_the_weights_collapse():
    model, truth, panel, _ = simulated("U1(4)")
    y = np.array(panel.yields)
    slope = np.asarray(model.loadings(truth, model.maturities).slope)[:, 1]
    y[-1] += 0.1 * slope
    with pytest.warns(UserWarning) as caught:
        fit = atsm.fit(model, monthly_panel(y, model.maturities), method="em", init=truth)
    assert f"weights collapse at date {len(y) - 1}" in fit._core.estimate.remarks[-1]
    assert fit._core.estimate.remarks[-1] in [str(warning.message) for warning in caught]
    assert not fit.reliable


@pytest.mark.parametrize("name", ["U1(4)", "U2(6)"])
def test_parameters_and_volatility_are_recovered(name):
    model, truth, panel, states = simulated(name)
    # A whole U2(6) search is slow. EM from the truth also ends at an exact maximum there.
    options = {"init": truth, "method": "em"} if name == "U2(6)" else {}
    fit = atsm.fit(name, panel, exact=model.measurement.exact, **options)
    assert fit.converged
    assert fit.model.pattern == model.pattern
    ratio = 2 * (fit.loglik - atsm.loglik(model, truth, panel))
    assert 0 < ratio < stats.chi2.ppf(0.999, fit.n_params)
    table = fit.estimates("hessian").query("note == ''")
    true = dict(zip(truth.labels(), truth.flat(), strict=True))
    errors = (table["estimate"] - table.index.map(true)) / table["stderr"]
    assert errors.filter(regex=r"^(nu|phi_h|phi_g|sigma_g)").abs().max() < 4

    actual = 100 * np.sqrt(expectations_of(model, truth).variance(states, (3.0,)))[:, 0]
    assert np.corrcoef(fit.volatility(3, smoothed=True)[3], actual)[0, 1] > 0.7
    lower, upper = (end[3] for end in fit.volatility_bands(3, 0.9, smoothed=True))
    assert 0.75 < ((lower < actual) & (actual < upper)).mean() < 0.99


def test_the_gsw_panel_is_fitted(reference_data):
    fit = atsm.fit("U1(4)", atsm.read_yields(reference_data / "panels" / "us_gsw.csv"))
    assert fit.converged
    assert np.sqrt((fit.pricing_errors() ** 2).mean(axis=None)) < 15
    assert "too coarse" not in " ".join(fit.model.notes(fit.params, fit._core.y))


def test_the_e_step_lowers_for_cuda_with_no_host_callback():
    fit = stored("U1(4)")
    traced = jax.jit(mcem.e_step, static_argnums=4).trace(fit.model, fit.params, fit._core.y, 0, 24)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_every_start_and_pattern_is_in_one_batch_whose_size_is_the_particles(monkeypatch):
    class Enough(Exception):
        pass

    def recorded(program, shared, items, **options):
        found = run(program, shared, items, **options)
        seen.append((items, found))
        if len(seen) == 2:
            raise Enough
        return found

    run, seen = batch.run, []
    monkeypatch.setattr(batch, "run", recorded)
    monkeypatch.setenv("ATSMJAX_VECTORISE", "1")
    with pytest.raises(Enough):
        atsm.fit("U1(4)", sample().select(start="1984-01"), method="em", particles=512)
    (starts, draws), (_, climbs) = seen
    assert len({model.pattern for model, *_ in starts}) == 4
    assert {paths.shape[0] for paths, _ in draws} == {6}
    assert len(climbs) == 2 * len(starts)
    for before, after in zip(climbs[::2], climbs[1::2], strict=True):
        assert after.value < before.value or not np.isfinite(before.value)
