"""Whether a model keeps its side of the contract. Each test gives what is wrong, or nothing.

Tests against simulation allow for its error. They are wide enough for an approximate density, and
catch what goes wrong in practice: a unit, a sign, a constant, or a date too many.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from atsmjax.analysis import curves, samples
from atsmjax.data.coverage import filled
from atsmjax.models.contract import Chart, Measure, Model, Observations, Params, plan, reporting_of
from atsmjax.models.contract.observations import OF_THE_YIELDS
from atsmjax.models.defaults.expectations import AffineExpectations, ExactMoments, expectations_of
from atsmjax.models.parts.observed.measurement import at_each
from atsmjax.models.parts.observed.own import own_blocks
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.module import PLAIN, changed
from atsmjax.numerics.regression import least_squares

_PATHS, _PERIODS, _SAMPLES = 20_000, 12, 200
_SIGMAS = 4.5
_MOST_BIAS = 0.5  # the mean of a score over samples, in its standard deviations
_ARBITRAGE = 2e-4  # what a yield may differ by, besides the simulation's error


class Trial(NamedTuple):
    """A resolved model, its parameters, and the sample that they were chosen for."""

    model: Model
    params: Params
    y: Observations

    def run(self, function: Callable, *arguments: object, hot: bool = False) -> Any:
        return jax.device_get(compiled(function, hot=hot)(self, *arguments))


def _terms(trial: Trial) -> Array:
    return trial.model.loglik_terms(trial.params, trial.y)


def _states(trial: Trial) -> Array:
    return trial.model.states(trial.params, trial.y)


def _calls(trial: Trial) -> Iterator[tuple[str, Callable[[], object], tuple[int, ...]]]:
    """Each with the shape that it must give. Those that others are built on come first."""
    (model, params, y), key = trial, jax.random.key(0)
    (dates, count), n, months = y.yields.shape, len(model.state_names), model.measurement.months
    x = np.zeros((dates, n))
    yield "states", partial(_states, trial), (dates, n)
    for states, chosen in ((x, months), (x[0], months), (np.stack([x, x]), (30.0,))):
        shape = *states.shape[:-1], len(chosen)
        name = f"yields, for states of shape {states.shape} and the maturities {chosen},"
        yield name, partial(model.yields, params, states, chosen), shape
    if isinstance(model, ExactMoments):
        moments = partial(model.state_moments, params, x[0], "P")
        yield "state_moments, for the mean,", lambda: moments()[0], (n,)
        yield "state_moments, for the covariance,", lambda: moments()[1], (n, n)
    yield "loglik_terms", partial(_terms, trial), (dates - 1,)
    yield "simulate_states", partial(model.simulate_states, params, key, x[0], 5, "Q"), (5, n)
    simulate = partial(model.simulate_observations, params, key, x)
    yield "simulate_observations", lambda: simulate().yields, (dates, count)


def _misshapen(trial: Trial, faults: list[str]) -> None:
    for name, call, wanted in _calls(trial):
        if (shape := np.shape(cast(Array, call()))) != wanted:
            faults.append(f"{name} gives an array of shape {shape}, and must give {wanted}.")
            break


def shapes(trial: Trial) -> str:
    """Nothing is computed, so this is quick."""
    model, params, _ = trial
    for field in dataclasses.fields(model):
        if field.metadata.get("static") and not isinstance(vars(model)[field.name], PLAIN):
            return f"The field {field.name} must hold a number, a word or a tuple. Convert it."
    template, declared = model.template().to_dict(), model.constraints(params)
    for name, value in params.to_dict().items():
        if np.shape(value) != template[name].shape:
            return (
                f"{name} has shape {np.shape(value)}, and in the template {template[name].shape}."
            )
    for name, constraint in declared.items():
        if name not in template:
            return f"constraints names {name!r}, which is not one of {', '.join(template)}."
        if (mask := constraint.pattern.shape) not in ((), template[name].shape):
            return f"The mask of {name} has shape {mask}, not {template[name].shape}."
    faults: list[str] = []
    jax.eval_shape(partial(_misshapen, faults=faults), trial)
    return "".join(faults)


def missing_yields(trial: Trial) -> str:
    if not np.isnan(yields := trial.y.yields).any() or np.isfinite(trial.run(_terms)).all():
        return ""
    whole = changed(trial.y, yields=filled(yields, trial.model.measurement.months))
    if not np.isfinite(trial._replace(y=whole).run(_terms)).all():
        return ""
    return (
        f"{np.isnan(yields).sum()} yields are missing, and loglik_terms gives NaN for them. Choose "
        "complete `maturities`, shorten the sample, or leave those cells out of the density."
    )


def _curvatures(trial: Trial) -> tuple[Array, ...]:
    """How far yields and moments are from linear, over the sample's states and beyond."""
    model, params, _ = trial
    x, linear, months = _states(trial), AffineExpectations(model, params), model.measurement.months
    x, (mu, phi, cov, slope) = jnp.vstack([x, 3 * x - 2 * x.mean(0)]), linear.moments()
    means, covs = jax.vmap(lambda x: cast(ExactMoments, model).state_moments(params, x, "P"))(x)
    pairs = (
        (model.yields(params, x, months), linear.yields(x, months)),
        (means, mu + x @ phi.T),
        (covs, cov + jnp.tensordot(x, slope, 1)),
    )
    return tuple(jnp.nanmax(jnp.abs(own - line)) / jnp.nanmax(jnp.abs(own)) for own, line in pairs)


def affine(trial: Trial) -> str:
    if not isinstance(trial.model, ExactMoments):
        return ""
    names = "The yields are", "The next state's mean is", "The next state's covariance is"
    for name, size in zip(names, trial.run(_curvatures), strict=True):
        if not size < 1e-7:
            return (
                f"{name} not affine in the state. Remove state_moments, so that they are simulated."
            )
    return ""


def _slopes(trial: Trial, chart: Chart, z: Array, steps: Array) -> tuple[Array, Array]:
    def value(z: Array) -> Array:
        return _terms(trial._replace(params=trial.model.complete(chart.decode(z)))).sum()

    ahead, behind = jax.vmap(value)(jnp.vstack([z + steps, z - steps])).reshape(2, -1)
    return (ahead - behind) / 2, steps @ jax.grad(value)(z)


def gradient(trial: Trial) -> str:
    working = plan(trial.model).search_form()
    params, rng = plan(working).normalise(trial.params), np.random.default_rng(0)
    chart = Chart.of(params, working.constraints(params))
    z = chart.encode(params) + 1e-4 * rng.standard_normal(chart.size)
    steps = 1e-7 * rng.standard_normal((4, chart.size))
    differences, exact = Trial(working, params, trial.y).run(_slopes, chart, z, steps)
    if np.allclose(differences, exact, rtol=1e-3, atol=1e-9) and np.abs(exact).max() > 0:
        return ""
    return (
        "The gradient of loglik_terms does not match its differences. Look for a NaN in the unused "
        "branch of a `where`, a root of zero, or a stopped gradient."
    )


def _moved(trial: Trial, flat: Array) -> Array:
    """The predictions of a user's blocks on every date, at these parameters."""
    own, x = expectations_of(trial.model, trial.params.unflat(flat)), _states(trial)
    every = own_blocks(trial.model.measurement)
    return jnp.hstack([at_each(block.predict(own), x) for block in every])


def blocks(trial: Trial) -> str:
    """A user's blocks predict finite values, which move with each of their free parameters."""
    model, params, _ = trial
    if not np.isfinite(centre := trial.run(_moved, params.flat())).all():
        return "A block's prediction is not finite on some dates. Look for a root or a logarithm."
    chart, labels = Chart.of(params, model.constraints(params)), params.labels()
    own = {
        name
        for one in own_blocks(model.measurement)
        for name in one.arrays().keys() - {one.error_name}
    }
    for entry, scale in zip(chart.entry, chart.scale, strict=True):
        step = 1e-3 * scale * (np.arange(len(labels)) == entry)
        if (
            labels[entry].partition("[")[0] in own
            and (trial.run(_moved, params.flat() + step) == centre).all()
        ):
            return f"No prediction depends on {labels[entry]}. Use it in `predict`, or hold it."
    return ""


def timing(trial: Trial) -> str:
    """What is dated t must not change with the yields after t."""
    half = len(trial.y) // 2
    moved = trial.y.yields + 1e-5 * (np.arange(len(trial.y)) >= half)[:, None]
    other = trial._replace(y=changed(trial.y, yields=moved))
    for name, function, known in (("states", _states, half), ("loglik_terms", _terms, half - 1)):
        before, after = (one.run(function)[:known] for one in (trial, other))
        if (np.abs(after - before) > 1e-10 * np.abs(before).max(0)).any():
            return (
                f"{name} looks ahead: its early dates change with the later yields. Use a filter."
            )
    return ""


def _paths(trial: Trial, state: Array, periods: int, measure: Measure) -> Array:
    def path(key: Array) -> Array:
        return trial.model.simulate_states(trial.params, key, state, periods, measure)

    return jax.vmap(path)(jax.random.split(jax.random.key(1), _PATHS))


def _off(draws: Array, expected: Array) -> Array:
    """The mean of the draws less what is expected, in standard errors of that mean."""
    return jnp.abs(draws.mean(0) - expected) / (draws.std(0) / np.sqrt(len(draws)) + 1e-13)


def _moments(trial: Trial, state: Array) -> tuple[Array, Array]:
    own, months = expectations_of(trial.model, trial.params), trial.model.measurement.months
    paths = _paths(trial, state, _PERIODS - 1, "P")
    rates, ahead = own.yields(paths, own.short)[..., 0], own.yields(paths[:, 0], months)
    squares = (ahead - ahead.mean(0)) ** 2
    means = _off(rates, own.short_rates(state, _PERIODS)[1:])
    return means.max(), _off(squares, own.variance(state, months)).max()


def moments(trial: Trial) -> str:
    if curves.simulated(trial.model):
        return ""
    distances = trial.run(_moments, trial.run(_states)[-1])
    for name, size in zip(("expected short rates", "variances"), distances, strict=True):
        if not size < _SIGMAS:
            return (
                f"The exact {name} are {size:.1f} standard errors from those of simulate_states. "
                "Make it agree with state_moments."
            )
    return ""


def _bonds(trial: Trial, state: Array) -> tuple[Array, Array, Array]:
    """Of the longest fitted bond: its yield, that by simulation under Q, and the error of that.

    An exact mean of the rates is a control variate, unless the simulation contradicts it.
    """
    own, per_year = expectations_of(trial.model, trial.params), trial.model.periods_per_year
    periods = int(np.clip(trial.model.measurement.months[-1] * per_year / 12, 2, 120))
    later = own.yields(_paths(trial, state, periods - 1, "Q"), own.short)[..., 0].sum(1)
    total, years = (own.yields(state, own.short)[0] + later) / per_year, periods / per_year
    prices = jnp.exp(-total)
    if not curves.simulated(trial.model):
        mean = own.short_rates(state, periods, "Q").sum() / per_year
        prices += (_off(total, mean) < _SIGMAS) * prices.mean() * (total - mean)
    error = prices.std() / prices.mean() / np.sqrt(_PATHS) / years
    return own.yields(state, (12 * years,))[0], -jnp.log(prices.mean()) / years, error


def arbitrage(trial: Trial) -> str:
    own, simulated, error = trial.run(_bonds, trial.run(_states)[-1])
    if abs(own - simulated) < _SIGMAS * error + _ARBITRAGE:
        return ""
    return (
        f"A long yield is {own:.3%}, but discounting along paths under Q gives {simulated:.3%}. "
        "Check the convexity and the Q dynamics, or pass no_arbitrage=False if the model does not "
        "claim it."
    )


def _on_sample(shared: tuple[Trial, Chart, Array, Array], key: Array) -> tuple[Array, Array, Array]:
    (model, params, like), chart, z, first = shared
    y = samples.simulate_like(
        model, params, key, first, changed(like, yields=jnp.zeros((len(like), 1)))
    )

    def mean(z: Array) -> Array:
        return model.loglik_terms(model.complete(chart.decode(z)), y).mean()

    # A normal VAR in the yields has about the same density, whatever the model.
    known = jnp.column_stack([jnp.ones(len(y) - 1), y.yields[:-1]])
    cov = least_squares(known, y.yields[1:]).cov
    return *jax.value_and_grad(mean)(z), -jnp.linalg.slogdet(2 * np.pi * np.e * cov)[1] / 2


def _on_samples(trial: Trial, chart: Chart, z: Array, first: Array) -> tuple[Array, ...]:
    keys = jax.random.split(jax.random.key(2), _SAMPLES)
    return lax.map(partial(_on_sample, (trial, chart, z, first)), keys)


def density(trial: Trial) -> str:
    """On the model's own samples the scores average zero, and the density has the right size."""
    model, params, y = trial
    chart, first = Chart.of(params, model.constraints(params)), trial.run(_states)[0]
    values, scores, normal = trial.run(
        _on_samples, chart, chart.encode(params), first, hot=plan(model).expensive
    )
    if not (np.isfinite(values).all() and np.isfinite(scores).all()):
        return "loglik_terms, or its gradient, is not finite on samples simulated from the model."
    bias = np.abs(scores.mean(0)) / (scores.std(0) + 1e-300)
    if (bias := np.where(np.isin(chart.entry, chart.on_bound(params)), 0, bias)).max() > _MOST_BIAS:
        return (
            f"loglik_terms is not the density of what is simulated: the score of "
            f"{params.labels()[chart.entry[bias.argmax()]]} does not average zero."
        )
    of_yields = reporting_of(model).likelihood_of == OF_THE_YIELDS
    if of_yields and abs(excess := (values - normal).mean()) > y.yields.shape[1] / 2:
        return (
            f"loglik_terms is {excess:+.1f} a date from what a density of the yields in annualised "
            "decimals would be. Include every constant, and the Jacobian of any change of unit."
        )
    return ""
