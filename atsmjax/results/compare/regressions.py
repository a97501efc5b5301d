"""The results of the spanning and trend regressions."""

from dataclasses import dataclass

import pandas as pd

from atsmjax.results.render.text import Summarised, Summary, formatted

_FORMATS = {
    **dict.fromkeys(["estimate", "stderr"], ".4g"),
    **dict.fromkeys(["p_value", "normal_p_value"], ".4f"),
    "t": ".2f",
}


@dataclass(frozen=True, repr=False, eq=False)
class SpanningTest(Summarised):
    """Whether other series predict bond returns beyond what the yield curve does.

    Attributes:
        coefficients: by regressor, the `estimate`, its Newey–West `stderr` and `t`, and for each
            predictor the bootstrap `p_value`, beside the usual `normal_p_value`.
        statistic: Wald's, for all the predictors together.
        p_value: its bootstrap p-value. A small one rejects the spanning hypothesis.
        r_squared: with the `components` alone, with `all` regressors, the `gain`, and the
            `null_gain` that 95% of the bootstrap's samples stay below.
    """

    coefficients: pd.DataFrame
    statistic: float
    p_value: float
    r_squared: pd.Series
    _facts: dict[str, str]

    def summary(self) -> Summary:
        shares = self.r_squared
        facts = self._facts | {
            "Wald statistic": f"{self.statistic:.2f}, bootstrap p-value {self.p_value:.4f}",
            "R squared": f"{shares['components']:.3f} without the predictors, {shares['all']:.3f} "
            "with them",
            "Gain by chance": f"below {shares['null_gain']:.3f} in 95% of samples under spanning",
        }
        remark = (
            "Use the bootstrap p-values. With persistent regressors and overlapping returns, the "
            "normal ones reject far too often."
        )
        tables = {"Coefficients": formatted(self.coefficients, **_FORMATS)}
        return Summary("Test of the spanning hypothesis", facts, tables, (remark,))


@dataclass(frozen=True, repr=False, eq=False)
class TrendRegression(Summarised):
    """Whether a yield's long swings are those of some trends.

    Attributes:
        coefficients: by trend, the `estimate` and its Newey–West `stderr`.
        residuals: by date, the yield less the trends' part and its mean, in percentage points.
        statistic: the augmented Dickey–Fuller statistic of the residuals.
        p_value: by simulation. A small one says that they are stationary, so that the trends
            account for the yield's own.
        half_life: of the residuals, in years.
    """

    coefficients: pd.DataFrame
    residuals: pd.Series
    statistic: float
    p_value: float
    half_life: float
    _facts: dict[str, str]

    def summary(self) -> Summary:
        facts = self._facts | {
            "Residuals": f"standard deviation {self.residuals.std():.2f}, half-life "
            f"{self.half_life:.2f} years",
            "Dickey-Fuller": f"{self.statistic:.2f}, p-value {self.p_value:.4f}",
        }
        remarks = (
            "A unit root in the residuals is not rejected at 5%, so the regression may be "
            "spurious, and its standard errors mean little.",
        ) * (self.p_value > 0.05)
        tables = {"Coefficients": formatted(self.coefficients, **_FORMATS)}
        return Summary("Regression on trends", facts, tables, remarks)
