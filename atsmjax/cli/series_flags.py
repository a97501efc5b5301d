"""The flags for surveys, a long-run belief and data on inflation, which several commands share."""

from contextlib import suppress
from typing import Any

from atsmjax.errors import ModelError

# Each key is an argument of `fit` and `premium`; each value is its type, metavar and help.
FLAGS: dict[str, tuple[Any, str, str]] = {
    "surveys": (list[str], "FILE", "Survey forecasts of interest rates or inflation. Repeatable."),
    "long_run": (str, "MEAN,SD", "A belief about the long-run short rate. MEAN may be a file."),
    "survey_errors": (str, "TEXT", 'Hold surveys\' errors, as in "short=0.3,long=0.75".'),
}
# The same for `fit` and `update`.
INDEXED: dict[str, tuple[Any, str, str]] = {
    "real": (str, "FILE", "For inflation and acm: the yields of inflation-indexed bonds."),
    "cpi": (str, "FILE", "For the same: the level of the price index, by the month measured."),
    "liquidity": (str, "FILE", "For acm: a measure of it. For inflation, false drops that factor."),
    "volatilities": (str, "FILE", "Quotes of at-the-money swaptions or caplets."),
}


def _belief(text: str) -> tuple[Any, float]:
    mean, _, sd = text.rpartition(",")
    with suppress(ValueError):
        size = float(sd if mean else "")
        with suppress(ValueError):
            return float(mean), size
        return mean, size
    raise ModelError(f"--long-run takes a mean and a standard deviation, as 3,0.5, not {text!r}.")


def _errors(text: str) -> dict[str, float]:
    try:
        pairs = (part.split("=") for part in text.split(","))
        return {term.strip(): float(size) for term, size in pairs}
    except ValueError:
        raise ModelError('--survey-errors takes "short=0.3,long=0.75", or either part.') from None


def parsed(**given: Any) -> dict[str, Any]:
    """The arguments of those flags that were given."""
    readers: dict[str, Any] = {"surveys": list, "long_run": _belief, "survey_errors": _errors}
    readers |= {"liquidity": lambda text: {"true": True, "false": False}.get(text.lower(), text)}
    return {name: read(given[name]) for name, read in readers.items() if given.get(name)}
