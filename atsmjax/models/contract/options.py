"""Reading the arguments that families share."""

from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.errors import ModelError


def choose(option: str, value: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise ModelError(f"{option} must be one of {', '.join(choices)}, not {value!r}.")
    return value


def ascending(maturities: Maturities | None) -> tuple[float, ...] | None:
    """In months. None leaves the choice to `resolve`."""
    return None if maturities is None else tuple(sorted(parse_maturities(maturities)))


def counted(option: str, value: int, least: int, most: int) -> int:
    if value not in range(least, most + 1):
        raise ModelError(f"{option} must be a whole number from {least} to {most}, not {value!r}.")
    return int(value)
