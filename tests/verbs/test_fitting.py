import jax
import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.models.contract import Observations
from tests.support import fitted, sample, stored

EXACT = (1, 12, 60)


def test_frames_in_percent_or_decimals_give_the_same_fit():
    frame = sample().to_frame()
    for data in (frame, frame / 100):
        fit = atsm.fit("A0(3)", data, exact=EXACT)
        assert fit.loglik == pytest.approx(stored("A0(3)").loglik, abs=1e-6)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_answer():
    again = atsm.fit(atsm.Spanned(n_factors=3, n_vol=1, exact=EXACT), sample())
    np.testing.assert_array_equal(again.params.flat(), fitted("A1(3)").params.flat())


def test_the_gradient_in_the_reported_parameters_vanishes_at_the_estimates():
    fit = stored("A0(3)")
    gradient = jax.grad(atsm.loglik, argnums=1)(fit.model, fit.params, sample())
    assert np.abs(gradient.flat() * fit.stderr.flat()).max() < 0.02


def test_parameters_can_be_given_as_a_mapping():
    fit = stored("A0(3)")
    names = ("delta0", "phi_g_q", "mu_g", "phi_g", "sigma0_g", "sigma_eta")
    values = {name: getattr(fit.params, name).tolist() for name in names}
    given = atsm.evaluate("A0(3)", values, sample(), exact=EXACT)
    assert given.loglik == pytest.approx(fit.loglik, abs=1e-6)
    with pytest.raises(atsm.ModelError, match="impossible"):
        atsm.evaluate(fit.model, {"delta0": 0.01}, sample())


@pytest.mark.slow
@pytest.mark.parametrize(("frequency", "per_year"), [("QE", 4), ("W-FRI", 52)])
def test_other_frequencies_recover_their_own_roots(frequency, per_year):
    maturities, rng = [1, 4, 12, 36, 120], np.random.default_rng(0)
    dates = pd.date_range("1950-01-01", periods=300, freq=frequency)
    blank = atsm.read_yields(pd.DataFrame(5 + rng.random((300, 5)), dates, maturities))
    model = atsm.Spanned(2, 0, errors="scalar").resolve(blank)
    roots = np.diag(np.exp(-np.array([0.05, 0.9]) / per_year))
    truth = model.template().replace(
        delta0=0.06 / per_year,
        phi_g_q=roots,
        phi_g=roots**2,
        sigma0_g=0.01 * np.eye(2) / per_year**1.5,
        sigma_eta=5e-4 * np.eye(3) / per_year,
    )
    states = model.simulate_states(truth, jax.random.key(0), np.zeros(2), 300)
    yields = np.asarray(model.simulate_observations(truth, jax.random.key(1), states).yields)
    fit = atsm.fit(model, atsm.YieldPanel(yields, blank.days, blank.maturities, blank.frequency))
    assert (np.abs(np.diag(fit.params.phi_g_q - roots)) < 4 * np.diag(fit.stderr.phi_g_q)).all()


@pytest.mark.slow
def test_a_ragged_panel_fits_with_components_of_its_complete_maturities():
    frame = sample().to_frame()
    frame.loc[:"1960", 120] = np.nan
    fit = atsm.fit("A0(3)", frame)
    assert not fit.model.measurement.portfolios[:3, -1].any()
    assert fit.pricing_errors()[120].isna().sum() == 108
    assert np.isfinite(fit.term_premium()).all(axis=None)


def test_a_wide_panel_is_thinned_with_a_notice(caplog):
    wide = atsm.read_yields(stored("A0(3)").fitted(range(1, 121)))
    assert atsm.Spanned().resolve(wide).maturities == (3, 6, 12, 24, 36, 60, 84, 120)
    assert "8 of the panel's 120" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.iloc[:15], "at least 20 dates"),
        (lambda f: f[[1, 12]], "at least 3 maturities"),
        (lambda f: f.drop(f.index[100:104]), "gap"),
        (lambda f: f.mask(np.outer(f.index == "1970-01-31", f.columns == 12)), "1970-01-31"),
        (lambda f: f.T.reindex([1, 3, 3, 12, 60]).set_axis([1, 3, 6, 12, 60]).T, "identical"),
        (lambda f: f.mask(np.tile(f.columns == 6, (len(f), 1)), 5.0), "constant"),
        (lambda f: pd.concat([f, (f[3] + f[6]).div(2).rename(4)], axis=1), "linear combinations"),
    ],
)
@pytest.mark.filterwarnings("ignore::atsmjax.DataWarning")
def test_a_panel_that_cannot_support_the_model_is_explained(change, message):
    with pytest.raises(atsm.DataError, match=message):
        atsm.fit("A1(3)", change(sample().to_frame()), exact=EXACT)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("B1(3)", {}, "Try one of"),
        ("A4(3)", {}, "no model A4"),
        (3, {}, "model or its name"),
        ("A0(3)", {"exakt": EXACT}, "no option 'exakt'"),
        (atsm.Spanned(), {"exact": EXACT}, "model's name"),
        ("A0(3)", {"exact": (1, 12, 24)}, "not among"),
        ("A0(3)", {"method": "gmm"}, "Choose from ml"),
        ("A0(3)", {"effort": 0}, "whole number"),
        ("A0(3)", {"fixed": {"nu": 2}}, "no parameter 'nu'"),
        ("A0(3)", {"fixed": {"delta0": "high"}}, "finite numbers"),
        ("A0(3)", {"exact": EXACT, "fixed": {"delta_g[0]": 2}}, "normalisation"),
        ("A1(3)", {"exact": EXACT, "fixed": {"nu": 0.5}}, "bounds"),
        ("A1(3)", {"init": {"nu": 0.5}}, "Feller"),
    ],
)
def test_bad_settings_are_explained(model, options, message):
    with pytest.raises(atsm.ModelError, match=message):
        atsm.fit(model, sample(), **options)


def test_a_fit_that_does_not_converge_says_so():
    # In this region the likelihood rises for ever as the volatility factor becomes Gaussian.
    real = stored("A1(3)")
    search = real.model.search_form()
    starts = map(
        real.model.normalise, search.starts(Observations(sample().yields), np.random.default_rng(0))
    )
    start = next(p for p in starts if "slope (-)" in real.model.describe(p))
    with pytest.warns(atsm.ConvergenceWarning, match="tends to a Gaussian"):
        fit = atsm.fit(real.model, sample(), init=start)
    assert not fit.converged
    assert "NOT a verified maximum" in str(fit.summary())


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(atsm.ModelError, match="float64"):
        atsm.fit("A0(3)", sample())
