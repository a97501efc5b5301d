"""All that a family observes: the yields, and a list of blocks.

The parameter `sigma_eta` holds the sizes of the yields' errors and then those that the blocks
estimate, either as a Cholesky factor or as a vector of standard deviations.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jaxtyping import Float
from numpy.typing import ArrayLike

from atsmjax.data.coverage import require_complete, require_dates
from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.variables import Variable
from atsmjax.errors import ModelError
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Measurement,
    Months,
    Observations,
    P,
    Params,
    State,
    States,
)
from atsmjax.models.defaults.expectations import Expectations, Prediction
from atsmjax.models.defaults.swaptions import Surface
from atsmjax.models.parts.observed import error_laws
from atsmjax.models.parts.observed.block import BaseBlock, ErrorSize
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.models.parts.scales import shock_size
from atsmjax.numerics.envelope import held
from atsmjax.numerics.module import Floats, changed, empty
from atsmjax.numerics.padding import masked

FIRST_STATES = ("diffuse", "stationary")
_BLOCK_ERROR = 0.005  # where a search starts


class Apart(NamedTuple):
    """States as a sum, so that what depends on one part is not worked out for each of the other."""

    spanned: States  # by date: all that yields depend on
    latent: State  # the volatility factors, and zeros


def at_each(prediction: Prediction, states: States | Apart) -> Float[Array, "dates k"]:
    if isinstance(states, Apart):
        if isinstance(prediction, Surface):
            return prediction.apart(*states)
        states = states.spanned + states.latent
    if isinstance(prediction, Loadings | Surface):
        return prediction(states)
    return jax.vmap(lambda state: prediction(state))(jnp.asarray(states))


class Observed(Measurement):
    n_spanned: int = 0  # the factors that yields reveal, or would without their errors
    exact: Months = ()  # the yields that define them; empty for principal components
    of_changes: bool = False  # the components are those of the yields' changes
    given: np.ndarray = empty(0, 0)  # the user's own weights, in place of either
    portfolios: np.ndarray = empty(0, 0)  # orthogonal; the first `n_spanned` rows are those
    initial: str = "diffuse"  # the law of the first state
    annual: bool = False  # the parameters are annualised rates, and not rates per period
    as_vector: bool = False  # `sigma_eta` holds standard deviations, and not a Cholesky factor
    least_error: float = 1e-6  # a hundredth of a basis point; a filter divides by the variance
    joint_draws: bool = False  # all errors are one array of random numbers, as checkpoints expect
    blocks: tuple[BaseBlock, ...] = eqx.field(default_factory=tuple)

    @property
    def unit(self) -> int:
        """What a rate in the parameters' unit is multiplied by to annualise it."""
        return 1 if self.annual else self.per_year

    @property
    def shock_size(self) -> float:
        return shock_size(self.per_year)

    def periods(self, maturities: Months = ()) -> np.ndarray:
        """Of these maturities, or of those fitted."""
        return np.array(maturities or self.months) * self.per_year / 12

    # The blocks.

    def with_blocks(self, *blocks: BaseBlock) -> Self:
        """With each in place of the one of its kind, or else after the others."""
        by_name = {block.name: block for block in (*self.blocks, *blocks)}
        return self.replace(blocks=tuple(by_name.values()))

    @property
    def observed_blocks(self) -> tuple[BaseBlock, ...]:
        return tuple(block for block in self.blocks if block.variables)

    @property
    def noisy_blocks(self) -> tuple[BaseBlock, ...]:
        return tuple(block for block in self.observed_blocks if block.noisy)

    @property
    def _as_listed(self) -> list[BaseBlock]:
        """In the order that a user sees. Surveys can have dozens of columns, and so come last."""
        return sorted(self.observed_blocks, key=lambda block: isinstance(block, Surveys))

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(variable for block in self._as_listed for variable in block.variables)

    @property
    def others(self) -> str:
        """What is observed beside the yields, in words."""
        return ", ".join(phrase for block in self._as_listed for phrase in block.phrases)

    @property
    def observed(self) -> str:
        return "the yields"

    @property
    def likelihood_of(self) -> str:
        whole = self.observed + (self.others and f" together with {self.others}")
        if self.initial == "stationary":
            return f"{whole}, the first date too, from the stationary law"
        return whole if self.others else f"{whole}, given the first date"

    def settings(self) -> dict[str, str]:
        unit = {} if self.annual else {"Parameter unit": f"decimals per {self.frequency} period"}
        own = (pair for block in self.observed_blocks for pair in block.settings().items())
        return {"Errors": self.errors} | unit | dict(own)

    def resolve(self, name: str, panel: YieldPanel) -> Self:
        resolved = super().resolve(name, panel)
        if self.resolved:
            return resolved
        return resolved.with_blocks(*(block.resolve(panel) for block in self.blocks))

    def observe(self, panel: YieldPanel) -> Observations:
        arrays = {block.name: block.read(panel) for block in self.observed_blocks}
        return changed(super().observe(panel), blocks=arrays)

    def as_series(self, y: Observations) -> Float[np.ndarray, "dates variables"] | None:
        columns = [block.write(y.blocks[block.name]) for block in self._as_listed]
        return np.hstack(columns) if columns else None

    def noisy_values(self, y: Observations) -> Float[Array, "dates k"]:
        """Those of the `noisy_blocks`, side by side."""
        values = (block.usable(y.blocks[block.name]) for block in self.noisy_blocks)
        return jnp.hstack([y.yields[:, :0], *values])

    def arrays(self) -> dict[str, np.ndarray]:
        """The parameters that the blocks add to the family's."""
        pairs = [pair for block in self.observed_blocks for pair in block.arrays().items()]
        for name, count in Counter(name for name, _ in pairs).most_common(1):
            if count > 1:
                raise ModelError(f"Two blocks have a parameter {name!r}. Give each its own name.")
        return dict(pairs)

    # The yields.

    @property
    def names(self) -> tuple[str, ...]:
        """Of the first portfolios, where those are the factors."""
        exact = tuple(f"yield_{months:g}m" for months in self.exact)
        return exact or tuple(f"pc{i + 1}" for i in range(self.n_spanned))

    def check_sample(self, name: str, y: Observations, n_factors: int) -> None:
        """Host: raise `DataError` unless there is enough in `y` to estimate from."""
        require_dates(name, (~np.isnan(y.yields)).any(1).sum(), 6 * (n_factors + 1))

    def no_free_var(self, options: Sequence[str]) -> str:
        """Why the P dynamics are not those of least squares, given the options that hold them."""
        given = dict.fromkeys((*block.keywords, block.name)[0] for block in self.noisy_blocks)
        held = [*options, *["initial"] * (self.initial != "diffuse"), *given]
        listed = " and ".join(f"`{name}`" for name in held)
        return listed and f"That is for a least-squares VAR. Fit without {listed}."

    def choose_portfolios(self, yields: np.ndarray) -> np.ndarray:
        """Host. A maturity with missing cells has a row of its own."""
        n, identity, used = self.n_spanned, np.eye(len(self.months)), ~np.isnan(yields).any(0)
        if self.given.size:
            usable = self.given.shape == (n, len(identity)) and np.isfinite(self.given).all()
            if not usable or np.linalg.matrix_rank(self.given) < n:
                raise ModelError(
                    f"`exact` must be {n} independent rows of weights on the {len(identity)} "
                    f"fitted maturities, in ascending order. It has shape {self.given.shape}."
                )
            used = self.given.any(0)
            basis = np.linalg.qr(self.given[:, used].T, mode="complete").Q.T
        elif self.exact:
            if absent := [m for m in self.exact if m not in self.months]:
                raise ModelError(
                    f"The exactly priced maturities {list_maturities(absent)} are not among those "
                    f"fitted: {list_maturities(self.months)}. Choose `exact` from these."
                )
            used, basis = np.isin(self.months, self.exact), np.eye(n)
        else:
            require_complete(yields, n)
            values = np.diff(yields[:, used], axis=0) if self.of_changes else yields[:, used]
            centred = values - values.mean(0)
            basis = np.linalg.eigh(centred.T @ centred)[1].T[::-1]
            basis *= np.where(basis[:, -1:] < 0, -1, 1)
        return np.concatenate([basis @ identity[used], identity[~used]])

    # The errors.

    @property
    def n_own(self) -> int:
        """The number of errors in the yields."""
        return len(self.months)

    @property
    def n_errors(self) -> int:
        return self.n_own + len(self._block_errors)

    @property
    def directions(self) -> Float[np.ndarray, "own maturities"]:
        """What each of those errors adds to the yields."""
        return np.eye(self.n_own)

    @property
    def _block_errors(self) -> list[ErrorSize]:
        return [size for block in self.noisy_blocks for size in block.error_sizes(self)]

    @property
    def _least(self) -> np.ndarray:
        """The lower bounds of those, in the parameters' unit."""
        return np.array([one.least or self.least_error for one in self._block_errors]) / self.unit

    def _by_block(self, sizes: Floats) -> list[tuple[BaseBlock, Any]]:
        """Each of the `noisy_blocks`, with its own among the sizes of all errors."""
        blocks = self.noisy_blocks
        ends = self.n_own + np.cumsum([0, *(len(block.error_sizes(self)) for block in blocks)])
        return [(block, sizes[ends[i] : ends[i + 1]]) for i, block in enumerate(blocks)]

    def _sizes(self, params: Params) -> Float[Array, " errors"]:
        return self.unit * jnp.diag(error_laws.factor(params))

    def _variances(self, params: Params, sizes: Array | None = None) -> list[Array]:
        sizes = self._sizes(params) if sizes is None else sizes
        others = (block.variances(params, own, self) for block, own in self._by_block(sizes))
        return [sizes[: self.n_own] ** 2, *others]

    def variances(self, params: Params) -> Float[Array, " errors"]:
        """Annualised, of the yields' errors if they are independent, then of the `noisy_values`."""
        return jnp.concatenate(self._variances(params))

    def block_variances(self, params: Params) -> dict[str, Array]:
        """Those of each of the `noisy_blocks`, by its name."""
        names = (block.name for block in self.noisy_blocks)
        return dict(zip(names, self._variances(params)[1:], strict=True))

    def block_errors(self, params: Params) -> dict[str, dict[str, float]]:
        if not self._block_errors:
            return {}
        return {
            block.errors_heading: {
                error.label: size for error, size in zip(block.error_sizes(self), own, strict=True)
            }
            for block, own in self._by_block(np.asarray(self._sizes(params)))
        }

    def with_block_errors(self, own: Floats, entries: ArrayLike | None = None) -> np.ndarray:
        """An array like the yields' part of `sigma_eta`, with these entries for the blocks."""
        entries = _BLOCK_ERROR / self.unit if entries is None else entries
        added = np.pad(np.broadcast_to(entries, count := len(self._block_errors)), (len(own), 0))
        return np.pad(own, (0, count)) + (np.diag(added) if own.ndim == 2 else added)

    def _with_block_constraints(self, own: Constraint) -> dict[str, Constraint]:
        """From that on the yields' part of `sigma_eta`."""
        if errors := self._block_errors:
            groups = own.pattern.max(initial=0) + np.cumsum([not error.tied for error in errors])
            lower = self.with_block_errors(np.full(own.pattern.shape, own.lower), self._least)
            own = replace(own, pattern=self.with_block_errors(own.pattern, groups), lower=lower)
        others = (pair for block in self.noisy_blocks for pair in block.constraints(self).items())
        return dict(others) | {"sigma_eta": own}

    def constraints(self) -> dict[str, Constraint]:
        groups = 1 + np.arange(self.n_own) * (self.errors == "diagonal")
        scale, lower = 1e-3 if self.annual else self.shock_size / 3, self.least_error / self.unit
        pattern = groups if self.as_vector else np.diag(groups)
        return self._with_block_constraints(Constraint(pattern, scale, lower))

    # The blocks' density, where the state is known.

    def misses(
        self, expectations: Expectations, y: Observations, states: States | Apart
    ) -> Float[Array, "dates k"]:
        """The `noisy_values` less their predictions, and zero where they are missing."""
        said = jnp.hstack([at_each(one.predict(expectations), states) for one in self.noisy_blocks])
        values = self.noisy_values(y)
        return jnp.where(jnp.isnan(values), 0.0, jnp.nan_to_num(values) - said)

    def miss_terms(self, params: Params, y: Observations, misses: Array) -> Float[Array, " dates"]:
        noise, seen = self.variances(params)[self.n_own :], ~jnp.isnan(self.noisy_values(y))
        return -0.5 * (misses**2 @ (1 / noise) + seen @ jnp.log(2 * np.pi * noise))

    def block_terms(
        self, expectations: Expectations, y: Observations, states: States | Apart
    ) -> Float[Array, " dates"]:
        """The log-density of the `noisy_blocks` on every date, the first too."""
        if not self.noisy_blocks:
            return jnp.zeros(len(y))
        return self.miss_terms(expectations.params, y, self.misses(expectations, y, states))

    def with_best_sizes(self, params: P, y: Observations, misses: Array) -> P:
        """With the blocks' part of `sigma_eta` at the root mean square of their `misses`."""
        if not self._block_errors:
            return params

        def variances(squares: Array) -> Array:
            return jnp.concatenate(self._variances(held(params), jnp.sqrt(squares))[1:])

        groups = np.cumsum([not error.tied for error in self._block_errors])
        members = jax.jacfwd(variances)(jnp.ones(self.n_errors))[:, self.n_own :]
        members @= groups[:, None] == groups
        squares, counts = (
            masked(part[1:].T, y.counted).sum(1) @ members
            for part in (held(misses) ** 2, ~jnp.isnan(self.noisy_values(y)))
        )
        sizes = jnp.sqrt(
            jnp.maximum(squares / jnp.maximum(counts, 1) / self.unit**2, self._least**2)
        )
        factor = error_laws.factor(params)[: self.n_own, : self.n_own]
        return params.replace(sigma_eta=block_diag(factor, jnp.diag(sizes)))

    def _draw_errors(self, params: Params, key: Array, dates: int) -> list[Array]:
        """Those of the yields, and then of each of the `noisy_blocks`."""
        sizes = [jnp.sqrt(variances) for variances in self._variances(params)]
        if self.joint_draws:
            ends = np.cumsum([len(own) for own in sizes])
            errors = jnp.concatenate(sizes) * jax.random.normal(key, (dates, ends[-1]))
            return jnp.split(errors, ends[:-1], axis=1)
        errors = self.unit * error_laws.simulate(self.errors, params, key, dates)
        return [errors[:, : self.n_own]] + [
            own * jax.random.normal(jax.random.fold_in(key, i), (dates, len(own)))
            for i, own in enumerate(sizes[1:], 1)
        ]

    def simulate(self, expectations: Expectations, key: Array, states: States) -> Observations:
        own, *errors = self._draw_errors(expectations.params, key, len(states))
        y = Observations(expectations.yields(states, self.months) + own @ self.directions)
        arrays = {b.name: at_each(b.predict(expectations), states) for b in self.observed_blocks}
        for block, error in zip(self.noisy_blocks, errors, strict=True):
            arrays[block.name] += error
        return changed(y, blocks=arrays)
