"""Draw the manual's figures of US data: `python -m benchmarks.figures`.

It reads the folder that `ATSMJAX_REFERENCE_DATA` names.
"""

import os
from pathlib import Path

import atsmjax as atsm

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def main() -> None:
    folder = Path(os.environ["ATSMJAX_REFERENCE_DATA"])
    panel = atsm.read_yields(folder / "panels" / "us_gsw_1990_2025.csv")
    surveys = atsm.read_surveys(folder / "surveys" / "spf_mean.csv")
    both = {
        "real": folder / "inflation" / "us_tips.csv",
        "cpi": folder / "inflation" / "us_cpi.csv",
    }
    for name, ax in {
        "premium": atsm.premium(panel, surveys).plot(),
        "inflation": atsm.fit("inflation", panel, surveys=surveys, **both).plot.breakeven(),
    }.items():
        ax.figure.set_size_inches(8, 3.4)
        ax.figure.savefig(FIGURES / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
