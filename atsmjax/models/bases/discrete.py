"""The base of the families that use the discrete-time process of Creal and Wu (2014).

The state is (h, g), then any hidden factors, then any unspanned macro factors with their lags.
Spanned macro factors are the last of g. Hidden factors (Duffee, 2011) are unspanned factors that
are never observed. Each is a stationary AR(1) with unit shocks.
"""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY
from typing import Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.data.maturities import list_maturities
from atsmjax.data.panel import YieldPanel
from atsmjax.errors import ModelError
from atsmjax.models.bases import stages
from atsmjax.models.bases.assembled import Assembled, Dynamics
from atsmjax.models.bases.stages import Stage
from atsmjax.models.contract import (
    Chart,
    Constraint,
    Loadings,
    Measure,
    Months,
    Observations,
    Params,
    States,
    choose,
    counted,
    free,
)
from atsmjax.models.contract.capabilities import NO_FREE_VAR, FreeVar
from atsmjax.models.contract.pairings import require_takes
from atsmjax.models.parts.dynamics import gamma, macro, regression
from atsmjax.models.parts.dynamics.gamma import Gamma
from atsmjax.models.parts.dynamics.macro import WithMacro
from atsmjax.models.parts.dynamics.restrictions import Restrictions, parse
from atsmjax.models.parts.dynamics.ties import Ties
from atsmjax.models.parts.inference import first_date
from atsmjax.models.parts.observed.exact import ERROR_KINDS, Exact
from atsmjax.models.parts.observed.series import Series
from atsmjax.models.parts.params import D
from atsmjax.models.parts.pricing import recursion
from atsmjax.numerics import small_linalg
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import largest_root


class DiscreteModel(Assembled[D]):
    _: KW_ONLY
    n_vol: int = 0
    hidden: int = 0
    restrictions: tuple[str, ...] = ()
    shrinkage: float = 0.0
    spanned_macro: bool = False
    fed_back: bool = False  # the option `feedback`
    share: np.ndarray | None = eqx.field(default_factory=lambda: None)  # see `loosened`

    def __init__(
        self,
        exact: Exact,
        lags: int,
        restrictions: str | Iterable[str] = (),
        shrinkage: float = 0.0,
    ) -> None:
        choose("errors", exact.errors, (*ERROR_KINDS, "var1"))
        self.measurement = exact.counted(self.name).with_blocks(
            Series(counted("lags", lags, 1, 24))
        )
        self.restrictions = tuple([restrictions] if isinstance(restrictions, str) else restrictions)
        self.shrinkage, self.share = float(shrinkage), None
        if not 0 <= self.shrinkage < np.inf:
            raise ModelError("shrinkage is a number of dummy dates: 0 or more.")
        if not self.n_gaussian and self.shrinkage:
            raise ModelError("Shrinkage needs at least one Gaussian factor.")

    @property
    def n_gaussian(self) -> int:
        return self.n_factors - self.n_vol

    @property
    def n_priced_macro(self) -> int:
        return len(Series.of(self.measurement).names) * self.spanned_macro

    @property
    def unspanned_macro(self) -> bool:
        return not self.spanned_macro

    @property
    def trailing(self) -> int:
        """The states that follow the macro factors."""
        return self.hidden * self.spanned_macro

    @property
    def state_names(self) -> tuple[str, ...]:
        sizes = {"h": self.n_vol, "g": self.n_gaussian, "hidden": self.hidden}
        own = [f"{kind}{i + 1}" for kind, size in sizes.items() for i in range(size)]
        at = self.n_factors if self.spanned_macro else len(own)
        return (*own[:at], *Series.of(self.measurement).columns, *own[at:])

    def settings(self) -> dict[str, str]:
        stated, macro = super().settings(), Series.of(self.measurement)
        if macro.names and not self.unspanned_macro:
            stated["Macro factors"] = (
                f"{', '.join(macro.names)}: standardised, spanned, VAR({macro.lags})"
            )
        stated |= {
            "Restrictions": "; ".join(self.restrictions),
            "Shrinkage to Q": f"{self.shrinkage:g} dummy dates" if self.shrinkage else "",
        }
        return {key: value for key, value in stated.items() if value}

    def resolve(self, panel: YieldPanel) -> Self:
        measurement = self.measurement.resolve(self.name, panel)
        if isinstance(measurement, Exact) and not self.measurement.resolved:
            series = Series.of(measurement).of_panel(panel)
            measurement = measurement.with_blocks(series.standardised(panel))
        if (series := Series.of(measurement)).names:
            require_takes(self, "macro")
        if self.spanned_macro:  # a standard deviation is like a rate of one point a year
            if not series.names:
                raise ModelError("spanned_macro needs macro factors. Pass macro=, or --macro FILE.")
            measurement = measurement.with_blocks(series.replace(unit=100 * measurement.per_year))
        short = [m for m in measurement.exact if m <= 12 / measurement.per_year]
        if isinstance(measurement, Exact) and len(short) > 1:
            raise ModelError(
                f"In a {panel.frequency} model the maturities {list_maturities(short)} months "
                "have the same yield, the one-period rate. Price at most one of them exactly."
            )
        model = self.replace(measurement=measurement)
        model.check_restrictions()
        model.check_first_state()
        return model

    def conflicts(self) -> dict[str, str]:
        reason = (
            "They forecast the Gaussian factors, and it has none: a volatility factor's drift must "
            "stay positive, so it cannot load on a normal series. Add a Gaussian factor."
        )
        return dict.fromkeys(("macro", "gaps"), reason * (not self.n_gaussian))

    def stage(self, y: Observations) -> Stage | None:
        """With exact yields, a regression gives the law of unspanned macro factors."""
        return super().stage(y) if self.filtered else stages.without_blocks(self, y)

    # The first state.

    @property
    def starts_stationary(self) -> bool:
        return self.measurement.initial == "stationary"

    def check_first_state(self) -> None:
        measurement = self.measurement
        others = self.hidden or measurement.observed_blocks
        conflicts = {
            "volatility factors in a Kalman filter": self.quasi,
            "both exact yields and hidden factors or other series": others and not self.filtered,
            "errors='var1'": measurement.errors == "var1",
        }
        for name in (name for name in conflicts if conflicts[name] and self.starts_stationary):
            raise ModelError(
                f"initial='stationary' cannot go with {name}. Leave it out, and the likelihood is "
                "given the first date; or use a Gaussian model with method='kalman'."
            )

    def own_rough_form(self) -> Self:
        """One date moves a mode little, but keeps regressions from giving the P dynamics."""
        if self.starts_stationary and not self.filtered:
            return self.replace(measurement=self.measurement.replace(initial="diffuse"))
        return super().own_rough_form()

    def admitted(self, starts: Sequence[Params], y: Observations) -> Sequence[Params]:
        """These starts, with stationary dynamics if the first state needs them."""
        if self.filtered or not self.starts_stationary:
            return starts
        states = compiled(type(self).states)
        given = self.replace(measurement=self.measurement.replace(initial="diffuse"))
        return [
            self.complete(first_date.made_stationary(p, np.asarray(states(given, p, y))))
            for p in cast(Sequence[D], starts)
        ]

    def starts(self, y: Observations, rng: Generator) -> Sequence[Params]:
        return self.admitted(super().starts(y, rng), y)

    def starts_from(self, params: D, y: Observations) -> Sequence[Params]:
        return self.admitted(super().starts_from(params, y), y)

    def first_terms(self, priced: D, y: Observations) -> Array:
        """The density of the first date's pricing errors, with the Jacobian of its factors."""
        return self.inverted(priced, y.rows(np.zeros(2, int)), concentrate=False)[1][0]

    # Restrictions.

    @property
    def own_restricted(self) -> bool:
        return bool(self.restrictions)

    @property
    def paddable(self) -> bool:
        return super().paddable and not self.shrinkage

    def parsed(self) -> Restrictions | None:
        """Those that are linear in the P drift of g."""
        return parse(self.restrictions, self.template())[0] if self.restrictions else None

    @property
    def ties(self) -> Ties:
        """The others."""
        return parse(self.restrictions, self.template())[1] if self.restrictions else Ties()

    def check_restrictions(self) -> None:
        parsed, ties, template = self.parsed(), self.ties, self.template()
        if ties.exact:  # nothing follows from the P drift of g, so that may be set last
            places = template.unflat(np.arange(template.flat().size)).to_dict()
            drift = np.concatenate([places[name] for name in regression.CONCENTRATED], None)
            solved = frozenset(parsed.dependent.tolist() if parsed else ())
            ties.check(self.untied_chart(template), frozenset(drift.tolist()), solved)

    def untied_chart(self, params: D) -> Chart:
        return Chart.of(params, self.replace(restrictions=()).constraints(params))

    def loosened(self, share: float) -> Self:
        return self.replace(share=np.array(share)) if self.ties.exact else self

    def tied(self, params: D) -> D:
        return self.ties.impose(params, self.share)

    def excluded(self, params: D) -> str | None:
        ties = self.ties
        reported = ties.exact and type(params) is type(self.template())
        return ties.broken(params, self.untied_chart(params)) if reported else None

    def solvable(self, *groups: tuple[str, ...]) -> tuple[str, ...]:
        """The arrays of those groups that no tie involves, which a regression can then give."""
        if self.starts_stationary:  # the first date's density is no part of a regression
            return ()
        tied = self.ties.arrays(self.template()) if self.restrictions else set()
        return tuple(name for group in groups if tied.isdisjoint(group) for name in group)

    # The parameters.

    def blank(self, kind: type[D]) -> D:
        measurement, macro = self.measurement, Series.of(self.measurement)
        unspanned = (
            self.hidden + len(macro.names) * self.unspanned_macro,
            self.hidden + len(macro.columns) * self.unspanned_macro,
            measurement.n_spanned,
        )
        n_gaussian = self.n_gaussian + self.n_priced_macro
        zeros = kind.zeros(self.n_vol, n_gaussian, measurement.n_errors, unspanned)
        unit = np.diag(np.arange(len(zeros.mu_m)) < self.hidden) * 1.0
        return zeros.replace(delta_g=1.0, sigma_h=np.eye(self.n_vol), sigma_m=unit)

    def check(self, params: D) -> None:
        params.check_admissible()
        roots = max(largest_root(params.phi_g), largest_root(params.phi_h))
        if self.starts_stationary and roots >= 1:
            raise ModelError("The P dynamics have a root of 1 or more. Leave out `initial`.")

    def regression_constraints(self, params: D, h_size: float) -> dict[str, Constraint]:
        """The P drift of g, and the errors. `h_size` is a typical h; 0 leaves out `phi_gh`."""
        loose = np.ones(params.flat().size, bool)
        if parsed := self.parsed():
            loose[parsed.dependent] = False
        mask, shock = params.unflat(loose), self.measurement.shock_size
        return {
            **macro.constraints(params, shock, self.hidden, self.fed_back),
            "mu_g": free(mask.mu_g, shock),
            "phi_g": free(mask.phi_g, 0.1),
            "phi_gm": free(mask.phi_gm, shock / 10),
            "phi_gh": free(mask.phi_gh & bool(h_size), shock / (h_size or 1)),
            **self.measurement.constraints(),
        }

    def complete(self, params: D) -> D:
        parsed, params = self.parsed(), self.tied(params)
        return regression.impose(params, parsed) if parsed else params

    def ridge_penalty(self, params: D) -> Array:
        parsed, soft = self.parsed(), self.ties.penalty(params)
        return soft + regression.ridge_penalty(params, parsed) if parsed else soft

    def loadings(self, params: D, maturities: Months) -> Loadings:
        return recursion.annualised(params, maturities, self.periods_per_year)

    def portfolio_loadings(self, params: D) -> Loadings:
        """Of every portfolio, per period, on (h, g)."""
        measurement = self.measurement
        return recursion.yield_loadings(params, measurement.periods()).mixed(measurement.portfolios)

    def exact_loadings(self, params: D) -> Loadings:
        n, (intercept, slope) = self.measurement.n_spanned, self.portfolio_loadings(params)
        return Loadings(intercept[:n], slope[:n])

    def dynamics(self, params: D, measure: Measure) -> Dynamics:
        if params.mu_m.size:
            return WithMacro(params, measure, self.exact_loadings(params), self.hidden)
        return Gamma(params, measure)

    def gamma_units(self, params: D) -> Loadings:
        to_units = small_linalg.inverse(params.sigma_h)
        others = ((0, 0), (0, len(self.state_names) - self.n_vol))
        return Loadings(-to_units @ params.mu_h, jnp.pad(to_units, others))

    def inverted(self, params: D, y: Observations, concentrate: bool) -> tuple[Array, Array, D]:
        """The states in rows; the density of all but the factors' shocks; and the parameters.

        Hidden factors are zeros, and unspanned volatility factors are left out.
        """
        measurement, (intercept, slope) = (
            cast(Exact, self.measurement),
            self.portfolio_loadings(params),
        )
        solved, series = self.concentrated * concentrate, y.block(Series.name)
        n, k, hidden = measurement.n_spanned, self.n_priced_macro, jnp.zeros((self.hidden, len(y)))
        if k:
            priced = series.T / (unit := Series.of(measurement).unit)
            given = Loadings(intercept[:, None] + slope[:, n:] @ priced, slope[:, :n])
            factors, terms, params = measurement.invert(params, y, given, "sigma_eta" in solved)
            return jnp.concatenate([factors, priced, hidden]), terms - k * np.log(unit), params
        spanned = Loadings(intercept, slope[:, -n:])
        factors, terms, params = measurement.invert(params, y, spanned, "sigma_eta" in solved)
        if series.size:
            added, params = macro.density(
                params, measurement.factors(y), series, y, "mu_m" in solved
            )
            terms += added
        return jnp.concatenate([factors, hidden, series.T]), terms, params

    def unsupported_reasons(self) -> dict[type, str]:
        held = [name for name in ("restrictions", "shrinkage", "hidden") if getattr(self, name)]
        return {FreeVar: NO_FREE_VAR if self.n_vol else self.measurement.no_free_var(held)}

    def with_dynamics(self, params: D, mu: np.ndarray, phi: np.ndarray) -> Params:
        exact = jax.device_get(compiled(type(self).exact_loadings)(self, params))
        return self.normalise(macro.with_dynamics(params, exact, mu, phi))

    def prices_of_risk(self, params: D, states: States) -> dict[str, Array]:
        """Those of volatility's own shocks are left out if bonds do not depend on it."""
        prices = gamma.prices_of_risk(params, states)
        names = ("g{}", "h{}_gamma", "h{}_poisson")[
            : 3 if self.measurement.n_spanned > self.n_gaussian else 1
        ]
        pairs = zip(names, prices, strict=False)
        return {name.format(i + 1): row for name, rows in pairs for i, row in enumerate(rows)}
