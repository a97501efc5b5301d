"""What every registered family must do."""

import re
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.estimation import climb, uncertainty
from tests.support import assert_mean, cases, fitted

pytestmark = pytest.mark.parametrize("name", cases(quick=("A0(3)", "A1(3)", "U1(4)")))

STORED = Path(__file__).parents[2] / "results" / "version-1"


@cache
def setting(name):
    fit = fitted(name)
    return fit, fit.model, fit.params, fit.model.observations(fit.panel)


def test_the_reported_model_and_parameters_give_the_reported_likelihood(name):
    fit, model, params, _ = setting(name)
    assert fit.converged
    assert model.name == name.split()[0]
    assert atsm.loglik(model, params, fit.panel) == pytest.approx(fit.loglik, abs=1e-5)
    model.check(params)


def test_a_fit_survives_saving_and_the_stored_one_still_opens(name, tmp_path):
    fit = setting(name)[0]
    fit.save(new := tmp_path / f"{re.sub(r'[() ]+', '-', name).strip('-')}.atsm")
    assert (STORED / new.name).exists(), f"A new family needs a sample: copy {new} to {STORED}."
    np.testing.assert_array_equal(atsm.load(new).params.flat(), fit.params.flat())
    for saved in map(atsm.load, (new, STORED / new.name)):
        value = atsm.loglik(saved.model, saved.params, saved.panel)
        assert value == pytest.approx(saved.loglik, abs=1e-5)


def test_gradient_matches_differences_under_jit_and_vmap(name):
    fit, model, params, _ = setting(name)
    working, chart = uncertainty.working_form(model, params, ())
    rng = np.random.default_rng(0)
    z = chart.encode(chart.template) + 1e-4 * rng.standard_normal(chart.size)
    steps = 1e-7 * rng.standard_normal((4, chart.size))

    def value(z, panel):
        return atsm.loglik(working, working.complete(chart.decode(z)), panel)

    ends = jax.jit(jax.vmap(value, (0, None)))(np.r_[z + steps, z - steps], fit.panel)
    slopes = steps @ jax.jit(jax.grad(value))(z, fit.panel)
    np.testing.assert_allclose((ends[:4] - ends[4:]) / 2, slopes, rtol=1e-3, atol=1e-9)
    assert np.abs(slopes).max() > 1e-7


def test_expectations_and_variances_match_simulation(name):
    fit, model, params, _ = setting(name)
    state, keys = fit.factors().to_numpy()[-1], jax.random.split(jax.random.key(0), 20_000)
    paths = jax.jit(jax.vmap(lambda key: model.simulate_states(params, key, state, 11)))(keys)
    expected = model.expected_short_rates(params, state, 12)
    assert_mean(model.yields(params, paths, (1.0,))[..., 0], expected[1:])
    ahead = np.asarray(model.yields(params, paths[:, 0], model.maturities))
    assert_mean((ahead - ahead.mean(0)) ** 2, model.yield_variance(params, state, model.maturities))


def test_tables_are_labelled_and_finite(name):
    fit = setting(name)[0]
    for table in (fit.fitted(), fit.term_premium(), fit.volatility(), fit.pricing_errors()):
        assert table.shape == (fit.n_obs, len(fit.maturities))
        assert np.isfinite(table).all(axis=None)
    assert list(fit.factors()) == list(fit.model.state_names)
    table = fit.estimates()
    assert (table["stderr"].isna() == table["note"].isin(["at bound", "unidentified"])).all()
    assert (table.loc[table["note"] == "", "stderr"] > 0).all()
    assert name.split()[0] in str(fit.summary())


def test_the_climb_lowers_for_cuda_with_no_host_callback(name):
    _, model, params, y = setting(name)
    search = model.search_form()
    chart = climb.Climber(search, y).chart(search.normalise(params))
    item = (chart, np.zeros(chart.size), np.eye(chart.size), 10)
    traced = jax.jit(climb.program(True)).trace((search, search.condense(y)), item)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_a_draw_of_the_parameters_can_be_rebuilt_while_tracing(name):
    _, model, params, _ = setting(name)
    rebuilt = jax.eval_shape(lambda m, flat: m.template().unflat(flat), model, params.flat())
    assert jax.tree.map(np.shape, rebuilt.to_dict()) == jax.tree.map(np.shape, params.to_dict())
