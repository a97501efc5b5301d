import os
import socket
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.estimation import replication
from atsmjax.numerics.module import changed
from tests.support import one_factor, stored

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def study():
    return atsm.monte_carlo(*one_factor(), n_obs=100, replications=200)


def test_bias_rmse_and_coverage_are_those_that_theory_gives(study):
    scores = study.scores(0.9).loc["ml"]
    root = scores.loc["phi_g[0,0]"]
    assert root["bias"] == pytest.approx(-(1 + 3 * 0.7) / 99, abs=4 * root["bias_error"])  # Kendall
    error = scores.loc["sigma_eta[0,0]"]
    assert error["rmse"] == pytest.approx(2e-4 / np.sqrt(2 * 99), abs=4 * error["rmse_error"])
    assert (abs(scores["coverage"] - 0.9) < 4 * scores["coverage_error"]).all()
    assert study.convergence.loc["ml", "converged"] == 1
    assert "200 of 200" in str(study.summary())


def test_a_replication_is_a_fit_to_the_panel_of_that_number(study):
    model, truth = one_factor()
    fit = atsm.fit(model, atsm.simulate(model, truth, 100, replication=137))
    table = fit.estimates()
    np.testing.assert_allclose(study.estimates.loc["ml", 137], table["estimate"], 1e-4, 1e-8)
    np.testing.assert_allclose(study.stderr.loc["ml", 137], table["stderr"], rtol=1e-2)


def test_a_checkpoint_resumes_and_refuses_other_settings(study, tmp_path):
    path, seen = tmp_path / "study.npz", []
    atsm.monte_carlo(*one_factor(), 100, 30, checkpoint=path)
    more = atsm.monte_carlo(
        *one_factor(), 100, 60, checkpoint=path, progress=lambda n, _: seen.append(n)
    )
    assert seen == [30, 60]
    assert more.estimates.equals(study.estimates[:60])
    with pytest.raises(atsm.ModelError, match="another model"):
        atsm.monte_carlo(*one_factor(), 100, 60, checkpoint=path, seed=1)
    path.write_text("precious")
    with pytest.raises(atsm.DataError, match="not a study's checkpoint"):
        atsm.monte_carlo(*one_factor(), 100, 60, checkpoint=path)
    assert path.read_text() == "precious"


@slow
def test_failures_are_counted_and_named(monkeypatch):
    def unlucky(world, index):
        y = draw(world, index)
        return changed(y, yields=y.yields + jnp.where((index == 3) | (index == 7), np.nan, 0))

    draw = replication.draw
    monkeypatch.setattr(replication, "draw", unlucky)
    monkeypatch.setattr(replication, "program", replication.program.__wrapped__)  # traced afresh
    with pytest.warns(atsm.ConvergenceWarning, match="2 by ml"):
        found = atsm.monte_carlo(*one_factor(), 100, 10)
    assert found.failed == {"ml": [3, 7]}
    assert "failed on replications 3, 7" in str(found.summary())


def test_bad_requests_are_explained():
    model, truth = one_factor()
    with pytest.raises(atsm.ModelError, match=r"fit\.model"):
        atsm.simulate(atsm.Spanned(), truth)
    with pytest.raises(atsm.ModelError, match="no mean"):
        atsm.simulate(model, truth.replace(phi_g=1.0))
    with pytest.raises(atsm.DataError, match="at least"):
        atsm.monte_carlo(model, truth, n_obs=5)


@slow
def test_several_estimators_see_the_same_samples():
    found = atsm.monte_carlo(*one_factor(), 100, 20, methods=["ml", "mcse", "kalman"])
    roots = found.estimates["phi_g[0,0]"].unstack("method")
    np.testing.assert_allclose(roots["mcse"], roots["ml"], atol=1e-4)  # it is just identified
    assert roots["kalman"].corr(roots["ml"]) > 0.7


@slow
def test_a_volatility_study_converges():
    fit = stored("A1(3)")
    found = atsm.monte_carlo(fit.model, fit.params, 500, 20)
    assert found.failed == {"ml": []}
    for i in range(3):  # the host normalises and measures these
        panel = atsm.simulate(fit.model, fit.params, 500, replication=i)
        given = dict(zip(fit.params.labels(), fit.params.flat(), strict=True)) | dict(
            found.estimates.iloc[i]
        )
        table = atsm.evaluate(
            fit.model, fit.params.unflat(np.array([*given.values()])), panel
        ).estimates()
        np.testing.assert_allclose(found.stderr.iloc[i], table["stderr"], rtol=1e-2)
    assert found.scores().loc[("ml", "nu_q[0]"), "no_stderr"] > 0


@slow
def test_devices_processes_and_a_kill_do_not_change_a_study(tmp_path):
    root = Path(__file__).parents[2]

    def launch(name, *flags):
        command = [sys.executable, "-m", "tests.estimation.study_script", tmp_path / name, *flags]
        return subprocess.Popen(
            command, cwd=root, stdout=subprocess.PIPE, text=True, env=os.environ
        )

    def finish(*processes):
        try:
            printed = [process.communicate(timeout=400)[0] for process in processes]
        finally:
            for process in processes:
                process.kill()
        assert [process.returncode for process in processes] == [0] * len(processes)
        return printed[0].split()

    block = min(50 * len(os.sched_getaffinity(0)), 130)
    finish(launch("one"))
    finish(launch("four", "--devices", "4"))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    finish(*(launch(f"host{i}", "--process", str(i), address) for i in range(2)))
    with launch("never", "--checkpoint", tmp_path / "kept", "--pause") as doomed:
        assert [doomed.stdout.readline().strip() for _ in range(2)] == ["0", str(block)]
        doomed.kill()
    assert finish(launch("resumed", "--checkpoint", tmp_path / "kept"))[0] == str(block)

    expected = pd.read_csv(tmp_path / "one", index_col=[0, 1])
    assert len(expected.dropna()) == 130
    backtests = [pd.read_csv(tmp_path / f"{name}.backtest") for name in ("one", "host0", "host1")]
    for other in backtests[1:]:
        pd.testing.assert_frame_equal(other, backtests[0], atol=1e-6)
    for name in ("four", "host0", "host1", "resumed"):
        np.testing.assert_allclose(pd.read_csv(tmp_path / name, index_col=[0, 1]), expected, 1e-5)


def test_the_truth_is_reported_in_the_normalisation_of_the_estimates():
    model, truth = one_factor()
    study = atsm.monte_carlo(model, truth.rotate([[2.0]], 0.001), 100, 10)
    assert study.truth["sigma0_g[0,0]"] == pytest.approx(truth.sigma0_g.item())
    assert study.truth["delta0"] == pytest.approx(truth.delta0)
