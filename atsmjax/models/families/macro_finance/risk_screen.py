"""Starts for the second step of MF12: the local minima in the prices of macro risk. On the host.

After the first step, those prices alone decide how yields load on the macro factors. Take that part
from the yields. What is left should be a VAR(1) in the exact portfolios, on which the others
depend. Leaving those regressions free gives a chi-square in the few macro prices. It has many
minima, which are close to the whole problem's, and far cheaper to find.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from atsmjax.models.contract import Observations
from atsmjax.models.families.macro_finance import wall
from atsmjax.models.families.macro_finance.first_step import LATENT
from atsmjax.models.parts.forms.rotations import GaussianParams
from atsmjax.models.parts.observed import error_laws
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.series import Series

_SIZES = np.geomspace(0.03, 5.0, 96)  # of the random prices; one descent starts at each
_DRAWS, _STEPS = 16, 200  # at each size, of which the best is taken; the most in a descent
_NUDGE = 1e-6  # of a forward difference
_ARRIVED = 1e-4  # a change in chi-square that ends a descent
_SAME = 0.1  # descents whose chi-squares end this close have found one minimum
_HUGE = 1e6  # a loading, beside the short rate's, at which yields have exploded


@dataclass(frozen=True)
class RiskScreen:
    """The arrays of data have a few rows with the moments of the demeaned sample."""

    slopes: np.ndarray  # of the macro VAR
    rule: np.ndarray  # the short rate's loadings on the macro factors and their lags
    periods: np.ndarray
    portfolios: np.ndarray
    before: tuple[np.ndarray, np.ndarray]  # the portfolios, and the macro factors with their lags
    after: tuple[np.ndarray, np.ndarray]
    whiteners: tuple[np.ndarray, np.ndarray]  # of the exact portfolios' shocks, and of the errors
    shocks: np.ndarray  # the Cholesky factor of the macro VAR's
    horizon: int  # of the `wall`, in periods; 0 if there is none

    @classmethod
    def of(
        cls, measurement: Exact, y: Observations, params: GaussianParams, walled: bool
    ) -> "RiskScreen":
        values, macro = np.asarray(measurement.values(y)).T, np.asarray(y.block(Series.name))
        count = len(Series.of(measurement).names)
        parts = values[:-1], macro[:-1], values[1:], macro[1:]
        rows = np.linalg.qr(np.hstack([part - part.mean(0) for part in parts])).R
        p0, m0, p1, m1 = np.split(rows, np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
        shocks = _residuals(np.hstack([p0[:, :LATENT], m0, m1[:, :count]]), p1[:, :LATENT])
        errors = _residuals(np.hstack([p1[:, :LATENT], m1]), p1[:, LATENT:])
        covariances = shocks.T @ shocks, error_laws.restrict(measurement.errors, errors.T @ errors)
        first, second = (np.linalg.inv(np.linalg.cholesky(c / len(y))).T for c in covariances)
        m = slice(LATENT, LATENT + count)
        return cls(
            np.asarray(params.phi_g)[m, LATENT:],
            np.asarray(params.delta_g)[LATENT:],
            measurement.periods(),
            np.asarray(measurement.portfolios),
            (p0, m0),
            (p1, m1),
            (first, second),
            np.asarray(params.sigma0_g)[m, m],
            2 ** wall.doublings(measurement.per_year) * walled,
        )

    def implied(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By set of `prices`: the (macro states, portfolios) loadings, and the `wall`'s height."""
        count, whole = len(self.slopes), self.periods.astype(int)
        term = np.tile(self.rule, (len(prices), 1))  # of the short rate expected under Q
        total, yields, impacts = 0 * term, np.empty((*term.shape, len(whole))), []
        for step in range(max(whole.max() + 1, self.horizon)):
            for i in np.flatnonzero(whole == step):
                yields[..., i] = (total + (self.periods[i] - step) * term) / self.periods[i]
            total += term
            impacts.append(term[:, :count].copy())
            old, term = term, impacts[-1] @ self.slopes
            term[:, :count] -= (impacts[-1][:, None] @ prices)[:, 0]
            term[:, :-count] += old[:, count:]
        responses = np.array(impacts[: self.horizon]) @ self.shocks if self.horizon else None
        height = np.zeros(len(prices)) if responses is None else wall.height(responses)
        return yields @ self.portfolios.T, height

    def misses(self, prices: np.ndarray) -> np.ndarray:
        """For each set of prices, a row whose sum of squares is the chi-square, plus a constant."""
        with np.errstate(all="ignore"):
            loadings, height = self.implied(prices)
        wild = ~(np.abs(loadings).max((1, 2)) < _HUGE * np.abs(self.rule).max()) | ~(height < _HUGE)
        loadings[wild] = 0
        old, new = (values - macro @ loadings for values, macro in (self.before, self.after))
        exact = new[..., :LATENT]
        parts = _residuals(old[..., :LATENT], exact), _residuals(exact, new[..., LATENT:])
        whitened = [part @ one for part, one in zip(parts, self.whiteners, strict=True)]
        rows = np.concatenate(whitened, axis=2).reshape(len(prices), -1)
        return np.where(wild[:, None], _HUGE, np.column_stack([rows, np.sqrt(2) * height]))

    def minima(self, rng: Generator) -> np.ndarray:
        """The distinct ends of many Levenberg–Marquardt descents, best first."""
        count, n = len(self.slopes), len(_SIZES)

        def missed(points: np.ndarray) -> np.ndarray:
            return self.misses(points.reshape(-1, count, count)).reshape(*points.shape[:-1], -1)

        # Positive prices on the diagonal keep the factors from exploding under Q.
        drawn = rng.standard_normal((n, _DRAWS, count**2)) * _SIZES[:, None, None]
        drawn = np.where(
            np.eye(count).ravel() * (np.arange(n) % 2)[:, None, None], abs(drawn), drawn
        )
        points = drawn[np.arange(n), (missed(drawn) ** 2).sum(2).argmin(1)]
        rows, damping, eye, live = missed(points), np.ones(n), np.eye(count**2), np.arange(n)
        for _ in range(_STEPS):
            at, old = points[live], rows[live]
            slopes = (missed(at[:, None] + _NUDGE * eye) - old[:, None]) / _NUDGE
            inverse = np.linalg.pinv(slopes @ slopes.mT + damping[live, None, None] * eye)
            new = missed(tried := at - (inverse @ slopes @ old[..., None])[..., 0])
            better = (gain := (old**2 - new**2).sum(1)) > 0
            points[live[better]], rows[live[better]] = tried[better], new[better]
            damping[live] *= np.where(better, 1 / 3, 8)
            if not len(live := live[abs(gain) > _ARRIVED]):
                break
        order = np.argsort(values := (rows**2).sum(1))
        return points[order[np.diff(values[order], prepend=-np.inf) > _SAME]].reshape(
            -1, count, count
        )


def _residuals(regressors: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    basis = np.linalg.qr(regressors).Q
    return outcomes - basis @ (basis.mT @ outcomes)
