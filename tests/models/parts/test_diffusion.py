"""The affine diffusion core against closed forms, SciPy and simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, linalg, stats

from atsmjax.models.parts.diffusion import densities, irreducible, reducible
from atsmjax.models.parts.dynamics import process
from atsmjax.models.parts.dynamics.process import Diffusion, Interval
from atsmjax.models.parts.pricing import riccati
from atsmjax.numerics import exponential
from atsmjax.numerics.compiling import compiled
from tests.support import assert_mean

YEARS = (1 / 252, 1 / 12, 0.37, 2.0, 10.0, 30.0)


def diffusion(a, b, roots):
    a, b, roots = (np.array(part, float) for part in (a, b, roots))
    return Diffusion(a, b, roots @ roots.mT)


def square_root(a, b):
    return diffusion([a], [[b]], np.zeros((2, 0, 0)))


A12 = diffusion([1.5, 0.2], [[-0.6, 0], [0.4, -1.2]], [[[0.8]], [[0.6]]])
A22 = diffusion([1.0, 0.7], [[-0.8, 0.5], [0.3, -1.1]], np.zeros((3, 0, 0)))
A13 = diffusion(
    [1.2, 0.1, -0.2],
    [[-0.5, 0, 0], [0.3, -1.0, 0.6], [-0.2, -0.4, -2.0]],
    [[[1.0, 0], [0.3, 0.7]], [[0.4, 0], [-0.3, 0.5]]],
)


def curve(dynamics, delta, years=YEARS):
    reach, convexity, slope = compiled(riccati.solve, "years")(dynamics, np.array(delta), years)
    return reach @ dynamics.a - convexity, slope


@pytest.mark.parametrize("speed", [0.02, 0.7, 15.0, 40.0])
def test_loadings_match_vasicek_and_cox_ingersoll_ross(speed):
    tau, mean, sigma = np.array(YEARS), 0.05, 0.02
    b = -np.expm1(-speed * tau) / speed
    a = (mean - sigma**2 / (2 * speed**2)) * (tau - b) + sigma**2 * b**2 / (4 * speed)
    intercept, slope = curve(diffusion([speed * mean], [[-speed]], [[[sigma]]]), [1.0])
    np.testing.assert_allclose(np.c_[intercept, slope], np.c_[a, b] / tau[:, None], 0, 1e-9)

    sigma = 0.1
    gamma = np.sqrt(speed**2 + 2 * sigma**2)
    below = 2 * gamma + (speed - gamma) * -np.expm1(-gamma * tau)
    b = -2 * np.expm1(-gamma * tau) / below
    a = -2 * speed * mean / sigma**2 * (np.log(2 * gamma / below) + (speed - gamma) * tau / 2)
    intercept, slope = curve(square_root(speed * mean / sigma**2, -speed), [sigma**2])
    found = np.c_[intercept, slope / sigma**2]
    np.testing.assert_allclose(found, np.c_[a, b] / tau[:, None], 0, 1e-9)


def transform(dynamics, start, delta, ends):
    """A and B of E exp(−∫δ·x − start·x) = exp(−A − B·x0) by SciPy, for each column of `start`."""
    n, m, cov = len(dynamics.a), dynamics.n_vol, np.asarray(dynamics.covariances())

    def rates(_, flat):
        b = flat.reshape(1 + n, -1)[1:]
        change = np.vstack([dynamics.a @ b, delta[:, None] + dynamics.b.T @ b])
        change[: 1 + m] -= np.einsum("ip,kij,jp->kp", b, cov, b) / 2
        return change.ravel()

    first = np.vstack([0 * start[:1], start]).ravel()
    found = integrate.solve_ivp(rates, (0, ends[-1]), first, "DOP853", ends, rtol=1e-12, atol=1e-14)
    return found.y.reshape(1 + n, -1, len(ends))


@pytest.mark.parametrize("dynamics", [A22, A13], ids=["A2(2)", "A1(3)"])
def test_loadings_and_their_derivatives_match_an_adaptive_solver(dynamics):
    delta = np.array([0.01, 0.02, -0.015])[: len(dynamics.a)]

    def expected(b):
        return transform(dynamics._replace(b=b), 0 * delta[:, None], delta, YEARS)[:, 0] / YEARS

    def found(b):
        reach, convexity, slope = riccati.solve(dynamics._replace(b=b), delta, YEARS)
        return jnp.vstack([reach @ dynamics.a - convexity, slope.T])

    value, change = jax.jit(lambda b: jax.jvp(found, (b,), (b,)))(dynamics.b)
    np.testing.assert_allclose(value, expected(dynamics.b), 0, 1e-11)
    differences = (expected(1.0001 * dynamics.b) - expected(0.9999 * dynamics.b)) / 2e-4
    np.testing.assert_allclose(change, differences, 1e-5, 1e-8)
    bend = jax.jit(jax.jacfwd(jax.jacfwd(lambda size: found(size * dynamics.b))))(1.0)
    below, at, above = (expected(size * dynamics.b) for size in (0.999, 1.0, 1.001))
    np.testing.assert_allclose(bend, (below - 2 * at + above) / 1e-6, 1e-4, 1e-6)


def test_prices_that_explode_are_not_numbers():
    assert np.isnan(curve(square_root(1.0, -0.01), [-0.05])[1]).all()


def test_the_matrix_exponential_matches_scipy():
    matrix = 5 * np.random.default_rng(0).standard_normal((4, 4)) - 10 * np.eye(4)
    np.testing.assert_allclose(exponential.expm1(matrix), linalg.expm(matrix) - np.eye(4), 0, 1e-12)


def test_moments_solve_their_equations_at_even_and_uneven_intervals():
    state, days, cov = np.array([0.8, -0.3, 0.5]), np.array([1, 3, 31, 4000]), A13.covariances()

    def rates(_, flat):
        mean, spread = flat[:3], A13.b @ flat[3:].reshape(3, 3)
        return np.r_[A13.a + A13.b @ mean, (spread + spread.T + cov[0] + mean[0] * cov[1]).ravel()]

    ends, first, cov = days / 365.25, np.r_[state, np.zeros(9)], np.asarray(cov)
    expected = integrate.solve_ivp(
        rates, (0, ends[-1]), first, t_eval=ends, rtol=1e-11, atol=1e-14
    ).y
    found = jax.jit(lambda days: process.transition(A13, Interval(None, days)))(days)
    found = np.vstack([process.at(part, state[:, None]).reshape(-1, 4) for part in found])
    np.testing.assert_allclose(found, expected, 1e-8, 1e-12)
    mu, phi, constant, slope = compiled(process.moments, "years")(A13, ends[2])
    found = np.r_[mu + phi @ state, (constant + np.tensordot(state, slope, 1)).ravel()]
    np.testing.assert_allclose(found, expected[:, 2], 1e-8, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("step", [Interval(0.25), Interval(None, np.array([91]))])
def test_simulation_stays_positive_and_has_the_exact_law_from_the_boundary(step):
    def draws(dynamics, first):
        keys = jax.random.split(jax.random.key(0), 20_000)
        one = jax.vmap(lambda key: process.simulate(dynamics, key, first, 1, step)[0])
        return np.asarray(jax.jit(one)(keys))

    years = float(np.squeeze(step.years))
    x, unit = draws(square_root(0.5, -1.0), np.array([0.01]))[:, 0], -np.expm1(-years) / 4
    assert x.min() > 0
    assert stats.kstest(x / unit, stats.ncx2(2, 0.01 * np.exp(-years) / unit).cdf).pvalue > 0.001
    first = np.array([0.05, 1.0, -1.0])
    x, (mu, phi, cov, slope) = draws(A13, first), compiled(process.moments, "years")(A13, years)
    gaps = x - (mu + phi @ first)
    assert_mean(gaps, 0.0)
    assert_mean(gaps[:, :, None] * gaps[:, None], cov + np.tensordot(first, slope, 1))


def expand(form, dynamics, old, new, years, order):
    return np.asarray(compiled(form.logpdf, "order")(dynamics, old, new, years, order))


def around(dynamics, state, years, scores):
    """Columns of today's state, and of later ones these many standard deviations away."""
    cov = np.asarray(dynamics.covariances())
    root = np.linalg.cholesky(cov[0] + np.tensordot(state[: dynamics.n_vol], cov[1:], 1))
    return state[:, None] + 0 * scores, state[:, None] + np.sqrt(years) * root @ scores


def assert_order(errors, order):
    """Errors at intervals that fall by four times fall at least at about this power."""
    measured = np.log(errors[0] / errors[1]) / np.log(4)
    assert order - 0.15 < measured < order + 0.6, (errors, measured)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("form", "gain"), [(reducible, 1.0), (irreducible, 0.5)])
def test_the_error_against_the_exact_density_falls_at_the_expected_order(form, gain, order):
    a, b, errors = 1.3, -0.7, []
    for years in (1 / 52, 1 / 208):
        old, new = around(square_root(a, b), np.array([1.0]), years, np.linspace(-2, 2, 9)[None])
        unit = np.expm1(b * years) / b / 4
        truth = stats.ncx2.logpdf(new[0], 4 * a, old[0] * np.exp(b * years) / unit, scale=unit)
        errors.append(np.abs(expand(form, square_root(a, b), old, new, years, order) - truth).max())
    assert_order(errors, order + gain)


def test_the_exact_density_is_a_product_of_known_laws():
    dynamics = diffusion([1.3, 0.2], [[-0.7, 0], [0, -2.0]], [[[0.5]], [[0.0]]])
    old, new = around(dynamics, np.array([1.0, 0.3]), 0.1, np.array([[-2.0, 1.0], [0.5, 3.0]]))
    unit, decay = np.expm1(-0.07) / -0.7 / 4, np.exp(-0.2)
    truth = stats.ncx2.logpdf(new[0], 5.2, np.exp(-0.07) / unit, scale=unit)
    truth += stats.norm.logpdf(new[1], 0.1 + 0.2 * decay, 0.5 * np.sqrt((1 - decay**2) / 4))
    found = jax.jit(lambda: densities.exact(dynamics, old, new, Interval(0.1)))()
    np.testing.assert_allclose(found, truth, 1e-9)


def by_fourier_inversion(dynamics, state, new, years):
    cov = np.asarray(dynamics.covariances())
    root = np.linalg.cholesky(years * (cov[0] + np.tensordot(state[: dynamics.n_vol], cov[1:], 1)))
    axis = 0.45 * np.arange(-20, 21)
    u = np.linalg.solve(root.T, np.reshape(np.meshgrid(*[axis] * len(state)), (len(state), -1)))
    found = transform(dynamics, -1j * u, 0 * state, [years])[..., 0]
    waves = np.exp(-found[0] - state @ found[1:] - 1j * new.T @ u).sum(1).real
    return np.log(waves * (0.45 / (2 * np.pi)) ** len(state) / np.linalg.det(root))


@pytest.mark.parametrize(
    ("dynamics", "form", "order", "gain"),
    [
        (A12, irreducible, 1, 0.5),
        (A12, irreducible, 2, 0.5),
        (A22, reducible, 1, 1.0),
        (A22, reducible, 2, 1.0),
        pytest.param(A22, irreducible, 2, 0.5, marks=pytest.mark.slow),
        pytest.param(A13, irreducible, 2, 0.5, marks=pytest.mark.slow),
        pytest.param(
            A13._replace(omega=A13.omega * [[[1]], [[0]]]),
            reducible,
            2,
            1.0,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_correlated_factors_match_a_fourier_inversion_at_that_order(dynamics, form, order, gain):
    n, errors = len(dynamics.a), []
    state, scores = np.array([3.0, 2.0, -1.0])[:n], np.random.default_rng(0).uniform(-2, 2, (n, 12))
    for years in (1 / 52, 1 / 208):
        old, new = around(dynamics, state, years, scores)
        truth = by_fourier_inversion(dynamics, state, new, years)
        errors.append(np.abs(expand(form, dynamics, old, new, years, order) - truth).max())
    assert_order(errors, order + gain)


@pytest.mark.parametrize(("dynamics", "form"), [(A12, irreducible), (A22, reducible)])
def test_the_expansion_integrates_to_one_and_has_the_exact_mean(dynamics, form):
    state, axis, errors = np.array([3.0, 2.0]), 0.5 * np.arange(-14, 19), []
    for years in (1 / 52, 1 / 208):
        old, new = around(dynamics, state, years, np.reshape(np.meshgrid(axis, axis), (2, -1)))
        cell = np.ptp(new, axis=1).prod() / (len(axis) - 1) ** 2
        mass = cell * np.exp(expand(form, dynamics, old, new, years, 2))
        mu, phi, _, _ = compiled(process.moments, "years")(dynamics, years)
        assert np.abs(new @ mass / mass.sum() - mu - phi @ state).max() < 5 * years**3
        errors.append(abs(mass.sum() - 1))
    assert errors[0] < 1e-5
    assert_order(errors, 3)


def test_near_zero_the_series_diverges_and_the_guarded_density_does_not():
    dynamics, old, new = square_root(0.5, -0.5), np.array([[1e-4, 1.0]]), np.array([[1e-4, 1.1]])
    raw = expand(reducible, dynamics, old, new, 1 / 12, 2)
    guarded, truth = (
        np.asarray(
            jax.jit(
                lambda m=m: densities.logpdf(m, dynamics, old, new, Interval(1 / 12), "diagonal")
            )()
        )
        for m in ("expansion", "exact")
    )
    assert raw[0] > truth[0] + 100
    np.testing.assert_allclose(guarded, truth, 0, 1e-4)


def test_the_guarded_density_stays_bounded_as_mean_reversion_becomes_instant():
    fast, state = square_root(4e3, -400.0), np.array([[10.0]])
    guarded = jax.jit(
        lambda: densities.logpdf("expansion", fast, state, state, Interval(1 / 4), "diagonal")
    )
    stationary = stats.gamma(8e3, scale=1 / 800).logpdf(10.0)
    assert abs(expand(reducible, fast, state, state, 1 / 4, 2)[0] - stationary) > 100
    assert guarded()[0] == pytest.approx(stationary, abs=1e-6)
