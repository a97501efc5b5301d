"""The estimators by name. A model lists those that apply to it, its default first."""

from collections.abc import Callable

import numpy as np

from atsmjax.estimation import em
from atsmjax.estimation.estimate import Estimate, Request
from atsmjax.estimation.search import maximise
from atsmjax.models.contract import Model

METHODS: dict[str, Callable[[Model, np.ndarray, Request], Estimate]] = {
    "ml": maximise,
    "em": em.estimate,
}
