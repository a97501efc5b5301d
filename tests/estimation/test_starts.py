"""Starts that are made together are those that would be made alone."""

import jax
import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.estimation.climb import Climber
from atsmjax.models.contract import SearchPlan
from atsmjax.models.families.spanned import starts
from tests.support import sample


def posed(n_factors, n_vol):
    model = atsm.Spanned(n_factors, n_vol).resolve(panel := sample())
    return model.search_form(), jax.device_get(model.observe(panel))


def flat(rounds):
    return np.array([start.flat() for each in rounds for start in each])


@pytest.mark.parametrize("sizes", [(3, 1), (3, 2), (2, 2)])
def test_many_rounds_and_moves_are_those_of_one_call_after_another(sizes):
    model, y = posed(*sizes)
    made = []
    for kind in (type(model), SearchPlan):
        rounds = kind.many_rounds(model, y, rng := np.random.default_rng(0), 6)
        made.append(flat([*rounds, kind.many_moves(model, rounds[0][0], y, rng, 3)]))
    assert len(made[0]) > 128
    np.testing.assert_allclose(*made, rtol=1e-7)


def test_a_singular_start_costs_only_itself(monkeypatch):
    model, y = posed(3, 1)
    whole, stack = flat([model.starts(y, np.random.default_rng(0))]), starts._starts

    def singular_if_negative(base, phi_h, recipes):
        if (recipes.signs < 0).any():
            raise np.linalg.LinAlgError
        return stack(base, phi_h, recipes)

    monkeypatch.setattr(starts, "_starts", singular_if_negative)
    left = flat([model.starts(y, np.random.default_rng(0))])
    reported = atsm.Spanned(3, 1).resolve(sample())
    positive = [reported.normalise(model.template().unflat(row)).delta_h[0] > 0 for row in whole]
    assert 0 < len(left) < len(whole)
    np.testing.assert_allclose(left, whole[positive], rtol=1e-7)


def test_starts_that_share_their_constraints_get_the_charts_that_they_would_alone():
    climber = Climber(*(problem := posed(3, 2)), hold=(3,))
    made = problem[0].starts(problem[1], np.random.default_rng(0))
    for start, chart in zip(made, climber._charts(made), strict=True):
        jax.tree.map(np.testing.assert_array_equal, chart, climber.chart(start))
