"""What is behind a `Fit`, and the states that every table by date starts from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from atsmjax.analysis import evidence
from atsmjax.analysis.states import Filtering
from atsmjax.data.history import History
from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.steps import Days
from atsmjax.estimation.estimate import Estimate, Mode
from atsmjax.estimation.uncertainty import Uncertainty, measure, working_form
from atsmjax.models.contract import Model, Observations, plan
from atsmjax.numerics.module import changed
from atsmjax.results.provenance import Record


class Update(NamedTuple):
    """What a fit keeps once it is applied to another panel."""

    sample: YieldPanel  # estimated from
    history: History  # every date so far, those of the panel among them
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Core:
    """The modules of this package compute from it, and `Fit` gives their results public names."""

    panel: YieldPanel
    method: str
    estimate: Estimate
    fixed: tuple[int, ...] = ()  # flat entries that the user held
    rank: int = 0  # which of the modes this is
    update: Update | None = None
    unfitted: YieldPanel | None = None  # the sample's yields at the maturities left out
    asked: Model | None = None  # the model before the sample settled its defaults
    provenance: tuple[Record, ...] = ()

    @property
    def mode(self) -> Mode:
        return self.estimate.modes[self.rank]

    @property
    def model(self) -> Model:
        """The model, with every default resolved."""
        return self.mode.model

    @property
    def params(self) -> Any:
        """The parameters, in the normalisation and time unit that the summary names."""
        return self.mode.params

    @property
    def maturities(self) -> tuple[float, ...]:
        return self.model.measurement.months

    def months(self, maturities: Maturities | None) -> tuple[float, ...]:
        return self.maturities if maturities is None else parse_maturities(maturities)

    @property
    def sample(self) -> YieldPanel:
        return self.update.sample if self.update else self.panel

    @cached_property
    def history(self) -> History:
        return self.update.history if self.update else History.of(self.panel)

    def on(self, days: Days) -> Self:
        """With tables that cover these ascending dates of its history."""
        if np.array_equal(days, self.panel.days):
            return self
        panel = self.history.on(days, self.panel.frequency)
        return replace(self, panel=panel, update=Update(self.sample, self.history))

    def recorded(self, record: Record) -> Self:
        """With one more call in its provenance, and all that it has computed."""
        later = replace(self, provenance=(*self.provenance, record))
        vars(later).update(vars(self) | vars(later))
        return later

    @cached_property
    def y(self) -> Observations:
        """The observations estimated from."""
        return jax.device_get(self.model.observe(self.sample))

    @cached_property
    def filtering(self) -> Filtering:
        """New data may have missing cells, or need a finer grid."""
        model, history = self.model, self.history
        if self.update:
            model = model.replace(measurement=model.resolve(history.dates).measurement)
            if len((steps := history.stretches[-1].steps).days) > 1:
                model = plan(model).refined(self.params, jax.device_get(model.observe(steps)))
        return Filtering.of(model, self.params, history, self.panel.days)

    @cached_property
    def states(self) -> np.ndarray:
        return self.filtering.expected()

    @cached_property
    def smoothed_states(self) -> np.ndarray:
        return self.filtering.expected(smoothed=True)

    @cached_property
    def first_state(self) -> np.ndarray:
        """Where simulated versions of the sample start."""
        points, _ = self.original.distribution(smoothed=False)
        return points[0, 0] if points.shape[1] == 1 else self.original.smoothed_states[0]

    def distribution(self, smoothed: bool) -> tuple[np.ndarray, np.ndarray]:
        return self.filtering.distribution(bool(smoothed))

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return measure(self.model, self.params, self.y, self.fixed)

    @cached_property
    def n_params(self) -> int:
        return working_form(self.model, self.params, self.fixed)[1].size

    @property
    def n_obs(self) -> int:
        return len(self.sample.days)

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.mode.loglik

    @property
    def bic(self) -> float:
        return self.n_params * float(np.log(self.n_obs - 1)) - 2 * self.mode.loglik

    # What the checks work from.

    @property
    def original(self) -> Self:
        """The fit as estimated, before any update."""
        return self._before_update if self.update else self

    @cached_property
    def _before_update(self) -> Self:
        return replace(self, panel=self.sample, update=None)

    @cached_property
    def observed(self) -> YieldPanel:
        """The panel at every maturity that the user gave, fitted or not."""
        if self.update or self.unfitted is None:
            return self.panel
        months = np.array(self.panel.maturities + self.unfitted.maturities)
        yields = np.hstack([self.panel.yields, self.unfitted.yields])[:, months.argsort()]
        return changed(self.panel, yields=yields, maturities=tuple(sorted(months.tolist())))

    @cached_property
    def implied(self) -> evidence.Implied:
        return evidence.implied(self.model, self.params, self.states, self.observed.maturities)

    @cached_property
    def plausible(self) -> evidence.Plausible:
        return evidence.Plausible.of(self.original.observed.yields, self.panel.yields)
