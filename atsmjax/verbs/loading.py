"""Opening a saved result."""

import os

from atsmjax.results.fit import Fit
from atsmjax.results.posterior import Posterior
from atsmjax.verbs import inputs


def load(path: str | os.PathLike[str]) -> Fit | Posterior:
    """The fit or posterior that `save` wrote. Nothing is refitted, and nothing in the file is run.

    Raises:
        DataError: the file is missing, damaged, or from a newer release; or it holds a model of
            your own that is not registered.
    """
    from atsmjax.results.storage import schema

    inputs.require_float64()
    core, sampled = schema.load(path)
    return Posterior(Fit(core), core, *sampled) if sampled else Fit(core)
