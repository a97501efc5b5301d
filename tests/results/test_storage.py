"""The `version-` files here were saved in each format, and must open in every later release."""

import io
import json
import os
import shutil
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest

import atsmjax as atsm
import tests.models.one_factor  # noqa: F401  (one sample is of this model)
from atsmjax.models import names
from atsmjax.models.parts.observed.block import KINDS
from atsmjax.results.storage import archive, models, schema
from tests.support import one_factor, treasury

STORED = Path(__file__).with_name("version-1.atsm")


def rewritten(tmp_path, edit=None, members=()):
    with zipfile.ZipFile(STORED) as zipped:
        contents = {name: zipped.read(name) for name in zipped.namelist()}
    manifest = json.loads(contents["fit.json"])
    if edit:
        edit(manifest, manifest["fit"]["mapping"]["estimate"]["fields"]["modes"][0]["fields"])
    with zipfile.ZipFile(tmp_path / "edited.atsm", "w") as zipped:
        for name, content in (
            contents | {"fit.json": json.dumps(manifest)} | dict(members)
        ).items():
            zipped.writestr(name, content)
    return tmp_path / "edited.atsm"


def test_the_stored_sample_opens_and_reproduces_its_likelihood():
    fit = atsm.load(STORED)
    assert (fit.model.name, fit.n_obs, len(fit.modes)) == ("A1(3)", 470, 3)
    assert fit.loglik == pytest.approx(16095.006, abs=1e-3)
    assert atsm.loglik(fit.model, fit.params, fit.panel) == pytest.approx(fit.loglik, abs=1e-5)


def test_the_stored_posterior_opens():
    posterior = atsm.load(STORED.with_name("version-1-posterior.atsm"))
    assert posterior.params.shape == (100, 6)
    assert posterior.priors["phi_g[0,0]"] == "Normal(0.8, 0.05)"
    assert posterior.params["phi_g[0,0]"].mean() == pytest.approx(0.8, abs=0.1)


def test_the_stored_checkpoint_resumes(tmp_path):
    path, seen = shutil.copy(STORED.with_name("version-1-study.npz"), tmp_path), []
    study = atsm.monte_carlo(
        *one_factor(), 100, 5, checkpoint=path, progress=lambda n, _: seen.append(n)
    )
    assert (seen, len(study.estimates.dropna())) == ([5], 5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["jsz-with-macro", "inflation-with-surveys"])
def test_a_stored_checkpoint_with_other_series_is_still_of_its_study(name, tmp_path):
    fit = atsm.load(STORED.with_name("version-2") / f"{name}.atsm")
    path = shutil.copy(STORED.with_name("version-1") / f"{name}.npz", tmp_path)
    with np.load(path) as saved:
        estimates = saved["method ml"][0]
    first = fit.factors().iloc[-1]
    study = atsm.monte_carlo(fit.model, fit.params, 120, 2, first=first, checkpoint=path)
    columns = [fit.params.labels().index(label) for label in study.estimates]
    np.testing.assert_array_equal(study.estimates, estimates[:, columns])


def test_a_series_keeps_its_kind_in_a_file_whatever_its_name(tmp_path):
    fit = atsm.load(STORED.with_name("version-2") / "jsz-with-macro.atsm")
    macro = atsm.example("us-treasury-macro").iloc[:, :2]
    macro.columns = ["published inflation", "short rate in 12m"]
    panel, options = atsm.read_yields(treasury().to_frame()), {"exact": "pc", "lags": 2}
    atsm.evaluate("jsz", fit.params, panel, macro=macro, **options).save(tmp_path / "fit.atsm")
    back = atsm.load(tmp_path / "fit.atsm")
    assert atsm.loglik(back.model, back.params, back.panel) == pytest.approx(fit.loglik, abs=1e-6)


def test_fields_that_an_older_file_lacks_take_their_defaults(tmp_path):
    def older(_, mode):
        del mode["loglik_error"], mode["model"]["fields"]["roots"]
        del mode["params"]["mapping"]["phi_eta"]

    fit = atsm.load(rewritten(tmp_path, older))
    assert (fit.loglik_error, fit.model.basis.roots) == (0, "any")
    np.testing.assert_array_equal(fit.params.flat(), atsm.load(STORED).params.flat())


@pytest.mark.parametrize(
    "edit",
    [
        lambda manifest, _: manifest.update(version=3),
        lambda _, mode: mode["model"].update({"class": "pathlib.Path"}),
        lambda _, mode: mode["model"]["fields"].update(jumps=2),
        lambda _, mode: mode["params"]["mapping"].update(kappa=1.0),
    ],
)
def test_a_newer_file_is_refused(tmp_path, edit):
    with pytest.raises(atsm.DataError, match="Upgrade atsmjax"):
        atsm.load(rewritten(tmp_path, edit))


def test_an_array_of_objects_is_not_unpickled(tmp_path):
    np.save(buffer := io.BytesIO(), np.array([{}]))
    with pytest.raises(atsm.DataError, match="damaged"):
        atsm.load(rewritten(tmp_path, members={"0.npy": buffer.getvalue()}))


def test_damage_is_reported_or_harmless(tmp_path):
    whole, good, path = STORED.read_bytes(), atsm.load(STORED), tmp_path / "damaged.atsm"
    for content in (b"", b"date,1,3\n", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(atsm.DataError, match="damaged"):
            atsm.load(path)
    for place in range(0, len(whole), 499):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 255]) + whole[place + 1 :])
        try:
            fit = atsm.load(path)
        except atsm.DataError:
            continue
        np.testing.assert_array_equal(fit.params.flat(), good.params.flat())
        np.testing.assert_array_equal(fit.panel.yields, good.panel.yields)
    with pytest.raises(atsm.DataError, match="Cannot open"):
        atsm.load(tmp_path / "absent.atsm")


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.atsm"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(atsm.InputError, match="No space left"):
        atsm.load(STORED).save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")
    with pytest.raises(atsm.InputError, match="name of a file"):
        atsm.load(STORED).save(tmp_path)


def test_every_field_of_every_model_is_stored_or_is_set_by_its_class():
    by_class = ("searching", "chain", "annual", "least_error", "takes_gaps", "joint_draws")
    by_class += ("blocks", "as_vector", "rough", "share")
    for name, fields in models.BLOCK_FIELDS.items():
        assert set(fields.values()) == vars(KINDS[name]()).keys() - {"filtered", "rounding"}
    paths = {path for key in names.CLASSES for path in models.leaves(names.kind_of(key)())}
    assert {p for p in paths if p.rpartition(".")[2] not in by_class} == set(models.FIELDS.values())


# What older files hold for the blocks that a model does not take.
UNUSED = {"lags": 0, "series": (), "scale": np.zeros((2, 0)), "series_unit": 1, "surveys": ()}
UNUSED |= {"survey_errors": (0, 0), "real_maturities": (), "publication_lag": 1}
UNUSED |= {"has_prices": False, "seasons": np.zeros(13), "has_liquidity": False}


def assert_holds(new, old):
    """All of `old` is in `new`, which may also have the fields that models have since gained."""
    if isinstance(old, dict):
        for key, value in old.items():
            if key in UNUSED and key not in new:
                np.testing.assert_equal(value, UNUSED[key])
            elif key == "history":  # its steps now come before those of the update's own dates
                (steps,) = (one["steps"] for one in new["stretches"])
                assert np.isin(value["days"], steps["days"]).all()
            else:
                assert_holds(new[key], value)
    elif isinstance(old, tuple):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        np.testing.assert_equal(new, old)


@pytest.mark.parametrize("path", sorted(STORED.parent.rglob("*.atsm")), ids=lambda p: p.name)
def test_saving_a_sample_again_loses_nothing(path, tmp_path):
    atsm.load(path).save(tmp_path / "again.atsm")
    if path.name.startswith("suite"):
        old, new = (archive.read(p.read_bytes()) for p in (path, tmp_path / "again.atsm"))
        for member in new["suite"]["members"].values():
            member["written_by"] = old["suite"]["members"]["jsz"]["written_by"]
        assert_holds(new, old)
        return
    (old, drawn), (new, redrawn) = (schema.load(p) for p in (path, tmp_path / "again.atsm"))
    np.testing.assert_equal(
        *(jax.tree.leaves((vars(c), d)) for c, d in ((old, drawn), (new, redrawn)))
    )
    assert jax.tree.structure(vars(old)) == jax.tree.structure(vars(new))


def test_draws_and_fixed_entries_go_by_label_and_not_by_position(tmp_path):
    posterior = atsm.load(STORED.with_name("version-1") / "jsz-posterior-with-a-fixed-value.atsm")
    posterior.save(path := tmp_path / "posterior.atsm")
    tree = archive.read(path.read_bytes())
    drawn, mode = tree["posterior"], tree["fit"]["estimate"]["modes"][0]
    drawn |= {name: np.flip(drawn[name], -1) for name in ("draws", "prior_draws")}
    drawn["labels"], mode["params"] = drawn["labels"][::-1], dict(reversed(mode["params"].items()))
    archive.write(tree, path)
    assert atsm.load(path).params.equals(posterior.params)
    assert atsm.load(path).fit._core.fixed == posterior.fit._core.fixed != ()
    assert all(isinstance(label, str) for label in tree["fit"]["fixed"])
