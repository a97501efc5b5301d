"""The list of commands, and the exit status: 0 success, 2 bad input, 3 not converged."""

import gc
import sys
import warnings
from typing import Annotated, Any

import typer

import atsmjax
from atsmjax.cli import fitting, reading, saved, simulating
from atsmjax.cli.cache import enable_cache
from atsmjax.errors import InputError
from atsmjax.models.names import FAMILIES

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _version(wanted: bool) -> None:
    if wanted:
        print(atsmjax.__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Estimate affine term structure models from a file of bond yields."""


def models() -> None:
    """List the models and their short names."""
    for family in FAMILIES:
        print(f"{', '.join(family.examples) or family.pattern}\n    {family.description}")


for command in (
    *(fitting.fit, simulating.sample, simulating.study),
    *(saved.forecast, saved.update, saved.compare, reading.data, models),
):
    app.command()(command)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy code page must not lose a result
    # Tracing makes millions of short-lived objects, and each collection would scan all of JAX.
    gc.freeze()
    gc.set_threshold(100_000)
    enable_cache()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(prog_name="atsmjax")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
