"""Each likelihood with added observations, against one that shares none of its inference."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from atsmjax.analysis import states
from atsmjax.data.panel import take
from atsmjax.models.contract import Loadings
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.defaults.inferred import infer
from atsmjax.models.parts.observed import error_laws
from atsmjax.models.parts.observed.series import Series
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.module import changed
from tests.pairings import world
from tests.support import monthly_panel, simulated_panel


def some(*pairs, quick=()):
    """Each is a stored case, a plus sign, and the words for what is added to it."""
    return [
        pytest.param(*pair.split(" + "), marks=[pytest.mark.slow] * (pair not in quick))
        for pair in (*quick, *pairs)
    ]


def last_dates(case, words, count):
    model, params, panel = world(case, words)
    return model, params, jax.device_get(model.observe(take(panel, slice(-count, None))))


def _all(model, params):
    own = expectations_of(model, params)
    both = model.name == "inflation"
    others = (own.real_loadings((60.0, 84.0, 120.0)), own.inflation()) if both else ()
    return own.moments(), own.loadings(model.maturities), own.loadings((1.0, 12.0)), others


def textbook(model, params):
    """The moments, and by block the intercepts and slopes, from iterating the mean of the state."""
    moments, yields, (a, b), others = jax.device_get(compiled(_all)(model, params))
    n, series = len(moments.mu), Series.of(model.measurement)
    step = np.block([[np.eye(1, n + 1)], [moments.mu[:, None], moments.phi]])

    def ahead(row, months):
        return np.r_[a[row], b[row]] @ np.linalg.matrix_power(step, months)

    places = [
        model.state_names.index("trend" if model.name == "stars" else x) for x in series.names
    ]
    rows = {
        "yields": np.column_stack(yields),
        "surveys": np.array([ahead(0, 6), ahead(0, 24)]),
        "outlook": 100 * ahead(1, 6)[None] + np.eye(1, n + 1) * getattr(params, "bias", 0),
        "series": series.unit * np.eye(n + 1)[1:][places],
        **dict(zip(("real_yields", "inflation"), map(np.column_stack, others), strict=False)),
    }
    return moments, rows


def error_cov(model, params):
    """Of the yields' errors."""
    own = model.measurement
    root = own.unit * np.asarray(error_laws.factor(params))[: own.n_own, : own.n_own]
    return own.directions.T @ root @ root.T @ own.directions


def measured(model, params, y, rows):
    """Every observation side by side, with its rows and the covariance of its errors."""
    variances = jax.device_get(model.measurement.block_variances(params))
    names = [block.name for block in model.measurement.observed_blocks]
    values = np.hstack([y.yields, *(y.blocks[name][:, : len(rows[name])] for name in names)])
    noise = [variances.get(name, np.zeros(len(rows[name]))) for name in names]
    cov = np.diag(np.concatenate([0 * y.yields[0], *noise]))
    cov[: y.yields.shape[1], : y.yields.shape[1]] = error_cov(model, params)
    return values, np.vstack([rows[name] for name in ("yields", *names)]), cov


def first_law(model, params, y, moments, rows):
    """The filter's own. Where yields are exact, any wide law will do for what they reveal."""
    if model.filtered:
        rates = Loadings(rows["yields"][:, 0], rows["yields"][:, 1:])
        mean, precision = model.inference.first_state(model, params, jax.device_put(moments), rates)
        return np.asarray(mean), np.linalg.inv(precision)
    x, names = np.asarray(compiled(type(model).states)(model, params, y)), model.state_names
    hidden = np.array([name.startswith("hidden") for name in names])
    spread = np.where(hidden, 1 / (1 - hidden * np.diag(moments.phi) ** 2), x.var(0))
    lags = np.array(["(-" in name for name in names])
    return x[0] * ~hidden, np.diag(spread * ~lags)


def by_statsmodels(values, rows, noise, mu, phi, cov, first):
    """`cov` may have dates last."""
    smoother = KalmanSmoother(len(rows), len(mu), tolerance=0)
    smoother.bind(np.ascontiguousarray(values))
    smoother["obs_intercept"], smoother["design"], smoother["obs_cov"] = (
        rows[:, 0],
        rows[:, 1:],
        noise,
    )
    smoother["state_intercept"], smoother["transition"], smoother["state_cov"] = mu, phi, cov
    smoother["selection"] = np.eye(len(mu))
    smoother.initialize_known(*first)
    return smoother.smooth()


def _laws(model, params, y):
    inferred = infer(model, params, y)
    return inferred.mean(), inferred.mean(smoothed=True)


@pytest.mark.parametrize(
    ("case", "words"),
    some(
        *(f"jsz + {words}" for words in ("exact surveys", "macro lags surveys blocks")),
        *(f"jsz + {words}" for words in ("noise gaps lags surveys", "exact hidden")),
        "A0(3) + exact two-hidden feedback macro lags surveys",
        "A0(3) + noise hidden feedback gaps",
        *(f"A0(3) + {words}" for words in ("macro spanned surveys", "gaps spanned hidden noise")),
        *(f"{case} + gaps surveys blocks" for case in ("afns", "inflation")),
        *(f"{case} + surveys blocks" for case in ("DS0(1)", "mf1", "mf12")),
        *(f"{case} + noise surveys" for case in ("DS0(1)", "stars")),
        *(f"{case} + gaps" for case in ("stars", "mf1", "mf12")),
        quick=("dns + gaps surveys", "jsz + exact hidden feedback macro surveys"),
    ),
)
def test_a_gaussian_model_agrees_with_statsmodels(case, words):
    model, params, y = last_dates(case, words, 60)
    moments, rows = textbook(model, params)
    first = first_law(model, params, y, moments, rows)
    theirs = by_statsmodels(*measured(model, params, y, rows), *moments[:3], first)
    ours = states.loglik_terms(model, params, y)
    np.testing.assert_allclose(ours, theirs.llf_obs[1:], atol=2e-3, rtol=1e-5)
    laws = theirs.filtered_state.T, theirs.smoothed_state.T
    for one, other in zip(compiled(_laws)(model, params, y), laws, strict=True):
        assert (np.abs(one - other) < 0.01 * other.std(0)).all()


def without(model, params, y, name):
    """The terms with one block missing on every date."""
    blank = changed(y, blocks=y.blocks | {name: np.nan * y.blocks[name]})
    return states.loglik_terms(model, params, blank)


@pytest.mark.parametrize(
    ("case", "words"),
    some(
        *(f"{case} + surveys blocks" for case in ("A3(3)", "DS1(2)", "CGJ1(3)", "U2(6)")),
        *(f"{case} + macro surveys" for case in ("A1(3)", "U1(4)")),
        "A1(3) + macro spanned surveys",
        quick=("A1(3) + surveys",),
    ),
)
def test_where_yields_reveal_what_is_expected_a_survey_adds_its_normal_density(case, words):
    model, params, y = last_dates(case, words, 60)
    x, rows = compiled(type(model).states)(model, params, y), textbook(model, params)[1]["surveys"]
    sizes = np.sqrt(model.measurement.block_variances(params)["surveys"])
    theirs = np.nansum(
        stats.norm.logpdf(y.blocks["surveys"], rows[:, 0] + x @ rows[:, 1:].T, sizes), 1
    )
    ours = states.loglik_terms(model, params, y) - without(model, params, y, "surveys")
    np.testing.assert_allclose(ours, theirs[1:], atol=1e-6, rtol=1e-7)


def gamma_terms(params, h):
    """SciPy's noncentral chi-square density of one volatility factor."""
    unit = params.sigma_h[0, 0] / 2
    centrality = params.phi_h[0, 0] * h[:-1] / unit
    return stats.ncx2.logpdf(h[1:], 2 * params.nu[0], centrality, scale=unit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", ["hidden feedback surveys", "macro spanned", "macro spanned hidden"]
)
def test_given_its_volatility_factor_the_rest_of_a_model_is_a_linear_system(words):
    """h is given a normal law with its own moments, which is then exchanged for its true one."""
    model, params, y = last_dates("A1(3)", words, 60)
    moments, rows = textbook(model, params)
    h = np.asarray(compiled(type(model).states)(model, params, y))[:, 0]
    cov = moments.cov[..., None] + moments.cov_slope[0][..., None] * h
    first = first_law(model, params, y, moments, rows)
    theirs = by_statsmodels(*measured(model, params, y, rows), *moments[:2], cov, first).llf_obs[1:]
    theirs -= stats.norm.logpdf(
        h[1:], moments.mu[0] + moments.phi[0, 0] * h[:-1], cov[0, 0, :-1] ** 0.5
    )
    ours = states.loglik_terms(model, params, y)
    np.testing.assert_allclose(ours, theirs + gamma_terms(params, h), atol=1e-3)


def _regime_parts(model, params):
    return (
        model.dynamics(params, "P"),
        model.loadings(params, model.maturities),
        model.loadings(params, (1.0,)),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "words"), [("regimes", "macro surveys"), ("stars-zlb", "surveys")]
)
def test_regimes_agree_with_a_sum_over_every_path(case, words):
    model, params, y = last_dates(case, words, 8)
    system, (a, b), (a1, b1) = jax.device_get(compiled(_regime_parts)(model, params))
    own, moves = model.measurement, system.odds / system.odds.sum(1, keepdims=True)
    x, drift = np.hstack([own.factors(y), y.block("series")]), system.drift[[0, -1]]
    sizes = np.sqrt(own.block_variances(params)["surveys"])

    def expected(regime, state, months):
        """The chance of each regime, and the mean of the state times its indicator."""
        u = np.outer(np.eye(2)[regime], np.r_[1, state])
        for _ in range(months):
            later = np.einsum("ij,ijnk,ik->jn", moves, drift, u)
            u = np.column_stack([u[:, 0] @ moves, later])
        return (u * np.column_stack([a1, b1[:, 0]])).sum()

    def term(t, i, j):
        shock = np.linalg.solve(system.factor[j], x[t] - drift[i, j] @ np.r_[1, x[t - 1]])
        errors = own.directions @ (y.yields[t] - a[j] - b[j] @ x[t])
        said = stats.norm.logpdf(
            y.blocks["surveys"][t], [expected(j, x[t], k) for k in (6, 24)], sizes
        )
        total = stats.norm.logpdf(shock).sum() - np.linalg.slogdet(system.factor[j])[1]
        total += stats.norm.logpdf(errors, 0, 12 * params.sigma_eta[0, 0]).sum() - 3 * np.log(12)
        return np.log(moves[i, j]) + total + np.nansum(said)

    table = np.array([[[term(t, i, j) for j in (0, 1)] for i in (0, 1)] for t in range(1, 8)])
    paths = np.array(list(itertools.product((0, 1), repeat=8)))
    theirs = special.logsumexp(table[np.arange(7), paths[:, :-1], paths[:, 1:]].sum(1)) - np.log(2)
    assert states.loglik_terms(model, params, y).sum() == pytest.approx(theirs, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("words", ["gaps", "gaps surveys blocks"])
def test_the_shadow_rate_far_above_its_bound_is_the_gaussian_model_with_macro_factors(words):
    shadow, params, y = last_dates("shadow", words, 60)
    gaussian = world("A0(3)", f"noise {words}")[0]
    gaussian = gaussian.replace(
        measurement=gaussian.measurement.replace(portfolios=shadow.measurement.portfolios)
    )
    values = {k: v for k, v in params.to_dict().items() if k not in ("bound", "phi_eta")}
    theirs = gaussian.template().replace(**values)
    moments, rows = textbook(gaussian, theirs)
    first = first_law(gaussian, theirs, y, moments, rows)
    terms = by_statsmodels(*measured(gaussian, theirs, y, rows), *moments[:3], first).llf_obs
    ours = states.loglik_terms(shadow, params.replace(bound=-1.0), y)
    np.testing.assert_allclose(ours, terms[1:], atol=2e-3)


def resampled(rng, log_weights):
    """The log of their mean, and the particles to keep."""
    total, count = special.logsumexp(log_weights), len(log_weights)
    places = (np.arange(count) + rng.random()) / count
    return total - np.log(count), np.cumsum(np.exp(log_weights - total)).searchsorted(places).clip(
        max=count - 1
    )


def assert_like_particles(ours, run, slack=0.0):
    theirs = np.array([run(np.random.default_rng(seed)) for seed in range(6)])
    assert theirs.std() < 0.3
    assert abs(ours - theirs.mean()) < 4 * theirs.std(ddof=1) / np.sqrt(6) + slack, (ours, theirs)


@pytest.mark.slow
def test_a_block_on_unspanned_volatility_agrees_with_a_particle_filter():
    model, p, y = last_dates("U1(4)", "volatility", 40)
    (mu, phi, cov, slope), rows = textbook(model, p)
    g = np.asarray(compiled(type(model).states)(model, p, y))[:, 1:]
    shocks, said = g[1:] - mu[1:] - g[:-1] @ phi[1:, 1:].T, y.blocks["volatility"][:, 0]
    b, count = 100 * rows["yields"][3, 1:], 20_000  # the 12-month yield

    def run(rng, blocks):
        w, total = rng.gamma(p.nu[0], 1 / (1 - p.phi_h[0, 0]), count), 0.0
        for t in range(len(y)):
            spread = cov + slope[0] * (p.sigma_h[0, 0] * w)[:, None, None]
            sizes = np.sqrt(b @ spread @ b)
            term, kept = resampled(
                rng, blocks * stats.norm.logpdf(said[t], sizes, p.sigma_volatility)
            )
            w, spread, total = w[kept], spread[kept, 1:, 1:], total + term * (t > 0)
            if t < len(shocks):
                squares = np.linalg.inv(spread) @ shocks[t] @ shocks[t]
                term, kept = resampled(rng, -0.5 * (squares + np.linalg.slogdet(spread)[1]))
                w, total = rng.gamma(p.nu[0] + rng.poisson(p.phi_h[0, 0] * w[kept])), total + term
        return total

    ours = (states.loglik_terms(model, p, y) - without(model, p, y, "volatility")).sum()
    assert_like_particles(ours, lambda rng: run(rng, 1) - run(rng, 0), 0.02)


def _latent_law(model, params, y):
    return infer(model, params, y).distribution(False)


@pytest.mark.slow
def test_a_block_on_a_latent_variance_is_its_density_averaged_over_the_law_of_the_state():
    """With one value alone, that law is the filter's without any block."""
    model, params, y = last_dates("CGJ1(4)USV", "variance surveys", 40)
    model, blank = model.replace(nodes=128), np.nan * y.blocks["variance"]
    one = np.where(np.arange(40)[:, None] == 30, y.blocks["variance"], blank)
    y, less = (changed(y, blocks=y.blocks | {"variance": v}) for v in (one, blank))
    points, weights = (part[30] for part in compiled(_latent_law)(model, params, less))
    (_, _, cov, slope), rows = textbook(model, params)
    b = 100 * rows["yields"][3, 1:]
    said = b @ (cov + np.tensordot(points, slope, 1)) @ b
    theirs = np.log(weights @ stats.norm.pdf(one[30], said, params.sigma_variance))
    ours = states.loglik_terms(model, params, y) - states.loglik_terms(model, params, less)
    assert ours[29] == pytest.approx(theirs, abs=1e-3)


def quasi_world(case, error):
    """A sample from the model, with errors of this many basis points."""
    model, params, panel = world(case, "noise")
    params = params.replace(sigma_eta=np.eye(7) * error / 1e4 / model.measurement.unit)
    first = compiled(type(model).states)(model, params, model.observe(panel))[-1]
    panel, x = simulated_panel(model, params, first, 120, 0)
    return (
        model,
        params,
        model.observe(monthly_panel(panel.yields, model.maturities)),
        np.asarray(x),
    )


@pytest.mark.parametrize(
    ("case", "error"),
    [
        ("A1(3)", 5),
        *(
            pytest.param(*pair, marks=pytest.mark.slow)
            for pair in [("A1(3)", 20), ("A3(3)", 5), ("DS1(2)", 10), ("CGJ1(3)", 5)]
        ),
    ],
)
def test_the_quasi_likelihood_is_that_of_the_filter_that_goes_date_by_date(case, error):
    model, params, y, _ = quasi_world(case, error)
    moments, rows = textbook(model, params)
    (mean, cov), noise = first_law(model, params, y, moments, rows), error_cov(model, params)
    (a, b), terms = (rows["yields"][:, 0], rows["yields"][:, 1:]), []
    for row in y.yields:
        precision = np.linalg.inv(cov) + b.T @ b / noise[0, 0]
        terms.append(
            stats.multivariate_normal.logpdf(row, a + b @ mean, b @ cov @ b.T + noise)
            if terms
            else 0
        )
        cov = np.linalg.inv(precision)
        mean = mean + cov @ b.T @ (row - a - b @ mean) / noise[0, 0]
        cov = (
            moments.phi @ cov @ moments.phi.T
            + moments.cov
            + np.tensordot(mean, moments.cov_slope, 1)
        )
        mean = moments.mu + moments.phi @ mean
    assert states.loglik_terms(model, params, y).sum() == pytest.approx(sum(terms), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("error", [5, 20])
def test_the_quasi_likelihood_and_its_volatility_are_near_those_of_a_particle_filter(error):
    """Each particle is a path of h with its true gamma law, and carries a normal law for g."""
    model, p, y, truth = quasi_world("A1(3)", error)
    moments, rows = textbook(model, p)
    (mu, phi, _, _), a, b, noise = (
        moments,
        rows["yields"][:, 0],
        rows["yields"][:, 1:],
        (error / 1e4) ** 2,
    )
    mean, spread = first_law(model, p, y, moments, rows)
    spread = np.linalg.inv(np.linalg.inv(spread) + b.T @ b / noise)
    mean = mean + spread @ b.T @ (y.yields[0] - a - b @ mean) / noise
    count, unit, tilt, paths = 20_000, p.sigma_h[0, 0], p.sigma_gh[:, 0], []

    def run(rng):
        h = np.abs(rng.normal(mean[0], spread[0, 0] ** 0.5, count))
        g = mean[1:] + np.outer(h - mean[0], spread[0, 1:] / spread[0, 0])
        within = spread[1:, 1:] - np.outer(spread[0, 1:], spread[0, 1:]) / spread[0, 0]
        within, total, path = np.broadcast_to(within, (count, 2, 2)), 0.0, []
        for row in y.yields[1:]:
            new = unit * rng.gamma(p.nu[0] + rng.poisson(phi[0, 0] * h / unit))
            g = mu[1:] + g @ phi[1:, 1:].T + np.outer(h, phi[1:, 0])
            g += np.outer(new - mu[0] - phi[0, 0] * h, tilt)
            shocks = p.sigma0_g @ p.sigma0_g.T + p.sigma_g[0] @ p.sigma_g[0].T * h[:, None, None]
            before = phi[1:, 1:] @ within @ phi[1:, 1:].T + shocks
            within = np.linalg.inv(np.linalg.inv(before) + b[:, 1:].T @ b[:, 1:] / noise)
            news = row - a - np.outer(new, b[:, 0]) - g @ b[:, 1:].T
            move = np.einsum("pij,pj->pi", within, score := news @ b[:, 1:] / noise)
            squares = (news**2).sum(1) / noise - (move * score).sum(1)
            log_det = np.log(np.linalg.det(before) / np.linalg.det(within))
            term, kept = resampled(rng, -0.5 * (squares + log_det + 7 * np.log(2 * np.pi * noise)))
            h, g, within, total = new[kept], (g + move)[kept], within[kept], total + term
            path.append(h.mean())
        paths.append(path)
        return total

    # The two differ by the skewness of h's shocks, which is worth under half a point here.
    assert_like_particles(states.loglik_terms(model, p, y).sum(), run, 0.5)
    ours, theirs = compiled(type(model).states)(model, p, y)[1:, 0], np.mean(paths, 0)
    assert np.std(ours - theirs) < 0.05 * np.std(theirs - truth[1:, 0])
