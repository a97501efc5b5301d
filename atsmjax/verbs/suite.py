"""The term premium from a suite of models."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from atsmjax.analysis.evidence import TEN_YEARS
from atsmjax.data.calendar import Calendar
from atsmjax.data.extras import Extras
from atsmjax.data.maturities import Maturities, parse_maturities
from atsmjax.data.panel import with_series
from atsmjax.data.read import read_yields
from atsmjax.data.surveys import with_anchors
from atsmjax.data.window import iso
from atsmjax.errors import ModelError, notice
from atsmjax.numerics import placement
from atsmjax.results import provenance
from atsmjax.results.arguments import whole_number
from atsmjax.results.suite import updates
from atsmjax.results.suite.members import Recipe
from atsmjax.results.suite.pool import Pool
from atsmjax.results.suite.premium import Premium, announce
from atsmjax.verbs import inputs
from atsmjax.verbs.setup import set_up


@placement.by_argument
def premium(
    panel: Any,
    surveys: Any = None,
    long_run: tuple[Any, float] | None = None,
    *,
    maturities: Maturities | None = None,
    survey_errors: Mapping[str, float] | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    device: str | None = None,
) -> Premium:
    """Fit the models that suit the yields, and pool their term premia into one with a band.

    Args:
        panel: a `YieldPanel`, or anything that `read_yields` reads with its defaults. With daily or
            weekly dates the models are estimated on month ends, and applied to every date.
        surveys: forecasts of interest rates: what `read_surveys` gives, or files that it reads.
            They add the anchored models.
        long_run: a belief about the short rate 10 to 15 years ahead: its mean and standard
            deviation, in percent. It adds them too.
        maturities: those to fit and to report. By default about eight, up to ten years.
        survey_errors: standard deviations at which to hold the errors of forecasts up to two years
            ahead and beyond, in percent: `{"short": 0.3, "long": 0.75}`. Others are estimated.
        seed: of the random starts. The same seed gives the same answer.
        progress: called with the number of models finished, and the number in all.
        device: "cpu", "gpu" or "auto", as for `fit`.

    Warns:
        ReliabilityWarning: too few of the models pass their checks.
    """
    record = provenance.of_call("premium", locals())
    if survey_errors is not None and surveys is None:
        raise ModelError("survey_errors goes with `surveys`. Give those too, or leave it out.")
    errors, seed = inputs.as_survey_errors(survey_errors), whole_number("seed", seed, 0)
    given = with_series(inputs.as_panel(panel), ())
    longest = TEN_YEARS if maturities is None else max(parse_maturities(maturities))
    if (kept := tuple(m for m in given.maturities if m <= longest)) and kept != given.maturities:
        given = given.select(kept)
        if maturities is None:
            notice("The suite stops at ten years. List `maturities` to go further.")
    dense = given.periods_per_year > 12
    whole = read_yields(given, frequency="monthly") if dense else given
    fitted = set_up("jsz", whole, None, Extras(), {"maturities": maturities}).panel
    sample = whole.select(start=iso(fitted.days[0]), end=iso(fitted.days[-1]))
    anchors = Extras(surveys=surveys, long_run=long_run)
    sample = with_anchors(sample, anchors, Calendar.of(sample))
    pool = Pool.estimated(sample, Recipe(fitted.maturities, errors, seed), progress)
    if dense:
        pool = updates.with_every_day(pool, given.select(start=iso(sample.days[0])), anchors)
    return announce(replace(pool, provenance=(provenance.ran_on(record, pool.device),)), {})
