import gc
import os
import time
from pathlib import Path

import jax
import pytest

from tests import shares

# Tests force the vectorised path once JAX has started. With spare threads it cannot deadlock.
os.environ.setdefault("PJRT_NPROC", "8")
# Tracing makes objects by the million, and records pytest's deep stack beside each operation.
gc.set_threshold(200_000, 20, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("ATSMJAX_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ATSMJAX_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(autouse=True)
def _bounded_programs():
    """Compiled programs take memory mappings, and Linux allows a process only 65,530."""
    start = time.monotonic()
    yield
    maps = Path("/proc/self/maps")
    if time.monotonic() - start > 0.2 and maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


def pytest_addoption(parser):
    parser.addoption("--share", default="", help="of the slow tests, as in 2/3. By default all")
    parser.addoption("--record-durations", action="store_true", help="see tests/shares.py")


def pytest_configure(config):
    if config.getoption("record_durations") and not hasattr(config, "workerinput"):
        config.pluginmanager.register(shares.Recorder())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A process keeps its programs, so it takes a whole file, a model's cases, or a long test's."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            own = f" {item.originalname}" if item.get_closest_marker("slow") else ""
            item.add_marker(pytest.mark.xdist_group(item.path.stem + own))
    items[:] = shares.select(items, config.getoption("share"))
