"""The `fit` command."""

from typing import Annotated, Any

import typer

from atsmjax.cli import output
from atsmjax.cli.output import AsObject, Folder, Macro, Stderr, Surveys, option
from atsmjax.cli.reading import with_panel
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.verbs import fitting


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
        str, option("Model", "A short name; `atsmjax models` lists them.", metavar="NAME")
    ] = "A1(3)",
    exact: Annotated[
        str | None,
        option("Model", "Maturities priced exactly; by default pc, components.", metavar="LIST"),
    ] = None,
    errors: Annotated[
        str | None,
        option("Model", "full (the default), diagonal, scalar or var1.", metavar="NAME"),
    ] = None,
    phi_h: Annotated[
        str | None,
        option("Model", "Feedback between volatility factors: full or diagonal.", metavar="NAME"),
    ] = None,
    roots: Annotated[
        str | None, option("Model", "Gaussian Q roots: any, real or repeated.", metavar="NAME")
    ] = None,
    pattern: Annotated[
        str | None,
        option(
            "Model", 'The Q roots of U1(4): any, or one such as "psi>phi>phi2".', metavar="NAME"
        ),
    ] = None,
    nodes: Annotated[
        int | None, option("Model", "Quadrature nodes for each unspanned factor.", metavar="N")
    ] = None,
    n_factors: Annotated[
        int | None, option("Model", "For jsz, hw, acm and mf1: the number of factors.", metavar="N")
    ] = None,
    form: Annotated[
        str | None,
        option("Model", "For A0(N): creal-wu, jsz, dai-singleton or hamilton-wu.", metavar="NAME"),
    ] = None,
    hidden: Annotated[
        int | None, option("Model", "Hidden factors, in a Gaussian model.", metavar="N")
    ] = None,
    macro: Macro = None,
    lags: Annotated[int | None, option("Model", "Lags of the macro factors.", metavar="N")] = None,
    surveys: Surveys = None,
    restrictions: Annotated[
        list[str] | None,
        option("Model", 'An equation such as "phi_g[0,1] = 0". Repeatable.', metavar="TEXT"),
    ] = None,
    shrinkage: Annotated[
        float | None, option("Model", "Pull P toward Q with this many dates.", metavar="DATES")
    ] = None,
    method: Annotated[
        str | None,
        option("Estimation", "ml, kalman, mcse, em, regression or ssc.", metavar="NAME"),
    ] = None,
    seed: Annotated[int, option("Estimation", "Seed of the random starts.")] = 0,
    effort: Annotated[int, option("Estimation", "Multiplies the number of starts.")] = 1,
    fixed: Annotated[
        list[str] | None,
        option("Estimation", 'Hold a parameter, as in "nu_q=1.5". Repeatable.', metavar="TEXT"),
    ] = None,
    bias_correction: Annotated[
        bool,
        option("Estimation", "Correct the P dynamics of a Gaussian model.", "--bias-correction"),
    ] = False,
    stderr: Stderr = "sandwich",
    out: Folder = None,
    as_object: AsObject = False,
) -> None:
    """Fit a model by maximum likelihood, searching every region for the global maximum."""
    given: dict[str, Any] = {
        "maturities": maturities,
        "exact": exact,
        "errors": errors,
        "phi_h": phi_h,
        "roots": roots,
        "pattern": pattern,
        "nodes": nodes,
        "n_factors": n_factors,
        "form": form,
        "hidden": hidden,
        "lags": lags,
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
            macro=macro,
            surveys=surveys,
            seed=seed,
            effort=effort,
            fixed=_fixed(fixed or []),
            progress=progress,
            **options,
        )
    if bias_correction:
        result = result.bias_corrected(seed)
    output.deliver(result, stderr, as_object=as_object, folder=out)
    if not result.converged:
        raise typer.Exit(3)
