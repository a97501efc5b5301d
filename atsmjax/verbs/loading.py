"""Opening a saved result."""

import os

from atsmjax.results.fit import Fit
from atsmjax.results.posterior import Posterior
from atsmjax.results.suite.premium import Premium
from atsmjax.verbs import inputs


def load(path: str | os.PathLike[str]) -> Fit | Posterior | Premium:
    """The fit, posterior or suite that `save` wrote. Nothing is refitted, or run from the file.

    Args:
        path: the `.atsm` file.

    Raises:
        DataError: the file is missing, damaged, or from a newer release; or it holds a model of
            your own that is not registered.
    """
    from atsmjax.results.storage import schema
    from atsmjax.results.suite import storage

    inputs.require_float64()
    with schema.opened(path) as tree:
        if tree["format"] == storage.FORMAT:
            return Premium(storage.from_tree(tree))
        core, sampled = schema.from_tree(tree)
    return Posterior(Fit(core), core, *sampled) if sampled else Fit(core)
