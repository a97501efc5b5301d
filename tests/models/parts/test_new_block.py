"""A new kind of observation is one class. This file defines one, and nothing else knows of it."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.data.calendar import Calendar
from atsmjax.data.panel import take, values_of
from atsmjax.data.records import Records
from atsmjax.data.variables import Target, Variable
from atsmjax.models.parts.observed.attaching import with_block
from atsmjax.models.parts.observed.block import BaseBlock
from atsmjax.models.parts.observed.surveys import Surveys
from tests.support import sample, stored


@dataclass(frozen=True)
class Guess(Variable):
    """Of the yield of this maturity, a year from now."""

    kind: ClassVar = "guess"
    is_news: ClassVar = True
    maturity: float

    @property
    def name(self):
        return f"guess at {self.maturity:g}m"


class Guesses(BaseBlock):
    name: ClassVar = "guesses"

    maturity: float = 1.0
    form: str = "loadings"

    @property
    def variables(self):
        return (Guess(self.maturity),)

    def predict(self, expectations):
        if self.form == "loadings":
            return expectations.weighted((self.maturity,), np.eye(13)[None, -1, :, None])

        def ahead(state):
            return expectations.expected(state, (self.maturity,), 13)[-1]

        return ahead if self.form == "function" else lambda state: jnp.expm1(ahead(state))


def with_guesses(panel, guesses, calendar=None):
    return (calendar or Calendar.of(panel)).attach(panel, [Records.of(Guess(1.0), guesses)])


def extended(fit, block, size=0.002):
    """The fit's model with the block, and its parameters with the size of the block's errors."""
    model = with_block(fit.model, block)
    values = fit.params.to_dict()
    values["sigma_eta"] = model.measurement.with_block_errors(
        values["sigma_eta"], size / model.measurement.unit
    )
    values = {name: value for name, value in values.items() if name != "phi_eta"}
    return model, model.template().replace(**values)


def test_it_is_simulated_fitted_saved_and_updated(tmp_path):
    model, truth = extended(stored("dns"), Guesses())
    drawn = atsm.simulate(model, truth, 240, first=stored("dns").factors().iloc[-1], seed=1)
    assert drawn.series_names == ("guess at 1m",)
    yields = atsm.read_yields(drawn.to_frame())
    guesses = pd.Series(values_of(drawn, Guess(1.0)), drawn.dates - pd.Timedelta(10, "D"))[::3]
    old, new = take(yields, slice(200)), take(yields, slice(200, None))

    fit = atsm.fit(with_block(atsm.DNS(), Guesses()), with_guesses(old, guesses), init=truth)
    size, stderr, _ = fit.estimates().loc["sigma_eta[7]"]
    assert fit.converged
    assert abs(size - 0.002) < 4 * stderr < 0.001
    assert f"{1e4 * size:.0f} bp" in fit.summary().facts["Errors in guesses"]
    assert "together with guess at 1m" in fit.summary().facts["Log-likelihood"]

    fit.save(tmp_path / "fit.atsm")
    updated = atsm.load(tmp_path / "fit.atsm").update(with_guesses(new, guesses, Calendar.of(old)))
    whole = atsm.evaluate(fit.model, fit.params, with_guesses(yields, guesses))
    np.testing.assert_allclose(updated.factors(), whole.factors()[200:], atol=1e-12)
    with pytest.raises(atsm.DataError, match="guess at 1m"):
        fit.update(new)


@pytest.mark.parametrize(
    ("case", "form"),
    [
        ("afns", "function"),
        *(
            pytest.param(case, form, marks=pytest.mark.slow)
            for case in ("dns", "afns", "jsz by Kalman", "shadow", "stars", "inflation")
            for form in ("loadings", "function")
            if (case, form) not in (("stars", "function"), ("afns", "function"))
        ),
    ],
)
def test_it_has_the_likelihood_of_the_survey_that_means_the_same(case, form):
    fit = stored(case)
    panel = take(fit.panel, slice(-60, None))
    said = (panel.to_frame().iloc[::3, 1] / 100).rename(None)
    target = Target.at_horizon(12.0)
    survey = Calendar.of(panel).attach(panel, [Records.of(target, said)])
    ours = atsm.loglik(*extended(fit, Guesses(form=form)), with_guesses(panel, said))
    theirs = atsm.loglik(*extended(fit, Surveys((target,))), survey)
    assert abs(theirs - atsm.loglik(fit.model, fit.params, panel)) > 5
    assert ours == pytest.approx(float(theirs), abs=1e-4)


def test_a_model_that_would_ignore_it_or_take_it_for_affine_refuses():
    with pytest.raises(atsm.UnsupportedError, match="would ignore"):
        with_block(atsm.DNS(), Guesses()).for_method("em")
    panel = with_guesses(sample(), sample().to_frame()[12] / 100)
    with pytest.raises(atsm.ModelError, match="affine in the state"):
        atsm.loglik(*extended(stored("stars"), Guesses(form="compounded")), panel)
