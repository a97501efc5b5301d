import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def frame():
    """Thirty month ends of plausible yields, in percent."""
    rng = np.random.default_rng(0)
    level = 5 + np.cumsum(rng.normal(0, 0.1, (30, 1)), axis=0)
    values = (level + np.linspace(0, 1.5, 4) + rng.normal(0, 0.02, (30, 4))).round(3)
    dates = pd.date_range("1999-01-31", periods=30, freq="ME", name="date", unit="s")
    return pd.DataFrame(values, index=dates, columns=[3, 12, 60, 120])


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="yields.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write_file


@pytest.fixture
def assert_same():
    def compare(panel, expected):
        found, expected = (pd.DataFrame(table) for table in (panel.to_frame(), expected))
        pd.testing.assert_frame_equal(
            found,
            expected.rename_axis(columns="maturity"),
            check_freq=False,
            rtol=1e-12,
            atol=1e-12,
        )

    return compare
