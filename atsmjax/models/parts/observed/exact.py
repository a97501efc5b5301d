"""Some portfolios of yields are priced without error, so inverting them reveals the factors."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from atsmjax.data.coverage import default_maturities, require_dates, require_observed, require_span
from atsmjax.data.maturities import Maturities, list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import DataError, ModelError, notice
from atsmjax.models.contract import (
    Constraint,
    Loadings,
    Model,
    Months,
    Objective,
    Observations,
    P,
    ascending,
    choose,
)
from atsmjax.models.defaults.expectations import expectations_of
from atsmjax.models.parts.observed import error_laws
from atsmjax.models.parts.observed.measurement import FIRST_STATES, Observed
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.observed.surveys import Surveys
from atsmjax.numerics.small_linalg import inverse_and_log_det, namespace

ERROR_KINDS = ("full", "diagonal", "scalar")


class Exact(Observed):
    ragged: bool = False  # some yields with error are missing

    @classmethod
    def of(
        cls,
        count: int,
        maturities: Maturities | None,
        exact: Maturities,
        errors: str,
        initial: str = "diffuse",
    ) -> Self:
        word = exact.strip().lower() if isinstance(exact, str) else ""
        components = word.startswith("pc") and choose("exact", word, ("pc", "pc-changes"))
        return cls(
            ascending(maturities),
            errors=errors,
            n_spanned=count,
            exact=() if components else ascending(exact) or (),
            of_changes=components == "pc-changes",
            initial=choose("initial", initial, FIRST_STATES),
            blocks=(Surveys(),),
        )

    def counted(self, name: str) -> Self:
        """Itself, if `exact` lists as many maturities as the model with this name needs."""
        if len(self.exact) not in (0, n := self.n_spanned):
            raise ModelError(
                f"{name} prices {n} yields exactly, but `exact` lists {len(self.exact)}. List {n}, "
                "or use 'pc' for principal components."
            )
        return self

    def settings(self) -> dict[str, str]:
        exact = f"{self.n_spanned} principal component{'s' * (self.n_spanned > 1)}"
        exact += " of the changes" * self.of_changes
        if self.exact or self.given.size:
            exact = (
                f"{list_maturities(self.exact)} months" if self.exact else "the portfolios given"
            )
        return {"Priced exactly": exact} | super().settings()

    def _default_maturities(self, panel: YieldPanel) -> Months:
        return default_maturities(panel, self.exact, self.n_spanned + 1)

    def resolve(self, name: str, panel: YieldPanel) -> Self:
        resolved, n = super().resolve(name, panel), self.n_spanned
        if len(months := resolved.months) < n:
            raise DataError(
                f"{name} needs at least {n} maturities, and has {len(months)}. "
                "Add maturities, or use fewer factors."
            )
        y = np.asarray(resolved.observe(panel).yields)
        if not self.resolved and self.maturities and not (self.exact or self.given.size):
            require_span(panel.select(months), keeps="all")
        weights = self.portfolios if self.resolved else resolved.choose_portfolios(y)
        require_observed(panel, y, months, np.asarray(weights[:n]).any(0))
        gapped = np.array(months)[np.isnan(y).any(0)].tolist()
        if gapped and not self.resolved:
            notice(
                f"The yields at {list_maturities(gapped)} months have missing values. They are "
                "priced with error on the dates that have them, and the others give the factors."
            )
        if gapped and self.errors == "var1":
            raise DataError(
                "VAR(1) errors need a panel with no missing yield. Leave out the incomplete "
                "maturities, or choose other errors."
            )
        return resolved.replace(portfolios=weights, ragged=bool(gapped))

    def require_errors(self, name: str) -> None:
        if not self.n_own:
            raise ModelError(
                f"{name} needs more maturities than its {self.n_spanned} factors, since only "
                "the others reveal its Q dynamics. Add maturities, or use fewer factors."
            )

    def check_sample(self, name: str, y: Observations, n_factors: int) -> None:
        """The factors' dynamics need dates. So does a full covariance of the errors, one for each
        error, and a VAR in them as many again. Their variances alone need none.
        """
        full, count = {"full": 1, "var1": 2}.get(self.errors, 0), len(Series.of(self).variables)
        fewest = 2 * (count + self.n_spanned + n_factors + 2) + full * self.n_own
        remedy = "fewer maturities or factors, or errors='scalar'" if full else "or fewer factors"
        require_dates(f"{name} on {len(self.months) + count} series", len(y), fewest, remedy)
        complete = y.yields[:, ~np.isnan(y.yields).any(0)]
        rank = np.linalg.matrix_rank(complete - complete.mean(0), rtol=1e-10)
        if rank < complete.shape[1] and (full or rank <= self.n_spanned):
            raise DataError(
                f"The {complete.shape[1]} yields are exact linear combinations of {rank} series, "
                "as when some were interpolated, so the likelihood has no maximum. Leave out the "
                "derived maturities."
            )

    @property
    def n_own(self) -> int:
        return max(len(self.months) - self.n_spanned, 0)

    @property
    def directions(self) -> np.ndarray:
        return self.portfolios[self.n_spanned :]

    def constraints(self) -> dict[str, Constraint]:
        scale = 1e-3 if self.annual else self.shock_size / 10
        declared = error_laws.constraints(self.errors, self.n_own, scale, len(self._block_errors))
        return declared | self._with_block_constraints(declared["sigma_eta"])

    @property
    def concentrated(self) -> tuple[str, ...]:
        return () if self.ragged else ("sigma_eta", "phi_eta")

    def with_block_terms(
        self, objective: Objective, model: Model, y: Observations, states: Array, concentrate: bool
    ) -> Objective:
        """Where the yields reveal the states, a block only adds a term to each date."""
        if not self.noisy_blocks:
            return objective
        misses = self.misses(expectations_of(model, params := objective.params), y, states)
        params = self.with_best_sizes(params, y, misses) if concentrate else params
        terms = objective.terms + self.miss_terms(params, y, misses)[1:]
        return Objective(terms, objective.penalty, params)

    def values(self, y: Observations) -> Float[np.ndarray, "portfolios dates"]:
        """In the parameters' unit. A missing yield counts as zero."""
        xp = namespace(y.yields)
        return self.portfolios @ xp.where(xp.isnan(y.yields), 0.0, y.yields).T / self.unit

    def factors(self, y: Observations) -> Float[np.ndarray, "dates factors"]:
        return self.values(y)[: self.n_spanned].T

    def seen(self, y: Observations) -> Bool[Array, "errors dates-1"] | None:
        """Which errors are observed on each date after the first. None if all are."""
        return ~((self.directions != 0) @ jnp.isnan(y.yields[1:].T)) if self.ragged else None

    def error_terms(
        self, params: P, errors: Array, y: Observations, concentrate: bool = False
    ) -> tuple[Array, P]:
        """The log-density of these (errors, dates), with the Jacobian of the change of unit."""
        (old, new), seen = (errors[:, rows] for rows in y.pairs), self.seen(y)
        if concentrate and seen is None:
            params = error_laws.estimate(self.errors, params, old, new, y.counted)
        count = self.n_spanned + (self.n_own if seen is None else seen.sum(0))
        terms = error_laws.logpdf(self.errors, params, old, new, seen)
        return terms - np.log(self.unit) * count, params

    def invert(
        self, params: P, y: Observations, portfolios: Loadings, concentrate: bool
    ) -> tuple[Float[Array, "factors dates"], Array, P]:
        """The factors; the density of the errors, with the Jacobian; and the parameters.

        The intercepts may have a column for each date.
        """
        n, (intercept, slope) = self.n_spanned, portfolios
        net = self.values(y) - intercept.reshape(len(slope), -1)
        inverse, log_det = inverse_and_log_det(slope[:n])
        factors = inverse @ net[:n]
        terms, params = self.error_terms(params, net[n:] - slope[n:] @ factors, y, concentrate)
        return factors, terms - log_det, params
