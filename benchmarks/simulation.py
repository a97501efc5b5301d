"""Time sampling and Monte Carlo studies: `python -m benchmarks.simulation [study | MODEL ...]`."""

import logging
import resource
import sys
import time

import atsmjax as atsm
from benchmarks import baseline
from benchmarks.spanned import EXACT, MATURITIES
from benchmarks.timing import HEADING, row

SHOWN = ("delta0", "phi_h_q", "phi_g_q", "phi_h[", "nu", "sigma_h", "sigma_g[0,0,0]", "phi_g[0,0]")


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def sample(name: str, panel: atsm.YieldPanel) -> None:
    """The default call, with its search and all compilation."""
    began = time.perf_counter()
    posterior = atsm.sample(name, panel, exact=EXACT)
    seconds, table = time.perf_counter() - began, posterior.estimates()
    note = (
        f"R-hat {table['r_hat'].max():.3f}, {posterior.diverging.mean():.1%} divergent, "
        f"{table['ess'].min():.0f} effective draws: {table['ess'].min() / seconds:.1f} a second"
    )
    row(f"Sampling {name}", seconds, note)


def study(panel: atsm.YieldPanel) -> None:
    fit, peaks = atsm.fit("A1(3)", panel, exact=EXACT), {}
    began = time.perf_counter()
    found = atsm.monte_carlo(
        fit.model, fit.params, 500, 1000, progress=lambda done, _: peaks.update({done: peak()})
    )
    seconds = time.perf_counter() - began

    began = time.perf_counter()
    for i in range(2):
        y = atsm.simulate(fit.model, fit.params, 500, replication=i).yields
        baseline.fit(fit.params.to_dict(), y, MATURITIES, fit.model.measurement.portfolios)
    each = (time.perf_counter() - began) / 2
    note = (
        f"{1000 * each / seconds:.0f} times ours in a study of 1,000, of which "
        f"{found.convergence['converged'].iloc[0]:.1%} converged; our peak was "
        f"{peaks[100]:.0f} MB after 100 and {peaks[1000]:.0f} MB after 1,000"
    )
    row("One A1(3) replication of 500 dates by the baseline, with no standard errors", each, note)

    scores = found.scores().loc["ml"]
    chosen = scores[scores.index.str.startswith(SHOWN)].to_string(float_format="{:.3g}".format)
    print(chosen, scores["coverage"].describe(), sep="\n", file=sys.stderr)


def main() -> None:
    logging.getLogger("atsmjax").setLevel(logging.ERROR)
    panel = atsm.example("mcculloch-kwon", maturities=MATURITIES, start="1952-01")
    print(HEADING)
    for name in sys.argv[1:] or ["study", "A0(3)", "U1(4)"]:
        study(panel) if name == "study" else sample(name, panel)


if __name__ == "__main__":
    main()
