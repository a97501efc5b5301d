"""Curves from bonds that were priced here, by plain sums, on curves that are known."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import least_squares
from typer.testing import CliRunner

import atsmjax as atsm
from atsmjax.cli.app import application

TRUE = np.array([0.05, -0.025, -0.03, 0.02, 1 / 15, 1 / 90])
MONTHS = np.array([6, 12, 24, 60, 120])


def zeros(curve, months):
    x = np.outer(curve[4:], months)
    slope = (1 - np.exp(-x)) / x
    return curve[0] + curve[1] * slope[0] + curve[2:4] @ (slope - np.exp(-x))


def payments(date, maturity, coupon):
    """Years to each payment, and its amount. The maturity is in the middle of a month."""
    days = maturity.to_datetime64().astype("M8[M]") - 6 * np.arange(70) + np.timedelta64(14, "D")
    years = (days - date.to_datetime64()) / np.timedelta64(1, "D") / 365.25
    years = years[years > 0]
    return years, coupon / 2 + 100 * (np.arange(len(years)) == 0)


def market(n_bonds=30, n_dates=6, noise=0.0, longest=20, curve=TRUE, drift=1e-3):
    """A list with dirty prices, and each date's true yields at MONTHS."""
    rng = np.random.default_rng(0)
    months = n_dates + np.linspace(1.5, np.sqrt(12 * longest), n_bonds) ** 2
    ends = [pd.Timestamp("2020-01-15") + pd.DateOffset(months=int(m)) for m in months]
    coupons, rows, truth = rng.integers(0, 28, n_bonds) / 4, [], []
    for date in pd.date_range("2020-01-31", periods=n_dates, freq="ME"):
        curve = curve + rng.normal(0, drift, 6) * [1, 1, 1, curve[3] != 0, 0, 0]
        truth.append(100 * zeros(curve, MONTHS))
        for end, coupon in zip(ends, coupons, strict=True):
            years, amounts = payments(date, end, coupon)
            rates = zeros(curve, 12 * years) + rng.normal(0, noise)
            rows.append((date, end, coupon, amounts @ np.exp(-rates * years)))
    return pd.DataFrame(rows, columns=["date", "maturity", "coupon", "dirty_price"]), np.array(
        truth
    )


def fitted(table, form="svensson", **options):
    return atsm.fit_curves(atsm.read_bonds(table), form, **options)


@pytest.mark.parametrize(
    ("form", "decay"),
    [
        ("svensson", None),
        ("svensson", tuple(TRUE[4:])),
        ("nelson-siegel", None),
        ("nelson-siegel", "common"),
        ("nelson-siegel", TRUE[4]),
    ],
)
def test_exact_prices_give_the_curve_back(form, decay):
    table, truth = market(curve=TRUE * [1, 1, 1, form == "svensson", 1, 1])
    curves = fitted(table, form, decay=decay)
    # The common decay is chosen to first order in the prices.
    tolerance = 1e-3 if decay == "common" else 1e-5
    np.testing.assert_allclose(curves.fitted(MONTHS), truth, rtol=0, atol=tolerance)
    np.testing.assert_allclose(curves.params["decay"], TRUE[4], rtol=10 * tolerance)
    assert (curves.pricing_errors()["status"] == "used").all()
    assert curves.reliable


def test_the_errors_are_about_the_least_that_scipy_finds():
    table = market(60, 1, noise=3e-4)[0]
    bonds = atsm.read_bonds(table)
    flows = [payments(*row[:3]) for row in table.itertuples(index=False)]
    scale = table["dirty_price"].to_numpy() * np.maximum(bonds.to_frame()["duration"], 0.25) / 1e4

    def errors(curve):
        prices = [amounts @ np.exp(-years * zeros(curve, 12 * years)) for years, amounts in flows]
        return (table["dirty_price"].to_numpy() - prices) / scale.to_numpy()

    curves = atsm.fit_curves(bonds, "svensson")
    ours = errors(curves.params.to_numpy()[0] / [100, 100, 100, 100, 1, 1])
    np.testing.assert_allclose(curves.pricing_errors()["price_error"] / scale, ours, atol=1e-6)
    best = least_squares(errors, TRUE, x_scale=np.abs(TRUE), bounds=([-1] * 4 + [1e-3] * 2, 1)).fun
    # The priors may cost as much as one more parameter would gain, which is 1 part in 60.
    assert ours @ ours < (1 + 1 / 60) * best @ best


@pytest.mark.parametrize("n_bonds", [14, 80])
@pytest.mark.parametrize("factor", [10, 0.1, 1.03, 0.97])
def test_mistyped_prices_are_left_out(n_bonds, factor):
    table = market(n_bonds, 8, noise=2e-4, longest=10)[0]
    # On each date another bond, from the shortest to the next to longest.
    wrong = n_bonds * np.arange(8) + np.linspace(0, n_bonds - 2, 8).astype(int)
    without = fitted(table.drop(wrong))
    table.loc[wrong, "dirty_price"] *= factor
    curves = fitted(table)
    assert np.flatnonzero(curves.pricing_errors()["status"] == "outlier").tolist() == list(wrong)
    np.testing.assert_allclose(curves.fitted(MONTHS[1:]), without.fitted(MONTHS[1:]), atol=0.02)


def test_a_stale_quote_is_left_out():
    table = atsm.read_bonds(market(20, 2, noise=1e-4, drift=0)[0]).to_frame().reset_index()
    table = table[["date", "bond", "maturity", "coupon", "yield"]].rename(columns={"bond": "id"})
    table.loc[20:, "yield"] += 0.08
    table.loc[30, "yield"] = table.loc[10, "yield"]
    assert np.flatnonzero(fitted(table).pricing_errors()["status"] != "used").tolist() == [30]


def test_parameters_are_steady_and_owe_nothing_to_later_dates():
    table, truth = market(16, 24, noise=3e-4, longest=10)
    curves = fitted(table)
    alone = pd.concat([fitted(one).params for _, one in table.groupby("date")])
    moves = [
        np.log(p[["decay", "decay2"]]).diff().abs().mean(axis=None) for p in (curves.params, alone)
    ]
    assert moves[0] < moves[1] / 3
    assert np.sqrt(np.nanmean((curves.fitted(MONTHS) - truth) ** 2)) < 0.03  # one bond's error
    earlier = fitted(table[table["date"] < "2021"])
    np.testing.assert_allclose(
        earlier.fitted(MONTHS[3:]), curves.fitted(MONTHS[3:])[:12], atol=1e-6
    )


def test_the_panel_stops_where_the_bonds_do(caplog):
    table = market(20, 4, longest=7)[0]
    later, last = table["date"] > "2020-03", table["date"] == table["date"].max()
    table = table[
        ~(later & (table["maturity"] > "2025-06")) & ~(last & (table["maturity"] > "2020-11"))
    ]
    curves = fitted(table)
    assert curves.panel.maturities == (3, 6, 12, 24, 36, 48, 60, 72, 84)
    assert curves.panel.frequency == "monthly"
    assert curves.panel.to_frame()["7y"].notna().tolist() == [True, True, False, False]
    assert curves.fitted("20y").isna().all(axis=None)
    assert curves.instantaneous_forwards("1y,20y").count().tolist() == [3, 0]
    assert "Too few bonds for a curve on 2020-04-30" in caplog.text
    with pytest.raises(atsm.DataError, match="do not fix the curve at 240 months"):
        fitted(table, maturities="1y,20y")
    with pytest.raises(atsm.DataError, match="needs bonds of 4 maturities"):
        fitted(table[:3])


def test_few_bonds_get_one_hump(caplog):
    curves = fitted(market(6, 2, noise=1e-4)[0])
    assert (curves.params["curvature2"] == 0).all()
    assert "Too few bonds for a second hump" in caplog.text


def command(*arguments):
    result = CliRunner().invoke(
        application(["curves", "fit"]), list(map(str, arguments)), catch_exceptions=False
    )
    return result.exit_code, result.stdout


def printed(text):
    return pd.read_csv(io.StringIO(text), index_col="date").rename(columns=int)


def test_two_curves_in_one_list_are_not_to_be_trusted(tmp_path):
    nominal, real = market(12, 2)[0], market(12, 2, curve=TRUE - [0.03, 0, 0, 0, 0, 0])[0]
    pd.concat([nominal, real]).to_csv(tmp_path / "mixed.csv")
    with pytest.warns(atsm.ReliabilityWarning, match="2020-01-31.*nominal and indexed"):
        status, text = command("curves", tmp_path / "mixed.csv")
    assert (status, len(printed(text))) == (3, 2)


@pytest.mark.parametrize(("truly", "read_as"), [("clean", "dirty"), ("dirty", "clean")])
def test_clean_prices_that_are_read_as_dirty_and_the_reverse(truly, read_as):
    table = atsm.read_bonds(market(noise=2e-4)[0]).to_frame()[
        ["maturity", "coupon", f"{truly}_price"]
    ]
    with pytest.warns(atsm.ReliabilityWarning, match=f"--columns NAME={truly}_price"):
        assert not fitted(
            table.set_axis(["maturity", "coupon", f"{read_as}_price"], axis=1)
        ).reliable


def test_the_command_on_bonds(tmp_path):
    table, truth = market()
    table.to_csv(tmp_path / "bonds.csv")
    flags = ["--maturities", "6,1y,2y,5y,10y", "--out", tmp_path / "out"]
    status, text = command("curves", tmp_path / "bonds.csv", *flags)
    assert status == 0
    np.testing.assert_allclose(printed(text), truth, rtol=0, atol=1e-5)
    assert (tmp_path / "out" / "zeros.csv").read_text() == text
    assert pd.read_csv(tmp_path / "out" / "parameters.csv").shape == (6, 7)
    assert len(pd.read_csv(tmp_path / "out" / "errors.csv")) == len(table)
    assert (tmp_path / "out" / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert text != command("curves", tmp_path / "bonds.csv", *flags[:2], "--settlement", 2)[1]
    ax = atsm.fit_curves(tmp_path / "bonds.csv").plot("2020-02", Figure().subplots())
    assert ax.get_title("left") == "The curve on 2020-02-29"


def test_the_real_curve_of_a_list_is_that_of_its_indexed_bonds(tmp_path):
    (nominal, high), (real, low) = market(12, 2), market(12, 2, curve=TRUE - [0.03, 0, 0, 0, 0, 0])
    pd.concat([nominal.assign(type="note"), real.assign(type="tips")]).to_csv(tmp_path / "all.csv")
    flags = ["curves", tmp_path / "all.csv", "--maturities", "6,1y,2y,5y,10y", "--curve"]
    for curve, truth in (("nominal", high), ("real", low)):
        np.testing.assert_allclose(printed(command(*flags, curve)[1]), truth, rtol=0, atol=0.01)
    for wrong, message in (("nominal", "not both"), ("tips", "nominal, real")):
        with pytest.raises(atsm.DataError, match=message):
            command(*flags, wrong, "--indexed")


def test_the_command_on_yields(tmp_path):
    curve, quoted = TRUE * [1, 1, 1, 0, 1, 1], [3, 12, 36, 84, 120]
    pd.DataFrame([100 * zeros(curve, quoted)], ["2020-01-31"], quoted).to_csv(tmp_path / "y.csv")
    status, text = command("curves", tmp_path / "y.csv", "--maturities", "6,60", "--out", tmp_path)
    assert status == 0
    np.testing.assert_allclose(printed(text), [100 * zeros(curve, [6, 60])], atol=1e-5)
    with pytest.raises(atsm.DataError, match="do not fix the curve at 360 months"):
        command("curves", tmp_path / "y.csv", "--maturities", "30y")


def test_treasuries_give_the_curve_of_the_fed(reference_data, tmp_path):
    path = reference_data / "bonds" / "us_fedinvest.csv"
    status, text = command("curves", path, "--out", tmp_path)
    fed = printed((reference_data / "layouts" / "us_gsw_daily.csv").read_text())
    apart = (printed(text) - fed).loc[["2024-09-05", "2024-09-26"], 12:120]
    assert status == 0
    assert (np.sqrt((apart**2).mean(axis=1)) < 0.04).all()
    indexed = pd.read_csv(path).query("type == 'tips'")["cusip"]
    assert not pd.read_csv(tmp_path / "errors.csv")["bond"].isin(indexed).any()


@pytest.mark.slow
def test_brazil_from_bonds_to_a_term_premium(reference_data, tmp_path):
    status, text = command("curves", reference_data / "bonds" / "brazil.csv")
    (tmp_path / "zeros.csv").write_text(text)
    assert (status, len(printed(text))) == (0, 219)
    status, summary = command("fit", tmp_path / "zeros.csv", "--model", "jsz")
    assert status == 0
    assert "passed" in summary
