"""Simulated panels, and Monte Carlo studies on them."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from atsmjax.analysis import forecasts, samples
from atsmjax.data.frequency import following_days
from atsmjax.data.panel import YieldPanel, names_of
from atsmjax.errors import ConvergenceWarning, ModelError
from atsmjax.estimation import replication, study
from atsmjax.estimation.replication import Estimator, World
from atsmjax.models.contract import Model, Params, plan
from atsmjax.models.contract.capabilities import Resampled, unsupported
from atsmjax.numerics import placement
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import largest_root
from atsmjax.results import provenance
from atsmjax.results.arguments import count, whole_number
from atsmjax.results.sampling.study import Study, read_checkpoint, write_checkpoint
from atsmjax.verbs import fitting, inputs
from atsmjax.verbs.setup import require_own_likelihood

_DAY_BEFORE = int(np.datetime64("1999-12-31").astype(int))
_PILOT = 2**31 - 1  # a replication that no study reaches


def _mean_state(model: Model, params: Params) -> np.ndarray:
    if linear := compiled(forecasts.linear, "maturities")(model, params, model.measurement.months):
        mu, phi, _, _ = jax.device_get(linear[1])
        if largest_root(phi) < 1:
            return np.linalg.solve(np.eye(len(mu)) - phi, mu)
    raise ModelError(
        "The state has no mean under these parameters. Pass a first one, such as "
        "first=fit.factors().iloc[0]."
    )


def _world(
    model: Model,
    params: Params | Mapping[str, ArrayLike],
    n_obs: int,
    first: ArrayLike | None,
    seed: int,
) -> World:
    inputs.require_float64()
    if not isinstance(model, Model) or not model.measurement.resolved:
        raise ModelError("Simulating needs a `fit.model`, or a `model.resolve(panel)`.")
    params = inputs.as_params(model, params)
    first = _mean_state(model, params) if first is None else np.asarray(first, float)
    if first.shape != (len(model.state_names),) or not np.isfinite(first).all():
        raise ModelError(f"first needs one number for each of {', '.join(model.state_names)}.")
    like = samples.complete(count("n_obs", n_obs, 2, len(model.measurement.months) + len(first)))
    return World(model, params, first, like, np.int64(whole_number("seed", seed, 0)))


def _panel(world: World, replication_: int) -> YieldPanel:
    y = jax.device_get(compiled(replication.draw)(world, np.int64(replication_)))
    if not all(np.isfinite(block).all() for block in jax.tree.leaves(y)):
        raise ModelError("The simulated yields are not finite. Check the parameters and `first`.")
    measurement, frequency = world.model.measurement, str(world.model.frequency)
    series, variables = measurement.as_series(y), measurement.variables
    days = following_days(_DAY_BEFORE, frequency, len(y))
    return YieldPanel(
        y.yields, days, measurement.months, frequency, series, names_of(variables), variables
    )


def simulate(
    model: Model,
    params: Params | Mapping[str, Any],
    n_obs: int = 500,
    *,
    first: ArrayLike | None = None,
    seed: int = 0,
    replication: int = 0,
) -> YieldPanel:
    """A panel drawn from the model under P, with pricing errors, dated from 2000.

    Args:
        model: a resolved model, such as `fit.model`.
        params: the true parameters: a `fit.params`, or a mapping from names to values.
        n_obs: the number of dates.
        first: the state at the first date; by default its mean.
        seed: of the random draws. The same seed gives the same answer.
        replication: the panel is that of this replication in a study with the same seed.
    """
    world = _world(model, params, n_obs, first, seed)
    return _panel(world, whole_number("replication", replication, 0))


def _estimator(world: World, method: str, fixed: Iterable[str]) -> Estimator:
    """It starts from the truth or, if that is not one of its models, from a fit to one sample."""
    require_own_likelihood(world.model)
    if method == "em":
        reason = "EM adapts its own effort, so it cannot be batched. Use method 'ml'."
        raise unsupported(world.model.name, "Monte Carlo study", reason)
    if isinstance(world.model, Resampled) and not world.model.self_consistent:
        raise unsupported(
            world.model.name,
            "Monte Carlo study",
            "Its yields do not have the factors that they are made from, so samples would not "
            "follow these parameters. Simulate from a fit with method='ssc', or use `bootstrap`.",
        )
    model, start = plan(world.model).for_method(method), world.params
    if not model.measurement.resolved:
        pilot = fitting.fit(model, _panel(world, _PILOT), method=method)
        model, start = pilot.model, pilot.params
    plan(model).check_sample(jax.device_get(compiled(replication.draw)(world, np.int64(0))))
    held = [entry for label in fixed for entry in start.locate(label).ravel().tolist()]
    return Estimator(model, start, tuple(held))


@placement.by_argument
def monte_carlo(
    model: Model,
    params: Params | Mapping[str, Any],
    n_obs: int = 500,
    replications: int = 1000,
    *,
    methods: str | Iterable[str] | None = None,
    fixed: str | Iterable[str] = (),
    first: ArrayLike | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    device: str | None = None,
) -> Study:
    """Simulate samples and estimate the model from each, climbing from the true parameters.

    Args:
        model: a resolved model, such as `fit.model`.
        params: the true parameters: a `fit.params`, or a mapping from names to values.
        n_obs: the number of dates in each sample.
        replications: the number of samples.
        methods: the estimators, all applied to the same samples; by default the model's own.
        fixed: the labels of parameters to hold at their true values.
        first: the state at the first date. By default its mean.
        seed: of the random draws. The same seed gives the same answer.
        checkpoint: a file that is rewritten after every block of replications, and from which the
            same call resumes. It may be resumed with more replications.
        progress: called with the replications done and their total.
        device: "cpu", "gpu" or "auto", as for `fit`.
    """
    record = provenance.of_call("monte_carlo", locals())
    world = _world(model, params, n_obs, first, seed)
    replications = count("replications", replications, 2, len(world.params.flat()))
    names = [methods] if isinstance(methods, str) else list(methods or plan(model).methods[:1])
    held = [fixed] if isinstance(fixed, str) else list(fixed)
    estimators = {name: _estimator(world, name, held) for name in names}
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    mark = study.fingerprint(world, estimators) if path else None
    earlier = read_checkpoint(path, mark) if path and mark else {}

    def after_block(outcomes: dict[str, study.Outcome]) -> None:
        if path and mark and jax.process_index() == 0:
            write_checkpoint(path, mark, outcomes, provenance.ran_on(record, ran.device))
        if progress:
            progress(len(outcomes[names[0]].estimates) if outcomes else 0, replications)

    with placement.using() as ran:
        after_block(earlier)  # so that a path that cannot be written fails now
        outcomes = study.run(world, estimators, replications, earlier, after_block)
    result = _tabulate(world, estimators, outcomes, ran.device)
    if lost := {name: len(rows) for name, rows in result.failed.items() if rows}:
        counts = " and ".join(f"{number} by {name}" for name, number in lost.items())
        message = f"Of {replications} replications, {counts} did not converge. See `study.failed`."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return result


def _tabulate(
    world: World,
    estimators: Mapping[str, Estimator],
    outcomes: Mapping[str, study.Outcome],
    device: str,
) -> Study:
    truth, parts = world.params.to_dict(), {}
    unknown = world.model.unsimulated if isinstance(world.model, Resampled) else ()
    for name, estimator in estimators.items():
        start, labels = estimator.start, estimator.start.labels()
        alike = [k for k, value in start.to_dict().items() if value.shape == np.shape(truth[k])]
        alike = [name for name in alike if name not in unknown]
        entries = [i for i in study.free_entries(estimator) if labels[i].partition("[")[0] in alike]
        columns = [labels[i] for i in entries]
        parts[name] = [
            pd.DataFrame(values[:, entries], columns=columns) for values in outcomes[name]
        ]
    estimates, stderr = (
        pd.concat({name: pair[i] for name, pair in parts.items()}, names=["method", "replication"])
        for i in range(2)
    )
    held = plan(world.model).restricted or any(estimator.fixed for estimator in estimators.values())
    true = (
        world.params if held else plan(world.model).normalise(world.params)
    )  # as the estimates are
    values = pd.Series(true.flat(), true.labels())[estimates.columns]
    return Study(world.model.name, len(world.like), values, estimates, stderr, device)
