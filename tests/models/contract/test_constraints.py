import numpy as np
import pytest

from atsmjax import ModelError
from atsmjax.models.contract import Chart, Constraint, free
from atsmjax.models.parts.dynamics.restrictions import parse
from atsmjax.models.parts.params import DiscreteParams

BLANK = DiscreteParams.zeros(1, 2, 0).replace(delta0=7.0)
DECLARED = {
    "nu": free([True], lower=1.0),
    "phi_h": free([[True]], lower=0.0, upper=1.0),
    "phi_g_q": Constraint(np.array([[1, 2], [-2, 1]]), 0.1),
    "sigma0_g": free(np.tri(2), 1e-3, cholesky=True),
}


def test_any_coordinates_give_parameters_within_the_constraints():
    chart = Chart.of(BLANK, DECLARED)
    assert chart.size == 7
    for z in 5 * np.random.default_rng(0).standard_normal((50, 7)):
        p = chart.decode(z)
        assert p.nu[0] >= 1
        assert 0 <= p.phi_h[0, 0] <= 1
        assert (p.phi_g_q[0, 0], p.phi_g_q[0, 1]) == (p.phi_g_q[1, 1], -p.phi_g_q[1, 0])
        assert (p.delta0, p.sigma0_g[0, 1]) == (7, 0)
        np.testing.assert_allclose(chart.decode(chart.encode(p)).flat(), p.flat(), atol=1e-12)


def test_a_cholesky_factor_is_at_its_bound_only_by_whole_columns():
    chart, labels = Chart.of(BLANK, DECLARED), np.array(BLANK.labels())
    p = BLANK.replace(nu=1.0, phi_h=1.0, sigma0_g=[[1e-3, 0], [0, 0]])
    assert list(labels[chart.on_bound(p)]) == ["nu[0]", "phi_h[0,0]", "sigma0_g[1,1]"]


def test_holding_or_assigning_an_entry_covers_its_ties():
    entry = int(BLANK.locate("phi_g_q[1,0]"))
    assert Chart.of(BLANK, DECLARED, [entry]).size == 6
    assert Chart.of(BLANK, DECLARED).assign({entry: 0.2}).phi_g_q.tolist() == [[0, -0.2], [0.2, 0]]


def test_restrictions_become_linear_rows():
    found = parse(("mu_g[0] - 2*phi_g[1, 0] = -3", "phi_g[0] = phi_g_q[0] +- 0.5"), BLANK)[0]
    p = BLANK.replace(mu_g=[1, 0], phi_g=[[4, 5], [6, 7]], phi_g_q=[[1, 1], [0, 0]])
    assert (found.matrix @ p.flat() - found.value).tolist() == [1 - 12 + 3, 3, 4]
    assert found.deviation.tolist() == [0, 0.5, 0.5]


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (["phi_g[0,1]"], "Cannot read"),
        (["phi_g[0,0] * mu_g[0] = 0"], "one parameter alone on the left"),
        (["abs(mu_g) = 0"], "Cannot read"),
        (["phi_g[2,0] = 0"], "Count from 0"),
        (["rho = 0"], "no parameter 'rho'"),
        (["nu = nu_q", "nu_q = 2 * nu"], "contradict"),
        (["nu = __import__('os').getpid()"], "Cannot read"),
        (["nu = nu_q.real"], "Cannot read"),
        (["mu_g = 0", "mu_g[1] = 1"], "contradict"),
        (["mu_g = 0 +- -1"], "positive"),
    ],
)
def test_bad_restrictions_are_explained(equations, message):
    with pytest.raises(ModelError, match=message):
        parse(tuple(equations), BLANK)
