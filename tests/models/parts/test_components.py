"""`exact="pc-changes"`, in every family that takes `exact`."""

import inspect

import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.models.names import FAMILIES, from_name
from tests.support import sample, treasury

NAMES = [
    name
    for family in FAMILIES
    for name in family.examples
    if "exact" in inspect.signature(type(from_name(name))).parameters
]


@pytest.mark.parametrize("name", NAMES)
def test_the_exact_portfolios_are_the_components_of_the_changes(name):
    measurement = from_name(name, exact="pc-changes").measurement.resolve(name, treasury())
    components = atsm.principal_components(treasury(), measurement.n_spanned, changes=True)
    overlap = components.loadings.to_numpy() @ measurement.portfolios[: measurement.n_spanned].T
    np.testing.assert_allclose(abs(overlap), np.eye(measurement.n_spanned), atol=1e-8)


def test_a_fit_prices_them_exactly_and_is_saved_with_them(tmp_path):
    atsm.fit("jsz", sample(), exact="pc-changes").save(tmp_path / "fit.atsm")
    fit = atsm.load(tmp_path / "fit.atsm")
    weights = atsm.principal_components(sample(), changes=True).loadings
    np.testing.assert_allclose(fit.pricing_errors() @ weights.T, 0, atol=1e-6)
    assert fit.model.settings()["Priced exactly"] == "3 principal components of the changes"


def test_a_near_miss_names_the_choices():
    with pytest.raises(atsm.ModelError, match="pc-changes"):
        atsm.Gaussian(exact="pc_changes")
