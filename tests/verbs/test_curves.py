"""Static curves and principal components."""

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize_scalar
from statsmodels.multivariate.pca import PCA

import atsmjax as atsm
from tests.support import monthly_panel, sample

MONTHS = np.array([1, 3, 6, 12, 24, 36, 60, 84, 120, 240.0])
PANELS = [
    "euro_aaa",
    "uk_boe",
    "us_acm_input",
    "us_gsw",
    "us_jps",
    "us_jsz",
    "us_mcculloch_kwon",
    "us_quarterly",
]


def design(months, *decays):
    x = np.outer(decays, months)
    return np.vstack(
        [np.ones(len(months)), (1 - np.exp(-x[0])) / x[0], (1 - np.exp(-x)) / x - np.exp(-x)]
    )


def squares(y, months, *decays):
    return np.linalg.lstsq(design(months, *decays).T, y.T)[1].sum()


@pytest.fixture(scope="module")
def svensson():
    """Exact curves, of which the last has the shape that two meeting decays tend to."""
    rng = np.random.default_rng(0)
    decays = np.column_stack([rng.uniform(0.08, 0.3, 16), rng.uniform(0.012, 0.04, 16)])
    decays[::2] = decays[::2, ::-1]
    betas = rng.uniform(0.01, 0.04, (16, 4)) * [1, -1, 1, -1]
    y = np.array([b @ design(MONTHS, *d) for b, d in zip(betas, decays, strict=True)])
    y[-1] = [0.04, -0.02, 200, -200] @ design(MONTHS, 0.05, 0.050005)
    return atsm.fit_curves(monthly_panel(y, MONTHS), "svensson"), np.c_[100 * betas, decays]


def test_svensson_recovers_exact_curves_with_the_decays_in_either_order(svensson):
    curves, truth = svensson
    np.testing.assert_allclose(curves.params[:-1], truth[:-1], rtol=1e-3)


def test_meeting_decays_do_not_blow_up_the_coefficients(svensson):
    curves = svensson[0]
    assert curves.params.iloc[-1].abs().max() < 20  # the exact curve has 20,000
    assert curves.pricing_errors().iloc[-1].abs().max() < 1


def test_instantaneous_forwards_are_the_slope_of_the_log_price(svensson):
    curves = svensson[0]
    slope = (
        curves.fitted(24.01).to_numpy() * 24.01 - curves.fitted(23.99).to_numpy() * 23.99
    ) / 0.02
    np.testing.assert_allclose(curves.instantaneous_forwards("2y"), slope, atol=1e-5)


def test_each_date_is_fitted_as_well_as_by_scipy_from_many_starts():
    panel = sample().select(start="1989")
    months, found = np.array(panel.maturities), atsm.fit_curves(panel).pricing_errors().to_numpy()
    low, high = 1.7932 / months[[-1, 0]]
    for y, errors in zip(1e4 * panel.yields[::3], found[::3], strict=True):
        best = min(
            least_squares(
                lambda p, y=y: p[:3] @ design(months, p[3]) - y,
                [800, 0, 0, decay],
                bounds=([-np.inf] * 3 + [low], [np.inf] * 3 + [high]),
                x_scale="jac",
            ).cost
            for decay in (0.02, 0.06, 0.2, 1)
        )
        assert errors @ errors / 2 <= best * 1.001


def test_a_common_decay_minimises_the_pooled_squares_and_a_given_one_is_a_regression():
    panel = sample().select(start="1989")
    y, months = panel.yields, np.array(panel.maturities)
    best = minimize_scalar(lambda d: squares(y, months, d), bounds=(0.02, 1))
    assert atsm.fit_curves(panel, decay="common").params["decay"].tolist() == pytest.approx(
        [best.x] * len(y), abs=1e-4
    )
    betas = np.linalg.lstsq(design(months, 0.0609).T, 100 * y.T)[0].T
    np.testing.assert_allclose(
        atsm.fit_curves(panel, decay=0.0609).params.iloc[:, :3], betas, atol=1e-7
    )


@pytest.mark.slow
def test_dates_with_few_yields_get_simpler_curves(caplog):
    y = np.array(sample().yields[-8:])
    for row in range(7):
        y[row, row:] = np.nan
    curves = atsm.fit_curves(monthly_panel(y, sample().maturities), "svensson")
    assert "6 dates have fewer" in caplog.text
    assert curves.params.iloc[0].isna().all()
    assert (curves.params["curvature2"][1:6] == 0).all()
    assert np.isfinite(curves.fitted()[1:]).all(axis=None)
    assert np.nanmax(curves.pricing_errors()[1:4].abs()) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", PANELS)
def test_every_date_of_a_real_panel_has_a_curve(name, reference_data):
    panel = atsm.read_yields(reference_data / "panels" / f"{name}.csv")
    curves = atsm.fit_curves(panel)
    assert np.isfinite(curves.params).all(axis=None)
    assert (curves.params["decay"] > 0).all()
    assert np.nanmedian(curves.pricing_errors().abs()) < 5


def test_components_agree_with_statsmodels():
    found = atsm.principal_components(sample())
    peer = PCA(100 * sample().yields, 3, standardize=False, normalize=False)
    np.testing.assert_allclose(found.fitted(), peer.projection, atol=1e-9)
    np.testing.assert_allclose(found.explained["cumulative"][:3], peer.rsquare[1:], atol=1e-12)
    np.testing.assert_allclose(found.factors.var(), found.explained["variance"][:3])
    assert (found.loadings["10y"] * [1, 1, -1] > 0).all()
    changes = atsm.principal_components(sample(), 7, changes=True)
    np.testing.assert_allclose(changes.fitted(), sample().to_frame().diff()[1:], atol=1e-9)


def three_factors(noise):
    rng = np.random.default_rng(0)
    y = rng.standard_normal((200, 3)) @ rng.standard_normal((3, 40))
    return 0.01 * (y + noise * rng.standard_normal(y.shape))


@pytest.mark.parametrize("rule", ["bai-ng", "eigenvalue-ratio", 0.95])
def test_each_rule_finds_three_factors(rule):
    panel = monthly_panel(three_factors(0.2), range(1, 41))
    assert atsm.principal_components(panel, rule).n_factors == 3


def test_missing_cells_are_imputed(caplog):
    y = three_factors(0)
    holed = np.where(np.random.default_rng(1).random(y.shape) < 0.1, np.nan, y)
    found = atsm.principal_components(monthly_panel(holed, range(1, 41)))
    assert "imputed" in caplog.text
    np.testing.assert_allclose(found.fitted(), 100 * y, atol=1e-4)


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [
        ("fit_curves", {"form": "spline"}, "nelson-siegel, svensson"),
        ("fit_curves", {"decay": -1}, "positive rate per month"),
        ("fit_curves", {"form": "svensson", "decay": (0.1, 0.1)}, "Equal decays"),
        ("fit_curves", {"form": "svensson", "maturities": [1, 12, 60, 120]}, "needs 6 yields"),
        ("principal_components", {"n_factors": 8}, "from 1 to 7"),
        ("principal_components", {"maturities": [12]}, "two maturities"),
    ],
)
def test_bad_input_is_named(verb, options, message):
    with pytest.raises(atsm.InputError, match=message):
        getattr(atsm, verb)(sample(), **options)
