"""What each stored sample means and gives. A change to the code must leave `recorded.json` true.

`python -m tests.results.test_recorded` adds the samples that it lacks, and alters no other. If a
result was wrong and has been corrected, remove that sample's line first.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import atsmjax as atsm
import tests.models.one_factor  # noqa: F401  (one sample is of this model)

HERE = Path(__file__).parent
RECORD = HERE / "recorded.json"
SAMPLES = sorted(path.relative_to(HERE).as_posix() for path in HERE.rglob("*.atsm"))


def family_of(sample):
    """Samples of one family share most of their programs."""
    return "recorded " + re.match(r"[A-Z]+\d-\d|[a-z]+\d*", Path(sample).stem)[0]


def fit_in(saved):
    return saved.fits["jsz anchored"] if hasattr(saved, "fits") else getattr(saved, "fit", saved)


def labelled(saved):
    """The numbers that a file holds, by the names that a user sees."""
    fit = fit_in(saved)
    entries = list(zip(fit.params.labels(), fit.params.flat().tolist(), strict=True))
    found = {
        "parameters": dict(entries),
        "fixed": dict(entries[entry] for entry in fit._core.fixed),
    }
    if isinstance(saved, atsm.Premium):
        return found | {
            "weights": saved.weights.to_dict(),
            "upper": {"last": saved.upper.iloc[-1, -1]},
        }
    return found | ({} if saved is fit else {"last draw": saved.params.iloc[-1].to_dict()})


def computed(saved):
    """The likelihood, and the premia and forecasts at the first, middle and last row."""
    fit = fit_in(saved)
    tables = {"term premium": fit.term_premium(), "forecast": fit.forecast(12, draws=2).mean}
    rows = {name: t.iloc[[0, len(t) // 2, -1]].to_numpy().tolist() for name, t in tables.items()}
    return {"loglik": float(atsm.loglik(fit.model, fit.params, fit._core.sample)), **rows}


@pytest.fixture(scope="module")
def record():
    return json.loads(RECORD.read_text())


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_sample_opens_with_the_same_labels(record, sample):
    assert sample in record, "Run `python -m tests.results.test_recorded`."
    for name, values in labelled(atsm.load(HERE / sample)).items():
        promised = record[sample][name]
        assert {label: values[label] for label in promised} == pytest.approx(promised, rel=1e-12)


@pytest.mark.slow
@pytest.mark.every_share
@pytest.mark.parametrize("vectorise", "01")
@pytest.mark.parametrize(
    "sample",
    [pytest.param(name, marks=pytest.mark.xdist_group(family_of(name))) for name in SAMPLES],
)
def test_a_sample_gives_the_same_results(record, sample, vectorise, monkeypatch):
    monkeypatch.setenv("ATSMJAX_VECTORISE", vectorise)
    for name, values in computed(atsm.load(HERE / sample)).items():
        np.testing.assert_allclose(values, record[sample][name], 1e-11, 1e-8, err_msg=name)


if __name__ == "__main__":
    known = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for path in sorted(set(SAMPLES) - set(known)):
        loaded = atsm.load(HERE / path)
        known[path] = labelled(loaded) | computed(loaded)
    lines = [f"{json.dumps(path)}: {json.dumps(known[path])}" for path in sorted(known)]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
