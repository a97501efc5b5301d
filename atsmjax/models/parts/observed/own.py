"""Measurement equations that users write: the public class, and the block that a model holds."""

import abc
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.panel import YieldPanel
from atsmjax.data.records import Records
from atsmjax.data.variables import Reading
from atsmjax.errors import DataError, ModelError
from atsmjax.models.contract import Constraint, Loadings, Measurement, Params, free
from atsmjax.models.contract.params import with_arrays
from atsmjax.models.defaults.expectations import AffineExpectations, Expectations, Prediction
from atsmjax.models.parts.observed.block import KINDS, BaseBlock, ErrorSize, blocks_of
from atsmjax.models.parts.observed.state_view import Question, State, answer
from atsmjax.numerics.module import PLAIN, Floats, empty, from_fields

DEFINED: dict[str, type["Block"]] = {}  # by name: the last class that was defined with it

_STEPS = frozenset(("sign", "floor", "ceil", "round", "gt", "ge", "lt", "le"))  # JAX's names
_FEWEST = 3  # values of a column
_LEAST_ERROR = 1e-3  # of a column's size. With none, a state could be spent on fitting it exactly


class Block(abc.ABC):
    """A measurement equation of your own: series equal a prediction from the state, plus error.

    Subclass it, give it a `name` and `predict`, and pass an instance to `fit(..., blocks=[...])`.
    Each column has an independent normal error. Their standard deviations are estimated, as the
    parameter `sigma_<name>`.

    Args:
        data: a series, a frame or a file, dated by when each value was known. Values are taken as
            they stand, so give rates in percent. Any date may be missing.
        **options: values for the fields that a subclass declares, such as `months: int = 12`.
    """

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(name := getattr(cls, "name", None), str):
            DEFINED[name] = cls

    def __init__(self, data: Any, **options: object) -> None:
        self.data, known = data, _option_names(type(self))
        for name, value in options.items():
            if name not in known:
                has = f"Its options are {', '.join(known)}" if known else "It has no options"
                raise ModelError(f"{type(self).__name__} cannot take {name}={value!r}. {has}.")
            setattr(self, name, value)

    def template(self) -> Mapping[str, Any]:
        """The block's parameters by name, as numbers or arrays to start from. By default none."""
        return {}

    def constraints(self, params: Params) -> dict[str, Constraint]:
        """By name, the entries to estimate, from `atsm.free`. By default all are, with no bounds.

        Args:
            params: the block's parameters.
        """
        return {name: free() for name in params.to_dict()}

    @abc.abstractmethod
    def predict(self, params: Any, state: State) -> Any:
        """The mean of each column on one date. It must be a pure JAX function.

        Args:
            params: the block's parameters, as attributes.
            state: what the model implies on that date, in percent: `state.yields("10y")`,
                `state.yields("3m", ahead="1y")`, `state.expected_short_rate("10y")`,
                `state.variance("10y")` and `state.factor("level")`.
        """


def _option_names(kind: type) -> list[str]:
    declared = (name for one in kind.__mro__[::-1] for name in inspect.get_annotations(one))
    return [name for name in dict.fromkeys(declared) if name != "name"]


def _options(block: Block) -> tuple[tuple[str, object], ...]:
    """They are constants of compiled programs, and are saved."""
    declared = {name: getattr(block, name, None) for name in _option_names(type(block))}
    options = {k: v for k, v in (declared | vars(block)).items() if k != "data"}
    for name, value in options.items():
        if not all(isinstance(one, PLAIN) for one in (value, *jax.tree.leaves(value))):
            raise ModelError(
                f"The option {name} of the block {block.name} must be a number, a word or a tuple."
            )
    return tuple(options.items())


def listed(given: Any) -> list[Block]:
    """The argument `blocks`."""
    blocks = list(given) if isinstance(given, list | tuple) else [given] * (given is not None)
    for one in blocks:
        if not isinstance(one, Block):
            raise ModelError(
                "`blocks` lists instances of your subclasses of atsm.Block, each with its data, as "
                f"in blocks=[MyBlock(series)]. It holds a {type(one).__name__}."
            )
        name = getattr(one, "name", None)
        if not (isinstance(name, str) and name.isidentifier()):
            raise ModelError(f'Give {type(one).__name__} a name of one word: name = "outlook".')
        if name in KINDS or sum(getattr(other, "name", None) == name for other in blocks) > 1:
            raise ModelError(f"Another block is already named {name!r}. Give each its own name.")
    return blocks


def _frame(block: Block) -> Any:
    from atsmjax.data.reader.series import read_series

    unnamed = getattr(block.data, "ndim", 0) == 1 and not isinstance(block.data.name, str)
    return read_series(block.data.rename("value") if unnamed else block.data, block.name)


class OwnBlock(BaseBlock):
    """A user's block without its data, which are in the panel."""

    keywords: ClassVar = ("blocks",)

    kind: Any = None  # the user's class
    options: tuple[tuple[str, object], ...] = ()
    columns: tuple[str, ...] = ()
    sizes: Float[np.ndarray, " columns"] = empty(0)  # typical, in the sample
    muted: bool = False  # it has no term, since the search form has other factors

    @classmethod
    def like(cls, block: Block) -> Self:
        own = cls(type(block), _options(block), tuple(_frame(block)))
        own.questions()
        return own

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.kind.name

    @property
    def code(self) -> Block:
        block = object.__new__(self.kind)
        vars(block).update(self.options)
        return block

    @property
    def variables(self) -> tuple[Reading, ...]:
        return tuple(Reading(self.name, column) for column in self.columns)

    @property
    def phrases(self) -> list[str]:
        return [f"the block {self.name}"]

    def attach(
        self, panel: YieldPanel, extras: Extras, calendar: Calendar, measurement: Measurement
    ) -> YieldPanel:
        for block in (one for one in listed(extras.blocks) if one.name == self.name):
            frame = _frame(block)
            if len(self.columns) == 1 == frame.shape[1]:
                frame = frame.set_axis(self.columns, axis=1)
            if _options(block) != self.options or set(self.columns) - set(frame):
                raise DataError(
                    f"The block {self.name} was fitted with the columns {', '.join(self.columns)} "
                    f"and the options {dict(self.options)}. Pass it the same, or refit."
                )
            every = (Records.of(one, frame[one.column]) for one in self.variables)
            panel = calendar.attach(panel, every)
        return panel

    def resolve(self, panel: YieldPanel) -> Self:
        values = np.asarray(self.read(panel))
        for i in np.flatnonzero((counts := np.isfinite(values[1:]).sum(0)) < _FEWEST)[:1]:
            raise DataError(
                f"The column {self.columns[i]} of the block {self.name} has {counts[i]} values "
                f"within the dates of the yields, and needs {_FEWEST}. Check its dates."
            )
        spread, level = np.nanstd(values, 0), np.abs(np.nanmean(values, 0))
        return self.replace(sizes=np.where(spread > 1e-9 * level, spread, level + (level == 0)))

    # Its parameters.

    @property
    def error_name(self) -> str:
        return f"sigma_{self.name}"

    def _declared(self) -> dict[str, np.ndarray]:
        template = self.code.template()
        try:
            arrays = {name: np.array(value, float) for name, value in template.items()}
            if all(name.isidentifier() and name != self.error_name for name in arrays):
                return arrays
        except (AttributeError, TypeError, ValueError):
            pass
        raise ModelError(
            f"The template of the block {self.name} must give numbers by name, as in "
            f"{{'bias': 0.0}}. The name {self.error_name} is taken by the size of its errors."
        )

    def _own(self, arrays: Mapping[str, Any]) -> Params:
        return with_arrays(from_fields(Params, {}), {k: arrays[k] for k in self._declared()})

    def arrays(self) -> dict[str, np.ndarray]:
        return self._declared() | {self.error_name: np.ones(len(self.columns))}

    def constraints(self, measurement: Measurement) -> dict[str, Constraint]:
        declared = self.code.constraints(self._own(arrays := self._declared()))
        for name, one in declared.items():
            if name not in arrays or one.pattern.shape not in ((), arrays[name].shape):
                raise ModelError(
                    f"The constraints of the block {self.name} name {name!r}, which its template "
                    "lacks, or has in another shape."
                )
        errors = free(True, self.sizes, lower=_LEAST_ERROR * self.sizes)
        return {} if self.muted else declared | {self.error_name: errors}

    def start(self, measurement: Measurement, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Host: half the time its template, and else a draw around that."""
        arrays, spread = self.arrays() | {self.error_name: self.sizes}, 0.5 * rng.integers(2)
        for name, one in self.constraints(measurement).items():
            if name != self.error_name:
                step = np.multiply(one.scale, rng.normal(0, spread, arrays[name].shape))
                inside = np.clip(arrays[name] + step, one.lower, one.upper) == arrays[name] + step
                arrays[name] = np.asarray(arrays[name] + step * inside * (one.pattern != 0))
        return arrays

    # Its density.

    def _predicted(self, arrays: Mapping[str, Any], ask: Callable[[Question], Any]) -> Array:
        said, count = self.code.predict(self._own(arrays), State(ask)), len(self.columns)
        parts = said if isinstance(said, list | tuple) else [said]
        values = jnp.hstack([jnp.ravel(one) for one in parts if one is not None] or [np.zeros(0)])
        if len(values) != count:
            raise ModelError(
                f"The block {self.name} predicts {len(values)} values, and its data have {count} "
                f"column{'s' * (count > 1)}. Return one value for each."
            )
        return values.astype(float)

    def questions(self) -> list[Question]:
        """What it asks of the state. Each is then worked out once for all dates."""
        asked: list[Question] = []

        def trial(arrays: Mapping[str, Array], value: Array) -> Array:
            def ask(question: Question) -> Array:
                asked.append(question)
                return value * jnp.ones(question.size)

            return self._predicted(arrays, ask)

        try:
            jax.eval_shape(trial, self._declared(), np.ones(()))
        except jax.errors.JAXTypeError as error:
            raise ModelError(
                f"The predict of the block {self.name} must be a pure JAX function: use jax.numpy, "
                "and jnp.where in place of `if`."
            ) from error
        return list(dict.fromkeys(asked))

    def usable(self, values: Float[np.ndarray, "dates k"]) -> Float[Floats, "dates k"]:
        return np.full(values.shape, np.nan) if self.muted else values

    def predict(self, expectations: Expectations, naive: bool = False) -> Prediction:
        """If `naive`, as though no rate were expected to change."""
        zero, count = jnp.zeros(len(expectations.model.state_names)), len(self.columns)
        if self.muted:
            return Loadings(jnp.zeros(count), jnp.zeros((count, len(zero))))
        answers = {q: answer(q.naive if naive else q, expectations) for q in self.questions()}

        def predicted(state: Array) -> Array:
            return self._predicted(vars(expectations.params), lambda one: answers[one](state))

        if isinstance(expectations, AffineExpectations) and _is_affine(predicted, zero):
            return Loadings(predicted(zero), jax.jacfwd(predicted)(zero))
        return predicted

    def error_sizes(self, measurement: Measurement) -> tuple[ErrorSize, ...]:
        return ()

    def variances(
        self, params: Params, sizes: Float[Array, " 0"], measurement: Measurement
    ) -> Float[Array, " k"]:
        return vars(params)[self.error_name] ** 2


def _is_affine(function: Callable[[Array], Array], state: Array) -> bool:
    """It is if its slopes are not computed from the state, and it has no steps."""
    try:
        jax.eval_shape(jax.vmap(jax.jacfwd(function), out_axes=None), jnp.stack([state, state]))
    except ValueError:
        return False
    return _STEPS.isdisjoint(str(jax.make_jaxpr(function)(state)).replace("[", " ").split())


def own_blocks(measurement: Measurement) -> tuple[OwnBlock, ...]:
    return tuple(block for block in blocks_of(measurement) if isinstance(block, OwnBlock))
