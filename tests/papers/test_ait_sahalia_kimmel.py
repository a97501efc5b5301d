"""Aït-Sahalia and Kimmel (2010), tables 3 to 6, on the first tenth of the study's samples.

`python -m benchmarks.diffusion_study` runs them all, and holds the published values.
"""

import pytest

from benchmarks import diffusion_study as paper

SAMPLES = 100
AGREEING = {  # within three Monte Carlo errors, on 1,000 samples
    0: {
        "bias": "sigma1 sigma2 sigma3",
        "sd": "d0 sigma1 sigma2 sigma3",
        "expansion": "d0",
    },
    1: {
        "bias": "b11 b22 b32 b33 d1 d2 d3 lambda1 sigma1 sigma2 sigma3",
        "sd": "b11 b32 b33 d0 d1 d2 d3 lambda1 lambda2 lambda3 sigma1 sigma2 sigma3",
        "euler": "a1 b11 b22 b32 b33 d1 d2 lambda1",
        "qml": "a1 b11 d1 d3 lambda1",
    },
    2: {
        "bias": "d2 d3 sigma1 sigma2 sigma3",
        "sd": "sigma1 sigma2 sigma3",
        "expansion": "a1 a2 b22 d0 d2 sigma2",
        "euler": "a1 a2 b22 b33 d0 d1 d2 d3 lambda2 sigma2 sigma3",
        "qml": "a1 a2 b22 d0 d2 d3 lambda2 sigma2 sigma3",
    },
    3: {
        "bias": "b22 d2 sigma1 sigma2 sigma3",
        "sd": "d3 sigma1 sigma2 sigma3",
        "expansion": "b22 d0",
        "euler": "a3 b33 lambda2 sigma3",
        "qml": "a3 b33 lambda2 lambda3 sigma2 sigma3",
    },
}
# Of those, the gaps that a few samples in a thousand dominate, so that a tenth cannot show them.
RARE = {
    2: {"expansion": ["d2", "sigma2"], "euler": ["d0"], "qml": ["d0"]},
    3: {"qml": ["a3"]},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "m", [pytest.param(m, marks=pytest.mark.xdist_group(f"their study {m}")) for m in AGREEING]
)
def test_the_published_values_that_agree_and_the_papers_conclusion(m):
    study = paper.run(m, SAMPLES, ["exact", "expansion", "euler", *["qml"] * bool(m)])
    missed = paper.errors(study, m)
    lost, theirs = 1 - len(missed.loc["exact"]) / SAMPLES, 1 - paper.KEPT[m] / 1000
    assert abs(lost - theirs) <= 4 * (max(lost, theirs) / SAMPLES) ** 0.5
    distances = paper.distances(missed, m)
    for column, names in AGREEING[m].items():
        common = distances.loc[names.split(), column].drop(RARE.get(m, {}).get(column, []))
        assert common.max(skipna=False) < 4, column
    scores = paper.scores(missed)
    assert scores["expansion"].max() < 4.52  # their largest, in percent
    assert scores[["euler", "qml"][: 1 + bool(m)]].gt(scores["expansion"], axis=0).all(axis=None)
