"""What a reader of a fit should know, short of a reason to distrust it."""

from collections.abc import Iterator

import numpy as np

from atsmjax.analysis import curves
from atsmjax.analysis.evidence import TEN_YEARS, root_mean_square, surprises
from atsmjax.data.real import real_maturities
from atsmjax.models.contract import reporting_of
from atsmjax.models.contract.capabilities import FirstStep, RealCurve, as_capability
from atsmjax.models.defaults.expectations import DRAWS
from atsmjax.results import real_curve
from atsmjax.results.checks import sample_range
from atsmjax.results.core import Core
from atsmjax.results.sampling.inference import chi_square_remark, overidentification
from atsmjax.results.tables import estimates

_SHORT_SAMPLE = 10  # years
_VOLATILITY_RATIO = 1.5
_HAC_RATIO = 2
_NEGATIVE_LIQUIDITY = -0.25  # percent


def _search(fit: Core) -> Iterator[str]:
    estimate = fit.estimate
    if (lost := estimate.starts - sum(mode.reached for mode in estimate.modes)) > 0:
        yield (
            f"{lost} of {estimate.starts} starts reached none of the modes listed. They were "
            "stopped below the best, or at points that the search leaves out."
        )
    if estimate.starts and estimate.unseen is None:
        yield (
            "The chance of a better mode is not known, since this fit did not come from a full "
            "search. Fit by the default method, with no `init`, to measure it."
        )
    elif estimate.starts and estimate.modes[0].reached == 1:
        yield "Only one start reached the best mode. For a result that matters, raise `effort`."


def _sample(fit: Core) -> Iterator[str]:
    """`fit` is not an update."""
    if (years := fit.n_obs / fit.model.periods_per_year) < _SHORT_SAMPLE:
        yield (
            f"The sample covers only {years:.1f} years. That says little about where rates "
            "settle, so term premia and long forecasts are very uncertain."
        )
    longest, panel = fit.maturities[-1], fit.observed
    if longest < max(TEN_YEARS, panel.maturities[-1]):
        text = (
            f"Results beyond {longest:g} months, the longest maturity fitted, are extrapolations."
        )
        if (months := panel.maturities[-1]) > longest:
            error = root_mean_square(panel.yields - fit.implied.yields)[-1]
            text += f" The {months:g}-month yield has an RMSE of {1e4 * error:.3g} bp."
        yield text


def _volatility(fit: Core) -> Iterator[str]:
    implied, own = fit.implied, np.isin(fit.observed.maturities, fit.maturities)
    if not all(np.isfinite(table).all() for table in (implied.yields[:, own], implied.volatility)):
        return
    seen = root_mean_square(surprises(fit.states, implied.yields[:, own]))
    said = root_mean_square(implied.volatility[:-1])
    diffs = np.abs(np.log(np.maximum(said, 1e-12) / np.maximum(seen, 1e-12)))
    if diffs[i := int(diffs.argmax())] > np.log(_VOLATILITY_RATIO):
        yield (
            f"The model gives the {fit.maturities[i]:g}-month yield a volatility of "
            f"{1e4 * said[i]:.3g} bp a period, where the surprises in its fitted values have "
            f"{1e4 * seen[i]:.3g} bp. Treat volatility and the bands of forecasts with caution."
        )


def _liquidity(fit: Core) -> Iterator[str]:
    if as_capability(fit.model, RealCurve) and (real := real_maturities(fit.sample)):
        mean = real_curve.table(fit, "liquidity_premium", real).iloc[:, -1].mean()
        if mean < _NEGATIVE_LIQUIDITY:
            yield (
                f"The {real[-1]:g}-month liquidity premium averages {mean:.2f}%, where poor "
                "liquidity would make it positive. So it also holds something else, such as a "
                "special demand for indexed bonds, or inflation that the model misses."
            )


def _serial_correlation(fit: Core, stderr: str) -> Iterator[str]:
    table, robust = estimates.table(fit, "sandwich"), estimates.table(fit, "hac")["stderr"]
    ratios = (robust / table["stderr"])[table["note"] == ""]
    if stderr != "hac" and len(large := ratios[ratios > _HAC_RATIO]):
        yield (
            f"Serial correlation makes these standard errors too small. Allowing for it more than "
            f"doubles {len(large)} of them, and multiplies that of {large.idxmax()} by "
            f"{large.max():.1f}. Use stderr='hac'."
        )


def remarks(fit: Core, stderr: str) -> list[str]:
    said = []
    if fit.method == "given":
        said.append(f"Not a verified maximum: {fit.mode.message}.")
    if labels := estimates.noted(fit, "unidentified"):
        said.append(f"The data do not identify {', '.join(labels)}.")
    if labels := estimates.noted(fit, "at bound"):
        said.append(f"At a bound, and held there for the standard errors: {', '.join(labels)}.")
    if curves.simulated(fit.model):
        said.append(
            f"Expected rates, term premia and volatility come from {DRAWS:,} simulated paths, so "
            "each has an error of about a sixtieth of the spread of what is being forecast. "
            "An affine model can define `state_moments`, which makes them exact and quick."
        )
    said += _serial_correlation(fit, stderr)
    said += [*_search(fit), *_sample(fit.original), *_volatility(fit.original)]
    said += sample_range.expectations(
        fit.implied.expected, fit.panel.days, fit.maturities, fit.plausible
    )
    said += _liquidity(fit.original)
    in_steps = as_capability(fit.model, FirstStep)
    if fit.method == "mcse" or (fit.method != "given" and in_steps):
        said.append(chi_square_remark(overidentification(fit)))
    said += fit.update.remarks if fit.update else ()
    said += reporting_of(fit.model).cautions(fit.params, fit.y)
    return [*said, *fit.estimate.remarks, *fit.model.notes(fit.params, fit.y)]
