"""Second derivatives and padded dates, for every model."""

import jax
import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.estimation.climb import Climber
from atsmjax.models.contract import plan
from atsmjax.numerics.compiling import compiled
from tests.support import cases, stored

pytestmark = pytest.mark.parametrize("name", cases(quick=()))


def _derivatives(model, params, panel, way, step):
    def along(step):
        return atsm.loglik(model, params.unflat(params.flat() + step * way), panel)

    return jax.jvp(jax.grad(along), (step,), (1.0,))


def _gap(*arguments, step):
    """The relative gap between the second derivative and a five-point slope of the first."""
    steps = step * np.arange(-2.0, 3)
    first, second = np.transpose([compiled(_derivatives)(*arguments, s) for s in steps])
    return abs(second[2] / (first @ [1, -8, 0, 8, -1] / (12 * step)) - 1)


def test_the_second_derivative_is_the_slope_of_the_first(name):
    fit = stored(name)
    spread = np.nan_to_num(fit._core.uncertainty.factor("hessian"))
    arguments = fit.model, fit.params, fit.panel.select(start="1986-01")
    for way in np.random.default_rng(0).standard_normal((3, spread.shape[1])) @ spread.T:
        # The long step suffers less from rounding, and the short one less from sharp bends.
        gaps = [_gap(*arguments, way, step=step) for step in (1e-2, 1e-4)]
        assert np.nanmin(gaps) < 2e-5, gaps


def _plain(model, params, y):
    found = plan(model).objective(params, y, concentrate=True, relax=True)
    return found.terms.sum() - found.penalty


def test_added_dates_change_nothing(name):
    fit = stored(name)
    model, y = plan(fit.model).search_form(), fit._core.y.rows(np.arange(fit.n_obs - 3))
    starts = [plan(model).normalise(fit.params), *model.starts(y, np.random.default_rng(0))[:3]]
    for start, run in zip(starts, Climber(model, y).evaluate(starts), strict=True):
        chart = Climber(model, y).chart(start)
        params = compiled(type(model).complete)(model, chart.decode(chart.encode(start)))
        if np.isfinite(plain := compiled(_plain)(model, params, y)):
            np.testing.assert_allclose(run.value, plain, rtol=1e-9)
