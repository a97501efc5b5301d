"""Exploring a likelihood: rounds of starts, moves away from the modes found, and when to stop.

A round of starts knows nothing of the modes already found. A move starts from one of them. Some
families supply moves of their own, and a *multimodal* one also gets two general kinds:

- a heated move is a draw from the mode's normal approximation, widened 5 to 40 times, which is
  what tempering the likelihood would give;
- a crossing takes some parameter arrays from the mode and the rest from a fresh start.

A move that climbs back to its own mode is no evidence of anything, and is not counted.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from atsmjax.estimation import stopping
from atsmjax.estimation.climb import Climber, Run
from atsmjax.estimation.estimate import Request
from atsmjax.estimation.optimiser import TOLERANCE, Status
from atsmjax.models.contract import Params, plan

SAME_VALUE = 1e-3  # runs that end this close have found one mode
_EXTRA_STAGES = 3  # the most that are spent on a search that has not settled
_ORIGINS = 1, 3  # the leading modes that moves start from, in an ordinary family and a multimodal
_MOST_LEGS = 5  # of moves, each from the modes that the one before brought into the lead
_HEATS, _CROSSINGS = (5, 10, 10, 15, 20, 20, 30, 40), 4
_FARTHEST = 3.0  # a heated move, in the chart's units, along a direction that the data leave open
_IMPOSSIBLE = 1e4  # an unverified end this far below the best log-likelihood is no candidate

Group = tuple[Run, int]  # a mode, and how many starts reached it


class Explored(NamedTuple):
    runs: list[Run]  # those that count as starts, but for the excluded
    evaluations: int
    excluded: list[Run]  # those that ended where the model's search does not go


def group(runs: Sequence[Run], counts: Sequence[int] | None = None) -> list[Group]:
    """One run for each distinct value, best first, and how many starts reached it."""
    counts, groups = counts or [1] * len(runs), []
    left = [i for i, run in enumerate(runs) if np.isfinite(run.value)]
    # An objective other than the likelihood can lead to a singular covariance, and stall there.
    floor = max((runs[i].loglik for i in left), default=0.0) - _IMPOSSIBLE
    left = [i for i in left if runs[i].status == Status.CONVERGED or not runs[i].loglik < floor]
    left.sort(key=lambda i: runs[i].value)
    while left:
        first = bisect_left(left, runs[left[-1]].value - SAME_VALUE, key=lambda i: runs[i].value)
        members, left = sorted(left[first:]), left[:first]
        verified = [runs[i] for i in members if runs[i].status == Status.CONVERGED]
        candidates = verified or [runs[i] for i in members]
        # Aliased roots can fit exactly as well. Earlier starts are the more plausible ones.
        least = max(run.value for run in candidates) - 10 * TOLERANCE
        chosen = next(run for run in candidates if run.value >= least)
        groups.append((chosen, sum(counts[i] for i in members)))
    return groups


def modes_of(groups: Sequence[Group]) -> list[Group]:
    """The best end, whatever its status, and the other verified maxima."""
    return [*groups[:1], *(one for one in groups[1:] if one[0].status == Status.CONVERGED)]


@dataclass
class _Search:
    climber: Climber
    request: Request
    rng: np.random.Generator
    runs: list[Run] = field(default_factory=list)
    excluded: list[Run] = field(default_factory=list)
    fresh: list[Params] = field(default_factory=list)
    evaluations: int = 0

    def climb(self, starts: Sequence[Params], origins: Sequence[float] = ()) -> None:
        """`origins` are the values of the modes that the starts were moved from."""
        climber = self.climber
        if not climber.concentrate:
            starts = [run.params for run in replace(climber, concentrate=True).evaluate(starts)]
        leader = max((run.value for run in self.runs if np.isfinite(run.value)), default=-np.inf)
        runs = climber.race(starts, self.request.progress, leader=leader, exclude=True)
        for run, origin in zip(runs, origins or [np.nan] * len(runs), strict=True):
            self.evaluations += run.evaluations
            if not np.isfinite(run.value) or abs(run.value - origin) < SAME_VALUE:
                continue
            (self.excluded if plan(climber.model).excluded(run.params) else self.runs).append(run)

    def rounds(self, fewest: int, times: int) -> None:
        """Whole rounds, enough for `fewest` starts, `times` over."""
        search, starts, ready = plan(self.climber.model), [], deque[Sequence[Params]]()
        for left in range(times, 0, -1):
            drawn: list[Params] = []
            for _ in range(fewest):
                if len(drawn) < fewest:
                    ready += () if ready else search.many_rounds(self.climber.y, self.rng, left)
                    drawn += ready.popleft()
            starts += drawn
        self.fresh += starts
        self.climb(starts)

    def moves(self, times: int) -> None:
        """From the leading modes, and again from any that this brings into the lead."""
        left: list[float] = []
        for _ in range(_MOST_LEGS):
            leading = modes_of(group(self.runs))[: _ORIGINS[plan(self.climber.model).multimodal]]
            new = [r for r, _ in leading if all(abs(r.value - v) > SAME_VALUE for v in left)]
            pairs = [(p, run.value) for run in new for p in self._near(run, times)]
            if not pairs:
                break
            left += [run.value for run in new]
            self.climb(*zip(*pairs, strict=True))

    def _near(self, run: Run, times: int) -> Sequence[Params]:
        search, y, rng = plan(self.climber.model), self.climber.y, self.rng
        if not search.multimodal:
            return search.many_moves(run.params, y, rng, times)
        chart, (z, metric), starts = self.climber.chart(run.params), run.end, list[Params]()
        for _ in range(times):
            starts += search.moves(run.params, y, rng)
            steps = rng.standard_normal((len(_HEATS), len(z))) @ metric.T * np.c_[list(_HEATS)]
            starts += [chart.decode(z + step) for step in steps.clip(-_FARTHEST, _FARTHEST)]
            for other in rng.choice(len(self.fresh), _CROSSINGS):
                arrays = self.fresh[other].to_dict().items()
                starts.append(run.params.replace(**{k: v for k, v in arrays if rng.random() < 0.5}))
        return starts

    def finished(self, stage: int, shares: int) -> bool:
        model, modes = self.climber.model, modes_of(group(self.runs))
        if not modes:
            return False
        # Such runs are slow, and never end at one value.
        if plan(model).diverging_limit(modes[0][0].params):
            return stage > 0
        heights = [(run.value, count) for run, count in modes]
        chance = stopping.unseen(heights, shares * (len(self.runs) + len(self.excluded)))
        # If a third of the starts end at modes of their own, no affordable number will settle it.
        lone = sum(count == 1 for _, count in modes) / len(self.runs)
        hopeless = plan(model).multimodal and modes[0][1] < stopping.FINDS and lone > 1 / 3
        return hopeless or chance <= stopping.limit(model, modes[0][1])


def explore(climber: Climber, request: Request, shares: int = 1) -> Explored:
    """Search until the stopping rule holds. `shares` specifications divide the starts it needs."""
    search = _Search(climber, request, np.random.default_rng(request.seed))
    fewest = -(-stopping.fewest_starts(climber.model) // shares)
    for stage in range(_EXTRA_STAGES + 1):
        times = 1 if stage else request.effort
        search.rounds(fewest, times)
        search.moves(times)
        if search.finished(stage, shares):
            break
    if not search.runs:  # the checks will say why this is not to be trusted
        ends = climber.race([run.params for run, _ in group(search.excluded)[:1]])
        return Explored(ends, search.evaluations + sum(run.evaluations for run in ends), [])
    return Explored(search.runs, search.evaluations, search.excluded)
