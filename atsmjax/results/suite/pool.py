"""The members' weights, and the one estimate and variance that they give."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from atsmjax.analysis.evidence import TEN_YEARS
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError
from atsmjax.results.checks.reliability import Check
from atsmjax.results.core import Core
from atsmjax.results.provenance import Record
from atsmjax.results.suite import members as estimating
from atsmjax.results.suite.members import ANCHORED, Member, Recipe

_FEWEST = 3  # members, for their disagreement to say anything of model uncertainty
# Times the least of its kind, at most, that a member's variance counts for. On a ridge of the
# likelihood it can be any size, and would take the weight from the sound members beside it.
_WIDEST = 100


def weigh(members: Mapping[str, Member], months: tuple[float, ...]) -> dict[str, float]:
    """Before they are scaled to sum to one. They are equal among the anchored, and among the rest.

    One member's variance is no guide to its weight: that which assumes the most has the least.
    """
    column = np.abs(np.subtract(months, TEN_YEARS)).argmin()
    by_kind: dict[bool, list[float]] = {}
    for name, one in members.items():
        by_kind.setdefault(name.endswith(ANCHORED), []).append(one.variance[:, column].mean())
    totals = {kind: np.minimum(own, _WIDEST * min(own)).sum() for kind, own in by_kind.items()}
    return {name: float(1 / totals[name.endswith(ANCHORED)]) for name in members}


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


class Heading(NamedTuple):
    """What a briefing is told of itself."""

    title: str | None = None
    maturity: str | float | None = None
    market: str | None = None
    source: str | None = None

    def overruled_by(self, other: "Heading") -> "Heading":
        return Heading(*(own if new is None else new for own, new in zip(self, other, strict=True)))  # type: ignore[arg-type]


@dataclass(frozen=True, repr=False, eq=False)
class Pool:
    """What is behind a `Premium`."""

    sample: YieldPanel  # estimated from, with every maturity and any anchors
    recipe: Recipe
    panel: YieldPanel  # the dates of the tables, and the yields and anchors on them
    members: dict[str, Member]
    left_out: dict[str, str]
    strengths: dict[str, float]  # the weights, before they are scaled
    known_faults: dict[str, str] | None = None  # `faults`, if they have been found
    doubt: str = ""  # about the dates of the last update
    provenance: tuple[Record, ...] = ()
    heading: Heading = field(default_factory=Heading)  # the command keeps it for later updates

    @classmethod
    def estimated(
        cls, sample: YieldPanel, recipe: Recipe, progress: Callable[[int, int], None] | None = None
    ) -> Self:
        used, left_out = _sorted_out(estimating.estimate(sample, recipe, progress))
        panel, strengths = sample.select(recipe.maturities), weigh(used, recipe.maturities)
        return cls(sample, recipe, panel, used, left_out, strengths)

    @cached_property
    def faults(self) -> dict[str, str]:
        """Of the members as estimated, which have any only if all do."""
        if self.known_faults is not None:
            return self.known_faults
        return {name: one.fault for name, one in self.members.items() if one.fault}

    @cached_property
    def shares(self) -> Float[np.ndarray, "members dates"]:
        """A member has no weight on a date where its tables are blank."""
        strengths = np.array(
            [
                self.strengths[name] * ~np.isnan(one.yields[:, 0])
                for name, one in self.members.items()
            ]
        )
        return strengths / strengths.sum(0)

    def weights(self, row: int = -1) -> dict[str, float]:
        """Of the members that count on one date."""
        shares = zip(self.members, self.shares[:, row].tolist(), strict=True)
        return {name: share for name, share in shares if share}

    @cached_property
    def current(self) -> dict[str, Member]:
        """The members that count on the last date."""
        return {name: self.members[name] for name in self.weights()}

    @cached_property
    def fits(self) -> dict[str, Core]:
        return {
            name: replace(one.fit, provenance=self.provenance) for name, one in self.current.items()
        }

    def mean(self, value: Callable[[Member], np.ndarray]) -> Float[np.ndarray, "dates maturities"]:
        """Of tables on the panel's dates."""
        shares, values = self.shares[..., None], [value(one) for one in self.members.values()]
        return (shares * np.where(shares > 0, values, 0)).sum(0)

    def average(self, value: Callable[[Member], np.ndarray], row: int = -1) -> np.ndarray:
        """With the weights of one date."""
        weights = self.weights(row)
        return np.tensordot(list(weights.values()), [value(self.members[n]) for n in weights], 1)

    @cached_property
    def premium(self) -> np.ndarray:
        return self.mean(lambda one: one.yields - one.expected)

    @cached_property
    def variance(self) -> np.ndarray:
        """That of a mixture: the members' own, and that of their distances from the estimate."""
        return self.mean(lambda one: one.variance + (one.yields - one.expected - self.premium) ** 2)

    def _checks(self) -> Iterator[Check]:
        faults = [f"{name}: {self.faults[name]}" for name in self.current if name in self.faults]
        count, tried = len(self.current) - len(faults), len(self.members.keys() | self.left_out)
        finding = " ".join([f"{count} of the {tried} models pass their checks.", *faults[:1]])
        remedy = "Check the yields and their units, or use a longer sample."
        yield Check(
            "members", count >= _FEWEST, count, _FEWEST, finding, remedy * (count < _FEWEST)
        )
        if self.sample.variables:
            count = sum(name.endswith(ANCHORED) for name in self.current)
            finding = f"{count} of the models used {'is' if count == 1 else 'are'} anchored."
            remedy = "The estimate ignores the surveys or belief. Check them, or leave them out."
            yield Check("anchor", count >= 1, count, 1, finding, remedy * (count < 1))
        if self.doubt:  # listed only if it fails
            yield Check("new dates", False, 0, 1, self.doubt, "")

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
