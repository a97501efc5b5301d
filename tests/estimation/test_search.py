"""The search on real yields. The reference values come from independent prototypes."""

import jax
import numpy as np
import pytest
from scipy import stats

import atsmjax as atsm
from atsmjax.estimation import explore, stopping
from atsmjax.estimation.climb import Run
from atsmjax.estimation.optimiser import Status
from atsmjax.models.contract import Observations, plan
from atsmjax.models.parts.forms.chain_form import aliased
from atsmjax.models.parts.starts.gaussian import Starter
from benchmarks import baseline
from tests.support import (
    MATURITIES,
    fitted,
    monthly_panel,
    sample,
    simulated_panel,
    stored,
    treasury,
)

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("A0(3)", 15905.924),
        ("A1(3)", 16095.006),
        pytest.param("A2(3)", 16101.41, marks=slow),
        pytest.param("A3(3)", 16097.22, marks=slow),
        pytest.param("A0(4)", 16134.917, marks=slow),
        pytest.param("A1(4)", 16341.92, marks=slow),
    ],
)
def test_reference_maxima_are_reached_and_a_second_implementation_agrees(name, reference):
    fit = fitted(name)
    assert fit.loglik > reference - 0.02
    second = baseline.loglik(
        fit.params.to_dict(), sample().yields, MATURITIES, fit.model.measurement.portfolios
    )
    assert second == pytest.approx(fit.loglik, abs=1e-5)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 10))])
def test_every_seed_lists_the_three_modes(seed):
    modes = fitted("A1(3)", seed=seed).modes
    np.testing.assert_allclose(modes["loglik"][:3], [16095.006, 15993.89, 15967.29], atol=0.005)
    for meaning, words in zip(
        modes["meaning"], ["level (+)", "curvature (-)", "slope (+)"], strict=False
    ):
        assert words in meaning


@slow
@pytest.mark.parametrize("name", ["A0(3)", "A1(3)"])
@pytest.mark.parametrize("file", ["us_gsw", "euro_aaa", "uk_boe"])
def test_other_panels_give_one_answer_whatever_the_seed_or_effort(reference_data, file, name):
    panel = atsm.read_yields(reference_data / "panels" / f"{file}.csv")
    values = [atsm.fit(name, panel, seed=seed).loglik for seed in range(3)]
    assert np.ptp([*values, atsm.fit(name, panel, seed=9, effort=4).loglik]) < 1e-4


@slow
def test_one_program_serves_every_region_seed_and_panel_of_a_size(caplog):
    atsm.fit("A1(3)", sample(), exact=(1, 12, 60))
    other = monthly_panel(sample().yields[::-1] * 0.9, MATURITIES)
    with jax.log_compiles():
        atsm.fit("A1(3)", other, exact=(1, 12, 60), seed=3)
    assert "climb" not in caplog.text


@pytest.mark.parametrize("name", ["A0(3)", pytest.param("A1(3)", marks=slow)])
def test_the_unconcentrated_likelihood_has_the_same_maximum(name):
    fit, full = stored(name), fitted(name, concentrate=False)
    assert full.loglik == pytest.approx(fit.loglik, abs=1e-5)
    table = fit.estimates().dropna()
    assert (abs(full.estimates()["estimate"] - table["estimate"]) / table["stderr"]).max() < 0.01


@slow
@pytest.mark.parametrize(
    "options",
    [
        {"errors": "scalar"},
        {"restrictions": ("phi_g[0,1] = 0", "phi_g[2] = phi_g_q[2]", "mu_g = 0 +- 1e-4")},
        pytest.param({"errors": "diagonal"}, marks=slow),
        pytest.param({"errors": "var1"}, marks=slow),
        pytest.param({"shrinkage": 100.0}, marks=slow),
    ],
    ids=str,
)
def test_each_concentrated_variant_is_a_maximum_of_its_full_likelihood(options):
    serial = options == {"errors": "var1"}
    fit = atsm.fit("A0(3)", treasury(), **options) if serial else fitted("A0(3)", **options)
    plain = atsm.fit("A0(3)", treasury()) if serial else stored("A0(3)")
    full = atsm.fit(fit.model, fit.panel, init=fit.params, concentrate=False)
    assert full.loglik == pytest.approx(fit.loglik, abs=2e-3)
    assert (fit.loglik > plain.loglik) == serial
    assert fit.modes["converged"].all()
    assert all(fit.at_mode(i).pricing_errors().mean().abs().max() < 50 for i in fit.modes.index)
    if "restrictions" in options:
        assert fit.params.phi_g[0, 1] == pytest.approx(0, abs=1e-12)
        np.testing.assert_allclose(fit.params.phi_g[2], fit.params.phi_g_q[2], atol=1e-12)
        assert fit.n_params == stored("A0(3)").n_params - 4


@slow
def test_errors_with_a_unit_root_are_named_as_the_cause_of_a_bad_fit():
    # Here the likelihood has no other maximum, and the 10-year yield is 4 points off.
    with pytest.warns(atsm.ReliabilityWarning, match="errors never die out"):
        assert not fitted("A0(3)", errors="var1").reliable


def test_a_start_leads_to_its_own_mode():
    second = stored("A1(3)").at_mode(1)
    again = atsm.fit(second.model, sample(), init=second.params.replace(nu=3.0))
    assert again.loglik == pytest.approx(second.loglik, abs=1e-5)
    assert len(again.modes) == 1


def test_fixing_a_parameter_costs_what_its_standard_error_says():
    free = stored("A0(3)")
    estimate, error, _ = free.estimates("hessian").loc["phi_g_q[1,1]"]
    held = atsm.fit(free.model, sample(), fixed={"phi_g_q[1,1]": estimate + error})
    assert held.params.phi_g_q[1, 1] == estimate + error
    assert free.loglik - held.loglik == pytest.approx(0.5, abs=0.05)
    assert held.estimates().loc["phi_g_q[1,1]", "note"] == "fixed"
    assert held.n_params == free.n_params - 1


@slow
def test_fixing_a_sign_chooses_a_region():
    held = atsm.fit(stored("A1(3)").model, sample(), fixed={"delta_h": -1})
    assert held.loglik == pytest.approx(15993.89, abs=0.005)


@slow
def test_root_options_are_nested(reference_data):
    panel = atsm.read_yields(reference_data / "panels" / "euro_aaa.csv")
    fits = {kind: atsm.fit("A0(3)", panel, roots=kind) for kind in ("any", "real", "repeated")}
    assert fits["any"].params.phi_g_q[2, 1] < 0
    assert fits["any"].loglik > fits["real"].loglik + 1
    assert fits["real"].loglik == pytest.approx(fits["repeated"].loglik, abs=1e-4)
    assert fits["real"].params.phi_g_q[1, 2] == 1
    assert not fits["real"].unidentified


@slow
def test_simulated_parameters_are_recovered():
    real = stored("A1(3)")
    truth = real.params.replace(nu_q=3.0, phi_h_q=0.997, phi_h=0.98, sigma0_g=3e-4 * np.eye(2))
    panel, _ = simulated_panel(real.model, truth, real.factors().to_numpy()[0], 470, seed=0)
    fit = atsm.fit(real.model, panel)
    table = fit.estimates().dropna()
    true = dict(zip(truth.labels(), truth.flat(), strict=True))
    assert (abs(table["estimate"] - table.index.map(true)) / table["stderr"]).max() < 4.5
    ratio = 2 * (fit.loglik - atsm.loglik(real.model, truth, panel))
    assert 0 < ratio < stats.chi2.ppf(0.9999, fit.n_params)


def test_starts_whose_prices_explode_are_left_out(reference_data):
    panel = atsm.read_yields(reference_data / "panels" / "euro_aaa.csv")
    model = atsm.Spanned(3, 2).resolve(panel).search_form()
    found = [
        p
        for seed in range(4)
        for p in model.starts(Observations(panel.yields), np.random.default_rng(seed))
    ]
    tried = 4 * 3 * 12  # seeds, passes and regions
    assert tried / 2 < len(found) < tried
    assert all(np.isfinite(start.flat()).all() for start in found)


def ends(*values):
    params = stored("A0(3)").params
    return explore.group([Run(params, v, v, Status.CONVERGED, 1, 1.0) for v in values])


def test_runs_are_grouped_however_large_their_values():
    assert [count for _, count in ends(5.0, -1e20, 5.0001, np.nan)] == [2, 1]


def test_a_run_that_stalls_where_the_yields_are_impossible_is_left_out():
    ((sound, _),) = ends(5.0)
    collapsed = sound._replace(value=6.0, loglik=-1e18, status=Status.STALLED)
    assert [run.value for run, _ in explore.group([collapsed, sound])] == [5.0]


@pytest.mark.parametrize(
    ("counts", "multimodal", "settled"),
    [
        ({9: 2}, False, False),
        ({9: 19}, False, True),
        ({9: 18, -9: 1}, False, True),
        ({9: 18, 8: 1}, False, False),
        ({9: 38, 8: 1}, False, True),
        ({9: 1, -9: 50}, False, False),
        ({9: 1, -9: 80}, False, True),
        ({9: 3, -9: 800}, True, False),
        ({9: 4, -9: 80}, True, True),
    ],
)
def test_the_stopping_rule(counts, multimodal, settled):
    model = atsm.Regimes() if multimodal else atsm.Gaussian()
    chance = stopping.unseen(list(counts.items()), sum(counts.values()))
    assert (chance <= stopping.limit(model, counts[9])) == settled


@pytest.mark.parametrize("n", [20, 80])
def test_the_chance_of_an_unseen_mode_is_on_average_no_less_than_the_truth(n):
    rng, gaps = np.random.default_rng(0), []
    for _ in range(2000):
        shares = rng.dirichlet(np.full(30, 0.2))
        counts = rng.multinomial(n, shares)
        said = stopping.unseen([(0.0, count) for count in counts if count], n)
        gaps.append(said - shares[counts == 0].sum())
    error = 4 * np.std(gaps) / np.sqrt(len(gaps))
    assert -error < np.mean(gaps) < 1 / n + error


@slow
@pytest.mark.parametrize(
    ("name", "options", "end", "reference"),
    [
        ("A0(3)", {"exact": (3, 24, 120)}, None, 13808.661),
        pytest.param("A0(3)", {}, "2014", 6642.100, marks=slow),
        pytest.param("A0(4)", {}, "2014", 6682.782, marks=slow),
    ],
)
def test_the_euro_maxima_with_complex_roots_are_reached_by_every_seed(
    reference_data, name, options, end, reference
):
    panel = atsm.read_yields(reference_data / "panels" / "euro_aaa.csv", end=end)
    values = [atsm.fit(name, panel, seed=seed, **options).loglik for seed in range(10)]
    np.testing.assert_allclose(values, reference, atol=2e-3)


@slow
def test_roots_that_hide_between_the_maturities_are_left_out(reference_data):
    panel = atsm.read_yields(reference_data / "panels" / "euro_aaa.csv", end="2014")
    fit = atsm.fit("A0(3)", panel)
    y = fit.model.observe(panel)
    pair = 0.9756 * np.exp(np.array([1j, -1j]) * (2 * np.pi / 3 - 0.024))
    start = fit.model.normalise(
        Starter(fit.model.measurement, y, blank=fit.model.template()).at(np.r_[0.9964, pair])
    )
    with pytest.warns(UserWarning):
        hidden = atsm.fit(fit.model, panel, init=start)
    assert "a Q root cycles" in hidden.checks().query("not passed").loc["admissible", "finding"]
    assert hidden.loglik > fit.loglik + 1
    swing = (hidden.fitted(4)[4] - (hidden.fitted(3)[3] + hidden.fitted(6)[6]) / 2).std()
    assert swing > 10 * (fit.fitted(4)[4] - (fit.fitted(3)[3] + fit.fitted(6)[6]) / 2).std()


@pytest.mark.parametrize(
    ("root", "out"),
    [(0.97 + 0.03j, False), (0.6 + 0.3j, False), (-0.2, False), (-0.9, True), (0.85 + 0.49j, True)],
)
def test_only_quick_cycles_that_last_are_aliased(root, out):
    block = np.array([[root.real, root.imag], [-root.imag, root.real]])
    assert bool(aliased(block, 12)) == out


@slow
@pytest.mark.parametrize(
    ("name", "file", "start", "end", "lower"),
    [
        ("afns", "us_gsw", "1998-04", "2008-03", 5319.12),  # the best has inflated shocks
        ("A1(3)", "euro_aaa", "2006-03", "2016-02", 6376.9),  # and this one complex roots
        # and this a basin that few starts find
        ("regimes", "uk_boe", None, None, 16104.8),
    ],
)
def test_a_far_better_mode_than_most_starts_find_is_reached(
    reference_data, name, file, start, end, lower
):
    panel = atsm.read_yields(reference_data / "panels" / f"{file}.csv", start=start, end=end)
    values = [atsm.fit(name, panel, seed=seed).loglik for seed in range(2)]
    assert min(values) > lower + 30
    assert np.ptp(values) < 1e-3


@slow
@pytest.mark.parametrize(
    ("name", "file", "start", "end"),
    [
        ("DS0(1)", "us_gsw", "1968-04", "1978-03"),
        ("DS1(2)", "us_quarterly", "2008-06", None),
    ],
)
def test_short_samples_with_rival_modes_give_one_answer(reference_data, name, file, start, end):
    panel = atsm.read_yields(reference_data / "panels" / f"{file}.csv", start=start, end=end)
    assert np.ptp([atsm.fit(name, panel, seed=seed).loglik for seed in range(4)]) < 1e-3


@slow
def test_a_lower_mode_that_passes_is_set_beside_one_that_fails(reference_data):
    panel = atsm.read_yields(reference_data / "panels" / "uk_boe_2000_2024.csv", start="2015")
    with pytest.warns(atsm.ReliabilityWarning, match=r"Mode 1 passes.*--mode 1") as caught:
        fit = atsm.fit("A1(3)", panel)
    assert fit.at_mode(1).reliable
    for one in (fit, fit.at_mode(1)):
        assert f"{one.loglik:.1f}" in str(caught[0].message)
        assert f"{one.term_premium(120).iloc[-1, 0]:.3g}%" in str(caught[0].message)


@slow
@pytest.mark.filterwarnings("ignore:Do not trust this fit")
def test_seeds_agree_on_a_mode_that_few_starts_reach(reference_data):
    panel = atsm.read_yields(reference_data / "panels" / "us_jsz.csv", start="1998")
    values = [atsm.fit("stars-zlb", panel, seed=seed).loglik for seed in (5, 6)]
    np.testing.assert_allclose(values, 4520.783, atol=0.01)


@slow
def test_ripples_of_a_grid_make_no_second_mode(reference_data):
    fit = atsm.fit("U1(4)", reference_data / "panels" / "us_mcculloch_kwon.csv")
    assert np.diff(fit.modes["loglik"]).max() < -0.01


def test_dynamics_that_turn_between_two_dates_are_left_out():
    fit = stored("CGJ1(3)")
    drift = np.array(fit.params.drift)
    assert plan(fit.model).excluded(fit.params) is None
    drift[:, 1:3] = [[0, 24 * np.pi], [-24 * np.pi, 0]]  # a whole turn in a month
    assert "half a circle" in plan(fit.model).excluded(fit.params.replace(drift=drift))
