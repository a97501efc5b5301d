"""The chance that an option is exercised, under the measure of each of its payments' own bonds.

An option on payments worth v_i today is worth Σ v_i Q_i. The curve enters only through the v_i,
which is what a deterministic shift of the short rate amounts to. Exercise is taken to be where one
combination Y of the state exceeds a threshold (Singleton and Umantsev, 2002). That is exact for an
option on one bond, and for any option in a model of one factor. Otherwise it is a rule that is
nearly the best, so that the error is of second order.

In a Gaussian model Q_i is a normal probability. In the others, with M the moment generating
function of Y less the threshold,

    Q_i = ½ + (1/π) Im ∫ M(s) / s ds,        from s = 0 up the imaginary axis.

A volatility factor near zero makes M fall slowly there. So the path bends to one side, and its
nodes spread out as a hyperbolic sine (Boyarchenko and Levendorskii, 2019).
"""

from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from jaxtyping import Float, Int

from atsmjax.models.contract import Model, Params
from atsmjax.models.contract.capabilities import DiscountedTransform
from atsmjax.numerics.module import Floats

_NEWTON_STEPS = 8
_FARTHEST = 60.0  # standard deviations from the mean to a threshold
_SPACING, _BEND = 0.11, 0.4
_ALONG = _SPACING * (np.arange(72) + 0.5)
_SIDES = np.array([[_BEND], [-_BEND]])
_PATHS = 1j * np.sinh(_ALONG) + _SIDES * (np.cosh(_ALONG) - 1)
_WEIGHTS = _SPACING / np.pi * (1j * np.cosh(_ALONG) + _SIDES * np.sinh(_ALONG)) / _PATHS
_REACH = 10.0  # a threshold beyond this, in the unit of the path, is too far for its nodes
_MISSED = 1e-10
_PROBE = 0.2  # the multiple of a yield at which its mean and variance are read
_CELLS = 2**13  # payments times states, at once


class Options(NamedTuple):
    """In years."""

    expiry: Float[np.ndarray, " options"]
    option: Int[np.ndarray, " payments"]
    life: Float[np.ndarray, " payments"]  # from expiry


class _Boundary(NamedTuple):
    mean: Float[Array, " options"]  # of Y, under the measure of the bond that matures at expiry
    size: Float[Array, " options"]  # its standard deviation
    threshold: Float[Array, " options"]  # in those, from the mean
    exposure: Float[Array, " payments"]  # of each bond's log price to one of them
    tilt: Array  # the log of the mean of that price, but for its constant


def _total(options: Options, values: Array) -> Array:
    return jax.ops.segment_sum(values, options.option, len(options.expiry), indices_are_sorted=True)


def _boundary(options: Options, logs: Array, values: Array) -> _Boundary:
    """Where the payoff that is expected given Y is zero, by Newton's method on its two sides.

    `logs` is the log transform at 0, at each bond's slopes, and at i times three yields: Y, the
    bond's and their sum. Those are small, so that each value holds just a mean and a variance.
    """
    own, life, total = options.option, options.life / _PROBE, partial(_total, options)
    tilt, *rates = (logs[:, 1:] - logs[:, :1]).T
    variance, alone, together = (-2 * rate.real for rate in rates)
    exposure = life * (together - variance - alone) / (2 * jnp.sqrt(variance))
    level = life * rates[1].imag - tilt.real + (life**2 * alone - exposure**2) / 2
    sides = jnp.stack([jnp.maximum(values, 0.0), jnp.maximum(-values, 0.0)], 1)

    def newton(_: int, threshold: Array) -> Array:
        terms = sides * jnp.exp(level + exposure * threshold[own])[:, None]
        sums = total(terms) + 1e-100
        gap, slope = jnp.log(sums), total(terms * exposure[:, None]) / sums
        step = (gap[:, 0] - gap[:, 1]) / jnp.maximum(slope[:, 0] - slope[:, 1], 1e-12)
        return jnp.clip(threshold - step, -_FARTHEST, _FARTHEST)

    threshold = lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.zeros(len(options.expiry)))
    first = jnp.searchsorted(own, np.arange(len(options.expiry)))
    return _Boundary(rates[0].imag[first], jnp.sqrt(variance)[first], threshold, exposure, tilt)


def _kept(sizes: Float[Array, "options 2 nodes"]) -> Array:
    """The nodes of one path, up to its smallest term, since one that bends too far grows again.

    That term is the error of stopping. Terms that rise before it also oscillate, and are missed.
    """
    before = np.arange(sizes.shape[2]) <= sizes.argmin(2)[..., None]
    error = sizes.min(2) + _MISSED * (sizes * before).sum(2) ** 4
    return before & (np.arange(2) == error.argmin(1)[:, None])[..., None]


def by_transform(
    model: Model,
    params: Params,
    options: Options,
    states: Float[Floats, "cases states"],
    values: Float[Floats, "cases payments"],
    longest: tuple[float, float],
) -> Float[Array, "cases payments"]:
    """`longest` is at least the longest expiry and life. Y and the nodes suit the first case.

    It is NaN where a bond's price explodes.
    """
    transform = cast(DiscountedTransform, model).transform(params)
    own, life, total = options.option, options.life[:, None] / _PROBE, partial(_total, options)
    at_expiry = partial(transform, years=options.expiry[own], longest=longest[0])
    zero = jnp.zeros((len(own), 1, states.shape[1]), complex)
    constants, slopes = (part[:, 0] for part in transform(zero, options.life, longest[1]))
    slopes, first = slopes.real, values[0][:, None]
    rate = (total(first * slopes) / total(jnp.abs(first) * life))[own]
    yields = slopes / jnp.maximum(life, 1e-9)
    a, b = at_expiry(
        jnp.stack([zero[:, 0], slopes, 1j * rate, 1j * yields, 1j * (rate + yields)], 1)
    )

    def boundary(state: Array, value: Array) -> _Boundary:
        return _boundary(options, a + b @ state, value)

    def normal(case: tuple[Array, Array]) -> Array:
        at = boundary(*case)
        return ndtr(at.exposure - at.threshold[own])

    at_once = min(len(states), max(_CELLS // len(own), 1))
    if not len(transform.factors.slope):
        return lax.map(normal, (states, values), batch_size=at_once)

    typical = lax.stop_gradient(boundary(states[0], values[0]))
    unit = 0.4 / (typical.size * jnp.hypot(1, typical.threshold / 3))
    nodes = unit[own, None] * _PATHS.ravel()
    levels, loadings = at_expiry(slopes[:, None] + nodes[..., None] * rate[:, None])

    def integral(case: tuple[Array, Array]) -> Array:
        at, state = boundary(*case), case[0]
        distance = at.size * at.threshold
        logs = levels + (loadings * state).sum(-1) - (a[:, 1] + b[:, 1] @ state)[:, None]
        logs = (logs - nodes * (at.mean + distance)[own, None]).reshape(-1, *_PATHS.shape)
        terms = _WEIGHTS * jnp.exp(lax.complex(jnp.minimum(logs.real, 50.0), logs.imag))
        chances = 0.5 + (terms.imag * _kept(total(jnp.abs(lax.stop_gradient(terms))))[own]).sum(
            (1, 2)
        )
        chances = jnp.where((unit * jnp.abs(distance) < _REACH)[own], chances, (distance < 0)[own])
        return jnp.where(jnp.abs(at.tilt.imag) + jnp.abs(constants.imag) < 1e-6, chances, jnp.nan)

    return lax.map(integral, (states, values), batch_size=at_once)
