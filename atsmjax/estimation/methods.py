"""The estimators by name. A model lists those that apply to it, its default first.

A model that `for_method` has adapted brings its own objective, so several share the search.
"""

from collections.abc import Callable

import numpy as np

from atsmjax.estimation import closed_form, em
from atsmjax.estimation.estimate import Estimate, Request
from atsmjax.estimation.search import maximise
from atsmjax.models.contract import Model

METHODS: dict[str, Callable[[Model, np.ndarray, Request], Estimate]] = {
    "ml": maximise,
    "mcse": maximise,
    "kalman": maximise,
    "regression": closed_form.regress,
    "ssc": closed_form.regress,
    "em": em.estimate,
}
