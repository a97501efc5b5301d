"""Find the stale and the mistyped among each date's quotes. Arrays are (dates, bonds)."""

import numpy as np

from atsmjax.analysis.bonds.bond_prices import Market

FEWEST = 4  # bonds that fix a curve
_MANY = 50
_TO_DEVIATION = 1.4826  # times the median absolute error, for normal errors
_GROSS, _HIGH = 0.005, 0.07  # a gross error, which grows with yields once they are high
_LEAST, _DEVIATIONS = 0.001, 5  # an outlier misses by 10 bp, and by five standard deviations


def _median(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    ordered, counts = np.sort(np.where(kept, values, np.inf)), kept.sum(-1, keepdims=True)
    return np.take_along_axis(ordered, (counts - [1, 0]) // 2, -1).mean(-1, keepdims=True)


def screen(yields: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep the yields near the median of their neighbours, and give their scatter about it.

    This needs no curve, so a wild quote cannot bend one towards itself and so escape.
    """
    counts = present.sum(1)[:, None, None]
    width = np.minimum(np.where(counts < 30, 5, 9), counts)
    own, steps = np.arange(present.shape[1])[:, None], np.arange(9)
    near = np.minimum(np.clip(own - width // 2, 0, counts - width) + steps, counts - 1)
    window = yields[np.arange(len(yields))[:, None, None], near]
    distances = np.abs(yields - _median(window, np.broadcast_to(steps < width, near.shape))[..., 0])
    # On a curve that only rises, most yields are their own median.
    scatter = _TO_DEVIATION * _median(distances, present)
    gross = _GROSS * np.maximum(_median(np.abs(yields), present) / _HIGH, 1)
    kept = present & (distances <= np.maximum(gross, 8 * scatter))
    enough = kept.sum(1, keepdims=True) >= FEWEST
    return np.where(enough, kept, present), np.maximum(scatter[:, 0], 2e-4)


def revise(
    market: Market, kept: np.ndarray, errors: np.ndarray, slopes: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """Take back the quotes that the curve agrees with, and then drop the worst in turn.

    Each is judged by how far it lies from the curve of the others, allowing for how well they fix
    the curve there. Among few bonds two outliers hide each other, so up to a quarter are dropped
    on trial, and those down to the last that proves an outlier stay out. A quote that has not
    changed since the last date may be stale, and gets half the leeway.

    The errors are those of the fit to `kept`, whose `prior` is a precision on the scale of
    `slopes' slopes`; the fits to other sets are linear steps from it.
    """
    present, leeway = market.present, 1 - market.padded(market.unchanged) / 2
    pull = ((errors * kept)[:, None] @ slopes)[:, 0]  # that of the prior, which the data balance
    for turn in range(present.shape[1]):
        used = slopes * kept[..., None]
        spread = np.linalg.inv(used.mT @ used + prior)
        step = spread @ (pull - (errors[:, None] @ used)[:, 0])[..., None]
        leverage = ((slopes @ spread) * slopes).sum(-1)
        left = errors + (slopes @ step)[..., 0]
        sizes = np.abs(left) / np.sqrt(np.maximum(np.where(kept, 1 - leverage, 1 + leverage), 1e-6))

        spare = (kept * (1 - leverage)).sum(1, keepdims=True) - kept
        others = np.maximum((kept * left**2).sum(1, keepdims=True) - kept * sizes**2, 0)
        deviation = np.sqrt(others / np.maximum(spare, 1))
        deviation = np.minimum(deviation, _TO_DEVIATION * _median(sizes, kept))
        # Few bonds give a poor idea of the deviation, so the limit widens as Student's does.
        limit = np.maximum(_LEAST, _DEVIATIONS * deviation * (1 + 4 / np.maximum(spare, 1)))
        sizes = sizes / leeway
        if not turn:
            trusted = kept = kept | (present & (sizes <= limit))
            continue
        counts, total = kept.sum(1, keepdims=True), present.sum(1, keepdims=True)
        largest = (kept * sizes).max(1, keepdims=True)
        # Among many bonds one outlier hardly moves the others' errors, so several can go at once.
        worst = kept & (sizes >= np.where(total < _MANY, 1, 0.7) * largest) & (sizes > _LEAST)
        worst &= (sizes > limit) | ((total < _MANY) & (counts > 0.75 * total))
        worst &= counts - worst.sum(1, keepdims=True) > np.maximum(FEWEST, total / 2)
        if not worst.any():
            break
        kept = kept & ~worst
        trusted = np.where((worst & (sizes > limit)).any(1, keepdims=True), kept, trusted)
    return trusted
