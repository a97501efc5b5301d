"""The `fit` command."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from atsmjax.cli import output
from atsmjax.cli.reading import with_panel
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.verbs import fitting


def _option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _fixed(equations: list[str]) -> dict[str, float]:
    try:
        pairs = [equation.split("=") for equation in equations]
        return {label.strip(): float(value) for label, value in pairs}
    except ValueError:
        raise ModelError('--fixed takes one parameter and a number, as in "nu_q=1.5".') from None


@with_panel
def fit(
    panel: YieldPanel,
    maturities: tuple[float, ...] | None,
    model: Annotated[
        str, _option("Model", "A short name; `atsmjax models` lists them.", metavar="NAME")
    ] = "A1(3)",
    exact: Annotated[
        str | None,
        _option("Model", "Maturities priced exactly; by default pc, components.", metavar="LIST"),
    ] = None,
    errors: Annotated[
        str | None,
        _option("Model", "full (the default), diagonal, scalar or var1.", metavar="NAME"),
    ] = None,
    phi_h: Annotated[
        str | None,
        _option("Model", "Feedback between volatility factors: full or diagonal.", metavar="NAME"),
    ] = None,
    roots: Annotated[
        str | None, _option("Model", "Gaussian Q roots: any, real or repeated.", metavar="NAME")
    ] = None,
    restrictions: Annotated[
        list[str] | None,
        _option("Model", 'An equation such as "phi_g[0,1] = 0". Repeatable.', metavar="TEXT"),
    ] = None,
    shrinkage: Annotated[
        float | None, _option("Model", "Pull P toward Q with this many dates.", metavar="DATES")
    ] = None,
    method: Annotated[
        str | None, _option("Estimation", "The estimator; by default ml.", metavar="NAME")
    ] = None,
    seed: Annotated[int, _option("Estimation", "Seed of the random starts.")] = 0,
    effort: Annotated[int, _option("Estimation", "Multiplies the number of starts.")] = 1,
    fixed: Annotated[
        list[str] | None,
        _option("Estimation", 'Hold a parameter, as in "nu_q=1.5". Repeatable.', metavar="TEXT"),
    ] = None,
    stderr: Annotated[
        Literal["sandwich", "hessian", "opg"], _option("Output", "The kind of standard error.")
    ] = "sandwich",
    out: Annotated[
        Path | None, _option("Output", "Write the results to this folder.", metavar="DIR")
    ] = None,
    as_object: Annotated[bool, _option("Output", "Print one JSON object.", "--json")] = False,
) -> None:
    """Fit a model by maximum likelihood, searching every region for the global maximum."""
    given: dict[str, Any] = {
        "maturities": maturities,
        "exact": exact,
        "errors": errors,
        "phi_h": phi_h,
        "roots": roots,
        "restrictions": restrictions or None,
        "shrinkage": shrinkage,
    }
    options = {name: value for name, value in given.items() if value is not None}
    output.prepare_folder(out)
    with output.progress_bar(model) as progress:
        result = fitting.fit(
            model,
            panel,
            method=method,
            seed=seed,
            effort=effort,
            fixed=_fixed(fixed or []),
            progress=progress,
            **options,
        )
    output.deliver(result, stderr, as_object=as_object, folder=out)
    if not result.converged:
        raise typer.Exit(3)
