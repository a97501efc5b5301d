"""The tables of a fit's parameters and of its modes."""

import numpy as np
import pandas as pd

from atsmjax.models.contract import Params
from atsmjax.results.core import Core


def standard_errors(fit: Core, kind: str) -> Params:
    return fit.params.unflat(np.linalg.norm(fit.uncertainty.factor(kind), axis=1))


def noted(fit: Core, note: str) -> list[str]:
    pairs = zip(fit.params.labels(), fit.uncertainty.notes, strict=True)
    return [label for label, own in pairs if own == note]


def table(fit: Core, stderr: str) -> pd.DataFrame:
    columns = {
        "estimate": fit.params.flat(),
        "stderr": standard_errors(fit, stderr).flat(),
        "note": fit.uncertainty.notes,
    }
    frame = pd.DataFrame(columns, index=pd.Index(fit.params.labels(), name="parameter"))
    return frame[frame["note"] != "normalised"]


def covariance(fit: Core, stderr: str) -> pd.DataFrame:
    factor, kept = fit.uncertainty.factor(stderr), np.isin(fit.uncertainty.notes, ("", "implied"))
    labels = np.array(fit.params.labels())[kept]
    return pd.DataFrame(factor[kept] @ factor[kept].T, index=labels, columns=labels)


def modes(fit: Core) -> pd.DataFrame:
    rows = [
        (mode.loglik, mode.reached, mode.converged, mode.model.describe(mode.params))
        for mode in fit.estimate.modes
    ]
    frame = pd.DataFrame(rows, columns=["loglik", "reached", "converged", "meaning"])
    return frame.rename_axis("mode")
