"""The result of the identification check."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from atsmjax.estimation.identification import Rank

_SHOWN = 12  # parameters in a direction; `directions` has them all


@dataclass(frozen=True, repr=False, eq=False)
class Identification:
    """Whether the information has full rank in the reported parameters.

    Attributes:
        n_params: the free parameters, less any at a bound.
        rank: of their information.
        directions: one row for each way to move them that leaves the likelihood unchanged, to
            first order. The largest entry of a row is 1.
        singular_values: of the scores, with each parameter's scaled to unit length.
    """

    n_params: int
    rank: int
    directions: pd.DataFrame
    singular_values: np.ndarray

    @classmethod
    def of(cls, rank: Rank) -> "Identification":
        rows = [row / row[np.abs(row).argmax()] + 0.0 for row in rank.directions]
        table = pd.DataFrame(rows, columns=rank.labels, dtype=float).rename_axis("direction")
        size = len(rank.labels)
        return cls(size, size - len(rows), table.loc[:, table.any()], rank.singular_values)

    @property
    def identified(self) -> bool:
        return self.rank == self.n_params

    def __repr__(self) -> str:
        verdict = "Locally identified" if self.identified else "NOT identified"
        lines = [f"{verdict}: the information has rank {self.rank} for {self.n_params} parameters."]
        for _, row in self.directions.iterrows():
            moves = ", ".join(f"{label} {size:+.3g}" for label, size in row[row != 0].items())
            if (count := int((row != 0).sum())) > _SHOWN:
                names = dict.fromkeys(label.partition("[")[0] for label in row.index[row != 0])
                moves = f"a joint move of {count} entries of {', '.join(names)}"
            lines.append(
                textwrap.fill(f"* The data cannot see {moves}", 88, subsequent_indent="  ")
            )
        return "\n".join(lines)
