"""The unspanned models, against the general recursion and a filter written with SciPy."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

import atsmjax as atsm
from atsmjax.analysis import states
from atsmjax.models.contract import Chart
from atsmjax.models.families.unspanned.model import Unspanned
from atsmjax.models.families.unspanned.patterns import PATTERNS
from atsmjax.models.names import from_name
from atsmjax.models.parts.pricing import recursion
from atsmjax.numerics.jordan import real_jordan
from tests.support import fitted, monthly_panel, sample, stored

ROOTS = dict(
    zip(
        (*PATTERNS, "any"),
        ([0.9, 0, 0.99], [0.9, 0, 0.86], [0.97, 0, 0.6], [0.93, 0, 0], [0.98, 0, 0.85, 0]),
        strict=True,
    )
)
PRICE = jax.jit(lambda params: recursion.yield_loadings(params, np.array([1.0, 2, 12, 120, 360])))


def drawn(pattern, seed=0, **options):
    """A model of this pattern, or U2(6) for "any", and random parameters of it."""
    rng, n_vol = np.random.default_rng(seed), 1 + (pattern == "any")
    model = Unspanned(2 + 2 * n_vol, n_vol, pattern=pattern, **options).resolve(sample())
    n = model.n_gaussian
    sigma_g = np.zeros((n_vol, n, n))
    sigma_g[0, 0, 0] = 2e-3 * rng.uniform(0.5, 1.5)
    if pattern in ("any", "phi>phi2>phi4"):
        sigma_g[-1, n_vol, n_vol] = 2e-3 * rng.uniform(0.5, 1.5)
    params = model.template().replace(
        delta0=0.004,
        phi_g_q=np.diag(np.array(ROOTS[pattern]) ** rng.uniform(0.9, 1.1)),
        nu=rng.uniform(1.5, 3, n_vol),
        phi_h=np.diag(rng.uniform(0.5, 0.7, n_vol)),
        mu_g=1e-5 * rng.standard_normal(n),
        phi_g=0.9 * np.eye(n) + 0.02 * rng.standard_normal((n, n)),
        sigma0_g=3e-4 * np.tril(np.eye(n) + 0.2 * rng.standard_normal((n, n))),
        sigma_g=sigma_g,
        sigma_eta=1e-4 * np.eye(7 - n),
    )
    return model, model.complete(params)


def assert_same(params, expected):
    for name, value in expected.to_dict().items():
        size = np.abs(value).max(initial=0)
        np.testing.assert_allclose(getattr(params, name), value, atol=1e-8 * size, err_msg=name)


@pytest.mark.parametrize("pattern", ROOTS)
def test_the_general_recursion_gives_no_loading_on_h(pattern):
    for seed in range(5):
        model, params = drawn(pattern, seed)
        model.check(params)
        params = params.replace(nu_q=1.0 + seed, phi_h_q=0.2 * seed * np.eye(model.n_vol))
        spanned = PRICE(params.replace(phi_gh_q=0.0)).slope[:, : model.n_vol]
        chain = model.search_form().normalise(params)
        chain = params.replace(**{name: getattr(chain, name) for name in params.to_dict()})
        for form in (params, chain):
            loadings = PRICE(form).slope[:, : model.n_vol]
            assert np.abs(loadings).max() < 1e-12 * np.abs(spanned).max()


@pytest.mark.parametrize("pattern", ROOTS)
def test_the_search_form_is_the_same_model(pattern):
    model, params = drawn(pattern)
    search = model.search_form()
    chain = search.normalise(params)
    assert_same(model.normalise(chain), params)
    sizes = [Chart.of(p, m.constraints(p)).size for m, p in ((model, params), (search, chain))]
    assert sizes[0] == sizes[1]


def test_the_pairs_of_two_factors_are_reported_in_order():
    model, params = drawn("any")
    swapped = params.reorder([1, 0]).rotate(np.eye(6)[[0, 1, 4, 5, 2, 3]])
    swapped = swapped.replace(sigma_g=np.roll(params.sigma_g[::-1], (2, 2), (1, 2)))
    model.check(swapped)
    assert swapped.phi_g_q[0, 0] < swapped.phi_g_q[2, 2]
    assert_same(model.normalise(model.search_form().normalise(swapped)), params)


@pytest.mark.parametrize(("gap", "joined"), [(0.0, 1), (1.0, 0)])
def test_an_ordering_ends_in_a_jordan_block(gap, joined):
    model, params = drawn("phi>psi>phi2")
    search = model.search_form()
    chain = search.complete(search.normalise(params).replace(gap=gap))
    edge = model.normalise(chain)
    model.check(edge)
    assert edge.phi_g_q[joined, 2] == 1
    assert edge.phi_g_q[joined, joined] == edge.phi_g_q[2, 2]
    assert np.abs(PRICE(edge).slope[:, 0]).max() < 1e-15
    assert_same(search.normalise(edge), chain)


def dense_filter(model, params, y):
    """The likelihood and the filtered and smoothed h, on an even grid, with SciPy's densities."""
    intercept, slope = (np.asarray(a) for a in model.loadings(params, model.maturities))
    n, n_vol, weights = model.n_gaussian, model.n_vol, model.measurement.portfolios
    gaps, slope = (y - intercept) @ weights.T, weights @ slope[:, n_vol:]
    g = np.linalg.solve(slope[:n], gaps[:, :n].T).T
    errors = stats.multivariate_normal(cov=144 * params.sigma_eta @ params.sigma_eta.T)
    total = errors.logpdf((gaps[:, n:] - g @ slope[n:].T)[1:]).sum()
    total -= (len(y) - 1) * np.linalg.slogdet(slope[:n])[1]

    root = (np.arange(48) + 0.5) / 6
    w, width, predicted, step = root**2, root / 3, np.ones(1), np.ones((1, 1))
    for nu, phi in zip(params.nu, np.diag(params.phi_h), strict=True):
        predicted = np.kron(predicted, stats.gamma.pdf(w, nu, scale=1 / (1 - phi)) * width)
        step = np.kron(step, 2 * stats.ncx2.pdf(2 * w, 2 * nu, 2 * phi * w[:, None]) * width)
    h = 0.01 * np.stack(np.meshgrid(*[w] * n_vol, indexing="ij"), -1).reshape(-1, n_vol)
    covs = params.sigma0_g @ params.sigma0_g.T + np.tensordot(
        h, params.sigma_g @ params.sigma_g.mT, 1
    )
    shocks = g[1:] - params.mu_g - g[:-1] @ params.phi_g.T
    squares = np.einsum("ti,kij,tj->tk", shocks, np.linalg.inv(covs), shocks)
    densities = np.exp(-squares / 2) / np.sqrt(np.linalg.det(2 * np.pi * covs))
    ahead, behind = [predicted], [np.ones(len(h))]
    for density, late in zip(densities, densities[::-1], strict=True):
        total += np.log(ahead[-1] @ density)
        ahead.append((ahead[-1] * density / (ahead[-1] @ density)) @ step)
        behind.insert(0, late / late.max() * (step @ behind[0]))
    both = np.array(ahead) * behind
    return total, np.array(ahead) @ h, both @ h / both.sum(1, keepdims=True)


@pytest.mark.parametrize("pattern", ["phi>phi2>phi4", pytest.param("any", marks=pytest.mark.slow)])
def test_likelihood_and_states_match_a_dense_filter(pattern):
    model, params = drawn(pattern, nodes=48)

    @jax.jit
    def ours(keys):
        states = model.simulate_states(params, keys[0], np.full(model.n_factors, 1e-3), 25)
        y = model.simulate_observations(params, keys[1], states)
        points, weights = model.infer(params, y).distribution(True)
        smoothed = (weights[..., None] * points).sum(1)
        return y.yields, model.loglik_terms(params, y).sum(), model.states(params, y), smoothed

    y, total, filtered, smoothed = jax.device_get(ours(jax.random.split(jax.random.key(0))))
    expected = dense_filter(model, params, y)
    assert total == pytest.approx(expected[0], abs=2e-3)
    np.testing.assert_allclose(filtered[:, : model.n_vol], expected[1], rtol=1e-3)
    np.testing.assert_allclose(smoothed[:, : model.n_vol], expected[2], rtol=1e-3)


@pytest.mark.slow
def test_the_search_lists_every_pattern_and_reaches_the_reference_values():
    fit = fitted("U1(4)")
    best = {}
    for mode in reversed(fit._core.estimate.modes):
        best[mode.model.pattern] = mode
        mode.model.check(mode.params)
        assert mode.converged
        assert atsm.loglik(mode.model, mode.params, fit.panel) == pytest.approx(
            mode.loglik, abs=1e-4
        )
    assert set(best) == set(PATTERNS)
    assert fit.model.pattern == "psi>phi>phi2"
    assert fit.loglik == pytest.approx(16014.42, abs=0.05)
    assert best["phi>phi2>psi"].loglik == pytest.approx(15660.51, abs=0.05)
    assert "nu[0]" in fit.at_bound
    assert "cannot be identified from yields" in " ".join(str(fit.summary()).split())


def test_given_parameters_find_their_own_pattern():
    fit = stored("U1(4)")
    for rank in range(len(fit.modes)):
        mode = fit.at_mode(rank)
        given = atsm.evaluate("U1(4)", mode.params, sample(), exact=(1, 12, 60))
        assert given.loglik == pytest.approx(mode.loglik, abs=1e-4)
    again = atsm.fit("U1(4)", sample(), exact=(1, 12, 60), init=fit.at_mode(1).params)
    assert again.model.pattern == fit.at_mode(1).model.pattern
    assert again.loglik == pytest.approx(fit.at_mode(1).loglik, abs=1e-3)


@pytest.mark.slow
def test_a_coarse_grid_is_reported_and_refined():
    fit = stored("U1(4)")
    options = {"exact": (1, 12, 60), "nodes": 12}
    coarse = atsm.evaluate("U1(4)", fit.params, sample(), **options)
    assert "too coarse" in " ".join(coarse.model.notes(coarse.params, coarse._core.y))
    assert "too coarse" not in " ".join(fit.model.notes(fit.params, fit._core.y))
    refit = atsm.fit("U1(4)", sample(), init=fit.params, **options)
    assert refit.model.nodes > 12
    assert refit.loglik == pytest.approx(fit.loglik, abs=1e-3)


@pytest.mark.slow
def test_restrictions_fixed_values_shrinkage_and_missing_yields():
    fit, y = stored("U1(4)"), np.array(sample().yields)
    y[::7, 4] = np.nan
    options = {"exact": (1, 12, 60), "pattern": fit.model.pattern, "init": fit.params}
    panel = monthly_panel(y, fit.maturities)
    held = atsm.fit(
        "U1(4)", panel, restrictions="phi_g[2,0] = 0", fixed={"nu": 1.5}, shrinkage=1e4, **options
    )
    held.model.check(held.params)
    assert held.converged
    assert (held.params.nu, held.params.nu_q) == (1.5, 1.5)
    assert abs(held.params.phi_g[2, 0]) < 1e-12
    gaps = [np.abs(f.params.phi_g - f.params.phi_g_q).max() for f in (held, fit)]
    assert gaps[0] < gaps[1] / 3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Unspanned(2, 1), r"no model U1\(2\).*a root and its square"),
        (lambda: Unspanned(9, 3), "H is 1 or 2"),
        (lambda: Unspanned(pattern="phi"), "pattern must be one of"),
        (lambda: Unspanned(6, 2, pattern=PATTERNS[0]), "pattern must be one of any,"),
        (lambda: Unspanned(nodes=2), "nodes must be"),
        (lambda: Unspanned(exact=[1, 12, 60, 120]), "prices 3 yields exactly"),
        (lambda: Unspanned(restrictions="phi_gh = 1").resolve(sample()), "phi_gh is zero"),
    ],
)
def test_impossible_specifications_are_refused(build, message):
    with pytest.raises(atsm.ModelError, match=message):
        build()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"phi_h": 1.0}, "stationary law"),
        ({"delta_h": 1.0}, "needs delta_h"),
        ({"phi_gh_q": 0.0}, "needs phi_gh_q"),
        ({"nu": 0.5}, "Feller"),
    ],
)
def test_inadmissible_parameters_are_refused(change, message):
    model, params = drawn(PATTERNS[0])
    with pytest.raises(atsm.ModelError, match=message):
        model.check(params.replace(**change))
    with pytest.raises(atsm.ModelError, match="not of the pattern"):
        drawn(PATTERNS[2])[0].check(params)


def member(name):
    """A member with no pattern, and one of its own starts in the reported form."""
    model = from_name(name).resolve(sample())
    starts = model.search_form().starts(model.observe(sample()), np.random.default_rng(0))
    return model, starts[0], model.normalise(starts[0])


OTHERS = ["U1(3)", "U1(5)", "U2(5)"]
OTHERS += [
    pytest.param(n, marks=pytest.mark.slow) for n in ("U1(6)", "U1(7)", "U2(4)", "U2(7)", "U2(8)")
]


@pytest.mark.parametrize("name", OTHERS)
def test_every_member_has_prices_free_of_volatility_and_the_same_in_both_forms(name):
    model, chain, params = member(name)
    model.check(params)
    spanned = PRICE(params.replace(phi_gh_q=0.0)).slope[:, : model.n_vol]
    assert np.abs(PRICE(params).slope[:, : model.n_vol]).max() < 1e-9 * np.abs(spanned).max()
    search, y = model.search_form(), model.observe(sample())
    again = search.normalise(params)
    assert_same(model.normalise(again), params)
    values = [states.loglik_terms(*pair, y).sum() for pair in ((model, params), (search, chain))]
    assert values[0] == pytest.approx(values[1], abs=1e-3)
    sizes = [Chart.of(p, m.constraints(p)).size for m, p in ((model, params), (search, chain))]
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("free", [[0.8 + 0.1j, 0.8 - 0.1j], [0.7, 0.7]])
def test_the_free_roots_may_be_complex_or_repeated(free):
    model, _, params = member("U1(5)")
    matrix = block_diag(np.diag([0.97, 0.97**2]), real_jordan(np.array(free)))
    params = model.complete(params.replace(phi_g_q=matrix))
    model.check(params)
    assert_same(model.normalise(model.search_form().normalise(params)), params)
