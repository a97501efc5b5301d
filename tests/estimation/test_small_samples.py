"""The bias correction and the bootstrap."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.analysis import var
from tests.support import assert_mean, one_factor, simulated_panel, stored, treasury

slow = pytest.mark.slow


def largest_root(fit):
    return np.abs(np.linalg.eigvals(fit.params.phi_g)).max()


@cache
def trending():
    return atsm.fit("jsz", treasury())


def refitted(world, count):
    """Samples from this fit and its first state: each at the true parameters, and estimated."""
    for i in range(count):
        first = world.factors().iloc[0]
        panel = atsm.simulate(world.model, world.params, world.n_obs, first=first, replication=i)
        yield (
            atsm.evaluate(world.model, world.params, panel),
            atsm.fit(world.model, panel, init=world.params),
        )


@pytest.mark.parametrize("method", ["conditional", "brw"])
def test_the_correction_of_one_root_is_kendalls_and_leaves_prices_alone(method):
    model, truth = one_factor()
    fit = atsm.fit(model, simulated_panel(model, truth, np.zeros(1), 100, seed=0)[0])
    corrected = fit.bias_corrected(method=method)
    root = corrected.params.phi_g.item()
    error = np.sqrt((1 - root**2) / 100 / 1000)
    assert root - fit.params.phi_g.item() == pytest.approx((1 + 3 * root) / 99, abs=4 * error)
    np.testing.assert_allclose(corrected.fitted([3, 120]), fit.fitted([3, 120]), atol=1e-9)
    assert corrected.loglik < fit.loglik
    with pytest.raises(atsm.ModelError, match="already"):
        corrected.bias_corrected()
    with pytest.raises(atsm.ModelError, match="conditional"):
        fit.bias_corrected(method="median")


@pytest.mark.parametrize(
    "name", ["A1(3)", *(pytest.param(n, marks=slow) for n in ("DS1(2)", "stars"))]
)
def test_a_refusal_gives_the_true_reason(name):
    with pytest.raises(atsm.UnsupportedError, match=r"unrestricted Gaussian VAR.*jsz") as error:
        stored(name).bias_corrected()
    assert "is not one" not in str(error.value)


@slow
def test_samples_from_the_brw_estimate_give_the_estimate_that_the_data_gave(tmp_path):
    fit, rng = trending(), np.random.default_rng(1)
    fit.bias_corrected(method="brw").save(tmp_path / "fit.atsm")
    corrected = atsm.load(tmp_path / "fit.atsm")
    assert "'brw'" in str(corrected.summary())
    mean, phi = fit.factors().to_numpy().mean(0), corrected.params.phi_g
    np.testing.assert_allclose(corrected.params.mu_g + phi @ mean, mean, rtol=1e-7)

    def estimate(x):
        x = x - x.mean(0)
        return np.linalg.lstsq(x[:-1], x[1:])[0]

    x = fit.factors().to_numpy() - mean
    shocks = rng.choice(x[1:] - x[:-1] @ phi.T, (500, len(x) - 1))
    samples = var.MeanEquation(np.zeros(3), phi).paths(rng.choice(x, 500), shocks)
    assert_mean([estimate(sample) for sample in samples], estimate(x), sigmas=5)


@slow
def test_in_simulation_the_correction_reduces_the_bias_of_the_largest_root():
    real = stored("A0(3)")
    roots = [
        [largest_root(fit), largest_root(fit.bias_corrected())] for _, fit in refitted(real, 40)
    ]
    plain, corrected = (np.array(roots) - largest_root(real)).T
    assert plain.mean() < -3 * plain.std() / np.sqrt(40)
    assert abs(corrected.mean()) < 0.7 * abs(plain.mean())
    assert all(new < 1 for old, new in roots if old < 1)


@slow
def test_in_trending_samples_bands_cover_and_the_correction_does_no_harm():
    count, errors, inside, intervals = 50, [], [], []
    for true, fit in refitted(trending(), count):
        truth, found = true.term_premium("10y"), fit.bootstrap(60, seed=len(errors))
        both = (one.term_premium("10y") - truth for one in (fit, fit.bias_corrected()))
        errors.append([np.sqrt((gaps**2).mean(axis=None)) for gaps in both])
        lower, _, upper = found.term_premium("10y")
        inside.append(((lower < truth) & (truth < upper)).mean(axis=None))
        table = found.estimates().filter(regex=r"^phi_g\[", axis=0)
        intervals.append(
            (table["lower"] < true.params.phi_g.ravel())
            & (true.params.phi_g.ravel() < table["upper"])
        )
    plain, corrected = np.mean(errors, 0)
    assert corrected < 1.02 * plain
    assert_mean(inside, 0.9, sigmas=3)
    assert np.mean(intervals, 0).min() > 0.9 - 3 * np.sqrt(0.9 * 0.1 / count)


@slow
def test_the_correction_reaches_macro_factors_and_their_lags():
    fit = stored("jsz with macro")
    corrected = fit.bias_corrected()
    change = corrected.model.moments(corrected.params).phi - fit.model.moments(fit.params).phi
    share = np.vdot(change, corrected._core.estimate.correction) / np.vdot(change, change)
    np.testing.assert_allclose(
        share * change, corrected._core.estimate.correction, rtol=1e-6, atol=1e-7
    )
    assert len(corrected.bootstrap(25).params) == 25


@slow
def test_bootstrap_errors_allow_for_persistent_pricing_errors_and_leave_out_the_bias():
    fit = stored("A0(3)")
    found = fit.bootstrap(1000)
    table = found.estimates()
    assert found.failed == 0
    assert fit.bootstrap(30).params.equals(found.params[:30])
    np.testing.assert_allclose(table["rmse"] ** 2, table["stderr"] ** 2 + table["bias"] ** 2, 2e-3)
    ratios = table["stderr"] / fit.estimates("hessian")["stderr"]
    assert ratios["sigma0_g[0,0]"] == pytest.approx(1, abs=0.15)
    assert ratios["phi_g_q[0,0]"] > 1.7
    assert table.loc["phi_g_q[0,0]", "stderr"] == pytest.approx(
        fit.estimates("hac").loc["phi_g_q[0,0]", "stderr"], rel=0.3
    )


@slow
def test_the_bands_of_acm_are_like_those_of_the_model_that_has_the_same_factors():
    fits = trending(), atsm.fit("acm", treasury(), n_factors=3), atsm.fit("acm", treasury())
    bands = [fit.bootstrap(400).term_premium("10y") for fit in fits]
    widths = np.array([(band.upper - band.lower).mean(axis=None) for band in bands])
    np.testing.assert_allclose(widths[1:] / widths[0], 1, atol=0.4)


@slow
@pytest.mark.filterwarnings("ignore:Do not trust this fit")
def test_a_band_of_explosive_draws_warns():
    panel = atsm.example(
        "mcculloch-kwon", maturities=[3, 12, 36, 120], start="1971-03", end="1981-02"
    )
    with pytest.warns(atsm.ReliabilityWarning, match="Do not trust this band"):
        atsm.fit("acm", panel, n_factors=3).bootstrap(100).term_premium("10y")


STORED = Path(__file__).parents[1] / "results" / "version-1"


def test_a_gaussian_diffusion_is_corrected_as_the_var_that_it_samples():
    fit = atsm.load(STORED / "DS0-1.atsm")
    corrected, x = fit.bias_corrected(), fit.factors().to_numpy()[:, 0]
    before, after = (np.exp(f.params.b[0, 0] / 12) for f in (fit, corrected))
    kendall = (1 + 3 * before) / len(x)  # the bias of an AR(1), to first order
    assert 0.5 * kendall < after - before < 1.2 * kendall or after == pytest.approx(
        np.exp(-3 / len(x)), abs=1e-4
    )
    assert after > before
    np.testing.assert_allclose(corrected.fitted(), fit.fitted(), atol=1e-8)
    tied = atsm.evaluate("DS0(1)", fit.params, fit.panel, risk="complete")
    with pytest.raises(atsm.UnsupportedError, match="unrestricted Gaussian VAR"):
        tied.bias_corrected()


@slow
def test_far_above_its_bound_a_shadow_rate_is_corrected_as_the_gaussian_one():
    released = atsm.load(STORED / "shadow.atsm")
    values = {name: value for name, value in released.params.to_dict().items() if name != "bound"}
    bound = pd.Series([-100.0], released.panel.dates[:1])  # by date, so that it is a state too
    shadow = atsm.evaluate("shadow", values, released.panel, bound=bound)
    plain = atsm.evaluate("A0(3)", values, released.panel, method="kalman", errors="scalar")
    premia = [fit.bias_corrected().term_premium() for fit in (shadow, plain)]
    np.testing.assert_allclose(*premia, atol=1e-4)
    assert (premia[0] - shadow.term_premium()).abs().max(axis=None) > 0.1
