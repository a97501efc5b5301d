"""Models and blocks that users write: making one known by name, and testing it."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from atsmjax.analysis import conformance, curves
from atsmjax.analysis.conformance import Trial
from atsmjax.errors import ConvergenceWarning, ModelError
from atsmjax.models import names
from atsmjax.models.contract import Model, SearchPlan, plan, reporting_of
from atsmjax.models.defaults.expectations import ExactMoments
from atsmjax.models.parts.observed.own import Block, listed, own_blocks
from atsmjax.results.checks import impossible_values
from atsmjax.results.fit import Fit, core_of
from atsmjax.results.storage import schema
from atsmjax.verbs import fitting, inputs

K = TypeVar("K", bound=type[Model] | type[Block])


def register(model: K) -> K:
    """Make a subclass of `Model` known by its `name`, so that its fits can be saved and loaded.

    The verbs then take that name too. Use it as a decorator, or call it on the class. A file holds
    the name and never the code, so register the class again before you `load` in a new program.

    Args:
        model: the class. A subclass of `Block` is known as soon as it is defined, and may be passed
            too.
    """
    if isinstance(model, type) and issubclass(model, Block):
        return model
    if not (isinstance(model, type) and issubclass(model, Model)) or issubclass(model, SearchPlan):
        raise ModelError(f"register takes a class that you derived from atsm.Model, not {model!r}.")
    if lacking := sorted(model.__abstractmethods__):
        raise ModelError(f"{model.__name__} still lacks {', '.join(lacking)}. Define them.")
    try:
        name = model().name
    except TypeError as error:
        raise ModelError(
            f"{model.__name__}() fails ({error}). Give every option a default."
        ) from None
    if not (isinstance(name, str) and name):
        raise ModelError(f"The name of {model.__name__} must be a word or two, not {name!r}.")
    taken = names.REGISTERED.get(name, model).__qualname__ != model.__qualname__
    if taken or names.family_of(name):
        raise ModelError(
            f"Another model is already named {name!r}. Give {model.__name__} its own name."
        )
    names.REGISTERED[name] = model
    return model


def _estimates(fit: Fit) -> str:
    plan(fit.model).check(fit.params)
    table = fit.checks()
    failed = table[~table["passed"] & table.index.isin(["converged", "likelihood reproduced"])]
    return " ".join(failed["finding"])


def _blocks(fit: Fit, trial: Trial) -> str:
    misses = impossible_values.of_blocks(core_of(fit))
    return conformance.blocks(trial) or " ".join(
        f"{x.finding} {x.remedy}" for x in islice(misses, 1)
    )


def _saving(fit: Fit) -> str:
    if not (names.key_of(kind := type(fit.model)) or names.registered_as(kind)):
        return f"Its fits cannot be saved until you call atsm.register({kind.__name__})."
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder) / "fit.atsm")
        saved = schema.load(path)[0]
    ours, theirs = (fitting.loglik(f.model, f.params, f.sample) for f in (core_of(fit), saved))
    return (
        "" if ours == theirs else "A saved fit loses something. Keep all that it needs in fields."
    )


def check_model(
    model: Model | str | Fit | Block,
    panel: Any = None,
    *,
    no_arbitrage: bool = True,
    **options: Any,
) -> pd.Series:
    """Fit a model, and test that its methods keep their promises and agree with each other.

    It returns what each test showed. A `Fit` may be passed in place of the model and the panel.

    Args:
        model: a model, its registered name, or a `Fit`. A `Block` alone is tested in `jsz`.
        panel: the yields, unless `model` is a `Fit`.
        no_arbitrage: also test that yields are the expected discount under Q.
        **options: those of `fit`, such as `blocks`.

    Raises:
        ModelError: some tests failed. It says what is wrong in each.
    """
    inputs.require_float64()
    if isinstance(model, Fit) != (panel is None) or (isinstance(model, Fit) and options):
        raise ModelError("Pass a model, a panel and the options of `fit`; or a `Fit` alone.")
    if isinstance(model, Block):
        model, options = "jsz", options | {"blocks": [model, *listed(options.get("blocks"))]}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # it is tested
        fit = model if isinstance(model, Fit) else fitting.fit(model, panel, **options)
    trial = Trial(fit.model, fit.params, core_of(fit).y)
    tests: dict[str, tuple[Callable[[Trial], str], str]] = {
        "shapes": (conformance.shapes, "Every array has the shape that the contract gives it."),
        "estimates": (lambda _: _estimates(fit), "The fit converged, within the bounds."),
        "blocks": (partial(_blocks, fit), "Each fits its data, and uses all its parameters."),
        "gradient": (conformance.gradient, "It matches differences, under jit and vmap."),
        "timing": (conformance.timing, "No state or term depends on later yields."),
        "affine": (conformance.affine, "Yields and moments are affine in the state."),
        "moments": (conformance.moments, "Exact expectations and variances match simulation."),
        "arbitrage": (conformance.arbitrage, "A long yield matches discounting under Q."),
        "density": (conformance.density, "The likelihood is the density of what is simulated."),
        "saving": (lambda _: _saving(fit), "A saved fit gives the same likelihood."),
    }
    skipped = {
        "blocks": not own_blocks(fit.model.measurement),
        "affine": not isinstance(fit.model, ExactMoments),
        "moments": curves.simulated(fit.model),
        "arbitrage": not no_arbitrage,
        "density": not reporting_of(fit.model).has_density,
    }
    tests = {name: test for name, test in tests.items() if not skipped.get(name)}
    if faults := [
        f"* {name}: {fault}" for name, (test, _) in tests.items() if (fault := test(trial))
    ]:
        heading = f"{fit.model.name} fails {len(faults)} of {len(tests)} tests."
        raise ModelError("\n".join([heading, *faults]))
    return pd.Series({name: text for name, (_, text) in tests.items()}, name="passed").rename_axis(
        "test"
    )
