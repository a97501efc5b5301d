"""Restrictions on Q, between P and Q, and nonlinear ones."""

import numpy as np
import pytest
from scipy import optimize

import atsmjax as atsm
from atsmjax.models.contract import Chart
from atsmjax.models.names import from_name
from tests.support import fitted, inputs_of, sample, stored

SQUARED = "phi_g_q[1,1] = phi_g_q[0,0] ** 2"


def restricted(case, *equations, **options):
    name, panel, usual = inputs_of(case)
    return from_name(name, restrictions=equations, **usual | options).resolve(panel)


def n_free(model, params):
    return Chart.of(params, model.constraints(params)).size


def test_ties_are_solved_in_the_order_that_they_need_and_each_costs_a_parameter():
    fit = stored("A1(3)")
    equations = (
        "nu = 1 + sqrt(nu_q) / 2",
        "exp(log(phi_h_q) * 3) = phi_h",
        "nu_q = -log(1 - phi_h[0])",
    )
    model = restricted("A1(3)", *equations, "phi_g[0,1] = 0")
    p = model.complete(fit.params)
    np.testing.assert_allclose(p.phi_h, fit.params.phi_h_q**3)
    np.testing.assert_allclose(p.nu, 1 + np.sqrt(-np.log(1 - p.phi_h[0])) / 2)
    assert p.phi_g[0, 1] == 0
    assert n_free(model, p) == n_free(fit.model, fit.params) - 4


def test_a_tie_reaches_what_follows_from_it_and_may_use_that():
    model = restricted(
        "jsz", "jordan_q[1,1] = jordan_q[0,0] ^ 60", "phi_g[0,0] = phi_g_q[0,0] ** 2"
    )
    p = model.complete(stored("jsz").params)
    roots = np.sort(np.linalg.eigvals(p.phi_g_q))
    assert roots[1] == pytest.approx(roots[2] ** 60)
    assert p.phi_g[0, 0] == pytest.approx(p.phi_g_q[0, 0] ** 2)


def test_arrays_are_tied_where_they_are_free():
    model = restricted("A2(3)", "phi_h = phi_h_q", phi_h="diagonal")
    free = restricted("A2(3)", phi_h="diagonal")
    assert n_free(model, model.template()) == n_free(free, free.template()) - 2


def test_a_penalty_may_have_any_two_sides():
    p, model = stored("A1(3)").params, restricted("A1(3)", "nu * nu_q = 5 - nu +- 0.5")
    assert model.ridge_penalty(p) == pytest.approx(2 * (p.nu[0] * p.nu_q[0] + p.nu[0] - 5) ** 2)


@pytest.mark.parametrize(
    ("case", "equation", "message"),
    [
        ("A1(3)", "delta_g[0] = 2 * delta0", r"sets delta_g\[0\], which the normalisation"),
        ("jsz", SQUARED, "Write it in the entries of .*jordan_q"),
        ("jsz", "k_inf = delta0 / 2", "uses delta0, which is not itself estimated"),
        ("jsz", "sigma_eta[0,0] = k_inf", r"leaves out sigma_eta\[1,1\]"),
        ("U1(4)", "phi_h = phi_h_q", r"uses phi_h_q\[0,0\]"),
        ("A1(3)", "nu = nu ** 2", "not on the right"),
        ("A1(3)", "nu[0] = phi_g_q", "alone on the left"),
        ("A1(3)", "nu = " + "1 + " * 200 + "1", "Cannot read"),
    ],
)
def test_one_that_cannot_be_imposed_is_explained(case, equation, message):
    with pytest.raises(atsm.ModelError, match=message):
        restricted(case, equation)


def test_a_tie_that_breaks_a_bound_is_not_admissible():
    model = restricted("A1(3)", "nu = nu_q - 0.5")
    p = stored("A1(3)").params
    assert "takes nu[0] outside" in model.excluded(model.complete(p.replace(nu_q=1.2)))
    assert model.excluded(model.complete(p.replace(nu_q=2.0))) is None


@pytest.mark.slow
def test_the_gaussian_model_with_a_root_and_its_square_is_the_maximum_over_fixed_roots():
    """Holding both roots is another route to the same model, and SciPy then chooses the first."""
    fit = fitted("A0(3)", restrictions=SQUARED)
    first, second, _ = np.diag(fit.params.phi_g_q)
    assert fit.reliable
    assert second == pytest.approx(first**2, abs=1e-14)
    assert fit.n_params == stored("A0(3)").n_params - 1

    def loss(root):
        held = {"phi_g_q[0,0]": root, "phi_g_q[1,1]": root**2}
        return -atsm.fit("A0(3)", sample(), exact=(1, 12, 60), fixed=held, init=fit.params).loglik

    best = optimize.minimize_scalar(
        loss, bounds=(first - 0.002, first + 0.002), options={"xatol": 1e-6}
    )
    assert -best.fun == pytest.approx(fit.loglik, abs=1e-3)
    table = fit.estimates()["stderr"]
    assert table["phi_g_q[1,1]"] == pytest.approx(2 * first * table["phi_g_q[0,0]"], rel=1e-3)


@pytest.mark.slow
def test_equal_persistence_under_p_and_q_is_tested_by_a_likelihood_ratio(tmp_path):
    fit, free = fitted("A1(3)", restrictions="phi_h = phi_h_q"), stored("A1(3)")
    assert fit.reliable
    assert fit.params.phi_h == fit.params.phi_h_q
    test = atsm.compare({"tied": fit, "free": free}).tests.iloc[0]
    assert (test["test"], test["df"]) == ("likelihood ratio", 1)
    assert 0 < test["statistic"] < 10
    fit.save(tmp_path / "fit.atsm")
    assert atsm.load(tmp_path / "fit.atsm").n_params == free.n_params - 1
