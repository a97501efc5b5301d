"""Scenarios: their law, their tests, their files, and instruments revalued along them."""

import io
import json
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import atsmjax as atsm
from atsmjax.analysis.scenarios import blocks
from atsmjax.numerics.path_noise import PathNoise
from tests.cli.conftest import run  # noqa: F401
from tests.markets import worlds
from tests.markets.test_prices import BOOK, slow
from tests.models.one_factor import OneFactor
from tests.support import assert_mean, cases, sample, stored, treasury

# These stored fits have a Q root well above 1. Others of the same models take their place.
STABLE = {"acm": "acm by ssc"}


def test_normals_are_standard_and_independent_across_paths_steps_and_seeds():
    draws = [
        PathNoise.of(seed, np.arange(20_001), False).normals(step, 3)
        for seed in (0, 1)
        for step in (0, 1)
    ]
    rows = np.vstack([*(one[:, 1:] for one in draws), draws[0][:, :-1]])
    assert stats.kstest(rows[:12].ravel(), "norm").pvalue > 1e-3
    for values in (rows, rows**2):
        assert np.abs(np.corrcoef(values) - np.eye(len(rows))).max() < 4.5 / np.sqrt(20_000)


def test_a_path_depends_on_the_seed_and_its_number_alone(monkeypatch):
    fit = stored("A1(3)")
    whole = fit.scenarios(24, 1500, "Q", seed=3).yields()
    monkeypatch.setattr(blocks, "_BYTES", 2**14)
    some = fit.scenarios(12, 70, "Q", seed=3, every=6, maturities=[12, 120]).yields()
    assert some.index.unique("period").tolist() == [0, 6, 12]
    np.testing.assert_allclose(some, whole.loc[some.index, [12, 120]], 1e-12)
    assert whole.xs(24, level="period")[120].is_unique
    np.testing.assert_allclose(whole.loc[(1499, 0)], sample().to_frame().iloc[-1], 1e-12)


def test_antithetic_pairs_of_a_gaussian_model_average_to_its_forecast():
    fit = stored("jsz")
    pair = fit.scenarios(24, 2, antithetic=True).yields().groupby("period").mean()[1:]
    errors = fit.pricing_errors().iloc[-1] / 100
    np.testing.assert_allclose(pair, fit.forecast(24, draws=2).mean + errors, 1e-9)


@pytest.mark.parametrize("case", cases(quick=("A1(3)",)))
def test_real_world_paths_have_the_law_of_the_models_own_forecasts(case):
    fit = stored(case)
    ours = fit.scenarios(12, 20_000, maturities=[6, 120], every=12, curve="model").yields()
    ours, forecast = ours.xs(12, level="period"), fit.forecast(12, [6, 120], draws=20_000)
    theirs = forecast.scenarios().to_numpy().reshape(20_000, 12, 2)[:, -1]
    known = (
        0.1 if fit.model.filtered or fit.model.expensive else 0.0
    )  # a forecast also draws the state
    assert (abs(ours.mean() - forecast.mean.iloc[-1]) < (0.032 + known) * ours.std()).all()
    np.testing.assert_allclose(ours.std(), theirs.std(0), 0.04 + known)


def stable(case):
    if case == "mf1":
        return atsm.fit("mf1", treasury(), macro=atsm.example("us-treasury-macro").iloc[:, :1])
    return stored(STABLE.get(case, case))


def with_planted_drift(scenarios, size):
    """Every path's state is pushed so that the short rate drifts by about `size` points a year."""
    generator, fit = scenarios._generator, scenarios._fit
    slope = jax.grad(lambda x: fit.model.yields(fit.params, x, (3.0,))[0])(generator.state)
    own = np.array(
        [not name.startswith(("regime", "normal", "at ")) for name in fit.model.state_names]
    )
    push = size / 1200 * own * slope / (own * slope**2).sum()
    scenarios.martingale_test()  # any shift is found first
    vars(generator)["source"] = generator.source._replace(
        process=Pushed(generator.source.process, push)
    )
    return scenarios


@jax.tree_util.register_pytree_node_class
class Pushed:
    def __init__(self, process, push):
        self.process, self.push, self.starts, self.draw = (
            process,
            push,
            process.starts,
            process.draw,
        )

    def step(self, states, drawn):
        return self.process.step(states, drawn).at[: len(self.push)].add(self.push[:, None])

    def tree_flatten(self):
        return (self.process, self.push), None

    @classmethod
    def tree_unflatten(cls, _, leaves):
        return cls(*leaves)


@pytest.mark.parametrize("case", cases(quick=("jsz",), leave_out=("dns", "acm with real")))
def test_risk_neutral_paths_pass_to_50_years_and_a_planted_drift_fails(case):
    scenarios = stable(case).scenarios("50y", 10_000, "Q", antithetic=True, maturities="1y,10y")
    test = scenarios.martingale_test()
    assert test["passed"].all(), test[~test["passed"]]
    assert test.index.unique("years").max() == 50
    assert test.loc[("cash", 10), "price"] == pytest.approx(
        np.exp(-stable(case).panel.to_frame()[120].iloc[-1] / 10)
    )
    assert not with_planted_drift(scenarios, 0.1).martingale_test()["passed"].all()


def test_maturities_between_two_periods_are_repriced_too():
    scenarios = stored("jsz").scenarios("1y", 100_000, "Q", maturities=[0.5, 1.5], antithetic=True)
    test = scenarios.martingale_test()
    assert (test["simulated"] - test["price"]).abs().lt(4 * test["error"] + 1e-12).all()


def test_the_test_is_of_the_paths_that_the_user_gets():
    fit = stored("inflation")
    scenarios = fit.scenarios("2y", 1500, "Q", maturities="5y")
    test, discount = scenarios.martingale_test(), scenarios.discount_factors()
    real = scenarios.price_level() * np.exp(-scenarios.yields(curve="real")[60] / 20)
    payoffs = {"cash": 1, "5y bond": np.exp(-scenarios.yields()[60] / 20), "real 5y bond": real}
    for asset, payoff in payoffs.items():
        paid = (discount * payoff).xs(24, level="period")
        assert test.loc[(asset, 2), "simulated"] == pytest.approx(paid.mean(), rel=1e-12)
        assert test.loc[(asset, 2), "error"] == pytest.approx(paid.sem(), rel=0.1)
    today = (
        fit.fitted(curve="real").iloc[-1][60] + fit.pricing_errors(curve="real").iloc[-1][60] / 100
    )
    assert scenarios.yields(curve="real").iloc[0, 0] == pytest.approx(today)


def test_the_real_world_price_level_follows_expected_inflation():
    fit = stored("inflation")
    level = fit.scenarios("5y", 2, antithetic=True).price_level().xs(60, level="period")
    assert 20 * np.log(level).mean() == pytest.approx(fit.expected_inflation("5y").iloc[-1, 0])


def test_a_users_model_passes_only_if_its_yields_are_those_of_its_paths():
    class Wrong(OneFactor):
        def yields(self, params, states, maturities):
            return super().yields(params.replace(mu_q=1.2 * params.mu_q), states, maturities)

    params = {"mu": 0, "phi": 1, "mu_q": 1e-3, "phi_q": 0.98, "sigma": 0.003, "error": 0.01}
    for model in (OneFactor(), Wrong()):
        test = atsm.evaluate(model, params, sample()).scenarios("50y", 2000, "Q").martingale_test()
        assert test["passed"].all() == (type(model) is OneFactor)


@pytest.mark.parametrize(
    "case",
    ["jsz", *map(slow, ("A1(3)", "A3(3)", "U1(4)", "DS1(2)", "CGJ1(4)USV", "shadow", "inflation"))],
)
def test_deflators_turn_real_world_paths_into_risk_neutral_ones(case):
    fit, options = stored(case), {"maturities": "10y", "every": 2}
    real, neutral = (
        fit.scenarios(2, 100_000, deflators=True, **options),
        fit.scenarios(2, 100_000, "Q", seed=1, **options),
    )
    assert real.martingale_test()["passed"].all()
    moves = [one.yields()[120].groupby("path").diff().dropna() for one in (real, neutral)]
    for power in (1, 2):
        ours, theirs = (
            (one.deflators() * move**power).dropna()
            for one, move in zip((real, neutral), moves, strict=True)
        )
        assert_mean((ours - theirs).to_numpy(), 0)


def test_deflators_that_are_too_dispersed_warn_and_fail():
    with pytest.warns(atsm.ReliabilityWarning, match="too dispersed to use from 1 years"):
        scenarios = stored("jsz").scenarios("30y", deflators=True)
    assert not scenarios.martingale_test().loc[("cash", 30), "passed"]


@pytest.mark.parametrize("case", ["acm", "acm with real", "mf1"])
def test_explosive_paths_warn_and_fail(case):
    with pytest.warns(atsm.ReliabilityWarning, match="Q dynamics of .* are explosive"):
        test = stored(case).scenarios("50y", 2000, "Q").martingale_test()["passed"]
    assert test["cash"].loc[:10].all()
    assert not test["cash", 50]


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_a_file_has_every_path_and_a_failure_leaves_the_old_one(suffix, tmp_path, monkeypatch):
    scenarios, path = stored("A1(3)").scenarios(3, 2500, "Q"), tmp_path / f"paths.{suffix}"
    scenarios.write(path)
    table = getattr(pd, f"read_{suffix}")(path).set_index(["path", "period"])
    pd.testing.assert_frame_equal(table, pd.concat(scenarios.blocks()))
    np.testing.assert_allclose(table.filter(like="yield"), scenarios.yields())
    np.testing.assert_allclose(table.filter(like="state"), scenarios.factors())
    np.testing.assert_allclose(table["discount"], scenarios.discount_factors())

    whole = type(scenarios)._values

    def interrupted(self):
        yield next(whole(self))
        raise KeyboardInterrupt

    before = path.read_bytes()
    monkeypatch.setattr(type(scenarios), "_values", interrupted)
    with pytest.raises(KeyboardInterrupt):
        replace(scenarios, paths=2000).write(path)
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize("case", ["jsz", slow("A1(3)"), slow("U1(4)"), slow("CGJ1(4)USV")])
@pytest.mark.parametrize("horizon", [6, slow(18)])
def test_revalued_instruments_are_martingales_under_q(case, horizon):
    scenarios = (fit := stored(case)).scenarios(horizon, 10_000, "Q")
    discount = scenarios.discount_factors().xs(horizon, level="period")
    assert_mean(scenarios.revalue(BOOK).mul(discount, axis=0).to_numpy(), fit.price(BOOK)["price"])


def test_value_at_risk_has_its_closed_form_in_vasiceks_model():
    (fit, rate), zero = (
        worlds.vasicek(),
        {"type": "bond", "maturity": "10y", "notional": [100, -40]},
    )
    table = fit.scenarios("1y", 50_000, curve="model").value_at_risk(zero, 0.99)
    b = (1 - np.exp(-0.3 * 9)) / 0.3
    a = (0.05 - 0.012**2 / (2 * 0.3**2)) * (b - 9) - 0.012**2 * b**2 / (4 * 0.3)
    mean = a - b * (0.05 + (rate - 0.05) * np.exp(-0.3))
    spread, z = b * 0.012 * np.sqrt((1 - np.exp(-0.6)) / 0.6), stats.norm.ppf(0.01)
    beyond = np.exp(mean + spread**2 / 2) * stats.norm.cdf(z - spread) / 0.01
    long, total = table.iloc[0], table.loc["total"]
    for name, later in (
        ("value_at_risk", np.exp(mean + z * spread)),
        ("expected_shortfall", beyond),
    ):
        assert abs(long[name] - (long["price"] - 100 * later)) < 4 * long[f"{name}_error"] < 0.25
        assert total[name] == pytest.approx(0.6 * long[name])


@pytest.mark.slow
def test_a_simulated_model_revalues_options_at_todays_volatility():
    scenarios = (fit := stored("shadow")).scenarios(1, 4000, "Q")
    np.testing.assert_allclose(scenarios.revalue(BOOK).mean(), fit.price(BOOK)["price"], 0.05)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda fit: fit.scenarios(12, 101, antithetic=True), "come in pairs"),
        (lambda fit: fit.scenarios(12, measure="q"), "measure"),
        (lambda fit: fit.scenarios("200y"), "up to 100 years"),
        (lambda fit: fit.scenarios(12, 0), "1 or more"),
        (lambda fit: fit.scenarios(12).martingale_test(), "deflators=True"),
        (lambda fit: fit.scenarios(12).deflators(), "deflators=True"),
        (lambda fit: fit.scenarios(12).price_level(), "no real curve"),
        (lambda fit: fit.scenarios(12, 10**8).yields(), "too many to hold"),
        (lambda fit: fit.scenarios(12).write("paths.xlsx"), "Parquet or CSV"),
        (lambda fit: fit.scenarios(12, measure="Q").value_at_risk(BOOK), "measure='P'"),
        (lambda fit: fit.scenarios(12).value_at_risk(BOOK, 0.01), "such as 0.99"),
        (lambda fit: fit.scenarios(12, 100).value_at_risk(BOOK), "at least 1,000"),
        (lambda fit: fit.scenarios(12).revalue(BOOK, "2y"), "end after 12"),
    ],
)
def test_a_slip_is_refused(use, message):
    with pytest.raises(atsm.InputError, match=message):
        use(stored("jsz"))


def test_the_command_writes_tests_and_overwrites_only_its_own(run, tmp_path):  # noqa: F811
    stored("jsz").save(saved := tmp_path / "fit.atsm")
    (curve := tmp_path / "curve.csv").write_text("date,1y,5y,10y,20y\n1991-02-28,7,7.5,8,8.2\n")
    words = (
        "scenarios",
        saved,
        "--measure",
        "Q",
        "--paths",
        200,
        "--horizon",
        "2y",
        "--curve",
        curve,
    )
    for _ in range(2):
        status, out, _ = run(*words, "--compounding", "annual", "--out", tmp_path / "paths.csv")
    test = pd.read_csv(io.StringIO(out), index_col=["asset", "years"])
    assert (status, test["passed"].all()) == (0, True)
    assert test.loc[("cash", 1), "price"] == pytest.approx(1 / 1.07)
    assert len(pd.read_csv(tmp_path / "paths.csv")) == 200 * 25
    assert "would be overwritten" in run(*words, "--out", curve)[2]
    assert "--out" in run("scenarios", saved)[2]


@pytest.mark.filterwarnings("default::atsmjax.ReliabilityWarning")
def test_the_command_ends_with_status_3_if_the_paths_are_not_to_be_trusted(run, tmp_path):  # noqa: F811
    stored("jsz").save(saved := tmp_path / "fit.atsm")
    status, out, err = run("scenarios", saved, "--deflators", "--horizon", "30y", "--json")
    assert (status, json.loads(out)["reliable"]) == (3, False)
    assert "too dispersed" in err
