"""`atsm.Block`, as a user writes one."""

import pickle
from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import atsmjax as atsm
from atsmjax.analysis import forecasts
from atsmjax.models.parts.observed import own
from tests.models.one_factor import OneFactor
from tests.pairings import Outlook
from tests.support import sample, stored

OLD = sample().select(end="1990-02")


@cache
def outlook():
    """What `jsz` expects of the 12-month yield in half a year, plus a bias and noise."""
    fit = stored("jsz")
    ahead = 100 * forecasts.expected(fit.model, fit.params, fit._core.states, (12.0,), 6)[:, -1, 0]
    said = np.asarray(ahead) + np.random.default_rng(0).normal(0.5, 0.2, len(ahead))
    return pd.Series(said, fit.panel.dates, name="desk")[::3]


@cache
def fit_with_outlook():
    return atsm.fit("jsz", OLD, blocks=[Outlook(outlook())])


class Everything(atsm.Block):
    name = "everything"

    def predict(self, params, state):
        premium = state.yields("10y") - state.expected_short_rate("10y")
        return [premium, jnp.sqrt(state.variance([3, "5y"])), 1e3 * state.factor("g1")]


def test_the_state_gives_what_the_tables_of_a_fit_do():
    fit = stored("A1(3)")
    said = pd.concat(
        [fit.term_premium(120), fit.volatility([3, 60]), 1e3 * fit.factors()["g1"]], axis=1
    )
    said = pd.DataFrame(said.to_numpy() + 0.01, said.index, list("abcd"))[::2]
    values = fit.params.to_dict() | {"sigma_everything": 0.03}
    found = atsm.evaluate(fit.model, values, fit.panel, blocks=Everything(said))
    assert found.loglik - fit.loglik == pytest.approx(
        said[1:].size * stats.norm.logpdf(0.01, 0, 0.03)
    )


def test_it_is_searched_checked_and_given_standard_errors():
    fit = fit_with_outlook()
    table = fit.estimates()
    assert fit.reliable
    assert fit.n_params == stored("jsz").n_params + 2
    assert abs(table.loc["sigma_outlook[0]", "estimate"] - 0.2) < 0.04
    assert abs(table.loc["bias", "estimate"] - 0.5) < 3 * table.loc["bias", "stderr"]
    assert 0 < table.loc["bias", "stderr"] < 0.3
    assert "together with the block outlook" in fit.summary().facts["Log-likelihood"]
    assert "blocks=[Outlook(data=<table>)]" in fit.provenance[0]["call"]
    assert pickle.loads(pickle.dumps(fit.params)).bias == fit.params.bias


def test_it_is_saved_and_updated(tmp_path, monkeypatch):
    (fit := fit_with_outlook()).save(path := tmp_path / "fit.atsm")
    new, blocks = sample().select(start="1990-03"), [Outlook(outlook())]
    updated = atsm.load(path).update(new, blocks=blocks)
    whole = atsm.evaluate(fit.model, fit.params, sample(), blocks=blocks)
    pd.testing.assert_series_equal(updated.loglik_by_date(), whole.loglik_by_date()[-12:])
    with pytest.raises(atsm.DataError, match=r"outlook: desk.*blocks="):
        fit.update(new)
    with pytest.raises(atsm.DataError, match="Pass it the same"):
        fit.update(new, blocks=[Outlook(outlook(), maturity=60)])
    with pytest.warns(atsm.ReliabilityWarning, match="column desk of the block outlook is"):
        fit.update(new, blocks=[Outlook(100 * outlook())])
    monkeypatch.setattr(Outlook, "template", lambda _: {"shift": 0.0})
    with pytest.raises(atsm.DataError, match="another version of the block 'outlook'"):
        atsm.load(path)
    monkeypatch.delitem(own.DEFINED, "outlook")
    with pytest.raises(atsm.DataError, match="the block 'outlook', which is not defined"):
        atsm.load(path)


def block(predict=lambda *_: 1.0, **members):
    return type("Mine", (atsm.Block,), {"name": "mine", "predict": predict} | members)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda data: block(), "instances of your subclasses"),
        (lambda data: block(name="two words")(data), "a name of one word"),
        (lambda data: block(name="surveys")(data), "already named"),
        (lambda data: [Outlook(data), Outlook(data)], "already named"),
        (lambda data: Outlook(data, months=3), "Its options are maturity"),
        (lambda data: Outlook(data, maturity=[3]), "a number, a word or a tuple"),
        (lambda data: Outlook(data[:2]), "needs 3"),
        (lambda data: Outlook(3), "Cannot read `outlook`"),
        (lambda data: block(lambda *_: None)(data), "predicts 0 values"),
        (lambda data: block(lambda _, p, x: x.yields([3, 6]))(data), "predicts 2 values"),
        (lambda data: block(lambda _, p, x: max(x.yields(3), 0))(data), "pure JAX function"),
        (lambda data: block(lambda _, p, x: x.factor("level"))(data), "those of jsz are g1"),
        (
            lambda data: block(template=lambda _: {"mu_g": 0})(data),
            "already has a parameter 'mu_g'",
        ),
        (lambda data: block(template=lambda _: [1])(data), "numbers by name"),
        (lambda data: block(constraints=lambda *_: {"a": atsm.free()})(data), "template lacks"),
        (lambda data: [Outlook(data), block(template=lambda _: {"bias": 0})(data)], "Two blocks"),
    ],
)
def test_a_mistake_is_explained(build, message):
    with pytest.raises(atsm.InputError, match=message):
        atsm.fit("jsz", sample(), blocks=build(outlook()))


@pytest.mark.slow
def test_data_in_decimals_fail_a_check():
    mine = block(lambda _, p, x: x.yields(12, ahead=6))
    with pytest.warns(atsm.ReliabilityWarning, match="gives rates in percent"):
        atsm.fit("jsz", sample(), blocks=mine(outlook() / 100))


@pytest.mark.slow
def test_check_model_tests_a_block():
    assert "blocks" in atsm.check_model(fit_with_outlook())
    idle = block(lambda _, p, x: x.yields(12), template=lambda _: {"unused": 1.0})
    with (
        pytest.warns(atsm.IdentificationWarning),
        pytest.raises(atsm.ModelError, match="No prediction depends on unused"),
    ):
        atsm.check_model(idle(outlook()), sample())


@pytest.mark.slow
def test_a_block_on_the_factors_is_fitted_in_the_form_that_is_reported():
    """In jsz the second factor is the second component, whatever the form of the search."""
    plain = atsm.fit("jsz", sample())
    said = 1200 * plain.factors()["g2"] + np.random.default_rng(0).normal(0, 0.1, 470)
    mine = block(lambda _, p, x: 1200 * p.a * x.factor("g2"), template=lambda _: {"a": 0.5})
    fit = atsm.fit("jsz", sample(), blocks=mine(said))
    x = 1200 * plain.factors()["g2"][1:]
    assert fit.reliable
    assert fit.params.a == pytest.approx(x @ said[1:] / (x @ x), abs=1e-4)
    np.testing.assert_allclose(fit.term_premium(), plain.term_premium(), atol=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::atsmjax.ConvergenceWarning")  # of so few draws
def test_it_is_sampled_bootstrapped_and_studied():
    fit = fit_with_outlook()
    size = fit.estimates("hessian").loc["bias", "stderr"]
    draws = atsm.sample(fit, chains=1, warmup=100, draws=200).params["bias"]
    assert abs(draws.mean() - fit.params.bias) < size
    assert 0.5 < draws.std() / size < 2
    assert 0.3 < fit.bootstrap(30).params["bias"].std() / size < 3


@pytest.mark.slow
def test_a_model_of_your_own_takes_surveys_and_blocks(tmp_path):
    panel = sample().select([1, 12])
    said = (0.7 * panel.to_frame()[[12]] + 1.5)[::3].set_axis(["2y"], axis=1)
    fit = atsm.fit("one factor", panel, surveys=said, blocks=[Outlook(outlook())])
    p, r = fit.params, panel.yields[::3, 0]
    assert isinstance(fit.model, OneFactor)
    expected = p.mu / (1 - p.phi) + p.phi**24 * (r - p.mu / (1 - p.phi))
    assert p.sigma_surveys == pytest.approx(
        np.sqrt(np.mean((said["2y"] / 100 - expected)[1:] ** 2)), rel=1e-3
    )
    assert {"blocks", "density", "saving"} <= set(atsm.check_model(fit).index)
    fit.save(tmp_path / "fit.atsm")
    pd.testing.assert_frame_equal(
        atsm.load(tmp_path / "fit.atsm").term_premium(), fit.term_premium()
    )
