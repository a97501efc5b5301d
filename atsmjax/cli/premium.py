"""The `premium` command."""

import json
from pathlib import Path
from typing import Annotated

import pandas as pd

from atsmjax.cli import output, series_flags
from atsmjax.cli.folder import SUITE, prepare, replacing
from atsmjax.cli.model_flags import Device, Seed
from atsmjax.cli.output import AsObject, LongRun, SurveyErrors, Surveys, option
from atsmjax.cli.reading import with_panel
from atsmjax.cli.tables import tidy_csv
from atsmjax.data.panel import YieldPanel
from atsmjax.results.storage.files import write_atomically
from atsmjax.results.suite.latest_date import as_json
from atsmjax.results.suite.premium import Premium, pool_of
from atsmjax.verbs import suite


def deliver(estimate: Premium, *, as_object: bool, folder: Path | None) -> None:
    try:
        print(json.dumps(as_json(pool_of(estimate)), allow_nan=False) if as_object else estimate)
    finally:  # the estimates are kept even if they cannot be printed
        if folder is not None:
            with replacing(folder, SUITE):
                _write(estimate, folder)
    output.finish(estimate)


def _write(estimate: Premium, folder: Path) -> None:
    estimate.save(folder / SUITE.names[0])
    tables = {
        "term_premium": estimate.estimate,
        "lower": estimate.lower,
        "upper": estimate.upper,
        "expected_short_rate": estimate.expected_short_rate,
        "members": pd.concat(estimate.members, names=["model"]),
        "weights": estimate.weights.to_frame(),
    }
    for name, table in tables.items():
        write_atomically(folder / f"{name}.csv", tidy_csv(table))
    estimate.briefing(folder / "briefing.html")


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
    given = series_flags.parsed(surveys=surveys, long_run=long_run, survey_errors=survey_errors)
    prepare(out, SUITE)
    with output.progress_bar("premium", "models") as progress:
        estimate = suite.premium(
            panel, maturities=maturities, seed=seed, progress=progress, device=device, **given
        )
    deliver(estimate, as_object=as_object, folder=out)
