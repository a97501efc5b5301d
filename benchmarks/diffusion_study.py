"""The Monte Carlo design of Aït-Sahalia and Kimmel (2010), Tables 3 to 6.

    python -m benchmarks.diffusion_study [--replications 1000] [--models 0,1,2,3] [--resume DIR]

Each sample has 501 weekly dates of the short rate and the 2 to 10 year yields, the last three with
errors of 1%. In the paper's parameters, it prints the bias and standard deviation of exact maximum
likelihood. For each approximate density it prints the standard deviation of the gap to that
estimator, as a percentage of that estimator's own. The published values are beside them, with how
many Monte Carlo errors the two lie apart.
"""

import argparse
import time
import warnings
from pathlib import Path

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
# For each of the paper's factors, ours. We put the slowest first.
ORDERS = {0: (1, 2, 0), 1: (0, 1, 2), 2: (0, 1, 2), 3: (0, 2, 1)}
KEPT = {0: 1000, 1: 1000, 2: 993, 3: 918}  # of the paper's samples
# By M: the exact estimator's bias and standard deviation; the expansion's percentage; and the
# multiples of that for Euler and QML. Our Gaussian factors are rotations of those of table 3, so
# its other parameters have no counterparts.
PUBLISHED = {
    0: {
        "d0": (-0.00034, 0.0036, 0.01, 198.17, np.nan),
        "sigma1": (-1.6e-05, 0.00033, 0.02, 34.24, np.nan),
        "sigma2": (-6.7e-06, 0.00032, 0.01, 44.85, np.nan),
        "sigma3": (-3.9e-05, 0.00032, 0.02, 47.59, np.nan),
    },
    1: {
        "a1": (0.00069, 0.0042, 4.0, 5.76, 5.44),
        "b11": (-0.14, 0.33, 2.41, 4.0, 4.07),
        "b22": (4.6e-05, 0.0016, 1.76, 15.08, 15.35),
        "b32": (-0.0028, 0.11, 1.33, 6.59, 7.47),
        "b33": (-0.006, 0.031, 2.11, 12.84, 12.89),
        "d0": (0.059, 0.021, 3.59, 3.69, 3.98),
        "d1": (0.00047, 0.0023, 4.52, 7.32, 7.21),
        "d2": (-6.8e-05, 0.003, 1.77, 5.62, 5.42),
        "d3": (-0.00025, 0.0021, 0.84, 19.01, 13.24),
        "lambda1": (-0.11, 0.3, 2.47, 3.26, 3.29),
        "lambda2": (0.88, 0.32, 3.45, 3.79, 3.99),
        "lambda3": (0.92, 0.33, 0.72, 12.84, 11.22),
        "sigma1": (4.8e-06, 0.00032, 0.07, 88.08, 90.13),
        "sigma2": (-1.5e-05, 0.00033, 0.09, 76.89, 52.77),
        "sigma3": (-8.8e-06, 0.00032, 0.09, 58.84, 70.59),
    },
    2: {
        "a1": (0.018, 0.05, 0.04, 943.4, 884.09),
        "a2": (0.035, 0.081, 0.16, 214.35, 230.79),
        "b11": (0.067, 0.038, 0.09, 156.01, 139.22),
        "b22": (0.06, 0.17, 0.16, 47.13, 44.12),
        "b33": (-0.2, 0.52, 0.61, 19.88, 12.68),
        "d0": (-0.0092, 0.039, 0.04, 965.82, 917.43),
        "d1": (-0.00049, 0.00084, 0.1, 146.54, 140.87),
        "d2": (0.00016, 0.0029, 0.08, 263.29, 265.3),
        "d3": (-0.0004, 0.0019, 0.2, 48.38, 22.95),
        "lambda1": (0.074, 0.036, 0.09, 151.78, 130.36),
        "lambda2": (0.11, 0.12, 0.05, 121.83, 117.19),
        "lambda3": (6.25, 0.7, 0.5, 18.09, 13.64),
        "sigma1": (-1e-05, 0.00032, 0.0, 43.79, 37.47),
        "sigma2": (-1.4e-05, 0.00032, 0.01, 53.36, 44.2),
        "sigma3": (-9.8e-06, 0.00032, 0.01, 59.9, 51.01),
    },
    3: {
        "a1": (0.102, 0.097, 0.91, 19.32, 8.28),
        "a2": (0.52, 0.92, 3.09, 16.42, 15.42),
        "a3": (2.7, 1.3, 2.32, 10.35, 6.11),
        "b11": (0.091, 0.019, 0.6, 22.89, 10.43),
        "b22": (-0.44, 1.3, 0.76, 13.63, 3.8),
        "b33": (0.38, 0.18, 0.77, 14.39, 8.69),
        "d0": (-0.023, 0.058, 0.56, 51.51, 14.11),
        "d1": (-0.00062, 0.00033, 0.79, 15.1, 7.18),
        "d2": (0.00089, 0.003, 1.14, 33.53, 36.21),
        "d3": (-0.0067, 0.0021, 0.83, 13.52, 8.2),
        "lambda1": (0.093, 0.018, 0.59, 22.81, 10.33),
        "lambda2": (0.47, 0.76, 0.74, 37.37, 39.48),
        "lambda3": (0.38, 0.18, 0.77, 14.4, 8.67),
        "sigma1": (-1.3e-05, 0.00032, 0.15, 2.38, 1.1),
        "sigma2": (-1.7e-05, 0.00031, 0.09, 3.7, 1.87),
        "sigma3": (-4.5e-06, 0.00032, 0.07, 2.87, 2.95),
    },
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
    own = {}
    for place, i in enumerate(ORDERS[m], 1):
        own[f"b{place}{place}"], own[f"d{place}"] = table[f"b[{i},{i}]"], table[f"delta[{i}]"]
        own[f"sigma{place}"] = table[f"sigma_eta[{place - 1},{place - 1}]"]
        if i < m:
            own[f"a{place}"] = table[f"a[{i}]"] * table[f"delta[{i}]"]
            own[f"lambda{place}"] = table[f"b[{i},{i}]"] - table[f"b_q[{i},{i}]"]
        else:
            own[f"lambda{place}"] = -table[f"a_q[{i}]"]
    own["d0"] = table["delta0"] / sum(1 / own[f"b{i}{i}"] for i in (1, 2, 3))
    return pd.DataFrame(own | ({"b32": table["b[2,1]"]} if m == 1 else {}))


def run(
    m: int, replications: int, methods: list[str], checkpoint: Path | None = None
) -> atsm.Study:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", atsm.ConvergenceWarning)  # `failed` counts them
        return atsm.monte_carlo(
            *design(m), 501, replications, methods=methods, checkpoint=checkpoint
        )


def errors(study: atsm.Study, m: int) -> pd.DataFrame:
    """By method and sample, without the samples on which any method failed."""
    kept = study.estimates.drop(sorted(set().union(*study.failed.values())), level="replication")
    return as_in_the_paper(kept, m) - as_in_the_paper(study.truth.to_frame().T, m).iloc[0]


def scores(missed: pd.DataFrame) -> pd.DataFrame:
    exact, methods = missed.loc["exact"], missed.index.unique("method").drop("exact")
    gaps = {method: 100 * (missed.loc[method] - exact).std() / exact.std() for method in methods}
    return pd.DataFrame({"bias": exact.mean(), "sd": exact.std()} | gaps)


def published(m: int) -> pd.DataFrame:
    """As `scores`. The paper gives the last two columns as multiples of the expansion's."""
    table = pd.DataFrame(PUBLISHED[m], ["bias", "sd", "expansion", "euler", "qml"]).T
    table[["euler", "qml"]] = table[["euler", "qml"]].mul(table["expansion"], axis=0)
    table.loc[table["expansion"] == 0, ["expansion", "euler", "qml"]] = np.nan  # lost in rounding
    return table.dropna(axis=1, how="all")


def distances(missed: pd.DataFrame, m: int) -> pd.DataFrame:
    """Of `scores` from the published ones, beyond their rounding, in Monte Carlo errors of both."""
    theirs, exact = published(m), missed.loc["exact"]
    ours, share = scores(missed).loc[theirs.index], 1 / len(exact) + 1 / KEPT[m]

    def of_log_sd(values: pd.DataFrame) -> pd.Series:
        return np.sqrt((values.kurt().clip(lower=0) + 2) / 4 * share)

    spread = np.sqrt(ours["sd"] ** 2 / len(exact) + theirs["sd"] ** 2 / KEPT[m])
    rounding = 0.05 * 10 ** np.floor(np.log10(theirs[["bias", "sd"]].abs()))  # two digits
    gaps = {"bias": (abs(ours["bias"] - theirs["bias"]) - rounding["bias"]) / spread}
    ratios = abs(np.log(ours.drop(columns="bias") / theirs.drop(columns="bias")))
    gaps["sd"] = (ratios["sd"] - rounding["sd"] / theirs["sd"]) / of_log_sd(exact)
    for method in theirs.columns[2:]:
        error = np.hypot(of_log_sd(exact), of_log_sd(missed.loc[method] - exact))
        gaps[method] = (ratios[method] - 0.005 / theirs["expansion"]) / error  # two decimals
    return pd.DataFrame(gaps).loc[theirs.index].clip(lower=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--models", default="0,1,2,3")
    parser.add_argument("--resume", type=Path, help="a folder for checkpoints")
    arguments = parser.parse_args()
    for m in map(int, arguments.models.split(",")):
        methods = ["exact", "expansion", "euler", *["qml"] * bool(m)]
        wall, cpu = time.perf_counter(), time.process_time()
        checkpoint = arguments.resume and arguments.resume / f"DS{m}.npz"
        study = run(m, arguments.replications, methods, checkpoint)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        missed = errors(study, m)
        parts = {"published": published(m), "here": scores(missed), "apart": distances(missed, m)}
        table = pd.concat(parts, axis=1)
        shares = table[["published", "here"]].drop(columns=["bias", "sd"], level=1)
        table.loc["median"], table.loc["largest"] = shares.median(), shares.max()
        failed = {method: len(rows) for method, rows in study.failed.items()}
        print(f"\n{study.name}: {wall:.0f} s, {cpu:.0f} s of CPU; not converged {failed}")
        print(f"{len(missed.loc['exact'])} samples kept")
        print(table.to_string(float_format="{:.3g}".format, na_rep=""), flush=True)


if __name__ == "__main__":
    main()
