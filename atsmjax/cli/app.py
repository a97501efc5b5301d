"""The list of commands, and the exit status: 0 a result, 2 bad input, 3 one not to trust."""

import gc
import pkgutil
import sys
import warnings
from collections.abc import Collection
from typing import Annotated, Any

import typer

from atsmjax import interrupts, release
from atsmjax.cli.cache import enable_cache
from atsmjax.cli.hardware import choose_platforms
from atsmjax.errors import InputError
from atsmjax.models.names import FAMILIES

# Each command's module and summary. Only the one that is run is imported, so help needs no JAX.
COMMANDS = {
    "fit": ("fitting", "Fit a model to a file of yields, with no starting values."),
    "premium": ("premium", "Estimate the term premium with a suite of models, and its band."),
    "sample": ("simulating", "Sample the posterior around the best mode."),
    "study": ("simulating", "Simulate from a fit and estimate again, many times."),
    "forecast": ("saved", "Print forecasts and their bands, from a saved fit or suite."),
    "scenarios": ("scenarios", "Write scenarios that match a day's curve, from a saved fit."),
    "update": ("saved", "Apply a saved fit or suite to newer or daily yields, with no refit."),
    "events": ("explaining", "Split the moves in yields around announcements."),
    "revisions": ("explaining", "Split a revision into new data, parameters and weights."),
    "compare": ("saved", "Compare saved fits to the same yields."),
    "curves": ("curves", "Print zero-coupon curves, fitted to bonds or to yields."),
    "data": ("reading", "Print the panel as understood."),
}


def _version(wanted: bool) -> None:
    if wanted:
        print(release.VERSION)
        raise typer.Exit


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


def application(loaded: Collection[str]) -> typer.Typer:
    """The command line, in which the commands that are not `loaded` are only listed."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name, (module, summary) in COMMANDS.items():
        command = pkgutil.resolve_name(f"{__package__}.{module}:{name}") if name in loaded else None
        app.command(name, short_help=summary)(command or (lambda: None))
    app.command()(models)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy code page must not lose a result
    # Importing and tracing make millions of objects, and each collection would scan all of JAX.
    gc.set_threshold(100_000)
    named = [word for word in sys.argv[1:] if word in COMMANDS][:1]
    if named:
        choose_platforms(sys.argv[1:])
        enable_cache()
    app = application(named)
    gc.freeze()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(prog_name="atsmjax")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)


def main() -> None:
    with interrupts.fatal():
        _run()
