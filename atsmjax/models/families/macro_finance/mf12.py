"""MF12: a VAR with many lags in the macro factors, and three latent factors independent of them.

Every factor has mean zero under P. The short rate and the prices of risk load on current values
only, and the prices of macro and latent risk each on their own factors.
"""

from typing import ClassVar

import numpy as np
from numpy.random import Generator

from atsmjax.data.maturities import Maturities
from atsmjax.models.contract import Constraint, Observations, free
from atsmjax.models.families.macro_finance.model import Errors, MacroFinance
from atsmjax.models.parts.forms.rotations import GaussianParams
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.scales import speed

_LATENT, _STARTS = 3, 8
# The most that a macro factor's drift may differ between P and Q, for each unit of either factor.
# With no limit the likelihood often rises for ever, bending the macro VAR to fit pricing errors.
_DEAREST = 2.0
# Ang and Piazzesi's final pattern, as Hamilton and Wu (2012, section 4.4) state it.
_FREE_PHI = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 1]])
_FREE_LAMBDA1 = np.array([[1, 0, 0], [1, 0, 1], [1, 0, 1]])


class MF12(MacroFinance):
    """Ang and Piazzesi's (2003) macro model.

    Args:
        lags: the order of the macro VAR.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the maturities that are priced without error, one for each factor, or "pc" for as
            many principal components.
        errors: the remaining pricing errors have a "full", "diagonal" or "scalar" covariance. The
            last is one variance for all.
        identified: impose the zeros of the paper's final specification. Without them the data
            cannot determine every parameter.
    """

    name: ClassVar = "mf12"
    autonomous: ClassVar = True
    expensive: ClassVar = True

    def __init__(
        self,
        *,
        lags: int = 12,
        maturities: Maturities | None = None,
        exact: Maturities = "pc",
        errors: Errors = "diagonal",
        identified: bool = True,
    ) -> None:
        super().__init__(Exact.of(_LATENT, maturities, exact, errors), lags, identified)

    def own_template(self) -> GaussianParams:
        shift = np.eye(len(self.state_names), k=-self.n_macro)
        shift[:, :_LATENT] = 0
        return super().own_template().replace(phi_g=shift)

    def constraints(self, params: GaussianParams) -> dict[str, Constraint]:
        size, shock, tau = (
            len(self.state_names),
            self.measurement.shock_size,
            speed(self.periods_per_year),
        )
        f, m = slice(_LATENT), slice(_LATENT, _LATENT + self.n_macro)
        phi, lambda1, sigma = np.zeros((3, size, size))
        phi[f, f] = _FREE_PHI if self.identified else np.tri(_LATENT)
        lambda1[f, f] = _FREE_LAMBDA1 if self.identified else 1
        phi[m, _LATENT:], lambda1[m, m], sigma[m, m] = 1, 1, np.tri(self.n_macro)
        current, reach = np.arange(size) < m.stop, np.full((size, size), np.inf)
        reach[m, m] = _DEAREST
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
            (params.delta_g < 0) & (np.arange(len(self.state_names)) < _LATENT), -1.0, 1.0
        )
        both = signs * signs[:, None]
        flipped = params.replace(
            delta_g=params.delta_g * signs,
            phi_g=params.phi_g * both + 0.0,
            lambda0=params.lambda0 * signs + 0.0,
            lambda1=params.lambda1 * both + 0.0,
        )
        return self.complete(flipped)

    def own_starts(self, y: Observations, rng: Generator) -> list[GaussianParams]:
        """Least squares for the macro VAR and the short rate, and random latent factors."""
        count, per_year, macro, short = (
            self.n_macro,
            self.periods_per_year,
            y.block(Series.name),
            y.yields[:, 0],
        )
        f, m = slice(_LATENT), slice(_LATENT, _LATENT + count)
        coef = np.linalg.lstsq(macro[:-1], macro[1:, :count])[0]
        shocks = macro[1:, :count] - macro[:-1] @ coef
        known = np.column_stack([np.ones(len(y)), macro[:, :count]])
        rule = np.linalg.lstsq(known, short / per_year)[0]
        size, starts = np.diff(short).std() / per_year, []
        for _ in range(_STARTS):
            p = self.template().replace(delta0=rule[0]).to_dict()
            speeds = np.exp(np.log([0.1, 0.7, 2.5]) + 0.5 * rng.standard_normal(_LATENT))
            p["phi_g"][f, f], p["phi_g"][m, _LATENT:] = np.diag(np.exp(-speeds / per_year)), coef.T
            p["delta_g"] = np.r_[
                size * rng.uniform(0.3, 1, _LATENT), rule[1:], macro[0, count:] * 0
            ]
            p["sigma0_g"][m, m] = np.linalg.cholesky(np.atleast_2d(np.cov(shocks.T)))
            p["lambda1"][m, m] = 0.5 * np.abs(rng.standard_normal()) * np.eye(count)
            p["lambda1"][m, m] += 0.1 * rng.standard_normal((count, count))
            starts.append(self.complete(self.template().replace(**p)))
        return starts
