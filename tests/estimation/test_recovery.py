"""With added observations, estimates centre on the truth and their standard errors cover it."""

import numpy as np
import pytest

import atsmjax as atsm
from tests.pairings import world

SAMPLES, DATES = 40, 500
PAIRS = (
    *("jsz + macro surveys blocks", "A1(3) + surveys", "U1(4) + surveys", "DS1(2) + surveys"),
    *("regimes + surveys", "A1(3) + noise", "DS1(2) + noise", "stars + noise", "afns + macro"),
    *("shadow + macro", "A1(3) + macro spanned", "A1(3) + hidden"),
)


def truth(case, words):
    """Inside its bounds, stationary, and with a hidden factor large enough to see."""
    model, p, _ = world(case, words)
    if case == "A1(3)":
        p = p.replace(nu=4.0, nu_q=np.maximum(p.nu_q, 2.0), phi_h=0.97)
        p = p.replace(sigma0_g=p.sigma0_g + 2e-4 * np.eye(len(p.mu_g)))
    if "hidden" in words:
        p = p.replace(phi_gm=np.array([[6e-4], [-3e-4]]), phi_m=0.8)
    if case == "afns":
        p = p.replace(sigma_eta=np.maximum(p.sigma_eta, 5e-4))
    x = atsm.evaluate(*world(case, words)).factors()
    return model, p, x.iloc[0] if case == "stars" else x.mean()  # its first trend is a parameter


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::atsmjax.ConvergenceWarning")  # failures are counted
@pytest.mark.parametrize(
    "pair", [pytest.param(one, marks=pytest.mark.xdist_group(f"recovery {one}")) for one in PAIRS]
)
def test_intervals_cover_the_truth(pair):
    model, params, first = truth(*pair.split(" + "))
    study = atsm.monte_carlo(model, params, DATES, SAMPLES, first=first)
    scores = ((study.estimates - study.truth) / study.stderr).dropna(axis=1, thresh=SAMPLES // 2)
    covered = (scores.abs() < 1.96).sum() / scores.count()
    failed = sum(map(len, study.failed.values()))
    print(
        f"{pair}: {failed} failed; {len(covered)} parameters; cover {covered.mean():.3f}; least "
        f"{covered.nsmallest(3).round(2).to_dict()}"
    )
    assert failed <= SAMPLES / 5
    assert len(covered) > 0.85 * len(study.truth)
    # Least squares is biased in persistent dynamics, so a few intervals fall short at any size.
    assert 0.88 < covered.mean() < 0.99
    assert covered.quantile(0.1) > 0.95 - 5 * np.sqrt(0.95 * 0.05 / SAMPLES)
