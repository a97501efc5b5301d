"""What passes every check, and should still be said."""

from dataclasses import replace

import atsmjax as atsm
from atsmjax.results.suite.latest_date import remarks
from tests.support import sample, stored
from tests.verbs.test_suite import STORED


def test_a_comparison_says_what_else_differs_before_its_test():
    found = atsm.compare([stored("jsz"), stored("A1(3)")])
    assert found.differences.loc["Errors"].to_dict() == {"jsz": "scalar", "A1(3)": "full"}
    assert "Priced exactly" not in found.differences.index
    assert repr(found).index("What else differs") < repr(found).index("Vuong")
    assert "fit them with the same `errors`" in " ".join(found.summary().remarks)
    alike = atsm.compare([stored("A0(3)"), stored("A1(3)")])
    assert "Errors" not in alike.differences.index
    assert "errors" not in " ".join(alike.summary().remarks)


def test_expectations_outside_the_range_of_yields_are_remarked_on():
    def said(fit):
        return [text for text in fit.summary().remarks if "where yields range" in text]

    assert not said(stored("jsz"))
    fit = atsm.fit("jsz", sample().select(sample().maturities, "1952", "1969"))
    assert fit.expected_short_rate().max(axis=None) > 100 * fit.panel.yields.max() + 1
    [remark] = said(fit)
    assert f"{fit.expected_short_rate().max(axis=None):.2f}%" in remark

    pool = atsm.load(STORED)._pool
    lower = {name: one._replace(expected=one.expected - 0.04) for name, one in pool.members.items()}
    assert "where yields range" not in " ".join(remarks(pool))
    assert "where yields range" in remarks(replace(pool, members=lower))[-1]


def test_a_table_far_beyond_the_fitted_maturities_gets_a_notice(caplog):
    stored("jsz").fitted([180])
    assert not caplog.text
    stored("jsz").fitted([360])
    assert "reaches 360 months, but no yield beyond 120 was fitted" in caplog.text
