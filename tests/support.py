"""Fits and parameters that several test files share."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.extend.core import ClosedJaxpr, Jaxpr

import atsmjax as atsm
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.names import FAMILIES
from atsmjax.models.parts.inference.state_space import predictions, stacked
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.numerics.compiling import compiled

MATURITIES = [1, 3, 6, 12, 36, 60, 120]


@cache
def sample():
    return atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952-01")


@cache
def treasury():
    return atsm.example("us-treasury", maturities=[3, 6, 12, 36, 60, 120])


_WITH_MACRO = {
    "jsz with macro": {"lags": 2},
    "A1(3) with macro": {},
    "mf1": {},
    "mf12": {"lags": 2},
}
_WITH_REAL = ("inflation", "acm with real")
BOTH_CURVES = {"real": "example:us-treasury-real", "cpi": "example:us-cpi"}
_VARIANTS = {"jsz by Kalman": {"method": "kalman"}, "acm by ssc": {"method": "ssc", "n_factors": 3}}


def inputs_of(case):
    """A name, a panel and options: the McCulloch–Kwon sample, with the reference's exact yields.

    Those with macro factors, real yields or a regime at the lower bound take the Treasury sample.
    """
    name = case.split()[0]
    if case in _WITH_MACRO:
        macro = atsm.example("us-treasury-macro").iloc[:, :2]
        return name, treasury(), {"macro": macro} | _WITH_MACRO[case]
    if case in _WITH_REAL:
        return name, treasury(), dict(BOTH_CURVES)
    if name == "stars-zlb":
        return name, treasury(), {}
    exact = (1, 12, 36, 120) if name in ("A0(4)", "A1(4)", "U2(6)") else (1, 12, 60)
    usual = {"exact": exact} if re.fullmatch(r"[AU]\d.*|jsz|hw", name) else {}
    return name, sample(), usual | _VARIANTS.get(case, {})


@cache
def fitted(case, **options):
    """By a search. It is for tests of an estimator, since `stored` is a thousand times quicker."""
    name, panel, usual = inputs_of(case)
    return atsm.fit(name, panel, **usual | options)


@cache
def stored(case):
    """The fit of this case that a release saved."""
    name = re.sub(r"[() ]+", "-", case).strip("-")
    return atsm.load(max((Path(__file__).parent / "results").glob(f"version-*/{name}.atsm")))


def cases(quick, leave_out=()):
    """Every registered example and the variants of them, all but the `quick` ones marked slow."""
    names = [name for family in FAMILIES for name in family.examples]
    # The stored mf12 is a joint fit. With no yield under three months its short rate is wild.
    known = {"mf12": [pytest.mark.filterwarnings("ignore:Do not trust this fit of mf12")]}
    return [
        pytest.param(
            case,
            marks=[
                pytest.mark.xdist_group(case),
                *[pytest.mark.slow] * (case not in quick),
                *known.get(case, []),
            ],
        )
        for case in dict.fromkeys([*names, *_WITH_MACRO, *_WITH_REAL, *_VARIANTS])
        if case not in leave_out
    ]


def monthly_panel(yields, maturities):
    months = np.datetime64("1700-02") + np.arange(len(yields)).astype("timedelta64[M]")
    days = months.astype("datetime64[D]").astype(int) - 1
    return atsm.YieldPanel(np.asarray(yields), days, tuple(map(float, maturities)), "monthly")


def simulated_panel(model, params, first, dates, seed):
    """A monthly panel drawn from the model, and the states behind it."""
    yields, states = compiled(_simulate, "dates")(model, params, np.asarray(first), dates, seed)
    return monthly_panel(yields, model.maturities), states


def _simulate(model, params, first, dates, seed):
    keys = jax.random.split(jax.random.key(seed))
    states = model.simulate_states(params, keys[0], first, dates)
    return model.simulate_observations(params, keys[1], states).yields, states


def random_params(rng, n_vol, n_gaussian, n_errors=0):
    """Admissible parameters with no normalisation, and volatility large enough to matter."""
    h, g = n_vol, n_gaussian
    sigma_h = 2e-4 * (np.eye(h) + 0.2 * rng.random((h, h)))

    def drifts(suffix):
        feedback = np.diag(rng.uniform(0.6, 0.85, h)) + 0.04 * rng.random((h, h))
        return {
            "nu" + suffix: rng.uniform(1.2, 4, h),
            "phi_h" + suffix: sigma_h @ feedback @ np.linalg.inv(sigma_h),
            "mu_g" + suffix: 1e-4 * rng.standard_normal(g),
            "phi_gh" + suffix: 0.05 * rng.standard_normal((g, h)),
            "phi_g" + suffix: np.diag(rng.uniform(0.5, 0.9, g))
            + 0.05 * rng.standard_normal((g, g)),
        }

    return DiscreteParams.zeros(h, g, n_errors).replace(
        delta0=0.002,
        delta_h=rng.uniform(0.5, 1.5, h) * rng.choice([-1, 1], h),
        delta_g=rng.uniform(0.5, 1.5, g),
        mu_h=1e-3 * rng.random(h),
        sigma_h=sigma_h,
        sigma_gh=0.5 * rng.standard_normal((g, h)),
        sigma0_g=1e-3 * np.tril(np.eye(g) + 0.3 * rng.standard_normal((g, g))),
        sigma_g=2e-2 * np.tril(np.eye(g) + 0.3 * rng.standard_normal((h, g, g))),
        sigma_eta=1e-4 * np.tril(np.eye(n_errors) + 0.2 * rng.random((n_errors, n_errors))),
        **drifts(""),
        **drifts("_q"),
    )


def typical_state(params):
    return np.concatenate([params.mu_h + params.sigma_h @ (5 * params.nu), 0 * params.mu_g + 1e-3])


def assert_mean(draws, expected, sigmas=4.5):
    """The mean over the first axis is within Monte Carlo error of `expected`."""
    draws = np.asarray(draws)
    error = draws.std(0) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(0) - expected), sigmas * error + 1e-13)


def one_factor():
    """A small Gaussian model and its parameters."""
    model = atsm.Gaussian(1, exact=12).resolve(sample().select([12, 60]))
    values = {"delta0": 0.005, "phi_g_q": 0.98, "phi_g": 0.7, "sigma0_g": 4e-4, "sigma_eta": 2e-4}
    return model, model.template().replace(**values)


def assert_recovered(model, params, first, dates, **options):
    """A fit to one simulated sample has every estimate within four standard errors."""
    fit = atsm.fit(model, atsm.simulate(model, params, dates, first=first), **options)
    table, truth = fit.estimates(), dict(zip(params.labels(), params.flat(), strict=True))
    table = table[table["note"] == ""]
    scores = (table["estimate"] - [truth[label] for label in table.index]) / table["stderr"]
    assert fit.converged
    assert len(table) == fit.n_params
    assert scores.abs().max() < 4, scores.to_string()
    return fit


def linear_system(model, params):
    """What the Kalman filter of a filtered family runs on."""
    expectations = expectations_of(model, params)
    rows = stacked([expectations.loadings(model.maturities), *predictions(expectations)])
    return model.inference.system(expectations, rows)


def with_estimate(fit, **changes):
    return atsm.Fit(replace(fit._core, estimate=fit._core.estimate._replace(**changes)))


def primitives(program):
    """How often each is run, by name. "steps" counts the turns of the loops of known length."""
    counts = Counter()
    for equation in getattr(program, "jaxpr", program).eqns:
        own, turns = equation.params, 1
        counts[equation.primitive.name] += 1
        if equation.primitive.name == "scan":
            turns = -(-own["length"] // (int(own["unroll"]) or own["length"] or 1))
            counts["steps"] += turns
        for inner in jax.tree.leaves(list(own.values())):
            if isinstance(inner, ClosedJaxpr | Jaxpr):
                counts.update({name: turns * n for name, n in primitives(inner).items()})
    return counts
