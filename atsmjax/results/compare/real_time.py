"""The term premium as it would have been estimated on each date, and its later revision."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel, take
from atsmjax.data.window import DateLike, iso, within
from atsmjax.errors import InputError, ModelError, ReliabilityWarning, quietly
from atsmjax.numerics import padding
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results import arguments, refitting
from atsmjax.results.arguments import Horizon
from atsmjax.results.checks import reliability
from atsmjax.results.core import Core
from atsmjax.results.render.text import Summarised, Summary
from atsmjax.results.sampling import inference
from atsmjax.results.tables import rates

# From a sample and a longer panel: the premia on all its dates, and whether they pass the checks.
Estimator = Callable[[YieldPanel, YieldPanel], tuple[np.ndarray, bool]]


@dataclass(frozen=True, repr=False, eq=False)
class RealTime(Summarised):
    """Term premia by date and maturity, in annualised percent.

    Attributes:
        estimate: from the yields and surveys known by each date, and from nothing later.
        final: from the estimates on the whole sample.
        refits: by its last date, whether each estimation is `reliable`.
    """

    estimate: pd.DataFrame
    final: pd.DataFrame
    refits: pd.DataFrame
    _name: str

    @property
    def revision(self) -> pd.DataFrame:
        """The final value less the real-time one, in basis points."""
        return 100 * (self.final - self.estimate)

    def summary(self) -> Summary:
        dates, revision = self.estimate.index, self.revision
        facts = {
            "Dates": f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}",
            "Estimations": f"{len(self.refits)}, each on every date up to its own",
        }
        sizes = {
            "mean": revision.mean(),
            "root mean square": np.sqrt((revision**2).mean()),
            "largest": revision.abs().max(),
        }
        text = (pd.DataFrame(sizes).T.round() + 0.0).map("{:.0f}".format)
        shown = {"Revisions in basis points, by maturity in months": text}
        return Summary(f"Term premia of {self._name} in real time", facts, shown, _doubts(self))


def _doubts(replayed: RealTime) -> tuple[str, ...]:
    if not len(failed := replayed.refits.index[~replayed.refits["reliable"]]):
        return ()
    return (
        f"{len(failed)} of the {len(replayed.refits)} real-time estimations fail a check, the "
        f"first on {failed[0]:%Y-%m-%d}. Their values are included, and `refits` says which they "
        "are.",
    )


@one_blas_thread()
def replay(
    estimator: Estimator,
    sample: YieldPanel,
    final: pd.DataFrame,
    first_origin: DateLike | None,
    refit_every: Horizon,
    name: str,
) -> RealTime:
    """`final` has a row for each date of `sample`."""
    size, every = len(sample.days), arguments.periods("refit_every", refit_every, sample)
    first = size // 2 if first_origin is None else within(sample.days, first_origin, None).argmax()
    origins, parts, verdicts = np.arange(first, size, every), [], []
    for row in origins.tolist():
        windows = take(sample, slice(row + 1)), take(sample, slice(row + every))
        try:
            with quietly(), padding.up_to(size):
                values, reliable = estimator(*windows)
        except InputError as error:
            raise type(error)(
                f"The estimation up to {iso(sample.days[row])} fails, so try a later first_origin. "
                f"{error}"
            ) from None
        parts.append(values[row:])
        verdicts.append(reliable)
    estimate = by_maturity(np.vstack(parts), sample.dates[first:], final.columns)
    refits = pd.DataFrame({"reliable": verdicts}, sample.dates[origins].rename("origin"))
    replayed = RealTime(estimate, final.iloc[first:], refits, name)
    for doubt in _doubts(replayed):
        warnings.warn(doubt, ReliabilityWarning, stacklevel=5)
    return replayed


def of_fit(
    fit: Core,
    maturities: Maturities | None,
    first_origin: DateLike | None,
    refit_every: Horizon,
    seed: int,
) -> RealTime:
    if fit.method == "given":
        raise ModelError(
            "These parameters were given, so nothing can be estimated again. Use `fit`."
        )
    fit, months = fit.original, fit.months(maturities)
    asked, seed = fit.asked or fit.model, arguments.whole_number("seed", seed, 0)
    asked = asked.replace(measurement=asked.measurement.replace(maturities=fit.maturities))
    fixed = {fit.params.labels()[entry]: float(fit.params.flat()[entry]) for entry in fit.fixed}

    def estimator(window: YieldPanel, longer: YieldPanel) -> tuple[np.ndarray, bool]:
        refit = refitting.estimate(asked, window, fit.method, fixed, seed)
        if fixed and refit.params.labels() != fit.params.labels():
            raise ModelError("It lacks some of the surveys, so `fixed` would hold other entries.")
        if fit.estimate.correction is not None:
            refit = inference.corrected(refit, seed, fit.estimate.corrected_by)
        premium = rates.term_premium(refitting.extend(refit, longer), months)
        return premium.to_numpy(), reliability.passed(refit)

    final = rates.term_premium(fit, months)
    return replay(estimator, fit.sample, final, first_origin, refit_every, fit.model.name)
