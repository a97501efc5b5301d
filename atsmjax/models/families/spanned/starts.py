"""Feasible starting values in chain form, for every choice of volatility roots and their signs.

Given roots, the yields reveal the factors up to their levels, and a regression gives the shocks'
covariance. A volatility factor is then raised until it is positive, and its scale is set so that
it has the variance seen. The intercepts that achieve this solve a linear system.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from atsmjax.models.parts.forms import chain_form
from atsmjax.models.parts.measurement.portfolios import filled
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.scales import speed
from atsmjax.models.parts.starts.roots import KINDS, Kind, RootScreen
from atsmjax.numerics.compiling import compiled

if TYPE_CHECKING:
    from atsmjax.models.families.spanned.model import Spanned

_GAUSSIAN_STARTS = 24
_FEWEST = 24  # starts in a round with volatility factors, where every region has three or more
_MOST_REGIONS = 32  # in one round; beyond this each round takes a random sample of them
_MOVES = 6  # the most regions to which a mode's roots are taken
_COMPLEX_SHARE = 0.3
_UNSCREENED = tuple(kind for kind in KINDS if kind.shape != "fast")  # h needs a positive root


def _price(model: Spanned, flat: np.ndarray) -> jax.Array:
    loadings = model.portfolio_loadings(model.template().unflat(flat), model.portfolios)
    return model.periods_per_year * jax.numpy.column_stack(loadings)


def price_portfolios(model: Spanned, params: DiscreteParams) -> tuple[np.ndarray, np.ndarray]:
    """The portfolios' intercepts and slopes."""
    both = np.asarray(compiled(_price)(model, params.flat()))
    return both[:, 0], both[:, 1:]


def _screen(model: Spanned, data: np.ndarray) -> RootScreen:
    per_year, cov = model.periods_per_year, np.atleast_2d(np.cov(data.T))
    periods = np.array(model.maturities) * per_year / 12
    return RootScreen(cov, np.asarray(model.portfolios), periods, per_year, model.errors)


def _data(model: Spanned, y: np.ndarray) -> np.ndarray:
    return filled(y[:, : len(model.portfolios)], model.maturities or ()) @ model.portfolios.T


def _root_sets(
    model: Spanned, data: np.ndarray, screened: int, kinds: list[Kind], rng: np.random.Generator
) -> list[np.ndarray]:
    """The roots that best explain the cross-section, then a set of each of these kinds."""
    oscillate, screen = model.roots == "any" and model.n_gaussian > 1, _screen(model, data)
    kinds = [k if oscillate or k.shape != "complex" else k._replace(shape="real") for k in kinds]
    best = screen.screen(model.n_factors, screened, _COMPLEX_SHARE * oscillate, rng)
    return [*best, *(screen.spread(model.n_factors, kinds, rng) if kinds else ())]


def gaussian_round(
    model: Spanned, y: np.ndarray, rng: np.random.Generator, count: int = _GAUSSIAN_STARTS
) -> list[DiscreteParams]:
    """With no volatility factor. The first two starts have the roots that fit best."""
    data, found = _data(model, y), []
    kinds = list(itertools.islice(itertools.cycle(KINDS), max(count - 2, 0)))
    for roots in _root_sets(model, data, 2, kinds, rng)[:count]:
        with suppress(np.linalg.LinAlgError):
            found.append(_gaussian_start(model, data, roots))
    return found


def _regions(model: Spanned, rng: np.random.Generator) -> list[tuple[list[int], np.ndarray]]:
    """Which roots are those of volatility factors, and with what signs."""
    regions = [
        (list(chosen), np.array(signs))
        for chosen in itertools.combinations(range(model.n_factors), model.n_vol)
        for signs in itertools.product((1.0, -1.0), repeat=model.n_vol)
    ]
    return [regions[i] for i in rng.permutation(len(regions))[:_MOST_REGIONS]]


def one_round(model: Spanned, y: np.ndarray, rng: np.random.Generator) -> list[DiscreteParams]:
    """Each region once from the roots that fit best, and then from roots of other kinds."""
    if not model.n_vol:
        return gaussian_round(model, y, rng)
    data, regions = _data(model, y), _regions(model, rng)
    passes = max(-(-_FEWEST // len(regions)), 3) if len(regions) <= _MOST_REGIONS // 2 else 2
    offsets = rng.integers(len(_UNSCREENED), size=len(regions))
    kinds = [_UNSCREENED[(i + k) % len(_UNSCREENED)] for k in range(passes - 1) for i in offsets]
    sets = _root_sets(model, data, 3, kinds, rng)
    sets[:3] = [sets[i] for i in rng.choice(3, len(regions), p=[0.6, 0.2, 0.2])]
    trials = list(zip(sets, regions * passes, strict=True))
    for i, (roots, (chosen, signs)) in enumerate(trials[len(regions) :], len(regions)):
        real = np.flatnonzero(_descending(roots).imag == 0)
        if model.n_vol <= len(real) < len(roots):  # keep the pair whole, for the Gaussian factors
            chosen = np.sort(rng.choice(real, model.n_vol, replace=False)).tolist()
        trials[i] = roots, (chosen, signs)
    return _in_regions(model, data, trials, rng)


def _descending(roots: np.ndarray) -> np.ndarray:
    return roots[np.argsort(-roots.real, kind="stable")]


def moves(
    model: Spanned, params: DiscreteParams, y: np.ndarray, rng: np.random.Generator
) -> list[DiscreteParams]:
    """From a mode with volatility factors: its roots in other regions, and with a pair joined."""
    vol, roots = np.diag(params.phi_h_q), np.linalg.eigvals(params.phi_g_q)
    every = np.r_[np.minimum(vol, 1.0), roots].astype(complex)
    trials = [(every, region) for region in _regions(model, rng)[:_MOVES]]
    if model.roots == "any" and model.n_gaussian > 1 and not roots.imag.any():
        ordered = -np.sort(-np.abs(every))
        for i in range(len(ordered) - 1):
            mean = np.sqrt(min(ordered[i] * ordered[i + 1], 1 - 0.02 / model.periods_per_year))
            joined = ordered.astype(complex)
            joined[i : i + 2] = mean ** (1 + np.array([-0.6j, 0.6j]))
            trials += [
                (joined, (chosen, signs))
                for chosen, signs in _regions(model, rng)
                if not joined[chosen].imag.any()
            ][:2]
    return _in_regions(model, _data(model, y), trials, rng)


def _in_regions(
    model: Spanned, data: np.ndarray, trials: Iterable[tuple], rng: np.random.Generator
) -> list[DiscreteParams]:
    starts = []
    for roots, (chosen, signs) in trials:
        roots = _descending(roots)
        if roots[chosen].imag.any():  # a volatility root is real, so split the pair
            roots = np.abs(roots) ** np.exp(-0.4 * np.sign(roots.imag))
        vol_roots = np.clip(roots[chosen].real, 0.02, 1 - 0.01 / model.periods_per_year)
        with suppress(np.linalg.LinAlgError):
            starts.append(_start(model, data, vol_roots, np.delete(roots, chosen), signs, rng))
    return [start for start in starts if start is not None]


def gaussian(
    model: Spanned, y: np.ndarray, roots: np.ndarray, polish: bool = True
) -> DiscreteParams:
    """The start that these Q roots lead to: first the cross-section, then the regressions."""
    data = _data(model, y)
    if polish:
        roots = _screen(model, data).polish(roots, np.random.default_rng(0))
    return _gaussian_start(model, data, roots)


def _shocks(portfolios: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors less their means, and the covariance of their least-squares shocks."""
    x = (portfolios - portfolios.mean(0)) @ np.linalg.pinv(slope).T
    return x, _covariance(x[1:] - x[:-1] @ np.linalg.lstsq(x[:-1], x[1:])[0])


def _gaussian_start(model: Spanned, data: np.ndarray, roots: np.ndarray) -> DiscreteParams:
    """No factor has to be positive, so the Q drift only centres the errors, convexity aside."""
    n, tau = model.n_factors, speed(model.periods_per_year)
    params = model.template().replace(
        delta_g=np.eye(n)[0],
        mu_g_q=np.eye(n)[-1],
        phi_g_q=chain_form.chain_matrix(roots, model.roots, tau),
    )
    move, slope = price_portfolios(model, params)
    project = np.hstack([-slope[n:] @ np.linalg.pinv(slope[:n]), np.eye(len(slope) - n)])
    errors, move = data @ project.T, project @ move
    factor = _error_factor(model.errors, errors)
    white = np.linalg.solve(factor, np.column_stack([move, errors.mean(0)]))
    return params.replace(
        mu_g_q=params.mu_g_q * (white[:, 0] @ white[:, 1]) / (white[:, 0] @ white[:, 0] + 1e-300),
        sigma0_g=np.linalg.cholesky(_shocks(data[:, :n], slope[:n])[1]),
        sigma_eta=factor / model.periods_per_year,
        sigma_m=np.eye(len(params.mu_m)),
    )


def _start(
    model: Spanned,
    data: np.ndarray,
    vol_roots: np.ndarray,
    roots: np.ndarray,
    signs: np.ndarray,
    rng: np.random.Generator,
) -> DiscreteParams | None:
    """None if the volatility that these roots need makes bond prices explode."""
    n, n_vol, n_gaussian = model.n_factors, model.n_vol, model.n_gaussian
    tau = speed(model.periods_per_year)
    chain = chain_form.chain_matrix(roots, model.roots, tau)
    last = np.arange(n_gaussian) == n_gaussian - 1
    # The weights on h that give δ_h = ±1 in the Jordan form.
    link = signs * np.prod((vol_roots[:, None] - np.linalg.eigvals(chain)) / tau, axis=1).real

    def linked(size: np.ndarray) -> dict[str, Any]:
        if n_gaussian:
            return {"phi_gh_q": np.outer(last, tau * link * size)}
        return {"delta_h": link * size}

    def levelled(params: DiscreteParams, lowest: np.ndarray) -> DiscreteParams | None:
        """Set the intercepts so that each w has this minimum and the errors are near zero."""
        drift, unit = "mu_g_q" if n_gaussian else "delta0", model.shock_size
        trials = [params, params.replace(**{drift: unit * last if n_gaussian else unit})]
        trials += [params.replace(nu_q=row) for row in np.eye(n_vol)]
        priced = [price_portfolios(model, trial) for trial in trials]
        if not all(np.isfinite(part).all() for pair in priced for part in pair):
            return None
        base, slope = priced[0]
        moves = np.array([intercept - base for intercept, _ in priced[1:]]).T
        inverse = np.linalg.pinv(slope[:n])
        w = (data[:, :n] - base[:n]) @ inverse[:n_vol].T
        project = np.hstack([-slope[n:] @ inverse, np.eye(len(slope) - n)])
        errors = (data - base) @ project.T
        white = np.linalg.pinv(_error_factor(model.errors, errors))
        firm = 1e3 / lowest[:, None]
        system = np.vstack([firm * (inverse[:n_vol] @ moves[:n]), white @ project @ moves])
        target = np.concatenate([firm[:, 0] * (w.min(0) - lowest), white @ errors.mean(0)])
        values, loose = np.full(n_vol + 1, 1.5), np.ones(n_vol + 1, bool)
        for _ in range(n_vol + 1):  # hold each ν^Q that would break the Feller condition
            rest = target - system[:, ~loose] @ values[~loose]
            values[loose] = np.linalg.lstsq(system[:, loose], rest)[0]
            if not (low := np.r_[False, values[1:] < 1.5]).any():
                break
            values[low], loose = 1.5, loose & ~low
        spread = errors - errors.mean(0)
        return params.replace(
            **{drift: values[0] * unit * (last if n_gaussian else 1.0)},
            nu_q=values[1:],
            sigma_m=np.eye(len(params.mu_m)),
            sigma_eta=_error_factor(model.errors, spread / model.periods_per_year),
        )

    tiny = np.full(n_vol, 1e-12)  # a scale at which h is priced like a Gaussian factor
    params = model.template().replace(
        delta_g=np.eye(1, n_gaussian)[0], phi_g_q=chain, phi_h_q=np.diag(vol_roots), **linked(tiny)
    )
    slope = price_portfolios(model, params)[1] / np.r_[tiny, np.ones(n_gaussian)]
    x, cov = _shocks(data[:, :n], slope[:n])
    h, g = slice(n_vol), slice(n_vol, n)
    sigma_gh = np.linalg.solve(cov[h, h], cov[h, g]).T
    factor = np.linalg.cholesky(cov)[g, g]

    lowest = x[:, h].std(0) * np.exp(rng.uniform(np.log(0.1), np.log(2.0), n_vol))
    mean = lowest - x[:, h].min(0)
    size = np.diag(cov)[h] / (2 * mean)
    level = mean / size
    persistence = np.clip(
        (x[1:, h] * x[:-1, h]).sum(0) / (x[:-1, h] ** 2).sum(0), 0.3, 1 - tau / 50
    )
    spill = (model.phi_h == "full") * (1 - np.eye(n_vol)) * tau * level[:, None] / level
    share = rng.uniform(0.3, 0.9)
    params = params.replace(
        phi_h_q=np.diag(vol_roots) + 1e-3 * spill * rng.random(spill.shape),
        phi_h=np.diag(persistence) + 1e-2 * spill * rng.random(spill.shape),
        nu=np.maximum(level * (1 - persistence), 1.5),
        sigma_gh=sigma_gh * size,
        sigma0_g=np.sqrt(1 - share) * factor,
        sigma_g=np.sqrt(share / (n_vol * level))[:, None, None] * factor,
        **linked(size),
    )
    return levelled(params, lowest / size)


def _covariance(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(0)
    cov = centred.T @ centred / len(rows)
    return cov + 1e-10 * np.diag(np.diag(cov)) + 1e-300 * np.eye(len(cov))


def _error_factor(kind: str, errors: np.ndarray) -> np.ndarray:
    cov = _covariance(errors)
    if kind == "scalar" and len(cov):
        cov = np.eye(len(cov)) * np.diag(cov).mean()
    return np.linalg.cholesky(np.diag(np.diag(cov)) if kind == "diagonal" else cov)
