"""Further inference from a fit: identification, specification, small-sample bias, the bootstrap."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from atsmjax.errors import ConvergenceWarning, ModelError
from atsmjax.estimation import bias, replication
from atsmjax.estimation.bootstrap import refits
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.contract.options import choose
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.serial import Memory
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results import arguments, checks
from atsmjax.results.draws import Bootstrap

if TYPE_CHECKING:
    from atsmjax.results.fit import Fit

_TRENDING = 0.3  # a share of the variation at which half the correction is left out
_SOLVED = 1e-5  # a chi-square this small is zero, to the optimiser's tolerance


def overidentification(fit: Fit) -> pd.Series | None:
    from scipy.special import chdtrc

    found = compiled(type(fit.model).chi_square)(fit.model, fit.params, fit._y)
    if found is None:
        return None
    statistic, df = float(found[0]), int(found[1]) - fit.n_params
    values = {
        "chi_square": statistic,
        "df": df,
        "p_value": float(chdtrc(df, statistic)) if df > 0 else np.nan,
        "certified": statistic < _SOLVED,
    }
    return pd.Series(values, dtype=object)


def chi_square_remark(test: pd.Series) -> str:
    if test["certified"]:
        return (
            "Chi-square is zero, which certifies that this is a global maximum of the likelihood."
        )
    if test["df"] > 0:
        return (
            f"Test of the {test['df']} overidentifying restrictions: chi-square "
            f"{test['chi_square']:.2f}, p-value {test['p_value']:.3g}."
        )
    return (
        f"The model is not overidentified, yet chi-square is {test['chi_square']:.3g}: no exact "
        "solution was found, so a global maximum is not certified."
    )


def _correction_remark(found: bias.Correction, method: str) -> str:
    text = (
        f"The P dynamics are corrected for small-sample bias by the method {method!r}, so they do "
        f"not maximise the likelihood. The largest root went from {found.roots[0]:.4f} to "
        f"{found.roots[1]:.4f}."
    )
    if found.trend > _TRENDING:
        text += (
            f" A trend from the first date makes up {found.trend:.0%} of the variation. There the "
            "bias is small beside the noise of removing it, so most of it was left."
        )
    if found.share < 1:
        limit = "below 1" if method == "brw" else "within what this many dates can show"
        text += f" To keep the root {limit}, only {found.share:.0%} of the correction was applied."
    return text


def bias_corrected(fit: Fit, seed: int, method: str) -> Fit:
    if fit._estimate.correction is not None:
        raise ModelError("This fit is already corrected for bias.")
    if fit._fixed:
        raise unsupported(fit.model.name, "bias correction", "Fit without `fixed`.")
    method, seed = choose("method", method, bias.METHODS), arguments.whole_number("seed", seed, 0)
    found = bias.correct(fit.model, fit.params, fit._y, method, seed)
    loglik = compiled(type(fit.model).loglik_terms)(fit.model, found.params, fit._y)
    estimate = fit._estimate._replace(
        modes=(fit._mode._replace(params=found.params, loglik=float(np.sum(loglik))),),
        starts=0,
        remarks=(*fit._estimate.remarks, _correction_remark(found, method)),
        correction=found.change,
        corrected_by=method,
    )
    corrected = replace(fit, _estimate=estimate, _rank=0)
    if fit.method != "given":
        checks.warn(corrected, 3)
    return corrected


@one_blas_thread()
def bootstrap(fit: Fit, draws: int, seed: int) -> Bootstrap:
    draws, seed = arguments.whole_number("draws", draws, 2), arguments.whole_number("seed", seed, 0)
    model, estimate, memory = fit.model, fit._estimate, None
    if not model.serial_errors:
        memory = Memory.of(fit._original.pricing_errors().to_numpy() / 1e4)
    world = replication.World(model, fit.params, fit._first_state, fit._y, np.int64(seed), memory)
    estimator = replication.Estimator(model, fit.params, fit._fixed)
    rows = list(refits(world, estimator, draws, estimate.correction, estimate.corrected_by))
    if len(rows) < 2:
        raise ModelError(
            "Hardly any refit converged. Check `fit.converged` and `fit.unidentified`."
        )
    if failed := draws - len(rows):
        message = f"{failed} of {draws} bootstrap refits did not converge, and are left out."
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    reported, working = zip(*rows, strict=True)
    return Bootstrap(fit, np.array([params.flat() for params in reported]), failed, working)


def in_form(fit: Fit, form: str) -> Fit:
    if fit.model.restricted or fit._fixed or fit._estimate.correction is not None:
        raise ModelError(
            "Restrictions, fixed values and a bias correction are stated in one form. Change the "
            "form first: pass form= to the fit."
        )
    models = [mode.model.in_form(form) for mode in fit._estimate.modes]
    modes = tuple(
        mode._replace(model=model, params=model.normalise(mode.params))
        for mode, model in zip(fit._estimate.modes, models, strict=True)
    )
    return replace(fit, _estimate=fit._estimate._replace(modes=modes))
