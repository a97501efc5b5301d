"""The Monte Carlo design of Aït-Sahalia and Kimmel (2010), Tables 3 to 6.

    python -m benchmarks.diffusion_study [--replications 200] [--models 0,1,2,3]

Each sample has 501 weekly dates of the short rate and the 2 to 10 year yields, the last three with
errors of 1%. For each density it prints the root mean square gap to exact maximum likelihood, as a
percentage of that estimator's own root mean square error, in the paper's parameters.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import atsmjax as atsm

MONTHS = (0.001, 24.0, 48.0, 72.0, 96.0, 120.0)  # the first stands for the short rate
DESIGNS = {  # by M: δ0, δ, a, b and λ
    0: (
        -0.05,
        [0.01, 0.02, 0.01],
        [0, 0, 0],
        [[-0.5, 0, 0], [1.5, -1.5, 0], [0.1, -0.2, -0.05]],
        [-0.05, -0.5, -0.1],
    ),
    1: (
        0.0,
        [0.02, 0.04, 0.06],
        [0.945, 0, 0],
        [[-0.5, 0, 0], [0, -0.04, 0], [0, 1.1, -2]],
        [-0.1, -0.25, -0.35],
    ),
    2: (0.02, [0.0025, 0.01, 0.05], [1, 3, 0], np.diag([-0.1, -0.75, -5]), [0.005, -0.05, -0.1]),
    3: (0.01, [0.0025, 0.0035, 0.01], [1, 50.5, 3], np.diag([-0.1, -5, -1]), [0.02, -0.2, -0.1]),
}


def design(m: int) -> tuple:
    delta0, delta, a, b, prices = map(np.array, DESIGNS[m])
    blank = atsm.YieldPanel(np.zeros((3, 6)), 7 * np.arange(3), MONTHS, "weekly")
    options = {"exact": MONTHS[:3], "errors": "diagonal", "dynamics": "independent"}
    model = atsm.Canonical(3, m, risk="complete", **options).resolve(blank)
    vol = np.arange(3) < m
    truth = model.template().replace(
        delta0=delta0,
        delta=delta,
        a=a,
        b=b,
        a_q=a - prices * ~vol,
        b_q=b - np.diag(prices * vol),
        sigma_eta=0.01 * np.eye(3),
    )
    return model, model.normalise(truth)


def as_in_the_paper(table: pd.DataFrame, m: int) -> pd.DataFrame:
    """δ0 and each a are rescaled, since they are hardly identified near a unit root or δ = 0."""
    table = table.copy()
    diagonal = table[[f"b[{i},{i}]" for i in range(3)]]
    table["delta0"] /= (1 / diagonal).sum(axis=1)
    for i in range(3):
        if i < m:
            table[f"a[{i}]"] *= table[f"delta[{i}]"]
            table[f"lambda[{i}]"] = table[f"b[{i},{i}]"] - table.pop(f"b_q[{i},{i}]")
        else:
            table[f"lambda[{i}]"] = -table.pop(f"a_q[{i}]")
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--models", default="0,1,2,3")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", atsm.ConvergenceWarning)
    for m in map(int, arguments.models.split(",")):
        model, truth = design(m)
        methods = ["exact", "expansion", "euler", *["qml"] * bool(m)]
        wall, cpu = time.perf_counter(), time.process_time()
        study = atsm.monte_carlo(model, truth, 501, arguments.replications, methods=methods)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        found = as_in_the_paper(study.estimates, m)
        kept = found.drop(sorted(set().union(*study.failed.values())), level="replication")
        errors = kept.loc["exact"] - as_in_the_paper(study.truth.to_frame().T, m).iloc[0]
        sampling = np.sqrt((errors**2).mean())
        gaps = {k: np.sqrt(((kept.loc[k] - kept.loc["exact"]) ** 2).mean()) for k in methods[1:]}
        table = 100 * pd.DataFrame(gaps).div(sampling, axis=0)
        table.loc["median"], table.loc["largest"] = table.median(), table.max()
        failed = {method: len(rows) for method, rows in study.failed.items()}
        print(f"\n{model.name}: {wall:.0f} s, {cpu:.0f} s of CPU; not converged {failed}")
        print(table.assign(rmse=sampling).to_string(float_format="{:.3g}".format), flush=True)


if __name__ == "__main__":
    main()
