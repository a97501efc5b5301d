"""Time the particle filter beside the PyPI package `particles`, on one model and one data set.

    python -m benchmarks.particle_filter [--repeats 9] [--environment DIR]

The state is an autoregressive gamma chain w, and each of 721 observations is a Gaussian vector
of length three with covariance V0 + w v v'. Whitened by V0, only its component along v depends
on w, and both filters use that. Both resample systematically when the effective sample size falls
below half. They take turns, so that other load on the machine falls on both, and the first run of
each, which compiles, is left out of the medians.

`particles` pins an old NumPy, so it is installed in an environment of its own on first use.
"""

import argparse
import json
import os
import subprocess
import time
import venv
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from atsmjax.filters import particle, quadrature
from atsmjax.filters.gamma_chains import GammaChains, on_grid
from benchmarks.timing import HEADING, row, shown

PEER = "particles==0.4"
N_DATES = 721
PERSISTENCE = 0.98


class Model(GammaChains):
    signal: Array
    along: Array
    rest: Array

    def __init__(self, problem: dict) -> None:
        super().__init__(problem["shape"], problem["persistence"])
        self.signal, self.along, self.rest = problem["signal"], problem["along"], problem["rest"]

    def log_observation(self, date: Array, states: Array) -> Array:
        variance = 1 + self.signal * states[:, 0]
        return self.rest[date] - 0.5 * (jnp.log(variance) + self.along[date] / variance)


def simulate(shape: float) -> dict:
    """The parameters, the squared whitened data along v, and the rest of the log-density."""
    rng = np.random.default_rng(0)
    path = [rng.gamma(shape) / (1 - PERSISTENCE)]
    for _ in range(N_DATES - 1):
        path.append(rng.gamma(shape + rng.poisson(PERSISTENCE * path[-1])))
    signal = 0.1  # v' V0⁻¹ v
    squares = rng.normal(size=(3, N_DATES)) ** 2
    return {
        "shape": shape,
        "persistence": PERSISTENCE,
        "signal": signal,
        "along": (squares[0] * (1 + signal * np.array(path))).tolist(),
        "rest": (-0.5 * (squares[1] + squares[2] + 3 * np.log(2 * np.pi))).tolist(),
    }


@partial(jax.jit, static_argnums=2)
def particle_loglik(seed: int, problem: dict, n_particles: int) -> Array:
    key = jax.random.key(seed)
    return particle.run_filter(key, Model(problem), N_DATES, n_particles).loglik_terms.sum()


@jax.jit
def exact_loglik(problem: dict) -> Array:
    chain = on_grid(problem["shape"], PERSISTENCE, 200, 25 / (1 - PERSISTENCE))
    at_nodes = partial(Model(problem).log_observation, states=chain.nodes[:, None])
    return quadrature.loglik_terms([chain], jax.vmap(at_nodes)(jnp.arange(N_DATES))).sum()


def peer_python(folder: Path, peer: str = PEER) -> Path:
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / "pyvenv.cfg").exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", peer], check=True)
    return python


def compare(python: Path, shape: float, repeats: int) -> None:
    problem = simulate(shape)
    arrays = {name: jnp.asarray(value) for name, value in problem.items()}
    exact = float(exact_loglik(arrays))
    command = [python, Path(__file__).with_name("particle_filter_peer.py")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        assert peer.stdin and peer.stdout
        print(json.dumps(problem), file=peer.stdin, flush=True)
        for n_particles in (1_000, 10_000):
            ours, theirs = [], []
            for seed in range(repeats + 1):
                wall, cpu = time.perf_counter(), time.process_time()
                loglik = float(particle_loglik(seed, arrays, n_particles))
                ours.append([loglik, time.perf_counter() - wall, time.process_time() - cpu])
                print(n_particles, file=peer.stdin, flush=True)
                theirs.append(json.loads(peer.stdout.readline()))
            report(
                f"{n_particles:,} particles, shape {shape}", exact, np.array(ours), np.array(theirs)
            )


def report(what: str, exact: float, ours: np.ndarray, theirs: np.ndarray) -> None:
    """Each row of `ours` and `theirs` is a run: log-likelihood, wall time, CPU time."""
    mine, peer = (np.median(runs[1:, 1]) for runs in (ours, theirs))
    values = f"loglik {ours[:, 0].mean():.2f} against {theirs[:, 0].mean():.2f}; exact {exact:.2f}"
    row(what, mine, f"`particles`: {shown(peer)}, {peer / mine:.1f} times ours; {values}")


def main() -> None:
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
    parser = argparse.ArgumentParser(description="Time the particle filter beside `particles`.")
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--environment", type=Path, default=cache / "atsmjax" / "particles-env")
    arguments = parser.parse_args()
    python = peer_python(arguments.environment)
    print(HEADING)
    for shape in (1.0, 1.7):
        compare(python, shape, arguments.repeats)


if __name__ == "__main__":
    main()
