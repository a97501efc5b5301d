"""Yields from a file of Nelson and Siegel's or Svensson's parameters."""

from __future__ import annotations

import re

import numpy as np

from atsmjax.data.curves import svensson_yields
from atsmjax.data.options import Options, spell
from atsmjax.data.reader.body import quoted
from atsmjax.data.reader.labels import Label
from atsmjax.data.reader.terms import MONTHS_IN
from atsmjax.errors import DataError

# The Moscow Exchange adds nine bumps to Nelson and Siegel's curve. In years:
_WIDTHS = 0.6 * 1.6 ** np.arange(9)
_CENTRES = np.cumsum(_WIDTHS) - _WIDTHS
_BUMPS = [f"g{i}" for i in range(1, 10)]
_LIKE_A_PARAMETER = re.compile(r"(beta|tau|gamma|lambda|theta|[a-xzα-ω])[ _]?\d")


def columns_of(labels: list[Label], options: Options, notes: list[str]) -> dict[str, int]:
    """By parameter. A term that is left out would give another curve, so none may be unknown."""
    found = {x.parameter: column for column, x in enumerate(labels) if x.parameter}
    others = {
        x.name.lower(): column
        for column, x in enumerate(labels)
        if not (x.parameter or x.months) and _LIKE_A_PARAMETER.fullmatch(x.name.lower())
    }
    if sorted(others) == _BUMPS and set(found) == {"beta1", "beta2", "beta3", "tau1"}:
        notes.append("The curve is the Moscow Exchange's, with its further terms G1 to G9.")
        return found | others
    unknown = [labels[column].name for column in others.values()]
    unknown += [labels[found["beta4"]].name] if {"beta0", "beta4"} <= set(found) else []
    if unknown and not options.series:
        raise DataError(
            f"Beside Svensson's parameters there are {quoted(unknown)}, so the curve may have "
            "another form. Use the publisher's yields or, if those columns are no part of the "
            f"curve, list the others with {spell('columns', 'BETA0,BETA1,...')}."
        )
    return found


def evaluate(
    parameters: dict[str, np.ndarray], months: tuple[float, ...], options: Options
) -> np.ndarray:
    first = 0 if "beta0" in parameters else 1
    needed = [f"beta{first + i}" for i in range(3)] + ["tau1"]
    if f"beta{first + 3}" in parameters or "tau2" in parameters:
        needed += [f"beta{first + 3}", "tau2"]
    if missing := [name.upper() for name in needed if name not in parameters]:
        raise DataError(f"The Svensson parameters lack {', '.join(missing)}. Add the column.")
    times = np.array(months) / MONTHS_IN[options.maturity_unit or "years"]
    yields = svensson_yields(times, *(parameters[name] for name in needed))
    if _BUMPS[0] in parameters:
        bumps = np.exp(-(((np.array(months)[:, None] / 12 - _CENTRES) / _WIDTHS) ** 2))
        yields += np.column_stack([parameters[name] for name in _BUMPS]) @ bumps.T
    return yields
