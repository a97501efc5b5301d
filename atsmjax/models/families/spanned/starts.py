"""Feasible starting values in chain form, for every choice of volatility roots and their signs.

Given roots, the yields reveal the factors up to their levels, and a regression gives the shocks'
covariance. A volatility factor is then raised until it is positive, and its scale is set so that
it has the variance seen. The intercepts that achieve this solve a linear system.
"""

import itertools
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.random import Generator

from atsmjax.models.parts.forms import chain_form
from atsmjax.models.parts.params import DiscreteParams
from atsmjax.models.parts.starts.gaussian import Starter, price
from atsmjax.models.parts.starts.roots import KINDS, to_errors

_FEWEST = 24  # starts in a round with volatility factors, where every region has three or more
_MOST_REGIONS = 32  # in one round; beyond this each round takes a random sample of them
_MOVES = 6  # the most regions to which a mode's roots are taken
_UNSCREENED = tuple(kind for kind in KINDS if kind.shape != "fast")  # h needs a positive root


def _regions(base: Starter, rng: Generator) -> list[tuple[list[int], np.ndarray]]:
    """Which roots are those of volatility factors, and with what signs."""
    regions = [
        (list(chosen), np.array(signs))
        for chosen in itertools.combinations(range(base.n), len(base.blank.nu))
        for signs in itertools.product((1.0, -1.0), repeat=len(base.blank.nu))
    ]
    return [regions[i] for i in rng.permutation(len(regions))[:_MOST_REGIONS]]


def one_round(base: Starter, phi_h: str, rng: Generator) -> list[DiscreteParams]:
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
    return _in_regions(base, phi_h, trials, rng)


def _descending(roots: np.ndarray) -> np.ndarray:
    return roots[np.argsort(-roots.real, kind="stable")]


def moves(
    base: Starter, phi_h: str, params: DiscreteParams, rng: Generator
) -> list[DiscreteParams]:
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
    return _in_regions(base, phi_h, trials, rng)


def _in_regions(
    base: Starter, phi_h: str, trials: Iterable[tuple], rng: Generator
) -> list[DiscreteParams]:
    starts = []
    for roots, (chosen, signs) in trials:
        roots = _descending(roots)
        if roots[chosen].imag.any():  # a volatility root is real, so split the pair
            roots = np.abs(roots) ** np.exp(-0.4 * np.sign(roots.imag))
        vol_roots = np.clip(roots[chosen].real, 0.02, 1 - 0.01 / base.measurement.per_year)
        with suppress(np.linalg.LinAlgError):
            starts.append(_start(base, phi_h, vol_roots, np.delete(roots, chosen), signs, rng))
    return [start for start in starts if start is not None]


def _start(
    base: Starter,
    phi_h: str,
    vol_roots: np.ndarray,
    roots: np.ndarray,
    signs: np.ndarray,
    rng: Generator,
) -> DiscreteParams | None:
    """None if the volatility that these roots need makes bond prices explode."""
    n, n_vol, n_gaussian, tau, data = base.n, len(vol_roots), len(roots), base.tau, base.data
    chain = chain_form.chain_matrix(roots, base.roots, tau)
    last = np.arange(n_gaussian) == n_gaussian - 1
    # The weights on h that give δ_h = ±1 in the Jordan form.
    link = signs * np.prod((vol_roots[:, None] - np.linalg.eigvals(chain)) / tau, axis=1).real

    def linked(size: np.ndarray) -> dict[str, Any]:
        if n_gaussian:
            return {"phi_gh_q": np.outer(last, tau * link * size)}
        return {"delta_h": link * size}

    def levelled(params: DiscreteParams, lowest: np.ndarray) -> DiscreteParams | None:
        """Set the intercepts so that each w has this minimum and the errors are near zero."""
        drift, unit = "mu_g_q" if n_gaussian else "delta0", base.measurement.shock_size
        trials = [params, params.replace(**{drift: unit * last if n_gaussian else unit})]
        trials += [params.replace(nu_q=row) for row in np.eye(n_vol)]
        priced = [price(base.measurement, trial) for trial in trials]
        if not all(np.isfinite(part).all() for pair in priced for part in pair):
            return None
        origin, slope = priced[0]
        moves = np.array([intercept - origin for intercept, _ in priced[1:]]).T
        inverse = np.linalg.pinv(slope[:n])
        w = (data[:, :n] - origin[:n]) @ inverse[:n_vol].T
        project = to_errors(slope)
        errors = (data - origin) @ project.T
        white = np.linalg.pinv(base.error_factor(errors))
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
            sigma_eta=base.error_factor(spread / base.measurement.per_year),
        )

    tiny = np.full(n_vol, 1e-12)  # a scale at which h is priced like a Gaussian factor
    params = base.blank.replace(
        delta_g=np.eye(1, n_gaussian)[0], phi_g_q=chain, phi_h_q=np.diag(vol_roots), **linked(tiny)
    )
    slope = price(base.measurement, params)[1] / np.r_[tiny, np.ones(n_gaussian)]
    x, cov = base.shocks(slope)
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
    spill = (phi_h == "full") * (1 - np.eye(n_vol)) * tau * level[:, None] / level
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
