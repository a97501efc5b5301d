"""MF12: a VAR with many lags in the macro factors, and three latent factors independent of them.

Every factor has mean zero under P. The short rate and the prices of risk load on current values
only, and the prices of macro and latent risk each on their own factors.

The default estimator has Hamilton and Wu's two steps: least squares for the macro VAR and the short
rate, and then minimum chi-square for the rest. The other methods estimate everything jointly.
"""

from itertools import permutations
from typing import ClassVar, Self, cast

import jax
import numpy as np
from numpy.random import Generator

from atsmjax.data.maturities import Maturities
from atsmjax.models.contract import Constraint, Objective, Observations, free
from atsmjax.models.contract.capabilities import FirstStep
from atsmjax.models.families.macro_finance import first_step, wall
from atsmjax.models.families.macro_finance.first_step import LATENT
from atsmjax.models.families.macro_finance.model import Errors, MacroFinance
from atsmjax.models.families.macro_finance.risk_screen import RiskScreen
from atsmjax.models.parts.forms.rotations import GaussianParams
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.scales import speed
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.small_linalg import with_block

_TOUCHING = 0.01  # a penalty that shows in the estimates
_AT_THE_WALL = (
    "The prices of macro risk are at the limit that keeps forward rates from zigzagging or "
    "exploding after a macro shock. `smooth=False` lifts it."
)
_STARTS = 8  # in a round of a joint search
_LEADING, _FOLLOWING = 2, 6  # minima of the screen that get starts: in every order, and in one
_SPEEDS = (0.1, 0.7, 2.5)  # a year, at which the latent factors typically revert
# The zeros give each latent factor a role, so each way to share out the speeds has its own mode.
_ORDERS = tuple(permutations(range(LATENT)))
_SECOND = "second step"  # as a method: the second step's objective, at any values of the first's
# The most that a macro factor's drift may differ between P and Q, for each unit of either factor.
# With no limit a joint fit often improves for ever, bending the macro VAR to fit pricing errors.
_DEAREST = 2.0
# Ang and Piazzesi's final pattern, as Hamilton and Wu (2012, section 4.4) state it.
_FREE_PHI = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 1]])
_FREE_LAMBDA1 = np.array([[1, 0, 0], [1, 0, 1], [1, 0, 1]])


class MF12(MacroFinance):
    """Ang and Piazzesi's (2003) macro model.

    Its default method, "two-step", takes the macro VAR and the short rate from least squares, and
    the rest from minimum chi-square. "mcse", "ml" and "kalman" estimate everything jointly.

    Args:
        lags: the order of the macro VAR.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the maturities that are priced without error, one for each factor, or "pc" for as
            many principal components.
        errors: the remaining pricing errors have a "full", "diagonal" or "scalar" covariance. The
            last is one variance for all.
        identified: impose the zeros of the paper's final specification. Without them the data
            cannot determine every parameter.
        smooth: for the method "two-step", keep forward rates from zigzagging or exploding after
            a macro shock. Hamilton and Wu have no such limit.
    """

    name: ClassVar = "mf12"
    autonomous: ClassVar = True
    expensive: ClassVar = True

    smooth: bool = True

    def __init__(
        self,
        *,
        lags: int = 12,
        maturities: Maturities | None = None,
        exact: Maturities = "pc",
        errors: Errors = "diagonal",
        identified: bool = True,
        smooth: bool = True,
    ) -> None:
        super().__init__(Exact.of(LATENT, maturities, exact, errors), lags, identified)
        self.method = "two-step"  # the blank method is "mcse", as it is in saved files
        self.smooth = bool(smooth)

    @property
    def estimators(self) -> tuple[str, ...]:
        return super().estimators + ("two-step",) * (not self.filtered)

    @property
    def _in_steps(self) -> bool:
        return self.method in ("two-step", _SECOND)

    @property
    def _walled(self) -> bool:
        return self._in_steps and self.smooth

    def settings(self) -> dict[str, str]:
        lifted = self._in_steps and not self.smooth
        return super().settings() | ({"Prices of macro risk": "unlimited"} if lifted else {})

    @property
    def by_chi_square(self) -> bool:
        return self._in_steps or super().by_chi_square

    def unsupported_reasons(self) -> dict[type, str]:
        jointly = "It is estimated jointly." * (self.method != "two-step")
        return super().unsupported_reasons() | {FirstStep: jointly}

    @property
    def shiftable(self) -> tuple[str, ...]:
        """The macro factors' Q dynamics often lie at the `wall`, and a shift would cross it."""
        if not self._walled:
            return tuple(self.template().to_dict())
        own = range(LATENT)
        blocks = (f"{name}[{i},{j}]" for name in ("phi_g", "lambda1") for i in own for j in own)
        return ("delta0", "delta_g", "lambda0", "sigma0_g", "sigma_eta", *blocks)

    def first_step(self) -> np.ndarray:
        return first_step.places(self.template(), self.n_macro)

    def first_step_errors(self, params: GaussianParams, y: Observations) -> dict[str, np.ndarray]:
        loadings = compiled(type(self).loadings, "maturities")(self, params, self.maturities)
        slopes = np.asarray(loadings.slope)[0, :LATENT] / self.periods_per_year
        return first_step.error_factors(params, y, self.n_macro, slopes)

    def second_step(self) -> Self:
        return self.replace(method=_SECOND)

    def objective(
        self, params: GaussianParams, y: Observations, concentrate: bool, relax: bool
    ) -> Objective:
        if self.method == "two-step":
            params = first_step.imposed(params, y, self.n_macro, self.periods_per_year)
        objective = super().objective(params, y, concentrate, relax)
        if not self._walled:
            return objective
        added = wall.penalty(objective.params, self.periods_per_year)
        return objective._replace(penalty=objective.penalty + added)

    def own_template(self) -> GaussianParams:
        shift = np.eye(len(self.state_names), k=-self.n_macro)
        shift[:, :LATENT] = 0
        return super().own_template().replace(phi_g=shift)

    def constraints(self, params: GaussianParams) -> dict[str, Constraint]:
        size, shock, tau = (
            len(self.state_names),
            self.measurement.shock_size,
            speed(self.periods_per_year),
        )
        f, m = slice(LATENT), slice(LATENT, LATENT + self.n_macro)
        phi, lambda1, sigma = np.zeros((3, size, size))
        phi[f, f] = _FREE_PHI if self.identified else np.tri(LATENT)
        lambda1[f, f] = _FREE_LAMBDA1 if self.identified else 1
        phi[m, LATENT:], lambda1[m, m], sigma[m, m] = 1, 1, np.tri(self.n_macro)
        current, reach = np.arange(size) < m.stop, np.full((size, size), np.inf)
        reach[m, m] = np.inf if self._in_steps else _DEAREST
        return self.measurement.constraints() | {
            "delta0": free(True, 10 * shock),
            "delta_g": free(current, shock),
            "phi_g": free(phi, tau),
            "sigma0_g": free(sigma),
            "lambda0": free(np.arange(size) == 0 if self.identified else current, 0.1),
            "lambda1": free(lambda1, tau, lower=-reach, upper=reach),
        }

    def complete(self, params: GaussianParams) -> GaussianParams:
        return params.replace(mu_g_q=-params.lambda0, phi_g_q=params.phi_g - params.lambda1)

    def normalise(self, params: GaussianParams) -> GaussianParams:
        signs = np.where(
            (params.delta_g < 0) & (np.arange(len(self.state_names)) < LATENT), -1.0, 1.0
        )
        both = signs * signs[:, None]
        flipped = params.replace(
            delta_g=params.delta_g * signs,
            phi_g=params.phi_g * both + 0.0,
            lambda0=params.lambda0 * signs + 0.0,
            lambda1=params.lambda1 * both + 0.0,
        )
        return self.complete(flipped)

    def notes(self, params: GaussianParams, y: Observations) -> list[str]:
        held = self._walled and compiled(wall.penalty, "per_year")(params, self.periods_per_year)
        return super().notes(params, y) + [_AT_THE_WALL] * bool(held > _TOUCHING)

    def own_starts(self, y: Observations, rng: Generator) -> list[GaussianParams]:
        return self._screened_starts(y, rng) if self._in_steps else self._joint_starts(y, rng)

    def own_moves(
        self, params: GaussianParams, y: Observations, rng: Generator
    ) -> list[GaussianParams]:
        """The same prices of macro risk, with the latent factors in every order."""
        return [self._with_latent(params, y, order, rng) for order in _ORDERS * self._in_steps]

    def _with_latent(
        self, params: GaussianParams, y: Observations, order: tuple[int, ...], rng: Generator
    ) -> GaussianParams:
        """With random latent factors that have no price of risk."""
        f, per_year = slice(LATENT), self.periods_per_year
        p = {name: np.array(value) for name, value in params.to_dict().items()}
        speeds = np.sort(_SPEEDS * rng.lognormal(0, 0.5, LATENT))[list(order)]
        p["phi_g"][f, f], p["lambda1"][f, f] = np.diag(np.exp(-speeds / per_year)), 0
        p["delta_g"][f] = np.diff(y.yields[:, 0]).std() / per_year * rng.uniform(0.3, 1, LATENT)
        return self.complete(params.replace(**p | {"lambda0": 0.0}))

    def _screened_starts(self, y: Observations, rng: Generator) -> list[GaussianParams]:
        """At the best prices of macro risk that a screen finds, and at none."""
        regress = compiled(first_step.imposed, "count", "per_year")
        base = jax.device_get(regress(self.template(), y, self.n_macro, self.periods_per_year))
        screen = RiskScreen.of(cast(Exact, self.measurement), y, base, self._walled)
        m = slice(LATENT, LATENT + self.n_macro)
        minima = [
            base.replace(lambda1=with_block(base.lambda1, (m, m), prices))
            for prices in screen.minima(rng)[: _LEADING + _FOLLOWING]
        ]
        pairs = [(params, order) for params in minima[:_LEADING] for order in _ORDERS]
        pairs += [(params, _ORDERS[0]) for params in (*minima[_LEADING:], base)]
        return [self._with_latent(params, y, order, rng) for params, order in pairs]

    def _joint_starts(self, y: Observations, rng: Generator) -> list[GaussianParams]:
        """Least squares for the macro VAR and the short rate, and random latent factors."""
        count, per_year, macro, short = (
            self.n_macro,
            self.periods_per_year,
            y.block(Series.name),
            y.yields[:, 0],
        )
        f, m = slice(LATENT), slice(LATENT, LATENT + count)
        coef = np.linalg.lstsq(macro[:-1], macro[1:, :count])[0]
        shocks = macro[1:, :count] - macro[:-1] @ coef
        known = np.column_stack([np.ones(len(y)), macro[:, :count]])
        rule = np.linalg.lstsq(known, short / per_year)[0]
        size, starts = np.diff(short).std() / per_year, []
        for _ in range(_STARTS):
            p = self.template().replace(delta0=rule[0]).to_dict()
            speeds = np.exp(np.log(_SPEEDS) + 0.5 * rng.standard_normal(LATENT))
            p["phi_g"][f, f], p["phi_g"][m, LATENT:] = np.diag(np.exp(-speeds / per_year)), coef.T
            p["delta_g"] = np.r_[size * rng.uniform(0.3, 1, LATENT), rule[1:], macro[0, count:] * 0]
            p["sigma0_g"][m, m] = np.linalg.cholesky(np.atleast_2d(np.cov(shocks.T)))
            p["lambda1"][m, m] = 0.5 * np.abs(rng.standard_normal()) * np.eye(count)
            p["lambda1"][m, m] += 0.1 * rng.standard_normal((count, count))
            starts.append(self.complete(self.template().replace(**p)))
        return starts
