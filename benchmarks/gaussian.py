"""Time the Gaussian estimators beside their peers: `python -m benchmarks.gaussian`."""

import logging
import warnings

import jax
import numpy as np
import pandas as pd
from pyacm import NominalACM
from statsmodels.tsa.statespace.mlemodel import MLEModel

import atsmjax as atsm
from atsmjax.models.contract import Chart, Observations
from atsmjax.numerics.compiling import compiled
from benchmarks.spanned import EXACT, MATURITIES
from benchmarks.timing import HEADING, median_time, row


def acm(panel: atsm.YieldPanel) -> None:
    """Both start from 120 monthly maturities, and end with every term premium."""
    model = atsm.ACM().resolve(panel)
    curve = pd.DataFrame(panel.yields @ model.filler.T, panel.dates, range(1, 121))
    dense, returns = atsm.read_yields(100 * curve), [int(m) for m in model.returns]
    ours, premia = median_time(lambda _: atsm.fit("acm", dense).term_premium(), 51)
    with warnings.catch_warnings(action="ignore"):
        theirs, peer = median_time(lambda _: NominalACM(curve, selected_maturities=returns).tp, 11)
    gap = np.abs(100 * premia.to_numpy() - 1e4 * peer.to_numpy()).max()
    row("ACM fit and premia", ours)
    row("The same in pyacm", theirs, f"{theirs / ours:.1f} times ours; they differ by {gap:.0e} bp")


class Peer(MLEModel):
    """A0(3) in statsmodels. The parameters are in the order of our chart."""

    def __init__(self, y: np.ndarray, first_mean: np.ndarray, first_cov: np.ndarray) -> None:
        super().__init__(y, k_states=3, loglikelihood_burn=1)
        self["selection"] = np.eye(3)
        self.initialize_known(first_mean, first_cov)

    def update(self, params: np.ndarray, **options: bool) -> None:
        delta0, roots, mu, phi, lower, error = np.split(params, [1, 4, 7, 16, 22])
        sigma, n = np.zeros((3, 3), params.dtype), np.array(MATURITIES)
        sigma[np.tril_indices(3)] = lower
        b = (1 - roots ** np.arange(121)[:, None]) / (1 - roots)
        convexity = np.cumsum(((b @ sigma) ** 2).sum(1)) / 2
        self["design"] = 12 * b[n] / n[:, None]
        self["obs_intercept"] = 12 * (delta0 - convexity[n - 1] / n)
        self["obs_cov"] = (12 * error) ** 2 * np.eye(len(n))
        self["state_intercept"], self["transition"] = mu, phi.reshape(3, 3)
        self["state_cov"] = sigma @ sigma.T


def kalman(panel: atsm.YieldPanel) -> None:
    fit = atsm.fit("A0(3)", panel, method="kalman")
    model, y, expectations = fit.model, panel.yields, fit.model.expectations(fit.params)
    system = model.inference.system(expectations, expectations.loadings(model.maturities))
    values = fit.params.flat()[Chart.of(fit.params, model.constraints(fit.params)).entry]
    peer = Peer(y, np.asarray(system.first_mean), np.linalg.inv(system.first_precision))
    program = compiled(
        jax.value_and_grad(lambda p, y: model.loglik_terms(p, Observations(y)).sum()), hot=True
    )
    ours, (value, _) = median_time(lambda _: jax.block_until_ready(program(fit.params, y)), 101)
    theirs, (check, _) = median_time(lambda _: (peer.loglike(values), peer.score(values)), 11)
    row("Kalman value and gradient", ours, f"loglik {value:.4f}")
    row("The same in statsmodels", theirs, f"loglik {check:.4f}; {theirs / ours:.1f} times ours")
    row("Kalman search", median_time(lambda s: atsm.fit(model, panel, seed=s), 3)[0])


def bootstrap(panel: atsm.YieldPanel) -> None:
    for method in ("ml", "mcse"):
        fit = atsm.fit("hw", panel.select([1, 12, 36, 60]), exact=EXACT, method=method)
        seconds, found = median_time(lambda seed, fit=fit: fit.bootstrap(1000, seed), 3)
        row(f"1,000 bootstrap refits, {method}", seconds, f"{found.failed} failed")


def main() -> None:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    panel = atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952-01")
    print(HEADING)
    acm(panel)
    kalman(panel)
    bootstrap(panel)


if __name__ == "__main__":
    main()
