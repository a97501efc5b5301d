"""The transition densities of a diffusion. States are in columns, one for each date."""

from typing import Literal

import jax.numpy as jnp
from jax import Array

from atsmjax.models.parts.diffusion import irreducible, reducible
from atsmjax.models.parts.dynamics.process import (
    Diffusion,
    Interval,
    at,
    gaussian_logpdf,
    transition,
)
from atsmjax.numerics import noncentral_gamma
from atsmjax.numerics.module import Floats
from atsmjax.numerics.padding import masked

# What a diffusion is known to be: anything; with no x in the covariance of g; or with a diagonal b.
Structure = Literal["irreducible", "reducible", "diagonal"]

FLOOR = 0.02  # in intervals: a volatility factor below this is pressed against zero


def euler(process: Diffusion, old: Array, new: Array, interval: Interval) -> Array:
    drift = process.a[:, None] + process.b @ old
    cov = at(jnp.moveaxis(process.covariances(), 0, -1)[..., None], old)
    return gaussian_logpdf(new - old - drift * interval.years, cov * interval.years)


def quasi(process: Diffusion, old: Array, new: Array, interval: Interval) -> Array:
    """The normal density with the exact mean and covariance."""
    mean, cov = transition(process, interval)
    return gaussian_logpdf(new - at(mean, old), at(cov, old))


def _square_roots(process: Diffusion, old: Array, new: Array, interval: Interval) -> Array:
    """The volatility factors' noncentral gamma laws, each with the others held where they were."""
    m = process.n_vol
    own = jnp.diag(process.b)[:m, None]
    inflow = process.a[:m, None] + (process.b[:m, :m] * (1 - jnp.eye(m))) @ old[:m]
    rate = own * interval.years
    tiny = jnp.abs(rate) < 1e-8
    unit = jnp.where(tiny, 1 + rate / 2, jnp.expm1(rate) / jnp.where(tiny, 1.0, rate))
    unit *= interval.years / 2
    terms = noncentral_gamma.logpdf(new[:m] / unit, 2 * inflow, old[:m] * jnp.exp(rate) / unit)
    return (terms - jnp.log(unit)).sum(0)


def exact(process: Diffusion, old: Array, new: Array, interval: Interval) -> Array:
    """Exact if each volatility factor is independent of every other factor.

    In any model it is a proper density that behaves as the true one does near x = 0: the other
    factors have their quasi-likelihood given the new x.
    """
    m = process.n_vol
    total = _square_roots(process, old, new, interval) if m else jnp.zeros(new.shape[1])
    if m == len(new):
        return total
    mean, cov = transition(process, interval)
    return total + gaussian_logpdf(new - at(mean, old), at(cov, old), given=m)


def _ramp(x: Array, zero: float, one: float) -> Array:
    """From 0 to 1, with two continuous derivatives."""
    t = jnp.clip((x - zero) / (one - zero), 0.0, 1.0)
    return t**3 * (10 - 15 * t + 6 * t * t)


def trust(
    process: Diffusion, old: Array, new: Array, interval: Interval, structure: Structure
) -> Array:
    """By date, from 1 where the expansion's series behave to 0 where they diverge.

    Both forms are series in Δ / x and in Δ b. The irreducible one is also one in (x − x0) / x0.
    """
    m, b = process.n_vol, process.b
    fastest = (jnp.trace(b @ b) ** 2 + jnp.trace(b) ** 4) / 2  # about that root's fourth power
    slow = _ramp(fastest * interval.years**4, 3.0**4, 2.0**4)
    if structure != "irreducible":
        return slow * _ramp(jnp.sqrt(old[:m] * new[:m]) / interval.years, 0.3, 1.0).prod(0)
    near = _ramp(old[:m] / interval.years, 1.0, 3.0)
    return slow * (near * _ramp(jnp.abs(new[:m] / old[:m] - 1), 1.1, 0.7)).prod(0)


def expansion(
    process: Diffusion, old: Array, new: Array, interval: Interval, order: int, structure: Structure
) -> Array:
    """The expansion, giving way to the density of `exact` on the dates where it diverges.

    Without that, the likelihood would have no maximum: the series is unbounded near x = 0, and
    as mean reversion becomes instant.
    """
    if structure == "irreducible":
        series = irreducible.logpdf(process, old, new, interval.years, order)
    else:
        series = reducible.logpdf(process, old, new, interval.years, order, structure != "diagonal")
    if not process.n_vol:
        return series
    weight = trust(process, old, new, interval, structure)
    return weight * series + (1 - weight) * exact(process, old, new, interval)


def logpdf(
    method: str,
    process: Diffusion,
    old: Array,
    new: Array,
    interval: Interval,
    structure: Structure,
) -> Array:
    if method.startswith("expansion"):
        return expansion(process, old, new, interval, 1 if method[-1] == "1" else 2, structure)
    return {"euler": euler, "qml": quasi, "exact": exact}[method](process, old, new, interval)


def admissible(
    states: Array, m: int, years: float, relax: bool, real: Floats | None
) -> tuple[Array, Array]:
    """States with positive volatility factors, and a penalty on those close to zero or below it.

    Unless `relax`, a factor that is not positive becomes NaN.
    """
    x, floor = states[:m], FLOOR * years
    short = jnp.maximum(1 - x / floor, 0.0)
    kept = jnp.maximum(x, floor / 100) if relax else jnp.where(x > 0, x, jnp.nan)
    return jnp.vstack([kept, states[m:]]), masked(10 * short**3 / (1 + short**2), real).sum()
