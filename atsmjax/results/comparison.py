"""Information criteria and tests between fits to the same yields."""

from dataclasses import dataclass
from itertools import combinations

import jax
import numpy as np
import pandas as pd

from atsmjax.models.constraints import Chart
from atsmjax.numerics.compiling import compiled
from atsmjax.results.fit import Fit
from atsmjax.results.summary import span
from atsmjax.results.text import Summarised, Summary, formatted

_LR, _VUONG = "likelihood ratio", "Vuong"
_SIZE = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Summarised):
    """Fits side by side.

    Attributes:
        criteria: `loglik`, `n_params`, `aic`, `bic` and `converged`, by fit.
        tests: one row a pair, with the `first` and `second` fit, the `test`, its `statistic`,
            `df` and `p_value`, and the fit that it `favours` at the 5% level, if either.
    """

    criteria: pd.DataFrame
    tests: pd.DataFrame
    _facts: dict[str, str]
    _remarks: tuple[str, ...]

    def summary(self) -> Summary:
        tests = formatted(self.tests, statistic=".2f", df=".0f", p_value=".4f")
        tables = {
            "Criteria: lower AIC and BIC are better": formatted(
                self.criteria, loglik=".3f", aic=".2f", bic=".2f"
            ),
            "Tests": tests.set_index("first"),
        }
        return Summary("Comparison of fits", self._facts, tables, self._remarks)


def _terms(fit: Fit, params: object) -> np.ndarray:
    return np.asarray(compiled(type(fit.model).loglik_terms)(fit.model, params, fit._y))


def _is_nested(small: Fit, large: Fit) -> bool:
    """Whether `large` frees all that `small` does, and has its estimates among its own values."""
    params = small.params
    shapes = [
        (type(p), [np.shape(v) for v in p.to_dict().values()]) for p in (params, large.params)
    ]
    if shapes[0] != shapes[1]:
        return False
    inner, outer = (Chart.of(params, f.model.constraints(params), f._fixed) for f in (small, large))
    held = np.array(large._fixed, int)
    reached = jax.device_get(large.model.complete(outer.decode(outer.encode(params))))
    return bool(
        (outer.sign != 0)[inner.sign != 0].all()
        and np.array_equal(params.flat()[held], large.params.flat()[held])
        and np.allclose(reached.flat(), params.flat(), rtol=1e-8, atol=1e-14)
        and abs(_terms(large, params).sum() - small.loglik) < 1e-3
    )


def _test(fits: dict[str, Fit], first: str, second: str, nested: bool) -> tuple:
    from atsmjax.analysis import hypotheses

    small, large = sorted((first, second), key=lambda name: fits[name].n_params)
    df = fits[large].n_params - fits[small].n_params
    if df and (nested or _is_nested(fits[small], fits[large])):
        statistic, p = hypotheses.likelihood_ratio(fits[large].loglik - fits[small].loglik, df)
        return first, second, _LR, statistic, df, p, large if p < _SIZE else ""
    a, b = fits[first], fits[second]
    gaps = _terms(a, a.params) - _terms(b, b.params)
    statistic, p = hypotheses.vuong(gaps, a.n_params - b.n_params)
    better = first if statistic > 0 else second
    return first, second, _VUONG, statistic, np.nan, p, better if p < _SIZE else ""


def build(fits: dict[str, Fit], nested: bool) -> Comparison:
    columns = ["loglik", "n_params", "aic", "bic", "converged"]
    criteria = pd.DataFrame(
        [[getattr(fit, column) for column in columns] for fit in fits.values()],
        pd.Index(list(fits), name="fit"),
        columns,
    )
    tests = pd.DataFrame(
        [_test(fits, *pair, nested) for pair in combinations(fits, 2)],
        columns=["first", "second", "test", "statistic", "df", "p_value", "favours"],
    )
    ratios = tests.loc[tests["test"] == _LR, "statistic"]
    remarks = {
        "Some fits are not verified maxima, so their criteria and tests are unreliable.": (
            not criteria["converged"].all()
        ),
        "A likelihood ratio's p-value is approximate if the smaller model lies on a bound of the "
        "larger, or leaves some of its parameters unidentified.": len(ratios) > 0,
        "A negative likelihood ratio means that the larger fit missed its maximum, or does not "
        "nest the smaller. Refit it with more effort.": (ratios < -1e-2).any(),
        "Vuong's statistic is positive where the first fit is better, after the BIC penalty. It "
        "assumes that neither model nests the other.": len(ratios) < len(tests),
    }
    facts = {"Sample": span(next(iter(fits.values()))._sample)}
    return Comparison(criteria, tests, facts, tuple(text for text, due in remarks.items() if due))
