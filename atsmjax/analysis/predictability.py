"""Regressions of returns and yields on persistent series, and their null laws. On the host.

Dates are on the next to last axis of a table, and any earlier axes are separate samples.
"""

from typing import NamedTuple

import numpy as np

from atsmjax.analysis import components, var
from atsmjax.analysis.stylised import yield_at
from atsmjax.numerics.autocorrelation import long_run_factor, usual_lags

_AT_ONCE = 250  # samples in memory
_BIAS_DRAWS = 500


def _least_squares(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With an intercept: the slopes, the residuals, and the weight of each date in each slope."""
    x, y = x - x.mean(-2, keepdims=True), y - y.mean(-1, keepdims=True)
    weights = np.linalg.solve(x.mT @ x, x.mT)
    slopes = (weights @ y[..., None])[..., 0]
    return slopes, y - (x @ slopes[..., None])[..., 0], weights


def _covariance(weights: np.ndarray, residuals: np.ndarray, lags: int) -> np.ndarray:
    factor = long_run_factor(weights * residuals[..., None, :], lags)
    return factor @ factor.mT


# Whether the yield curve spans what predicts returns (Bauer and Hamilton, 2018).


class Returns(NamedTuple):
    """Which excess return is predicted: the average over some bonds, held for some periods."""

    maturities: np.ndarray  # of the yields
    bonds: np.ndarray
    periods: int
    held: float  # the same in months

    def of(self, y: np.ndarray) -> np.ndarray:
        """Annualised, by the date of purchase. Yields between the maturities are interpolated."""
        months, held = self.maturities, self.held
        bought = sum(n * yield_at(y, months, n) for n in self.bonds)[..., : -self.periods]  # type: ignore[index]
        sold = sum((n - held) * yield_at(y, months, n - held) for n in self.bonds)
        short = yield_at(y, months, held)[..., : -self.periods]
        return (bought - sold[..., self.periods :]) / (held * len(self.bonds)) - short  # type: ignore[index]


class Spanning(NamedTuple):
    """The components come first, and the other predictors last."""

    slopes: np.ndarray
    stderr: np.ndarray
    wald: np.ndarray  # of the other predictors together
    r_squared: np.ndarray  # without them, and with them


def spanning(y: np.ndarray, factors: np.ndarray, others: np.ndarray, returns: Returns) -> Spanning:
    """The errors are Newey and West's, with half as many lags again as the returns overlap."""
    outcome, n = returns.of(y), factors.shape[-1]
    x = np.concatenate([factors, others], -1)[..., : -returns.periods, :]
    slopes, residuals, weights = _least_squares(x, outcome)
    cov = _covariance(weights, residuals, round(1.5 * returns.periods))
    wald = (slopes[..., None, n:] @ np.linalg.solve(cov[..., n:, n:], slopes[..., n:, None]))[
        ..., 0, 0
    ]
    left = np.stack([_least_squares(x[..., :n], outcome)[1].var(-1), residuals.var(-1)], -1)
    stderr = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    return Spanning(slopes, stderr, wald, 1 - left / outcome.var(-1)[..., None])


def _unbiased(x: np.ndarray, rng: np.random.Generator) -> var.MeanEquation:
    """Too little persistence in the null's samples would make the test reject too often."""
    fitted = var.least_squares(x)
    change = fitted.phi - var.least_squares(var.resampled(x, _BIAS_DRAWS, rng)).phi.mean(0)
    return fitted.with_slopes_changed(var.stable_share(fitted.phi, change, 1.0) * change, x)


def spanning_under_null(
    y: np.ndarray, n: int, others: np.ndarray, returns: Returns, draws: int, seed: int
) -> tuple[Spanning, Spanning]:
    """In the data, and in samples in which the first `n` components are all that predicts yields.

    The components and the other predictors follow separate VARs. Their residuals are drawn from
    the same dates, and yields have independent errors as large as the components leave.
    """
    rng, (mean, _, loadings, scores) = np.random.default_rng(seed), components.decompose(y)
    loadings, scores = loadings[:, :n], scores[:, :n]
    noise = np.sqrt(np.mean((y - mean - scores @ loadings.T) ** 2))
    laws, null_draws = [(_unbiased(x, rng), x) for x in (scores, others)], []
    for done in range(0, draws, _AT_ONCE):
        dates = rng.integers(len(y) - 1, size=(min(_AT_ONCE, draws - done), len(y) - 1))
        factors, predictors = (law.paths(x[0], law.residuals(x)[dates]) for law, x in laws)
        yields = factors @ loadings.T + noise * rng.standard_normal((len(dates), *y.shape))
        null_draws.append(spanning(mean + yields, yields @ loadings, predictors, returns))
    return spanning(y, scores, others, returns), Spanning(
        *map(np.concatenate, zip(*null_draws, strict=True))
    )


# Whether a yield shares its trend with other series (Bauer and Rudebusch, 2020).


class Cointegration(NamedTuple):
    slopes: np.ndarray
    stderr: np.ndarray
    diffs: np.ndarray  # the yield less the trends' part, which includes the intercept


def dynamic_least_squares(y: np.ndarray, trends: np.ndarray, lags: int) -> Cointegration:
    """The regression also has `lags` leads and lags of the changes in the trends."""
    changes, size, k = np.diff(trends, axis=0), len(trends) - 2 * lags - 1, trends.shape[1]
    rows = slice(lags + 1, lags + 1 + size)
    x = np.hstack([trends[rows], *(changes[i : i + size] for i in range(2 * lags + 1))])
    slopes, residuals, weights = _least_squares(x, y[..., rows])
    cov = _covariance(weights[:k], residuals, usual_lags(size))
    stderr = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    return Cointegration(slopes[..., :k], stderr, y - slopes[..., :k] @ trends.T)


def dickey_fuller(x: np.ndarray, lags: int) -> np.ndarray:
    """The t statistic against a unit root, with an intercept and `lags` earlier changes."""
    changes, size = np.diff(x), x.shape[-1] - 1 - lags
    known = np.stack([x[..., lags:-1], *(changes[..., i : i + size] for i in range(lags))], -1)
    slopes, residuals, weights = _least_squares(known, changes[..., lags:])
    variance = (residuals**2).sum(-1) / (size - lags - 2) * (weights[..., 0, :] ** 2).sum(-1)
    return slopes[..., 0] / np.sqrt(variance)


def dickey_fuller_under_null(trends: np.ndarray, lags: int, draws: int, seed: int) -> np.ndarray:
    """The statistic for the differences between these trends and unrelated random walks."""
    rng, null_draws = np.random.default_rng(seed), []
    for done in range(0, draws, _AT_ONCE):
        walks = rng.standard_normal((min(_AT_ONCE, draws - done), len(trends))).cumsum(1)
        null_draws.append(dickey_fuller(dynamic_least_squares(walks, trends, lags).diffs, lags))
    return np.concatenate(null_draws)
