"""Priors on the free parameters of the reported normalisation.

By default each is normal and cut at its bounds. The family's `Constraint.scale` is a typical size,
so the standard deviations are multiples of it, and mean the same at any time step. A feedback
matrix is centred on the identity, and everything else on zero or on its lower bound. The sign of a
Cholesky column is free while sampling and made positive afterwards, so zero is no edge.

The size of one factor's effect on another depends on their two scales: in `stars` the level is
thirty times the curvature. So no default for an entry of a matrix is tighter than what one
date of the sample would tell, which is the standard error times the root of the number of dates.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from atsmjax.errors import ModelError
from atsmjax.models.contract import Chart, Model, Params

_WIDTH, _FEEDBACK_WIDTH = 20.0, 5.0  # in typical sizes
_REDRAWS = 200
_FOR_MASS = 100_000  # draws, from a law that has no distribution function


class Prior(NamedTuple):
    """Independent laws for the chart's coordinates, in the parameters' own units."""

    chart: Chart  # its bounds include those of the laws
    mean: np.ndarray  # of the normal laws
    deviation: np.ndarray  # infinite where `others` applies
    centre: np.ndarray  # the flat entry that a coordinate is measured from, or −1
    others: tuple[tuple[np.ndarray, Any], ...]  # coordinates, and their NumPyro distribution
    elastic: np.ndarray  # the coordinates whose default follows the factors' scales
    default: np.ndarray  # those whose law the user did not give

    def _centres(self, params: Params) -> Any:
        return jnp.where(self.centre >= 0, jnp.asarray(params.flat())[self.centre], 0.0)

    def log_density(self, x: Array, params: Params) -> Array:
        """Up to a constant, at the coordinates `x` of the completed `params`."""
        inside = ((x >= self.chart.lower) & (x <= self.chart.upper)).all()
        return jnp.where(inside, self.smooth_log_density(x, params), -jnp.inf)

    def smooth_log_density(self, x: Array, params: Params) -> Array:
        """The same, continued beyond the bounds."""
        return self.log_terms(x - self._centres(params)).sum()

    def log_terms(self, x: Array) -> Array:
        """For each coordinate, measured from its `centre`."""
        terms = -0.5 * ((x - self.mean) / self.deviation) ** 2
        for where, law in self.others:
            terms = terms.at[where].add(law.log_prob(x[where]))
        return terms

    def scaled(self, width: float) -> "Prior":
        return self._replace(deviation=self.deviation * np.where(self.default, width, 1.0))

    def widened(self, least: np.ndarray) -> "Prior":
        wider = np.fmax(self.deviation, np.where(self.elastic, least, 0.0))
        return self._replace(deviation=wider)

    def draw(self, model: Model, key: Array) -> Params:
        def attempt(key: Array) -> Array:
            keys = jax.random.split(key, 1 + len(self.others))
            x = self.mean + self.deviation * jax.random.normal(keys[0], self.mean.shape)
            for own, (where, law) in zip(keys[1:], self.others, strict=True):
                x = x.at[where].set(law.expand(where.shape).sample(own))
            return x

        def redraw(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            """Each entry keeps its first attempt that is within its bounds, or else its first."""
            number, x, found = state
            new = attempt(keys[number])
            inside = ~found & (new >= self.chart.lower) & (new <= self.chart.upper)
            return number + 1, jnp.where(inside | (number == 0), new, x), found | inside

        keys, size = jax.random.split(key, _REDRAWS), self.mean.shape
        first = jnp.zeros((), int), jnp.zeros(size), jnp.zeros(size, bool)
        x = jax.lax.while_loop(lambda s: (s[0] < _REDRAWS) & ~s[2].all(), redraw, first)[1]
        x += self._centres(model.complete(self.chart.at(x)))
        return model.complete(self.chart.at(self.chart.folded(x)))


def _law(label: str, value: Any, shape: tuple[int, ...]) -> Any:
    """A NumPyro distribution as it is, or the arrays of a (mean, standard deviation) pair."""
    if isinstance(value, dist.Distribution):
        if value.batch_shape or value.event_shape:
            raise ModelError(f"The prior of {label} must be a scalar law. Name entries one by one.")
        return value
    try:
        mean, deviation = (np.broadcast_to(np.asarray(part, float), shape) for part in value)
        if np.isfinite(mean).all() and np.isfinite(deviation).all() and (deviation > 0).all():
            return mean.ravel(), deviation.ravel()
    except (TypeError, ValueError):
        pass
    raise ModelError(
        f"The prior of {label} is a (mean, standard deviation) pair or a NumPyro distribution, "
        f"not {value!r}."
    )


def build(model: Model, params: Params, fixed: Collection[int], given: Mapping[str, Any]) -> Prior:
    chart, labels = Chart.of(params, model.constraints(params), fixed), params.labels()
    names = [labels[entry].partition("[") for entry in chart.entry]
    feedback = np.array([name in params.feedback for name, _, _ in names], bool)
    diagonal = np.array([len(set(index[:-1].split(",")[-2:])) == 1 for _, _, index in names], bool)
    mean = np.where(feedback & diagonal, 1.0, np.where(np.isfinite(chart.lower), chart.lower, 0.0))
    deviation = np.where(feedback, _FEEDBACK_WIDTH, _WIDTH) * chart.scale
    centre, lower, upper = np.full(chart.size, -1), chart.lower.copy(), chart.upper.copy()
    coordinate, laws = {entry: i for i, entry in enumerate(chart.entry.tolist())}, {}
    for label, value in given.items():
        places, origins = params.locate_difference(label)
        if origins is not None and label.partition("[")[0] in {name for name, _, _ in names}:
            places, origins = params.locate(label), None  # the gap is itself the free parameter
        law = _law(label, value, places.shape)
        by_entry = [
            (k, coordinate[e]) for k, e in enumerate(places.ravel().tolist()) if e in coordinate
        ]
        if not by_entry:
            raise ModelError(
                f"{label} is not a free parameter here, so it takes no prior. The free ones are "
                f"in {', '.join(dict.fromkeys(name for name, _, _ in names))}."
            )
        for k, i in by_entry:
            centre[i] = -1 if origins is None else origins.ravel()[k]
            laws[i] = None if isinstance(law, tuple) else law
            mean[i], deviation[i] = (law[0][k], law[1][k]) if laws[i] is None else (0.0, np.inf)
    for i, law in laws.items():
        if law is not None and centre[i] < 0:
            lower[i] = max(lower[i], float(getattr(law.support, "lower_bound", -np.inf)))
            upper[i] = min(upper[i], float(getattr(law.support, "upper_bound", np.inf)))
        if lower[i] >= upper[i]:
            raise ModelError(f"The prior of {labels[chart.entry[i]]} lies outside its bounds.")
    others = tuple((np.array([i]), law) for i, law in laws.items() if law is not None)
    default = ~np.isin(np.arange(chart.size), list(laws))
    elastic = default & np.array(["," in index for _, _, index in names], bool)
    return Prior(chart.within(lower, upper), mean, deviation, centre, others, elastic, default)


def log_constant(prior: Prior) -> float:
    """What `log_density` lacks, with the mass that the bounds cut off."""
    from scipy.stats import truncnorm

    chart, normal = prior.chart, np.isfinite(prior.deviation)
    origin = np.where(prior.centre >= 0, chart.template.flat()[prior.centre], 0.0)
    lower, upper = chart.lower - origin, chart.upper - origin
    a, b = ((end - prior.mean)[normal] / prior.deviation[normal] for end in (lower, upper))
    inside = np.clip(0.0, a, b)
    terms = truncnorm.logpdf(inside, a, b) + inside**2 / 2 - np.log(prior.deviation[normal])
    return float(terms.sum()) - sum(
        np.log(_mass(law, lower[i].item(), upper[i].item())) for i, law in prior.others
    )


def _mass(law: Any, lower: float, upper: float) -> float:
    least = float(getattr(law.support, "lower_bound", -np.inf))
    most = float(getattr(law.support, "upper_bound", np.inf))
    try:
        below = float(law.cdf(lower)) if lower > least else 0.0
        return (float(law.cdf(upper)) if upper < most else 1.0) - below
    except (NotImplementedError, ImportError):
        drawn = np.asarray(law.sample(jax.random.key(0), (_FOR_MASS,)))
        return float(((lower <= drawn) & (drawn <= upper)).mean())


def describe(prior: Prior) -> dict[str, str]:
    """Each free parameter's prior, in words."""
    labels, laws, words = prior.chart.template.labels(), {int(w[0]): d for w, d in prior.others}, {}
    for i, entry in enumerate(prior.chart.entry):
        text = f"Normal({prior.mean[i]:.4g}, {prior.deviation[i]:.4g})"
        if i in laws:
            values = ", ".join(f"{float(getattr(laws[i], k)):.4g}" for k in laws[i].arg_constraints)
            text = f"{type(laws[i]).__name__}({values})"
        if prior.centre[i] >= 0:
            text = f"{labels[prior.centre[i]]} + {text}"
        if np.isfinite(bounds := (prior.chart.lower[i], prior.chart.upper[i])).any():
            text += " within [{:.4g}, {:.4g}]".format(*bounds)
        words[labels[entry]] = text
    return words
