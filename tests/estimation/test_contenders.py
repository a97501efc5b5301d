"""Studies with other models, whole searches and statistics."""

import shutil
from functools import cache, partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.estimation import batch, pooling
from atsmjax.results.tables import delta_method
from tests.support import cases, one_factor, stored

slow = pytest.mark.slow
RESULTS = Path(__file__).parents[1] / "results"


def half_life(params):
    return jnp.log(0.5) / jnp.log(params.phi_g[0, 0])


def run(replications, **options):
    settings = {
        "models": {"true": {}, "corrected": {"bias_corrected": True}},
        "statistic": ["term_premium", half_life],
    }
    return atsm.monte_carlo(*one_factor(), 100, replications, **settings | options)


@cache
def study():
    return run(100)


def test_a_statistic_is_that_of_a_fit_to_the_panel_of_that_number():
    model, truth = one_factor()
    panel = atsm.simulate(model, truth, 100, replication=7)
    fit, rows = atsm.fit(model, panel), study().statistics.xs(7, level="replication").sort_index()
    estimate, stderr, true = rows.loc["true", "term_premium", 60]
    variance = delta_method.variance(fit._core, fit._core.uncertainty.factors["sandwich"], (60.0,))
    assert estimate == pytest.approx(fit.term_premium(60).iloc[-1, 0], abs=1e-4)
    assert true == pytest.approx(atsm.evaluate(model, truth, panel).term_premium(60).iloc[-1, 0])
    assert stderr == pytest.approx(100 * np.sqrt(variance[-1, 0]), rel=0.1)
    root, error = fit.estimates().loc["phi_g[0,0]"][:2]
    slope = -np.log(0.5) / (root * np.log(root) ** 2)
    expected = half_life(fit.params), slope * error, half_life(truth)
    np.testing.assert_allclose(rows.loc["true", "half_life", 0], expected, rtol=1e-2)


def test_bands_cover_and_a_correction_removes_kendalls_bias():
    scores, roots = study().statistic_scores(0.9), study().scores().xs("phi_g[0,0]", level=1)
    assert (abs(scores["coverage"] - 0.9) < 4 * scores["coverage_error"] + 0.02).all()
    gap = study().estimates["phi_g[0,0]"].unstack("method")
    assert (gap["corrected"] - gap["true"]).mean() == pytest.approx((1 + 3 * 0.7) / 99, rel=0.25)
    assert abs(roots["bias"]["corrected"]) < 3 * roots["bias_error"]["corrected"]
    assert "half_life, with 95% bands" in str(study().summary())


def test_a_table_for_a_paper_has_symbols_units_and_brackets():
    table, mean = study().to_latex(), study().estimates.loc["true", "phi_g[0,0]"]
    row = next(line for line in table.splitlines() if line.startswith(r"$\Phi_{g,11}$"))
    assert row.split(" & ")[1:5] == [
        "$0.7000$",
        "",
        f"${mean.mean():.3f}$",
        f"(${mean.std():.3f}$)",
    ]
    assert r"$\delta_{0}$ (\% a year) & $6.000$" in table
    assert "term premium, 60m: RMSE" in table


def test_a_checkpoint_holds_all_of_it_by_label(tmp_path):
    path, seen = tmp_path / "study.npz", []
    run(10, checkpoint=path, models={"true": {}})
    run(4, checkpoint=path, models={"corrected": {"bias_corrected": True}})
    both = run(10, checkpoint=path, progress=lambda done, _: seen.append(done))
    assert seen == [4, 10]
    pd.testing.assert_frame_equal(both.statistics, study().statistics.query("replication < 10"))
    before = path.read_bytes()
    for change in ({"statistic": "volatility"}, {"search": True}, {"models": {"corrected": {}}}):
        with pytest.raises(atsm.ModelError, match="is another model or estimator"):
            run(10, checkpoint=path, **change)
    assert path.read_bytes() == before


def test_the_stored_checkpoints_resume(tmp_path):
    seen, path = [], shutil.copy(RESULTS / "version-2-study.npz", tmp_path)
    resumed = run(5, checkpoint=path, progress=lambda done, _: seen.append(done))
    assert seen == [3, 5]
    np.testing.assert_allclose(
        resumed.statistics, study().statistics.query("replication < 5"), 1e-3
    )
    path = shutil.copy(RESULTS / "version-1-study.npz", tmp_path)
    first = atsm.monte_carlo(*one_factor(), 100, 5, checkpoint=path)  # which rewrites it
    again = run(5, checkpoint=path, methods="ml", statistic=None, models={"true": {}})
    pd.testing.assert_frame_equal(again.estimates.loc["ml"], first.estimates.loc["ml"])
    np.testing.assert_allclose(again.estimates.loc["true"], first.estimates.loc["ml"], 1e-4, 1e-8)


@slow
def test_other_models_are_fitted_to_the_same_samples_and_a_belief_helps():
    fit = stored("jsz")
    mean = atsm.simulate(fit.model, fit.params, 3000).to_frame()[3].mean()
    models = {
        "true": "jsz",
        "two factors": {"model": "jsz", "n_factors": 2, "maturities": [3, 12, 60, 120]},
        "anchored": {"model": "jsz", "method": "ml", "long_run": (mean, 1.0)},
        "function": lambda panel: atsm.fit("jsz", panel, n_factors=2, maturities=[3, 12, 60, 120]),
    }
    found = atsm.monte_carlo(
        fit.model, fit.params, 240, 24, models=models, statistic="term_premium"
    )
    rmse = found.statistic_scores().xs(120, level="entry")["rmse"].droplevel(1)
    last = found.statistics.xs(120, level="entry")["estimate"].unstack("method")
    assert rmse["anchored"] < 0.8 * rmse["true"]
    # They differ only in their principal components, which are one sample's or each one's.
    np.testing.assert_allclose(last["two factors"], last["function"], atol=0.1)
    assert found.scores().index.unique("method").tolist() == ["true"]
    assert "are not those of the true model" in found.to_latex()


@slow
def test_surveys_are_given_only_to_the_estimators_that_ask():
    fit = stored("stars with surveys")
    models = {"with": {"model": "jsz", "surveys": True}, "without": "jsz"}
    first, scored = fit.factors().iloc[-1], "expected_short_rate"
    found = atsm.monte_carlo(
        fit.model, fit.params, 200, 8, models=models, statistic=scored, first=first
    )
    rmse = found.statistic_scores().xs(120, level="entry")["rmse"].droplevel(1)
    assert rmse["with"] < 0.7 * rmse["without"]


@slow
@pytest.mark.filterwarnings("ignore")  # of the fits to short samples
@pytest.mark.parametrize("vectorised", [False, True])
def test_a_search_is_that_of_fit_and_says_when_it_leaves_the_nearest_mode(vectorised, monkeypatch):
    """A1(2) has several like modes in samples from a Gaussian model."""
    real = atsm.fit("A0(2)", stored("jsz").panel, maturities=[3, 12, 60, 120])
    spec, sizes, run = {"model": "A1(2)", "exact": (3, 120)}, [], batch.run
    study = partial(atsm.monte_carlo, real.model, real.params, 120, 4, models={"ml": spec})

    def counted(program, shared, items, **options):
        sizes.append(len(items))
        return run(program, shared, items, **options)

    with monkeypatch.context() as patch:
        patch.setattr(batch, "run", counted)
        patch.setenv("ATSMJAX_VECTORISE", str(int(vectorised)))
        found = study(search=True)
    near, panels = (
        study(),
        [atsm.simulate(real.model, real.params, 120, replication=i) for i in range(4)],
    )
    fits = [atsm.fit("A1(2)", panel, exact=(3, 120)) for panel in panels]
    assert max(sizes) >= 4 * 19
    assert not pooling.active()
    for i, fit in enumerate(fits):
        row = found.estimates.loc["ml", i]
        expected = fit.estimates()["estimate"].reindex(row.index) if fit.converged else np.nan * row
        np.testing.assert_allclose(row.filter(like="_q["), expected.filter(like="_q["), 1e-2)
    moved = (found.estimates - near.estimates)["phi_h_q[0,0]"].abs().dropna() > 1e-4
    assert 0 < found.search["left"].item() == moved.mean()


@pytest.mark.filterwarnings("ignore::atsmjax.ConvergenceWarning")
@pytest.mark.parametrize("case", cases([], ["acm", "acm with real"]))
def test_every_model_has_its_statistics_scored(case):
    fit, scored = stored(case), ["term_premium", "volatility", "forecast 6m"]
    first = fit._core.first_state
    found = atsm.monte_carlo(fit.model, fit.params, fit.n_obs, 2, statistic=scored, first=first)
    rows = found.statistics.dropna().query("entry == 60")
    assert len(rows) >= len(scored)
    assert ((rows["estimate"] - rows["truth"]).abs() < 10 * rows["stderr"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "premium"}, "one of term_premium"),
        ({"statistic": lambda params, states: 0}, r"function of \(params\)"),
        ({"statistic": lambda params: float(params.phi_g)}, "pure JAX function"),
        ({"statistic": [lambda p: 0, lambda p: 1]}, "one name"),
        ({"models": ["jsz"]}, "maps labels"),
        ({"models": {"a": "jzs"}}, r"In models\['a'\]"),
        ({"models": {"a": {"model": "jsz", "surveys": True}}}, "true model was fitted with"),
        ({"models": {"a": lambda panel: 1.0}}, "must return a fit"),
        ({"models": {"ml": {}}, "methods": "ml"}, "both a method and a label"),
        ({"models": {"a": {"bias_corrected": "much"}}}, "conditional"),
        ({"search": "yes"}, "True or False"),
    ],
)
def test_bad_requests_are_explained(options, message):
    with pytest.raises(atsm.ModelError, match=message):
        atsm.monte_carlo(*one_factor(), 100, 2, **options)
