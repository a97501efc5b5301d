"""Prices of options, beside QuantLib's formulae and beside brute-force simulation."""

from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import stats

import atsmjax as atsm
from atsmjax.numerics.compiling import compiled
from tests.markets import worlds
from tests.markets.worlds import value
from tests.models.one_factor import OneFactor
from tests.support import sample, stored

GRID = list(product((1, 5, 10), (1, 10)))
TIMES = (1, 0.25), (2, 10), (5, 5)
BOOK = [
    {"name": "bond", "type": "bond", "maturity": "7y", "coupon": 8},
    {"name": "call", "type": "call", "expiry": "2y", "maturity": "7y", "coupon": 8, "strike": 99},
    {"name": "put", "type": "put", "expiry": "2y", "maturity": "7y", "coupon": 8, "strike": 99},
    {"name": "cap", "type": "cap", "tenor": "3y", "strike": 7.5},
    {"name": "floor", "type": "floor", "tenor": "3y", "strike": 7.5},
    {"name": "payer", "type": "payer", "expiry": "1y", "tenor": "5y", "strike": 8.5},
    {"name": "receiver", "type": "receiver", "expiry": "1y", "tenor": "5y", "strike": 8.5},
]


def swaptions(grid, strikes=None, kind="payer"):
    expiries, tenors = 12 * np.array(grid).T
    table = pd.DataFrame({"type": kind, "notional": 1.0, "expiry": expiries, "tenor": tenors})
    table[["expiry", "tenor"]] = table[["expiry", "tenor"]].map("{:g}m".format)
    return table if strikes is None else table.assign(strike=[f"{one:.12f}%" for one in strikes])


def around_the_money(fit, grid, curve):
    """Each swaption at the money, and 100 basis points either side."""
    forwards = fit.price(swaptions(grid), curve=curve)["forward"].to_numpy()
    return 3 * grid, np.concatenate([forwards - 1, forwards, forwards + 1])


def assert_zero_bond_options_and_caps(fit, theirs, curve, discount):
    trials = list(product((0.5, 2, 10), (0.5, 5), (0.9, 0.99, 1, 1.03), ("call", "put")))
    rows, expected = [], []
    for expiry, life, share, kind in trials:
        strike = share * discount.discount(float(expiry + life)) / discount.discount(float(expiry))
        times = {"expiry": f"{expiry}y", "tenor": f"{life}y"}
        rows.append({"type": kind, "strike": 100 * strike, "notional": 1.0} | times)
        side = ql.Option.Call if kind == "call" else ql.Option.Put
        expected.append(theirs.discountBondOption(side, strike, expiry, expiry + life))
    for kind, strike in product(("cap", "floor"), (2.0, 4.0) * (not isinstance(theirs, ql.G2))):
        rows.append(
            {"type": kind, "tenor": "5y", "strike": strike, "frequency": 2, "notional": 1.0}
        )
        instrument = worlds.cap(discount, 5, strike / 100, kind == "floor")
        expected.append(value(instrument, ql.AnalyticCapFloorEngine(theirs, discount)))
    np.testing.assert_allclose(fit.price(rows, curve=curve)["price"], expected, 0, 1e-8)


def assert_jamshidian(fit, theirs, curve, discount):
    grid, strikes = around_the_money(fit, GRID, curve)
    engine = ql.JamshidianSwaptionEngine(theirs, discount)
    for kind in ("payer", "receiver"):
        expected = [
            value(worlds.swaption(discount, *times, strike / 100, kind == "payer"), engine)
            for times, strike in zip(grid, strikes, strict=True)
        ]
        ours = fit.price(swaptions(grid, strikes, kind), curve=curve)["price"]
        np.testing.assert_allclose(ours, expected, 0, 1e-8)


def assert_on_its_own_curve(fit, theirs, rate):
    bonds = [theirs.discountBond(0, years, rate) for years in worlds.YEARS]
    discount = worlds.handle(pd.Series(-100 * np.log(bonds) / worlds.YEARS, 12 * worlds.YEARS))
    assert_zero_bond_options_and_caps(fit, theirs, "model", discount)
    assert_jamshidian(fit, theirs, "model", discount)


def test_vasicek_is_quantlibs():
    fit, rate = worlds.vasicek()
    assert_on_its_own_curve(fit, ql.Vasicek(rate, 0.3, 0.05, 0.012), rate)


@pytest.mark.parametrize(
    "given",
    [(0.3, 0.05, 0.08, 3.0), (0.2, 0.04, 0.126, 0.3), (1.5, 0.04, 0.05, 6.0)],
    ids=["usual", "near zero and barely Feller", "quick"],
)
def test_cox_ingersoll_and_ross_is_quantlibs(given):
    (fit, rate), (speed, mean, sigma, _) = worlds.cir(*given), given
    assert_on_its_own_curve(fit, ql.CoxIngersollRoss(rate, mean, speed, sigma), rate)


def chi_squared_call(bonds, rate, speed, mean, sigma, strike, expiry, life):
    """Cox, Ingersoll and Ross's formula with SciPy's law, since QuantLib's underflows far out."""
    root, level = np.sqrt(speed**2 + 2 * sigma**2), bonds.discountBond(0, life, 0.0)
    slope, near = (
        np.log(level / bonds.discountBond(0, life, 1.0)),
        2 * root / sigma**2 / np.expm1(root * expiry),
    )
    scales = near + (speed + root) / sigma**2 + np.array([slope, 0])
    shifts = 2 * near**2 * rate * np.exp(root * expiry) / scales
    chances = stats.ncx2.cdf(
        2 * np.log(level / strike) / slope * scales, 4 * speed * mean / sigma**2, shifts
    )
    return chances @ [
        bonds.discountBond(0, expiry + life, rate),
        -strike * bonds.discountBond(0, expiry, rate),
    ]


@pytest.mark.filterwarnings("ignore::atsmjax.ReliabilityWarning")  # the panel is far calmer
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in range(1, 20))]
)
def test_any_option_on_a_square_root_process_is_exact(seed):
    rng = np.random.default_rng(seed)
    speed, mean, rate = np.exp(rng.uniform(np.log([0.03, 0.01, 0.3]), np.log([2, 0.1, 15])))
    sigma = np.sqrt(2 * speed * mean / (1 + rng.lognormal(0, 2.5)))
    fit, now = worlds.cir(speed, mean, sigma, rate + 20 * speed * mean)
    theirs, rows, expected = ql.CoxIngersollRoss(now, mean, speed, sigma), [], []
    for expiry, life, away in product((1 / 12, 1, 15), (0.25, 10), np.linspace(-9, 15, 25)):
        spread = sigma * np.sqrt(max(now, mean) * min(expiry, 0.5 / speed)) * min(life, 1 / speed)
        forward = theirs.discountBond(0, expiry + life, now) / theirs.discountBond(0, expiry, now)
        if 0.25 < (strike := forward * np.exp(-away * spread)) < 1.5:
            rows.append({"expiry": f"{12 * expiry}m", "tenor": f"{life}y", "strike": 100 * strike})
            expected.append(chi_squared_call(theirs, now, speed, mean, sigma, strike, expiry, life))
    ours = fit.price(pd.DataFrame(rows).assign(type="call", notional=1), curve="model")
    np.testing.assert_allclose(ours["price"], expected, 0, 1e-8)


@pytest.mark.parametrize("level", [3.0, 1.2])
def test_vasicek_on_a_given_curve_is_hull_and_white(level):
    fit, discount = worlds.vasicek()[0], worlds.handle(curve := worlds.curve(level))
    theirs = ql.HullWhite(discount, 0.3, 0.012)
    assert_zero_bond_options_and_caps(fit, theirs, curve, discount)
    assert_jamshidian(fit, theirs, curve, discount)


@pytest.mark.parametrize("level", [4.0, -0.8])
@pytest.mark.parametrize("given", [(0.05, 0.01, 0.5, 0.008, 0.3), (0.6, 0.015, 0.03, 0.012, -0.9)])
def test_two_gaussian_factors_are_g2(given, level):
    fit, discount = worlds.g2(*given), worlds.handle(curve := worlds.curve(level))
    assert_zero_bond_options_and_caps(fit, theirs := ql.G2(discount, *given), curve, discount)
    starts = np.arange(1, 10) / 2  # its caps are puts on bonds
    puts = sum(
        1.02 * theirs.discountBondOption(ql.Option.Put, 1 / 1.02, t, t + 0.5) for t in starts
    )
    cap = {"type": "cap", "tenor": "5y", "strike": 4, "frequency": 2, "notional": 1}
    assert fit.price(cap, curve=curve)["price"].item() == pytest.approx(puts, abs=1e-8)
    grid, strikes = around_the_money(fit, GRID, curve)
    ours, engine = (
        fit.price(swaptions(grid, strikes), curve=curve),
        ql.G2SwaptionEngine(theirs, 7, 200),
    )
    for (_, row), times, strike in zip(ours.iterrows(), grid, strikes, strict=True):
        option = worlds.swaption(discount, *times, strike / 100)
        assert abs(row["price"] - value(option, engine)) < 0.02 * row["vega"]
        quoted = ql.QuoteHandle(ql.SimpleQuote(row["normal_vol"] / 1e4))
        bachelier = ql.BachelierSwaptionEngine(discount, quoted, worlds.BASIS)
        assert row["price"] == pytest.approx(value(option, bachelier), abs=1e-12)
        assert row["vega"] == pytest.approx(option.vega() / 1e4, rel=1e-9)


def _brute_force(model, params, state, key, periods, months):
    """By the model's own simulator and yields: discounted bonds at expiry, over today's prices."""

    def path(key):
        states = jnp.vstack([state, model.simulate_states(params, key, state, periods, "Q")])
        if "r" in model.state_names:
            return states[-1], jnp.trapezoid(states[:, 0]) / 12
        return states[-1], model.yields(params, states[:-1], (1.0,)).sum() / 12

    ends, interest = jax.lax.map(path, jax.random.split(key, 20_000), batch_size=1000)
    years, later = np.append(0, months) / 12, tuple(periods + np.append(0, months))
    logs = -jnp.pad(model.yields(params, ends, months), ((0, 0), (1, 0))) * years
    return jnp.exp(
        logs - interest[:, None] + model.yields(params, state, later) * np.array(later) / 12
    )


def simulated_bonds(fit, expiry, tenor, rounds):
    months = tuple(np.arange(6.0, 12 * tenor + 1, 6) if tenor > 0.5 else [12.0 * tenor])
    run = partial(compiled(_brute_force, "periods", "months", hot=True), fit.model, fit.params)
    state, keys = fit.factors().iloc[-1].to_numpy(), jax.random.split(jax.random.key(0), rounds)
    return np.vstack([run(state, key, 12 * expiry, months) for key in keys]), months


def simulated_payers(bonds, months, expiry, strikes, rate):
    """Their prices and errors on a flat curve. The swap, whose value is known, is a control."""
    today = np.exp(-rate / 100 * (expiry + np.append(0, months) / 12))
    coupons = np.outer(np.diff(months, prepend=0) / 12, strikes / 100)
    coupons[-1] += 1
    amounts = today[:, None] * np.vstack([np.ones(len(strikes)), -coupons])
    payoffs, surprise = np.maximum(bonds @ amounts, 0), (bonds - 1) @ amounts
    payoffs -= surprise * (surprise * (payoffs - payoffs.mean(0))).mean(0) / surprise.var(0)
    return payoffs.mean(0), payoffs.std(0) / np.sqrt(len(payoffs))


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("case", "expiry", "tenor", "rounds"),
    [
        ("A1(3)", 1, 5, 3),
        *(slow(case, *times, 10) for case in ("A1(3)", "A3(3)", "U1(4)") for times in TIMES),
        *(slow("CGJ1(4)USV", *times, 5) for times in TIMES),
        *(slow(case, 2, 5, 5) for case in ("A1(3) with macro", "U2(6)", "afns", "mf12")),
    ],
)
def test_swaptions_agree_with_simulation(case, expiry, tenor, rounds):
    simulated = simulated_bonds(fit := stored(case), expiry, tenor, rounds)
    for rate in (8.0, -0.5):
        grid, strikes = around_the_money(fit, [(expiry, tenor)], rate)
        ours = fit.price(swaptions(grid, strikes), curve=rate)["price"]
        mean, error = simulated_payers(*simulated, expiry, strikes, rate)
        np.testing.assert_array_less(np.abs(ours - mean), 4 * error)


@pytest.mark.parametrize("case", ["A1(3)", slow("CGJ1(4)USV"), slow("shadow"), slow("regimes")])
def test_parity_holds_and_sensitivities_match_finite_differences(case):
    fit, curve = stored(case), pd.Series(7 + np.arange(1, 29) / 20, 3 * np.arange(1, 29))
    ours = fit.price(BOOK, curve=curve, key_rates="1y,3y,7y")
    discount = np.exp(-curve * curve.index / 1200)

    def forward(start, end, step, rate):
        return (
            discount[start]
            - discount[end]
            - rate * step / 1200 * discount.loc[start + step : end : step // 3].sum()
        )

    prices = ours["price"] / 100
    assert prices["cap"] - prices["floor"] == pytest.approx(forward(3, 36, 3, 7.5), abs=1e-9)
    assert prices["payer"] - prices["receiver"] == pytest.approx(forward(12, 72, 6, 8.5), abs=1e-9)
    bond = -forward(24, 84, 6, 8) + 0.01 * discount[24]
    assert prices["call"] - prices["put"] == pytest.approx(bond, abs=1e-9)
    assert ours.loc["cap", "normal_vol"] == pytest.approx(ours.loc["floor", "normal_vol"], abs=1e-4)

    def slope(shift):
        up, down = (fit.price(BOOK, curve=curve + sign * 0.01 * shift)["price"] for sign in (1, -1))
        return (down - up) / 2

    rough = 5e-3 if ours["price_error"].any() else 2e-4  # a few paths cross the strike
    np.testing.assert_allclose(ours["dv01"], slope(1), rough)
    by_key = ours["duration_3y"] * ours["price"] / 1e4
    np.testing.assert_allclose(
        by_key, slope(np.interp(curve.index, [12, 36, 84], [0, 1, 0])), rough
    )
    np.testing.assert_allclose(
        ours.filter(like="duration").sum(axis=1), 100 * ours["dv01"] / prices
    )


def test_by_default_bonds_are_priced_on_the_days_yields():
    fit, zeros = stored("A0(3)"), [{"type": "bond", "maturity": f"{m}m"} for m in (6, 36, 120)]
    for date in (None, "1980-03"):
        row = sample().to_frame().loc[: date or "1999", [6, 36, 120]].iloc[-1]
        np.testing.assert_allclose(
            fit.price(zeros, date)["price"], 100 * np.exp(-row * row.index / 1200)
        )
    own = fit.fitted([6, 36, 120]).iloc[-1]
    np.testing.assert_allclose(
        fit.price(zeros, curve="model")["price"], 100 * np.exp(-own * own.index / 1200)
    )


def test_a_regulators_curve_is_extended_to_its_ultimate_rate(reference_data):
    file, years = reference_data / "regulators" / "eiopa_euro.csv", np.arange(1, 101)
    curve = atsm.read_yields(file, compounding="annual", maturities=range(12, 241, 12))
    zeros = {"type": "bond", "maturity": [f"{one}y" for one in years]}
    prices = stored("jsz").price(zeros, curve=curve, ultimate=3.45, alpha=0.1155)["price"]
    published = pd.read_csv(file).iloc[0, 1:101].astype(float)
    np.testing.assert_allclose(100 * ((100 / prices) ** (1 / years) - 1), published, 0, 0.005)


def test_a_users_model_is_priced_by_simulation_within_its_stated_error():
    speed, sigma = -12 * np.log(0.98), 0.003
    params = {"mu": 0, "phi": 1, "mu_q": 1e-3, "phi_q": 0.98, "sigma": sigma, "error": 0.01}
    fit, options = (
        atsm.evaluate(OneFactor(), params, sample()),
        swaptions([(1, 5), (1.04, 5), (5, 1)]),
    )
    ours = fit.price(options, curve=4.0)
    # With the same variance over a month, and the same loading of a one-month yield.
    size = sigma * np.sqrt(2 * speed / (1 - 0.98**2)) * speed / 12 / 0.02
    exact = worlds.vasicek(speed, 0.05, size)[0].price(options, curve=4.0)["price"]
    assert ((ours["price"] - exact).abs() < 4 * ours["price_error"]).all()
    assert (ours["price_error"] / exact).between(0.001, 0.01).all()
    spread = pd.DataFrame([fit.price(options, curve=4.0, seed=i)["price"] for i in range(20)]).std()
    assert (spread / ours["price_error"]).between(0.5, 1.7).all()


def test_far_from_the_money_an_option_is_worth_its_intrinsic_value():
    options = swaptions(4 * [(1 / 12, 2)], [-4.0, 2.0, 14.0, 24.0])
    ours = stored("A3(3)").price(options, curve=8.0)
    annuity = np.exp(-0.08 * (1 / 12 + np.arange(1, 5) / 2)).sum() / 2
    intrinsic = annuity * (ours["forward"] - ours["strike"]).clip(0) / 100
    np.testing.assert_allclose(ours["price"], intrinsic, 0, 1e-10)
    assert ours["normal_vol"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["A1(3)", "DS1(2)", "shadow"])
def test_prices_are_pure_functions_on_a_problem(case):
    problem, options = atsm.problem(fit := stored(case)), BOOK[:2] + BOOK[-1:]
    for curve in ("model", 7.0):
        expected = fit.price(options, curve=curve)["price"]
        np.testing.assert_allclose(problem.price(fit.params, options, curve=curve), expected, 1e-8)

    @jax.jit
    def total(problem, z):
        return problem.price(problem.params(z), options).sum()

    step = 1e-4 * np.random.default_rng(0).standard_normal(len(problem.start))
    change = float(total(problem, step) - total(problem, -step)) / 2
    assert float(jax.grad(total, 1)(problem, problem.start) @ step) == pytest.approx(
        change, rel=2e-3
    )
    if case != "shadow":
        ours = problem.implied_volatility(fit.params, "1y", "2y,5y")
        np.testing.assert_allclose(1e4 * ours, fit.implied_volatility("1y", "2y,5y"), 1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date": "1980-03-12"}, "no yields on 1980-03-12"),
        ({"curve": "real"}, "Prices are nominal"),
        ({"curve": "model", "ultimate": 3.45}, "Leave out `ultimate`"),
        ({"curve": 0.04}, "percent"),
        ({"paths": 10}, "1000 or more"),
    ],
)
def test_a_slip_is_refused(options, message):
    with pytest.raises(atsm.InputError, match=message):
        stored("jsz").price(BOOK, **options)


def test_prices_from_explosive_dynamics_are_distrusted():
    with pytest.warns(atsm.ReliabilityWarning, match="Do not trust these prices"):
        stored("mf1").price(swaptions([(15, 1)]))
    with pytest.raises(atsm.ModelError, match="explode within the life of the instrument 0"):
        stored("mf1").price(swaptions([(20, 10)]))
