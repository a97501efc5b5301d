"""Every model with every kind of observation, at parameters near those of its stored fit."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import atsmjax as atsm
from atsmjax.data.extras import Extras
from atsmjax.errors import quietly
from atsmjax.models.contract import Chart
from atsmjax.models.contract.params import resized
from atsmjax.models.parts.observed.series import Series
from atsmjax.numerics.compiling import compiled
from atsmjax.verbs.setup import set_up
from tests.support import inputs_of, stored


class Outlook(atsm.Block):
    """Affine in the state, with a parameter of its own."""

    name = "outlook"
    maturity: int = 12

    def template(self):
        return {"bias": 0.1}

    def predict(self, params, state):
        return params.bias + state.yields(self.maturity, ahead="6m")


class Variance(atsm.Block):
    name = "variance"

    def predict(self, params, state):
        return state.variance(12)


class Volatility(atsm.Block):
    """Not affine."""

    name = "volatility"

    def predict(self, params, state):
        return jnp.sqrt(state.variance(12))


def macro_for(panel):
    """Two persistent series on the panel's dates, of which one leans on the yields."""
    shocks = np.random.default_rng(0).standard_normal((len(panel.days), 2))
    frame = pd.DataFrame(shocks, panel.dates, ["prices", "output"]).ewm(alpha=0.15).mean()
    return frame.assign(prices=5 * frame["prices"] + 0.3 * panel.to_frame().iloc[:, 1])


def quotes_for(panel):
    """Volatilities that follow the yields' own, with gaps."""
    changes = panel.to_frame()[[12, 120]].diff().pow(2).ewm(alpha=0.1).mean().dropna()
    quotes = (30 + 300 * changes**0.5).set_axis(["1Yx1Y normal bp", "2Yx10Y normal bp"], axis=1)
    return quotes.where(np.arange(quotes.size).reshape(quotes.shape) % 7 != 3)


def with_gaps(frame):
    """The first series becomes quarterly, and the last loses a year."""
    frame = frame.copy()
    frame.iloc[np.arange(len(frame)) % 3 != 2, 0] = np.nan
    frame.iloc[14:26, -1] = np.nan
    return frame


def given(case, words):
    """The name, the panel and the options of `fit` for a stored case and the words added to it."""
    name, panel, options = inputs_of(case)
    yields, options = panel.to_frame(), dict(options)
    said = pd.DataFrame({"6m": yields[12] - 0.2, "2y": 0.7 * yields[36] + 1.5})[::3]
    changes = yields[12].diff().pow(2).ewm(alpha=0.1).mean().dropna()
    proxy = yields[[120]].ewm(alpha=0.03).mean().set_axis(["trend"], axis=1)
    macro = options.get("macro", proxy if name == "stars" else macro_for(panel))
    meanings = {
        "surveys": {"surveys": said},
        "belief": {"long_run": (4.0, 0.5)},
        "noise": {"method": "kalman"},
        "exact": {"method": "ml"},
        "macro": {"macro": macro},
        "gaps": {"macro": with_gaps(macro)},
        "blocks": {"blocks": [Outlook(yields[12][1::2] + 0.1)]},
        "variance": {"blocks": [Variance(changes)]},
        "volatility": {"blocks": [Volatility(changes**0.5)]},
        "options": {"volatilities": quotes_for(panel)},
        "spanned": {"spanned_macro": True},
        "hidden": {"hidden": 1},
        "two-hidden": {"hidden": 2},
        "feedback": {"feedback": True},
        "lags": {"lags": 2},
        "var1": {"errors": "var1"},
    }
    return (
        name,
        panel,
        options | {k: v for word in words.split() for k, v in meanings[word].items()},
    )


def posed(case, words):
    name, panel, options = given(case, words)
    extras = Extras(*(options.pop(field, None) for field in Extras._fields))
    with quietly():
        return set_up(name, panel, options.pop("method", None), extras, options)


def _lifted(model, y, fit, rng):
    """The fit's parameters, taken through each stage that the model's starts go through."""
    own, template = model.measurement, model.template()
    same = template.labels() == fit.params.labels() and model.filtered == fit.model.filtered
    if not same and (stage := model.stage(y)):
        return stage.lifted([_lifted(stage.model, stage.y, fit, rng)], template, rng)[0]
    params, errors = resized(fit.params, template), fit.params.sigma_eta
    if model.filtered and not fit.model.filtered:
        errors, roots = 1e-4 * np.eye(own.n_own), np.diag([0.8, 0.5][: model.hidden])
        params = params.replace(phi_gm=3e-5, phi_m=roots)
    return params.replace(sigma_eta=own.with_block_errors(errors))


@cache
def world(case, words):
    """A model, parameters at which every added effect is at work, and the panel."""
    model, panel, *_ = posed(case, words)
    y, rng = jax.device_get(model.observe(panel)), np.random.default_rng(0)
    params = _lifted(model, y, stored(case), rng)
    chart = Chart.of(params, model.constraints(params))
    values, labels = chart.values(params), np.array(params.labels())[chart.entry]
    links = np.array([x.startswith(("phi_gm", "phi_mp", "psi_mp")) for x in labels]) & (values == 0)
    values += links * 0.1 * chart.scale * rng.uniform(-1, 1, chart.size)
    params = chart.at(values)
    if getattr(model, "spanned_macro", False):
        count = len(Series.of(model.measurement).names)
        params = params.replace(delta_g=np.r_[params.delta_g[:-count], [0.05, -0.03]])
    return model, jax.device_get(compiled(type(model).complete)(model, params)), panel
