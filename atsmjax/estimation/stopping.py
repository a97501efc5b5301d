"""The rule by which a search stops.

A *rival* is a mode within 10 points of the best, the best included. If n starts found s rivals
just once each, one more start would find a new rival with a chance of about s / n (Good, 1953).
We count the next start as a find, which gives (s + 1) / (n + 1), so that a few starts that agree
prove nothing. A search has settled when that chance is small and its best mode was found twice.
One find is enough once the chance is half as small. A multimodal family needs four, since its best
mode can be as hard to find as any: one that the starts find k times on average, they all miss with
a chance of about exp(−k).
"""

from collections.abc import Sequence

from atsmjax.models.contract import Model, plan

CONTENDING = 10.0  # modes this close to the best are its rivals
FINDS = 4  # of the best mode, in a multimodal family
_ONE_IN = 20, 8  # the chance allowed, in an ordinary family and in one with a costly density


def limit(model: Model, reached: int) -> float:
    """The chance at which a search has settled, if this many starts found its best mode."""
    if plan(model).multimodal and reached < FINDS:
        return 0.0
    return (1 if reached > 1 else 1 / 2) / _ONE_IN[plan(model).expensive]


def fewest_starts(model: Model) -> int:
    return _ONE_IN[plan(model).expensive] - 1


def unseen(modes: Sequence[tuple[float, int]], starts: int) -> float:
    """The chance of a new rival, from each mode's value and the starts that reached it."""
    once = sum(count == 1 and value > modes[0][0] - CONTENDING for value, count in modes)
    return (once + 1) / (starts + 1)
