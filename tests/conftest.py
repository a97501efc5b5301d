import os
import zlib
from pathlib import Path

import jax
import pytest

# Tests force the vectorised path once JAX has started. With spare threads it cannot deadlock.
os.environ.setdefault("PJRT_NPROC", "8")


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("ATSMJAX_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ATSMJAX_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(autouse=True)
def _bounded_programs():
    """Compiled programs take memory mappings, and Linux allows a process only 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A process keeps its fits and programs, so it takes a whole file, or a whole model's cases."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
    if share := config.getoption("share"):
        number, count = map(int, share.split("/"))
        items[:] = [item for item in items if _share_of(item, count) in (None, number)]


def _share_of(item, count):
    """Tests that use the same fits are in the same share. None if it is in all."""
    if item.get_closest_marker("slow") and not item.get_closest_marker("every_share"):
        return zlib.crc32(item.get_closest_marker("xdist_group").args[0].encode()) % count + 1
    return None


def pytest_addoption(parser):
    parser.addoption("--share", default="", help="of the slow tests, as in 2/3. By default all")
