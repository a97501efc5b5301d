"""Feasible starting values in chain form, for every choice of volatility roots and their signs.

Given roots, the yields reveal the factors up to their levels, and a regression gives the shocks'
covariance. A volatility factor is then raised until it is positive, and its scale is set so that
it has the variance seen. The intercepts that achieve this solve a linear system.

Every random number is drawn first. Many starts are then made together, along a first axis.
"""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from atsmjax.models.parts.forms import chain_form
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.starts.gaussian import Starter, prices
from atsmjax.models.parts.starts.roots import KINDS, to_errors

_FEWEST = 24  # starts in a round with volatility factors, where every region has three or more
_MOST_REGIONS = 32  # in one round; beyond this each round takes a random sample of them
_MOVES = 6  # the most regions to which a mode's roots are taken
_TOGETHER = 128  # starts, whose arrays by date still fit in a processor's cache
_UNSCREENED = tuple(kind for kind in KINDS if kind.shape != "fast")  # h needs a positive root


class _Recipe(NamedTuple):
    """All that sets one start apart from another."""

    vol_roots: np.ndarray
    chain: np.ndarray  # Φ_g^Q
    signs: np.ndarray
    draws: np.ndarray  # uniform, for the levels, the share of the variance and the feedback


def rounds(base: Starter, phi_h: str, rng: Generator, times: int = 1) -> list[list[DiscreteParams]]:
    recipes = [_round(base, rng) for _ in range(times)]
    starts = iter(_made(base, phi_h, [one for each in recipes for one in each]))
    return [[one for _ in each if (one := next(starts)) is not None] for each in recipes]


def moves(
    base: Starter, phi_h: str, params: DiscreteParams, rng: Generator, times: int = 1
) -> list[DiscreteParams]:
    recipes = [one for _ in range(times) for one in _moves(base, params, rng)]
    return [start for start in _made(base, phi_h, recipes) if start is not None]


def _regions(base: Starter, rng: Generator) -> list[tuple[list[int], np.ndarray]]:
    """Which roots are those of volatility factors, and with what signs."""
    regions = [
        (list(chosen), np.array(signs))
        for chosen in itertools.combinations(range(base.n), len(base.blank.nu))
        for signs in itertools.product((1.0, -1.0), repeat=len(base.blank.nu))
    ]
    return [regions[i] for i in rng.permutation(len(regions))[:_MOST_REGIONS]]


def _round(base: Starter, rng: Generator) -> list[_Recipe]:
    """Each region once from the roots that fit best, and then from roots of other kinds."""
    n_vol, regions = len(base.blank.nu), _regions(base, rng)
    passes = max(-(-_FEWEST // len(regions)), 3) if len(regions) <= _MOST_REGIONS // 2 else 2
    offsets = rng.integers(len(_UNSCREENED), size=len(regions))
    kinds = [_UNSCREENED[(i + k) % len(_UNSCREENED)] for k in range(passes - 1) for i in offsets]
    sets = base.root_sets(3, kinds, rng)
    sets[:3] = [sets[i] for i in rng.choice(3, len(regions), p=[0.6, 0.2, 0.2])]
    trials = list(zip(sets, regions * passes, strict=True))
    for i, (roots, (chosen, signs)) in enumerate(trials[len(regions) :], len(regions)):
        real = np.flatnonzero(_descending(roots).imag == 0)
        if n_vol <= len(real) < len(roots):  # keep the pair whole, for the Gaussian factors
            chosen = np.sort(rng.choice(real, n_vol, replace=False)).tolist()
        trials[i] = roots, (chosen, signs)
    return _in_regions(base, trials, rng)


def _descending(roots: np.ndarray) -> np.ndarray:
    return roots[np.argsort(-roots.real, kind="stable")]


def _moves(base: Starter, params: DiscreteParams, rng: Generator) -> list[_Recipe]:
    """From a mode with volatility factors: its roots in other regions, and with a pair joined."""
    vol, roots = np.diag(params.phi_h_q), np.linalg.eigvals(params.phi_g_q)
    every = np.r_[np.minimum(vol, 1.0), roots].astype(complex)
    trials = [(every, region) for region in _regions(base, rng)[:_MOVES]]
    if base.oscillates and not roots.imag.any():
        ordered = -np.sort(-np.abs(every))
        for i in range(len(ordered) - 1):
            mean = np.sqrt(min(ordered[i] * ordered[i + 1], 1 - 0.02 / base.measurement.per_year))
            joined = ordered.astype(complex)
            joined[i : i + 2] = mean ** (1 + np.array([-0.6j, 0.6j]))
            trials += [
                (joined, (chosen, signs))
                for chosen, signs in _regions(base, rng)
                if not joined[chosen].imag.any()
            ][:2]
    return _in_regions(base, trials, rng)


def _in_regions(base: Starter, trials: Iterable[tuple], rng: Generator) -> list[_Recipe]:
    recipes, n_vol = [], len(base.blank.nu)
    for roots, (chosen, signs) in trials:
        roots = _descending(roots)
        if roots[chosen].imag.any():  # a volatility root is real, so split the pair
            roots = np.abs(roots) ** np.exp(-0.4 * np.sign(roots.imag))
        others = roots[[i for i in range(len(roots)) if i not in chosen]]
        chain = chain_form.chain_matrix(others, base.roots, base.tau)
        draws = rng.random(n_vol + 1 + 2 * n_vol**2)
        recipes.append(_Recipe(roots[chosen].real, chain, signs, draws))
    return recipes


def _made(
    base: Starter, phi_h: str, recipes: list[_Recipe], together: int = _TOGETHER
) -> list[DiscreteParams | None]:
    """None where a matrix is singular, or the volatility that is needed makes prices explode."""
    starts: list[DiscreteParams | None] = []
    for some in (recipes[i : i + together] for i in range(0, len(recipes), together)):
        try:
            rows = _starts(base, phi_h, _Recipe(*map(np.array, zip(*some, strict=True))))
            starts += [None if np.isnan(row[0]) else base.blank.unflat(row) for row in rows]
        except np.linalg.LinAlgError:  # one matrix stops the whole stack
            starts += _made(base, phi_h, some, 1) if together > 1 else [None]
    return starts


def _with(base: Starter, rows: np.ndarray, **arrays: Any) -> np.ndarray:
    """A copy of these flat parameters, with the named arrays replaced in each row."""
    rows, places = rows.copy(), base.blank.unflat(np.arange(rows.shape[1])).to_dict()
    for name, value in arrays.items():
        rows[:, places[name]] = value
    return rows


@np.errstate(divide="ignore", invalid="ignore")
def _starts(base: Starter, phi_h: str, recipes: _Recipe) -> np.ndarray:
    """Flat, in rows. One is NaN if it explodes, or if its roots leave a factor invisible."""
    vol_roots, chain, signs, draws = recipes
    (count, n_vol), n_gaussian, tau = vol_roots.shape, chain.shape[1], base.tau
    vol_roots = np.clip(vol_roots, 0.02, 1 - 0.01 / base.measurement.per_year)
    last, eye = np.arange(n_gaussian) == n_gaussian - 1, np.eye(n_vol)
    # The weights on h that give δ_h = ±1 in the Jordan form.
    link = signs * np.prod((vol_roots[..., None] - np.linalg.eigvals(chain)[:, None]) / tau, 2).real

    def linked(size: np.ndarray) -> dict[str, Any]:
        if n_gaussian:
            return {"phi_gh_q": last[:, None] * (tau * link * size)[:, None]}
        return {"delta_h": link * size}

    tiny = np.full(n_vol, 1e-12)  # a scale at which h is priced like a Gaussian factor
    rows = _with(
        base,
        np.tile(base.blank.flat(), (count, 1)),
        delta_g=np.eye(1, n_gaussian)[0],
        phi_g_q=chain,
        phi_h_q=vol_roots[:, None] * eye,
        **linked(tiny),
    )
    slope = prices(base.measurement, base.blank, rows)[1] / np.r_[tiny, np.ones(n_gaussian)]
    x, cov = base.shocks(slope)
    h, g = slice(n_vol), slice(n_vol, None)
    sigma_gh = np.linalg.solve(cov[:, h, h], cov[:, h, g]).mT
    factor, x = np.linalg.cholesky(cov)[:, g, g], x[..., h].mT.copy()

    lowest = x.std(2) * np.exp(np.log(0.1) + np.log(20.0) * draws[:, h])
    share = 0.3 + 0.6 * draws[:, n_vol, None]
    feeds = draws[:, n_vol + 1 :].reshape(count, 2, n_vol, n_vol)
    mean = lowest - x.min(2)
    size = cov.diagonal(0, 1, 2)[:, h] / (2 * mean)
    level, old, new = mean / size, x[..., :-1], x[..., 1:]
    persistence = np.clip((new * old).sum(2) / (old**2).sum(2), 0.3, 1 - tau / 50)
    spill = (phi_h == "full") * (1 - eye) * tau * level[..., None] / level[:, None]
    rows = _with(
        base,
        rows,
        phi_h_q=vol_roots[:, None] * eye + 1e-3 * spill * feeds[:, 0],
        phi_h=persistence[:, None] * eye + 1e-2 * spill * feeds[:, 1],
        nu=np.maximum(level * (1 - persistence), 1.5),
        sigma_gh=sigma_gh * size[:, None],
        sigma0_g=np.sqrt(1 - share)[..., None] * factor,
        sigma_g=np.sqrt(share / (n_vol * level))[..., None, None] * factor[:, None],
        **linked(size),
    )
    return _levelled(base, rows, lowest / size)


def _levelled(base: Starter, rows: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    """Set the intercepts so that each w has this minimum and the errors are near zero."""
    n, n_vol, data, measurement = base.n, lowest.shape[1], base.data, base.measurement
    drift, unit = "delta0", np.array(measurement.shock_size)
    if n > n_vol:
        drift, unit = "mu_g_q", unit * np.eye(n - n_vol)[-1]
    trials = [rows, _with(base, rows, **{drift: unit})]
    trials += [_with(base, rows, nu_q=one) for one in np.eye(n_vol)]
    intercepts, slopes = (
        part.reshape(len(trials), len(rows), *part.shape[1:])
        for part in prices(measurement, base.blank, np.vstack(trials))
    )
    finite = np.isfinite(intercepts).all((0, 2)) & np.isfinite(slopes).all((0, 2, 3))
    levelled = np.full(rows.shape, np.nan)
    if not finite.any():
        return levelled
    rows, lowest, slope = rows[finite], lowest[finite], slopes[0, finite]
    origin = intercepts[0, finite]
    moves = np.moveaxis(intercepts[1:, finite] - origin, 0, -1)
    to_w, project = np.linalg.pinv(slope[:, :n])[:, :n_vol], to_errors(slope)
    gaps = data.T - origin[..., None]  # (starts, portfolios, dates)
    errors = project @ gaps
    factor = base.error_factor(errors.mT)
    white, firm = np.linalg.pinv(factor), 1e3 / lowest[..., None]
    systems = np.hstack([firm * (to_w @ moves[:, :n]), white @ project @ moves])
    excess = (to_w @ gaps[:, :n]).min(2) - lowest
    targets = np.hstack([firm * excess[..., None], white @ errors.mean(2, keepdims=True)])
    values = np.array([*map(_intercepts, systems, targets[..., 0])])
    levelled[finite] = _with(
        base,
        rows,
        **{drift: np.multiply.outer(values[:, 0], unit)},
        nu_q=values[:, 1:],
        sigma_m=np.eye(len(base.blank.mu_m)),
        sigma_eta=factor / measurement.per_year,
    )
    return levelled


def _intercepts(system: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A drift and then ν^Q, by least squares. Each ν^Q that would break Feller's rule is held."""
    values, loose = np.full(system.shape[1], 1.5), np.ones(system.shape[1], bool)
    for _ in range(len(values)):
        rest = target - system[:, ~loose] @ values[~loose]
        values[loose] = np.linalg.lstsq(system[:, loose], rest)[0]
        low = values < 1.5
        low[0] = False
        if not low.any():
            break
        values[low], loose = 1.5, loose & ~low
    return values
