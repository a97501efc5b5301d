"""Where jobs go on a machine with a GPU, for which a second CPU device or a label stands in."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import atsmjax as atsm
from atsmjax.estimation import batch
from atsmjax.numerics import devices, kernels, placement
from atsmjax.numerics.placement import Job
from tests.support import one_factor, sample, stored

CARD = SimpleNamespace(platform="gpu")
HUGE, SMALL = Job(100_000, 200, 2e-4), Job(32, 600, 2e-4)


@pytest.fixture
def card(monkeypatch):
    monkeypatch.setattr(devices, "accelerators", lambda: [CARD])
    monkeypatch.setattr(devices, "threads", lambda: 16)


def on_card(*jobs):
    return placement.place(*jobs).devices == (CARD,)


def test_a_job_moves_only_if_it_saves_more_than_its_compilation(card, monkeypatch):
    assert [on_card(job) for job in (HUGE, SMALL, None)] == [True, False, False]
    assert not on_card(HUGE._replace(programs=10))
    assert not on_card(Job(4, 1e7, 2e-4))  # however long, it is too narrow
    assert not on_card(HUGE, SMALL)  # a small part of a large job
    monkeypatch.setattr(devices, "threads", lambda: 128)
    assert not on_card(HUGE)


def test_the_argument_overrules_the_environment_which_overrules_the_rule(card, monkeypatch):
    monkeypatch.setenv("ATSMJAX_DEVICE", "gpu")
    assert on_card(SMALL)
    assert not on_card(None)
    with placement.using("cpu"), placement.using():
        assert not on_card(HUGE)
    with placement.using("auto"):
        assert not on_card(SMALL)
    monkeypatch.setenv("ATSMJAX_DEVICE", "cuda")
    with pytest.raises(atsm.ModelError, match="ATSMJAX_DEVICE is 'auto', 'cpu' or 'gpu'"):
        placement.place(SMALL)


def test_the_last_few_of_a_wide_job_go_to_the_cpu(card):
    gpu = placement.place(HUGE)
    stays = [
        placement.for_the_rest(gpu, *sizes) is gpu for sizes in [(5, 960), (200, 960), (1, 32)]
    ]
    assert stays == [False, True, True]
    assert placement.for_the_rest(cpu := placement.place(SMALL), 5, 960) is cpu


def test_only_a_long_job_of_quick_evaluations_avoids_lapack():
    jobs = HUGE, SMALL, Job(32, 600, 1e-2)
    assert [placement.place(job).kernels.library for job in jobs] == [False, True, True]
    assert batch.on_cores().place.kernels == kernels.THREADED_CPU


def test_asking_for_a_gpu_that_is_not_there_is_an_error(monkeypatch):
    monkeypatch.setattr(devices, "accelerators", list)
    for ask in (
        lambda: atsm.fit("jsz", sample(), device="gpu"),
        lambda: atsm.premium(sample(), device="gpu"),
        lambda: atsm.sample(stored("jsz"), device="gpu"),
        lambda: atsm.monte_carlo(*one_factor(), device="gpu"),
        lambda: stored("jsz").bootstrap(device="gpu"),
    ):
        with pytest.raises(atsm.ModelError, match="finds no GPU"):
            ask()
    assert stored("jsz").device is None


SCRIPT = """
import os, sys, warnings, jax
jax.config.update("jax_num_cpu_devices", 2)
import atsmjax as atsm, numpy as np
from atsmjax.numerics import compiling, devices
from tests.support import one_factor

warnings.simplefilter("ignore")
assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
card, cpu = jax.local_devices()  # the card is the default device, as a real one is
devices.accelerators, devices.cpus, used = lambda: [card], lambda: [cpu], set()
call = compiling.Compiled.__call__

def watched(self, *arguments, **named):
    result = call(self, *arguments, **named)
    used.update(device for leaf in jax.tree.leaves(result) for device in leaf.devices())
    return result

compiling.Compiled.__call__ = watched
model, truth = one_factor()
panel, found = atsm.simulate(model, truth, 100), {}
for device in ("auto", "gpu"):
    fit = atsm.fit(model, panel, device=device)
    study = atsm.monte_carlo(model, truth, 100, 70, device=device)
    posterior = atsm.sample(fit, chains=2, warmup=10, draws=15, device=device)
    posterior.save(sys.argv[1])
    saved = atsm.load(sys.argv[1])
    names = {one.device for one in (fit, study, posterior, saved, saved.fit)}
    assert (names, used) == (({"gpu"}, {card, cpu}) if device == "gpu" else ({"cpu"}, {cpu}))
    found[device] = np.r_[fit.loglik, study.estimates.to_numpy().ravel()]
np.testing.assert_allclose(found["gpu"], found["auto"], 1e-5)
"""


@pytest.mark.slow
def test_results_say_where_they_ran_and_agree(tmp_path):
    environment = {k: v for k, v in os.environ.items() if "PREALLOCATE" not in k}
    command = [sys.executable, "-c", SCRIPT, tmp_path / "posterior.atsm"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr
