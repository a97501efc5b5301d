"""The result of a Monte Carlo study, and its checkpoint."""

from __future__ import annotations

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd

from atsmjax.errors import DataError, ModelError
from atsmjax.estimation.study import Fingerprint, Outcome
from atsmjax.results import arguments
from atsmjax.results.provenance import Record
from atsmjax.results.render.text import Summarised, Summary
from atsmjax.results.storage.files import write_atomically

_FORMAT = "atsmjax study 1"


@dataclass(frozen=True, eq=False, repr=False)
class Study(Summarised):
    """Estimates from simulated samples.

    Attributes:
        truth: the parameters that generated them.
        estimates: by method and replication, with a column for each free parameter. A failed
            replication is a row of NaN.
        stderr: their standard errors, which are also NaN at a bound.
        device: where this call ran its replications, "cpu" or "gpu".
    """

    name: str
    n_obs: int
    truth: pd.Series
    estimates: pd.DataFrame
    stderr: pd.DataFrame
    device: str = "cpu"

    @property
    def failed(self) -> dict[str, list[int]]:
        """By method, the replications that did not converge."""
        lost = self.estimates.isna().all(axis=1)
        return {
            method: rows.index[rows].get_level_values("replication").tolist()
            for method, rows in lost.groupby("method", sort=False)
        }

    @property
    def convergence(self) -> pd.DataFrame:
        """By method, the share that converged and its Monte Carlo error."""
        done = self.estimates.notna().any(axis=1).groupby("method", sort=False)
        share, count = done.mean(), done.size()
        columns = {"replications": count, "failed": count - done.sum(), "converged": share}
        return pd.DataFrame(columns | {"converged_error": np.sqrt(share * (1 - share) / count)})

    def scores(self, level: float = 0.95) -> pd.DataFrame:
        """Bias, RMSE and the coverage of sandwich intervals, each with its Monte Carlo error.

        They are over the replications that converged. Coverage leaves out those with no standard
        error, as at a bound; `no_stderr` is their share.

        Args:
            level: the confidence level of the intervals whose coverage is counted.
        """
        diffs, width = self.estimates - self.truth, NormalDist().inv_cdf(arguments.tails(level)[1])
        covered = (diffs.abs() <= width * self.stderr).where(self.stderr.notna()).astype(float)
        errors, squares, hits = (
            t.groupby("method", sort=False) for t in (diffs, diffs**2, covered)
        )
        rmse = np.sqrt(squares.mean())
        tables = {
            "bias": errors.mean(),
            "bias_error": errors.sem(),
            "rmse": rmse,
            "rmse_error": squares.sem() / (2 * rmse),
            "coverage": hits.mean(),
            "coverage_error": np.sqrt(hits.mean() * (1 - hits.mean()) / hits.count()),
            "no_stderr": 1 - hits.count() / errors.count(),
        }
        index = pd.MultiIndex.from_product(
            [rmse.index, rmse.columns], names=["method", "parameter"]
        )
        table = pd.DataFrame({name: t.to_numpy().ravel() for name, t in tables.items()}, index)
        table.insert(0, "truth", np.tile(self.truth, len(rmse)))
        return table[errors.count().to_numpy().ravel() > 0]

    def summary(self) -> Summary:
        """The scores of each method, and how often it converged."""
        facts, tables, scores = {"Dates": str(self.n_obs), "Device": self.device}, {}, self.scores()
        for method, row in self.convergence.iterrows():
            facts[f"Converged, {method}"] = (
                f"{row['replications'] - row['failed']:.0f} of {row['replications']:.0f}: "
                f"{row['converged']:.1%} ({row['converged_error']:.1%})"
            )
        for method, part in scores.groupby("method", sort=False):
            text = {"truth": part["truth"].map("{:.5g}".format)}
            for name, form in (("bias", ".2g"), ("rmse", ".2g"), ("coverage", ".3f")):
                pairs = zip(part[name], part[f"{name}_error"].fillna(0), strict=True)
                text[name] = [
                    f"{a:{form}} ({b:{form}})" if np.isfinite(a) else "" for a, b in pairs
                ]
            text["no stderr"] = part["no_stderr"].map("{:.0%}".format)
            heading = f"{method}, with 95% intervals and (Monte Carlo errors)"
            tables[heading] = pd.DataFrame(text).droplevel("method")
        remarks = [
            f"{method} failed on replications {', '.join(map(str, lost[:20]))}"
            f"{', ...' * (len(lost) > 20)}, which the scores leave out."
            for method, lost in self.failed.items()
            if lost
        ]
        return Summary(f"Monte Carlo study of {self.name}", facts, tables, tuple(remarks))

    def __repr__(self) -> str:
        return f"<Study of {self.name}: {self.convergence['replications'].iloc[0]} replications>"


def write_checkpoint(
    path: Path, fingerprint: Fingerprint, outcomes: dict[str, Outcome], record: Record
) -> None:
    buffer = io.BytesIO()
    arrays = {f"method {name}": np.array(outcome) for name, outcome in outcomes.items()}
    arrays["provenance"] = np.array(json.dumps(record))
    np.savez(buffer, allow_pickle=False, format=_FORMAT, **fingerprint._asdict(), **arrays)
    write_atomically(path, buffer.getvalue())


def read_checkpoint(path: Path, fingerprint: Fingerprint) -> dict[str, Outcome]:
    if not path.exists():
        return {}
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            stored = {name: saved[name] for name in saved.files}
        stored.pop("provenance", None)
        known = stored.pop("format") == _FORMAT
        theirs = Fingerprint(str(stored.pop("text")), stored.pop("numbers"))
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        known = False
    if not known:
        raise DataError(f"{path} is damaged, or is not a study's checkpoint. Name another file.")
    if not theirs.matches(fingerprint):
        raise ModelError(
            f"{path} is the checkpoint of a study with another model, parameters, sample size, "
            "methods or seed. Restore those settings, or name another file."
        )
    return {name.removeprefix("method "): Outcome(*both) for name, both in stored.items()}
