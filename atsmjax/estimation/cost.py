"""Roughly how long a core takes over a likelihood, which decides where a job runs.

Each figure is at the low end of those measured, so that a job in doubt stays on the CPU.
"""

from atsmjax.models.contract import Model, Observations, plan

_PER_NUMBER = 6e-8, 1.2e-6  # for each yield, in an ordinary family and in one with a costly density
_LEAST = 2e-5
_PER_PARTICLE = 8e-8  # at one date


def gradient(model: Model, y: Observations) -> float:
    """The seconds of one value and gradient."""
    return _LEAST + _PER_NUMBER[plan(model).expensive] * y.yields.size


def particle_filter(y: Observations, particles: int) -> float:
    return _PER_PARTICLE * particles * len(y)
