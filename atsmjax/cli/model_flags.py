"""The flags that say which model to fit and how, which several commands share."""

import functools
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeVar

from atsmjax.cli import series_flags
from atsmjax.cli.output import option
from atsmjax.errors import ModelError
from atsmjax.verbs import fitting

Result = TypeVar("Result")

# Each key is an argument of `fit` or of a model; each value is its type, metavar and help.
_FLAGS: dict[str, dict[str, tuple[Any, str, str]]] = {
    "Model": {
        "model": (str, "NAME", "A short name, by default A1(3); `atsmjax models` lists them."),
        "exact": (
            str,
            "LIST",
            "The exact maturities; or pc, the default; or pc-changes.",
        ),
        "errors": (str, "NAME", "The pricing errors' covariance: full, diagonal, scalar or var1."),
        "phi_h": (str, "NAME", "Feedback between volatility factors: full or diagonal."),
        "roots": (str, "NAME", "Gaussian Q roots: any, real or repeated."),
        "pattern": (str, "NAME", 'The Q roots of U1(4): any, or one such as "psi>phi>phi2".'),
        "nodes": (int, "N", "Grid points for each unspanned volatility factor."),
        "n_factors": (int, "N", "For jsz, hw, acm, mf1 and inflation: the number of factors."),
        "form": (str, "NAME", "For A0(N): creal-wu, jsz, dai-singleton or hamilton-wu."),
        "hidden": (int, "N", "Hidden factors, in a Gaussian model or AH(N)."),
        "macro": (str, "FILE", "Macro factors by date."),
        "lags": (int, "N", "Lags of the macro factors."),
        **series_flags.FLAGS,
        **series_flags.INDEXED,
        "restrictions": (list[str], "TEXT", 'An equation such as "phi_h = phi_h_q". Repeatable.'),
        "shrinkage": (
            float,
            "DATES",
            "Shrink the prices of risk, with the weight of so many dates.",
        ),
        "option": (list[str], "TEXT", 'Any option of the model, as in "bound=-0.5". Repeatable.'),
    },
    "Estimation": {
        "method": (str, "NAME", "ml, kalman, mcse, em, ecme, two-step, regression or ssc."),
        "effort": (int, "N", "Search from this many times as many starting values."),
        "particles": (int, "N", "The size of the particle filters in EM, by default 2048."),
        "fixed": (list[str], "TEXT", 'Hold a parameter, as in "nu_q=1.5". Repeatable.'),
    },
}
Seed = Annotated[int, option("Estimation", "The same seed gives the same answer.")]
Device = Annotated[
    Literal["auto", "cpu", "gpu"] | None,
    option("Estimation", "Where to run. By default ATSMJAX_DEVICE, or else auto."),
]


def assignments(texts: list[str], flag: str, example: str) -> dict[str, Any]:
    """`name=1.5` as a number, and `name=0,1` as a pair, by name."""
    try:
        pairs = [text.split("=") for text in texts]
        assigned = {name.strip(): tuple(map(float, value.split(","))) for name, value in pairs}
    except ValueError:
        raise ModelError(f'{flag} takes one parameter at a time, as in "{example}".') from None
    return {name: value[0] if len(value) == 1 else value for name, value in assigned.items()}


def _plain(text: str) -> Any:
    """A number, a truth value, None or a tuple of numbers if it reads as one; else the text."""
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    for read in (int, float, lambda listed: tuple(map(float, listed.split(",")))):
        with suppress(ValueError):
            return read(text)
    return text


def _named_options(texts: list[str], flagged: dict[str, Any]) -> dict[str, Any]:
    """What `--option` gives, by name. `flagged` has those that came by their own flags."""
    named: dict[str, Any] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        name = name.replace("-", "_")
        if not name or not value:
            raise ModelError(
                f'--option takes a name and a value, as in "bound=-0.5", not {text!r}.'
            )
        if name in named or name in flagged:
            raise ModelError(f"The option {name} is given twice. Keep one.")
        if name in inspect.signature(fitting.fit).parameters or name == "maturities":
            raise ModelError(f"{name} is not for --option. See --help for the flags.")
        named[name] = _plain(value)
    return named


def with_model(command: Callable[..., Result]) -> Callable[..., Result]:
    """Replace a command's `options` parameter with the flags; it receives those that were given.

    Apply it below `with_panel`.
    """
    signature, keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
    flags = [
        inspect.Parameter(
            name,
            keyword,
            default=None,
            annotation=Annotated[kind | None, option(group, text, metavar=metavar)],
        )
        for group, table in _FLAGS.items()
        for name, (kind, metavar, text) in table.items()
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Result:
        given = {flag.name: arguments.pop(flag.name, None) for flag in flags}
        options = {name: value for name, value in given.items() if value not in (None, [])}
        if "fixed" in options:
            options["fixed"] = assignments(options["fixed"], "--fixed", "nu_q=1.5")
        options |= series_flags.parsed(**options)
        options |= _named_options(options.pop("option", []), options)
        return command(options=options, **arguments)

    own = [p.replace(kind=keyword) for name, p in signature.parameters.items() if name != "options"]
    wrapper.__signature__ = signature.replace(parameters=[*flags, *own])  # type: ignore[attr-defined]
    return wrapper
