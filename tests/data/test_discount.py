"""Today's curve: the spline and Smith and Wilson's method against others, and what users give."""

import warnings

import numpy as np
import pandas as pd
import pytest

from atsmjax import DataError, read_yields
from atsmjax.data.discount import extended, read_curve, spline_weights
from atsmjax.data.window import one_day

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # from its generated bindings
    import QuantLib as ql

KNOTS = np.array([0.25, 1, 2, 5, 10, 20])
YIELDS = np.array([-0.002, 0.004, 0.011, 0.019, 0.024, 0.023])
DAY = one_day("1999-03-31", "date")


def forward(curve, years, step=1e-4):
    return -np.diff(curve.log_discount(np.array([years - step, years + step])))[0] / (2 * step)


def test_the_spline_is_quantlibs_and_its_last_forward_stays():
    spline = ql.CubicNaturalSpline([0, *KNOTS], [0, *(KNOTS * YIELDS)])
    years = np.linspace(0, 20, 81)
    expected = [spline(t) for t in years]
    np.testing.assert_allclose(spline_weights(KNOTS, years) @ YIELDS, expected, atol=1e-14)
    for years in (20.01, 21, 249):
        assert forward(extended(KNOTS, YIELDS), years) == pytest.approx(spline(20.0) - spline(19.0))


@pytest.mark.parametrize("ultimate", [None, 3.45])
@pytest.mark.parametrize("knots", [KNOTS, np.arange(1, 361) / 12, np.array([7.0])])
def test_a_curve_is_exact_at_its_knots_and_takes_any_shape(knots, ultimate):
    yields = 0.03 - 0.02 * np.exp(-knots / 3) + 1e-5 * np.sin(50 * knots)
    curve = extended(knots, yields, ultimate)
    np.testing.assert_allclose(curve.log_discount(knots), -knots * yields, atol=1e-10)
    assert curve.log_discount(0.0) == 0
    years = np.array([[250, 1.0, 3], [0, 3, 100]])
    expected = [[curve.log_discount(t) for t in row] for row in years]
    np.testing.assert_allclose(curve.log_discount(years), expected, atol=1e-9)


def test_smith_and_wilsons_method_is_the_textbooks():
    rate, alpha, years = np.log(1.042), 0.13, np.linspace(0, 150, 301)

    def wilson(t):
        low, high = np.minimum.outer(t, KNOTS), np.maximum.outer(t, KNOTS)
        heart = alpha * low - np.exp(-alpha * high) * np.sinh(alpha * low)
        return np.exp(-rate * np.add.outer(t, KNOTS)) * heart

    zeta = np.linalg.solve(wilson(KNOTS), np.exp(-KNOTS * YIELDS) - np.exp(-rate * KNOTS))
    expected = np.exp(-rate * years) + wilson(years) @ zeta
    curve = extended(KNOTS, YIELDS, 4.2, alpha)
    np.testing.assert_allclose(np.exp(curve.log_discount(years)), expected, rtol=1e-10)


@pytest.mark.parametrize(("last", "horizon"), [(10, 60), (50, 90)])
def test_eiopas_rule_leaves_one_basis_point(last, horizon):
    curve = extended(KNOTS * last / 20, YIELDS, 3.45)
    assert abs(forward(curve, horizon) - np.log(1.0345)) == pytest.approx(1e-4, rel=1e-5)
    assert extended(KNOTS, np.full(6, np.log(1.0345)), 3.45).alpha == 0.05


def test_eiopas_curve_follows_from_its_first_twenty_years(reference_data):
    path = reference_data / "regulators" / "eiopa_euro.csv"
    published = pd.read_csv(path, index_col=0).iloc[0].to_numpy()
    liquid = read_yields(path, compounding="annual", maturities=range(12, 241, 12))
    years = np.arange(1, 151)
    for alpha in (0.1155, None):
        curve = read_curve(liquid, liquid.days[0], 3.45, alpha)
        rates = 100 * np.expm1(-curve.log_discount(years) / years)
        assert np.abs(rates - published).max() < 0.005
        assert curve.alpha == pytest.approx(0.1155, abs=0.002)


@pytest.mark.parametrize(
    ("curve", "rate"),
    [(3, 0.03), ("3.5", 0.035), ("0.1%", 0.001), (0, 0), (np.array(-0.5), -0.005)],
)
def test_a_number_is_a_flat_curve(curve, rate):
    years = np.array([0, 0.1, 1, 80])
    np.testing.assert_allclose(read_curve(curve, DAY).log_discount(years), -rate * years)


def test_every_form_gives_the_days_row(frame, write, caplog):
    frame.iloc[2, 1] = np.nan
    row, panel = frame.iloc[2], read_yields(frame)
    mapping = {"10y": row[120], 3: row[3], "1y": None, "5Y": row[60]}
    for source in (frame, panel, write(frame.to_csv()), row, panel.to_frame().iloc[2], mapping):
        curve = read_curve(source, DAY)
        np.testing.assert_array_equal(curve.knots, [0.25, 5, 10])
        np.testing.assert_allclose(100 * curve.yields, row.dropna())
    assert "is dated" not in caplog.text
    for source in (frame.iloc[[2]], row):
        caplog.clear()
        np.testing.assert_allclose(100 * read_curve(source, DAY + 5).yields, row.dropna())
        assert "dated 1999-03-31, and is used as that of 1999-04-05" in caplog.text
    with pytest.raises(DataError, match="nearest date is 1999-03-31"):
        read_curve(panel, DAY + 1)


def test_a_daily_file_is_not_thinned(frame):
    frame.index = pd.bdate_range("1999-03-01", periods=len(frame), name="date")
    curve = read_curve(frame, one_day("1999-03-10", "date"))
    np.testing.assert_allclose(100 * curve.yields, frame.loc["1999-03-10"])


@pytest.mark.parametrize(
    "curve",
    [
        {"3m": 0.02, "1y": 0.1, "2y": 0.3, "10y": 2.5, "30y": 3.6},
        {"1y": 0.1, "10y": 2.5},
        {"1y": 0.1, "2y": 0.2, "10y": 2.5},
        {"1y": -0.7, "5y": -0.5, "10y": 0.01},
        {"1y": "0.05%", "10y": "0.1%"},
        {"1y": 15.0, "5y": 13.0, "10y": 12.5},
    ],
)
def test_odd_but_true_curves_are_read(curve):
    expected = [float(str(value).rstrip("%")) / 100 for value in curve.values()]
    np.testing.assert_allclose(read_curve(curve, DAY).yields, expected)


@pytest.mark.parametrize(
    ("curve", "options", "message"),
    [
        (0.035, {}, "Write 3.5 for"),
        (350, {}, "basis points"),
        (np.nan, {}, "NaN"),
        (True, {}, "'True'"),
        ([3.0, 3.5], {}, "without their maturities"),
        ({}, {}, "no yields"),
        ({"1y": 0.03, "10y": 0.035}, {}, "decimals"),
        ({1: 3.0, 5: 3.2, 10: 3.5}, {}, "look like years"),
        ({"1y": 0.97, "5y": 0.85, "10y": 0.7}, {}, "discount factors"),
        ({"1y": 3.0, "5y": 0.032, "10y": 3.5}, {}, "0.032 at 5y"),
        ({"1y": 3.0, "5y": 3.2, "10y": 35}, {}, "35 at 10y"),
        ({"1y": 3.0, 12: 3.1}, {}, "two yields at 1y"),
        ({"1y": "3..0"}, {}, "at 1y is '3..0'"),
        ({"long": 3.0}, {}, "'long' is not a maturity"),
        ("example:us-treasury-real", {}, "real yields"),
        (3, {"ultimate": 0.0345}, "as 3.45"),
        (3, {"ultimate": 345}, "in percent"),
        (3, {"ultimate": "high"}, "Give a number"),
        (3, {"alpha": 0.1}, "Give that too"),
        (3, {"ultimate": 3.45, "alpha": 11.55}, "alpha is 11.55"),
        (3, {"ultimate": 3.45, "alpha": 0}, "alpha is 0"),
        ({"1y": 12, "10y": 14}, {"ultimate": 3.45, "alpha": 0.05}, "negative at"),
    ],
)
def test_slips_are_refused(curve, options, message):
    with pytest.raises(DataError, match=message):
        read_curve(curve, DAY, **options)
