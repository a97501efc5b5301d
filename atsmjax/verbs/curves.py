"""Descriptions of the yield curve that need no model of its dynamics."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from atsmjax.analysis import components
from atsmjax.data.bonds.quotes import Bonds
from atsmjax.data.bonds.read import read_bonds
from atsmjax.data.coverage import filled
from atsmjax.data.frames import by_maturity
from atsmjax.data.maturities import Maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.data.reader.body import BondsError
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.contract import choose
from atsmjax.models.parts.diffusion import model_free
from atsmjax.models.parts.pricing import nelson_siegel
from atsmjax.models.parts.pricing.nelson_siegel import checked_decay
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results.curves.static import Components, Curves, parameters
from atsmjax.verbs import inputs
from atsmjax.verbs.bond_curves import fit_bond_curves

_HUMPS = {"nelson-siegel": 1, "svensson": 2}


def _usable(panel: Any, maturities: Maturities | None) -> YieldPanel:
    """Without the maturities that are never observed."""
    panel = inputs.as_panel(panel).select(maturities)
    if np.isinf(panel.yields).any() or np.isnan(panel.yields).all():
        raise DataError("The yields must be finite, and not all missing. Check the panel.")
    return panel.select(
        tuple(np.compress(~np.isnan(panel.yields).all(0), panel.maturities).tolist())
    )


def fit_curves(
    panel: Any,
    form: Literal["nelson-siegel", "svensson"] = "nelson-siegel",
    *,
    decay: float | tuple[float, float] | Literal["common"] | None = None,
    maturities: Maturities | None = None,
) -> Curves:
    """Fit a curve to each date's yields, any of which may be missing, or to its bonds' prices.

    Args:
        panel: a `YieldPanel`, what `read_bonds` returns, or anything that either reader reads with
            its defaults.
        form: "nelson-siegel", or "svensson" for a second hump.
        decay: by default each date has its own. Hold it at a rate per month, or a pair for
            Svensson's form; or "common" for the one Nelson–Siegel decay that best fits all dates.
        maturities: the yields to fit; or, for bonds, the maturities of the result's `panel`.

    Warns:
        ReliabilityWarning: on some date the curve does not describe the bonds.
    """
    inputs.require_float64()
    humps = _HUMPS[choose("form", form, tuple(_HUMPS))]
    given, panel = _given_decays(decay, humps), _yields_or_bonds(panel)
    if isinstance(panel, Bonds):
        common = given is None and decay is not None
        return fit_bond_curves(panel, form, "common" if common else given, maturities)
    panel = _usable(panel, maturities)
    months, y = np.array(panel.maturities), np.asarray(panel.yields)
    counts = (~np.isnan(y)).sum(1)
    needed = 2 + humps * (1 + (given is None))
    if counts.max() < needed:
        raise DataError(
            f"A {form} curve needs {needed} yields on a date, and the panel has at most "
            f"{counts.max()}. Add maturities, or hold `decay`."
        )
    betas, decays = np.zeros((len(y), 2 + humps)), np.full((len(y), humps), np.nan)

    def solve(rows: np.ndarray, solution: Any) -> None:
        size = np.shape(solution)[-1]
        decays[rows] = np.asarray(solution)[..., -1:]
        decays[rows, :size] = solution
        betas[rows, : 2 + size] = compiled(nelson_siegel.coefficients)(
            decays[rows, :size], months, y[rows]
        )

    left = counts > 0
    for size in range(humps, 0, -1) if decay is None else ():
        if (rows := left & (counts >= 2 + 2 * size)).any():
            solve(
                rows, compiled(nelson_siegel.own_decays, "count", hot=True)(months, y[rows], size)
            )
            left &= ~rows
    if left.any():
        solve(
            left, compiled(nelson_siegel.common_decay)(months, y)[None] if given is None else given
        )
    if few := int((counts < needed).sum()):
        notice(
            f"{few} dates have fewer than the {needed} yields that fix a curve. Each gets a "
            "simpler one through its yields, or none if it has no yield."
        )
    betas[counts == 0] = np.nan
    return Curves(panel, form, parameters(betas, decays, panel.dates))


def _yields_or_bonds(source: Any) -> YieldPanel | Bonds:
    try:
        return source if isinstance(source, Bonds) else inputs.as_panel(source)
    except BondsError:
        return read_bonds(source)


def _given_decays(decay: Any, humps: int) -> np.ndarray | None:
    if decay is None or (isinstance(decay, str) and decay == "common" and humps == 1):
        return None
    if humps == 1:
        return np.array([checked_decay(decay)])
    if np.shape(decay) != (2,):
        raise ModelError(f"A Svensson curve takes a pair of decays, or None, not {decay!r}.")
    pair = np.array([checked_decay(one) for one in decay])
    if pair.max() < 1.01 * pair.min():
        raise ModelError("Equal decays make Svensson's two humps one. Use form='nelson-siegel'.")
    return pair


@one_blas_thread()
def principal_components(
    panel: Any,
    n_factors: int | float | Literal["eigenvalue-ratio", "bai-ng"] = 3,
    *,
    changes: bool = False,
    maturities: Maturities | None = None,
) -> Components:
    """The principal components of the yields' covariance. Missing cells are imputed from them.

    Args:
        panel: a `YieldPanel`, or anything that `read_yields` reads with its defaults.
        n_factors: a number; a share of the variance to explain, such as 0.999; or the rule
            "eigenvalue-ratio" or "bai-ng".
        changes: use the changes from date to date in place of the levels.
        maturities: those to use. By default all.
    """
    panel = _usable(panel, maturities)
    y, dates, months = np.asarray(panel.yields), panel.dates, panel.maturities
    if changes:
        y, dates = np.diff(y, axis=0), dates[1:]
    rows = ~np.isnan(y).all(1)
    missing = np.isnan(y[rows])
    if min(rows.sum() - 1, len(months)) < 2 or not np.ptp(y := filled(y[rows], months), 0).any():
        raise DataError("Principal components need three dates and two maturities that vary.")
    count = _number(n_factors, components.decompose(y).variances, *y.shape)
    if missing.any():
        notice(f"{missing.sum()} missing cells are imputed from the {count} components.")
    mean, variances, loadings, scores = components.decompose(components.imputed(y, missing, count))

    names = pd.Index([f"pc{i + 1}" for i in range(len(variances))], name="component")
    factors = np.full((len(dates), count), np.nan)
    factors[rows], shares = 100 * scores[:, :count], variances / variances.sum()
    explained = {"variance": 1e4 * variances, "share": shares, "cumulative": shares.cumsum()}
    return Components(
        by_maturity([100 * mean], pd.Index(["mean"]), months).iloc[0],
        by_maturity(loadings.T[:count], names[:count], months),
        pd.DataFrame(factors, dates, names[:count]),
        pd.DataFrame(explained, names),
    )


def model_free_states(
    panel: Any, *, degree: Literal[2, 3] = 3, maturities: Maturities | None = None
) -> pd.DataFrame:
    """The states of the observable models, from a polynomial through each date's yields.

    `r` is the short rate in percent, `mu` its risk-neutral drift a year, and `theta` the drift of
    that, less `V`. `V` is a moving average of the squared changes in `r`, in squared percentage
    points a year. A date with too few yields for the polynomial is NaN.

    Args:
        panel: a `YieldPanel`, or anything that `read_yields` reads with its defaults.
        degree: of the polynomial in maturity.
        maturities: those to use; by default all up to ten years. Short ones give less bias in `mu`
            and `theta`, and more noise.
    """
    if degree not in (2, 3):
        raise ModelError(f"degree is 2 or 3, not {degree!r}.")
    panel = _usable(panel, maturities)
    years, y = np.array(panel.maturities) / 12, 100 * np.asarray(panel.yields)
    rates, present = np.full((3, len(y)), np.nan), ~np.isnan(y)
    if present.sum(1).max() <= degree:
        raise DataError(f"A polynomial of degree {degree} needs {degree + 1} yields on a date.")
    for seen in np.unique(present[present.sum(1) > degree], axis=0):
        rows = (present == seen).all(1)
        rates[:, rows] = model_free.derivatives(years[seen], y[rows][:, seen].T, degree)
    variance = model_free.variance(rates[0], np.diff(panel.days) / 365.25)
    return pd.DataFrame(np.vstack([rates, variance]).T, panel.dates, ["r", "mu", "theta", "V"])


def _number(asked: Any, variances: np.ndarray, dates: int, series: int) -> int:
    if isinstance(asked, int | np.integer) and 1 <= asked <= len(variances):
        return int(asked)
    share = isinstance(asked, float) and 0 < asked < 1
    if not (share or (isinstance(asked, str) and asked in components.RULES)):
        raise ModelError(
            f"n_factors is a whole number from 1 to {len(variances)}, a share between 0 and 1, "
            f"or one of {', '.join(components.RULES)}. It is {asked!r}."
        )
    return components.choose(variances, dates, series, asked)
