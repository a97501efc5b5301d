"""The checks on a model's results, made on each new date with only what was known by then."""

import numpy as np
from jaxtyping import Float

from atsmjax.analysis import evidence
from atsmjax.analysis.evidence import Plausible, root_mean_square
from atsmjax.data.coverage import filled
from atsmjax.data.panel import YieldPanel
from atsmjax.results.checks.reliability import pricing_limits

Table = Float[np.ndarray, "dates maturities"]

_COMPONENTS = 3


class Limits:
    """For the dates of a panel, which has the maturities of the sample."""

    def __init__(self, sample: YieldPanel, panel: YieldPanel) -> None:
        self.months, self.yields = panel.maturities, panel.yields
        whole = filled(sample.yields, self.months)
        self._mean = whole.mean(0)
        self._axes = np.linalg.eigh(np.cov(whole.T))[1][:, -_COMPONENTS:]
        left = evidence.component_errors(sample.yields, self.months, _COMPONENTS)
        self._usual, first = root_mean_square(left), Plausible.of(sample.yields)
        self._lowest = np.fmin(np.fmin.accumulate(np.fmin.reduce(self.yields, 1)), first.lowest)
        self._highest = np.fmax(np.fmax.accumulate(np.fmax.reduce(self.yields, 1)), first.highest)

    def _pricing(self, row: int) -> Float[np.ndarray, " maturities"]:
        """A curve of an unusual shape may be priced less well."""
        seen, centred = ~np.isnan(self.yields[row]), self.yields[row] - self._mean
        scores = np.linalg.lstsq(self._axes[seen], centred[seen])[0]
        usual = np.fmax(self._usual, np.abs(centred - self._axes @ scores))
        return pricing_limits(usual, np.array(self.months), np.zeros(len(seen), bool))

    def faults(self, row: int, fitted: Table, expected: Table, variance: Table) -> list[str]:
        """On one date, for tables that have a row for each model. Those that pass have no text."""
        data, errors = Plausible(self._lowest[row], self._highest[row]), self.yields[row] - fitted
        premium = fitted - expected
        tests = {
            "yield is missed by {:.2f} points": (errors, np.abs(errors) / self._pricing(row)),
            "term premium is {:.2f}%": (premium, np.abs(premium) / data.premium(self.months)),
            "average expected short rate is {:.2f}%": (
                expected,
                data.beyond(expected) / data.margin,
            ),
        }
        finite = np.isfinite(premium + variance).all(1)
        findings = ["" if one else "its results cannot be computed" for one in finite]
        for words, (values, ratios) in tests.items():
            for model in np.flatnonzero((ratios > 1).any(1)):
                column = np.nanargmax(ratios[model])
                said = words.format(100 * values[model, column])
                findings[model] = findings[model] or f"the {self.months[column]:g}-month {said}"
        return findings
