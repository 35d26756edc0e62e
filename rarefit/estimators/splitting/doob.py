"""The guide for a finite chain: h is solved for, and paths follow Doob's h-transform.

Each transition is then made as often as it matters, however rare it is, and no path needs copying.
Levels only record how the weight falls on the way.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from rarefit import _core
from rarefit._finite.linear import Effort, Factors, Mask, core, log_sum, logs, recur
from rarefit._finite.passage import Passage
from rarefit._finite.stationary import log_law
from rarefit._problems.base import Exact
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.tally import Tally
from rarefit._validation import Array, is_auto, sample_size
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Kernel, Plan
from rarefit.results import WeightedPaths
from .report import Entries, gains, level_table, ratio
from .settings import MAX_LEVELS, Settings

_LONGEST = 1e6  # transitions that a guided path may look at, on average
_MAX_STORED = 1e7  # values of h, under a horizon
_PATHS = 64  # in a replicate, if they are short


class _Cycles(NamedTuple):
    recurrency: Any
    log_rate: float  # of cycles
    log_times: Array  # h for the time in the tail: its mean, until the cycle ends
    log_inside: float  # the share of all time that is in both the tail and the recurrency set


@dataclass(frozen=True)
class DoobPlan(Plan[FirstPassage]):
    log_first: Array  # the weight that the first step lands on each state
    steps_left: Array
    log_h: Array  # for each of those, and each state
    scores: Array  # infinite in the target
    levels: Array  # the start's score first
    splits: Array
    target: float
    sign: int
    paths: int
    plain_steps: float  # as for a SplittingPlan
    cycles: _Cycles | None = None
    counts_entries: bool = False

    def kernel(self, problem: FirstPassage) -> Kernel:
        kernel = self._core(problem, timed=True)
        return Entries(kernel, -1) if self.counts_entries else kernel

    def _core(self, problem: FirstPassage, timed: bool) -> _core.DoobKernel:
        log_h, log_certain = self.log_h, -math.inf
        if self.cycles and timed and not self.counts_entries:
            log_h, log_certain = self.cycles.log_times, self.cycles.log_inside
        first = np.flatnonzero(self.log_first > -np.inf)
        origins = _core.SparseMatrix([0, len(first)], first, self.log_first[first], True)
        guide = self.steps_left, log_h, problem.horizon, log_certain
        moves = core(problem.finite_space.matrix)
        return _core.DoobKernel(origins, moves, *guide, self.scores, self.levels[1:], self.paths)

    def n_points(self) -> int:
        return int(self.counts_entries)

    def trials(self) -> float:
        return self.paths

    def overlaps(self, problem: FirstPassage) -> bool:
        return bool(self.cycles and self.cycles.log_inside > -math.inf)

    def sample(self, problem: FirstPassage, count: int, pilot: Pilot) -> WeightedPaths:
        kernel, start = self._core(problem, timed=False), problem.space.x0[: not self.cycles]
        paths: list[Array] = []
        weights, size = [], 0
        while len(paths) < count:
            states, log_weight = kernel.draw_path(*pilot.stream())
            if len(states):
                paths.append(np.append(start, states))
                weights.append(log_weight)
                size += len(states)
                sample_size("n_paths", count, size / max(len(paths), 8))
        return WeightedPaths(paths, np.array(weights) - logsumexp(weights))

    def fitted(self) -> dict[str, Any]:
        fitted = {"levels_": self.sign * self.levels[1:], "splits_": self.splits.copy()}
        cycles = {"recurrency_": self.cycles.recurrency, "burn_in_": 0} if self.cycles else {}
        return fitted | cycles | {"scheme_": "windows", "guide_": True}

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        report: dict[str, Any] = {"scheme": "windows", "trial_costs": {}, "guided": True}
        report["learned"] = False
        log_flux = np.append(self.cycles.log_rate if self.cycles else 0.0, tally.log_means[1:])
        if self.cycles:
            level = self.cycles.recurrency
            report["recurrency"] = float(level) if np.isscalar(level) else "predicate"  # type: ignore[arg-type]
            report |= {"burn_in": 0, "cycle_length": ratio(0.0, log_flux[0])}
            report["steps_in_tail"] = ratio(tally.log_means[0], log_flux[-1])
        arrived, steps = tally.sums[1:].reshape(-1, 2).T
        counts = np.column_stack([np.append(self.paths * tally.n, arrived[:-1]), arrived, steps])
        table = level_table(self.levels, self.target, self.sign, self.splits, log_flux, counts)
        return report | gains(tally, 1 / (self.paths * max(tally.n, 1)), self.plain_steps) | table


def plan_doob(
    problem: FirstPassage, settings: Settings, recurrency: Any, pilot: Pilot
) -> DoobPlan | Exact | None:
    """The answer itself where guided paths would be too long. None if the chain is too large."""
    pilot.activity = "solving the chain's equations"
    effort = Effort.of(pilot.token)
    scores = problem.importances(problem.space.listed_states(), pilot.token)
    plan = None
    if not problem.stationary:
        plan = _guided(problem, problem.passage(), scores, None, effort)
    elif (own := log_law((found := problem.finite_space.closed_class)[1], effort)) is not None:
        law = np.full(len(scores), -np.inf)
        law[found[0]] = own
        plan = _for_cycles(problem, law, scores, recurrency, effort)
    plan = plan and _with_levels(plan, problem, settings, pilot)
    return plan or pilot.solution or problem.solved(pilot)


def _for_cycles(
    problem: FirstPassage, law: Array, scores: Array, recurrency: Any, effort: Effort
) -> DoobPlan | None:
    matrix, (tail, inside) = problem.finite_space.matrix, problem.listed_sets()
    if is_auto(recurrency):
        level = _often_crossed(matrix, law, scores, tail)
        recurrency, inside = problem.score_sign * level, scores <= level
    outside = ~inside & (law > -np.inf)
    exits = recur(matrix.T.tocsr(), -np.inf, np.where(inside, law, -np.inf), [1], effort)[0]
    exits[inside] = -np.inf
    if not (exits > -np.inf).any():
        return None
    cycle = Passage.of(matrix, exits, inside, np.zeros_like(inside))  # its target is its end
    if (factors := Factors.of(cycle.moves, cycle.leaks, effort)) is None:
        return None
    times = cycle.everywhere(factors.solve(logs(tail[cycle.live])), -np.inf)
    cycles = _Cycles(recurrency, log_sum(exits), times, log_sum(law[tail & inside]))
    return _guided(
        problem, Passage.of(matrix, exits, tail & outside, inside), scores, cycles, effort
    )


def _often_crossed(matrix: Any, law: Array, scores: Array, tail: Mask) -> float:
    """The highest level under the tail that is crossed a third as often as any."""
    values, ranks = np.unique(scores, return_inverse=True)
    sources, targets = matrix.nonzero()
    flows = np.exp(law[sources].clip(min=-600)) * matrix.data * (ranks[targets] > ranks[sources])
    starting, ending = (np.bincount(ranks[end], flows, len(values)) for end in (sources, targets))
    rates = np.cumsum(starting - ending)[: max(ranks[tail & (law > -np.inf)].min(), 1)]
    return float(values[np.flatnonzero(rates >= min(rates.max(), rates.max() / 3))[-1]])


def _guided(
    problem: FirstPassage, passage: Passage, scores: Array, cycles: _Cycles | None, effort: Effort
) -> DoobPlan | None:
    moves, log_gains = passage.moves, logs(passage.gains)
    steps_left, length, factors = np.zeros(1), 1.0, None
    if (horizon := passage.horizon) < math.inf:
        if horizon > effort.sweeps(moves):
            return None
        # Where not every step's h can be kept, that for more steps serves: it rules out no path.
        if horizon > (room := max(int(_MAX_STORED / len(scores)), 3)):
            steps_left = np.append(0, np.unique(np.geomspace(1, horizon - 1, room - 1).round()))
        else:
            steps_left = np.arange(horizon, dtype=float)
        log_h, length = (
            recur(moves, log_gains, -np.inf, np.diff(steps_left, prepend=0), effort),
            horizon,
        )
    elif (factors := Factors.of(moves, passage.leaks, effort)) is None:
        return None
    else:
        log_h = factors.solve(log_gains)[None]
    log_h = passage.everywhere(log_h)
    if (total := log_sum(passage.log_first + log_h[-1])) == -math.inf:
        return None
    if factors is not None:
        for h in log_h[0], cycles.log_times if cycles else log_h[0]:
            steps = passage.total(factors.solve(h[passage.live]), -np.inf)
            length = max(length, 1 + math.exp(min(steps - log_sum(passage.log_first + h), 700)))
    work = length * max(moves.nnz, 1) / max(moves.shape[0], 1)
    if work > _LONGEST:
        return None
    start = scores[passage.log_first > -np.inf].min() if cycles else problem.start().scores[0]
    if cycles:
        log_plain = log_sum(passage.log_first + cycles.log_times) - total
    else:  # at least, as a path with no way on to the target counts as ended
        ones = np.zeros(moves.shape[0])
        lives = (
            factors.solve(ones) if factors else recur(moves, ones, -np.inf, [horizon], effort)[0]
        )
        log_plain = np.logaddexp(0, passage.total(lives, -np.inf))
    return DoobPlan(
        passage.log_first,
        steps_left,
        log_h,
        np.where(passage.target, np.inf, scores),
        np.array([start]),
        np.empty(0),
        problem.level if problem.importance is None else math.nan,
        problem.score_sign,
        int(np.clip(_LONGEST / 10 / work, 1, _PATHS)),
        math.exp(min(log_plain, 700)),
        cycles,
    )


def _with_levels(
    plan: DoobPlan, problem: FirstPassage, settings: Settings, pilot: Pilot
) -> DoobPlan | None:
    """Those given, or else some between which the weight of trial paths falls evenly."""
    pilot.activity = "trying guided paths"
    start, given = plan.levels[0], settings.levels
    if isinstance(given, np.ndarray):
        levels = given
    else:
        levels = np.unique(plan.scores[(plan.scores < np.inf) & (plan.log_h[-1] > -np.inf)])
        levels = levels[levels > start][:: 1 + len(levels) // MAX_LEVELS]
    plan = replace(plan, levels=np.append(min([start, *levels[:1]]), levels))
    trial = pilot.replicates(plan.kernel(problem), 16)
    if trial.effective_size < trial.n / 2:  # so few values of h were kept that the guide is poor
        return None
    falls = (plan.cycles.log_rate if plan.cycles else 0.0) - trial.log_means[1:]
    falls = np.maximum.accumulate(falls.clip(0, falls[-1].clip(min=0)))
    kept = np.arange(len(levels))
    if not isinstance(given, np.ndarray):
        count = int(falls[-1] / -math.log(settings.pass_rate)) if given is None else given
        wanted = np.linspace(0, falls[-1], min(count, MAX_LEVELS) + 2)[1:-1]
        kept = np.intersect1d(np.searchsorted(falls, wanted), kept)
    splits = np.exp(np.diff(falls[kept], prepend=0).clip(max=700))
    splits = np.append(splits, 1.0) if plan.cycles else splits  # on entering the tail
    return replace(plan, levels=np.append(plan.levels[0], levels[kept]), splits=splits)
