"""The `scenarios` command."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from atsmjax.cli.model_flags import Device
from atsmjax.cli.output import AsObject, option
from atsmjax.cli.saved import Saved, load_fit, records
from atsmjax.cli.tables import tidy_csv
from atsmjax.data.read import read_yields
from atsmjax.errors import InputError, notice
from atsmjax.results.markets import scenario_files

_PATHS, _CURVE = "Paths", "Today's curve"


def _curve(text: str | None, compounding: str | None) -> Any:
    is_file = text not in (None, "observed", "model")
    with suppress(ValueError):
        is_file = is_file and not float(str(text).removesuffix("%")) < float("inf")
    if compounding and not is_file:
        raise InputError("--compounding is that of a file given as --curve. Leave it out.")
    return read_yields(str(text), compounding=compounding) if compounding else text


def scenarios(
    saved: Saved,
    horizon: Annotated[
        str, option(_PATHS, "Periods ahead, or a time such as 60y.", metavar="N")
    ] = "10y",
    paths: Annotated[int, option(_PATHS, "Their number.", metavar="N")] = 10_000,
    measure: Annotated[
        Literal["P", "Q"], option(_PATHS, "P for real-world paths, Q for risk-neutral ones.")
    ] = "P",
    maturities: Annotated[
        str | None, option(_PATHS, "Any maturities; by default those fitted.", metavar="LIST")
    ] = None,
    every: Annotated[
        str, option(_PATHS, "Keep only dates this far apart, such as 1y.", metavar="N")
    ] = "1",
    antithetic: Annotated[bool, option(_PATHS, "Draw mirrored pairs.", "--antithetic")] = False,
    deflators: Annotated[bool, option(_PATHS, "Under P, add deflators.", "--deflators")] = False,
    seed: Annotated[int, option(_PATHS, "Seed of the draws.", metavar="N")] = 0,
    device: Device = None,
    date: Annotated[
        str | None, option(_CURVE, "The origin; by default the last date.", metavar="DAY")
    ] = None,
    curve: Annotated[
        str | None,
        option(_CURVE, "A file, a flat rate, or model. By default that day's yields.", metavar="X"),
    ] = None,
    compounding: Annotated[
        str | None, option(_CURVE, "That of the file, such as annual.", metavar="NAME")
    ] = None,
    ultimate: Annotated[
        str | None,
        option(_CURVE, "The ultimate forward rate, in annual percent.", metavar="RATE"),
    ] = None,
    alpha: Annotated[
        float | None, option(_CURVE, "The speed toward it; by default EIOPA's rule.")
    ] = None,
    out: Annotated[
        Path | None, option("Output", "Write the paths to this .parquet or .csv.", metavar="FILE")
    ] = None,
    as_object: AsObject = False,
) -> None:
    """Write scenarios that match a day's curve. Under Q or with deflators, print their test."""
    tested = measure == "Q" or deflators
    if out is not None:
        scenario_files.require_replaceable(out)
    elif not tested:
        raise InputError("Name a file for the paths, as in --out scenarios.parquet.")
    fit = load_fit(saved)
    market: dict[str, Any] = {"curve": _curve(curve, compounding), "ultimate": ultimate}
    made = fit.scenarios(
        horizon,
        paths,
        measure,
        maturities=maturities,
        every=every,
        antithetic=antithetic,
        deflators=deflators,
        date=date,
        **market,
        alpha=alpha,
        seed=seed,
        device=device,
    )
    if out is not None:
        made.write(out)
        notice(f"Wrote {made.paths:,} paths to {out}.")
    test = made.martingale_test().reset_index() if tested else None
    failed = 0 if test is None else int((~test["passed"]).sum())
    reliable = fit.reliable and not made.doubts and not failed
    if as_object:
        facts = {"model": fit.model.name, "measure": measure, "paths": made.paths}
        facts |= {"reliable": reliable, "doubts": made.doubts, "device": made.device}
        finite = None if test is None else test.replace([float("inf"), -float("inf")], float("nan"))
        facts["martingale_test"] = None if finite is None else records(finite)
        print(json.dumps(facts, allow_nan=False))
    elif test is not None:
        sys.stdout.write(tidy_csv(test.set_index("asset")))
    if failed:
        notice(f"{failed} rows fail the martingale test, so do not price with these paths there.")
    if not reliable:
        raise typer.Exit(3)
