"""The revision of a term premium between two vintages, by its cause."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from atsmjax.data.history import History, Stretch
from atsmjax.data.maturities import abbreviated, list_maturities, locate, maturity_label
from atsmjax.data.panel import Column, YieldPanel, as_dates, values_of, with_columns, with_series
from atsmjax.data.steps import Days
from atsmjax.data.surveys import with_belief_of
from atsmjax.data.variables import Target
from atsmjax.data.window import iso
from atsmjax.errors import DataError, quietly
from atsmjax.models.contract import Months
from atsmjax.results.core import Core, Update
from atsmjax.results.render.text import Summarised, Summary, formatted, rounded
from atsmjax.results.suite.pool import Pool
from atsmjax.results.tables import rates

CAUSES = ("data", "parameters", "weights")


class Model(NamedTuple):
    fit: Core
    weight: Float[np.ndarray, " dates"]
    premium: Float[np.ndarray, "dates maturities"]  # in percent


class Vintage(NamedTuple):
    panel: YieldPanel
    models: dict[str, Model]
    definition: str | None  # of the premium

    @classmethod
    def of_fit(cls, fit: Core) -> Self:
        days = (panel := fit.history.dates).days
        premium = rates.term_premium(whole := fit.on(days)).to_numpy()
        return cls(panel, {"": Model(whole, np.ones(len(days)), premium)}, None)

    @classmethod
    def of_suite(cls, pool: Pool) -> Self:
        models = {
            name: Model(one.fit, shares, 100 * (one.yields - one.expected))
            for (name, one), shares in zip(pool.members.items(), pool.shares, strict=True)
        }
        return cls(pool.panel, models, "expectations")

    def at(self, days: Days, months: Months) -> dict[str, Model]:
        rows, columns = (
            np.searchsorted(self.panel.days, days),
            locate(months, self.panel.maturities),
        )
        return {
            name: Model(fit, weight[rows], premium[rows][:, columns])
            for name, (fit, weight, premium) in self.models.items()
        }


def _with_data_of(old: Core, new: list[Core], given: YieldPanel, days: Days) -> Core:
    """The old estimates on a new model's history. Surveys that this lacks are those `given`."""
    usable = [one for one in new if set(old.maturities) <= set(one.maturities)]
    if not usable or usable[0].sample.frequency != old.sample.frequency:
        raise DataError(
            f"The old {old.model.name} needs {old.sample.frequency} yields at "
            f"{list_maturities(old.maturities)} months, which the new vintage was not fitted to. "
            "Estimate both on the same maturities and frequency."
        )
    wanted = old.sample.variables
    history = max(usable, key=lambda one: len(set(wanted) & set(one.sample.variables))).history

    def survey(target: Target, days: Days) -> Column:
        if target not in given.variables:
            return Column(np.full(len(days), np.nan))
        return Column(pd.Series(values_of(given, target), given.days).reindex(days).to_numpy())

    def seen(panel: YieldPanel) -> YieldPanel:
        lacking = [one for one in wanted if isinstance(one, Target) and one not in panel.variables]
        known = [one for one in lacking if one.is_news or one in given.variables]
        panel = with_columns(panel, {one: survey(one, panel.days) for one in known})
        return with_series(with_belief_of(panel, old.history.dates), wanted).select(old.maturities)

    stretches = (
        Stretch(seen(one.dates), one.base, one.fraction, seen(one.steps), one.skipped)
        for one in history.stretches
    )
    history = History(history.pace, tuple(stretches))
    panel = history.on(days, old.panel.frequency)
    return replace(old, panel=panel, update=Update(old.sample, history))


def _same_estimates(old: Core, new: Core) -> bool:
    same = old.model.name == new.model.name and old.sample.variables == new.sample.variables
    return same and np.array_equal(old.params.flat(), new.params.flat())


def _by_cause(old: Vintage, new: Vintage, then: Days, now: Days, months: Months) -> np.ndarray:
    """(old, new, revision and the causes, pairs of dates, maturities). `now` is ascending."""
    before, after = old.at(then, months), new.at(now, months)

    def mean(models: dict[str, Model], premia: dict[str, np.ndarray]) -> np.ndarray:
        weights = {name: one.weight[:, None] for name, one in models.items()}
        return np.sum([w * np.where(w > 0, premia[name], 0) for name, w in weights.items()], 0)

    updated, refitted = {}, {}
    for name, one in before.items():
        later = after.get(name)
        if later and _same_estimates(one.fit, later.fit) and np.isfinite(later.premium).all():
            updated[name] = later.premium
        else:
            others = [model.fit for model in ([later] if later else []) + list(after.values())]
            days, rows = np.unique(now, return_inverse=True)
            with quietly():
                fit = _with_data_of(one.fit, others, new.panel, days)
                updated[name] = rates.term_premium(fit, months, old.definition).to_numpy()[rows]
        kept = updated[name] if later is None else later.premium
        refitted[name] = np.where(np.isnan(kept), updated[name], kept)
    first, last = (mean(one, {k: m.premium for k, m in one.items()}) for one in (before, after))
    stages = np.array([first, mean(before, updated), mean(before, refitted), last])
    return np.array([first, last, 100 * (last - first), *(100 * np.diff(stages, axis=0))])


@dataclass(frozen=True, repr=False, eq=False)
class Revisions(Summarised):
    """The `old` and `new` term premium in percent, and their difference in basis points.

    That `revision` is the sum of the parts that are due to `data`, `parameters` and `weights`.

    Attributes:
        by_date: on each date that the two vintages share, by date and maturity.
        headline: from the old vintage's last date to the new one's, by maturity. Its `data` holds
            the market's move between the two.
    """

    by_date: pd.DataFrame
    headline: pd.DataFrame
    _last: tuple[int, int]  # the day of each vintage

    def summary(self) -> Summary:
        """The revision of the headline, and the size of those on the shared dates."""
        shown = rounded(self.headline, ["revision", *CAUSES], 1)
        patterns = dict.fromkeys(shown.columns, "z.1f") | {"old": "z.2f", "new": "z.2f"}
        tables = {"The headline": formatted(shown, **patterns).rename(index=abbreviated)}
        dates = self.by_date.index.unique("date")
        if len(dates):
            sizes = (self.by_date.iloc[:, 2:] ** 2).groupby("maturity").mean() ** 0.5
            sizes["largest"] = self.by_date["revision"].abs().groupby("maturity").max()
            text = sizes.map("{:.1f}".format).rename(index=abbreviated)
            tables["On the shared dates, as root mean squares"] = text
        facts = {
            "Last dates": f"{iso(self._last[0])} and {iso(self._last[1])}",
            "Shared dates": f"{len(dates)}",
            "Unit": "old and new in percent, and the others in basis points",
        }
        return Summary("Revisions to the term premium", facts, tables, ())


def compare_vintages(old: Vintage, new: Vintage) -> Revisions:
    if not (months := tuple(m for m in old.panel.maturities if m in new.panel.maturities)):
        raise DataError("The two vintages share no maturity. Estimate both on the same ones.")
    shared = np.intersect1d(old.panel.days, new.panel.days)
    then, now = (np.append(shared, one.panel.days[-1]) for one in (old, new))
    values, names = _by_cause(old, new, then, now, months), ["old", "new", "revision", *CAUSES]
    labels = pd.Index(list(map(maturity_label, months)), name="maturity")
    index = pd.MultiIndex.from_product([as_dates(shared), labels])
    by_date = pd.DataFrame(values[:, :-1].reshape(len(names), -1).T, index, names)
    return Revisions(by_date, pd.DataFrame(values[:, -1].T, labels, names), (then[-1], now[-1]))
