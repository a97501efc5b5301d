"""What every registered family must do."""

import dataclasses
import re
from functools import cache
from pathlib import Path
from typing import get_args

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxtyping import jaxtyped

import atsmjax as atsm
from atsmjax.estimation import climb
from tests.support import cases, fitted, stored

pytestmark = pytest.mark.parametrize("name", cases(quick=("A0(3)",)))

STORED = Path(__file__).parents[2] / "results"


@cache
def setting(name):
    fit = stored(name)
    return fit, fit.model, fit.params, fit.model.observe(fit.panel)


@pytest.mark.slow
def test_the_search_finds_the_stored_maximum(name):
    earlier = stored(name)
    fit = fitted(name, method=earlier.method) if name == "mf12" else fitted(name)  # a joint fit
    assert fit.converged
    assert fit.loglik == pytest.approx(earlier.loglik, abs=1e-4 + 5 * earlier.loglik_error)
    assert fit.summary().facts.keys() - {"Device"} == earlier.summary().facts.keys()
    np.testing.assert_allclose(fit.term_premium(), earlier.term_premium(), atol=0.02)


def test_the_reported_model_and_parameters_give_the_reported_likelihood(name):
    fit, model, params, _ = setting(name)
    assert fit.converged
    assert model.name == name.split()[0]
    assert atsm.loglik(model, params, fit.panel) == pytest.approx(fit.loglik, abs=1e-5)
    model.check(params)


def test_a_fit_survives_saving_and_the_stored_one_still_opens(name, tmp_path):
    fit = setting(name)[0]
    fit.save(new := tmp_path / f"{re.sub(r'[() ]+', '-', name).strip('-')}.atsm")
    samples = sorted(STORED.glob(f"version-*/{new.name}"))
    assert samples, f"A new family needs a sample: copy {new} to {STORED}/version-2."
    np.testing.assert_array_equal(atsm.load(new).params.flat(), fit.params.flat())
    for saved in map(atsm.load, (new, *samples)):
        value = atsm.loglik(saved.model, saved.params, saved.panel)
        assert value == pytest.approx(saved.loglik, abs=1e-5)


@pytest.mark.slow
def test_it_passes_the_tests_that_a_users_model_takes(name):
    """Bonds are priced by simulation for a few only, as each family tests its own."""
    passed = atsm.check_model(stored(name), no_arbitrage=name in ("A0(3)", "A1(3)", "U1(4)"))
    assert {"shapes", "gradient", "timing", "moments", "saving"} <= set(passed.index)
    assert ("density" in passed.index) != (name.startswith("acm") or "USV" in name)


def test_parameters_and_observations_have_the_shapes_that_their_annotations_give(name):
    _, _, params, y = setting(name)
    for record in (params, y):
        with jaxtyped("context"):
            for field in dataclasses.fields(record):
                if (value := getattr(record, field.name)) is not None:
                    kind = get_args(field.type)[1] if isinstance(value, dict) else field.type
                    for array in jax.tree.leaves(value):
                        both = np.asarray(array), jnp.asarray(array)
                        assert any(isinstance(one, kind) for one in both), field.name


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
