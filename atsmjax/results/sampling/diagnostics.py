"""R-hat and effective sample sizes. The axes of the draws are chain, draw and parameter."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.special import ndtri

from atsmjax.estimation.sampling import GROUPS, groups_of
from atsmjax.numerics import devices

_THREADED = 20_000  # draws, from which sorting them takes longer than handing them to a thread


def _scores(draws: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Normal scores of the ranks (Vehtari and others, 2021). Ties share their mean rank."""
    order = np.argsort(draws, axis=None)
    ordered, scores = draws.ravel()[order], np.empty(draws.size)
    edges = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True])
    scores[order] = table[edges[:-1] + edges[1:] - 1].repeat(np.diff(edges))
    return scores.reshape(draws.shape) + (np.nan if np.isnan(ordered[-1]) else 0.0)


def _by_parameter(
    judge: Callable[[np.ndarray, np.ndarray], tuple[float, float]], chains: np.ndarray
) -> np.ndarray:
    """In columns, `judge` of the scores of each parameter's draws, and of those of its tails."""
    count = chains[..., 0].size
    table = ndtri((np.arange(2, 2 * count + 1) / 2 - 0.375) / (count + 0.25))  # ranks 1, 1.5, 2...

    def one(draws: np.ndarray) -> tuple[float, float]:
        draws = np.ascontiguousarray(draws)
        with np.errstate(all="ignore"):
            return judge(_scores(draws, table), _scores(np.abs(draws - np.median(draws)), table))

    with ThreadPoolExecutor(devices.threads() if count >= _THREADED else 1) as threads:
        return np.transpose(list(threads.map(one, np.moveaxis(chains, 2, 0))))


def _capped(size: np.ndarray, draws: int) -> np.ndarray:
    """Short antithetic chains can give any size, even a negative one. The cap is Stan's."""
    most = draws * np.log10(draws)
    return np.where((size < 0) | (size > most), most, size)


def of_long_chains(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split R-hat, and the size by autocorrelations."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    def judge(bulk: np.ndarray, tails: np.ndarray) -> tuple[float, float]:
        return np.fmax(gelman_rubin(bulk), gelman_rubin(tails)), effective_sample_size(bulk)

    half = chains.shape[1] // 2
    r_hat, size = _by_parameter(judge, np.concatenate([chains[:, :half], chains[:, -half:]]))
    return r_hat, _capped(size, chains[..., 0].size)


def nested_r_hat(chains: np.ndarray) -> np.ndarray:
    """The variance between groups of chains that shared a start, against that within them."""
    group, means, variances = groups_of(len(chains)), chains.mean(1), chains.var(1, ddof=1)
    members = [group == k for k in range(GROUPS)]
    between = np.var([means[one].mean(0) for one in members], axis=0, ddof=1)
    within = [means[one].var(0, ddof=1) + variances[one].mean(0) for one in members]
    return np.sqrt(1 + between / np.mean(within, axis=0))


def of_many_chains(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nested R-hat, and the size that the variance of the chains' means implies."""

    def judge(bulk: np.ndarray, tails: np.ndarray) -> tuple[float, float]:
        size = len(bulk) * bulk.var() / bulk.mean(1).var(ddof=1)
        return float(np.fmax(nested_r_hat(bulk), nested_r_hat(tails))), size

    r_hat, size = _by_parameter(judge, chains)
    return r_hat, _capped(size, chains[..., 0].size)
