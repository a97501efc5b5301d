"""The Gaussian model when every yield has an error, and any may be missing.

The prior for the first state is all but flat: it is what seeing each yield at zero, with an error
of 100 percentage points, would tell us. That is the same in every rotation and needs no
stationarity. Hidden factors (Duffee, 2011) are unspanned factors that are never observed. Each
is a stationary AR(1) with unit shocks. Yields do not feed back into them: if they may, the
likelihood climbs toward a "hidden" factor that is merely a lagged yield.
"""

from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.data.panel import YieldPanel
from atsmjax.data.series import survey_horizons, survey_name
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.filters import kalman
from atsmjax.models.contract.capabilities import unsupported
from atsmjax.models.contract.constraints import Constraint, free
from atsmjax.models.contract.model import Model, Objective
from atsmjax.models.families.spanned.gaussian import Gaussian
from atsmjax.models.families.spanned.starts import gaussian, gaussian_round, price_portfolios
from atsmjax.models.parts.discrete import DiscreteModel
from atsmjax.models.parts.dynamics import regression
from atsmjax.models.parts.measurement import error_laws
from atsmjax.models.parts.measurement.noisy import LEAST_ERROR, KalmanModel, check_dates
from atsmjax.models.parts.measurement.portfolios import filled

_STARTS = 20


class Filtered(KalmanModel, Gaussian):
    """What `method="kalman"` makes of a Gaussian model. `sigma_eta` covers yields, then surveys."""

    surveys: tuple[float, ...] = eqx.field(static=True, default=())  # horizons, in months

    @classmethod
    def instead_of(cls, model: Gaussian) -> "Filtered":
        if isinstance(model, Filtered):
            return model
        if model.errors == "var1" or model.shrinkage:
            raise ModelError("The Kalman filter takes scalar or diagonal errors, and no shrinkage.")
        return cls.of(model)._with(method="kalman", frequency=None, surveys=())

    @property
    def methods(self) -> tuple[str, ...]:
        return ("kalman",)

    @property
    def n_errors(self) -> int:
        return len(self.maturities or ()) + len(self.surveys)

    @property
    def unspanned_names(self) -> tuple[str, ...]:
        return tuple(f"hidden{i + 1}" for i in range(self.hidden))

    @property
    def series_names(self) -> tuple[str, ...]:
        return tuple(map(survey_name, self.surveys))

    def settings(self) -> dict[str, str]:
        stated = super().settings() | {"Priced exactly": "nothing"}
        return stated | ({"Surveys": ", ".join(self.series_names)} if self.surveys else {})

    def resolve(self, panel: YieldPanel) -> Self:
        if self.frequency is not None:
            self.check_frequency(panel)
            return self
        surveys = survey_horizons(panel)
        if len(surveys) < len(panel.series_names):
            raise ModelError("The Kalman filter takes no macro factors. Use method='ml' for those.")
        present = np.array(panel.maturities)[~np.isnan(panel.yields).all(0)]
        maturities = self.maturities or tuple(present.tolist())
        if len(maturities) <= self.n_factors:
            raise DataError(
                f"The Kalman filter needs more maturities than the {self.n_factors} factors, and "
                f"has {len(maturities)}. Add maturities, or use fewer factors."
            )
        model = self._with(maturities=maturities, frequency=panel.frequency, surveys=surveys)
        if self.errors == "full":
            notice("The Kalman filter uses one error variance. errors='diagonal' gives one each.")
            model = model._with(errors="scalar")
        y = filled(Model.observations(model._with(surveys=()), panel), maturities)
        model = model._with(portfolios=self._portfolios(y, maturities), ragged=False, lags=1)
        model._restrictions()
        return model

    def check_sample(self, y: np.ndarray) -> None:
        check_dates(self.name, y, self.n_factors + self.hidden)

    def template(self) -> Any:
        return super().template().replace(sigma_m=np.eye(self.hidden))

    def constraints(self, params: Any) -> dict[str, Constraint]:
        declared = super().constraints(params)
        del declared["mu_m"], declared["phi_mp"], declared["psi_mp"], declared["sigma_m"]
        groups = np.arange(self.n_errors) + 1
        if self.errors == "scalar":
            groups = 1 + (groups > len(self.maturities or ()))
        least = LEAST_ERROR / self.periods_per_year
        return declared | {
            "sigma_eta": Constraint(np.diag(groups), self.shock_size / 3, lower=least),
            "phi_m": free(np.eye(self.hidden), lower=0.0, upper=0.999),
        }

    def normalise(self, params: Any) -> Any:
        p = super().normalise(params)
        signs = np.where(p.delta_g @ p.phi_gm < 0, -1.0, 1.0)  # each raises the expected short rate
        order = np.argsort(-np.diag(p.phi_m), kind="stable")
        return p.replace(phi_gm=(p.phi_gm * signs)[:, order], phi_m=p.phi_m[order][:, order])

    def starts(
        self,
        y: np.ndarray,
        rng: np.random.Generator,
        roots: Sequence[np.ndarray] = (),
        count: int = _STARTS,
    ) -> list[Any]:
        """Those of the model whose leading components are exact, with least-squares dynamics.

        Each set of Q `roots` adds one more. Where each yield has its own error variance, a mode
        fits a few yields all but exactly, so most starts choose some at random.
        """
        n, maturities = self.n_factors, self.maturities or ()
        exact = Gaussian.of(self)._with(hidden=0, method="ml", errors="scalar")
        data, starts = filled(y[:, : len(maturities)], maturities), []
        given = [gaussian(exact, data, one, polish=False) for one in roots]
        for i, start in enumerate(gaussian_round(exact, data, rng, count) + given):
            intercept, slope = price_portfolios(exact, start)
            x = np.linalg.solve(slope[:n], (data @ self.portfolios.T - intercept)[:, :n].T).T
            drift = np.linalg.lstsq(np.column_stack([np.ones(len(x) - 1), x[:-1]]), x[1:])[0].T
            sizes = np.full(self.n_errors, start.sigma_eta[0, 0])
            if self.errors == "diagonal" and i % 4:
                sizes[rng.choice(len(maturities), min(i % 4, n), replace=False)] /= 10
            sizes[len(maturities) :] = 0.005 / self.periods_per_year
            kept = ("delta_g", "mu_g_q", "phi_g_q", "sigma0_g")
            params = self.template().replace(
                **{name: getattr(start, name) for name in kept},
                mu_g=drift[:, 0],
                phi_g=drift[:, 1:],
                phi_gm=0.15 * start.sigma0_g @ rng.standard_normal((n, self.hidden)),
                phi_m=np.diag(rng.uniform(0.5, 0.95, self.hidden)),
                sigma_eta=np.diag(sizes),
            )
            starts.append(params)
        return starts

    def starts_from(self, params: Any, y: np.ndarray) -> list[Any]:
        return [params]

    # The density.

    @property
    def concentrated(self) -> tuple[str, ...]:
        return ()

    def condense(self, y: Any) -> Any:
        return y

    def _no_reduced_form(self) -> str:
        return "the Kalman filter"

    def state_space(self, params: Any) -> kalman.LinearSystem:
        n, per_year = self.n_factors, self.periods_per_year
        intercept, slope = self.loadings(params, self.maturities or ())
        stationary = jnp.pad(1 - jnp.diag(params.phi_m) ** 2, (n, 0))
        precision = slope.T @ slope / len(slope) + jnp.diag(stationary)
        first = -jnp.linalg.solve(precision, intercept @ slope / len(slope))
        if self.surveys:
            ahead = np.array(self.surveys) * per_year / 12
            count = int(np.ceil(ahead.max())) + 1
            path = self._ahead(params, (12 / per_year,), count, "P")
            weights = np.maximum(1 - np.abs(ahead[:, None] - np.arange(count)), 0.0)
            intercept = jnp.concatenate([intercept, weights @ path.intercept[:, 0]])
            slope = jnp.concatenate([slope, weights @ path.slope[:, 0]])
        mu, phi, cov, _ = self.moments(params)
        noise = (per_year * jnp.diag(params.sigma_eta)) ** 2
        return kalman.LinearSystem(mu, phi, cov, intercept, slope, noise, first, precision)

    def objective(self, params: Any, y: Any, *, concentrate: bool, relax: bool) -> Objective:
        params, parsed = self.complete(params), self._restrictions()
        penalty = regression.ridge_penalty(params, parsed) if parsed else jnp.zeros(())
        return Objective(kalman.run_filter(self.state_space(params), y)[0][1:], penalty, params)

    def simulate_yields(self, params: Any, key: Array, states: Any) -> Array:
        system = self.state_space(params)
        errors = self.periods_per_year * error_laws.simulate(params, key, len(states))
        return system.intercept + states @ system.design.T + errors

    def with_dynamics(self, params: Any, mu: np.ndarray, phi: np.ndarray) -> Any:
        if self.hidden or self.surveys:
            raise unsupported(
                self.name,
                "bias correction",
                "That is for a least-squares VAR. Fit without surveys and hidden factors.",
            )
        return DiscreteModel.with_dynamics(self, params, mu, phi)
