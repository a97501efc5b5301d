"""`--option`, which reaches the options of any family."""

import pytest

from atsmjax.errors import ModelError
from atsmjax.verbs import fitting


def test_values_arrive_as_numbers_lists_truth_values_or_text(run, monkeypatch):
    received = {}

    def record(**given):
        received.update(given)
        raise ModelError("recorded")

    monkeypatch.setattr(fitting, "fit", record)
    texts = ["bound=-0.5", "n-factors=2", "forwards=3,12", "filter=iterated", "a=true", "b=none"]
    run("fit", "example:us-treasury", *(part for text in texts for part in ("--option", text)))
    expected = {"bound": -0.5, "n_factors": 2, "forwards": (3, 12), "filter": "iterated"}
    assert received.items() >= (expected | {"a": True, "b": None}).items()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--option", "bound"], "a name and a value"),
        (["--option", "floor=0"], "shadow has no option 'floor'"),
        (["--option", "errors=scalar", "--errors", "scalar"], "given twice"),
        (["--option", "seed=1"], "not for --option"),
    ],
)
def test_a_bad_option_is_status_2(run, flags, message):
    status, _, error = run("fit", "example:us-treasury", "--model", "shadow", *flags)
    assert status == 2
    assert message in error
