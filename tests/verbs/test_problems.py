"""The likelihood as a function of a vector, and optax."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import atsmjax as atsm
from tests.support import assert_mean, inputs_of, sample, stored

slow = pytest.mark.slow


def climbed(problem, starts, steps=1000):
    """Where Adam ends from each start, and the value at every step."""
    optimiser = optax.adam(0.05)

    def step(carry, _):
        value, gradient = jax.value_and_grad(lambda z: -problem.loglik(z))(carry[0])
        change, state = optimiser.update(gradient, carry[1])
        return (optax.apply_updates(carry[0], change), state), -value

    (ends, _), values = jax.jit(
        jax.vmap(lambda z: jax.lax.scan(step, (z, optimiser.init(z)), length=steps))
    )(starts)
    return ends, np.asarray(values)


@slow
@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("A0(3)", 15905.924),
        pytest.param("A1(3)", 16095.006, marks=[slow, pytest.mark.xdist_group("A1(3)")]),
    ],
)
def test_adam_reaches_the_maximum_from_the_starts_and_never_passes_it(name, reference):
    best, problem = stored(name), atsm.problem(name, sample(), exact=(1, 12, 60))
    ends, values = climbed(problem, problem.starts(12, seed=0))
    assert values[:, 0].max() < best.loglik - 10
    assert reference - 0.01 < values[:, -1].max() <= values.max() < best.loglik + 1e-6
    fit = problem.fit(ends[values[:, -1].argmax()])
    assert fit.converged
    assert fit.loglik == pytest.approx(best.loglik, abs=1e-5)
    assert (fit.estimates()["note"] == best.estimates()["note"]).all()


@pytest.mark.parametrize("concentrate", [True, False])
def test_every_z_is_a_point_of_the_model(concentrate):
    fit = stored("jsz")
    problem = atsm.problem(fit, concentrate=concentrate)
    assert len(problem.start) == (10 if concentrate else fit.n_params)
    np.testing.assert_allclose(problem.params(problem.start).flat(), fit.params.flat(), 1e-6, 1e-12)
    for z in np.random.default_rng(0).standard_normal((4, len(problem.start))):
        given = atsm.evaluate(fit.model, problem.params(z), fit.panel)
        assert given.loglik == pytest.approx(float(problem.loglik(z)), abs=1e-6)
        assert given.loglik < fit.loglik
    with pytest.warns(atsm.ConvergenceWarning, match="not a verified maximum") as said:
        away = problem.fit(z)
    assert said[0].filename == __file__
    assert (away.converged, away.loglik) == (False, pytest.approx(given.loglik))
    with pytest.raises(atsm.ModelError, match="vmap"):
        problem.loglik(problem.starts(2))


@slow
def test_concentrated_parameters_move_with_z_in_every_derivative():
    problem = atsm.problem(stored("jsz"))
    z, way = 0.2 * np.random.default_rng(0).standard_normal((2, 10))

    def premium(z):
        return problem.term_premium(problem.params(z), "10y")[-1, 0]

    for function in (jax.grad(problem.loglik), premium):
        moved = (function(z + 1e-4 * way) - function(z - 1e-4 * way)) / 2e-4
        np.testing.assert_allclose(jax.jvp(function, (z,), (way,))[1], moved, 1e-4, 1e-8)


def test_pure_curves_are_those_of_the_fit():
    fit = stored("jsz")
    problem = atsm.problem(fit)
    x = jax.jit(lambda problem, params: problem.states(params))(problem, fit.params)
    intercept, slope = problem.loadings(fit.params, ["2y", 84])
    np.testing.assert_allclose(100 * (intercept + x @ slope.T), fit.fitted([24, 84]))
    np.testing.assert_allclose(100 * problem.yields(fit.params, x[5]), fit.fitted().iloc[5])
    np.testing.assert_allclose(
        100 * problem.term_premium(fit.params), fit.term_premium(), atol=1e-9
    )
    np.testing.assert_array_equal(jax.jit(lambda: problem.starts(3, 1))(), problem.starts(3, 1))
    with pytest.raises(atsm.UnsupportedError):
        problem.particle_loglik(fit.params, jax.random.key(0))


@slow
def test_fixed_values_stay_and_regions_differ_in_their_roots():
    name, panel, options = inputs_of("jsz")
    problem = atsm.problem(name, panel, fixed={"k_inf": 2e-5}, **options)
    assert (jax.vmap(problem.params)(problem.starts(3)).k_inf == 2e-5).all()
    regions = problem.regions()
    assert {bool(one.params(one.start).jordan_q[2, 1]) for one in regions} == {False, True}
    best = atsm.fit(name, panel, fixed={"k_inf": 2e-5}, **options)
    assert regions[0].fit(regions[0].start).loglik == pytest.approx(best.loglik, abs=1e-4)


@slow
@pytest.mark.xdist_group("U1(4)")
def test_regions_cover_every_ordering_of_an_unspanned_model():
    name, panel, options = inputs_of("U1(4)")
    regions = atsm.problem(name, panel, **options).regions()
    assert len({int(one.model.ordering) for one in regions}) == len(atsm.Unspanned().variants())
    assert max(one.loglik(one.start) for one in regions) > stored(name).loglik - 1


@slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param("U1(4)", marks=pytest.mark.xdist_group("U1(4)")),
        "U2(6)",
    ],
)
def test_the_particle_filter_estimates_the_likelihood_and_its_slope(name):
    whole = stored(name)
    fit = atsm.evaluate(whole.model, whole.params, whole.panel.select(start="1985-01"))
    problem = atsm.problem(fit)

    def scaled(size):
        return fit.params.replace(sigma_g=size * fit.params.sigma_g)

    filtered = jax.value_and_grad(lambda s, key: problem.particle_loglik(scaled(s), key, 2048))
    values, slopes = jax.vmap(filtered, (None, 0))(1.2, jax.random.split(jax.random.key(0), 24))
    exact, slope = jax.value_and_grad(lambda s: atsm.loglik(fit.model, scaled(s), fit.panel))(1.2)
    assert_mean(jnp.exp(values - exact), 1.0)
    assert_mean(slopes, slope)


@slow
@pytest.mark.parametrize(
    ("optimiser", "short"),
    [(optax.adam(0.05), 0), pytest.param(optax.lbfgs(), 0, marks=slow), (optax.sgd(1e-12), 10)],
)
def test_a_fit_by_optax_is_verified_and_says_what_was_left(optimiser, short):
    name, panel, options = inputs_of("A0(3)")
    fit = atsm.fit(name, panel, optimiser=optimiser, **options)
    assert fit.converged
    assert fit.loglik == pytest.approx(stored(name).loglik, abs=1e-6)
    left = float(fit._core.estimate.remarks[-1].split("within ")[1].split()[0])
    assert left > short if short else left < 0.01


def test_bad_requests_are_explained():
    with pytest.raises(atsm.ModelError, match="optax"):
        atsm.fit("jsz", sample(), optimiser="adam")
    with pytest.raises(atsm.ModelError, match="no optimiser"):
        atsm.fit("acm", sample(), optimiser=optax.adam(0.1))
    with pytest.raises(atsm.ModelError, match="alone"):
        atsm.problem(stored("jsz"), sample())
    with pytest.raises(atsm.ModelError, match="and a panel"):
        atsm.problem("jsz")


def test_evaluate_refuses_what_breaks_a_tie_and_takes_any_rotation():
    fit = stored("jsz")
    p = fit.params
    for errors in (p.sigma_eta * [1, 1, 1, 2], p.sigma_eta + 0.3 * np.roll(p.sigma_eta, 1, 0)):
        with pytest.raises(atsm.ModelError, match="ties in sigma_eta"):
            atsm.evaluate(fit.model, p.replace(sigma_eta=errors), fit.panel)
    fit = stored("A0(3)")
    turned = fit.params.rotate(np.random.default_rng(0).standard_normal((3, 3)), 1e-3)
    assert atsm.evaluate(fit.model, turned, fit.panel).loglik == pytest.approx(fit.loglik)
    cycle = fit.params.replace(phi_g_q=[[0.99, 0, 0], [0, 0.9, 0.05], [0, -0.05, 0.9]])
    with pytest.raises(atsm.ModelError, match="not a point"):
        atsm.evaluate("A0(3)", cycle, fit.panel, exact=(1, 12, 60), roots="real")
