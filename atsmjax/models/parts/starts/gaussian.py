"""Starting values in chain form for Gaussian factors, which most families build on.

Given Q roots, the yields reveal the factors, and a regression gives the covariance of their shocks.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.data.coverage import filled
from atsmjax.models.contract import Model, Observations
from atsmjax.models.parts.dynamics.var import regressed, stable
from atsmjax.models.parts.forms.chain_form import chain_matrix
from atsmjax.models.parts.observed import error_laws
from atsmjax.models.parts.observed.measurement import Observed
from atsmjax.models.parts.observed.noisy import Noisy
from atsmjax.models.parts.params import D, DiscreteParams
from atsmjax.models.parts.pricing import recursion
from atsmjax.models.parts.scales import speed
from atsmjax.models.parts.starts.roots import KINDS, Kind, RootScreen, to_errors
from atsmjax.numerics.compiling import compiled

_COMPLEX_SHARE = 0.3
_PRICED = 32  # sets of parameters in one call


def _price(measurement: Observed, flat: Array, sizes: tuple) -> Array:
    params = DiscreteParams.zeros(*sizes).unflat(flat)
    loadings = recursion.yield_loadings(params, measurement.periods()).mixed(measurement.portfolios)
    return measurement.per_year * jnp.column_stack(loadings)


def _prices(measurement: Observed, rows: Array, sizes: tuple) -> Array:
    return jax.vmap(lambda flat: _price(measurement, flat, sizes))(rows)


def _sizes(p: DiscreteParams) -> tuple:
    return len(p.nu), len(p.mu_g), len(p.sigma_eta), (*p.phi_m.shape, p.phi_mp.shape[1])


def price(measurement: Observed, params: DiscreteParams) -> tuple[np.ndarray, np.ndarray]:
    """The portfolios' annualised intercepts and slopes."""
    p = DiscreteParams.like(params)
    both = np.asarray(compiled(_price, "sizes")(measurement, p.flat(), _sizes(p)))
    return both[:, 0], both[:, 1:]


def prices(
    measurement: Observed, like: DiscreteParams, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `price`, for flat parameters in rows. A call costs far more than a row does."""
    padded = rows[np.arange(-(-len(rows) // _PRICED) * _PRICED) % len(rows)]
    calls = [
        compiled(_prices, "sizes")(measurement, part, _sizes(like))
        for part in padded.reshape(-1, _PRICED, rows.shape[1])
    ]
    both = np.concatenate(calls)[: len(rows)]
    return both[..., 0], both[..., 1:]


def covariance(rows: np.ndarray) -> np.ndarray:
    """Of each matrix on the last two axes."""
    centred = rows - np.ones((1, rows.shape[-2])) @ rows / rows.shape[-2]
    cov = centred.mT @ centred / rows.shape[-2]
    return cov + np.eye(cov.shape[-1]) * (1e-10 * cov + 1e-300)


class Starter:
    """`roots` is the kind of Gaussian Q roots allowed. Each start is a copy of `blank`."""

    def __init__(
        self,
        measurement: Observed,
        y: Observations,
        roots: str = "any",
        blank: DiscreteParams | None = None,
    ) -> None:
        self.measurement, self.roots, self.n = measurement, roots, measurement.n_spanned
        self.blank = blank or DiscreteParams.zeros(0, self.n, len(measurement.months) - self.n)
        self.data = filled(y.yields, measurement.months) @ measurement.portfolios.T
        cov, weights = np.atleast_2d(np.cov(self.data.T)), np.asarray(measurement.portfolios)
        self.screen = RootScreen(
            cov, weights, measurement.periods(), measurement.per_year, measurement.errors
        )
        self.tau = speed(measurement.per_year)
        self.oscillates = roots == "any" and len(self.blank.mu_g) > 1

    def root_sets(self, screened: int, kinds: list[Kind], rng: Generator) -> list[np.ndarray]:
        """The roots that best explain the cross-section, then a set of each of these kinds."""
        plain = not self.oscillates
        kinds = [k._replace(shape="real") if plain and k.shape == "complex" else k for k in kinds]
        best = self.screen.screen(self.n, screened, _COMPLEX_SHARE * self.oscillates, rng)
        return [*best, *(self.screen.spread(self.n, kinds, rng) if kinds else ())]

    def one_round(self, rng: Generator, count: int = 24) -> list[DiscreteParams]:
        """The first two starts have the roots that fit best."""
        kinds, starts = list(itertools.islice(itertools.cycle(KINDS), max(count - 2, 0))), []
        for roots in self.root_sets(2, kinds, rng)[:count]:
            with suppress(np.linalg.LinAlgError):
                starts.append(self.at(roots))
        return starts

    @cached_property
    def _regression(self) -> tuple[np.ndarray, np.ndarray]:
        """The exact portfolios less their means, and their least-squares shocks."""
        x = (self.data - self.data.mean(0))[:, : self.n]
        return x, x[1:] - x[:-1] @ np.linalg.lstsq(x[:-1], x[1:])[0]

    def shocks(self, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a slope, or each of a stack: the centred factors, and their shocks' covariance."""
        x, shocks = self._regression
        to_factors = np.linalg.pinv(slope[..., : self.n, :]).mT
        return x @ to_factors, covariance(shocks @ to_factors)

    def error_factor(self, errors: np.ndarray) -> np.ndarray:
        """For errors by date, or each of a stack."""
        kind, cov = self.measurement.errors, covariance(errors)
        each = [error_laws.restrict(kind, cov[i]) for i in np.ndindex(cov.shape[:-2])]
        return np.linalg.cholesky(np.reshape(each, cov.shape))

    def at(self, roots: np.ndarray) -> DiscreteParams:
        """No factor has to be positive, so the Q drift only centres the errors, convexity aside."""
        (first, last), chain = np.eye(self.n)[[0, -1]], chain_matrix(roots, self.roots, self.tau)
        params = self.blank.replace(delta_g=first, mu_g_q=last, phi_g_q=chain)
        move, slope = price(self.measurement, params)
        project = to_errors(slope)
        factor = self.error_factor(errors := self.data @ project.T)
        unit, mean = np.linalg.solve(factor, np.column_stack([project @ move, errors.mean(0)])).T
        return params.replace(
            mu_g_q=last * (unit @ mean) / (unit @ unit + 1e-300),
            sigma0_g=np.linalg.cholesky(self.shocks(slope)[1]),
            sigma_eta=factor / self.measurement.per_year,
            sigma_m=np.eye(len(params.mu_m)),
        )


def for_filter(
    model: Model[D], kind: str, y: Observations, rng: Generator, count: int, roots: list
) -> Iterator[tuple[D, np.ndarray]]:
    """Where every yield has an error: starts with least-squares dynamics, and the errors' sizes.

    Each set of Q `roots` adds one more. Where each yield has its own error variance, a mode fits a
    few yields all but exactly, so most starts choose some at random.
    """
    measurement, blank = cast(Noisy, model.measurement), model.template()
    starter, n, hidden = (
        Starter(measurement.replace(errors="scalar"), y, kind),
        measurement.n_spanned,
        len(blank.mu_m),
    )
    for i, start in enumerate([*starter.one_round(rng, count), *map(starter.at, roots)]):
        intercept, slope = price(starter.measurement, start)
        x = np.linalg.solve(slope[:n], (starter.data - intercept)[:, :n].T).T
        mu, phi, _ = regressed(x)
        if measurement.initial == "stationary":
            mu, phi = stable(mu, phi, x.mean(0))
        sizes = np.full(len(slope), start.sigma_eta[0, 0])
        if measurement.errors == "diagonal" and i % 4:
            sizes[rng.choice(len(sizes), min(i % 4, n), replace=False)] /= 10
        params = blank.replace(
            **{name: getattr(start, name) for name in ("delta_g", "mu_g_q", "phi_g_q", "sigma0_g")},
            mu_g=mu,
            phi_g=phi,
            phi_gm=0.15 * start.sigma0_g @ rng.standard_normal((n, hidden)),
            phi_m=np.diag(rng.uniform(0.5, 0.95, hidden)),
        )
        yield params, sizes
