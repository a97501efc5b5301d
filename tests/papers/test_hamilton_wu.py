"""Hamilton and Wu (2012), tables 5 to 7, on the public data that are closest to theirs.

Those are not their data, so an estimate agrees if it is within two standard errors. Table 1 is in
`tests/models/families/test_gaussian.py`, and the ranks behind tables 3 and 4 in `test_macro.py`.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.filters.hp_filter import hpfilter

import atsmjax as atsm

slow = pytest.mark.slow
MONTHS = ["1", "3", "12", "36", "60"]
TABLE_5 = {  # the estimate, and its asymptotic standard error
    "mu_g_q[0]": (0.0407, 0.0062),
    "mu_g_q[1]": (0.0135, 0.0378),
    "mu_g_q[2]": (0.5477, 0.1073),
    "phi_g_q[0,0]": (0.9991, 0.0004),
    "phi_g_q[1,0]": (0.0101, 0.0032),
    "phi_g_q[1,1]": (0.9317, 0.0046),
    "phi_g_q[2,0]": (0.0289, 0.0185),
    "phi_g_q[2,1]": (0.2548, 0.0172),
    "phi_g_q[2,2]": (0.7062, 0.0439),
    "phi_g[0,0]": (0.9812, 0.0067),
    "phi_g[0,1]": (0.0069, 0.0226),
    "phi_g[0,2]": (0.0607, 0.0294),
    "phi_g[1,0]": (-0.0010, 0.0094),
    "phi_g[1,1]": (0.8615, 0.0309),
    "phi_g[1,2]": (0.1049, 0.0318),
    "phi_g[2,0]": (0.0164, 0.0174),
    "phi_g[2,1]": (0.1856, 0.0277),
    "phi_g[2,2]": (0.6867, 0.0350),
    "delta0": (0.0046, 0.0011),
    "delta_g[0]": (1.729e-4, 2.28e-5),
    "delta_g[1]": (1.803e-4, 3.74e-5),
    "delta_g[2]": (4.441e-4, 1.62e-5),
    "sigma_eta[0,0]": (9.149e-5, 2.70e-6),
}
TABLE_7 = pd.DataFrame(
    {
        "phi_g[0,0]": (0.9921, 0.9918, 0.9920),
        "phi_g[1,1]": (0.9462, 0.9412, 0.9437),
        "phi_g[2,1]": (-0.0034, -0.0095, -0.0032),
        "phi_g[2,2]": (0.9021, 0.7712, 0.9401),
        "delta_g[0]": (1.11e-4, 1.09e-4, 1.22e-4),
        "delta_g[1]": (4.27e-4, 4.30e-4, 4.26e-4),
        "delta_g[2]": (1.98e-4, 1.92e-4, 1.92e-4),
        "lambda0[0]": (-0.0409, -0.0441, -0.0388),
        "lambda1[0,0]": (-0.0048, -0.0045, -0.0056),
        "lambda1[1,0]": (-0.0445, -0.0474, -0.0423),
        "lambda1[1,2]": (0.2910, 0.2881, 0.3000),
        "lambda1[2,0]": (-0.0322, -0.0331, -0.0299),
        "lambda1[2,2]": (0.3687, 0.2110, 0.4120),
    },
    ["Global", "Local1", "Local2"],
).T
MACRO_PRICES = {  # their Λ_mm, which is our block of lambda1 over the macro shocks' Cholesky factor
    "Global": [[2.8783, 0.4303], [-6.1474, -0.8744]],
    "Local1": [[-0.3430, 0.1474], [1.7675, -0.0607]],
    "Local2": [[1.5633, 0.1341], [16.0624, 7.4290]],
}


def read(folder, name):
    return pd.read_csv(folder / "panels" / f"{name}.csv", index_col=0, parse_dates=True)


def monthly_yields(folder):
    """McCulloch and Kwon's while they last, and then Liu and Wu's."""
    later = read(folder, "us_liu_wu").loc[:"2000-12", MONTHS]
    earlier = read(folder, "us_mcculloch_kwon").loc["1952-12":, MONTHS]
    return pd.concat([earlier, later.loc["1991-03":]])


def macro_factors(folder, end="2000-12"):
    """The first components of three measures of inflation, and of four of real activity."""

    def component(table):
        scaled = (table - table.mean()) / table.std()
        weights = np.linalg.svd(scaled, full_matrices=False)[2][0]
        return scaled @ (weights * np.sign(weights[0]))

    levels = read(folder, "us_macro").loc[:end].drop(columns="FEDFUNDS")
    vacancies = levels["HWI"] * (100 - levels["UNRATE"]) / levels["CE16OV"]
    series = np.log(levels).diff(12).assign(UNRATE=levels["UNRATE"], HWI=vacancies).dropna()
    groups = {
        "inflation": ["CPIAUCSL", "WPSFD49207", "PPICMM"],
        "activity": ["INDPRO", "CE16OV", "UNRATE", "HWI"],
    }
    return pd.DataFrame({name: component(series[group]) for name, group in groups.items()})


def latent(folder):
    yields = monthly_yields(folder).drop(columns="3")
    return atsm.fit("hw", yields, exact=(1, 12, 60), method="mcse")


def mf1(folder):
    levels = read(folder, "us_macro").loc[:"2007-03"].iloc[2::3]
    gap = hpfilter(100 * np.log(levels["INDPRO"]), 1600)[0]
    macro = pd.DataFrame({"inflation": 100 * levels["CPIAUCSL"].pct_change(4), "gap": gap})
    yields = read(folder, "us_liu_wu").loc[:"2007-03", ["12", "24", "36", "60", "84", "120"]]
    quarters = yields[yields.index.month % 3 == 0].dropna()
    return atsm.fit("mf1", quarters, macro=macro.dropna(), exact=(12, 60, 120))


@cache
def mf12(folder):
    return atsm.fit("mf12", monthly_yields(folder), macro=macro_factors(folder), exact=(1, 12, 60))


def climbed_from(name, fit):
    """From a column of table 7, with no limit on the prices of macro risk, as in the paper."""
    values = pd.Series(fit.params.flat(), fit.params.labels())
    values.update(TABLE_7[name])
    start = fit.params.unflat(values.to_numpy(copy=True))
    start.lambda1[3:5, 3:5] = start.sigma0_g[3:5, 3:5] @ MACRO_PRICES[name]
    return atsm.fit(fit.model.replace(smooth=False), fit.panel, init=fit.model.complete(start))


def macro_prices(fit):
    return np.linalg.solve(fit.params.sigma0_g[3:5, 3:5], fit.params.lambda1[3:5, 3:5])


def chi_square(fit):
    return fit.overidentification()["chi_square"]


@slow
def test_table_5_the_latent_model(reference_data):
    fit = latent(reference_data)
    assert (fit.n_obs, fit.n_params, fit.overidentification()["certified"]) == (577, 23, True)
    published = pd.DataFrame(TABLE_5, ["estimate", "stderr"]).T
    gaps = (fit.estimates()["estimate"] - published["estimate"]) / published["stderr"]
    agreeing = published.index.drop(["phi_g_q[0,0]", "sigma_eta[0,0]"])
    assert (gaps[agreeing].abs() < 2).all()


@slow
def test_table_6_the_macro_model_with_one_lag(reference_data):
    fit = mf1(reference_data)
    assert (fit.n_params, fit.overidentification()["df"], fit.reliable) == (66, 0, True)
    errors = np.diag(fit.params.sigma_eta)
    assert errors[1] == pytest.approx(1.87e-4, abs=2 * 1.19e-5)
    q_roots = np.linalg.eigvals(fit.params.phi_g_q)
    assert q_roots[abs(q_roots).argmax()].imag != 0
    assert abs(np.linalg.eigvals(fit.params.phi_g)).max() < 1 < abs(q_roots).max()


@slow
@pytest.mark.xdist_group("table 7")
def test_table_7_the_global_minimum(reference_data):
    """The paper has no standard errors here, so they are ours."""
    fit = mf12(reference_data)
    assert fit.reliable
    table = fit.estimates().loc[TABLE_7.index.drop("lambda1[2,2]")]
    assert (abs(table["estimate"] - TABLE_7["Global"][table.index]) < 2 * table["stderr"]).all()
    assert chi_square(climbed_from("Global", fit)) == pytest.approx(chi_square(fit), abs=0.01)
    test = fit.overidentification()
    assert test["df"] == 135 - 3  # they do not count the short rate's three
    assert test["p_value"] < 0.01


@slow
@pytest.mark.xdist_group("table 7")
def test_table_7_the_minimum_with_large_prices_of_macro_risk(reference_data):
    best = mf12(reference_data)
    fit = climbed_from("Local2", best)
    assert fit.converged
    assert chi_square(fit) > chi_square(best) + 1
    assert (np.sign(macro_prices(fit)) == np.sign(MACRO_PRICES["Local2"])).all()
    # What the paper stresses: inflation moves the price of real risk one way or the other.
    assert macro_prices(best)[1, 0] < 0 < macro_prices(fit)[1, 0]
    errors = best.estimates()["stderr"][TABLE_7.index.drop("lambda1[2,2]")]
    gaps = pd.Series(fit.params.flat(), fit.params.labels()) - TABLE_7["Local2"]
    assert (gaps[errors.index].abs() < 2 * errors).all()


@slow
def test_the_default_settles_on_other_panels(reference_data):
    folder = reference_data / "panels"
    for yields, macro in (
        (folder / "us_jps.csv", folder / "us_jps_macro.csv"),
        (folder / "us_gsw_1990_2025.csv", macro_factors(reference_data, None)),
    ):
        fit = atsm.fit("mf12", yields, macro=macro)
        assert fit.checks().loc["search settled", "passed"]
        assert fit.reliable
