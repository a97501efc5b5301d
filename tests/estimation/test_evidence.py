"""Evidence, the samplers of many chains and of particles, and comparing posteriors."""

import dataclasses
import re
from functools import cache
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import atsmjax as atsm
from atsmjax.estimation import batch, geometry, priors
from atsmjax.estimation.bayes import basins, hamiltonian
from atsmjax.models.contract import Chart
from atsmjax.numerics import compiling, kernels
from atsmjax.results.sampling import diagnostics
from tests.models.one_factor import OneFactor
from tests.support import cases, one_factor, primitives, sample, stored, with_estimate

slow = pytest.mark.slow
short_chains = pytest.mark.filterwarnings("ignore::atsmjax.ConvergenceWarning")
FREE = ["phi_g[0,0]", "sigma0_g[0,0]", "sigma_eta[0,0]"]


@cache
def small_fit():
    """With three free parameters and 30 dates, so that the posterior is far from normal."""
    model, truth = one_factor()
    held = {"delta0": 0.005, "phi_g_q": 0.98, "mu_g": 0.0}
    drawn = atsm.simulate(model, truth, 30)
    fit = atsm.evaluate(model, truth, drawn)
    entries = tuple(int(truth.locate(name).item()) for name in held)
    return atsm.Fit(dataclasses.replace(fit._core, fixed=entries))


@cache
def small_posterior(sampler):
    return atsm.sample(small_fit(), sampler=sampler)


def on_grid(fit, axes):
    """The log-likelihood, plus the log-volume of a cell, on a grid of the parameters named."""
    grid = np.stack(np.meshgrid(*axes.values(), indexing="ij"), -1)
    places = np.array([fit.params.locate(label).item() for label in axes])

    def loglik(values):
        params = fit.params.unflat(jax.numpy.asarray(fit.params.flat()).at[places].set(values))
        return fit.model.loglik_terms(params, fit._core.y).sum()

    values = jax.jit(jax.vmap(loglik))(grid.reshape(-1, len(axes))).reshape(grid.shape[:-1])
    return np.asarray(values) + sum(np.log(axis[1] - axis[0]) for axis in axes.values()), grid


@cache
def small_grid():
    ranges = (-0.4, 1.6), (1.5e-4, 9e-4), (0.7e-4, 5e-4)
    return on_grid(small_fit(), {k: np.linspace(*r, 50) for k, r in zip(FREE, ranges, strict=True)})


def by_quadrature(posterior, width=1.0):
    """From the priors as the posterior states them. The two deviations are half-normal."""
    values, grid = small_grid()
    for i, label in enumerate(FREE):
        mean, sd = map(float, re.match(r"Normal\((.+?), (.+?)\)", posterior.priors[label]).groups())
        values = values + (stats.halfnorm if i else stats.norm)(mean, width * sd).logpdf(
            grid[..., i]
        )
    return logsumexp(values), np.tensordot(np.exp(values - logsumexp(values)), grid, 3)


@pytest.mark.parametrize("sampler", ["smc", "chees", pytest.param("nuts", marks=slow)])
def test_the_evidence_and_the_means_are_those_of_quadrature(sampler):
    posterior = small_posterior(sampler)
    (exact, means), table = by_quadrature(posterior), posterior.estimates().loc[FREE]
    assert posterior.converged
    assert posterior.log_evidence_error < 0.05
    assert posterior.log_evidence == pytest.approx(
        exact, abs=4 * posterior.log_evidence_error + 2e-3
    )
    assert (abs(table["mean"] - means) < 4 * table["sd"] / table["ess"] ** 0.5).all()
    evidence = posterior._evidence
    wider = [by_quadrature(posterior, width)[0] for width in evidence.widths[1:]]
    np.testing.assert_allclose(evidence.by_width[1:], wider, atol=0.15)


@slow
@pytest.mark.parametrize("sampler", ["smc", "nuts"])
def test_a_users_priors_count_with_their_bounds_and_their_mirror_images(sampler):
    laws = {
        "phi_g": dist.Uniform(-0.4, 0.7),
        "sigma0_g": (1e-4, 3e-4),  # so a quarter of the weight on a deviation is from its negative
        "sigma_eta": dist.StudentT(3, 1e-4, 1e-4),
    }
    edges = np.linspace(-0.4, 0.7, 61)
    axes = (edges[1:] + edges[:-1]) / 2, np.linspace(1.5e-4, 9e-4, 50), np.linspace(7e-5, 5e-4, 50)
    values, grid = on_grid(small_fit(), dict(zip(FREE, axes, strict=True)))
    for i, law in ((1, stats.norm(1e-4, 3e-4)), (2, stats.t(3, 1e-4, 1e-4))):
        values += np.log(law.pdf(grid[..., i]) + law.pdf(-grid[..., i]))
    posterior = atsm.sample(small_fit(), sampler=sampler, priors=laws)
    assert posterior.log_evidence == pytest.approx(logsumexp(values) - np.log(1.1), abs=0.08)


class Folded(OneFactor):
    """The Q root is a bent parabola in `phi_q`, so there are two modes, of unequal widths."""

    def yields(self, params, states, maturities):
        root = params.mu_q - params.phi_q**2 * jax.numpy.exp(3 * params.phi_q)
        return super().yields(
            params.replace(phi_q=root, mu_q=1e-3 + 1e-5 * params.phi_q), states, maturities
        )

    def starts(self, y, rng):
        guess = self.template().replace(phi=0.9, sigma=0.005, error=0.01, mu_q=0.98)
        return [guess.replace(phi_q=value) for value in rng.uniform(-0.2, 0.2, 10)]

    def constraints(self, params):
        return {k: v for k, v in super().constraints(params).items() if k != "mu_q"}


@slow
@pytest.mark.filterwarnings("ignore::atsmjax.ReliabilityWarning")
@pytest.mark.parametrize(("depth", "apart"), [(0.15, True), (0.03, False)])
def test_two_modes_get_the_probabilities_of_quadrature(depth, apart):
    """Modes that are not `apart` overlap, and their common ground must count once."""
    model = Folded().resolve(sample().select([1, 12, 60]))
    held = {"mu": 0.005, "phi": 0.9}
    truth = model.template().replace(**held, mu_q=0.98, phi_q=depth, sigma=0.005, error=0.004)
    fit = atsm.fit(model, atsm.simulate(model, truth, 60, seed=1), fixed=held)
    laws = {"phi_q": (0.0, 0.2), "sigma": (0.005, 0.002), "error": (0.004, 0.002)}
    axes = {
        "phi_q": np.linspace(-0.35, 0.25, 300),
        "sigma": np.linspace(0.003, 0.008, 15),
        "error": np.linspace(0.0028, 0.0056, 15),
    }
    values, grid = on_grid(fit, axes)
    for i, (mean, sd) in enumerate(laws.values()):
        values += stats.norm.logpdf(grid[..., i], mean, sd) - (i > 0) * stats.norm.logsf(
            0, mean, sd
        )
    positive = np.exp(logsumexp(values[axes["phi_q"] > 0]) - logsumexp(values))
    posterior = atsm.sample(fit, sampler="smc", priors=laws)
    modes = posterior.modes
    assert len(modes) == 2
    assert 0.25 < positive < 0.75
    assert posterior.log_evidence == pytest.approx(logsumexp(values), abs=0.06)
    assert (posterior.params["phi_q"] > 0).mean() == pytest.approx(positive, abs=0.025)
    right = [fit.at_mode(i).params.phi_q > 0 for i in modes.index]
    assert modes["probability"][right].item() == pytest.approx(
        positive, abs=0.02 if apart else 0.04
    )
    assert "several modes" in str(posterior.summary())
    if apart:
        chains = atsm.sample(fit, priors=laws)
        assert chains.log_evidence == pytest.approx(modes["log_evidence"][0], abs=0.08)
        assert "Mode 1 was not visited" in " ".join(str(chains.summary()).split())


@slow
def test_roots_that_may_change_places_count_once(reference_data):
    fit = atsm.fit("jsz", reference_data / "panels" / "us_jsz.csv")
    particles, chains = (atsm.sample(fit, sampler=name) for name in ("smc", "chees"))
    assert (particles.params["jordan_q[1,1]"] >= particles.params["jordan_q[2,2]"]).all()
    assert particles.log_evidence == pytest.approx(chains.log_evidence, abs=0.2)


@slow
def test_a_far_lower_mode_gets_no_share_of_the_peak_that_it_leads_to():
    fit = atsm.fit("A0(2)", sample(), maturities=[3, 12, 60, 120], form="jsz")
    posterior = atsm.sample(fit, sampler="smc")
    assert fit.modes["loglik"][1] < fit.loglik - 500
    assert posterior.modes["probability"][0] == pytest.approx(1)
    assert posterior.log_evidence == pytest.approx(atsm.sample(fit).log_evidence, abs=0.15)


@slow
@pytest.mark.filterwarnings("ignore")  # of a posterior that is a funnel
def test_a_mode_on_a_curved_ridge_is_weighed_though_its_centre_has_no_density():
    """A volatility factor is fitted to Gaussian yields, and either factor serves about as well."""
    real = atsm.fit("A0(2)", sample(), maturities=[3, 12, 60, 120])
    drawn = atsm.simulate(real.model, real.params, 120, replication=1)
    fit = atsm.fit("A1(2)", drawn, exact=(3, 120))
    modes = atsm.sample(fit, sampler="smc", chains=3, draws=100).modes
    assert modes["region"].tolist() == [0, 1]
    for rank in modes.index:
        chains = atsm.sample(fit.at_mode(rank), chains=2, draws=400)
        assert chains.log_evidence == pytest.approx(modes["log_evidence"][rank], abs=2.5)


@slow
@pytest.mark.parametrize("name", ["jsz", "A1(3)"])
def test_seeds_and_methods_agree_on_real_yields(name):
    reference = atsm.sample(stored(name))
    theirs = reference.estimates()
    for sampler, seed in (("smc", 0), ("smc", 1), ("chees", 0)):
        posterior = atsm.sample(stored(name), sampler=sampler, seed=seed)
        ours = posterior.estimates()
        error = np.sqrt(ours["sd"] ** 2 / ours["ess"] + theirs["sd"] ** 2 / theirs["ess"])
        assert posterior.converged
        assert posterior.log_evidence == pytest.approx(reference.log_evidence, abs=0.15)
        assert (abs(ours["mean"] - theirs["mean"]) < 4.5 * error).all()
        np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.12)


@short_chains
@pytest.mark.filterwarnings("ignore::atsmjax.PriorWarning")
@pytest.mark.parametrize("case", cases([], ["acm", "acm by ssc", "acm with real"]))
def test_every_density_has_many_chains_particles_and_an_evidence(case):
    """All but four parameters are held, so that small samples are enough."""
    core = stored(case)._core
    entries = Chart.of(core.params, core.model.constraints(core.params)).entry
    held = np.setdiff1d(entries, entries[np.linspace(0, len(entries) - 1, 4).astype(int)])
    best = with_estimate(stored(case), modes=core.estimate.modes[:1])._core
    fit = atsm.Fit(dataclasses.replace(best, fixed=tuple(held.tolist())))
    particles = atsm.sample(fit, sampler="smc", chains=2, draws=60)
    chains = atsm.sample(fit, sampler="chees", chains=32, warmup=12, draws=10)
    assert particles.log_evidence == pytest.approx(chains.log_evidence, abs=0.5)
    gaps = (particles.params.mean() - chains.params.mean()) / chains.params.std()
    assert gaps.abs().max() < 0.7


def test_roots_count_in_one_order_under_a_prior_that_integrates_to_one():
    def constant(fit):
        prior = priors.build(fit.model, fit.params, (), {})
        size = prior.chart.size
        shape = geometry.Geometry(*np.zeros((5, size)), np.zeros((size, size)), np.eye(size))
        basin = basins.Basin.of((geometry.Target(fit.model, None, prior), shape), 0, 1)
        x = prior.chart.values(fit.params)
        roots = np.flatnonzero(basin.order.any(0))
        swapped = np.where(np.isin(np.arange(size), roots), 2 - x, x)
        assert basin.in_order(np.array([x, swapped])).tolist() == [True, False]
        return basin.constant - priors.log_constant(prior)

    assert constant(stored("jsz")) == pytest.approx(np.log(6), abs=0.03)
    assert constant(stored("A1(3)")) == pytest.approx(np.log(2), abs=0.03)


def test_modes_that_differ_in_a_sign_are_in_different_regions():
    modes = [(one.model, one.params) for one in stored("A1(3)")._core.estimate.modes]
    signs = [params.delta_h.item() for _, params in modes]
    assert basins.regions_of(modes, ()) == [signs.index(sign) for sign in signs] != [0] * len(signs)


@slow
def test_each_predictive_sample_starts_from_the_first_curve():
    posterior = atsm.load(
        Path(__file__).parents[1] / "results/version-2/A1-3-posterior-across-modes.atsm"
    )
    firsts = posterior.predictive(20).groupby("draw").first()[[1, 12, 60]]
    np.testing.assert_allclose(firsts - sample().to_frame().iloc[0][[1, 12, 60]], 0, atol=1e-6)


def test_scores_are_those_of_scipys_ranks_with_ties():
    draws = np.random.default_rng(0).standard_normal((500, 41, 3)).round(2)

    def scores(values):
        return stats.norm.ppf((stats.rankdata(values) - 0.375) / (values.size + 0.25))

    ours = diagnostics._by_parameter(lambda bulk, tails: (bulk.ravel(), tails.ravel()), draws)
    for own, one in zip(ours.T, np.moveaxis(draws, 2, 0), strict=True):
        np.testing.assert_allclose(
            own, [scores(one), scores(abs(one - np.median(one)))], atol=1e-12
        )


def test_nested_r_hat_sees_chains_that_remember_their_start():
    rng = np.random.default_rng(0)
    fresh = rng.standard_normal((1024, 10, 1))
    starts = np.repeat(rng.standard_normal((16, 1, 1)), 64, 0)
    r_hat, size = diagnostics.of_many_chains(fresh)
    assert r_hat < 1.003
    assert size == pytest.approx(10_240, rel=0.15)
    expected = np.sqrt(1 + 0.09 * starts[::64].var(ddof=1) / 1.1)
    assert diagnostics.nested_r_hat(fresh + 0.3 * starts) == pytest.approx(expected, abs=0.01)
    with pytest.warns(atsm.ConvergenceWarning, match="nested R-hat"):
        atsm.sample(small_fit(), sampler="chees", chains=32, warmup=0, draws=10)


@slow
@short_chains
@pytest.mark.parametrize("sampler", ["chees", "smc"])
def test_on_lanes_they_are_the_same_and_all_start_in_one_call(sampler, monkeypatch):
    sizes = {"sampler": sampler, "chains": 64, "warmup": 10, "draws": 10}
    plain, calls, run = atsm.sample(small_fit(), **sizes), [], batch.run_shaped

    def on_lanes(program, shared, rows, shape, hot=True):
        if program is hamiltonian.transition:
            calls.append(len(rows[0]))
            place = shape.place._replace(kernels=kernels.Kernels(1))
            shape = batch.Shape(place, batch.power_of_two(calls[-1]), 1)
        return run(program, shared, rows, shape, hot)

    monkeypatch.setattr(batch, "run_shaped", on_lanes)
    wide = atsm.sample(small_fit(), **sizes)
    assert len(set(calls)) == 1
    assert sampler == "smc" or len(calls) == 1 + 20
    assert ((wide.params - plain.params).abs() < 0.01 * plain.params.std()).all(axis=None)


@slow
def test_a_transition_lowers_for_cuda_with_no_callback_and_no_tiny_library_call():
    fit = stored("A1(3)")
    prior = priors.build(fit.model, fit.params, (), {})
    zeros, square = np.zeros(size := prior.chart.size), np.eye(size)
    shape = geometry.Geometry(*[zeros] * 5, square, square)
    posterior = geometry.Target(fit.model, fit._core.y, prior), shape
    shared = posterior, (np.stack([square] * 2), 0.1, 3, 1.0), 0, 0
    rows = np.arange(8), hamiltonian.Chains(np.zeros((8, size)), np.zeros(8), np.zeros((8, size)))
    program = compiling.with_kernels(batch.side_by_side(hamiltonian.transition), kernels.Kernels(8))
    traced = jax.jit(program).trace(shared, (rows, 8))
    assert {"eig", "lu", "cholesky", "triangular_solve"}.isdisjoint(primitives(traced.jaxpr))
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_the_evidence_survives_saving_and_an_older_file_says_that_it_has_none(tmp_path):
    (posterior := small_posterior("smc")).save(tmp_path / "smc.atsm")
    back = atsm.load(tmp_path / "smc.atsm")
    pd.testing.assert_frame_equal(back.modes, posterior.modes)
    assert str(back.summary()) == str(posterior.summary())
    assert "chains=8, draws=500" in back.provenance[-1]["call"]
    older = atsm.load(Path(__file__).parents[1] / "results" / "version-1-posterior.atsm")
    assert "Log evidence" not in str(older.summary())
    with pytest.raises(atsm.ModelError, match="Sample it again"):
        atsm.compare([older, older])


@cache
def with_the_root_held():
    core = small_fit()._core
    params = core.params.replace(phi_g=0.15)
    fit = atsm.evaluate(core.model, params, core.panel)
    fixed = (*core.fixed, params.locate("phi_g").item())
    return atsm.sample(atsm.Fit(dataclasses.replace(fit._core, fixed=fixed)), sampler="smc")


def test_a_bayes_factor_is_the_savage_dickey_ratio_and_its_turning_warns():
    free, held = small_posterior("smc"), with_the_root_held()
    with pytest.warns(atsm.PriorWarning, match="ranking turns"):
        both = atsm.compare({"free": free, "a_b & held": held})
    values, grid = small_grid()
    for i in (1, 2):
        sd = float(re.search(r", (.+?)\)", free.priors[FREE[i]]).group(1))
        values = values + stats.halfnorm(0, sd).logpdf(grid[..., i])
    root, by_root = grid[:, 0, 0, 0], logsumexp(values, (1, 2))
    sd = float(re.search(r", (.+?)\)", free.priors[FREE[0]]).group(1))
    at_held = np.interp(0.15, root, by_root) - np.log(root[1] - root[0])
    exact = logsumexp(by_root + stats.norm.logpdf(root, 1, sd)) - at_held
    assert both.tests["log_bayes_factor"].item() == pytest.approx(exact, abs=0.1)
    assert both.criteria["probability"]["free"] == pytest.approx(1 / (1 + np.exp(-exact)), abs=0.03)
    assert both.criteria["p_eff"].tolist() == pytest.approx([3, 2], abs=1)
    assert both.sensitivity["best"].nunique() > 1
    assert r"a\_b \& held" in both.to_latex()
    assert "times as wide" in " ".join(str(both).split())
    with pytest.raises(atsm.ModelError, match="or else two or more posteriors"):
        atsm.compare([free, free.fit])


@slow
@pytest.mark.filterwarnings("ignore")  # ArviZ's own
def test_the_predictive_score_is_near_arvizs_leave_one_out():
    import arviz

    posterior = small_posterior("nuts")
    theirs = arviz.loo(posterior.to_arviz())
    ours = atsm.compare([posterior, small_posterior("chees")]).criteria["elpd"]
    expected = theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo
    np.testing.assert_allclose(ours, expected, atol=0.3)
