import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from atsmjax.data.curves import bootstrap
from atsmjax.data.read import read_yields
from atsmjax.errors import DataError


@pytest.mark.parametrize("coupons", [1, 2])
def test_bootstrapped_zeros_reprice_the_par_bonds(coupons):
    rng = np.random.default_rng(1)
    months = (1, 3, 6, 9, 12, 15, 24, 60, 120, 360)
    slopes = rng.uniform(-0.01, 0.02, (40, 1)) * np.linspace(0, 1, len(months))
    par = rng.uniform(-0.005, 0.06, (40, 1)) + slopes
    par[::3, 7] = np.nan
    grid = tuple(range(1, 361))
    zeros = bootstrap(np.arange(40), months, par, grid, coupons)
    assert np.isnan(zeros[::3, 59]).all()
    discounts = np.exp(-zeros * np.array(grid) / 12)
    for column, maturity in enumerate(months):
        dates = np.arange(maturity, 0, -12 // coupons)[::-1]
        flows = par[:, [column]] * np.diff(dates, prepend=0) / 12
        flows[:, -1] += 1
        prices = (flows * discounts[:, dates - 1]).sum(axis=1)
        np.testing.assert_allclose(np.delete(prices, np.s_[::3]), 1, rtol=0, atol=1e-12)


def test_par_yields_of_a_known_curve_give_it_back(frame, assert_same):
    times = np.arange(1, 21) / 2
    zeros = frame[[3]].to_numpy() / 100 + 0.02 * (1 - np.exp(-times / 3))
    discounts = np.exp(-zeros * times)
    par = 200 * (1 - discounts) / discounts.cumsum(axis=1)
    months = (12 * times).astype(int)
    panel = read_yields(pd.DataFrame(par, frame.index, months), kind="par", maturities="2y,10y")
    assert_same(panel, pd.DataFrame(100 * zeros, frame.index, months)[[24, 120]])


def test_par_yields_are_interpolated_but_not_extrapolated(frame, caplog):
    panel = read_yields(frame, kind="par", maturities=[12, 36, 60])
    assert "not quoted: 36 months" in caplog.text
    assert (np.diff(panel.yields) > 0).all()
    with pytest.raises(DataError, match="no 240-month yield"):
        read_yields(frame, kind="par", maturities="20y")


def test_par_yields_with_a_continuous_coupon():
    """The par yield is (1 − D) / ∫D, as the ECB has it."""

    def discount(years):
        return np.exp(-years * (0.05 - 0.03 * np.exp(-years / 2)))

    years = np.arange(1, 121) / 12
    par = [100 * (1 - discount(t)) / quad(discount, 0, t)[0] for t in years]
    names = [f"PY_{m // 12}Y{m % 12}M" for m in range(1, 121)]
    panel = read_yields(pd.DataFrame([par], ["2020-01-31"], names))
    np.testing.assert_allclose(panel.yields[0], -np.log(discount(years)) / years, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("name", "periods"), [("annual", 1), ("semiannual", 2)])
def test_compounding_by_option_and_by_title(frame, write, assert_same, name, periods):
    quoted = 100 * periods * (np.exp(frame / 100 / periods) - 1)
    assert_same(read_yields(quoted, compounding=name), frame)
    assert_same(read_yields(write(f"Spot rates ({name}ly compounded)\n{quoted.to_csv()}")), frame)


def test_svensson_yields_are_averages_of_the_forward_curve(write):
    path = write(
        "Date,BETA0,BETA1,BETA2,BETA3,TAU1,TAU2\n"
        "2001-01-31,5,-2,1.5,-3,1.2,9\n"
        "2001-02-28,5,-2,1.5,0,1.2,-999.99\n"
    )

    def forward(t, beta3):
        return 5 + (-2 + 1.5 * t / 1.2) * np.exp(-t / 1.2) + beta3 * t / 9 * np.exp(-t / 9)

    expected = [[quad(forward, 0, t, (b,))[0] / t for t in (1 / 12, 7.5)] for b in (-3, 0)]
    np.testing.assert_allclose(read_yields(path, maturities="1,7.5y").to_frame(), expected)
