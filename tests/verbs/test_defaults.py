"""What a default fit does with yields that start late."""

import numpy as np
import pytest

import atsmjax as atsm
from atsmjax.verbs.posing import prepare
from tests.support import sample


@pytest.mark.parametrize(
    ("kept", "late", "until", "months", "start", "words"),
    [
        ([3, 60, 120], [3], "1953", (3, 60, 120), "1954-01-31", "first 24 dates are left out"),
        ([12, 60, 120], [120], "1953", (12, 60, 120), "1954-01-31", "need 3 maturities"),
        (None, [1, 3, 6], "1965", (12, 36, 60, 120), "1952-01-31", "start of 1966-01-31"),
        (
            None,
            [1, 3, 6, 12],
            "1953",
            (1, 3, 6, 12, 36, 60, 120),
            "1954-01-31",
            "12 months or less",
        ),
    ],
)
def test_the_choice_is_stated(caplog, kept, late, until, months, start, words):
    frame = sample().select(kept).to_frame()
    frame.loc[:until, late] = np.nan
    model, panel = prepare(atsm.Spanned(), atsm.read_yields(frame))
    assert (model.maturities, f"{panel.dates[0]:%F}") == (months, start)
    assert words in caplog.text


def test_a_wide_panel_starts_where_its_long_end_does():
    frame = sample().to_frame().reindex(columns=range(12, 121, 6)).interpolate(axis=1)
    frame.loc[:"1955", 114:] = np.nan
    model, panel = prepare(atsm.Spanned(), atsm.read_yields(frame))
    assert (model.maturities, f"{panel.dates[0]:%F}") == ((12, 24, 36, 60, 84, 120), "1956-01-31")


def test_much_of_a_sample_is_never_dropped():
    frame = sample().select([3, 60, 120]).to_frame()
    frame.loc[:"1970", 3] = np.nan
    with pytest.raises(atsm.DataError, match="Shorten the sample"):
        atsm.fit("A1(3)", frame)
