"""Two state-space models whose answers can be had another way."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

from atsmjax.filters.gamma_chains import GammaChains, on_grid

N_DATES = 40


class NoisyAutoregression(eqx.Module):
    """x' = rho x + N(0, 1) from x_0 ~ N(0, 1), seen as y = x + N(0, 1)."""

    rho: jax.Array
    y: jax.Array

    def initial(self, key, n_particles):
        return jax.random.normal(key, (n_particles, 1))

    def transition(self, key, states):
        return self.rho * states + jax.random.normal(key, states.shape)

    def log_transition(self, new, old):
        return norm.logpdf(new - self.rho * old)[:, 0]

    def log_observation(self, date, states):
        return norm.logpdf(self.y[date] - states[:, 0])

    def exact(self):
        """The likelihood terms and the law of x given y, from the dense joint Gaussian."""
        y, eye = np.asarray(self.y), np.eye(len(self.y))
        impulse = np.linalg.inv(eye - float(self.rho) * np.eye(len(y), k=-1))
        prior = impulse @ impulse.T
        root = np.linalg.cholesky(prior + eye)
        terms = -0.5 * (np.linalg.solve(root, y) ** 2 + np.log(2 * np.pi)) - np.log(np.diag(root))
        gain = prior @ np.linalg.inv(prior + eye)
        return terms, gain @ y, prior - gain @ prior


def autoregression(rho=0.8):
    rng = np.random.default_rng(0)
    x = [rng.normal()]
    for _ in range(N_DATES - 1):
        x.append(0.8 * x[-1] + rng.normal())
    return NoisyAutoregression(jnp.asarray(rho), jnp.array(x + rng.normal(size=N_DATES)))


def _returns():
    rng = np.random.default_rng(1)
    w = [10.0]
    for _ in range(N_DATES - 1):
        w.append(rng.gamma(1 + rng.poisson(0.9 * w[-1])))
    return np.sqrt(1 + np.array(w)) * rng.normal(size=N_DATES)


def log_density(date, total):
    return norm.logpdf(jnp.asarray(_returns())[date], scale=jnp.sqrt(1 + total))


class Volatility(GammaChains):
    """y ~ N(0, 1 + the sum of the gamma chains)."""

    def log_observation(self, date, states):
        return log_density(date, states.sum(axis=1))


def volatility_on_grid(shape, persistence, n_nodes=60):
    """The arguments of the quadrature filter for `Volatility(shape, persistence)`."""
    chains = [on_grid(a, b, n_nodes, 25 / (1 - b)) for a, b in zip(shape, persistence, strict=True)]
    total = sum(jnp.meshgrid(*(chain.nodes for chain in chains), indexing="ij"))
    return chains, jax.vmap(log_density, (0, None))(jnp.arange(N_DATES), total)


def assert_mean_is(replicates, expected, sigmas=4.5):
    """The mean over the first axis is within Monte Carlo error of `expected`."""
    replicates = np.asarray(replicates)
    error = replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates))
    np.testing.assert_array_less(np.abs(replicates.mean(axis=0) - expected), sigmas * error)


def assert_lowers_for_cuda(function, *arguments):
    traced = jax.jit(function).trace(*arguments)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text
