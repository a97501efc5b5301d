"""The members' weights, and the one estimate and variance that they give."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from atsmjax.analysis.evidence import TEN_YEARS
from atsmjax.data.extras import Extras
from atsmjax.data.panel import YieldPanel, followed_by, take, variables_of, with_series
from atsmjax.data.read import read_yields
from atsmjax.data.surveys import with_anchors, with_belief_of
from atsmjax.data.variables import Target
from atsmjax.errors import DataError, InputError, quietly
from atsmjax.numerics.module import changed
from atsmjax.results import updating
from atsmjax.results.checks.reliability import Check
from atsmjax.results.suite import members as estimating
from atsmjax.results.suite.members import ANCHORED, Member, Recipe

_FEWEST = 3  # members, for their disagreement to say anything of model uncertainty


def weigh(members: Mapping[str, Member], months: tuple[float, ...]) -> dict[str, float]:
    """Before they are scaled to sum to one. They are equal among the anchored, and among the rest.

    One member's variance is no guide to its weight: that which assumes the most has the least.
    """
    column = np.abs(np.subtract(months, TEN_YEARS)).argmin()
    totals = {False: 0.0, True: 0.0}
    for name, one in members.items():
        totals[name.endswith(ANCHORED)] += float(one.variance[:, column].mean())
    return {name: 1 / totals[name.endswith(ANCHORED)] for name in members}


def _sorted_out(by_name: Mapping[str, Member | str]) -> tuple[dict[str, Member], dict[str, str]]:
    """The members to use, and the faults of the others. If all have one, all are used."""
    faults = {name: one if isinstance(one, str) else one.fault for name, one in by_name.items()}
    fitted = {
        name: one
        for name, one in by_name.items()
        if isinstance(one, Member) and np.isfinite(one[2:]).all()
    }
    if not fitted:
        raise DataError(
            f"No model of the suite can be used on these yields. {next(iter(faults.values()))}"
        )
    used = {name: one for name, one in fitted.items() if not faults[name]} or fitted
    return used, {name: fault for name, fault in faults.items() if name not in used}


@dataclass(frozen=True, repr=False, eq=False)
class Pool:
    """What is behind a `Premium`."""

    sample: YieldPanel  # estimated from, with every maturity and any anchors
    recipe: Recipe
    panel: YieldPanel  # the dates of the tables, and the yields and anchors on them
    members: dict[str, Member]
    left_out: dict[str, str]
    strengths: dict[str, float]  # the weights, before they are scaled

    @classmethod
    def estimated(
        cls, sample: YieldPanel, recipe: Recipe, progress: Callable[[int, int], None] | None = None
    ) -> Self:
        used, left_out = _sorted_out(estimating.estimate(sample, recipe, progress))
        panel, strengths = sample.select(recipe.maturities), weigh(used, recipe.maturities)
        return cls(sample, recipe, panel, used, left_out, strengths)

    @cached_property
    def weights(self) -> np.ndarray:
        return (
            strengths := np.array([self.strengths[name] for name in self.members])
        ) / strengths.sum()

    def mean(self, value: Callable[[Member], np.ndarray]) -> np.ndarray:
        return np.tensordot(self.weights, [value(one) for one in self.members.values()], 1)

    @cached_property
    def premium(self) -> np.ndarray:
        return self.mean(lambda one: one.yields - one.expected)

    @cached_property
    def variance(self) -> np.ndarray:
        """That of a mixture: the members' own, and that of their distances from the estimate."""
        return self.mean(lambda one: one.variance + (one.yields - one.expected - self.premium) ** 2)

    def _checks(self) -> Iterator[Check]:
        faults = [f"{name}: {one.fault}" for name, one in self.members.items() if one.fault]
        count, tried = len(self.members) - len(faults), len(self.members) + len(self.left_out)
        finding = " ".join([f"{count} of the {tried} models pass their checks.", *faults[:1]])
        remedy = "Check the yields and their units, or use a longer sample."
        yield Check(
            "members", count >= _FEWEST, count, _FEWEST, finding, remedy * (count < _FEWEST)
        )
        if self.sample.variables:
            count = sum(name.endswith(ANCHORED) for name in self.members)
            finding = f"{count} of the models used {'is' if count == 1 else 'are'} anchored."
            remedy = "The estimate ignores the surveys or belief. Check them, or leave them out."
            yield Check("anchor", count >= 1, count, 1, finding, remedy * (count < 1))

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        return tuple(self._checks())

    @property
    def device(self) -> str | None:
        used = {one.fit.estimate.device for one in self.members.values()}
        return next((name for name in ("gpu", "cpu") if name in used), None)

    @property
    def reliable(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def needed(self) -> list[float]:
        """The maturities that any member observes."""
        return sorted({m for one in self.members.values() for m in one.fit.maturities})

    def updated(self, source: Any, surveys: Any, long_run: Any) -> Self:
        """Earlier dates keep their values, unless a member fails on the new ones."""
        new = updating.check_new_yields(read_yields(source, maturities=self.needed), self.sample)
        calendar = updating.calendar_of(next(iter(self.members.values())).fit)
        anchors = Extras(surveys=surveys, long_run=long_run)
        new = with_anchors(new, anchors, calendar, variables_of(self.sample, Target))
        new = with_belief_of(new, self.panel)
        new, months = with_series(new, self.sample.variables), self.recipe.maturities
        kept, by_name = self.panel.days < new.days[0], dict[str, Member | str](self.left_out)
        for name, old in self.members.items():
            try:
                with quietly():
                    one = Member.of(updating.apply_to(old.fit, new), old.errors, months)
            except InputError as error:
                by_name[name] = str(error)
                continue
            pairs = zip(old[2:], one[2:], strict=True)
            by_name[name] = Member(
                one.fit, one.errors, *(np.vstack([a[kept], b]) for a, b in pairs)
            )
        used, left_out = _sorted_out(by_name)
        panel = changed(
            followed_by(take(self.panel, kept), new.select(months)), frequency=new.frequency
        )
        return replace(self, panel=panel, members=used, left_out=left_out)
