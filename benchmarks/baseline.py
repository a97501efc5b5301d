"""The spanned model as a paper's own code would estimate it: NumPy, SciPy, numerical gradients.

It shares no code with the package, so the tests also use it as a second implementation.
Parameters are a dict in Creal and Wu's normalisation; yields are monthly, in annualised decimals.
"""

from typing import Any

import numpy as np
from scipy import optimize, special

Values = dict[str, Any]


def loadings(p: Values, maturities: list[int]) -> tuple[np.ndarray, np.ndarray]:
    s, variances = np.diag(p["sigma_h"]), p["sigma_g"] @ p["sigma_g"].mT
    constant = p["sigma0_g"] @ p["sigma0_g"].T
    a, b_h, b_g, rows = 0.0, np.zeros(len(s)), np.zeros(len(p["delta_g"])), []
    for n in range(1, max(maturities) + 1):
        c = b_g @ p["sigma_gh"]
        u = s * (c + b_h)
        a += 0.5 * b_g @ constant @ b_g - p["delta0"] - p["nu_q"] @ (np.log1p(-u) + s * c)
        b_h = (u / (1 - u) / s - c) @ p["phi_h_q"] + 0.5 * variances @ b_g @ b_g - p["delta_h"]
        b_g = b_g @ p["phi_g_q"] - p["delta_g"]
        if n in maturities:
            rows.append(-np.r_[a, b_h, b_g] / n)
    return np.array(rows)[:, 0], np.array(rows)[:, 1:]


def loglik(p: Values, y: np.ndarray, maturities: list[int], portfolios: np.ndarray) -> float:
    """The likelihood with the Gaussian P drift and a full error covariance concentrated out."""
    n_vol, n_gaussian, dates = len(p["nu"]), len(p["delta_g"]), len(y) - 1
    n, s = n_vol + n_gaussian, np.diag(p["sigma_h"])
    a, b = loadings(p, maturities)
    gaps, b = (y / 12 - a) @ portfolios.T, portfolios @ b
    x = np.linalg.solve(b[:n], gaps[:, :n].T).T
    errors, h, g = (gaps[:, n:] - x @ b[n:].T)[1:], x[:, :n_vol], x[:, n_vol:]
    if not np.isfinite(x).all() or (h <= 0).any():
        return -np.inf
    total = -0.5 * dates * np.linalg.slogdet(2 * np.pi * np.e * errors.T @ errors / dates)[1]
    total -= dates * (np.linalg.slogdet(b[:n])[1] + y.shape[1] * np.log(12) + np.log(s).sum())

    w, rate, order = h[1:] / s, h[:-1] @ p["phi_h"].T / s, p["nu"] - 1
    bessel = np.log(special.ive(order, 2 * np.sqrt(w * rate)))
    total += (order / 2 * np.log(w / rate) - (np.sqrt(w) - np.sqrt(rate)) ** 2 + bessel).sum()
    if not n_gaussian:
        return total

    cov = p["sigma0_g"] @ p["sigma0_g"].T + np.tensordot(h[:-1], p["sigma_g"] @ p["sigma_g"].mT, 1)
    white = np.linalg.inv(np.linalg.cholesky(cov))
    outcome = (white @ (g[1:] - (s * (w - p["nu"] - rate)) @ p["sigma_gh"].T)[..., None]).ravel()
    regressors = np.column_stack([np.ones(dates), x[:-1] - x[:-1].mean(0)])
    design = (white[..., None] * regressors[:, None, None]).reshape(len(outcome), -1)
    residual = outcome - design @ np.linalg.lstsq(design, outcome)[0]
    total -= 0.5 * (residual @ residual + len(outcome) * np.log(2 * np.pi))
    return total + np.log(np.diagonal(white, axis1=1, axis2=2)).sum()


def fit(start: Values, y: np.ndarray, maturities: list[int], portfolios: np.ndarray) -> Any:
    """BFGS from one start, over rescaled parameters, with squares for the bounds."""
    n_vol, n_gaussian = len(start["nu"]), len(start["delta_g"])
    lower = np.tri(n_gaussian, dtype=bool)
    masks = {
        "delta0": np.array(True),
        "phi_g_q": np.eye(n_gaussian, dtype=bool),
        "sigma0_g": lower,
        "sigma_g": np.broadcast_to(lower, (n_vol, *lower.shape)),
        "sigma_gh": np.ones((n_gaussian, n_vol), bool),
        "nu": np.ones(n_vol, bool),
        "nu_q": np.ones(n_vol, bool),
        **dict.fromkeys(("sigma_h", "phi_h", "phi_h_q"), np.eye(n_vol, dtype=bool)),
    }
    scales = {"delta0": 1e-3, "sigma0_g": 1e-4, "sigma_g": 1e-3, "sigma_h": 1e-5}
    scales |= dict.fromkeys(("phi_g_q", "phi_h", "phi_h_q"), 1e-2)
    parts = [
        np.sqrt(start[k] - 1) if k.startswith("nu") else start[k][mask] / scales.get(k, 1.0)
        for k, mask in masks.items()
    ]
    cuts = np.cumsum([len(part) for part in parts])[:-1]

    def loss(z: np.ndarray) -> float:
        p = dict(start)
        for (k, mask), part in zip(masks.items(), np.split(z, cuts), strict=True):
            p[k] = np.zeros(mask.shape)
            p[k][mask] = 1 + part**2 if k.startswith("nu") else part * scales.get(k, 1.0)
        try:
            value = loglik(p, y, maturities, portfolios)
        except np.linalg.LinAlgError:
            value = -np.inf
        return -value / len(y) if np.isfinite(value) else 1e3

    with np.errstate(all="ignore"):
        result = optimize.minimize(loss, np.concatenate(parts), method="BFGS")
    result.loglik = -result.fun * len(y)
    return result
