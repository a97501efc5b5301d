"""The `premium` command."""

import json
from pathlib import Path
from typing import Annotated

import pandas as pd

from atsmjax.cli import anchors, output
from atsmjax.cli.modelling import Device, Seed
from atsmjax.cli.output import AsObject, LongRun, SurveyErrors, Surveys, option
from atsmjax.cli.reading import tidy_csv, with_panel
from atsmjax.data.panel import YieldPanel
from atsmjax.results.files import write_atomically
from atsmjax.results.suite.premium import Premium, pool_of
from atsmjax.results.suite.reading import as_json
from atsmjax.verbs import suite


def deliver(found: Premium, *, as_object: bool, folder: Path | None) -> None:
    try:
        print(json.dumps(as_json(pool_of(found)), allow_nan=False) if as_object else found)
    finally:  # the estimates are kept even if they cannot be printed
        if folder is not None:
            found.save(folder / output.SAVED_SUITE)
    if folder is not None:
        tables = {
            "term_premium": found.estimate,
            "lower": found.lower,
            "upper": found.upper,
            "expected_short_rate": found.expected_short_rate,
            "members": pd.concat(found.members, names=["model"]),
            "weights": found.weights.to_frame(),
        }
        for name, table in tables.items():
            write_atomically(folder / f"{name}.csv", tidy_csv(table))
        found.briefing(folder / "briefing.html")
    output.finish(found)


@with_panel
def premium(
    panel: YieldPanel,
    maturities: tuple[float, ...] | None,
    surveys: Surveys = None,
    long_run: LongRun = None,
    survey_errors: SurveyErrors = None,
    seed: Seed = 0,
    device: Device = None,
    out: Annotated[
        Path | None, option("Output", "Write the tables and a briefing here.", metavar="DIR")
    ] = None,
    as_object: AsObject = False,
) -> None:
    """Estimate the term premium with a suite of models, and give it a band."""
    given = anchors.parsed(surveys=surveys, long_run=long_run, survey_errors=survey_errors)
    output.prepare_folder(out)
    with output.progress_bar("premium", "models") as progress:
        found = suite.premium(
            panel, maturities=maturities, seed=seed, progress=progress, device=device, **given
        )
    deliver(found, as_object=as_object, folder=out)
