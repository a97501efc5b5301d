"""Which tools each model has, by each of its methods. `test_pairs.py` holds the models to this.

`python -m tests.verbs.test_capabilities` writes the manual's table of them.
"""

import re
from pathlib import Path

import pytest

from atsmjax.models.contract.capabilities import MODELS_WITH
from atsmjax.models.names import FAMILIES, from_name
from tests.support import cases, inputs_of

PAGE = Path(__file__).parents[2] / "docs" / "capabilities.md"
LABELS = {
    r"A0.*": "A0(N)",
    r"A\d.*": "AH(N)",
    r"U\d.*": "UH(N)",
    r"DS0.*": "DS0(N)",
    r"DS.*": "DSM(N)",
    r"CGJ.*USV": "CGJ1(N)USV",
    r"CGJ.*": "CGJ1(N)",
}
# What a model loses with a method, or with unspanned macro factors.
LOST = {
    "Monte Carlo study": ("em", "ecme", "regression"),
    "overidentification test": ("kalman", "macro"),
    "autoregressive form": ("macro",),
}
OWN_CASES = {("jsz", "kalman"): "jsz by Kalman", ("acm", "ssc"): "acm by ssc"}


def label(case):
    name = case.split()[0]
    return next((found for key, found in LABELS.items() if re.fullmatch(key, name)), name)


def has(capability, case, method):
    if capability == "real curve":
        return "real" in inputs_of(case)[2]
    lost = {method, case.split()[-1]} & set(LOST.get(capability, ()))
    return capability is None or (label(case) in MODELS_WITH[capability] and not lost)


def pairs():
    for one in cases(quick=(), leave_out=OWN_CASES.values()):
        (case,) = one.values
        methods = from_name(case.split()[0]).methods[: 1 if " with " in case else None]
        for method in methods:
            group = pytest.mark.xdist_group(OWN_CASES.get((case, method), case))
            yield pytest.param(case, method, marks=[group, *one.marks[1:]])


CALLS = {
    "real curve": "[`atsm.fit(..., real=, cpi=)`](inflation.md)",
    "bias correction": "[`fit.bias_corrected()`](gaussian.md#small-sample-bias)",
    "average over restrictions": "[`atsm.average_restrictions(fit)`](risk-prices.md)",
    "posterior": "[`atsm.sample(fit)`](simulation.md#the-posterior)",
    "optimisation problem": "[`atsm.problem(fit)`](jax.md)",
    "Monte Carlo study": "[`atsm.monte_carlo`](simulation.md#studies)",
    "particle likelihood": '[`atsm.sample(fit, sampler="pmmh")`](simulation.md#the-posterior)',
    "other forms": "[`fit.in_form(form)`](gaussian.md#forms)",
    "overidentification test": "[`fit.overidentification()`](gaussian.md#methods)",
    "autoregressive form": "[`fit.autoregression()`](analysis.md#the-model-in-yields-alone)",
    "prices of risk": "[`fit.prices_of_risk()`](analysis.md#by-date)",
    "risk-neutral yields": '[`fit.term_premium(definition="risk-neutral")`](gaussian.md#acm)',
    "paths of the state": "`fit.factor_paths()`",
    "indicators": "[`fit.indicators()`](analysis.md#by-date)",
    "lower bound": "[`fit.lift_off()`](shadow.md#lift-off)",
    "pricing measure": "[`fit.price()`](options.md), and [`fit.scenarios()`](scenarios.md) under Q",
    "volatility risk premium": "[`fit.volatility_premium()`](options.md)",
}


def listed(names, word="and"):
    *others, final = (f"`{name}`" for name in names)
    return f"{', '.join(others)} {word} {final}" if others else final


def table():
    """What `test_pairs.py` holds each model to: a row for each tool, and then the exceptions."""
    names = list(dict.fromkeys(label(name) for family in FAMILIES for name in family.examples))
    lines, notes = ["| tool | call | models that have it |", "|---|---|---|"], []
    for capability in MODELS_WITH:
        having = {label(pair.values[0]) for pair in pairs() if has(capability, *pair.values)}
        lacking, losses = [name for name in names if name not in having], {}
        for case, method in (pair.values for pair in pairs()):
            if label(case) in having and not has(capability, case, method):
                how = "with macro factors" if "macro" in case else f"by the method `{method}`"
                how = "without `real` and `cpi`" if capability == "real curve" else how
                losses.setdefault(how, {})[label(case)] = None
        which = listed(name for name in names if name in having)
        if len(lacking) < len(having) / 2:
            which = f"all but {listed(lacking)}" if lacking else "all"
        if losses:
            fits = (f"a fit of {listed(models, 'or')} {how}" for how, models in losses.items())
            notes.append(f"{len(notes) + 1}. It is refused for {', and for '.join(fits)}.")
            which += f" (note {len(notes)})"
        lines.append(f"| {capability} | {CALLS[capability]} | {which} |")
    return "\n".join([*lines, "", *notes])


def test_the_manual_has_this_table():
    assert table() in PAGE.read_text(encoding="utf-8")


if __name__ == "__main__":
    old = r"(?ms)^\| tool \| call \|.*?\n\n1\..*?\n\n"
    text = re.sub(old, table() + "\n\n", PAGE.read_text("utf-8"))
    PAGE.write_text(text, "utf-8")
