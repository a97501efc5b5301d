"""The A_H(N) and Gaussian models as users make them, with their options."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from atsmjax.data.maturities import Maturities
from atsmjax.models.contract import choose
from atsmjax.models.families.spanned.base import FORMS, SpannedBase
from atsmjax.models.parts.observed.exact import Exact

_USUAL_ERRORS = {"jsz": "scalar", "hamilton-wu": "diagonal"}


class Spanned(SpannedBase):
    """The discrete-time affine model A_H(N), in which yields reveal every factor.

    Args:
        n_factors: N, from 1 to 6.
        n_vol: H, the number of factors that drive volatility, from 0 to N.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the N maturities priced without error, or "pc" for N principal components, or
            "pc-changes" for those of the yields' changes.
        errors: the remaining pricing errors have a "full", "diagonal" or "scalar" covariance, or
            follow a "var1".
        phi_h: whether the volatility factors feed each other ("full") or not ("diagonal").
        roots: the Gaussian Q roots may be complex ("any"), are "real", or are real with one
            "repeated".
        restrictions: equations in the parameters, such as "phi_g[0,1] = 0" or "phi_h = phi_h_q".
            One that ends in "+- 0.01" is a ridge penalty with that standard deviation.
        shrinkage: pull the Gaussian P dynamics toward Q with the weight of this many dates.
        lags: of the unspanned macro factors, if a fit is given any.
        spanned_macro: the macro factors enter the short rate, and so move yields at once.
        hidden: the number of further factors that forecast yields but do not price them.
        feedback: yields forecast those hidden factors in turn.
        initial: the first state is "diffuse", so that the likelihood is given the first date; or it
            has its "stationary" law, and that date counts too.
    """

    def __init__(
        self,
        n_factors: int = 3,
        n_vol: int = 1,
        *,
        maturities: Maturities | None = None,
        exact: Maturities = "pc",
        errors: Literal["full", "diagonal", "scalar", "var1"] = "full",
        phi_h: Literal["full", "diagonal"] = "full",
        roots: Literal["any", "real", "repeated"] = "any",
        restrictions: str | Iterable[str] = (),
        shrinkage: float = 0.0,
        lags: int = 1,
        spanned_macro: bool = False,
        hidden: int = 0,
        feedback: bool = False,
        initial: Literal["diffuse", "stationary"] = "diffuse",
    ) -> None:
        measurement = Exact.of(n_factors, maturities, exact, errors, initial)
        others, held = (hidden, feedback, spanned_macro), {"restrictions": restrictions}
        super().__init__(
            measurement, n_vol, roots, phi_h, lags, others, shrinkage=shrinkage, **held
        )


class Gaussian(SpannedBase):
    """The Gaussian model A0(N). `jsz` and `hw` are short names for two of its forms.

    Args:
        n_factors: the number of factors.
        form: the normalisation of the parameters, which does not change the fit: "creal-wu", "jsz",
            "dai-singleton" or "hamilton-wu".
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the maturities that are priced without error, one for each factor, or "pc" for as
            many principal components, or "pc-changes" for those of the yields' changes. It may also
            be a matrix with one row of weights on the yields for each factor.
        errors: by default "scalar" in the JSZ form, "diagonal" in Hamilton and Wu's, else "full".
        roots: the eigenvalues of the Gaussian factors' dynamics under Q may be complex ("any"), are
            "real", or are real with one "repeated".
        restrictions: equations in the parameters, such as "phi_g[0,1] = 0" or
            "phi_g_q[1,1] = phi_g_q[0,0] ** 2". One that ends in "+- 0.01" is a penalty with that
            standard deviation. They may name the prices of risk: "lambda1[0,2] = 0".
        shrinkage: pull the dynamics under P toward those under Q, with the weight of this many
            dates.
        lags: how many past values of any macro factors enter the dynamics.
        hidden: the number of further factors that forecast yields but do not price them.
        feedback: yields forecast those hidden factors in turn.
        spanned_macro: the macro factors enter the short rate, and so move yields at once.
        initial: the first state is "diffuse", so that the likelihood is given the first date; or it
            has its "stationary" law, and that date counts too.
    """

    def __init__(
        self,
        n_factors: int = 3,
        *,
        form: Literal["creal-wu", "jsz", "dai-singleton", "hamilton-wu"] = "creal-wu",
        maturities: Maturities | None = None,
        exact: Any = "pc",
        errors: Literal["full", "diagonal", "scalar", "var1"] | None = None,
        roots: Literal["any", "real", "repeated"] = "any",
        restrictions: str | Iterable[str] = (),
        shrinkage: float = 0.0,
        lags: int = 1,
        hidden: int = 0,
        feedback: bool = False,
        spanned_macro: bool = False,
        initial: Literal["diffuse", "stationary"] = "diffuse",
    ) -> None:
        self.form = choose("form", form, FORMS)
        kind, matrix = (
            errors or _USUAL_ERRORS.get(form, "full"),
            np.ndim(np.array(exact, object)) == 2,
        )
        measurement = Exact.of(n_factors, maturities, "pc" if matrix else exact, kind, initial)
        measurement = measurement.replace(given=np.array(exact, float)) if matrix else measurement
        others, held = (hidden, feedback, spanned_macro), {"restrictions": restrictions}
        super().__init__(measurement, 0, roots, "full", lags, others, shrinkage=shrinkage, **held)
