"""Fit a Nelson–Siegel or Svensson curve to each date's bond prices.

The sum of squared errors has several minima in the decays, and long flat valleys along which the
two humps cancel. So a fit has three stages, which repeat until the set of outliers settles.

1. Every pair of decays on a grid is tried, each by a regression.
2. Date by date, the best pair is chosen, with a charge for leaving the last date's. Only the decays
   are held back in this way, so the yields do not lag, and no date depends on a later one.
3. Levenberg–Marquardt steps take all six parameters to the minimum of the exact errors.

A weak normal prior on the humps' sizes keeps them from growing against each other. It counts for
less as the bonds fit better, and for nothing if they fit exactly. The limits on the decays are
those of `static`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from atsmjax.analysis.bonds import bond_outliers
from atsmjax.analysis.bonds.bond_prices import Market
from atsmjax.models.parts.pricing.nelson_siegel import PEAK, SEPARATION, decay_range

FEWEST_FOR_SVENSSON = 8
_STEP = np.log(SEPARATION) / 3
_GRID = np.log(PEAK / 1200) + _STEP * np.arange(54)  # humps that peak from 100 years to one month
_DATES_AT_ONCE, _ROUNDS, _STEPS = 64, 5, 40
_HUMP_SIZE = 0.04  # the prior's deviation, or half the level of yields if that is more
_CHARGE = 0.5  # in log-likelihood, times log(1 + (move / _STEP)²) for each decay
_INDEPENDENT = 50  # errors cluster by maturity, so more bonds than this add no evidence on decays
_FIRM = 1e4  # the precision with which a limit holds
_LEAST_SCATTER = 1e-7


class Found(NamedTuple):
    """Each date's curve, and for each quote its model price and whether the fit used it."""

    curves: np.ndarray
    prices: np.ndarray
    used: np.ndarray


@dataclass(frozen=True)
class _Problem:
    """Some dates' bonds, with the quotes to trust and the deviation of their errors.

    Attributes:
        grid: the logs of the decays to try. If they are `held`, it has one for each hump.
    """

    market: Market
    humps: int
    grid: np.ndarray
    held: bool
    kept: np.ndarray
    scatter: np.ndarray

    @property
    def two(self) -> np.ndarray:
        """The dates that get a second hump."""
        fewest = FEWEST_FOR_SVENSSON - 2 * self.held
        return (self.kept.sum(1) >= fewest) & (self.humps == 2)

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        months = self.market.months
        ends = np.where(self.kept, months, np.inf).min(1), (self.kept * months).max(1)
        low, high = np.log(decay_range(*ends))
        return low, high

    @property
    def precisions(self) -> np.ndarray:
        """Of the four coefficients' priors, which have mean zero."""
        level = (self.kept * np.abs(self.market.yields)).sum(1) / self.kept.sum(1)
        hump = np.maximum(_HUMP_SIZE, level / 2) ** -2
        off = 1e12 / self.scatter**2
        return np.column_stack([1e-6 * hump, 1e-2 * hump, hump, np.where(self.two, hump, off)])

    def pairs(self) -> np.ndarray:
        """The positions in the grid of each pair of decays that is tried."""
        if self.held:
            return np.array([[0, self.humps - 1]])
        every = np.arange(len(self.grid))
        if self.humps == 1:
            return np.column_stack([every, every])
        return np.argwhere(np.abs(every[:, None] - every) >= 3)


def _surface(problem: _Problem, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each date and pair of decays, minus the log-posterior, and the best coefficients."""
    market, pairs, size = problem.market, problem.pairs(), len(problem.grid)
    weights = problem.kept * market.weights / problem.scatter[:, None]
    level = (problem.kept * market.yields).sum(1) / problem.kept.sum(1)
    x, y = design * weights[..., None], (market.yields - level[:, None]) * weights
    first, second = pairs.T
    terms = np.column_stack([0 * first, 1 + first, 1 + size + first, 1 + size + second])
    normal = (x.mT @ x)[:, terms[..., None], terms[:, None]]
    normal[..., range(4), range(4)] *= 1 + 1e-12
    normal[..., range(4), range(4)] += problem.precisions[:, None]
    moments = (y[:, None] @ x)[:, 0, terms]
    coefficients = np.linalg.solve(normal, moments[..., None])[..., 0]
    costs = ((y**2).sum(1)[:, None] - (coefficients * moments).sum(-1)) / 2
    coefficients[..., 0] += level[:, None]
    return costs, coefficients


def _choose(problem: _Problem, costs: np.ndarray, last: np.ndarray | None) -> np.ndarray:
    """Each date's pair of decays, in turn from the `last` before them."""
    decays, (low, high) = problem.grid[problem.pairs()], problem.limits
    chosen, counts = np.zeros(len(costs), int), problem.kept.sum(1)
    for date, two in enumerate(problem.two if not problem.held else ()):
        own = decays[:, : 1 + two]
        cost = (costs[date] - costs[date].min()) * min(1, _INDEPENDENT / counts[date])
        if last is not None:
            moves = (own - last[: 1 + two]) / _STEP
            cost += _CHARGE * np.log1p(moves**2).sum(1)
        inside = ((own > low[date] - _STEP / 2) & (own < high[date] + _STEP / 2)).all(1)
        chosen[date] = np.argmin(np.where(inside, cost, np.inf))
        last = decays[chosen[date]]
    return chosen


def _prior(
    problem: _Problem, curves: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The priors and the limits as further errors, with their derivatives."""
    slopes = np.zeros((len(curves), 9, 6))
    near = np.full(
        (len(curves), 2), 1e6 / problem.scatter[:, None] if problem.held else 0.5 / _STEP
    )
    slopes[:, range(6), range(6)] = np.hstack([np.sqrt(problem.precisions), near])
    errors = (slopes @ (curves - start * [0, 0, 0, 0, 1, 1])[..., None])[..., 0]
    if not problem.held:
        decays, (low, high), firm = curves[:, 4:], problem.limits, np.sqrt(_FIRM)
        beyond = decays - np.clip(decays, low[:, None], high[:, None])
        errors[:, 6:8], slopes[:, [6, 7], [4, 5]] = firm * beyond, firm * (beyond != 0)
        order = np.sign(start[:, 4] - start[:, 5])
        short = np.minimum(order * (decays[:, 0] - decays[:, 1]) - np.log(SEPARATION), 0)
        errors[:, 8] = firm * short * problem.two
        slopes[:, 8, 4:] = (firm * order * (errors[:, 8] < 0))[:, None] * [1, -1]
    return errors, slopes


def _polish(problem: _Problem, start: np.ndarray) -> np.ndarray:
    def measure(curves: np.ndarray) -> tuple[np.ndarray, ...]:
        errors, slopes = problem.market.errors(curves)
        scale, (more, more_slopes) = problem.scatter[:, None], _prior(problem, curves, start)
        errors = np.hstack([np.where(problem.kept, errors / scale, 0), more])
        slopes = np.where(problem.kept[..., None], slopes / scale[..., None], 0)
        slopes = np.hstack([slopes, more_slopes])
        with np.errstate(all="ignore"):
            return curves, (errors**2).sum(1), (errors[:, None] @ slopes).mT, slopes.mT @ slopes

    state, damping = measure(start), np.full(len(start), 1e-9)
    moving = np.ones(len(start), bool)
    for _ in range(_STEPS):
        curves, value, gradient, curvature = state
        step = np.linalg.solve(curvature * (1 + damping[:, None, None] * np.eye(6)), gradient)
        moving &= (step * gradient).sum((1, 2)) > 1e-4
        if not moving.any():
            break
        trial = measure(curves - np.clip(step[..., 0], -1, 1))
        better = moving & (trial[1] < value)
        state = tuple(np.where(better, a.T, b.T).T for a, b in zip(trial, state, strict=True))
        damping = np.where(better, np.maximum(damping / 5, 1e-12), 10 * damping + 1e-8)
    return state[0]


def _review(problem: _Problem, curves: np.ndarray) -> _Problem:
    """The outliers and the scatter that these curves show."""
    market, kept = problem.market, problem.kept
    errors, slopes = market.errors(curves)
    priors = _prior(problem, curves, curves)[1] * problem.scatter[:, None, None]
    trusted = bond_outliers.revise(market, kept, errors, slopes, priors.mT @ priors)
    both = kept & trusted
    free = 3 + problem.two + (1 + problem.two) / 2 * (not problem.held)
    scatter = np.sqrt((both * errors**2).sum(1) / np.maximum(both.sum(1) - free, 1))
    return replace(problem, kept=trusted, scatter=np.maximum(scatter, _LEAST_SCATTER))


def _settle(problem: _Problem, last: np.ndarray | None) -> tuple[_Problem, np.ndarray, np.ndarray]:
    """Return the problem as last posed, its curves, and the last date's pair on the grid."""
    design = problem.market.design(np.exp(problem.grid))
    for turn in range(_ROUNDS):
        costs, coefficients = _surface(problem, design)
        chosen = _choose(problem, costs, last)
        decays = problem.grid[problem.pairs()[chosen]]
        curves = _polish(problem, np.hstack([coefficients[range(len(chosen)), chosen], decays]))
        revised = _review(problem, curves)
        # A date that has settled is left as it is, so that it owes nothing to the others.
        changed = (revised.kept != problem.kept).any(1)
        changed |= np.abs(np.log(revised.scatter / problem.scatter)) > 0.2
        if not changed.any() or turn == _ROUNDS - 1:
            break
        problem = replace(revised, scatter=np.where(changed, revised.scatter, problem.scatter))
    curves[~problem.two, 3], curves[~problem.two, 5] = 0, curves[~problem.two, 4]
    return problem, curves, decays[-1]


def _in_batches(
    market: Market, humps: int, decays: np.ndarray | None
) -> Iterator[tuple[_Problem, np.ndarray]]:
    batches, last = market.date // _DATES_AT_ONCE, None
    grid = _GRID if decays is None else np.log(decays)
    for batch in range(batches[-1] + 1):
        part = market.of(batches == batch)
        start = bond_outliers.screen(part.yields, part.present)
        problem, curves, last = _settle(
            _Problem(part, humps, grid, decays is not None, *start), last
        )
        yield problem, curves


def fit(market: Market, humps: int, decays: np.ndarray | None = None) -> Found:
    """Fit every date, each of which has enough bonds. `decays` holds one for each hump."""
    parts = [
        (curves, problem.market.model_prices(curves)[0], problem.kept[problem.market.present])
        for problem, curves in _in_batches(market, humps, decays)
    ]
    return Found(*map(np.concatenate, zip(*parts, strict=True)))


def common_decay(market: Market) -> np.ndarray:
    """The one Nelson–Siegel decay that gives the trusted quotes the least squared errors."""
    problems = [problem for problem, _ in _in_batches(market, 1, None)]
    low, high = np.hstack([problem.limits for problem in problems])
    grid = np.linspace(low.min(), high.max(), 50)
    for _ in range(3):
        total = np.zeros(len(grid))
        for problem in problems:
            costs = _surface(replace(problem, grid=grid), problem.market.design(np.exp(grid)))[0]
            total += problem.scatter**2 @ costs
        best = int(np.argmin(total))
        centre, grid = grid[best], np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, 49)], 50)
    return np.exp([centre])
