"""What a `Fit` holds, and the states that every table by date starts from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from atsmjax.analysis import evidence, states
from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.estimation.estimate import Estimate, Mode
from atsmjax.models.contract.model import Model
from atsmjax.results import checks


class Update(NamedTuple):
    """What a fit keeps once it is applied to another panel."""

    sample: YieldPanel  # estimated from
    history: YieldPanel  # at the model's time step; filters run through it first
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Core:
    panel: YieldPanel
    method: str
    _estimate: Estimate
    _fixed: tuple[int, ...] = ()  # flat entries that the user held
    _rank: int = 0  # which of the modes this is
    _update: Update | None = None
    _unfitted: YieldPanel | None = None  # the sample's yields at the maturities left out

    @property
    def _mode(self) -> Mode:
        return self._estimate.modes[self._rank]

    @property
    def model(self) -> Model:
        """The model, with every default resolved."""
        return self._mode.model

    @property
    def params(self) -> Any:
        """The parameters, in the normalisation and time unit that the summary names."""
        return self._mode.params

    @property
    def maturities(self) -> tuple[float, ...]:
        return self.model.maturities or ()

    def _months(self, maturities: Maturities | None) -> tuple[float, ...]:
        return self.maturities if maturities is None else parse_maturities(maturities)

    @property
    def _sample(self) -> YieldPanel:
        return self._update.sample if self._update else self.panel

    @property
    def _history(self) -> YieldPanel:
        return self._update.history if self._update else self.panel

    @cached_property
    def _y(self) -> np.ndarray:
        """The observations estimated from."""
        return np.asarray(self.model.observations(self._sample))

    @cached_property
    def _filtering(self) -> tuple[Model, Any, YieldPanel, YieldPanel]:
        """The arguments of `states`. New data may have missing cells, or need a finer grid."""
        model, panel, history = self.model, self.panel, self._history
        if self._update:
            earlier = history._take(history.days < panel.days[0])
            model = model.resolve(earlier._followed_by(panel))
            if len((steps := states.extended(history, panel)).days) > 1:
                model = model.refined(self.params, np.asarray(model.observations(steps)))
        return model, self.params, panel, history

    @cached_property
    def _states(self) -> np.ndarray:
        return states.expected(*self._filtering, smoothed=False)

    @cached_property
    def _smoothed_states(self) -> np.ndarray:
        return states.expected(*self._filtering, smoothed=True)

    @cached_property
    def _first_state(self) -> np.ndarray:
        """Where simulated versions of the sample start."""
        return states.expected(self.model, self.params, self._sample, self._sample, True)[0]

    def _distribution(self, smoothed: bool) -> tuple[np.ndarray, np.ndarray]:
        return states.distribution(*self._filtering, smoothed=bool(smoothed))

    # What the checks work from.

    @property
    def _original(self) -> Self:
        """The fit as estimated, before any update."""
        return self._before_update if self._update else self

    @cached_property
    def _before_update(self) -> Self:
        return replace(self, panel=self._sample, _update=None)

    @cached_property
    def _observed(self) -> YieldPanel:
        """The panel at every maturity that the user gave, fitted or not."""
        if self._update or self._unfitted is None:
            return self.panel
        months = np.array(self.panel.maturities + self._unfitted.maturities)
        yields = np.hstack([self.panel.yields, self._unfitted.yields])[:, months.argsort()]
        return self.panel._with(yields=yields, maturities=tuple(sorted(months.tolist())))

    @cached_property
    def _implied(self) -> evidence.Implied:
        return evidence.implied(self.model, self.params, self._states, self._observed.maturities)

    @cached_property
    def _plausible(self) -> evidence.Plausible:
        return evidence.Plausible.of(self._original._observed.yields, self.panel.yields)

    @cached_property
    def _checks(self) -> tuple[checks.Check, ...]:
        return checks.run(self)
