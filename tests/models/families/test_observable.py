"""The observable-state diffusions against the paper's propositions and a dense integral."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import atsmjax as atsm
from atsmjax.analysis.states import paths as state_paths
from atsmjax.errors import DataError, ModelError
from atsmjax.filters import importance, moving_grid
from atsmjax.models.bases.diffusion import DiffusionModel
from atsmjax.models.contract import Chart, Observations
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.families.observable import starts
from atsmjax.models.names import from_name
from atsmjax.numerics.compiling import compiled
from atsmjax.verbs.inputs import as_params
from tests.support import assert_mean, sample

MONTHS = (0.5, 6.0, 24.0, 61.0, 120.0, 360.0)
C, A_THETA, CONSTANT = -0.3, -2.0, 0.004


@cache
def unspanned(n):
    model = atsm.Observable(n, unspanned=True).resolve(sample().select([6, 12, 36, 120]))
    g, drift_q = n - 1, np.array(model.template().drift_q)
    drift_q[-1, [0, g]] = CONSTANT, A_THETA
    values = {"shape": 2.0, "kappa_v": 1.0, "sigma_v": 0.006, "c": C, "exposure": 0.4}
    sigma0 = np.array([[0.008, 0, 0], [-0.006, 0.007, 0], [0.004, -0.006, 0.005]])[:g, :g]
    values |= {"sigma0": sigma0, "drift_q": drift_q, "sigma_eta": 5e-4 * np.eye(4 - g)}
    drift = as_params(model, values).drift_q
    return model, as_params(model, values | {"drift": drift})


def proposition(n, tau):
    """B_r, B_μ and B_θ as Collin-Dufresne, Goldstein and Jones print them."""
    c, a, one, two = C, A_THETA, np.exp(C * tau), np.exp(2 * C * tau)
    if n == 3:
        return np.array([(-3 + 4 * one - two) / (2 * c), (1 - one) ** 2 / (2 * c * c)])
    third = np.exp((a - 3 * c) * tau) / ((3 * c - a) * (4 * c - a) * (5 * c - a))
    first, second, level = one / (4 * c - a), two / (10 * c - 2 * a), 1 / (6 * c - 2 * a)
    return np.array(
        [
            (first * (6 * c - 2 * a) - second * (3 * c - a) - level * (7 * c - 3 * a)) / c
            - 2 * c * c * third,
            (second * (2 * c - a) - first * (c - a) - level * a) / c**2 + 3 * c * third,
            (second - first + level) / c**2 - third,
        ]
    )


@pytest.mark.parametrize("n", [3, 4])
def test_the_general_solver_gives_both_propositions_and_no_loading_on_variance(n):
    model, params = unspanned(n)
    along = C ** np.arange(n - 1)
    constant = params.sigma0 @ params.sigma0.T - params.psi * np.outer(along, along)

    def rate(tau):
        b = proposition(n, tau)
        return CONSTANT * b[-1] - b @ constant @ b / 2

    years = np.array(MONTHS) / 12
    expected = [integrate.quad(rate, 0, tau, epsabs=1e-14)[0] / tau for tau in years]
    slopes = np.c_[(proposition(n, years) / years).T, 0 * years]
    for kind in (DiffusionModel, type(model)):
        intercept, slope = compiled(kind.loadings, "maturities")(model, params, MONTHS)
        np.testing.assert_allclose(intercept, expected, 0, 1e-9)
        np.testing.assert_allclose(slope, slopes, 0, 1e-9)
    assert not slope[:, -1].any()


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("risk", ["extended", "complete"])
def test_the_rotation_keeps_the_model_and_gives_the_states_their_meaning(n, risk):
    model = atsm.Observable(n, risk=risk).resolve(sample())
    search, y = model.search_form(), model.observe(sample())
    (start, *_), rng = search.starts(y, np.random.default_rng(0)), np.random.default_rng(1)
    start = start.replace(
        prices=start.prices + 10 * rng.standard_normal(n - 1) * (risk == "complete")
    )
    start = jax.device_get(compiled(type(search).complete)(search, start))
    params = model.normalise(start)
    model.check(params)
    np.testing.assert_allclose(as_params(model, params).flat(), params.flat(), 1e-7, 1e-10)
    np.testing.assert_allclose(search.normalise(params).flat(), start.flat(), 1e-6, 1e-9)
    assert (
        Chart.of(params, model.constraints(params)).size
        == Chart.of(start, search.constraints(start)).size
    )

    # Near zero maturity the yield is r + μ τ / 2, and over an instant r has variance V.
    state, brief = (
        np.r_[[0.05, 0.01][: n - 1], params.psi + 1e-4],
        model.replace(measurement=model.measurement.replace(frequency="daily")),
    )
    curve = compiled(type(model).yields, "maturities")(model, params, state, (1e-4, 2e-4))
    assert 2 * curve[0] - curve[1] == pytest.approx(0.05, abs=1e-9)
    assert n == 2 or float(curve[1] - curve[0]) * 24e4 == pytest.approx(0.01, rel=1e-3)
    variance = jax.jit(lambda: expectations_of(brief, params).state_covariance(state))()[0, 0]
    assert 252 * float(variance) == pytest.approx(state[-1], rel=0.05)


def test_the_counts_of_parameters_are_the_papers():
    def count(name, risk):
        model = from_name(name, risk=risk)
        return Chart.of(model.template(), model.constraints(model.template())).size

    names = "CGJ1(2)", "CGJ1(3)", "CGJ1(3)USV"
    assert [count(name, "extended") for name in names] == [13, 24, 17]
    assert [count(name, "complete") for name in names] == [10, 17, 12]


def test_model_free_states_recover_a_cubic_curve():
    rng, years = np.random.default_rng(0), np.array([0.5, 1, 2, 5, 10])
    truth = np.cumsum(0.01 / np.sqrt(52) * rng.standard_normal((3, 2000)), axis=1)
    values = np.c_[years**0, years / 2, years**2 / 6] @ truth + 1e-5 * years[:, None] ** 3
    found = starts.model_free_states(
        starts.Sample(np.eye(5), values, tuple(years), np.full(1999, 1 / 52))
    )
    np.testing.assert_allclose(found[:3], truth, 0, 1e-12)
    assert found[3].mean() == pytest.approx(1e-4, rel=4 * np.sqrt(2 / 2000))


def by_dense_integral(model, params, y):
    """The log-likelihood and the smoothed V, from the model's public moments on a fixed grid."""
    g, (intercept, slope) = (
        model.measurement.n_spanned,
        jax.jit(lambda: model.loadings(params, model.maturities))(),
    )
    mu, phi, cov, cov_slope = jax.device_get(compiled(type(model).moments)(model, params))
    gaps, slope = (
        (y - np.asarray(intercept)) @ model.measurement.portfolios.T,
        model.measurement.portfolios @ np.asarray(slope),
    )
    root = (np.arange(240) + 0.5) / 240 * 3.5
    x, cell = root**2, 2 * root * root[0] * 2 * params.sigma_v**2
    v = params.psi + params.sigma_v**2 * x
    others = (gaps[:, None, :g] - v[:, None] * slope[:g, -1]) @ np.linalg.inv(slope[:g, :-1]).T
    states = np.concatenate([others, np.broadcast_to(v[:, None], (len(y), len(v), 1))], -1)
    errors = gaps[:, None, g:] - states @ slope[g:].T
    seen = stats.norm.pdf(errors, scale=np.diag(params.sigma_eta)).prod(-1) * cell
    factor = np.linalg.cholesky(cov + v[:, None, None] * cov_slope[-1])
    white, size = np.linalg.inv(factor), np.linalg.det(factor) * abs(np.linalg.det(slope[:g, :-1]))
    speed = np.hypot(params.kappa_v, 0.01)
    laws = [stats.norm.pdf(x, params.shape / speed, np.sqrt(params.shape / 2) / speed) * seen[0]]
    laws[0] /= laws[0].sum()
    kernels = []
    for t in range(1, len(y)):
        scores = (states[t] - (mu + states[t - 1] @ phi.T)[:, None]) @ white.mT
        density = np.exp(-(scores**2).sum(-1) / 2) / (2 * np.pi) ** ((g + 1) / 2) / size[:, None]
        kernels.append(density * seen[t] / 1e8)
        laws.append(laws[-1] @ kernels[-1])
    later, smoothed = np.ones(len(v)), []
    for law, kernel in zip(laws[::-1], [*kernels[::-1], np.eye(len(v))], strict=True):
        smoothed.append(law * later @ v / (law @ later))
        later = kernel @ later
    return np.log(laws[-1].sum()) + np.log(1e8) * len(kernels), np.array(smoothed[::-1])


@cache
def latent_case(spanned):
    model, params = unspanned(3)
    if spanned:  # the same parameters, but that V moves the drift of μ
        drift_q = params.drift_q + np.array([[0, 0, 0, 0], [0, 0, 0, 20.0]])
        model = atsm.Observable(3, n_exact=2).resolve(sample().select(model.maturities))
        params = as_params(model, params.replace(drift_q=drift_q, c=0.0))
    y = atsm.simulate(model, params, 40).yields
    return model, params, Observations(y), *by_dense_integral(model, params, y)


BOTH = pytest.mark.parametrize("spanned", [False, pytest.param(True, marks=pytest.mark.slow)])


@BOTH
def test_the_moving_grid_matches_a_dense_integral(spanned):
    model, params, y, loglik, smoothed = latent_case(spanned)
    assert float(compiled(type(model).loglik_terms)(model, params, y).sum()) == pytest.approx(
        loglik, abs=2e-3
    )
    points, weights = jax.jit(lambda: model.infer(params, y).distribution(True))()
    np.testing.assert_allclose((weights * points[..., -1]).sum(1), smoothed, 1e-3)


@BOTH
def test_importance_sampling_matches_it_within_monte_carlo_error(spanned):
    model, params, y, loglik, smoothed = latent_case(spanned)
    paths, log_weights = jax.device_get(
        compiled(atsm.Observable.sampled)(model.replace(draws=4000), params, y)
    )
    ratios = np.exp(log_weights - loglik)
    assert ratios.std() < 1
    assert_mean(ratios, 1.0)
    assert_mean(ratios[:, None] * (params.psi + params.sigma_v**2 * paths.T - smoothed), 0.0)


@pytest.mark.slow
def test_the_simulated_likelihood_has_an_exact_gradient_and_paths_have_the_smoothed_mean():
    model, params, y, _, smoothed = latent_case(False)
    sampler = model.replace(draws=100).for_method("eis")
    chart = Chart.of(params, model.constraints(params))
    value = jax.jit(
        jax.value_and_grad(lambda z: sampler.loglik_terms(model.complete(chart.decode(z)), y).sum())
    )
    z, step = chart.encode(params), 1e-6 * np.random.default_rng(0).standard_normal(chart.size)
    difference = (value(z + step)[0] - value(z - step)[0]) / 2
    assert float(value(z)[1] @ step) == pytest.approx(float(difference), rel=1e-5)
    paths = compiled(state_paths, "draws")(model, params, y, jax.random.key(0), 2000)
    assert_mean(paths[..., -1], smoothed)


@pytest.mark.parametrize("tail", [-0.2, 0.2, 0.9])
def test_the_tail_index_of_pareto_weights_is_recovered(tail):
    found = importance.diagnose(np.log(stats.genpareto.rvs(tail, size=100_000, random_state=0)))
    assert abs(found.tail - tail) < 4 * (1 + tail) / 1.5 * found.tail_error


def test_tilting_a_normal_matches_its_integral():
    size, law = moving_grid.Normal(0.4, 0.3).tilted(1.5, -0.8)
    x = np.linspace(-6, 6, 2001)
    product = stats.norm.pdf(x, 0.4, 0.3**0.5) * np.exp(1.5 * x - 0.8 * x * x)
    np.testing.assert_allclose(
        product, np.exp(size) * stats.norm.pdf(x, law.mean, law.variance**0.5)
    )


def test_impossible_requests_name_a_remedy():
    with pytest.raises(ModelError, match=r"Choose CGJ1\(2\)"):
        atsm.fit("CGJ1(4)", sample())
    with pytest.raises(ModelError, match="n_exact=3"):
        atsm.fit("CGJ1(4)USV", sample(), n_exact=2)
    with pytest.raises(DataError, match="Add maturities"):
        atsm.fit("CGJ1(4)USV", sample().select([3, 12, 60]))
    model, params = unspanned(3)
    with pytest.raises(ModelError, match=r"at least 0\.5"):
        model.check(params.replace(shape=0.2))


def test_what_bonds_cannot_identify_is_named():
    model, params, y, *_ = latent_case(False)
    assert "shape_q, kappa_v_q, gamma_v_q are not identified" in " ".join(model.notes(params, y))
    before, after = (
        compiled(type(model).loglik_terms)(model, moved, y)
        for moved in (params, params.replace(shape_q=5.0, kappa_v_q=3.0))
    )
    np.testing.assert_allclose(before, after, 0, 1e-7)


def test_under_usv_only_the_shocks_that_bonds_see_have_a_price():
    model, params = unspanned(3)
    params = params.replace(drift=params.drift_q + 0.003 * np.eye(2, 4))  # on the short rate
    states = np.array([[0.05, 0.0, 1e-4], [0.02, 0.01, 4e-4]])
    found = compiled(type(model).prices_of_risk)(model, params, states)
    assert np.isnan(found["W1"]).all()
    np.testing.assert_allclose(found["W2"], 0.003 / np.sqrt(12 * states[:, -1]))
