"""Candidate Q roots, from the cross-section alone.

Up to convexity the roots fix the span of the loadings, (1 − λⁿ) / (n (1 − λ)), and with it the
slopes of the other portfolios on the exact ones. So roots can be ranked by the covariance of the
pricing errors, for hundreds of candidates at once and with no other parameter.
"""

import numpy as np

_CANDIDATES = 96
_REFINEMENTS = 5
_CHILDREN = 8


def _roots(log_speeds: np.ndarray, paired: np.ndarray, per_year: int) -> np.ndarray:
    """Roots from annual speeds. A pair flagged in `paired` is read as a speed and a frequency."""
    speeds = np.exp(log_speeds).astype(complex)
    for i in range(speeds.shape[1] - 1):
        pair = paired == i
        speeds[pair, i] += 1j * speeds[pair, i + 1]
        speeds[pair, i + 1] = speeds[pair, i].conj()
    return np.exp(-np.minimum(speeds.real / per_year, 3.0) - 1j * speeds.imag / per_year)


def screen(
    cov: np.ndarray,
    weights: np.ndarray,
    periods: np.ndarray,
    per_year: int,
    n_roots: int,
    *,
    count: int,
    complex_share: float,
    full: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """`count` sets of roots, best first. `cov` is that of the portfolios in `weights`' rows."""
    n = n_roots

    def misfit(log_speeds: np.ndarray, paired: np.ndarray) -> np.ndarray:
        if len(cov) == n:
            return np.zeros(len(paired))
        roots = _roots(log_speeds, paired, per_year)[:, None]
        span = 1 - np.exp(np.log(roots) * periods[:, None])
        loadings = (weights / periods) @ (span.real + span.imag)
        loadings[:, :n] += 1e-14 * np.eye(n)
        slopes = np.linalg.solve(loadings[:, :n].mT, loadings[:, n:].mT).mT
        cross = slopes @ cov[:n, n:]
        errors = cov[n:, n:] - cross - cross.mT + slopes @ cov[:n, :n] @ slopes.mT
        if full:
            return np.linalg.slogdet(errors)[1]
        return np.log(np.abs(np.diagonal(errors, axis1=1, axis2=2))).sum(1)

    log_speeds = np.sort(rng.uniform(np.log(0.005), np.log(8), (_CANDIDATES, n)), axis=1)
    paired = rng.integers(max(n - 1, 1), size=_CANDIDATES)
    paired[rng.random(_CANDIDATES) >= complex_share] = -1
    best = np.argsort(misfit(log_speeds, paired))[:count]
    log_speeds, paired = log_speeds[best], paired[best]
    for size in 0.6 * 0.7 ** np.arange(_REFINEMENTS):
        moves = size * rng.standard_normal((count, _CHILDREN, n))
        moves[:, 0] = 0
        children = log_speeds[:, None] + moves
        values = misfit(children.reshape(-1, n), paired.repeat(_CHILDREN)).reshape(count, -1)
        log_speeds = children[np.arange(count), values.argmin(1)]
    return _roots(log_speeds, paired, per_year)[np.argsort(values.min(1))]
