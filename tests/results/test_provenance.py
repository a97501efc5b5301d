"""A saved result says how it was made."""

import hashlib
import json
from importlib.metadata import version

import numpy as np

import atsmjax as atsm
from atsmjax.data import origins
from tests.support import one_factor, sample


def test_a_fit_records_its_files_calls_and_versions_and_no_folder(tmp_path):
    frame = sample().to_frame()
    frame[:"1989"].to_csv(old := tmp_path / "old.csv")
    frame["1990":].to_csv(new := tmp_path / "new.csv")
    fit = atsm.fit("acm", atsm.read_yields(old, start=1960).select(end=1989), n_factors=3, seed=7)
    fit.update(new).update(frame[-1:]).save(tmp_path / "fit.atsm")
    first, second, third = atsm.load(tmp_path / "fit.atsm").provenance
    assert "read_yields(source='old.csv', start=1960)" in first["call"]
    assert "model='acm', seed=7" in first["call"]
    assert "n_factors=3" in first["call"]
    assert (first["seed"], first["device"], first["versions"]["jax"]) == (7, "cpu", version("jax"))
    for record, path in ((first, old), (second, new)):
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        assert record["inputs"] == [{"name": path.name, "sha256": digest}]
    assert third["inputs"][0]["name"] == "<table>"
    assert tmp_path.name not in json.dumps([first, second, third])
    assert len(fit.provenance) == 1


def test_a_table_that_was_edited_is_no_longer_said_to_be_its_file(tmp_path):
    (path := tmp_path / "said.csv").write_text("date,maturity,target,value\n1990-01-15,3,1y,7.5\n")
    table = atsm.read_surveys(path)
    assert origins.of(table).inputs[0].name == "said.csv"
    table.loc[0, "value"] = 7.0
    assert origins.of(table).inputs[0].name == "<table>"


def test_a_checkpoint_records_its_call(tmp_path):
    atsm.monte_carlo(*one_factor(), 100, 5, seed=3, checkpoint=tmp_path / "study.npz")
    with np.load(tmp_path / "study.npz") as saved:
        record = json.loads(str(saved["provenance"]))
    assert record["seed"] == 3
    assert "replications=5" in record["call"]
    assert tmp_path.name not in record["call"]
