"""The command's cache of compiled programs."""

import os

import numpy as np
import pytest

from atsmjax.numerics import compile_cache
from atsmjax.numerics.compiling import Compiled
from atsmjax.numerics.devices import host
from tests.support import one_factor

TRACED = []


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(compile_cache, "_folder", tmp_path)
    TRACED.clear()
    return tmp_path


def scaled_by(factor):
    def scaled(x, model, power):
        TRACED.append(factor)
        return {"value": factor * x**power * model.periods_per_year}

    return scaled


def afresh(factor, x, power=1, frequency="monthly"):
    """As a new process would call it."""
    model = one_factor()[0]
    model = model.replace(measurement=model.measurement.replace(frequency=frequency))
    return Compiled(scaled_by(factor), ("power",), False, host())(x, model, power=power)["value"]


def test_a_program_is_traced_once_and_never_stands_in_for_another():
    x = np.array([3.0])
    for _ in range(2):
        assert afresh(2, x) == 72
        assert afresh(5, x) == 180
        assert afresh(2, x, power=2) == 216
        assert afresh(2, x, frequency="quarterly") == 24
        assert afresh(2, np.ones(2)).tolist() == [24, 24]
    assert len(TRACED) == 5


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:99] + b"?" + b[100:]]
)
def test_a_damaged_entry_heals(folder, damage):
    afresh(2, 1.0)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert afresh(2, 1.0) == afresh(2, 1.0) == 24
    assert len(TRACED) == 2


def test_the_entries_used_longest_ago_go_and_other_files_stay(folder, monkeypatch):
    afresh(1, 1.0)
    (first,) = folder.iterdir()
    afresh(2, 1.0)
    monkeypatch.setattr(compile_cache, "MOST_BYTES", 2.5 * first.stat().st_size)
    (folder / "notes.txt").write_text("precious")
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    afresh(1, 1.0)
    afresh(3, 1.0)
    assert len(list(folder.glob("*.program"))) == 2
    assert first.exists()
    assert (folder / "notes.txt").exists()


def test_a_result_that_is_a_module_comes_back_whole():
    def moved(params):
        TRACED.append(None)
        return params.replace(delta0=params.delta0 + 1), None

    params = one_factor()[1]
    first, second = (Compiled(moved, (), False, host())(params)[0] for _ in range(2))
    assert len(TRACED) == 1
    assert second.delta0 == first.delta0 == params.delta0 + 1


def test_an_entry_that_others_could_have_written_is_not_unpickled(folder):
    afresh(2, 1.0)
    (entry,) = folder.iterdir()
    entry.chmod(0o666)
    assert afresh(2, 1.0) == afresh(2, 1.0) == 24
    assert len(TRACED) == 2


def test_the_key_has_the_version_of_each_library_that_is_traced(monkeypatch):
    before, installed = compile_cache._surroundings.__wrapped__(), compile_cache.version
    for library in ("jax", "equinox", "numpyro", "optax"):
        monkeypatch.setattr(
            compile_cache, "version", lambda n, new=library: installed(n) + "1" * (n == new)
        )
        assert compile_cache._surroundings.__wrapped__() != before
