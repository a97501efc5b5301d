"""Starts for spanned macro factors and hidden factors, from the model without them."""

import numpy as np
from numpy.random import Generator

from atsmjax.models.bases import stages
from atsmjax.models.bases.discrete import DiscreteModel
from atsmjax.models.bases.stages import Stage
from atsmjax.models.contract import Observations
from atsmjax.models.parts.dynamics import macro
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.params import DiscreteParams

_SLOWEST, _FASTEST = 0.1, 8.0  # a year: the range of a macro factor's mean reversion under Q


def without_spanned_macro(model: DiscreteModel, y: Observations) -> Stage:
    """They start with no effect on yields, each at a random Q root."""
    (roots, sizes), n = macro.autoregressions(y.blocks[Series.name]), model.n_gaussian
    own, unit = n + np.arange(len(roots)), Series.of(model.measurement).unit

    def finish(params: DiscreteParams, rng: Generator) -> DiscreteParams:
        p = {name: np.array(value) for name, value in params.to_dict().items()}
        speeds = np.exp(rng.uniform(np.log(_SLOWEST), np.log(_FASTEST), len(own)))
        p["phi_g_q"][own, own] = np.exp(-speeds / model.periods_per_year)
        p["phi_g"][own, own], p["delta_g"][own] = roots, 0.0
        p["sigma0_g"][own, own] = sizes / unit
        p["sigma_g"][:, own, own] = 0.02 * sizes / unit  # at zero they would have no gradient
        return params.replace(**p)

    simpler, fewer = stages.less_macro(model, y)
    return Stage(simpler.replace(spanned_macro=False), fewer, finish)  # type: ignore[arg-type]


def without_hidden(model: DiscreteModel, y: Observations) -> Stage:
    """Each starts at a random root, with a small effect in a random direction."""
    own = np.arange(model.hidden)

    def finish(params: DiscreteParams, rng: Generator) -> DiscreteParams:
        effects, phi = np.array(params.phi_gm), np.array(params.phi_m)
        effects[:, own] = 0.15 * params.sigma0_g @ rng.standard_normal((len(effects), len(own)))
        phi[own, own] = rng.uniform(-0.5 if model.fed_back else 0.5, 0.95, len(own))
        return params.replace(phi_gm=effects, phi_m=phi)

    return Stage(model.replace(hidden=0, fed_back=False), y, finish)  # type: ignore[arg-type]
