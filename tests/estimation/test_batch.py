"""The path that accelerators take, forced onto the CPU; and what reaches the device."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.estimation import batch, mcem, sampling
from atsmjax.numerics import compiling, devices
from tests.support import fitted, one_factor, posed, sample

slow = pytest.mark.slow


@pytest.fixture
def calls(monkeypatch):
    """The name and the shapes of each call to a compiled program."""
    made, call = [], compiling.Compiled.__call__

    def recorded(self, *arguments, **named):
        made.append((self.function.__name__, tuple(map(np.shape, jax.tree.leaves(arguments)))))
        return call(self, *arguments, **named)

    monkeypatch.setattr(compiling.Compiled, "__call__", recorded)
    return made


@pytest.fixture
def vectorised(monkeypatch):
    def run(work):
        with monkeypatch.context() as changes:
            changes.setenv("ATSMJAX_VECTORISE", "1")
            return work()

    return run


@slow
@pytest.mark.xdist_group("A1(3)")
def test_a_search_compiles_one_batch_and_finds_the_same_mode(vectorised, calls):
    name, panel, options = posed("A1(3)")
    fit = vectorised(lambda: atsm.fit(name, panel, **options))
    climbs = [shapes for program, shapes in calls if program == "climb"]
    assert len(climbs) > len(set(climbs)) == 1
    assert (64, 16, 16) in climbs[0]
    assert fit.reliable
    assert fit.loglik == pytest.approx(fitted(name).loglik, abs=1e-5)


@slow
def test_a_study_is_the_same_in_blocks_sized_by_memory(vectorised, monkeypatch):
    seen = []
    monkeypatch.setattr(devices, "memory", lambda _: 1_000_000)
    wide = vectorised(
        lambda: atsm.monte_carlo(*one_factor(), 100, 70, progress=lambda n, _: seen.append(n))
    )
    assert 1 < seen[1] < 70
    plain = atsm.monte_carlo(*one_factor(), 100, 70)
    assert ((wide.estimates - plain.estimates).abs() < 1e-3 * plain.stderr).all(axis=None)
    np.testing.assert_allclose(wide.stderr, plain.stderr, 1e-3)


@slow
@pytest.mark.filterwarnings("ignore::atsmjax.ConvergenceWarning")
def test_chains_are_the_same(vectorised, monkeypatch):
    """Only the chains are vectorised, since the axes that they move along hang on rounding."""
    (model, truth), run = one_factor(), sampling.run
    fit = atsm.fit(model, atsm.simulate(model, truth, 100))
    plain = atsm.sample(fit, chains=3, warmup=10, draws=15).params
    monkeypatch.setattr(sampling, "run", lambda *given: vectorised(lambda: run(*given)))
    wide = atsm.sample(fit, chains=3, warmup=10, draws=15).params
    assert ((wide - plain).abs() < 0.01 * plain.std()).all(axis=None)


@slow
@pytest.mark.xdist_group("dns")
def test_em_in_closed_form_is_the_same(vectorised):
    start = fitted("dns").params
    start = start.replace(sigma=1.5 * start.sigma)
    wide = vectorised(lambda: atsm.fit("dns", sample(), method="em", init=start))
    assert wide.loglik == pytest.approx(fitted("dns").loglik, abs=1e-4)


@slow
@pytest.mark.xdist_group("U1(4)")
def test_the_e_step_with_particles_is_the_same(vectorised):
    def e_step(shared, seed):
        return mcem.e_step(*shared, seed, 8)

    fit = fitted("U1(4)")
    shared, seeds = (fit.model, fit.params, fit._core.y), list(np.arange(3))
    wide = vectorised(lambda: batch.run(e_step, shared, seeds))
    for ours, theirs in zip(wide, batch.run(e_step, shared, seeds), strict=True):
        np.testing.assert_allclose(ours[0], theirs[0], 1e-6)
        assert ours[1] == pytest.approx(theirs[1])


def test_calls_to_the_device_do_not_grow_within_a_block(calls):
    def count(replications):
        calls.clear()
        atsm.monte_carlo(*one_factor(), 100, replications)
        return len(calls)

    assert count(2 * devices.threads()) == count(50 * devices.threads())


def test_a_small_job_stays_on_the_cpu(monkeypatch):
    cpu, gpus = jax.local_devices(), [SimpleNamespace(platform="gpu")] * 2
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: cpu if backend else gpus)
    assert devices.for_job(4 * 3000) == cpu[:1]
    assert devices.for_job(64 * 3000) == gpus
    assert [devices.vectorises(device) for device in (cpu[0], gpus[0])] == [False, True]
