"""Every model with every kind of observation: it is taken and used, or refused with a reason.

`python -m tests.verbs.test_observations` writes the manual's table of them.
"""

import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import atsmjax as atsm
from atsmjax.data.panel import take
from atsmjax.estimation.regions import Setting
from atsmjax.models.contract import plan
from atsmjax.models.contract.pairings import OBSERVATIONS
from atsmjax.models.names import FAMILIES
from atsmjax.numerics.compiling import with_kernels
from atsmjax.numerics.kernels import Kernels
from tests.models.contract import test_kernels
from tests.models.parts.test_likelihoods import some
from tests.pairings import given, posed, world
from tests.support import primitives, stored
from tests.verbs.test_capabilities import label

PAGE = Path(__file__).parents[2] / "docs" / "capabilities.md"
CASES = [name for family in FAMILIES for name in family.examples]
HEADINGS = ("surveys", "errors in all yields", "macro factors", "the same with gaps", "your blocks")
HEADINGS += ("options",)


def cell(case, kind):
    """Whether the model takes it, and how; or else the reason."""
    if kind == "noise" and stored(case).model.filtered:
        return True, "always"
    try:
        model, _, method, *_ = posed(case, kind)
    except atsm.InputError as error:
        words = OBSERVATIONS[kind].replace(" with gaps", "(?: with gaps)?")
        refusal = re.search(rf"{re.escape(case)} cannot take {words}\. (.*)", str(error))
        assert refusal, error
        return False, refusal[1]
    how = (
        "quasi" if model.quasi else "filter" * (model.filtered and not stored(case).model.filtered)
    )
    assert (method == "kalman") == bool(how)
    return True, how or "yes"


def table():
    rows, reasons = {}, {}
    for case in CASES:
        cells = [cell(case, kind) for kind in OBSERVATIONS]
        words = [
            t if taken else f"no ({reasons.setdefault(t, len(reasons) + 1)})" for taken, t in cells
        ]
        name = "AN(N)" if case == "A3(3)" else label(case)
        assert rows.setdefault(name, words) == words
    lines = [
        ["model", *HEADINGS],
        ["---"] * (1 + len(HEADINGS)),
        *([f"`{name}`", *row] for name, row in rows.items()),
    ]
    notes = "".join(f"{number}. {reason}\n" for reason, number in reasons.items())
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{notes}"


def test_the_manual_has_this_table():
    assert table() in PAGE.read_text(encoding="utf-8")


def test_a_refusal_names_the_two_things_that_conflict():
    name, panel, options = given("regimes", "surveys")
    with pytest.raises(atsm.UnsupportedError, match=r"cannot take surveys.*'state-dependent'"):
        atsm.fit(name, panel, transitions="state-dependent", **options)
    name, panel, options = given("dns", "macro")
    with pytest.raises(atsm.UnsupportedError, match="prices, output together with the method 'em'"):
        atsm.fit(name, panel, method="em", **options)
    name, panel, options = given("jsz", "gaps")
    with pytest.raises(atsm.DataError, match=r"no value for.*method='kalman'"):
        atsm.fit(name, panel, method="ml", **options)
    with pytest.raises(atsm.ModelError, match="12 lags of 2 macro factors together with an error"):
        atsm.fit(name, panel, lags=12, **options)


def test_a_quasi_likelihood_says_so():
    fit = atsm.evaluate(*world("A1(3)", "noise"))
    assert fit.model.settings()["Likelihood"].startswith("quasi")
    assert any("quasi-likelihood" in note for note in fit.model.notes(fit.params, fit._core.y))


EVERYTHING = some(
    *(
        f"{case} + macro surveys belief blocks"
        for case in ("jsz", "A1(3)", "U1(4)", "regimes", "mf1")
    ),
    *(
        f"{case} + gaps surveys belief blocks"
        for case in ("A1(3)", "afns", "shadow", "inflation", "stars")
    ),
    *(f"{case} + surveys blocks" for case in ("DS1(2)", "CGJ1(4)USV", "stars-zlb")),
    "A1(3) + macro spanned hidden feedback surveys",
    "A1(3) + noise volatility",
    "CGJ1(3) + noise surveys blocks",
    "jsz + exact var1 surveys",
    *(f"{case} + options" for case in ("A1(3)", "U1(4)", "U2(6)", "DS1(2)", "CGJ1(4)USV")),
    "A1(3) + noise options",
    "jsz + macro surveys options",
)


def in_own_group(pair):
    group = pytest.mark.xdist_group("observations " + " + ".join(pair.values))
    return pytest.param(*pair.values, marks=[*pair.marks, group])


@pytest.mark.filterwarnings("ignore::atsmjax.ReliabilityWarning")  # nothing here is estimated
@pytest.mark.parametrize(("case", "words"), [in_own_group(pair) for pair in EVERYTHING])
def test_a_fit_with_them_has_its_tables_and_is_saved_and_updated(case, words, tmp_path):
    model, params, panel = world(case, words)
    data = {
        k: v
        for k, v in given(case, words)[2].items()
        if k in ("macro", "surveys", "blocks", "real", "cpi", "volatilities")
    }
    whole, fit = (atsm.evaluate(model, params, take(panel, slice(-70, end))) for end in (None, -4))
    form = plan(model).search_form()
    assert atsm.loglik(form, form.normalise(params), whole.panel) == pytest.approx(
        whole.loglik, abs=1e-4
    )
    tables = fit.term_premium(), fit.volatility(smoothed=True), fit.forecast(3, draws=50).upper
    assert all(np.isfinite(one).all(axis=None) for one in (*tables, fit.impulse_responses(3)))

    drawn = atsm.simulate(model, params, 80, first=fit.factors().iloc[-1])
    assert np.isfinite(atsm.loglik(model, params, drawn))

    fit.save(tmp_path / "fit.atsm")
    saved, later = atsm.load(tmp_path / "fit.atsm"), panel.to_frame()[-4:]
    updated = saved.update(later, **data)
    np.testing.assert_allclose(updated.term_premium(), whole.term_premium()[-4:], atol=2e-3)
    if case == "inflation":  # its real yields are monthly
        return
    days = pd.bdate_range(fit.panel.dates[-1] + pd.Timedelta(1, "D"), periods=8)
    daily = saved.update(pd.DataFrame([panel.to_frame().iloc[-5]] * 8, days), **data).term_premium()
    assert (daily - fit.term_premium().iloc[-1]).abs().max(axis=None) < 0.5


@pytest.mark.parametrize(
    ("case", "words"),
    some(
        *(f"{case} + surveys" for case in ("U1(4)", "DS1(2)", "regimes")),
        *("jsz + macro surveys", "A1(3) + noise", "A1(3) + hidden", "A1(3) + macro spanned"),
        *("shadow + macro", "dns + gaps", "jsz + blocks"),
        quick=("A1(3) + surveys",),
    ),
)
def test_an_accelerator_keeps_the_models_count_of_steps_and_gets_the_same_gradient(case, words):
    model, params, panel = world(case, words)
    climber = Setting(model, y := jax.device_get(model.observe(panel)), True, {}).climber
    params = params if climber.model is model else plan(climber.model).normalise(params)
    chart = climber.chart(params)
    arguments = (climber.model, y, chart), chart.encode(params) + 1e-3
    gradient = jax.value_and_grad(test_kernels.value, 1)
    counts = primitives(jax.make_jaxpr(program := with_kernels(gradient, Kernels(1)))(*arguments))
    assert counts["steps"] <= test_kernels.STEPS.get(case, 40)
    assert (
        test_kernels.SOLVERS.isdisjoint(counts)
        or case in test_kernels.LARGE_SYSTEMS
        or "spanned" in words
    )
    if words in ("noise", "hidden"):  # these have recursions of their own
        ours, theirs = (jax.jit(one)(*arguments)[1] for one in (program, gradient))
        assert np.abs(ours - theirs).max() < 1e-6 * np.abs(theirs).max()


if __name__ == "__main__":
    text = re.sub(
        r"(?ms)^\| model \| surveys \|.*?\n\n1\..*?\n\n", table() + "\n", PAGE.read_text("utf-8")
    )
    PAGE.write_text(text, "utf-8")
