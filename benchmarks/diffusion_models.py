"""Fit the nine canonical diffusions to the McCulloch–Kwon panel, and test them against each other.

    python -m benchmarks.diffusion_models

Each is fitted on its default density, with completely affine and with extended prices of risk.
"""

import logging

import atsmjax as atsm
from atsmjax.models.contract import Observations


def main() -> None:
    logging.disable(logging.WARNING)
    panel = atsm.example("mcculloch-kwon", maturities=[1, 3, 6, 12, 36, 60, 120], start="1952-01")
    print(
        "| model | complete | extended | parameters | ratio | df | p | remark |\n"
        + "|---" * 8
        + "|"
    )
    rivals = []
    for n in (1, 2, 3):
        fits = []
        for m in range(n + 1):
            small, large = (
                atsm.fit(f"DS{m}({n})", panel, risk=risk) for risk in ("complete", "extended")
            )
            assert small.converged and large.converged
            test = atsm.compare([small, large], nested=True).tests.iloc[0]
            doubts = [
                f"{fit.model.risk}: {text}"
                for fit in (small, large)
                for text in fit.model.cautions(fit.params, Observations(panel.yields))
            ]
            print(
                f"| {large.model.name} | {small.loglik:.2f} | {large.loglik:.2f} "
                f"| {large.n_params} | {test.statistic:.2f} | {test.df:.0f} | {test.p_value:.3f} "
                f"| {' '.join(doubts)} |",
                flush=True,
            )
            fits.append(large)
        rivals += atsm.compare(fits).tests.itertuples()
    print("\n| first | second | test | statistic | p | favours |\n" + "|---" * 6 + "|")
    for t in rivals:
        print(
            f"| {t.first} | {t.second} | {t.test} | {t.statistic:.2f} | {t.p_value:.3f} "
            f"| {t.favours} |"
        )


if __name__ == "__main__":
    main()
