"""Affine term structure models in JAX. The public names are those in `__all__`."""

from importlib.metadata import version

import jax

jax.config.update("jax_enable_x64", True)

from atsmjax.data.examples import example
from atsmjax.data.panel import YieldPanel
from atsmjax.data.read import read_yields
from atsmjax.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    IdentificationWarning,
    InputError,
    ModelError,
)
from atsmjax.models.acm.model import ACM
from atsmjax.models.gaussian.model import Gaussian
from atsmjax.models.macro_finance.mf1 import MF1
from atsmjax.models.macro_finance.mf12 import MF12
from atsmjax.models.spanned.model import Spanned
from atsmjax.models.unspanned.model import Unspanned
from atsmjax.results.fit import Fit
from atsmjax.results.posterior import Posterior
from atsmjax.results.study import Study
from atsmjax.verbs.fitting import evaluate, fit, loglik
from atsmjax.verbs.judging import backtest, compare
from atsmjax.verbs.loading import load
from atsmjax.verbs.sampling import numpyro_model, sample
from atsmjax.verbs.simulating import monte_carlo, simulate

__version__ = version("atsmjax")

__all__ = [
    "ACM",
    "MF1",
    "MF12",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Fit",
    "Gaussian",
    "IdentificationWarning",
    "InputError",
    "ModelError",
    "Posterior",
    "Spanned",
    "Study",
    "Unspanned",
    "YieldPanel",
    "backtest",
    "compare",
    "evaluate",
    "example",
    "fit",
    "load",
    "loglik",
    "monte_carlo",
    "numpyro_model",
    "read_yields",
    "sample",
    "simulate",
]
