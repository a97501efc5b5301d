"""The FILE argument and the reading flags that commands share, and the `data` command."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from atsmjax.cli.tables import tidy_csv
from atsmjax.data.maturities import parse_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.read import read_yields

Result = TypeVar("Result")

_FILE = typer.Argument(
    metavar="FILE",
    help="A CSV, TSV, text, Excel or Parquet file, or example:NAME.",
    show_default=False,
)
# Each key is an argument of read_yields; each value is the flag's metavar and help.
_FLAGS = {
    "maturities": ("LIST", "Maturities to keep, as 3,12,120 (months) or 3m,1y,10y."),
    "start": ("DATE", "First date, as 1952, 1952-01 or 1952-01-31."),
    "end": ("DATE", "Last date. A month or a year is included whole."),
    "frequency": (
        "NAME",
        "daily, weekly, monthly, quarterly or annual. By default daily yields become monthly.",
    ),
    "units": ("NAME", "percent, decimal or bp. This flag and those below overrule an inference."),
    "kind": ("NAME", "zero, par, svensson or price. Par yields are bootstrapped."),
    "curve": ("NAME", "nominal or real. By default the nominal one, if the file has both."),
    "compounding": ("NAME", "continuous, annual or semiannual."),
    "maturity_unit": ("NAME", "months, years, days or business-days, for bare numbers."),
    "date_format": ("FORMAT", "day-first, month-first, or a pattern such as %d/%m/%Y."),
    "columns": ("LIST", "Series to use, as A,B or A=3m,B=10y,C=date."),
    "sheet": ("NAME", "Sheet of a workbook."),
    "encoding": ("NAME", "Encoding of a text file, such as cp1252."),
    "delimiter": ("CHAR", "What separates cells: a character, tab or space."),
}


def _flag(name: str, metavar: str, text: str) -> inspect.Parameter:
    option = typer.Option(
        "--" + name.replace("_", "-"),
        metavar=metavar,
        help=text,
        rich_help_panel="Reading",
        show_default=False,
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )


def with_panel(command: Callable[..., Result]) -> Callable[..., Result]:
    """Replace a command's `panel` parameter with the FILE argument and the reading flags.

    Apply it below `@app.command()`. If the command also has a parameter `maturities`, that
    receives the months given to `--maturities`, or None. A command that chooses the maturities
    itself takes `read` in place of `panel`: `read_yields`, with the file and the other flags bound.
    """
    signature = inspect.signature(command, eval_str=True)
    parameters, deferred = [], "read" in signature.parameters
    for parameter in signature.parameters.values():
        if parameter.name in ("panel", "read"):
            parameter = parameter.replace(name="file", annotation=Annotated[str, _FILE])
        if parameter.name != "maturities" or deferred:
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))
    flags = [name for name in _FLAGS if not (deferred and name == "maturities")]
    parameters += [_flag(name, *_FLAGS[name]) for name in flags]

    @functools.wraps(command)
    def wrapper(*, file: str, **arguments: Any) -> Result:
        options = {name: arguments.pop(name, None) for name in flags}
        if deferred:
            return command(read=functools.partial(read_yields, file, **options), **arguments)
        if options["maturities"] is not None:
            options["maturities"] = parse_maturities(options["maturities"])
        if "maturities" in signature.parameters:
            arguments["maturities"] = options["maturities"]
        return command(panel=read_yields(file, **options), **arguments)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters if p.annotation != p.empty}
    return wrapper


@with_panel
def data(panel: YieldPanel) -> None:
    """Print the panel as understood: zero-coupon yields in percent, columns in months."""
    sys.stdout.write(tidy_csv(panel.to_frame()))
