"""Feasible starting values: one for each choice of the factors that drive volatility.

The cross-section gives N real Q roots and the factors that go with them. A factor becomes a
volatility factor by being measured from a floor below its lowest value. The constants of the model
are then chosen so that the mean yield curve puts it there, and regressions supply the rest.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from atsmjax.models.parts.diffusion.standard import FELLER, Specification, Standard
from atsmjax.models.parts.pricing import riccati
from atsmjax.models.parts.starts.roots import to_errors
from atsmjax.numerics.compiling import compiled

_USUAL_SPEEDS = np.array([0.05, 0.7, 4.0])
_SLOW = 0.02  # speeds are searched as _SLOW · sinh u
_NARROWING = np.array([1, 0.5, 0.25, 0.1, 0.03])
_LEAST_SHAPE = 1.2 * FELLER


class Sample(NamedTuple):
    portfolios: np.ndarray  # (maturities, maturities), the exact ones first
    values: np.ndarray  # (portfolios, dates)
    years: tuple[float, ...]  # the maturities
    steps: np.ndarray  # the years from each date to the next

    def loadings(self, speeds: np.ndarray) -> np.ndarray:
        """Of the portfolios on factors that decay at these speeds, which may be batched."""
        x = np.array(self.years)[:, None] * speeds[..., None, :]
        return self.portfolios @ np.divide(-np.expm1(-x), x, out=np.ones(x.shape), where=x != 0)

    @property
    def centred(self) -> np.ndarray:
        return self.values - self.values.mean(1, keepdims=True)

    def misfit(self, speeds: np.ndarray) -> np.ndarray:
        """For each row of speeds, the log-determinant of the covariance of the pricing errors."""
        errors = to_errors(self.loadings(speeds))
        return np.linalg.slogdet(errors @ np.cov(self.values) @ errors.mT)[1]


def best_speeds(
    sample: Sample,
    size: int,
    rng: Generator,
    expand: Callable[[np.ndarray], np.ndarray] = np.sort,
    guess: np.ndarray = _USUAL_SPEEDS,
    widest: float = 1.5,
) -> np.ndarray:
    """The Q speeds that price the yields best, by a shrinking random search around a guess."""
    best = np.arcsinh(guess[:size] / _SLOW)
    for width in widest * _NARROWING if len(sample.values) > len(expand(best)) else ():
        trials = np.vstack([best, best + width * rng.standard_normal((60, size))]).clip(-1, 7)
        speeds = expand(_SLOW * np.sinh(trials))
        apart = np.diff(np.sort(np.arcsinh(speeds / _SLOW))).min(1, initial=1) > 0.2
        best = trials[np.argmin(np.where(apart, sample.misfit(speeds), np.inf))]
    return expand(_SLOW * np.sinh(best))


def drift_regression(outcomes: np.ndarray, regressors: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The changes in each row of `outcomes`, a year, on a constant and the earlier `regressors`."""
    design = np.vstack([np.ones(len(steps)), regressors[:, :-1]]) * np.sqrt(steps)
    return np.linalg.lstsq(design.T, (np.diff(outcomes) / np.sqrt(steps)).T)[0].T


def _bounded_least_squares(design: np.ndarray, target: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Entries that fall below their bounds are held there, the worst first."""
    held, solution = np.zeros(len(lower), bool), np.zeros(len(lower))
    while True:
        solution[~held] = np.linalg.lstsq(
            design[:, ~held], target - design[:, held] @ solution[held]
        )[0]
        if (solution >= lower).all():
            return solution
        worst = np.argmin(solution - lower)
        held[worst], solution[worst] = True, lower[worst]


def _placed(
    model: Standard, sample: Sample, margins: np.ndarray, shift: bool
) -> tuple[Standard, np.ndarray] | None:
    """With δ0 and a^Q that fit the mean curve and keep each x_k above zero; and the states."""
    n, m, k = len(model.a), len(margins), len(sample.years)
    curve = compiled(riccati.solve, "years")(model.under("Q"), model.delta, sample.years)
    reach, convexity, slope = (sample.portfolios @ part for part in map(np.asarray, curve))
    if not np.isfinite(slope).all():
        return None
    states = np.linalg.solve(slope[:n], sample.centred[:n])
    lowest, spread = -states[:m].min(1), states[:m].std(1)
    wanted, size = lowest + margins * spread, np.abs(model.delta)

    # The unknowns are δ0, a^Q and the mean of x. Weak extra rows ask for no Q drift at the mean.
    weights = np.where(np.arange(k) < n, 300.0, 1.0)
    fit = np.column_stack([sample.portfolios.sum(1) * shift, reach, slope[:, :m]])
    still = 1e-3 * size[:, None] * np.column_stack([np.zeros(n), np.eye(n), model.b_q[:, :m]])
    near = 0.1 * size[:m, None] * np.eye(m, 1 + n + m, 1 + n)
    solution = _bounded_least_squares(
        np.vstack([weights[:, None] * fit, still, near]),
        np.r_[weights * (sample.values.mean(1) + convexity), np.zeros(n), 0.1 * size[:m] * wanted],
        np.r_[-np.inf, [_LEAST_SHAPE] * m, [-np.inf] * (n - m), lowest + margins * spread / 2],
    )
    states[:m] += solution[1 + n :, None]
    return model._replace(delta0=solution[0] * shift, a_q=solution[1 : 1 + n]), states


def _variance_per_level(x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Of each row's changes, a year. One date near zero must not dominate it."""
    return (np.diff(x) ** 2 / steps / np.maximum(x[:, :-1], x.mean(1)[:, None] / 100)).mean(1)


def _start(
    spec: Specification,
    sample: Sample,
    speeds: np.ndarray,
    signs: np.ndarray,
    rng: Generator,
) -> Standard | None:
    """The first factors drive volatility, each from below (+1) or above (−1)."""
    n, m, steps = spec.n, spec.m, sample.steps
    factors = np.linalg.solve(sample.loadings(speeds)[:n], sample.centred[:n])
    margins, share = (
        np.exp(rng.uniform(-2.5, 0, m)),
        rng.uniform(0.3, 0.9) * (spec.dynamics == "full"),
    )
    level = signs[:, None] * factors[:m]
    level += (margins * level.std(1) - level.min(1))[:, None]
    if n == 1 and not spec.shift:  # the factor is the short rate, which is near the shortest yield
        level += (1 + margins / 10) * (sample.portfolios[:, 0] @ sample.values).min() - level.min()
    units = _variance_per_level(level, steps)
    x = level / units[:, None]
    delta, b_q = np.r_[signs * units, np.ones(n - m)], np.diag(-speeds)
    b_q[:m, :m] += 1e-3 * (1 - np.eye(m)) * spec.feedback("Q")[:m, :m]
    blank = np.zeros(n)
    model = Standard(0.0, delta, blank, b_q, blank, b_q, np.zeros((1 + m, n - m, n - m)))

    # Take out of the other factors the part that moves with x.
    shear, states = np.eye(n), np.vstack([x, factors[m:]])
    if spec.feedback("Q")[m:, :m].any():
        gamma = np.linalg.lstsq(np.diff(x).T, np.diff(factors[m:]).T)[0].T
        loss = np.maximum(-gamma.sum(0) / delta[:m], 0.8)
        shear[m:, :m] = -gamma * (0.8 / loss if spec.positive else 1.0)
        model, states = model.change_basis(shear), shear @ states
    shocks = np.diff(states[m:]) / np.sqrt(steps)
    parts = np.r_[1 - share * bool(m), share / max(m, 1) / x.mean(1)]
    model = model._replace(omega=parts[:, None, None] * (shocks @ shocks.T / len(steps)))
    if (placed := _placed(model, sample, margins, spec.shift)) is None:
        return None
    model, states = placed
    ratio = _variance_per_level(states[:m], steps)
    if (np.abs(ratio - 1) > 0.1 * (n == 1)).any():  # the placing moved x, and so its variance
        scale = np.r_[ratio, np.ones(n - m)]
        scaled = model._replace(delta=model.delta * scale, b_q=model.b_q * scale / scale[:, None])
        scaled = scaled._replace(
            omega=model.omega * np.r_[1, ratio * x.mean(1) / states[:m].mean(1)][:, None, None]
        )
        model, states = _placed(scaled, sample, margins, spec.shift) or placed

    a, b = model.a_q.copy(), model.b_q.copy()
    if spec.risk in ("extended", "essential"):
        used = spec.feedback("P")[-1] & (n > m)
        drift, b[m:] = drift_regression(states[m:], states[used], steps), 0.0
        a[m:], b[m:, used] = drift[:, 0], drift[:, 1:]
    for k in range(m if spec.risk != "none" else 0):
        if spec.risk == "extended":
            a[k] = max(drift_regression(states[[k]], states[[k]], steps)[0, 0], _LEAST_SHAPE)
        b[k, k] = -a[k] / states[k].mean()
    return model._replace(a=a, b=b)


def one_round(
    spec: Specification, sample: Sample, rng: Generator, guess: np.ndarray = _USUAL_SPEEDS
) -> Iterator[Standard]:
    n, m = spec.n, spec.m
    scales: tuple[float, ...] = (1, 1, 1 / 5, 5) if n < 3 else (1,) * (4 if m == n else 2)
    if len(sample.values) == 1:  # there is no cross-section, so take the speed under P
        scales = 1, 1
        guess = np.maximum(
            -drift_regression(sample.values, sample.values, sample.steps)[0, 1:], 0.01
        )
    speeds = best_speeds(sample, n, rng, guess=guess)
    signs = product((1.0,) if spec.positive else (1.0, -1.0), repeat=m)
    regions = list(product(combinations(range(n), m), signs))
    for attempt, scale in enumerate(scales):
        for chosen, sides in regions:
            order = [*chosen, *(i for i in range(n) if i not in chosen)]
            jitter = scale * np.exp(0.2 * rng.standard_normal(n) * bool(attempt))
            if start := _start(spec, sample, (speeds * jitter)[order], np.array(sides), rng):
                yield start
