"""Changes, event studies, revisions, and what else a suite gives that a fit does."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import atsmjax as atsm
from atsmjax.results.render.text import rounded
from atsmjax.results.tables import delta_method
from tests.results.test_daily import HERE, SAID, later_days, small_suite, wandering
from tests.support import assert_mean, sample, stored

pytestmark = pytest.mark.xdist_group("daily")
PARTS = ["expectations", "premium", "unexplained"]


@cache
def daily_suite():
    return small_suite().update(later_days(), surveys=SAID)


@cache
def daily_fit():
    return stored("jsz").update(wandering(stored("jsz"), "1991-03-01", "1991-06-28", size=5e-4))


def test_a_change_is_the_difference_of_the_tables_and_its_parts_add_up():
    suite, yields = daily_suite(), later_days().to_frame()
    table = suite.changes("2017-10-08", "2017-12")  # a Sunday, and a month
    for part, levels in {"premium": suite.estimate, "yield": yields}.items():
        np.testing.assert_allclose(
            table[part], 100 * (levels.loc["2017-12-29"] - levels.loc["2017-10-06"])
        )
    np.testing.assert_allclose(table[PARTS].sum(axis=1), table["yield"], atol=1e-9)
    path = suite.changes("2017-10-08", "2017-12", cumulative=True)
    np.testing.assert_allclose(path.loc["2017-12-29"], table, atol=1e-6)
    assert path.index[0] == (pd.Timestamp("2017-10-09"), 3)
    assert daily_fit().changes().index.unique("over").tolist() == ["month", "quarter", "year"]


def test_the_band_of_a_change_is_that_of_drawing_the_parameters():
    """Small draws keep it linear. The unexplained part adds its own square."""
    fit, rng = daily_fit(), np.random.default_rng(0)
    row = fit.changes("1991-03-05", "1991-06-20").loc[120]
    factor, dates = delta_method.errors_alone(fit._core.original), ["1991-03-05", "1991-06-20"]
    moves = []
    for shock in 0.01 * rng.standard_normal((200, factor.shape[1])):
        mode = fit._core.mode._replace(params=fit.params.unflat(fit.params.flat() + factor @ shock))
        drawn = atsm.Fit(replace(fit._core, estimate=fit._core.estimate._replace(modes=(mode,))))
        moves.append(100 * np.diff(drawn.expected_short_rate()[120][dates])[0])
    variance = ((row["premium_upper"] - row["premium"]) / 1.644854) ** 2 - row["unexplained"] ** 2
    assert_mean(((np.array(moves) - row["expectations"]) / 0.01) ** 2, variance)


@pytest.mark.parametrize(
    ("window", "days"),
    [(1, [0]), (2, [0, 1]), (3, [-1, 0, 1]), ((0, 4), range(5)), ((2, 0), [-2, -1, 0])],
)
def test_events_sum_the_days_of_their_windows_once(window, days, caplog):
    fit, dates = daily_fit(), ["1991-03-20", "1991-04-13", "1991-04-16", "1985-01-03", "1991-03-20"]
    study, premium = fit.events(dates, window), 100 * fit.term_premium().diff()
    rows = np.unique(np.add.outer(premium.index.searchsorted(dates[:3]), list(days)))
    np.testing.assert_allclose(study.total["premium"], premium.iloc[rows].sum())
    np.testing.assert_allclose(study.total[PARTS].sum(axis=1), study.total["yield"], atol=1e-9)
    sums = study.changes.groupby("maturity").cumsum()
    np.testing.assert_allclose(study.cumulative[PARTS], sums[PARTS], atol=1e-9)
    assert len(study.windows) == 3
    assert "1 event is left out" in caplog.text
    assert "next date that has yields. The first is 1991-04-13" in repr(study)


def test_events_are_read_from_any_table_or_list(tmp_path):
    days, fit = pd.to_datetime(["1991-03-20", "1991-05-14"]), daily_fit()
    files = {
        "bare.csv": "1991-03-20\n1991-05-14\n",
        "words.csv": "what;Date\ncut;20.03.1991\nhold;14.05.1991\n",
        "times.csv": "date,surprise\n1991-03-20 14:15,0.1\n1991-05-14 14:15,\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    frames = pd.DataFrame({"date": days}), pd.Series(1.0, days), pd.Series(days), days.to_numpy()
    for source in (*map(tmp_path.joinpath, files), *frames, days, list(days.date)):
        assert fit.events(source).windows.index.tolist() == days.tolist()
    assert len(fit.events("1991-03-20").windows) == 1


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: stored("jsz").events(["1990-03-20"]), "Add daily yields"),
        (lambda fit: fit.events(["1991-03"]), "not one day"),
        (lambda fit: fit.events([]), "empty"),
        (lambda fit: fit.events("no such file.csv"), "Cannot open"),
        (lambda fit: fit.events(["1991-03-20"], 0), "trading days"),
        (lambda fit: fit.changes("1940"), "run from 1952-01-31"),
        (lambda fit: fit.changes("1991-03", "1992"), "add yields with `update`"),
        (lambda fit: fit.changes("1991-05", "1991-03"), "earlier start"),
        (lambda fit: atsm.revisions(fit, small_suite()), "two fits or two suites"),
    ],
)
def test_a_request_that_cannot_be_met_is_explained(ask, message):
    with pytest.raises(atsm.InputError, match=message):
        ask(daily_fit())


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(-300, 300), min_size=1, max_size=8), st.integers(0, 2))
def test_rounded_parts_add_up(parts, decimals):
    table = pd.DataFrame([[sum(parts), *parts]]).rename(columns=str)
    total, *shown = rounded(table, list(table), decimals).iloc[0]
    assert sum(shown) == pytest.approx(total, abs=1e-9)
    assert np.abs(np.subtract([total, *shown], table.iloc[0])).max() <= 10**-decimals


def test_a_revision_is_split_in_the_order_data_parameters_weights():
    old = atsm.fit("acm", sample().select(end="1985"))
    new = atsm.fit("acm", changed := replace(sample(), yields=sample().yields + 1e-4))
    split, between = atsm.revisions(old, new), old.update(changed, revise=True).term_premium()
    first, last = old.term_premium(), new.term_premium()
    np.testing.assert_allclose(
        split.by_date["data"], 100 * (between - first).dropna().stack(), atol=1e-8
    )
    np.testing.assert_allclose(split.headline["data"], 100 * (between.iloc[-1] - first.iloc[-1]))
    np.testing.assert_allclose(split.headline["parameters"], 100 * (last - between).iloc[-1])
    assert "1985-12-31 and 1991-02-28" in repr(split)

    pool = small_suite()._pool
    fewer = atsm.Premium(replace(pool, members={k: pool.members[k] for k in ("jsz", "afns")}))
    split = atsm.revisions(small_suite(), fewer).by_date
    np.testing.assert_allclose(
        split["weights"], 100 * (fewer.estimate - small_suite().estimate).stack(), atol=1e-6
    )


def test_a_suites_forecast_is_the_mixture_of_its_members_and_their_parameters():
    suite = daily_suite()
    pooled = suite.forecast("2y", [3, 120], draws=6000)
    own = {name: fit.forecast("2y", [3, 120], draws=6000) for name, fit in suite.fits.items()}
    np.testing.assert_allclose(pooled.mean, sum(suite.weights[k] * own[k].mean for k in own))
    paths = pooled.scenarios()[3].unstack()
    assert_mean(paths, pooled.mean[3].to_numpy())
    heaviest = own["stars anchored"].scenarios()[3].unstack()
    assert 1.0 < paths.iloc[:, -1].std() / heaviest.iloc[:, -1].std() < 2
    assert pooled.mean.index[0] == pd.Timestamp("2018-04-15")
    low, high = pooled.lower[3].iloc[11], pooled.upper[3].iloc[11]
    for date in ("1y", "2019-03", "2019-03-20"):
        assert pooled.probability("3m", date, above=high) == pytest.approx(0.05, abs=1e-3)
    assert pooled.probability(3, above=low, below=high).iloc[11] == pytest.approx(0.9, abs=1e-3)
    for arguments, message in [
        ({"date": "3y", "above": 1}, "does not reach"),
        ({}, "Give a level"),
    ]:
        with pytest.raises(atsm.ModelError, match=message):
            pooled.probability(3, **arguments)


def test_a_suites_forward_premium_and_returns_agree_with_its_tables():
    suite = daily_suite()
    ahead = 2 * suite.estimate[120] - suite.estimate[60]
    np.testing.assert_allclose(suite.forward_premium(60, "5y")[60], ahead, atol=1e-7)
    returns = suite.expected_excess_returns(horizon="1y")
    own = sum(
        suite.weights[k] * fit.expected_excess_returns(horizon=12) for k, fit in suite.fits.items()
    )
    assert returns.index.equals(suite.estimate.index)
    np.testing.assert_allclose(returns.loc[own.index], own)


@pytest.mark.parametrize("name", ["suite.atsm", "jsz-posterior-with-a-fixed-value.atsm"])
def test_what_only_a_fit_has_is_refused_by_name(name):
    result = atsm.load(HERE / name)
    lacking = [key for key in dir(atsm.Fit) if key[0] != "_" and key not in dir(result)]
    assert len(lacking) > 30
    for key in lacking:
        assert not hasattr(result, key)
        with pytest.raises(atsm.UnsupportedError, match=f"has no `{key}`.*`fits?`"):
            getattr(result, key)
    with pytest.raises(AttributeError, match="no attribute 'nonsense'"):
        result.nonsense  # noqa: B018


@pytest.mark.slow
def test_the_ten_year_yield_fell_451_basis_points_around_the_feds_statements(reference_data):
    file = reference_data / "layouts" / "us_gsw_daily.csv"
    fit = atsm.fit(
        "acm",
        atsm.read_yields(file, start=1990, end=2021),
        maturities=[12, 24, 36, 48, 60, 84, 120],
    )
    fit = fit.update(atsm.read_yields(file, start=1994, end=2021, frequency="daily"))
    dates = pd.read_csv(reference_data / "events" / "fomc.csv").query("date < '2021-07'")
    study = fit.events(dates, window=3)
    assert (len(study.windows), round(study.total.loc[120, "yield"])) == (237, -451)
    assert study.total.loc[120, PARTS].sum() == pytest.approx(study.total.loc[120, "yield"])
    assert study.unexplained[120] < 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::atsmjax.ReliabilityWarning")  # any sample counts
def test_the_bands_of_events_cover_the_truth():
    from benchmarks.events import covered, simulated, world_of

    world = world_of("stationary")
    economies = (simulated("stationary", world, seed) for seed in range(100, 120))
    shares = np.array(
        [covered(atsm.fit("jsz", one.monthly).update(one.daily), one) for one in economies]
    )
    assert (shares.mean(0) > 0.9 - 3 * shares.std(0) / np.sqrt(len(shares))).all()
