"""The path that accelerators take, forced onto the CPU; and what reaches the device."""

import jax
import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.estimation import batch, mcem, replication, sampling
from atsmjax.numerics import compiling, devices, kernels
from atsmjax.verbs import simulating
from tests.support import inputs_of, one_factor, primitives, sample, stored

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
    name, panel, options = inputs_of("A1(3)")
    fit = vectorised(lambda: atsm.fit(name, panel, **options))
    climbs = [shapes for program, shapes in calls if program == "climb"]
    assert len(climbs) > len(set(climbs)) == 1
    assert (32, 16, 16) in climbs[0]
    assert fit.reliable
    assert fit.loglik == pytest.approx(stored(name).loglik, abs=1e-5)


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
    start = stored("dns").params
    start = start.replace(sigma=1.5 * start.sigma)
    wide = vectorised(lambda: atsm.fit("dns", sample(), method="em", init=start))
    assert wide.loglik == pytest.approx(stored("dns").loglik, abs=1e-4)


@slow
@pytest.mark.xdist_group("U1(4)")
def test_the_e_step_with_particles_is_the_same(vectorised):
    def e_step(shared, seed):
        return mcem.e_step(*shared, seed, 8)

    fit = stored("U1(4)")
    shared, seeds = (fit.model, fit.params, fit._core.y), list(np.arange(3))
    wide = vectorised(lambda: batch.run(e_step, shared, seeds))
    for ours, theirs in zip(wide, batch.run(e_step, shared, seeds), strict=True):
        np.testing.assert_allclose(ours[0], theirs[0], 1e-6)
        assert ours[1] == pytest.approx(theirs[1])


@slow
def test_calls_to_the_device_do_not_grow_within_a_block(calls):
    def count(replications):
        calls.clear()
        atsm.monte_carlo(*one_factor(), 100, replications)
        return len(calls)

    assert count(replication._HANDS * devices.threads()) == count(50 * devices.threads())


def replicator(name, total, measure=True):
    fit = stored(name)
    world = simulating._world(fit.model, fit.params, 500, fit._core.first_state, 0)
    return replication.Replicator(
        world, replication.Estimator(fit.model, fit.params), total, measure
    )


@slow
@pytest.mark.parametrize(
    ("name", "total", "useful", "lingering"),
    [("jsz", 128, 0.5, 0), ("A1(3)", 4096, 0.7, None)],
)
def test_lanes_are_busy_and_the_cpu_redoes_the_slowest(
    vectorised, monkeypatch, calls, name, total, useful, lingering
):
    if lingering is not None:  # or every climb of so small a block would end on the lanes
        monkeypatch.setattr("atsmjax.estimation.lanes._LINGERING", lingering)
    monkeypatch.setattr(devices, "memory", lambda _: 2**33)
    lanes = vectorised(lambda: replicator(name, total))
    wide = vectorised(lambda: lanes(range(total)))
    assert lanes.block == total
    assert lanes.useful > useful * lanes.spent
    assert len({shapes for program, shapes in calls if program == "replicate"}) == 2
    plain = replicator(name, total)(range(total))
    scale = np.where(plain.stderr > 0, plain.stderr, np.inf)
    assert np.quantile((np.abs(wide.estimates - plain.estimates) / scale).max(1), 0.99) < 1e-2
    assert np.nanquantile(np.abs(wide.stderr - plain.stderr) / scale, 0.99) < 1e-3


@slow
@pytest.mark.parametrize("name", ["jsz", "A1(3)"])
def test_a_study_calls_the_library_only_for_matrices_that_are_not_tiny(name):
    job, program = replicator(name, 4)._job, replication.program(True, True)
    on_a_core = compiling.with_kernels(program, kernels.THREADED_CPU)
    on_lanes = compiling.with_kernels(batch.side_by_side(program), kernels.Kernels(64))
    traced = jax.jit(on_lanes).trace(job, (np.arange(64), np.int64(64)))
    for one in (traced.jaxpr, jax.make_jaxpr(on_a_core)(job, np.int64(0))):
        assert {"eig", "lu", "cholesky", "triangular_solve"}.isdisjoint(primitives(one))
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize("most", [4, 0])
def test_running_out_of_memory_narrows_the_batch_and_loses_nothing(
    vectorised, monkeypatch, caplog, most
):
    widths, call = [], compiling.Compiled.__call__

    def limited(self, *arguments):
        widths.append(self.kernels.lanes)
        if self.kernels.lanes > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return call(self, *arguments)

    def scaled(factor, x):
        return factor * x

    monkeypatch.setattr(compiling.Compiled, "__call__", limited)
    for _ in range(2):
        widths.clear()
        found = vectorised(lambda: batch.run(scaled, 3.0, list(np.arange(13.0))))
        assert found == list(3 * np.arange(13.0))
    assert set(widths) == {most}  # the second time it knows
    assert "ran out of memory" in caplog.text
