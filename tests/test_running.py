"""Slips in how the package is run: interrupted, forked, not installed, or asked for too much."""

import os
import signal
import subprocess
import sys
import threading
from contextvars import copy_context
from pathlib import Path

import pytest

import atsmjax as atsm
from atsmjax import interrupts
from atsmjax.numerics.compiling import compiled
from atsmjax.results.storage import archive
from tests.support import sample, stored

SAMPLES = Path(__file__).parent / "results" / "version-2"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


def python(program, *arguments):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


@posix
def test_ctrl_c_ends_a_command_whose_threads_never_would(tmp_path):
    program = """
import os, signal, threading
from atsmjax.cli import app
from atsmjax.results.suite import members
signal.signal(signal.SIGINT, signal.default_int_handler)
def endless(*_):
    os.kill(os.getpid(), signal.SIGINT)
    threading.Event().wait()
members._fit, app.enable_cache = endless, lambda: None
app.main()
"""
    (tmp_path / "premium.atsm").write_text("earlier")
    ended = python(program, "premium", "example:us-treasury", "--out", tmp_path)
    assert ended.returncode == -signal.SIGINT
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_abandoned_work_stops_at_its_next_program():
    def work():
        return compiled(lambda x: x + 1)(1.0)

    with interrupts.abandoning():
        context = copy_context()
        assert context.run(work) == 2
    with pytest.raises(KeyboardInterrupt):
        context.run(work)
    assert work() == 2


def test_other_threads_can_save(tmp_path):
    thread = threading.Thread(target=stored("jsz").save, args=[tmp_path / "fit.atsm"])
    thread.start()
    thread.join()
    assert atsm.load(tmp_path / "fit.atsm").loglik == stored("jsz").loglik


@posix
def test_a_forked_process_is_told_what_to_do():
    program = """
import multiprocessing, sys
import atsmjax as atsm
fit = atsm.load(sys.argv[1])
fit.fitted()
JOBS = [
    lambda: atsm.fit("jsz", fit.panel), lambda: atsm.premium(fit.panel), lambda: atsm.sample(fit),
    lambda: atsm.simulate(fit.model, fit.params), lambda: atsm.monte_carlo(fit.model, fit.params),
    lambda: atsm.evaluate(fit.model, fit.params, fit.panel), lambda: atsm.problem(fit),
    lambda: atsm.load(sys.argv[1]).term_premium(), lambda: fit.update(fit.panel),
    fit.forecast, fit.bootstrap, fit.summary, fit.volatility,
]
def job(number):
    JOBS[number]()
with multiprocessing.get_context("fork").Pool(1) as pool:
    for number in range(len(JOBS)):
        try:
            print(number, pool.apply_async(job, [number]).get(60))
        except RuntimeError as error:
            print(error)
"""
    ended = python(program, SAMPLES / "jsz.atsm")
    assert ended.stdout.count("multiprocessing.get_context('spawn')") == 13, ended


def test_a_copy_that_is_not_installed_saves_and_knows_its_release(tmp_path):
    program = """
import sys
from importlib import metadata
find = metadata.Distribution.from_name
metadata.Distribution.from_name = lambda name: find("absent" if name == "atsmjax" else name)
import atsmjax as atsm
atsm.load(sys.argv[1]).save(sys.argv[2])
print(atsm.__version__)
"""
    ended = python(program, SAMPLES / "jsz.atsm", tmp_path / "fit.atsm")
    written = archive.read((tmp_path / "fit.atsm").read_bytes())["written_by"]
    assert ended.stdout.strip() == written == atsm.__version__


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit, n: atsm.monte_carlo(fit.model, fit.params, replications=n),
        lambda fit, n: atsm.monte_carlo(fit.model, fit.params, n_obs=n),
        lambda fit, n: atsm.simulate(fit.model, fit.params, n),
        lambda fit, n: fit.bootstrap(draws=n),
        lambda fit, n: atsm.sample(fit, draws=n),
        lambda fit, n: atsm.sample(fit, chains=n),
        lambda fit, n: atsm.sample(fit, warmup=n),
        lambda fit, n: atsm.fit("jsz", sample(), effort=n),
        lambda fit, n: atsm.fit("U1(4)", sample(), method="em", particles=n),
    ],
)
def test_a_billion_of_anything_is_refused(ask):
    with pytest.raises(atsm.ModelError, match="Ask for at most"):
        ask(stored("jsz"), 10**9)


@pytest.mark.parametrize("weight", [None, "1", [1.0], True, 0.0, -1.0, 1e9])
def test_a_suite_with_a_bad_weight_is_damaged(tmp_path, weight):
    tree = archive.read((SAMPLES / "suite.atsm").read_bytes())
    tree["suite"]["members"]["jsz"]["weight"] = weight
    archive.write(tree, tmp_path / "suite.atsm")
    with pytest.raises(atsm.DataError, match=r"damaged.*weight"):
        atsm.load(tmp_path / "suite.atsm")


def test_a_likelihood_that_would_be_ignored_is_refused():
    class Penalised(type(stored("jsz").model)):
        def loglik_terms(self, params, y):
            return super().loglik_terms(params, y) - 1.0

    for verb in (atsm.fit, atsm.problem, atsm.sample):
        with pytest.raises(atsm.ModelError, match="Penalised replaces the loglik_terms"):
            verb(Penalised(), sample())
