"""GARCH, EGARCH and the score-driven model, against `arch`, SciPy and simulation."""

import jax
import numpy as np
import pytest
from arch import arch_model
from scipy import stats

import atsmjax as atsm
from atsmjax.analysis import score_driven
from tests.support import assert_mean, sample

F, DEGREES = np.array([0.3, -0.4, 0.1, 0.8, 1.2, 0.6]), 6.0


def student(f):
    root = np.asarray(score_driven.factor(f, 3))
    return stats.multivariate_t(shape=root @ root.T * (DEGREES - 2) / DEGREES, df=DEGREES, seed=0)


@pytest.mark.parametrize(
    ("model", "options"), [("garch", {}), ("egarch", {"vol": "EGARCH", "o": 1})]
)
def test_the_univariate_models_are_those_of_arch(model, options):
    changes = sample().to_frame()[60].diff().dropna()
    size = changes.std(ddof=0)
    theirs = arch_model((changes - changes.mean()) / size, mean="Zero", **options)
    theirs = theirs.fit(disp="off", backcast=1.0)
    ours = atsm.time_series_volatility(sample(), model, maturities=["5y"])["5y"]
    assert ours.index.equals(sample().dates)
    # The recursions start a step apart.
    np.testing.assert_allclose(ours[24:-1], size * theirs.conditional_volatility[24:], rtol=0.03)
    ahead = size * theirs.forecast(horizon=1).variance.iloc[-1, 0] ** 0.5
    assert ours.iloc[-1] == pytest.approx(ahead, rel=0.03)


def test_the_scaled_score_is_the_score_over_its_variance():
    shocks = student(F).rvs(40_000)
    density, scaled = jax.jit(jax.vmap(score_driven.step, (None, 0, None)))(F, shocks, DEGREES)
    np.testing.assert_allclose(density, student(F).logpdf(shocks), rtol=1e-10)
    nudged = (
        student(F + h).logpdf(shocks) - student(F - h).logpdf(shocks) for h in 1e-5 * np.eye(6)
    )
    scores = np.column_stack(list(nudged)) / 2e-5
    assert_mean(np.asarray(scaled)[:, :, None] * scores[:, None], np.eye(6))


@pytest.mark.slow
def test_the_score_driven_model_recovers_simulated_volatility():
    rng, f, path, shocks = np.random.default_rng(0), F, [], []
    step, factor = jax.jit(score_driven.step), jax.jit(score_driven.factor, static_argnums=1)
    for _ in range(2000):
        unit = rng.standard_normal(3) * np.sqrt((DEGREES - 2) / rng.chisquare(DEGREES))
        path.append(f)
        shocks.append(np.asarray(factor(f, 3)) @ unit)
        scaled = np.asarray(step(f, shocks[-1], DEGREES)[1])
        f = F + 0.97 * (f - F) + np.repeat([0.1, 0.02], 3) * scaled
    errors = np.log(score_driven.forecasts(np.array(shocks))[:-1]) - np.array(path)[:, :3]
    assert (errors.std(0) < np.std(path, 0)[:3] / 5).all()
    assert np.abs(errors.mean(0)).max() < 0.1


@pytest.mark.parametrize(
    "model", ["garch", "egarch", pytest.param("score-driven", marks=pytest.mark.slow)]
)
def test_a_gap_brings_no_news_and_the_unit_is_that_of_a_fit(model):
    yields = sample().to_frame()[[3, 60]]
    whole = atsm.time_series_volatility(yields, model)
    assert ((whole**2).mean() / yields.diff().var()).between(0.6, 1.6).all()
    yields.iloc[100, 0] = np.nan
    gapped = atsm.time_series_volatility(yields, model)
    assert np.isfinite(gapped).all(axis=None)
    np.testing.assert_allclose(gapped.iloc[200:], whole.iloc[200:], rtol=0.1)


@pytest.mark.parametrize(
    ("change", "model", "message"),
    [
        (lambda y: y[:40], "garch", "needs 60 finite changes in the 1-month yield"),
        (lambda y: y, "score-driven", "takes up to 4 yields"),
        (lambda y: y, "gas", "garch, egarch"),
        (
            lambda y: y[[1, 3, 12]].mul([1, 1, 0]).add(y[[3]].values * [0, 0, 1]),
            "score-driven",
            "linear",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::atsmjax.DataWarning")
def test_bad_input_is_refused_with_its_cause(change, model, message):
    with pytest.raises(atsm.InputError, match=message):
        atsm.time_series_volatility(change(sample().to_frame()), model)
