"""The posterior as sites of a user's own NumPyro model."""

from typing import Any

import jax
import numpyro
import numpyro.distributions as dist
from jax import Array

from atsmjax.estimation import sampling
from atsmjax.estimation.geometry import Geometry, Target
from atsmjax.models.contract import Params


class _Prior(dist.Distribution):
    """The prior, in the sampler's coordinates. Its density lacks a constant."""

    support = dist.constraints.real_vector
    pytree_data_fields = ("shared",)

    def __init__(self, shared: tuple[Target, Geometry]) -> None:
        self.shared = shared
        super().__init__(event_shape=shared[1].mode.shape)

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        return sampling.log_densities(self.shared, value)[0]

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        # NumPyro asks for several draws when it wants their median as a start. The prior is far
        # too wide for that, and this error makes it start near zero, which is the mode.
        if sample_shape:
            raise NotImplementedError
        target, geometry = self.shared
        params = target.prior.draw(target.model, key)
        return geometry.inverse(
            target.straight(jax.numpy.asarray(target.prior.chart.values(params)))
        )


def embed(shared: tuple[Target, Geometry], prefix: str) -> Params:
    u, chart = numpyro.sample(f"{prefix}atsmjax", _Prior(shared)), shared[0].prior.chart
    numpyro.factor(f"{prefix}atsmjax_density", sampling.log_densities(shared, u)[1])
    flat, labels = sampling.reported(shared, u), chart.template.labels()
    for entry in jax.device_get(chart.entry):
        numpyro.deterministic(prefix + labels[entry], flat[entry])
    return chart.template.unflat(flat)
