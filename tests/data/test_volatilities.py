"""Option volatilities in vendors' layouts and units, and Black's turned normal as QuantLib does."""

import numpy as np
import pandas as pd
import pytest

from atsmjax import DataError, DataWarning, YieldPanel
from atsmjax.data.reader.volatilities import read_volatilities
from tests.data.test_bonds import ql

DATES = pd.date_range("2005-01-31", periods=14, freq="BME", name="date", unit="s")
OPTIONS = [(3, 60), (12, 3), (12, 120), (60, 15)]
TRUE = pd.DataFrame(
    (np.array([80, 95, 105, 90]) + 20 * np.sin(np.arange(56).reshape(14, 4))).round(1),
    DATES,
    pd.MultiIndex.from_tuples(OPTIONS, names=["expiry", "tenor"]),
)
TRUE.iloc[[0, 5], [1, 2]] = np.nan
WIDE = TRUE.set_axis(["3M x 5Y", "1y3m", "1Yx10Y", "5Y into 15M"], axis=1)
LONG = TRUE.stack([0, 1]).dropna().rename("normal_vol").reset_index()


def assert_true(table, scale=1):
    pd.testing.assert_frame_equal(table, scale * TRUE, check_freq=False, rtol=1e-12)


def flat(rate, dates=DATES):
    days = dates.to_numpy("M8[D]").astype(int)
    return YieldPanel(rate + np.zeros((len(days), 3)), days, (3.0, 60.0, 360.0), "monthly")


def beside(**tables):
    return pd.concat([table.add_suffix(f" {name}") for name, table in tables.items()], axis=1)


def matrices():
    table = LONG.pivot(index=["date", "expiry"], columns="tenor", values="normal_vol")
    return table.rename(columns="{}M".format).reset_index()


LAYOUTS = {
    "own": TRUE,
    "levels swapped": TRUE.swaplevel(axis=1),
    "pivoted": LONG.pivot(index="date", columns=["expiry", "tenor"]),
    "wide": WIDE.iloc[::-1, ::-1],
    "with an index": WIDE.set_axis(["EUR6M 3M5Y", "3M 1Yx3M", "1y10y 6m", "6M_5Y15M"], axis=1),
    "transposed": WIDE.T,
    "long": LONG.sample(frac=1, random_state=0),
    "repeated": pd.concat([LONG, LONG.head(3)]),
    "in years": LONG.assign(expiry=LONG["expiry"] / 12).rename(columns={"expiry": "Expiry (yrs)"}),
    "labelled": WIDE.add_prefix("USD ").stack().rename("Mid").reset_index(),
    "matrices": matrices(),
    "both kinds": LONG.assign(black_vol=25.0, forward=4.0),
    "both, wide": beside(Normal=WIDE, Black=WIDE / 4, Premium=WIDE * 7),
    "both, by row": pd.concat(
        [LONG.assign(model="Normal"), LONG.assign(model="Black", normal_vol=9)]
    ).rename(columns={"normal_vol": "vol"}),
    "smile": beside(**{"ATM": WIDE, "ATM+50": WIDE + 3, "-50bp": WIDE + 1}),
    "strikes": pd.concat([LONG.assign(strike="ATM"), LONG.assign(strike="0", normal_vol=70)]),
    "offsets": pd.concat([LONG.assign(strike=0), LONG.assign(strike=-50, normal_vol=70)]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_as_frames_and_files(layout, tmp_path):
    frame = LAYOUTS[layout]
    frame.to_csv(tmp_path / "quotes.csv")
    frame.to_excel(tmp_path / "quotes.xlsx")
    for source in (frame, tmp_path / "quotes.csv", tmp_path / "quotes.xlsx"):
        assert_true(read_volatilities(source))


@pytest.mark.parametrize("scale", [1, 0.4, 0.06])
def test_its_own_result_comes_back_even_if_low(scale, tmp_path):
    table = read_volatilities(scale * WIDE.rename(columns={"3M x 5Y": "1w5y"}), units="bp")
    table.to_csv(tmp_path / "own.csv")
    table.to_parquet(tmp_path / "own.parquet")
    for source in (table, tmp_path / "own.csv", tmp_path / "own.parquet"):
        pd.testing.assert_frame_equal(read_volatilities(source), table, check_exact=True)


def test_the_reference_file(reference_data):
    path = reference_data / "options" / "us_short_rate_volatility.csv"
    table, rows = read_volatilities(path), pd.read_csv(path, parse_dates=["date"])
    assert list(table.columns) == [(12, 3), (36, 3), (60, 3)]
    assert table.count().sum() == len(rows)
    for date, expiry, _, value in rows.to_numpy()[::20]:
        assert table.at[date, (12 * int(expiry[0]), 3)] == value


@pytest.mark.parametrize(
    ("suffix", "scale", "options"),
    [
        ("", 1e-4, {}),
        ("", 1e-2, {"kind": "normal"}),
        (" normal (%)", 1e-2, {}),
        (" normal (%)", 1e-4, {}),
        (" bpvol", 252**-0.5, {}),
        (" bp/day", 252**-0.5, {}),
        ("", 252**-0.5, {"units": "bp/day"}),
    ],
)
def test_units(suffix, scale, options):
    assert_true(read_volatilities(WIDE.add_suffix(suffix) * scale, **options))


def test_a_title_or_a_word_settles_low_quotes(write):
    assert_true(read_volatilities(write(f"EUR normal vols\n\n{(WIDE / 2).to_csv()}")), 0.5)
    assert_true(read_volatilities(WIDE.add_suffix(" (bp)") / 2), 0.5)
    assert_true(read_volatilities(WIDE / 2, "normal"), 0.5)


@pytest.mark.parametrize(
    ("source", "level", "options"),
    [
        (WIDE / 4, 0.04, {"kind": "lognormal"}),
        (WIDE.add_suffix(" Black") / 400, 0.04, {}),
        ((WIDE / 4).map("{}%".format, na_action="ignore"), 0.04, {}),
        (WIDE.add_suffix(" shifted log-normal") / 4, -0.005, {"shift": 3}),
    ],
)
def test_lognormal_quotes_give_quantlibs_prices(source, level, options):
    rates = level + 0.0005 * np.arange(len(DATES))
    panel = flat(rates[:, None], DATES + pd.offsets.MonthEnd(0))
    panel.yields[3, 1] = np.nan
    table, shift = read_volatilities(source, yields=panel, **options), options.get("shift", 0) / 100
    assert table.isna().equals(TRUE.isna())
    legs = {60: [0.5] * 10, 3: [0.25], 120: [0.5] * 20, 15: [0.25, 0.5, 0.5]}
    for (expiry, tenor), column in table.items():
        for date, normal in column.dropna().items():
            discounts = np.exp(-rates[DATES.get_loc(date)] * np.cumsum(legs[tenor]))
            rate, root = (1 - discounts[-1]) / (discounts @ legs[tenor]), np.sqrt(expiry / 12)
            black = TRUE.at[date, (expiry, tenor)] / 400 * root
            price = ql.blackFormula(ql.Option.Call, rate, rate, black, 1.0, shift)
            own = ql.bachelierBlackFormula(ql.Option.Call, rate, rate, normal / 1e4 * root)
            assert own == pytest.approx(price, rel=1e-9)


def test_dates_without_recent_yields_are_left_out(caplog, frame):
    early = DATES[:6] - pd.to_timedelta([0, 3, 5, 6, 20, 0], "D")
    table = read_volatilities(WIDE / 4, "black", yields=flat(0.04, early))
    assert list(table.index) == list(DATES[[0, 1, 2, 5]])
    assert "Left out 10 dates with no yields" in caplog.text
    read_volatilities(WIDE / 4, "black", yields=frame.head(14).set_axis(DATES))
    assert "For 12 quotes the swap ends after the longest yield" in caplog.text


def changed(rows, columns, factor, table=WIDE):
    table = table.copy()
    table.iloc[rows, columns] *= factor
    return table


def test_a_turn_from_lognormal_to_normal_is_warned_of():
    with pytest.warns(DataWarning, match="2005-04-29"):
        read_volatilities(changed(slice(3), slice(None), 0.25, 80 + WIDE / 10))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (WIDE / 2, {}, 'kind="normal" or kind="lognormal"'),
        (WIDE / 100, {}, "normal or lognormal"),
        (WIDE, {"yields": flat(0.008)}, "normal or lognormal"),
        (WIDE / 8, {"kind": "normal"}, 'units="bp/day" or units="bp"'),
        (WIDE.add_suffix(" normal %"), {}, "unclear"),
        (WIDE, {"units": "decimal", "kind": "normal"}, "cannot be"),
        (WIDE, {"kind": "sabr"}, "Choose from"),
        (LONG, {"kind": "lognormal"}, "headings say"),
        (WIDE / 4, {"kind": "lognormal"}, "yields=FILE"),
        (WIDE / 4, {"kind": "lognormal", "yields": flat(-0.002)}, "shift=2"),
        (
            WIDE / 4,
            {"kind": "lognormal", "yields": flat(0.04, DATES[:1] - pd.offsets.Day(30))},
            "none on",
        ),
        (WIDE / 4, {"shift": 0.03}, "in percent"),
        (WIDE.add_suffix(" shifted Black") / 4, {}, "by how much"),
        (LONG.rename(columns={"normal_vol": "black"}).assign(shift=3), {"shift": 2}, "lists 3"),
        (changed(4, 2, 0), {}, "'0' on 2005-05-31 .* under '1Yx10Y' is not positive"),
        (changed(4, 2, -1), {}, "not positive"),
        (changed(4, 2, 10), {}, "1y x 10y volatility goes from .* on 2005-05-31"),
        (changed(slice(7, None), slice(None), 0.01), {}, "change of unit"),
        (changed(slice(12, None), 0, 252**-0.5), {}, "change of unit"),
        (changed(slice(None), 0, 252**-0.5), {}, "same unit"),
        (pd.concat([LONG, LONG.head(1).assign(normal_vol=81)]), {}, "both 80 in row 2 .* 81"),
        (LONG.assign(strike=3.5), {}, "at the money"),
        (LONG.assign(expiry="2006-01-31"), {}, "length of time"),
        (LONG.assign(expiry=LONG["expiry"] / 12, tenor=LONG["tenor"] / 12), {}, "look like years"),
        (LONG.assign(normal_vol=["8o.1", *LONG["normal_vol"][1:]]), {}, "not a number"),
        (WIDE.iloc[:, :1].set_axis(["1Y6Mx10Y"], axis=1), {}, "Found no volatilities"),
        (LONG.drop(columns="tenor"), {}, "Found no volatilities"),
        (LONG.drop(columns="date"), {}, "Found no volatilities"),
        (WIDE.set_axis(["1y", "2y", "5y", "10y"], axis=1), {}, "Found no volatilities"),
        ([80.0], {}, "from a list"),
    ],
)
def test_slips_are_refused(source, options, message):
    with pytest.raises(DataError, match=message):
        read_volatilities(source, **options)
