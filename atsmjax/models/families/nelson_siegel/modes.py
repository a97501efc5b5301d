"""A screen for the modes of a three-factor model with one error variance for each maturity.

Each mode fits some three yields all but exactly, and hundreds of log-likelihood points can lie
between two. If those three were exact the likelihood would be that of regressions, so every
triple can be ranked at once.
"""

import itertools
from math import comb

import numpy as np
from numpy.random import Generator

_KEPT, _MOST_TRIPLES, _DATES = 7, 300, 100


def closest_triples(
    y: np.ndarray,
    seen: np.ndarray,
    designs: np.ndarray,
    intercepts: np.ndarray,
    rng: Generator,
) -> list[tuple[int, np.ndarray]]:
    """For each of the best triples, its best design and the sizes of the errors near that mode.

    `y` is filled in where it is not `seen`, `designs` is (decays, 3, maturities), and
    `intercepts` is (decays, maturities).
    """
    count = y.shape[1]
    if comb(count, 3) <= _MOST_TRIPLES:
        triples = np.array(list(itertools.combinations(range(count), 3)))
    else:
        triples = np.argsort(rng.random((_MOST_TRIPLES, count)))[:, :3]
    changes = np.cov(np.diff(y, axis=0).T)[triples[..., None], triples[:, None]]
    rows, ranked = rng.permutation(len(y))[:_DATES], []
    net = y[rows] - intercepts[:, None]
    for triple, log_det in zip(triples, np.linalg.slogdet(changes)[1], strict=True):
        own = designs[..., triple]
        weights = np.linalg.solve(own + 1e-10 * np.eye(3), designs)
        squares = (net - net[..., triple] @ weights) ** 2
        variances = np.einsum("dtm,tm->dm", squares, seen[rows]) / np.maximum(seen[rows].sum(0), 1)
        variances, others = variances + 1e-12, ~np.isin(np.arange(count), triple)
        losses = log_det + np.log(variances) @ (others * seen.mean(0))
        best = int(np.argmin(losses))
        sizes = np.sqrt(np.where(others, variances[best], variances[best, others].min() / 10))
        ranked.append((losses[best], best, sizes))
    return [(best, sizes) for _, best, sizes in sorted(ranked, key=lambda one: one[0])[:_KEPT]]
