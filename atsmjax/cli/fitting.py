"""The `fit` command."""

from typing import Annotated, Any, Literal

from atsmjax.cli import folder, output
from atsmjax.cli.model_flags import Device, Seed, with_model
from atsmjax.cli.output import AsObject, Folder, Stderr, option
from atsmjax.cli.reading import with_panel
from atsmjax.data.panel import YieldPanel
from atsmjax.results.fit import Fit
from atsmjax.verbs import fitting


def fit_with_bar(
    panel: YieldPanel, maturities: tuple[float, ...] | None, options: dict[str, Any], seed: int
) -> Fit:
    given: dict[str, Any] = {"model": "A1(3)", **options}
    if maturities:
        given["maturities"] = maturities
    with output.progress_bar(given["model"], "starts") as progress:
        return fitting.fit(panel=panel, seed=seed, progress=progress, **given)


@with_panel
@with_model
def fit(
    panel: YieldPanel,
    maturities: tuple[float, ...] | None,
    options: dict[str, Any],
    seed: Seed = 0,
    device: Device = None,
    bias_correction: Annotated[
        bool,
        option("Estimation", "Correct the P dynamics of a Gaussian model.", "--bias-correction"),
    ] = False,
    bias_method: Annotated[
        Literal["conditional", "brw"] | None,
        option("Estimation", "The method of that correction, which it implies."),
    ] = None,
    mode: Annotated[
        int, option("Estimation", "Report this row of the modes, and not the best.", metavar="N")
    ] = 0,
    stderr: Stderr = "sandwich",
    out: Folder = None,
    as_object: AsObject = False,
) -> None:
    """Fit a model to a file of yields, with no starting values."""
    folder.prepare(out, folder.FIT)
    result = fit_with_bar(panel, maturities, options | {"device": device}, seed)
    if mode:
        result = result.at_mode(mode)
    if bias_correction or bias_method:
        result = result.bias_corrected(seed, method=bias_method or "conditional")
    output.deliver(result, stderr, as_object=as_object, folder=out)
    output.finish(result)
