"""Many short chains with one path length (Hoffman, Radul and Sountsov, 2021).

The warm-up tunes the step, the path's length and the mass matrix from all the chains at once, the
first two by BlackJAX's rule. The chains come in groups that each start from one point, so nested
R-hat can tell whether they have forgotten it (Margossian and others, 2024).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import optax
from blackjax.adaptation.chees_adaptation import base
from jax import Array

from atsmjax.errors import ModelError
from atsmjax.estimation import batch, sampling
from atsmjax.estimation.bayes.basins import Basin
from atsmjax.estimation.bayes.hamiltonian import Chains, Mover, Tuning, covariance_root
from atsmjax.estimation.sampling import GROUPS, Settings, groups_of
from atsmjax.numerics.compiling import compiled

_ACCEPTANCE, _DECAY, _LEARNING = 0.651, 0.5, 0.1
_MOST_LEAPS, _USUAL_LEAPS = 64, 8
_MANY = 1024  # chains, above which the tuning is worth optimised code
_FIRST_STEP, _FIRST_LENGTH = 0.2, 1.5
_WINDOW, _SETTLING = (
    10,
    0.3,
)  # iterations behind a mass matrix; the share of the warm-up after those


def _jitter(turn: Any) -> Any:
    """The share of the path's length that an iteration takes. These spread evenly over (0, 1)."""
    return (0.5 + turn * 0.6180339887498949) % 1


_init, _update = base(
    _jitter,
    lambda turn: turn + 1,
    optax.adam(_LEARNING, 0.0, 0.95),
    _ACCEPTANCE,
    _DECAY,
    _MOST_LEAPS,
)


def _first_tuning() -> Any:
    return _init(0, _FIRST_STEP)._replace(trajectory_length=_FIRST_LENGTH)


def _retuned(state: Any, white: Array, proposals: Any) -> Any:
    move, momentum, chance, diverged, _ = proposals
    return _update(state, white + move, momentum, white, chance, diverged, np.ones(move.shape[1]))


def _first_chains(mover: Mover, count: int, rng: np.random.Generator) -> Chains:
    """Each group starts from its own draw around the mode, and draws again if it has no density."""
    group, u, lost = groups_of(count), np.zeros((GROUPS, mover.size)), np.arange(GROUPS)
    for spread in sampling.SPREADS:
        u[lost] = spread * rng.standard_normal(u[lost].shape)
        chains = mover.start(u[group])
        if not (lost := np.unique(group[np.isinf(chains.value)])).size:
            return chains
    raise ModelError(sampling.NO_DENSITY)


def run(basin: Basin, settings: Settings, progress: Callable[[int, int], None]) -> sampling.Chains:
    _, count, warmup, draws, seed = settings
    mover = Mover(basin.shared, count, _USUAL_LEAPS * (total := warmup + draws), seed)
    chains = _first_chains(mover, count, np.random.default_rng(seed))
    state, root = compiled(_first_tuning)(), np.eye(mover.size)
    step, length, recent, kept = _FIRST_STEP, _FIRST_LENGTH, [], []
    retuned = compiled(_retuned, hot=count > _MANY)
    for turn in range(total):
        progress(turn, total)
        leaps = int(np.clip(np.ceil(_jitter(turn) * length / step), 1, _MOST_LEAPS))
        before, (chains, proposals) = chains, mover(chains, Tuning(root, step, leaps))
        if turn >= warmup:
            kept.append((chains.u, proposals.diverged, proposals.chance))
            continue
        # A path that met a point with no density has no end to learn from.
        finite = proposals._replace(
            move=np.where(proposals.diverged[:, None], 0.0, proposals.move),
            momentum=np.where(proposals.diverged[:, None], 0.0, proposals.momentum),
        )
        state = retuned(state, before.u @ np.linalg.inv(root).T, finite)
        step, length = float(state.step_size), float(state.trajectory_length)
        recent.append(chains.u)
        if len(recent) == _WINDOW and turn < (1 - _SETTLING) * warmup:
            root, recent = covariance_root(np.vstack(recent[_WINDOW // 2 :])), []
        if turn == warmup - 1:
            step = float(np.exp(state.log_step_size_moving_average))
    u, diverging, chances = (part.swapaxes(0, 1) for part in batch.stacked(kept))
    flat = basin.points(u.reshape(count * draws, -1))[1].reshape(count, draws, -1)
    return sampling.Chains(flat, diverging, float(chances.mean()), mover.evaluations, None, u)
