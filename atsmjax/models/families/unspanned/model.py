"""The U_H(N) models: Creal and Wu's (2014) U1(4), and the rest of its family."""

from collections.abc import Iterable
from functools import partial
from typing import ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import Generator

from atsmjax.data.maturities import Maturities
from atsmjax.errors import ModelError
from atsmjax.models.bases.discrete import DiscreteModel
from atsmjax.models.contract import Constraint, Objective, Observations, choose, counted, free
from atsmjax.models.contract.capabilities import ParticleLikelihood
from atsmjax.models.defaults.inferred import Inferred
from atsmjax.models.families.unspanned import density, forms, integral, patterns, starts
from atsmjax.models.families.unspanned.patterns import PATTERNS, Shape
from atsmjax.models.parts.dynamics import gamma, macro
from atsmjax.models.parts.dynamics.restrictions import Restrictions
from atsmjax.models.parts.forms import ridge
from atsmjax.models.parts.forms.chain_form import aliased, chain_pattern
from atsmjax.models.parts.inference import first_date
from atsmjax.models.parts.inference.state_space import beside
from atsmjax.models.parts.observed.exact import Exact
from atsmjax.models.parts.observed.measurement import Apart
from atsmjax.models.parts.observed.own import own_blocks
from atsmjax.models.parts.observed.volatilities import Volatilities
from atsmjax.models.parts.params import D, DiscreteParams
from atsmjax.models.parts.scales import speed
from atsmjax.numerics.compiling import compiled
from atsmjax.numerics.jordan import describe_roots, jordan_pattern

_ANY = -1
_MOST_PERSISTENT = 0.9995
_LEAST_DECAY = 0.24  # a year
# By the number of volatility factors: nodes for each, and the error allowed in the log-likelihood.
_GRIDS = {1: (96, 192, 384, 768), 2: (24, 48, 72, 96, 144)}
_TOLERANCES = {1: 0.01, 2: 0.1}


class Unspanned(DiscreteModel[DiscreteParams]):
    """A discrete-time affine model whose volatility factors leave bond prices unchanged.

    Args:
        n_factors: N, all the factors. From 2 to 6 of them are Gaussian.
        n_vol: the number of volatility factors among them: 1 or 2.
        pattern: the Q roots of U1(4) are "psi>phi>phi2", "phi>psi>phi2", "phi>phi2>psi" or
            "phi>phi2>phi4". With "any", a fit compares all four.
        maturities: those to fit. By default all of the panel's, or about eight if it has over 12.
        exact: the maturities priced without error, one for each Gaussian factor, or "pc".
        errors: the remaining pricing errors have a "full", "diagonal" or "scalar" covariance. The
            last is one variance for all.
        restrictions: equations in the parameters, such as "phi_g[0,1] = 0". One that
            ends in "+- 0.01" is a penalty with that standard deviation.
        shrinkage: pull the dynamics under P toward those under Q, with the weight of this many
            dates.
        lags: how many past values of any macro factors enter the dynamics.
        nodes: the quadrature nodes for each volatility factor. A fit adds more if it needs them.
        initial: the first state is "diffuse", so that the likelihood is given the first date; or it
            has its "stationary" law, and that date counts too.
    """

    expensive: ClassVar = True
    takes_options: ClassVar = True
    latent_law: ClassVar = ("nu", "phi_h")

    measurement: Exact
    ordering: np.ndarray  # the pattern's number; an array, so that all share their programs
    nodes: int = 0

    def __init__(
        self,
        n_factors: int = 4,
        n_vol: int = 1,
        *,
        pattern: str = "any",
        maturities: Maturities | None = None,
        exact: Maturities = "pc",
        errors: Literal["full", "diagonal", "scalar", "var1"] = "full",
        restrictions: str | Iterable[str] = (),
        shrinkage: float = 0.0,
        lags: int = 1,
        nodes: int | None = None,
        initial: Literal["diffuse", "stationary"] = "diffuse",
    ) -> None:
        if n_vol not in _GRIDS or n_factors not in range(int(n_vol) + 2, int(n_vol) + 7):
            raise ModelError(
                f"There is no model U{n_vol}({n_factors}). UH(N) needs two to six Gaussian "
                "factors, since a root and its square must cancel each volatility factor's "
                "convexity. H is 1 or 2, since the likelihood is a sum over a grid with H "
                "dimensions."
            )
        choices = ("any", *PATTERNS) if (n_vol, n_factors) == (1, 4) else ("any",)
        self.ordering = np.array(choices.index(choose("pattern", pattern, choices)) + _ANY)
        grids, self.n_factors, self.n_vol = _GRIDS[n_vol], int(n_factors), int(n_vol)
        self.nodes = grids[0] if nodes is None else counted("nodes", nodes, 8, grids[-1])
        measurement = Exact.of(self.n_gaussian, maturities, exact, errors, initial)
        super().__init__(measurement, lags, restrictions, shrinkage)

    @property
    def name(self) -> str:
        return f"U{self.n_vol}({self.n_factors})"

    @property
    def estimators(self) -> tuple[str, ...]:
        return ("ml", "em", "ecme") if self.n_vol == 1 else ("ml", "em")

    @property
    def pattern(self) -> str:
        return "any" if self.ordering == _ANY else PATTERNS[int(self.ordering)]

    @property
    def shape(self) -> Shape:
        return Shape(self.n_vol, self.n_gaussian)

    def conflicts(self) -> dict[str, str]:
        reason = (
            "Yields show unspanned volatility only through the sizes of their shocks, which a "
            "linear filter ignores, and its grid needs Gaussian factors that are known. Use A1(3) "
            "or A1(4)."
        )
        return dict.fromkeys(("noise", "gaps"), reason)

    def unsupported_reasons(self) -> dict[type, str]:
        reason = "Its particles do not weigh options or blocks of your own. Use sampler='nuts'."
        return super().unsupported_reasons() | {ParticleLikelihood: reason * self._on_grid}

    @property
    def _on_grid(self) -> bool:
        """Whether a block may depend on h. Surveys do not, since h moves no expected yield."""
        return bool(own_blocks(self.measurement)) or not self.unpriced

    @property
    def unpriced(self) -> bool:
        return not Volatilities.of(self.measurement).quotes

    def _under_q(self, params: D) -> D:
        return params.replace(nu_q=params.nu, phi_h_q=params.phi_h) if self.unpriced else params

    @property
    def n_latent(self) -> int:
        return self.n_vol

    @property
    def speed(self) -> float:
        return speed(self.periods_per_year)

    def settings(self) -> dict[str, str]:
        roots = self.pattern if self.shape.ordered else str(self.shape)
        grid = " × ".join([str(self.nodes)] * self.n_vol)
        return super().settings() | {"Gaussian Q roots": roots, "Quadrature": f"{grid} nodes"}

    def variants(self) -> tuple[Self, ...]:
        if not self.shape.ordered or self.ordering != _ANY:
            return (self,)
        return tuple(self.replace(ordering=np.array(i)) for i in range(len(PATTERNS)))

    def _pattern_of(self, params: DiscreteParams) -> int:
        if isinstance(params, forms.ChainParams):
            return int(params.pattern)
        if self.shape.ordered and self.ordering == _ANY:
            return patterns.identify(params)
        return int(self.ordering)

    def parsed(self) -> Restrictions | None:
        parsed = super().parsed()
        if parsed and parsed.matrix[:, self.template().locate("phi_gh")].any():
            raise ModelError(f"phi_gh is zero in {self.name}, and cannot enter a restriction.")
        return parsed

    # The resolution of the grid.

    def _grid_error(self, params: DiscreteParams, y: Observations) -> tuple[float, Self]:
        """How far the log-likelihood moves on the next finer grid, and the model on that grid."""
        grids = _GRIDS[self.n_vol]
        finer = self.replace(nodes=min(n for n in (*grids, 2 * grids[-1]) if n > 1.2 * self.nodes))
        here, there = (
            float(
                np.asarray(
                    compiled(Unspanned.loglik_terms, hot=self.n_vol > 1)(model, params, y.padded())
                )[: len(y) - 1].sum()
            )
            for model in (self, finer)
        )
        return abs(there - here), finer

    def refined(self, params: DiscreteParams, y: Observations) -> Self:
        error, finer = self._grid_error(params, y)
        enough = error < _TOLERANCES[self.n_vol] or finer.nodes >= _GRIDS[self.n_vol][-1]
        return self if enough else finer

    # The parameters.

    def own_template(self) -> DiscreteParams:
        return self.blank(DiscreteParams).replace(sigma_h=patterns.SIGMA_H * np.eye(self.n_vol))

    def constraints(self, params: DiscreteParams) -> dict[str, Constraint]:
        n, shock, pattern = self.n_gaussian, self.measurement.shock_size, self._pattern_of(params)
        shape, t = self.shape, self.shape.n_tied
        has_psi, used = shape.ordered and pattern != patterns.QUARTIC, shape.used(pattern)
        declared = {
            "nu": free(lower=1.0),
            "phi_h": free(np.eye(self.n_vol), lower=0.0, upper=_MOST_PERSISTENT),
            "sigma0_g": free(np.tri(n), shock, cholesky=True),
            **self.regression_constraints(params, 0.0),
        }
        if not self.unpriced:
            own = free(np.eye(self.n_vol), lower=0.0, upper=1.0)  # or long options would explode
            declared |= {"nu_q": free(lower=1.0), "phi_h_q": own}
        if self.searching:
            upper = 1.0 if pattern == patterns.BETWEEN else np.inf
            return declared | {
                "mu_g_q": free(np.eye(n)[-1], self.speed * shock),
                "roots": free(np.ones(shape.n_leading), self.speed),
                "phi_g_q": Constraint(np.pad(chain_pattern(n - t, "any"), (t, 0)), self.speed),
                "gap": free(has_psi, lower=0.0, upper=upper),
                "sizes": free(used[:, None, None], shock, cholesky=True),
            }
        factors, places = shape.sources
        sources = np.zeros((self.n_vol, n, n), bool)
        sources[factors, places, places] = used
        own_root = shape.n_leading == 2 or (has_psi and not np.any(params.phi_g_q[:2, 2]))
        later = np.pad(jordan_pattern(np.asarray(params.phi_g_q)[t:, t:]), (t, 0))
        roots = np.diag(np.pad([1, 0, 2 * own_root], (0, n))[:n]) + later + 2 * np.sign(later)
        declared |= {
            "delta0": free(True, 10 * shock),
            "phi_g_q": Constraint(roots, self.speed),
            "sigma_g": free(sources, 2 * shock, cholesky=True),
        }
        return self.ties.constraints(declared, params)

    def complete(self, params: DiscreteParams) -> DiscreteParams:
        if isinstance(params, forms.ChainParams):
            return self._under_q(forms.complete_chain(params, self.speed))
        quartic = self.ordering == patterns.QUARTIC
        return super().complete(self._under_q(forms.complete_diagonal(self.tied(params), quartic)))

    def check(self, params: DiscreteParams) -> None:
        persistence = np.diag(params.phi_h)
        if (persistence >= 1).any() or (params.phi_h != np.diag(persistence)).any():
            raise ModelError(
                "phi_h must be diagonal and below 1: h starts from its stationary law."
            )
        pattern, template = self._pattern_of(params), self.template()
        with np.errstate(divide="ignore", invalid="ignore"):
            wanted = forms.complete_diagonal(params, np.asarray(pattern == patterns.QUARTIC))
        fixed = ("delta_h", "delta_g", "mu_g_q", "mu_h", "sigma_h", "sigma_gh", "phi_gh")
        for name in (*fixed, "phi_g_q", "sigma_g", "phi_gh_q"):
            value = getattr(template if name in fixed else wanted, name)
            if not np.allclose(getattr(params, name), value, rtol=1e-8, atol=1e-14):
                raise ModelError(
                    f"{self.name} needs {name} = {np.asarray(value).tolist()}. "
                    "`model.complete(params)` derives the tied entries from the free ones."
                )
        super().check(params)
        if self.shape.ordered and pattern != patterns.QUARTIC:
            chain = forms.ChainParams.of(params, np.diag(params.phi_g_q), pattern, self.speed)
            if params.sigma_g[0, 1, 1] or abs(chain.phi_g_q - params.phi_g_q)[2, 2] > 1e-9:
                raise ModelError(f"These parameters are not of the pattern {self.pattern}.")

    def own_search_form(self) -> Self:
        return self.replace(searching=True, restrictions=())

    def normalise(self, params: DiscreteParams) -> DiscreteParams:
        if self.searching:
            return self._under_q(forms.to_chain(params, self._pattern_of(params), self.speed))
        return self._under_q(forms.to_diagonal(params, self.speed))

    ridge, along_ridge = ridge.ridge, ridge.along_ridge

    def describe(self, params: DiscreteParams) -> str:
        if not self.shape.ordered:
            return f"{self.shape}; Q roots {describe_roots(forms.roots_of(params, self.speed))}"
        roots = ", ".join(f"{root:.4f}" for root in -np.sort(-np.diag(params.phi_g_q)))
        edge = ", on its edge" if np.any(params.phi_g_q[:2, 2]) else ""
        return f"{PATTERNS[self._pattern_of(params)]}{edge}; Q roots {roots}"

    def diverging_limit(self, params: DiscreteParams) -> str | None:
        if (params.nu > gamma.FLAT).any():
            return "a volatility factor tends to a constant, so fewer would fit as well"
        return None

    def excluded(self, params: DiscreteParams) -> str | None:
        t = self.shape.n_tied
        free_roots = aliased(params.phi_g_q[t:, t:], self.periods_per_year)
        return free_roots or super().excluded(params)

    def notes(self, params: DiscreteParams, y: Observations) -> list[str]:
        remarks = self.unpriced * [
            "The Q parameters of h, nu_q and phi_h_q, cannot be identified from yields. A fit sets "
            "them to their P values, unless it has `volatilities`. Yields, term premia and "
            "volatility do not depend on them; convexity and anything else under Q does."
        ] + super().notes(params, y)
        if self.shape.ordered and np.any(params.phi_g_q[:2, 2]):
            remarks.append(
                "The third Q root has met another, at the edge of this ordering. phi_g_q is a "
                "Jordan block there, and standard errors hold the two roots together."
            )
        if (error := self._grid_error(params, y)[0]) >= _TOLERANCES[self.n_vol]:
            remarks.append(
                f"The grid of {self.nodes} nodes is too coarse: a finer grid moves the "
                f"log-likelihood by {error:.2g}. Pass more `nodes`."
            )
        return remarks

    # The density.

    @property
    def concentrated(self) -> tuple[str, ...]:
        if self._on_grid:
            return ()
        own = () if self.measurement.noisy_blocks else macro.CONCENTRATED
        return self.solvable(own, self.measurement.concentrated)

    @property
    def concentrated_given_paths(self) -> tuple[str, ...]:
        plain = not (self.restrictions or self.shrinkage or self.measurement.noisy_blocks)
        return self.concentrated + plain * self.solvable(("mu_g", "phi_g", "phi_gm"))

    def _observed(
        self, params: DiscreteParams, y: Observations, concentrate: bool, paths: Array | None = None
    ) -> tuple[Array, density.Shocks, Objective]:
        """The Gaussian and macro factors, the shocks, and the part of the objective free of h."""
        g, terms, fitted = self.inverted(density.gaussian_part(params), y, concentrate)
        params = params.replace(**{name: getattr(fitted, name) for name in self.concentrated})
        if concentrate and paths is not None and "mu_g" in self.concentrated_given_paths:
            params = density.with_best_drift(params, g, paths)
        shocks, penalty = density.Shocks.of(params, g), self.ridge_penalty(params)
        if self.shrinkage:
            penalty += 0.5 * self.shrinkage * density.squared_sharpe(params, g)
        if self.starts_stationary:
            first = self.first_terms(density.gaussian_part(params), y)
            terms = terms.at[0].add(first + first_date.logpdf(params, g[:0, 0], g[:, 0]))
        known = Objective(terms + shocks.constant, penalty, params)
        if not self._on_grid:
            states, solved = beside(np.zeros(self.n_vol), g.T), self.concentrated * concentrate
            known = self.measurement.with_block_terms(known, self, y, states, "sigma_eta" in solved)
        return g, shocks, known

    def _blocks(self, params: DiscreteParams, y: Observations, g: Array) -> integral.Blocks | None:
        if not self._on_grid:
            return None
        measurement, expectations = self.measurement, self.expectations(params)
        spanned = beside(np.zeros(self.n_vol), g.T)

        def terms(w: Array) -> Array:
            latent = jnp.pad(w @ params.sigma_h, (0, len(g)))
            return measurement.block_terms(expectations, y, Apart(spanned, latent))

        return integral.Blocks(
            terms, 0.0 if self.unpriced else _LEAST_DECAY / self.periods_per_year
        )

    def objective(
        self, params: DiscreteParams, y: Observations, concentrate: bool, relax: bool
    ) -> Objective:
        g, shocks, known = self._observed(params, y, concentrate)
        latent = integral.loglik_terms(params, shocks, self.nodes, self._blocks(params, y, g))
        return known._replace(terms=known.terms + latent)

    def state_space(
        self, params: DiscreteParams, y: Observations, concentrate: bool
    ) -> tuple[density.Volatility, Objective]:
        _, shocks, known = self._observed(params, y, concentrate)
        return density.Volatility(params, shocks), known

    def path_objective(
        self, params: DiscreteParams, y: Observations, paths: Array, concentrate: bool
    ) -> Objective:
        _, shocks, known = self._observed(params, y, concentrate, paths)
        return known._replace(terms=known.terms.sum() + density.log_paths(params, shocks, paths))

    def own_starts(self, y: Observations, rng: Generator) -> list[forms.ChainParams]:
        rounds = (starts.one_round(self, int(one.ordering), y, rng) for one in self.variants())
        return [self._under_q(start) for one in rounds for start in one]

    def infer(self, params: DiscreteParams, y: Observations) -> Inferred:
        g, shocks, _ = self._observed(params, y, concentrate=False)
        blocks = self._blocks(params, y, g)
        inferred = Inferred(partial(integral.distribution, params, shocks, self.nodes, blocks))
        return inferred.mapped(lambda w: beside(w @ params.sigma_h, g.T))
